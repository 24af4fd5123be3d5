"""Draws that PyMC made become a posterior like any other."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import ssfbayes as ssf
from ssfbayes import compat
from tests.inference.herds import small, step_logliks
from tests.inference.pymc.support import MODELS, PYTHON, herd, uncompiled

pytestmark = pytest.mark.filterwarnings(
    "ignore::ssfbayes.FitWarning", "ignore:The effect of Potentials", "ignore:step=None takes"
)
TERMS = ssf.Model("forage + wet")


def as_posterior(model, draws=40):
    """Prior draws serve as well as any, and need no compiling."""
    with uncompiled():
        groups = compat.groups_of(pm.sample_prior_predictive(draws, model=model, random_seed=1))
    return compat.to_idata({"posterior": groups["prior"], "constant_data": groups["constant_data"]})


def changed(idata, change):
    groups = compat.groups_of(idata)
    return compat.to_idata(groups | {"posterior": change(groups["posterior"])})


@pytest.mark.parametrize("name", ["correlated", "nested and crossed", "effects alone", "hyperpriors"])
def test_draws_of_to_pymc_keep_their_values_and_give_its_likelihood(name):
    model = MODELS[name].to_pymc(herd())
    idata = as_posterior(model)
    theirs = compat.groups_of(idata)["posterior"]
    backwards = changed(idata, lambda draws: draws.isel(id=slice(None, None, -1)).transpose("draw", ...))
    ours = compat.groups_of(MODELS[name].from_idata(backwards, herd()).idata)
    for variable in [key for key in ours["posterior"] if not key.endswith("_new")]:
        xr.testing.assert_allclose(ours["posterior"][variable], theirs[variable], rtol=1e-8, atol=1e-8)
    potential = pm.compile(model.free_RVs, model["steps"], mode=PYTHON, on_unused_input="ignore")
    totals = [potential(*(theirs[rv.name].values[0, draw] for rv in model.free_RVs)) for draw in range(5)]
    assert np.isfinite(totals).any()
    np.testing.assert_allclose(ours["log_likelihood"]["steps"][0, :5].sum("step"), totals, rtol=1e-5)


def own_model(by_animal):
    """Its variables are not the coefficients, and have other names."""
    with pm.Model(coords=TERMS.coords(small()[1])) as model:
        half = pm.Normal("half", 0.3, 0.1, dims="id" if by_animal else None)
        moves = {"mean": pm.Normal("log_mean", 5.3, 0.1), "shape": 0.4, "concentration": 0.5}
        TERMS.potential(small()[1], beta_h={"forage": 2 * half, "wet": -0.4}, beta_m=moves)
    return model


@pytest.mark.parametrize("by_animal", [False, True])
def test_draws_of_an_own_model_give_each_steps_likelihood(by_animal, tmp_path):
    (table, strata), idata = small(), as_posterior(own_model(by_animal))
    posterior, draw = (
        TERMS.from_idata(idata, strata),
        compat.groups_of(idata)["posterior"].sel(chain=0, draw=7),
    )
    half = draw["half"].sel(id=table["id"].to_numpy(object)) if by_animal else draw["half"]
    coefficients = {"forage": 2 * half.to_numpy(), "wet": -0.4, "mean": draw["log_mean"].item()}
    expected = step_logliks(table, coefficients | {"shape": 0.4, "concentration": 0.5})
    mean = 2 * idata.posterior["half"].mean().item()
    posterior.save(tmp_path / "fit.nc")
    for fit in (posterior, ssf.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(fit.idata.log_likelihood["steps"][0, 7], expected, atol=1e-4)
        assert ssf.log_rss(fit, {"forage": 1}, {"forage": 0})["log_rss"].item() == pytest.approx(mean)
        assert ("tracked-animals-only" in [notice.code for notice in fit.warnings]) == by_animal
        assert not any("nan" in notice for notice in fit.warnings)  # of the coefficients that were held
        assert "log_prior" not in compat.groups_of(fit.idata)
    with pytest.raises(ssf.InputError, match="cannot do for your own PyMC model"):
        ssf.cross_validate(posterior)


def test_draws_of_something_else_are_refused():
    strata, idata = small()[1], as_posterior(TERMS.to_pymc(small()[1]))
    doubled = ssf.read_strata(small()[0].assign(forage=lambda table: 2 * table["forage"]))
    swapped = ssf.read_strata(small()[0].replace({"herd": {"east": "west", "west": "east"}}))
    by_herd = ssf.Model("forage + wet + (forage + wet | herd)")
    herds = as_posterior(by_herd.to_pymc(strata))

    def unsigned(idata):
        return compat.to_idata({"posterior": compat.groups_of(idata)["posterior"]})

    for model, draws, data, message in [
        (TERMS, idata, doubled, "other steps, covariates"),
        (ssf.Model("forage + wet", step="weibull"), idata, strata, "other steps, covariates"),
        (ssf.Model("forage + wet", priors={"wet": ssf.Prior("Normal")}), idata, strata, "or priors"),
        (by_herd, herds, swapped, "groupings"),
        (ssf.Model("forage + wet + (forage + wet || herd)"), herds, strata, "groupings"),
        (by_herd, unsigned(idata), strata, "lack 'sd_h', 'corr', 'beta_h_herd'"),
        (TERMS, unsigned(herds), strata, "have '(sd_h|corr)'"),
        (TERMS, changed(idata, lambda d: d.assign_coords(term_h=["a", "b"])), strata, "labelled 'a', 'b'"),
        (TERMS, changed(idata, lambda d: d.where(d["draw"] > 0)), strata, "missing or infinite"),
        (TERMS, {"beta_h": [1.0]}, strata, "needs what pm.sample returns"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            model.from_idata(draws, data)


def test_one_of_several_potentials_is_chosen_by_name():
    model, strata = ssf.Model("forage", step=None, turn=None), small()[1]
    with pm.Model() as own:
        beta = pm.Normal("beta")
        model.potential(strata, beta_h=beta, name="first")
        with pm.Model("inner"):
            model.potential(strata, beta_h=beta + 10, name="second")
    idata = as_posterior(own)
    with pytest.raises(ssf.InputError, match=r"'first', 'inner::second'|'inner::second', 'first'"):
        model.from_idata(idata, strata)
    first, second = (
        model.from_idata(idata, strata, name=name).summary()["mean"] for name in ("first", "inner::second")
    )
    assert (second - first).item() == pytest.approx(10)


@pytest.mark.slow
def test_draws_of_pm_sample_get_loo_checks_paths_and_a_report(study, tmp_path):
    model = ssf.Model("forage + cover")
    with pm.Model(coords=model.coords(study.strata)):
        forage = pm.Normal("forage", pm.Normal("centre", 0, 1), 0.4, dims="id")
        cover = pm.Normal("cover", 0, 2, shape=2)
        beta_h = {"forage": forage, "cover[forest]": cover[0], "cover[wetland]": cover[1]}
        model.potential(
            study.strata, beta_h=beta_h, beta_m=pm.Normal("beta_m", [5.3, 0, 0], 1, dims="term_m")
        )
        idata = pm.sample(300, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    posterior = model.from_idata(idata, study.strata)
    ranked = ssf.compare({"own": posterior, "ours": study.posterior})
    assert np.ptp(ranked["elpd" if "elpd" in ranked else "elpd_loo"]) < 2  # the two models are much alike
    assert "misfit" not in set(ssf.check(posterior)["verdict"])
    assert len(ssf.simulate(posterior, n_steps=5, animal=study.strata.animals[0], seed=1)) == 6
    page = ssf.report(posterior, tmp_path / "report.html").read_text("utf-8")
    assert "those of your own PyMC model" in page
    assert "HalfNormal" not in page
    assert "could not be" not in page


def test_divergences_are_found_in_draws_that_were_cut():
    groups = compat.groups_of(as_posterior(TERMS.to_pymc(small()[1])))
    diverging = xr.DataArray(np.arange(40)[:, None] < 8, {"draw": np.arange(40), "chain": [0]})
    cut = groups | {"posterior": groups["posterior"].isel(draw=slice(5, None))}
    with_stats = TERMS.from_idata(
        compat.to_idata(cut | {"sample_stats": diverging.to_dataset(name="diverging")}), small()[1]
    )
    assert any(notice.startswith("3 of 35 draws diverged") for notice in with_stats.warnings)
    assert any(
        "which of them diverged" in notice
        for notice in TERMS.from_idata(compat.to_idata(cut), small()[1]).warnings
    )


@pytest.mark.slow
def test_a_selection_function_is_known_by_its_values_and_its_priors_play_no_part(tmp_path):
    def model(sign):
        prior = ssf.Prior("Normal", 0, ssf.Prior("HalfNormal"))
        return ssf.Model(
            ssf.Selection(lambda forage, slope: sign * slope * forage, slope=prior), step=None, turn=None
        )

    with pm.Model() as own:
        model(1).potential(small()[1], beta_h=pm.Normal("slope"))
    model(1).from_idata(idata := as_posterior(own), small()[1]).save(tmp_path / "fit.nc")
    assert list(ssf.load(tmp_path / "fit.nc").summary().index) == ["beta_h[slope]"]
    with pytest.raises(ssf.InputError, match="other steps, covariates"):
        model(-1).from_idata(idata, small()[1])
    with own, pytest.raises(ssf.InputError, match="which your model already has"):
        model(1).potential(small()[1], beta_h=0.5)
