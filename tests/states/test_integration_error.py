import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.integration_error.measurement import ErrorEstimator
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.public import fit_of
from ssfbayes.strata.strata import data_of
from tests.states import support

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
MODEL = ssf.Model("forage", states=2)
RARE = {
    # A tenth of the steps are rest, with steps of the size of a fix's error.
    "rest": {"step_mean[slow]": 8.0, "beta_t[slow->fast]": -1.0, "beta_t[fast->slow]": -3.5},
    # A twentieth are travel: far and straight.
    "travel": {
        "step_mean[fast]": 1500.0,
        "turn_concentration[fast]": 6.0,
        "beta_t[slow->fast]": -4.2,
        "beta_t[fast->slow]": -1.0,
    },
}


def distance(fit, exact):
    return ((fit.summary()["estimate"] - exact.summary()["estimate"]) / exact.summary()["se"]).abs().max()


def test_one_steps_new_points_change_the_whole_likelihood_as_the_mixture_says():
    fit = fit_of(support.estimate())
    step = np.argsort(np.abs(ErrorEstimator(fit).mixture.smoothed[0] - 0.5))[
        :1
    ]  # its state is the least sure
    coarse = data_of(
        ssf.make_strata(
            support.steps_of(support.fixes()), support.HABITAT, n_points=89, method="importance", seed=0
        )
    )
    mixed = fit.strata.subset(slice(None))
    for name in mixed.points:
        mixed.points[name][step] = coarse.points[name][step]
    mixed.weights[step] = coarse.weights[step]
    before, after = (
        Problem.of(MODEL, one, fit.layout).likelihood(fit.unit_coefficients()) for one in (fit.strata, mixed)
    )
    old, new = (
        ErrorEstimator(fit)._values_and_gradients(one.subset(step), step) for one in (fit.strata, mixed)
    )
    assert np.abs(after[1] - before[1])[0, -2:].min() > 1e-3  # the transitions feel it too
    for whole_before, whole_after, own_before, own_after in zip(before, after, old, new, strict=True):
        np.testing.assert_allclose(own_after - own_before, whole_after - whole_before, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rare", RARE)
def test_a_rare_state_is_warned_of_and_refined(rare):
    steps = support.steps_of(support.fixes(support.TRUTH | RARE[rare], steps=400))
    wide = ssf.Proposal("log_normal", "uniform", step_mean=1000, step_shape=2)
    exact = MODEL.find_mle(ssf.make_strata(steps, support.HABITAT, n_points=2584, proposal=wide))
    rough = MODEL.find_mle(ssf.make_strata(steps, support.HABITAT, n_points=21))
    assert distance(rough, exact) > 0.25
    assert "too-few-points" in {warning.code for warning in rough.warnings}
    refined = MODEL.find_mle(MODEL.refine(rough.strata, error=0.15))
    assert distance(refined, exact) < 0.25
    assert "too-few-points" not in {warning.code for warning in refined.warnings}
