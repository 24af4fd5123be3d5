"""Simulation-based calibration (Talts et al. 2018) of the whole chain: paths, steps, lattice and NUTS.

Parameters are drawn from the priors with SciPy, a herd is simulated, and the truth is ranked among the
posterior's draws. If every part is right, the ranks are uniform.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import main
from scipy import stats

import ssfbayes as ssf

RANKS, BINS = 100, 10
# The same priors twice: for the fit, and independently for the truth.
PRIORS = {
    "beta_h[forage]": (ssf.Prior("Normal", mu=0, sigma=0.7), stats.norm(0, 0.7)),
    "step_mean": (ssf.Prior("LogNormal", mu=np.log(120), sigma=0.3), stats.lognorm(0.3, scale=120)),
    "step_shape": (ssf.Prior("Gamma", alpha=20, beta=10), stats.gamma(20, scale=0.1)),
    "turn_concentration": (ssf.Prior("Normal", mu=0.3, sigma=0.4), stats.norm(0.3, 0.4)),
    "sd_h[forage]": (ssf.Prior("HalfNormal", sigma=0.5), stats.halfnorm(scale=0.5)),
    "sd_m[mean]": (ssf.Prior("Exponential", lam=5), stats.expon(scale=0.2)),
}
CORRELATION = stats.beta(2, 2, loc=-1, scale=2)  # LKJ(2) in two dimensions
MODEL = ssf.Model(
    "forage + (forage |p| id)",
    step=ssf.Gamma(mean="(1 |p| id)"),
    priors={name: prior for name, (prior, _) in PRIORS.items()} | {"corr": ssf.Prior("LKJ", eta=2)},
)


def replicate(habitat, rng):
    truth = {name: law.rvs(random_state=rng) for name, (_, law) in PRIORS.items()}
    truth["corr[forage, mean]"] = CORRELATION.rvs(random_state=rng)
    tracks = ssf.simulate(MODEL, habitat, parameters=truth, n_paths=5, n_steps=40, seed=rng)
    strata = ssf.make_strata(tracks.steps(), habitat, n_points=55)
    posterior = MODEL.sample(strata, chains=1, tune=200, draws=5 * (RANKS - 1), seed=rng)
    draws = posterior.idata.posterior.isel(chain=0, draw=slice(None, None, 5))
    values = {name: draws[name.split("[")[0]].to_numpy().ravel() for name in truth}
    animal, own = tracks.coefficients.index[0], tracks.coefficients.iloc[0]
    for kind, term in [("h", "forage"), ("m", "mean")]:
        name = f"one animal's {term}"
        truth[name], values[name] = own[f"beta_{kind}[{term}]"], draws[f"beta_{kind}_id"].sel(id=animal)[:, 0]
    ranks = {name: int((values[name] < truth[name]).sum()) for name in truth}
    return ranks, int(posterior.idata.sample_stats["diverging"].sum())


def plot(ranks, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 3, figsize=(8, 5.5), sharex=True, sharey=True, layout="constrained")
    for ax, (name, own) in zip(axes.ravel(), ranks.items(), strict=True):
        ax.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="0.88")
        ax.hist(own, np.linspace(0, RANKS, BINS + 1), histtype="step", linewidth=1.5)
        ax.set_title(name, fontsize=10)
    figure.supxlabel(f"Rank of the truth among {RANKS - 1} draws. Grey: 99% range of a uniform count.")
    figure.supylabel("Replicates")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def run(replicates, figure):
    warnings.simplefilter("ignore", ssf.FitWarning)  # one short chain; the ranks are its check
    warnings.simplefilter("ignore", ssf.DataWarning)  # of short steps, which here are real
    habitat = ssf.simulate_landscape(size=600, seed=0)
    ranks, divergences = zip(
        *(replicate(habitat, np.random.default_rng(n)) for n in range(replicates)), strict=True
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
    main(run, __doc__, replicates=500, figure="output/calibration.png")
