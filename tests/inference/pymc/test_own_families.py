import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ssfbayes as ssf
from tests.inference.pymc.support import assert_same_estimates, assert_same_posterior, simulated, uncompiled

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:R-hat is",
    "ignore:The effective sample size",
    "ignore:The habitat intervals are too narrow",
)


class RestatedGamma(ssf.StepFamily):
    parameters = ("mean", "shape")

    def log_density(self, value, mean, shape):
        rate = shape / mean
        return shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * np.log(value) - rate * value


class RestatedVonMises(ssf.TurnFamily):
    parameters = ("concentration",)

    def log_density(self, value, concentration):
        return concentration * np.cos(value) - np.log(2 * np.pi * special.i0(concentration))


class LogLogistic(ssf.StepFamily):
    parameters = ("median", "shape")

    def log_density(self, value, median, shape):
        z = shape * np.log(value / median)
        return np.log(shape / value) + z - 2 * np.logaddexp(0, z)


class Cardioid(ssf.TurnFamily):
    parameters = ("concentration",)
    links = {"concentration": "tanh"}  # noqa: RUF012

    def log_density(self, value, concentration):
        return np.log1p(concentration * np.cos(value)) - np.log(2 * np.pi)


# Default priors differ between built-in families and a user's.
PRIORS = {"beta_m": ssf.Prior("Normal", sigma=2), "step_mean": ssf.Prior("LogNormal", mu=5, sigma=1)}
OWN = ssf.Model("forage", step=RestatedGamma, turn=RestatedVonMises, priors=PRIORS)
BUILT_IN = ssf.Model("forage", priors=PRIORS)
UNLIKE = ssf.Model("forage", step=LogLogistic, turn=Cardioid)


@pytest.mark.parametrize("mean", ["1", "forage_start + (1 | id)"])
def test_a_restated_family_gives_the_same_estimates(mean):
    own = ssf.Model("forage", step=RestatedGamma(mean=mean), turn=RestatedVonMises(concentration="night"))
    built_in = ssf.Model("forage", step=ssf.Gamma(mean=mean), turn=ssf.VonMises(concentration="night"))
    assert_same_estimates(own.find_mle(simulated()), built_in.find_mle(simulated()))


@pytest.mark.slow
def test_a_restated_family_gives_the_same_posterior():
    own = OWN.sample(simulated(), draws=150, tune=60, chains=2, cores=1, seed=1)
    assert_same_posterior(own.summary(), BUILT_IN.sample(simulated(), draws=500, seed=2).summary())


def test_a_restated_family_gives_the_same_pymc_model():
    results = []
    for model in (OWN.to_pymc(simulated()), BUILT_IN.to_pymc(simulated())):
        with uncompiled():
            point = {name: value + 0.7 for name, value in model.initial_point().items()}
            results.append(np.r_[model.compile_logp()(point), model.compile_dlogp()(point)])
    np.testing.assert_allclose(*results, atol=0.02)  # each finds its own centre and scale, to this accuracy


@pytest.mark.slow
def test_families_that_are_not_built_in_recover_the_truth():
    truth = {"beta_h[forage]": 0.8, "step_median": 150, "step_shape": 3, "turn_concentration": 0.6}
    habitat = ssf.simulate_landscape(size=200, seed=3)
    tracks = ssf.simulate(UNLIKE, habitat, parameters=truth, n_paths=5, n_steps=200, seed=3)
    table = UNLIKE.find_mle(ssf.make_strata(tracks.steps(), habitat)).summary().loc[list(truth)]
    assert ((table["estimate"] - pd.Series(truth)).abs() < 3.5 * table["se"]).all(), table
    assert (table["se"] < 0.15 * pd.Series(truth)).all()


def test_prior_draws_come_from_the_users_density():
    priors = {
        "step_median": ssf.Prior("Normal", mu=150, sigma=1e-6),
        "step_shape": ssf.Prior("Normal", mu=3, sigma=1e-6),
    }
    table = ssf.Model("forage", step=LogLogistic, priors=priors).sample_prior(simulated(), draws=200, seed=1)
    assert stats.kstest(table["step_length"], stats.fisk(3, scale=150).cdf).pvalue > 1e-3
