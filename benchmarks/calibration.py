"""Simulation-based calibration (Talts et al. 2018) of the whole chain: paths, steps, lattice and NUTS.

Parameters are drawn from the priors with SciPy, a herd is simulated, and the truth is ranked among the
posterior's draws. If every part is right, the ranks are uniform.
"""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import main
from scipy import stats

import ssfbayes as ssf

RANKS, BINS = 100, 10
CORRELATION = stats.beta(2, 2, loc=-1, scale=2)  # LKJ(2) in two dimensions


def normal(mu, sigma):
    """The same prior twice: for the fit, and independently for the truth."""
    return ssf.Prior("Normal", mu=mu, sigma=sigma), stats.norm(mu, sigma)


def log_normal(median, sigma):
    return ssf.Prior("LogNormal", mu=np.log(median), sigma=sigma), stats.lognorm(sigma, scale=median)


def half_normal(sigma):
    return ssf.Prior("HalfNormal", sigma=sigma), stats.halfnorm(scale=sigma)


class Study(NamedTuple):
    model: dict  # the arguments of Model, but for the priors
    priors: dict
    of_one_animal: list  # the coefficients of the first animal that are ranked too
    n_steps: int


STUDIES = {
    "plain": Study(
        {"formula": "forage + (forage |p| id)", "step": ssf.Gamma(mean="(1 |p| id)")},
        {
            "beta_h[forage]": normal(0, 0.7),
            "step_mean": log_normal(120, 0.3),
            "step_shape": (ssf.Prior("Gamma", alpha=20, beta=10), stats.gamma(20, scale=0.1)),
            "turn_concentration": normal(0.3, 0.4),
            "sd_h[forage]": half_normal(0.5),
            "sd_m[mean]": (ssf.Prior("Exponential", lam=5), stats.expon(scale=0.2)),
            "corr[forage, mean]": (ssf.Prior("LKJ", eta=2), CORRELATION),
        },
        ["beta_h[forage]", "beta_m[mean]"],
        40,
    ),
    "states": Study(
        {
            "formula": {"slow": "forage", "fast": "forage + (forage | id)"},
            "step": {"slow": ssf.Gamma(mean="(1 | id)"), "fast": "gamma"},
            "states": 2,
            "transitions": "(1 | id)",
        },
        {
            "beta_h[slow:forage]": normal(0, 0.7),
            "beta_h[fast:forage]": normal(0, 0.7),
            "step_mean[slow]": log_normal(60, 0.2),
            "step_mean[fast]": log_normal(250, 0.2),
            "step_shape[slow]": log_normal(1.5, 0.2),
            "step_shape[fast]": log_normal(2.5, 0.2),
            "turn_concentration[slow]": normal(0, 0.3),
            "turn_concentration[fast]": normal(1.2, 0.3),
            "beta_t[slow->fast]": normal(-1.8, 0.5),
            "beta_t[fast->slow]": normal(-1.2, 0.5),
            "sd_h[fast:forage]": half_normal(0.5),
            "sd_m[slow:mean]": half_normal(0.2),
            "sd_t[slow->fast]": half_normal(0.5),
            "sd_t[fast->slow]": half_normal(0.5),
        },
        ["beta_h[fast:forage]", "beta_t[slow->fast]"],
        60,
    ),
}


def replicate(study, habitat, rng):
    priors = {"corr" if row.startswith("corr") else row: prior for row, (prior, _) in study.priors.items()}
    model = ssf.Model(**study.model, priors=priors)
    truth = {name: law.rvs(random_state=rng) for name, (_, law) in study.priors.items()}
    tracks = ssf.simulate(model, habitat, parameters=truth, n_paths=5, n_steps=study.n_steps, seed=rng)
    strata = ssf.make_strata(tracks.steps(), habitat, n_points=55)
    posterior = model.sample(strata, chains=1, tune=200, draws=5 * (RANKS - 1), seed=rng)
    draws = posterior.idata.posterior.isel(chain=0, draw=slice(None, None, 5))
    values = {row: draws_of(draws, row) for row in truth}
    animal, own = tracks.coefficients.index[0], tracks.coefficients.iloc[0]
    for row in study.of_one_animal:
        name = f"one animal's {row}"
        truth[name], values[name] = own[row], draws_of(draws.sel(id=animal), row.replace("[", "_id["))
    ranks = {name: int((values[name] < truth[name]).sum()) for name in truth}
    return ranks, int(posterior.idata.sample_stats["diverging"].sum())


def draws_of(draws, row):
    name, _, label = row.removesuffix("]").partition("[")
    return (draws[name].sel({draws[name].dims[-1]: label}) if label else draws[name]).to_numpy()


def plot(ranks, path):
    import matplotlib.pyplot as plt

    side = math.isqrt(ranks.shape[1])
    figure, axes = plt.subplots(
        side, side, figsize=(2.7 * side, 1.85 * side), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (name, own) in zip(axes.ravel(), ranks.items(), strict=True):
        ax.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="0.88")
        ax.hist(own, np.linspace(0, RANKS, BINS + 1), histtype="step", linewidth=1.5)
        ax.set_title(name, fontsize=10)
    figure.supxlabel(f"Rank of the truth among {RANKS - 1} draws. Grey: 99% range of a uniform count.")
    figure.supylabel("Replicates")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def run(study, replicates, figure):
    warnings.simplefilter("ignore", ssf.FitWarning)  # one short chain; the ranks are its check
    warnings.simplefilter("ignore", ssf.DataWarning)  # of short steps, which here are real
    habitat = ssf.simulate_landscape(size=600, seed=0)
    ranks, divergences = zip(
        *(replicate(STUDIES[study], habitat, np.random.default_rng(n)) for n in range(replicates)),
        strict=True,
    )
    ranks = pd.DataFrame(ranks)
    plot(ranks, figure)
    yield "replicates with a divergence", np.count_nonzero(divergences)
    for name, own in ranks.items():
        yield (
            f"{name}: chi-squared p",
            stats.chisquare(np.bincount(own * BINS // RANKS, minlength=BINS)).pvalue,
        )
        yield f"{name}: share within the 90% interval", own.between(5, 94).mean()


if __name__ == "__main__":
    main(run, __doc__, study="plain", replicates=500, figure="output/calibration.png")
