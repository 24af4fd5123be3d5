"""Used/available tables with a known truth, and their likelihood, in plain NumPy and SciPy.

Each step's points are drawn from a proposal, and one is chosen in proportion to w φ / h. The conditional
likelihood is then exact, however few the points.
"""

import functools
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import ssfbayes as ssf

TRUTH = {"forage": 0.6, "wet": -0.4, "mean": np.log(200), "shape": np.log(1.5), "concentration": 0.5}
KNOWN = {"step": None, "turn": None}
_PROPOSAL = stats.gamma(1.2, scale=220)


def _log_density(table, coefficients):
    """log w φ at each row. `coefficients` maps each term to a number, or to one for each row."""
    terms = dict(coefficients)
    links = {name: terms.pop(name, None) for name in ("mean", "shape", "concentration")}
    total = np.zeros(len(table))
    for term, beta in terms.items():
        first, *others = term.split(":")
        product = beta * np.prod([_column(table, name) for name in others], axis=0)
        if first in links:
            links[first] = links[first] + product
        else:
            total += product * _column(table, first)
    if links["mean"] is None:
        return total
    length, shape, kappa = table["step_length"].to_numpy(), np.exp(links["shape"]), links["concentration"]
    total += stats.gamma.logpdf(length, shape, scale=np.exp(links["mean"]) / shape) - np.log(length)
    return total + kappa * np.cos(table["turn_angle"].to_numpy()) - np.log(2 * np.pi * special.i0(kappa))


def _column(table, name):
    variable, _, level = name.rstrip("]").partition("[")
    return (table[variable] == level if level else table[variable]).to_numpy(float)


def step_logliks(table, coefficients):
    """Equation 7 of the paper; or the conditional logit, where there are no movement coefficients."""
    shape = table["stratum"].nunique(), -1
    density, used = _log_density(table, coefficients).reshape(shape), table["used"].to_numpy().reshape(shape)
    if "mean" not in coefficients:
        return density[used] - special.logsumexp(density, axis=1)
    ratio = density - table["log_h"].to_numpy().reshape(shape)
    return density[used] - special.logsumexp(ratio, axis=1) + np.log(ratio.shape[1])


def herd(sizes, truth=TRUTH, sd=(), *, points=8, seed=0, edit=lambda table: table):
    """A table of animals with these numbers of steps. `attrs["own"]` has each animal's coefficients."""
    rng = np.random.default_rng(seed)
    names = [f"a{number:03}" for number in range(len(sizes))]
    animal = np.repeat(np.arange(len(sizes)), np.multiply(sizes, points))
    step, rows = np.arange(len(animal)) // points, len(animal)
    length = _PROPOSAL.rvs(rows, random_state=rng)
    table = pd.DataFrame(
        {
            "stratum": step,
            "id": np.array(names)[animal],
            "step_length": length,
            "turn_angle": rng.uniform(-np.pi, np.pi, rows),
            "log_h": _PROPOSAL.logpdf(length) - np.log(2 * np.pi * length),
            "forage": rng.normal(size=rows),
            "wet": rng.integers(2, size=rows).astype(float),
            "cover": rng.choice(["bog", "forest", "open"], rows),
            "heat": rng.normal(3, 1, step[-1] + 1)[step],
            "year": np.array(["y1", "y2", "y3"])[step % 3],
            "sex": np.array(["F", "M"])[animal % 2],
            "herd": np.array(["east", "north", "west"])[animal % 3],
        }
    )
    table = edit(table)
    own = pd.DataFrame(truth, index=names)
    for term, spread in dict(sd).items():
        own[term] += rng.normal(0, spread, len(sizes))
    score = _log_density(table, {term: own[term].to_numpy()[animal] for term in own})
    score -= table["log_h"].to_numpy() * ("mean" in truth)
    chosen = (score + rng.gumbel(size=rows)).reshape(-1, points).argmax(axis=1)
    table["used"] = np.arange(rows) % points == chosen[step]
    table.attrs["own"] = own.to_dict()
    return table


def timed(table):
    return table.assign(start_time=pd.Timestamp("2024-03-01") + pd.Timedelta("2h") * table["stratum"])


@functools.cache
def small():
    """Six animals that differ in all they do."""
    sd = {"forage": 0.6, "wet": 0.8, "mean": 0.4, "concentration": 0.4}
    table = herd([40, 25, 60, 8, 50, 45], sd=sd)
    return table, ssf.read_strata(table)


def quietly(function, *args, **keywords):
    """A fit without its FitWarnings, which stay in `fit.warnings`. Any other warning is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", ssf.FitWarning)
        return function(*args, **keywords)


def assert_clean(posterior):
    """Of every reported parameter, each animal's included."""
    table = posterior.summary(animals=True)
    assert not posterior.idata.sample_stats["diverging"].any()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400


def slopes(function, x, nudge):
    """Central differences, with one row for each entry of x."""
    return np.array([(function(x + d) - function(x - d)) / (2 * nudge) for d in nudge * np.eye(len(x))])
