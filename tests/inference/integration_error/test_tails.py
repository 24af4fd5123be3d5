"""With no habitat every integral is one, so the exact fit is the plain one that SciPy gives."""

import numpy as np
import pytest
from scipy import stats

import ssfbayes as ssf
from ssfbayes.inference.integration_error.measurement import ErrorEstimator
from ssfbayes.inference.results.public import fit_of
from ssfbayes.strata.strata import data_of
from tests.inference.integration_error.support import quiet_fit
from tests.strata.support import EAST, NORTH, fixes, steps_of

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.FitWarning")

LOG_NORMAL = ssf.Model("1", step="log_normal", turn="uniform")
LIGHT = ssf.Proposal("gamma", "uniform")
SCIPY = {
    "gamma": stats.gamma,
    "weibull": stats.weibull_min,
    "log_normal": stats.lognorm,
    "exponential": stats.expon,
    "half_normal": stats.halfnorm,
    "rayleigh": stats.rayleigh,
}


def track(n):
    """An animal that rests and travels, which no family fits."""
    rng = np.random.default_rng(0)
    lengths = rng.exponential(np.where(rng.random(n) < 0.3, 20, 500))
    return fixes(EAST + 1j * NORTH + np.cumsum(lengths * np.exp(1j * rng.vonmises(0, 1, n).cumsum())))


@pytest.fixture(scope="module")
def steps():
    return steps_of(track(1000))


def true_error(fit, steps, family="log_normal"):
    *shape, _, scale = SCIPY[family].fit(steps.to_frame()["step_length"], floc=0)
    exact = np.log([SCIPY[family].mean(*shape, scale=scale), *shape])
    table = fit.summary().loc[["beta_m[mean]", "beta_m[shape]"][: len(exact)]]
    return ((table["estimate"] - exact) / table["se"]).abs().max()


@pytest.mark.parametrize("family", SCIPY)
def test_the_default_points_suit_every_step_family(steps, family):
    fit = ssf.Model("1", step=family).find_mle(ssf.make_strata(steps, n_points=55))
    assert true_error(fit, steps, family) < 0.03


@pytest.mark.parametrize("turn", ["von_mises", "wrapped_cauchy"])
def test_the_default_points_suit_sharp_turns(turn):
    rng = np.random.default_rng(0)
    headings = np.cumsum(0.1 * rng.standard_cauchy(500))
    steps = steps_of(fixes(EAST + 1j * NORTH + np.cumsum(rng.gamma(2, 100, 500) * np.exp(1j * headings))))
    row = ssf.Model("1", turn=turn).find_mle(ssf.make_strata(steps)).summary().loc["turn_concentration"]
    angles = steps.to_frame()["turn_angle"].to_numpy()
    if turn == "von_mises":
        exact = stats.vonmises.fit(angles, floc=0, fscale=1)[0]
    else:
        exact = stats.wrapcauchy.fit(angles % (2 * np.pi), 0.9, floc=0, fscale=1)[0]
    assert abs(row["estimate"] - exact) < 0.05 * row["se"]


def test_an_exact_fit_has_a_small_error(steps):
    fit = LOG_NORMAL.find_mle(
        ssf.make_strata(steps, n_points=34, proposal=ssf.Proposal("log_normal", "uniform"))
    )
    assert true_error(fit, steps) / 2 < ssf.integration_error(fit).largest < 0.25
    assert ssf.integration_error(LOG_NORMAL.find_mle(ssf.make_strata(steps, n_points=34))).largest < 0.02


def test_a_light_tail_is_measured_warned_of_and_mended(steps):
    strata = ssf.make_strata(steps, n_points=55, proposal=LIGHT)
    with pytest.warns(ssf.FitWarning, match=r"cover the tails.*model\.refine"):
        fit = LOG_NORMAL.find_mle(strata)
    assert true_error(fit, steps) > 0.5
    assert 0.5 < ssf.integration_error(fit).largest / true_error(fit, steps) < 2
    finer = LOG_NORMAL.refine(strata, error=0.05)
    assert finer.n_points == 55
    assert true_error(LOG_NORMAL.find_mle(finer), steps) < 0.05


def test_a_table_with_a_light_tail_is_warned_of(steps):
    points = ssf.make_strata(steps, method="kernel", n_points=55, seed=1).to_frame()
    table = ssf.read_strata(points[["stratum", "used", "step_length", "turn_angle", "log_h"]])
    assert not ssf.Model("1").find_mle(table).warnings
    with pytest.warns(ssf.FitWarning, match="cover the tails.*wider proposal"):
        fit = LOG_NORMAL.find_mle(table)
    error = ssf.integration_error(fit)
    assert error.largest > true_error(fit, steps) > 1
    assert "overstated" in error.basis  # a table cannot be fitted again on better points


def test_a_minimum_length_is_no_error_of_the_kernel():
    steps = steps_of(track(1000), min_length=100)
    fit = quiet_fit(ssf.make_strata(steps, n_points=55), ssf.Model("1"))
    assert np.abs(ErrorEstimator(fit_of(fit)).kernel_alone(data_of(fit.strata)).total).max() < 0.2
