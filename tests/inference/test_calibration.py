"""A small simulation-based calibration. With so few steps the priors, and so their Jacobians, decide."""

import numpy as np
import pytest
from scipy import stats

import ssfbayes as ssf
from tests.inference.herds import herd, quietly

pytestmark = pytest.mark.slow
LAWS = {
    "beta_h[forage]": (ssf.Prior("Normal", mu=0, sigma=1), stats.norm()),
    "step_mean": (ssf.Prior("LogNormal", mu=5.3, sigma=0.3), stats.lognorm(0.3, scale=np.exp(5.3))),
    "sd_h[forage]": (ssf.Prior("HalfNormal", sigma=0.7), stats.halfnorm(scale=0.7)),
    "sd_m[mean]": (ssf.Prior("Exponential", lam=4), stats.expon(scale=0.25)),
}
MODEL = ssf.Model(
    "forage + (forage | id)",
    step=ssf.Gamma(mean="(1 | id)"),
    priors={name: prior for name, (prior, _) in LAWS.items()},
)


@pytest.fixture(scope="module")
def replicates():
    """For each parameter, its truths and its [replicate, draw]."""
    truths, draws = [], []
    for seed in range(60):
        rng = np.random.default_rng([seed, 1])
        beta, mean, *sd = truth = [law.rvs(random_state=rng) for _, law in LAWS.values()]
        links = {
            "forage": beta,
            "mean": np.log(mean),
            "shape": rng.normal(0, 1.5),
            "concentration": rng.normal(0, 1.5),
        }
        table = herd([6, 6, 6], links, zip(["forage", "mean"], sd, strict=True), seed=seed)
        posterior = quietly(
            MODEL.sample, ssf.read_strata(table), chains=1, tune=60, draws=150, target_accept=0.9, seed=seed
        )
        truths.append(truth)
        draws.append([posterior.idata.posterior[name.split("[")[0]].to_numpy().ravel() for name in LAWS])
    return dict(zip(LAWS, zip(np.transpose(truths), np.swapaxes(draws, 0, 1), strict=True), strict=True))


def uniformity(truths, draws, weights):
    return stats.kstest(np.average(draws < truths[:, None], axis=1, weights=weights), "uniform").pvalue


@pytest.mark.parametrize("name", LAWS)
def test_ranks_are_uniform(replicates, name):
    assert uniformity(*replicates[name], None) > 0.0025  # 1% for the four together


@pytest.mark.parametrize("name", ["sd_h[forage]", "sd_m[mean]"])
def test_they_would_not_be_without_the_jacobian_of_the_log(replicates, name):
    truths, draws = replicates[name]
    assert uniformity(truths, draws, 1 / draws) < 0.0025
