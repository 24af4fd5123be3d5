"""The paper's equivalences, against statsmodels' conditional logistic regression."""

import numpy as np
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

import ssfbayes as ssf
from tests.inference.integration_error.support import MODEL, quiet_fit, simulated


@pytest.fixture(scope="module")
def few_steps(habitat):
    return simulated(habitat, n_steps=120)


def clogit(points, columns, start=None):
    points = points.assign(
        km=points["step_length"] / 1000,
        log_length=np.log(points["step_length"] / 300),
        cosine=np.cos(points["turn_angle"]),
        forest=points["cover"] == "forest",
        wetland=points["cover"] == "wetland",
    ).query("in_study_region")
    model = ConditionalLogit(
        points["used"].astype(int), points[columns].astype(float), groups=points["stratum"]
    )
    return model.fit(start, method="newton", disp=False)


def assert_same(table, estimates, errors):
    np.testing.assert_allclose((table["estimate"] - estimates) / errors, 0, atol=2e-3)
    np.testing.assert_allclose(table["se"], errors, rtol=2e-3)


@pytest.mark.parametrize("proposal", [None, "empirical"])
def test_a_known_kernel_is_conditional_logistic_regression(few_steps, habitat, proposal):
    strata = ssf.make_strata(few_steps, habitat, method="kernel", proposal=proposal, n_points=11, seed=1)
    fit = quiet_fit(strata, ssf.Model("forage + cover", step=None, turn=None))
    theirs = clogit(strata.to_frame(), ["forage", "forest", "wetland"])
    rows = ["beta_h[forage]", "beta_h[cover[forest]]", "beta_h[cover[wetland]]"]
    assert_same(fit.summary().loc[rows], theirs.params.to_numpy(), theirs.bse.to_numpy())
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-3)


@pytest.mark.parametrize("method", ["importance", "lattice"])
def test_importance_sampling_is_regression_and_then_avgar_s_adjustment(few_steps, habitat, method):
    mean, shape, kappa = 450.0, 1.3, 0.2
    proposal = ssf.Proposal(step_mean=mean, step_shape=shape, turn_concentration=kappa)
    strata = ssf.make_strata(few_steps, habitat, method=method, proposal=proposal, n_points=11, seed=1)
    theirs = clogit(strata.to_frame(), ["forage", "km", "log_length", "cosine"])
    beta, by_km, by_log, by_cosine = theirs.params
    shape, rate = shape + by_log, shape / mean - by_km / 1000
    adjusted = [beta, shape / rate, shape, kappa + by_cosine]
    jacobian = np.eye(4)
    jacobian[1] = [0, shape / rate**2 / 1000, 1 / rate, 0]
    errors = np.sqrt(np.diag(jacobian @ theirs.cov_params().to_numpy() @ jacobian.T))
    rows = ["beta_h[forage]", "step_mean", "step_shape", "turn_concentration"]
    assert_same(quiet_fit(strata, MODEL).summary().loc[rows], adjusted, errors)


def test_uniform_points_are_regression_with_the_shape_counted_from_two(few_steps, habitat):
    """A flat density over the plane is a gamma of shape 2 and rate 0: the 1/L that is easy to lose."""
    strata = ssf.make_strata(few_steps, habitat, method="uniform", n_points=41, seed=1)
    truth = [0.7, -2 / 0.3, 0, 0.7]  # from zero, statsmodels overflows
    beta, by_km, by_log, kappa = clogit(
        strata.to_frame(), ["forage", "km", "log_length", "cosine"], truth
    ).params
    rows = ["beta_h[forage]", "step_mean", "step_shape", "turn_concentration"]
    table = quiet_fit(strata).summary().loc[rows]
    expected = [beta, -1000 * (2 + by_log) / by_km, 2 + by_log, kappa]
    np.testing.assert_allclose((table["estimate"] - expected) / table["se"], 0, atol=2e-3)
