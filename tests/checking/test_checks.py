"""The checks are quiet under the true model, and speak up under wrong ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

import ssfbayes as ssf
from ssfbayes.checking import choices
from ssfbayes.checking.checks import holm
from tests.prediction import support
from tests.prediction.support import MOVES, habitat, mixed, walk

pytestmark = pytest.mark.filterwarnings("error", "ignore::ssfbayes.FitWarning")
PLAIN, TRUTH = ssf.Model("forage"), MOVES | {"beta_h[forage]": 0.7}


def fitted(model, tracks, **options):
    return model.find_map(ssf.make_strata(tracks.steps(), habitat(), **{"n_points": 34} | options))


def alarms(fit, *arguments):
    table = ssf.check(fit, *arguments, n_draws=20)
    return table[table["verdict"].str.contains("misfit")].set_index(["check", "variable"])


def test_a_correct_model_passes_every_check():
    table = ssf.check(mixed(), n_draws=20)
    assert set(table["verdict"]) == {"ok"}
    assert set(table["cure"]) == {""}
    assert table.groupby("check", sort=False)["variable"].agg(list).to_dict() == {
        "calibration": ["forage", "elev", "cover"],
        "predictive": ["step_length", "turn_angle", "displacement"],
        "residuals": ["forage", "elev", "step_length", "turn_angle"],
        "memory": ["step_length"],
        "speed": ["forage", "elev", "cover"],
        "length-conditional": ["forage"],
        "fix success": ["forage", "elev", "cover"],
    }


@pytest.mark.slow
def test_false_alarms_are_rare():
    found = [len(alarms(fitted(PLAIN, walk(PLAIN, TRUTH, 150, 2, seed), n_points=21))) for seed in range(20)]
    assert np.count_nonzero(found) <= stats.binom.ppf(0.995, 20, 0.05)


CURVED = ssf.Model("forage + I(forage^2)")
# The true model, its parameters, and the check that the plain model must fail.
WRONG = {
    "quadratic": (CURVED, {"beta_h[I(forage^2)]": -0.4}, ("calibration", "forage"), "quadratic"),
    "layer": (
        ssf.Model("forage + cover"), {"beta_h[cover[forest]]": 1, "beta_h[cover[wetland]]": 0},
        ("calibration", "cover"), "not in the model",
    ),
    "step family": (
        ssf.Model("forage", step="log_normal"), {"step_shape": 0.8},
        ("predictive", "step_length"), "LogNormal"
    ),
    "turn family": (ssf.Model("forage", turn="wrapped_cauchy"), {}, ("predictive", "turn_angle"), "Cauchy"),
    "time of day": (
        ssf.Model("forage", step=ssf.Gamma(mean="night")), {"beta_m[mean:night]": -1.2},
        ("memory", "step_length"), "Long steps follow long ones",
    ),
}  # fmt: skip
CURES = {
    "quadratic": "formula='forage + I(scale(forage)^2)'",
    "layer": "formula='forage + cover'",
    "step family": "step=ssf.LogNormal()",
    "turn family": "turn=ssf.WrappedCauchy()",
    "time of day": "step=ssf.Gamma(mean='night')",
}


@pytest.mark.parametrize("case", WRONG)
def test_a_wrong_model_is_flagged_and_the_right_one_is_not(case):
    true, parameters, row, advice = WRONG[case]
    tracks = walk(true, TRUTH | parameters)
    found = alarms(fitted(PLAIN, tracks)).loc[row]
    assert found["verdict"] == "misfit"
    assert advice in found["note"]
    assert found["cure"] == CURES[case]
    assert alarms(fitted(true, tracks), row[1]).empty


def test_a_home_range_shows_in_the_displacement():
    start = walk(PLAIN, TRUTH, 1, 1).to_frame().loc[0, ["x", "y"]].to_numpy(float)
    away = ssf.Layer(lambda x, y: np.hypot(x - start[0], y - start[1]) / 1000, crs=habitat().crs)
    home = ssf.Habitat({"away": away})
    tracks = ssf.simulate(
        ssf.Model("away"), home, parameters=MOVES | {"beta_h[away]": -4}, n_steps=400, start=start, seed=1
    )
    found = alarms(fitted(PLAIN, tracks)).loc["predictive", "displacement"]
    assert found["size"] < -0.2
    assert "home range" in found["note"]


def test_residuals_are_standard_normal_and_follow_the_true_quantiles():
    fit = fitted(ssf.Model(""), walk(ssf.Model(""), MOVES), n_points=89)
    table, steps = ssf.residuals(fit), fit.strata.to_frame().query("used")
    assert list(table) == ["id", "start_time", "forage", "elev", "step_length", "turn_angle"]
    for name in table.columns[2:]:
        assert stats.kstest(table[name], "norm").pvalue > 0.0025, name
    mean, shape, kappa = support.values(fit)[["step_mean", "step_shape", "turn_concentration"]]
    exact = {"step_length": stats.gamma(shape, scale=mean / shape), "turn_angle": stats.vonmises(kappa)}
    for name, distribution in exact.items():
        assert np.abs(stats.norm.cdf(table[name]) - distribution.cdf(steps[name])).mean() < 0.01


def test_residuals_show_a_wrong_family():
    fit = fitted(ssf.Model("forage", step="exponential"), walk(PLAIN, TRUTH))
    assert stats.kstest(ssf.residuals(fit, "step_length")["step_length"], "norm").pvalue < 1e-4


def test_points_spread_over_a_disc_are_checked_as_well():
    fit = fitted(PLAIN, walk(PLAIN, TRUTH, 100, 3), method="uniform", n_points=300, seed=1)
    assert alarms(fit).empty


def test_a_table_says_what_cannot_be_checked():
    table = ssf.check(support.from_table(), n_draws=20)
    skipped = table[table["verdict"] == "not checked"]
    assert skipped["variable"].tolist() == ["step_length", "turn_angle", "displacement", *["habitat"] * 3]
    assert table.drop(skipped.index)["variable"].tolist() == ["forage", "cover", "forage"]


def test_large_strata_are_sampled_and_say_so(monkeypatch):
    monkeypatch.setattr(choices, "_MOST_POINTS", 34 * 200)
    assert "Checked on 200 of the steps" in ssf.check(mixed(), "forage", n_draws=10)["note"][0]
    assert len(ssf.residuals(mixed())) == len(support.strata())


def test_a_reloaded_fit_gives_the_same_checks(tmp_path):
    mixed().save(tmp_path / "fit.nc")
    again = ssf.load(tmp_path / "fit.nc", habitat=habitat())
    pd.testing.assert_frame_equal(ssf.check(again, n_draws=10), ssf.check(mixed(), n_draws=10))


def test_the_predicted_steps_are_saved_with_a_posterior(tmp_path):
    support.posterior().save(tmp_path / "fit.nc")
    fit = ssf.load(tmp_path / "fit.nc")
    ssf.check(fit, ["step_length", "forage"], n_draws=20)
    fit.save(tmp_path / "checked.nc")
    idata = ssf.load(tmp_path / "checked.nc").idata
    observed, predicted = (idata[name]["step_length"] for name in ("observed_data", "posterior_predictive"))
    np.testing.assert_allclose(observed, fit.strata.to_frame().query("used")["step_length"], rtol=1e-6)
    assert predicted.shape == (1, 20, len(fit.strata))
    assert float(predicted.mean()) == pytest.approx(float(observed.mean()), rel=0.03)


@pytest.mark.slow
def test_arviz_plots_the_predicted_steps(tmp_path):
    import arviz as az
    import matplotlib.pyplot as plt

    support.posterior().save(tmp_path / "fit.nc")  # a copy, since check adds to the shared posterior's idata
    ssf.check(fit := ssf.load(tmp_path / "fit.nc"), "step_length", n_draws=20)
    idata = fit.idata
    plot = az.plot_ppc_dist if hasattr(az, "plot_ppc_dist") else az.plot_ppc
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of ArviZ 0.23's own calls to matplotlib
        plot(idata, var_names=["step_length"], **({"num_samples": 20} if "dist" in plot.__name__ else {}))
    assert max(len(ax.lines) for ax in plt.gcf().axes) > 20
    plt.close("all")


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_agrees_with_statsmodels(p):
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr("gc.collect", lambda: 0)  # which statsmodels calls every time
        expected = multipletests(p, method="holm")[1]
    np.testing.assert_allclose(holm(np.array([np.nan, *p])), [np.nan, *expected])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: ssf.check(fit, "night"), "differ among a step's points"),
        (lambda fit: ssf.check(fit, []), "empty"),
        (lambda fit: ssf.check(fit, horizon=1), "horizon"),
        (lambda fit: ssf.check(fit.strata), "takes a fit first"),
        (lambda fit: ssf.residuals(fit, "cover"), "categorical"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call(mixed())
