"""Data that cannot support a model get an error or a warning that names the term."""

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes import Prior
from tests.inference.herds import KNOWN, assert_clean, herd, quietly, small

pytestmark = pytest.mark.filterwarnings("ignore:Too few points")


def strata_with(**columns):
    return ssf.read_strata(small()[0].assign(**columns))


@pytest.fixture(scope="module")
def awkward():
    return strata_with(
        flat=3.0,
        feet=lambda t: t["forage"] / 0.3048 + 7,
        both=lambda t: t["forage"] - 2 * t["wet"],
        fahrenheit=lambda t: t["heat"] * 1.8 + 32,
        gappy=lambda t: t["heat"].mask(t["stratum"] == 45),
        site="one",
        collar=lambda t: "c" + t["id"],
    )


@pytest.mark.parametrize("method", ["find_mle", "find_map", "sample"])
@pytest.mark.parametrize(
    ("formula", "mean", "message"),
    [
        ("forage + flat", "1", "'flat' is constant within every step"),
        ("forage + heat", "1", "'heat' is constant within every step.*interaction"),
        ("forage + (heat | id)", "1", "'heat' is constant within every step"),
        ("forage", "flat", "'mean:flat' is constant"),
        ("forage + feet", "1", "'feet' is collinear with 'forage'"),
        ("forage + wet + both", "1", "'both' is collinear with 'forage', 'wet'"),
        ("forage + step_length", "1", "'step_length' is collinear with the movement kernel"),
        ("cos(turn_angle)", "1", "collinear with the movement kernel's 'concentration'"),
        ("forage", "heat + fahrenheit", "'mean:fahrenheit' is collinear with 'mean', 'mean:heat'"),
        ("log(forage)", "1", r"'log\(forage\)' is NaN or infinite for the animal 'a000'"),
        ("forage:gappy", "1", "'forage:gappy' is NaN or infinite for the animal 'a001'"),
        ("forage", "gappy", "'mean:gappy' is NaN or infinite for the animal 'a001'"),
        ("forrage", "1", "Unknown variable 'forrage'.*Did you mean 'forage'"),
        ("forage + log(sl_)", "1", "amt's sl_ is called step_length here.*kernel"),
        ("forage + heat:cos(ta_)", "1", "amt's ta_ is called turn_angle here.*kernel"),
        ("forage + (forage | pack)", "1", "Unknown variable 'pack'"),
        ("forage", "forage", "'forage' in the formula for mean changes within a step"),
        ("forage + (forage | cover)", "1", "'cover' changes within a step"),
        ("forage + (forage | site)", "1", "at least two levels"),
        ("forage + (forage | gappy)", "1", "'gappy' is missing for 1 steps"),
        ("forage + (forage | id) + (forage | collar)", "1", "group the steps in the same way"),
    ],
)
def test_terms_that_cannot_be_estimated(awkward, method, formula, mean, message):
    with pytest.raises(ssf.InputError, match=message):
        getattr(ssf.Model(formula, step=ssf.Gamma(mean=mean)), method)(awkward)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "gama"}, "Did you mean 'gamma'"),
        ({"turn": "gamma"}, "von_mises"),
        ({"step": None}, "go together"),
        ({"random_effect": "id"}, "Did you mean 'random_effects'"),
        ({"random_effects": True}, "must name a column"),
    ],
)
def test_unknown_names(options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model("forage", **options)


def test_too_few_steps_nothing_to_fit_and_no_strata():
    with pytest.raises(ssf.InputError, match="Too few steps: 4 cannot estimate 5"):
        ssf.Model("forage + wet").find_mle(ssf.read_strata(herd([4])))
    with pytest.raises(ssf.InputError, match="nothing to estimate"):
        ssf.Model("", **KNOWN).find_mle(small()[1])
    with pytest.raises(ssf.InputError, match=r"not on DataFrame.*read_strata"):
        ssf.Model("forage").find_mle(small()[0])
    with pytest.raises(ssf.InputError, match="no movement kernel can be estimated"):
        ssf.Model("forage").find_mle(ssf.read_strata(small()[0].drop(columns="log_h")))


@pytest.mark.slow
def test_separation_gives_a_warning_and_a_usable_posterior():
    strata = strata_with(wet=lambda t: t["wet"] * ~t["used"])
    model = ssf.Model("forage + wet", **KNOWN)
    with pytest.warns(ssf.FitWarning, match="'wet' perfectly separates"):
        posterior = model.sample(strata, seed=1)
    assert_clean(posterior)
    assert posterior.summary().loc["beta_h[wet]", "hdi_97.5%"] < -3
    mle, mode = quietly(model.find_mle, strata), quietly(model.find_map, strata)
    assert mode.converged and not mle.converged
    assert np.isnan(mle.summary().loc["beta_h[wet]", "se"])
    assert all("'wet' perfectly separates" in fit.warnings[0] for fit in (mle, mode))
    with pytest.raises(ssf.InputError, match="flat prior there is no posterior"):
        ssf.Model("forage + wet", **KNOWN, priors={"beta_h": Prior("Flat")}).sample(strata)


@pytest.mark.parametrize("random_effects", [None, "id"])
@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("cover", {"cover": lambda t: t["cover"].mask(t["used"] & (t["cover"] == "bog"), "open")}, "'bog'"),
        (
            "forage + rest",
            {"rest": lambda t: t["wet"] * ~t["used"] - t["forage"]},
            "'beta_h[forage]', 'beta_h[rest]'",
        ),
    ],
    ids=["an unused reference level", "a sum of terms"],
)
def test_terms_that_separate_together_have_no_mle(formula, columns, message, random_effects):
    fit = quietly(ssf.Model(formula, **KNOWN, random_effects=random_effects).find_mle, strata_with(**columns))
    assert not fit.converged
    assert message in " ".join(fit.warnings)


def test_a_default_prior_that_matters_is_named():
    model = ssf.Model("forage", step=ssf.Gamma(mean="heat"))
    strong = herd([12], {"forage": 0.6, "mean": -3.7, "mean:heat": 3, "shape": 0.4, "concentration": 8})
    assert "default prior matters for" in " ".join(quietly(model.find_map, ssf.read_strata(strong)).warnings)
    assert "default prior" not in " ".join(quietly(model.find_map, small()[1]).warnings)


@pytest.mark.slow
def test_a_short_run_says_what_to_do():
    posterior = quietly(ssf.Model("forage", **KNOWN).sample, small()[1], draws=20, chains=1, seed=1)
    text = " ".join(posterior.warnings)
    assert "Raise chains" in text and "Raise draws" in text


@pytest.mark.slow
def test_an_intercept_in_a_selection_function():
    selection = ssf.Selection(lambda forage, a, b: a + b * forage, a=Prior("Normal"), b=Prior("Normal"))
    with pytest.raises(ssf.InputError, match="'a' changes log w equally"):
        ssf.Model(selection, **KNOWN).find_map(small()[1])


@pytest.mark.filterwarnings("error::ssfbayes.DataWarning")
def test_stray_words_in_a_track_column_are_named_once_a_formula_uses_it():
    habitat, truth = ssf.simulate_landscape(seed=1), {"step_mean": 300}
    model = ssf.Model("", step="exponential", turn="uniform")
    tracks = ssf.simulate(model, habitat, parameters=truth, n_steps=59, seed=1)
    fixes = tracks.to_frame()[["id", "time", "x", "y"]].assign(
        heat=np.resize(["1.5", "2", "(3)", "4"], 60),
        state=np.resize(["rest", "Rest", "run"], 60),
        year=np.resize([2020, 2021], 60),
    )
    strata = ssf.make_strata(ssf.read_tracks(fixes, crs=tracks.crs).steps(), habitat)
    assert "year" in ssf.Model("forage:factor(year) + cover").describe(strata)
    with pytest.warns(ssf.DataWarning, match=r"'heat' holds numbers.*4 classes.*'\(3\)'"):
        ssf.Model("forage:heat").describe(strata)
    with pytest.warns(ssf.DataWarning, match="'state' has the classes .*Rest"):
        ssf.Model("forage", step=ssf.Gamma(mean="state")).describe(strata)
