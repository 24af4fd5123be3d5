"""Are the default points right for every family? python benchmarks/tails.py DATA_FOLDER

With no habitat, every step's integral is one, so the exact fit is the plain maximum likelihood fit of the
lengths and the angles. That is found here with SciPy alone. With habitat, a very large lattice stands for it.
Errors are those of the worst parameter, on the link scale and in the fit's standard errors.

The parts are "default" (the default points), "gamma" (a gamma proposal, whose tail is too light: is its error
reported, warned of and mended?) and "habitat".
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from integration import mle, remade
from scipy import optimize, special, stats

import ssfbayes as ssf

TRACKS = {
    "deer": ("deer/deer.csv", {"crs": 3035}, {"interval": "6h", "tolerance": "10min"}),
    "elk": ("elk/elk_df.csv", {}, {"interval": "2h", "tolerance": "12min"}),
    "roe deer": ("roe-deer/GSM*.csv", {}, {}),
    "buffalo": ("exports/Kruger*", {}, {}),
    "zebra": ("states/zebra_track.csv", {"crs": 32735}, {"interval": "30min", "tolerance": "3min"}),
    "caribou": ("exports/scott_herd_subset.gpkg", {}, {}),
    "red deer": ("exports/red_deer_day_time.csv", {}, {}),
}
LAYERS = {"deer": ["forest"], "elk": ["elev", "slope", "d_human"]}
# Each step family with one turn family. The lattice's errors in lengths and in angles hardly interact.
FAMILIES = [
    ("gamma", "von_mises"),
    ("weibull", "wrapped_cauchy"),
    ("log_normal", "von_mises"),
    ("log_normal", "wrapped_cauchy"),
    ("exponential", "uniform"),
    ("half_normal", "wrapped_cauchy"),
    ("rayleigh", "von_mises"),
]
TARGET = 0.1  # of `refine`


def exact_lengths(family, lengths):
    """The mean, and the shape if there is one."""
    if family == "gamma":
        return lengths.mean(), stats.gamma.fit(lengths, floc=0)[0]
    if family == "weibull":
        shape, _, scale = stats.weibull_min.fit(lengths, floc=0)
        return scale * special.gamma(1 + 1 / shape), shape
    if family == "log_normal":
        logs = np.log(lengths)
        return np.exp(logs.mean() + logs.var() / 2), logs.std()
    scipy_family = {"exponential": stats.expon, "half_normal": stats.halfnorm, "rayleigh": stats.rayleigh}[
        family
    ]
    return (scipy_family.mean(*scipy_family.fit(lengths, floc=0)),)


def exact_turns(family, angles):
    """The concentration on its link scale, if there is one."""
    cosines = np.cos(angles)
    if family == "von_mises":
        return [optimize.brentq(lambda k: special.i1e(k) / special.i0e(k) - cosines.mean(), -50, 50)]
    if family == "wrapped_cauchy":

        def cost(rho):
            return np.log((1 + rho**2 - 2 * rho * cosines) / (1 - rho**2)).sum()

        return [np.arctanh(optimize.minimize_scalar(cost, bounds=(-0.99, 0.99)).x)]
    return []


def exact_fit(steps, step, turn):
    frame = steps.to_frame()
    lengths, angles = frame["step_length"].to_numpy(), frame["turn_angle"].to_numpy()
    return np.r_[np.log(exact_lengths(step, lengths)), exact_turns(turn, angles)]


def coefficients(fit):
    return fit.summary().filter(like="beta_", axis=0)


def distance(fit, exact):
    table = coefficients(fit)
    return float(((table["estimate"] - exact) / table["se"]).abs().max())


def judged(model, strata, exact, refine):
    fit = model.find_mle(strata)
    row = {
        "points": strata.n_points,
        "true": distance(fit, exact),
        "reported": ssf.integration_error(fit).largest,
        "warns": any(warning.code == "too-few-points" for warning in fit.warnings),
    }
    if refine:
        finer = model.refine(strata, error=TARGET)
        row |= {"refined points": finer.n_points, "refined true": distance(mle(model, finer), exact)}
    return row


def steps_of(name, folder):
    path, reading, stepping = TRACKS[name]
    return ssf.read_tracks(folder / path, **reading).steps(**stepping)


def without_habitat(name, folder, proposal):
    steps = steps_of(name, folder)
    strata = ssf.make_strata(steps, proposal=proposal)
    for step, turn in FAMILIES[:3] if proposal else FAMILIES:
        model = ssf.Model("1", step=step, turn=turn)
        yield {
            "step": step,
            "turn": turn,
            **judged(model, strata, exact_fit(steps, step, turn), bool(proposal)),
        }


def with_habitat(name, folder):
    habitat = ssf.Habitat({layer: folder / name / f"{layer}.tif" for layer in LAYERS[name]})
    strata = ssf.make_strata(steps_of(name, folder), habitat)
    # The reference's proposal owes nothing to the default one.
    wide = ssf.Proposal("weibull", "uniform", step_mean=3000, step_shape=0.35)
    many = remade(strata, n_points=6765 if len(strata) < 1000 else 987, proposal=wide)
    for step, turn in FAMILIES[:3]:
        model = ssf.Model(" + ".join(LAYERS[name]), step=step, turn=turn)
        exact = coefficients(mle(model, many))["estimate"]
        yield {"step": step, "turn": turn, **judged(model, strata, exact, refine=True)}


PARTS = {
    "default": lambda name, folder: without_habitat(name, folder, None),
    "gamma": lambda name, folder: without_habitat(name, folder, ssf.Proposal("gamma", "von_mises", by="id")),
    "habitat": lambda name, folder: with_habitat(name, folder) if name in LAYERS else [],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the real data")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--tracks", nargs="+", choices=TRACKS, default=list(TRACKS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # too few points are the subject here
    for part, name in itertools.product(options.only, options.tracks):
        if rows := list(PARTS[part](name, options.folder)):
            table = pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format)
            print(f"{part}: {name}\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
