"""`integration_error` against the distance from fits on very many points."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssfbayes as ssf
from ssfbayes.inference.integration_error.measurement import ErrorEstimator
from ssfbayes.inference.integration_error.totals import StepSample
from ssfbayes.inference.results.public import fit_of
from ssfbayes.strata.strata import data_of
from tests.inference.integration_error.support import (
    KERNEL,
    KNOWN,
    MODEL,
    as_table,
    distance,
    exact_fit,
    quiet_fit,
    rms,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.FitWarning")


def assert_within_two(fits, limits, loglik=True, reports=3):
    true = rms([distance(fit, limit) for fit, limit in zip(fits, limits, strict=True)])
    reports, rows = [ssf.integration_error(fit) for fit in fits[:reports]], distance(fits[0], limits[0]).index
    ratios = list(rms([report.parameters["error"][rows] for report in reports]) / true)
    if loglik:
        true = rms([fit.loglik - limit.loglik for fit, limit in zip(fits, limits, strict=True)])
        ratios.append(rms([report.loglik["error"] for report in reports]) / true)
    assert min(ratios) > 0.5 and max(ratios) < 2, ratios


def independent(steps, habitat, repeats=20, method="importance"):
    return [ssf.make_strata(steps, habitat, method=method, n_points=30, seed=seed) for seed in range(repeats)]


@pytest.fixture(scope="module")
def limit(steps, habitat):
    return exact_fit(steps, habitat, 1597)


def test_independent_points(steps, habitat, limit):
    assert_within_two([quiet_fit(strata) for strata in independent(steps, habitat)], [limit] * 20)


@pytest.mark.slow
@pytest.mark.parametrize("beta", [0.7, 4])
def test_the_lattice_over_many_tracks(habitat, beta):
    tracks = [simulated(habitat, beta, 100, seed) for seed in range(16)]
    fits = [quiet_fit(ssf.make_strata(steps, habitat, n_points=34)) for steps in tracks]
    assert_within_two(fits, [exact_fit(steps, habitat, 610) for steps in tracks], reports=16)


@pytest.mark.slow
def test_a_table_is_judged_by_its_own_scatter(steps, habitat, limit):
    fits = [quiet_fit(as_table(strata)) for strata in independent(steps, habitat, 16)]
    assert "scatter" in ssf.integration_error(fits[0]).basis
    assert_within_two(fits, [limit] * 16)


@pytest.mark.slow
def test_a_known_kernel(steps, habitat):
    limit = KNOWN.find_mle(ssf.make_strata(steps, habitat, method="kernel", n_points=3000, seed=99))
    fits = [KNOWN.find_mle(strata) for strata in independent(steps, habitat, method="kernel")]
    assert_within_two(fits, [limit] * 20, loglik=False)
    assert ssf.integration_error(fits[0]).loglik.isna().all()


@pytest.fixture(scope="module")
def herd(habitat):
    model = ssf.Model("forage + (forage | id)")
    truth = {"beta_h[forage]": 0.7, "sd_h[forage]": 0.7, **KERNEL}
    return model, ssf.simulate(model, habitat, parameters=truth, n_paths=8, n_steps=41, seed=1).steps()


def test_the_noise_of_a_mixed_model_falls_as_the_root_of_the_points(herd, habitat):
    model, steps = herd
    fits = (
        quiet_fit(ssf.make_strata(steps, habitat, method="importance", n_points=n, seed=1), model)
        for n in (20, 180)
    )
    few, many = (ssf.integration_error(fit).parameters["noise"] for fit in fits)
    assert "sd_h[forage]" in few
    assert (few / many).between(3 / 2, 3 * 2).all()  # the error is measured to within a factor of two


@pytest.mark.slow
def test_random_effects(herd, habitat):
    model, steps = herd
    limit = model.find_mle(ssf.make_strata(steps, habitat, n_points=987))
    assert_within_two([quiet_fit(strata, model) for strata in independent(steps, habitat, 16)], [limit] * 16)


@pytest.mark.slow
def test_the_bias_of_a_coarse_grid_on_the_deer(deer):
    steps, model = deer[0].steps("6h", tolerance="10min"), ssf.Model("forest")
    with pytest.warns(ssf.FitWarning, match="Too few points.*Use method='lattice'"):
        fit = model.find_mle(ssf.make_strata(steps, deer[1], method="grid"))
    shape = fit.summary().loc["beta_m[shape]"]
    true = (shape["estimate"] - np.log(0.778)) / shape["se"]
    error = ssf.integration_error(fit)
    assert true < -2
    assert error.parameters.loc["beta_m[shape]", "bias"] == pytest.approx(true, rel=0.2)
    assert error.loglik["bias"] == pytest.approx(fit.loglik + 10458.25, rel=0.2)


def test_a_sample_of_the_steps_gives_the_error_of_all_of_them(habitat):
    fit = quiet_fit(ssf.make_strata(simulated(habitat, n_steps=800), habitat, n_points=21))
    some, every = (
        ErrorEstimator(fit_of(fit), 1).measure(data_of(fit.strata)),
        ErrorEstimator(fit_of(fit)).measure(data_of(fit.strata)),
    )
    assert "of the 800 steps" in some.basis and "all 800 steps" in every.basis
    np.testing.assert_allclose(some.parameters.noise, every.parameters.noise, rtol=0.3)


@given(st.integers(0, 1000), st.integers(50, 400))
def test_a_sample_stands_for_every_step(seed, size):
    sample = StepSample.of(np.random.default_rng(seed).beta(0.5, 10, 1000), size)
    assert len(sample.rows) == pytest.approx(size, abs=2)
    assert (1 / sample.inclusion).sum() == pytest.approx(1000, rel=0.15)


def test_effective_points_are_kish_s(steps, habitat):
    strata = ssf.make_strata(steps, habitat, n_points=34)
    fit, points = MODEL.find_mle(strata), strata.to_frame()
    rows = ["beta_h[forage]", "step_mean", "step_shape", "turn_concentration"]
    beta, mean, shape, kappa = fit.summary()["estimate"][rows]
    length = points["step_length"]
    log_density = beta * points["forage"] + kappa * np.cos(points["turn_angle"]) - np.log(length)
    log_density += stats.gamma.logpdf(length, shape, scale=mean / shape)
    weight = np.exp(log_density - points["log_h"]).fillna(0)
    expected = weight.groupby(points["stratum"]).agg(lambda w: w.sum() ** 2 / (w**2).sum())
    np.testing.assert_allclose(ssf.integration_error(fit).steps["effective_points"], expected, rtol=1e-4)


def test_a_parameter_at_its_limit_has_no_error(deer):
    model = ssf.Model("forest", turn=ssf.VonMises(signed=False))
    with pytest.warns(ssf.FitWarning, match="at a limit"):
        fit = model.find_mle(ssf.make_strata(deer[0].steps("6h", tolerance="10min"), deer[1], n_points=34))
    error = ssf.integration_error(fit)
    assert list(error.parameters.dropna().index) == list(fit.summary().dropna().index)
    assert np.isnan(error.parameters.loc["turn_concentration", "error"])
    assert "for beta_h[forest]" in repr(error)


def test_a_loaded_fit_whose_habitat_is_gone(steps, tmp_path):
    habitat = ssf.Habitat({"forage": lambda x, y: np.sin(x / 200) + np.cos(y / 300)})
    fit = MODEL.find_mle(ssf.make_strata(steps, habitat, n_points=34))
    fit.save(tmp_path / "fit.nc")
    again = ssf.integration_error(ssf.load(tmp_path / "fit.nc", habitat=habitat))
    pd.testing.assert_frame_equal(again.parameters, ssf.integration_error(fit).parameters, rtol=1e-4)
    without = ssf.integration_error(ssf.load(tmp_path / "fit.nc"))
    assert "No finer points could be made" in without.basis
    assert without.largest > again.largest / 2


def test_a_posterior_has_the_error_of_its_mode(steps, habitat):
    strata = ssf.make_strata(steps, habitat, n_points=34)
    posterior, mode = MODEL.sample(strata, cores=1, seed=1), MODEL.find_map(strata)
    ours, theirs = (ssf.integration_error(fit).parameters["noise"] for fit in (posterior, mode))
    pd.testing.assert_series_equal(ours, theirs, rtol=0.25)


def test_only_fits_are_measured(steps, habitat):
    with pytest.raises(ssf.InputError, match="needs a fit, not Strata"):
        ssf.integration_error(ssf.make_strata(steps, habitat, n_points=5))


@pytest.mark.parametrize(
    ("method", "design"),
    [
        ("find_mle", {"n_points": 3}),
        ("find_map", {"method": "importance", "n_points": 5}),
        ("find_mle", {"method": "uniform", "n_points": 30}),
    ],
    ids=str,
)
def test_too_few_points_warn(steps, habitat, method, design):
    with pytest.warns(ssf.FitWarning, match=f"Too few points: with {design['n_points']} a step"):
        fit = getattr(MODEL, method)(ssf.make_strata(steps, habitat, seed=1, **design))
    assert fit.warnings[-1].code == "too-few-points"


def test_strong_selection_warns_where_weak_selection_does_not(steps, strong_steps, habitat):
    assert not MODEL.find_mle(ssf.make_strata(steps, habitat, n_points=21)).warnings
    with pytest.warns(ssf.FitWarning, match=r"model\.refine"):
        MODEL.find_mle(ssf.make_strata(strong_steps, habitat, n_points=13))


@pytest.mark.slow
def test_better_habitat_beyond_the_points_reach_is_noticed(habitat):
    """Some animals stay on a low peak, and the default points, which follow their steps, miss a high one."""
    tracks = [simulated(habitat, 4, 100, seed) for seed in range(8)]
    fits = [quiet_fit(ssf.make_strata(steps, habitat)) for steps in tracks]
    true = [distance(f, exact_fit(steps, habitat)).abs().max() for f, steps in zip(fits, tracks, strict=True)]
    # The limit is 0.25, and the error is measured to within a factor of two.
    assert max(true) > 0.25
    assert fits[np.argmax(true)].warnings
    assert all(fit.warnings for fit, error in zip(fits, true, strict=True) if error > 0.5)


@pytest.mark.parametrize("design", [{}, {"method": "importance"}, {"method": "grid"}], ids=str)
def test_enough_points_do_not_warn(steps, habitat, limit, design):
    fit = MODEL.find_mle(ssf.make_strata(steps, habitat, seed=1, **design))
    assert not fit.warnings
    assert distance(fit, limit).abs().max() < 0.25


def test_a_table_with_one_available_point_warns_and_one_with_twenty_does_not(steps, habitat):
    def table(n):
        points = ssf.make_strata(steps, habitat, method="kernel", n_points=n, seed=1).to_frame()
        return ssf.read_strata(points[["stratum", "used", "forage", "in_study_region"]])

    assert not KNOWN.find_mle(table(21)).warnings
    with pytest.warns(ssf.FitWarning, match="Make the table again"):
        KNOWN.find_mle(table(2))
