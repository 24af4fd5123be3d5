"""How accurate is each method, and is `integration_error` right? python benchmarks/integration.py DATA_FOLDER

The true error is the root mean square, over repeats, of a fit's distance from a fit on a very large lattice,
in the latter's standard errors. Random methods are repeated with new seeds. A lattice has none, so its
repeats stretch each step's proposal at random, by up to 10%, which moves every point but the observed one.
"""

import argparse
import runpy
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ssfbayes as ssf
from ssfbayes.inference.gauge import Gauge

PAPER = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "paper_simulation.py"))
LADDER = [8, 13, 21, 34, 55, 89, 144, 233]
REPORTS = 3  # the repeats for which integration_error is asked
# Forest, a gamma and a von Mises on the deer, from an implementation that shares no code with the package.
REFERENCE = pd.DataFrame(
    {"estimate": [0.530, 366.6, 0.778, -0.175], "se": [0.105, 15.3, 0.034, 0.052]},
    index=["beta_h[forest]", "step_mean", "step_shape", "turn_concentration"],
)
REFERENCE_LOGLIK = -10458.25


def deer(folder, **options):
    steps = ssf.read_tracks(folder / "deer/deer.csv", crs=3035).steps("6h", tolerance="10min", **options)
    return ssf.Model("forest"), steps, ssf.Habitat({"forest": folder / "deer/forest.tif"})


def elk(folder):
    layers = {name: folder / f"elk/{name}.tif" for name in ("elev", "slope", "d_human")}
    steps = ssf.read_tracks(folder / "elk/elk_df.csv").steps("2h", tolerance="12min")
    return ssf.Model(" + ".join(layers)), steps, ssf.Habitat(layers)


def simulated(beta):
    habitat = PAPER["landscape"]()
    return PAPER["MODEL"], PAPER["track"](habitat, beta=beta).steps(), habitat


# Each case's data, and the points of its very large lattice.
CASES = {
    "deer": (deer, 6765),
    "elk": (elk, 1597),
    "paper": (lambda _: simulated(5), 6765),
    "strong": (lambda _: simulated(35), 10946),
}


def stretched(proposal, rng):
    given = proposal._given
    mean = given["step_mean"] * rng.uniform(0.9, 1.1, len(given["step_mean"]))
    return proposal._exactly(proposal._families, given | {"step_mean": mean})


class Case:
    """One data set, and its fit on a very large lattice."""

    def __init__(self, name, folder, repeats):
        load, many = CASES[name]
        self.model, steps, habitat = load(folder)
        self.strata, self.repeats = ssf.make_strata(steps, habitat), repeats
        self.gauge = Gauge(self.model.find_mle(self.strata))
        limit = self.model.find_mle(self.strata._remake(n_points=many, proposal=self.gauge.proposal(many)))
        self.exact, self.loglik = limit.summary().filter(like="beta_", axis=0), limit.loglik

    def measure(self, design, method, n_points, proposal):
        rng, errors, logliks, reports = np.random.default_rng(1), [], [], []
        for repeat in range(self.repeats):
            moved = stretched(proposal, rng) if method == "lattice" else proposal
            points = self.strata._remake(method=method, n_points=n_points, proposal=moved, seed=rng)
            fit = self.model.find_mle(points)
            errors.append(fit.summary()["estimate"][self.exact.index] - self.exact["estimate"])
            logliks.append(fit.loglik - self.loglik)
            if repeat < REPORTS:
                reports.append(ssf.integration_error(fit))
        true = rms(pd.DataFrame(errors)) / self.exact["se"]
        reported = pd.DataFrame([report.parameters["error"][true.index] for report in reports])
        largest, each = reported.max(axis=1) / true.max(), reported / true
        return {
            "design": design, "points": n_points, "error": true.max(),
            "habitat": true.filter(like="beta_h").max(), "movement": true.filter(like="beta_m").max(),
            "largest ratio, from": largest.min(), "largest ratio, to": largest.max(),
            "each ratio, from": each.min().min(), "each ratio, to": each.max().max(),
            "within 2": ((each >= 0.5) & (each <= 2)).mean().mean(),
            "loglik error": rms(np.array(logliks)),
            "loglik ratio": rms(np.array([r.loglik["error"] for r in reports])) / rms(np.array(logliks)),
        }  # fmt: skip

    def span(self):
        """How much log w varies within the mean step's length of a start: the median over steps."""
        points = self.strata.to_frame()
        near = points[points["step_length"] <= points.loc[points["used"], "step_length"].mean()]
        beta = self.exact["estimate"].filter(like="beta_h")
        log_w = sum(value * near[row[len("beta_h[") : -1]] for row, value in beta.items())
        return (log_w.groupby(near["stratum"]).max() - log_w.groupby(near["stratum"]).min()).median()


def rms(values):
    return np.sqrt((values**2).mean(axis=0))


def accuracy(name, folder, repeats):
    """Independent points, then lattices until they do better, then what `refine` chooses."""
    case = Case(name, folder, repeats)
    print(f"{name}: log w varies by {case.span():.1f} within a mean step's length.")
    default = case.strata._proposal
    baselines = [
        case.measure("independent", "importance", 200, default),
        case.measure("independent, the paper's proposal", "importance", 200, ssf.Proposal()),
    ]
    yield from baselines
    goal = min(row["error"] for row in baselines)
    for design in ("lattice", "refitted"):
        errors = {}
        for n in LADDER:
            proposal = default if design == "lattice" else case.gauge.proposal(max(4 * n, 144))
            row = case.measure(design, "lattice", n, proposal)
            errors[n] = row["error"]
            yield row
            if n >= 55 and row["error"] < goal:
                break
        equals = ", ".join(f"{crossing(errors, row['error'])} ({row['design']})" for row in baselines)
        print(f"{name}, {design}: the points that equal 200 independent ones are {equals}.")
    refined = case.model.refine(case.strata._remake(n_points=55))
    yield case.measure("refine", "lattice", refined.n_points, refined._proposal)


def crossing(errors, goal):
    """The points from which the error stays under the goal, interpolated on log scales."""
    sizes, logs = np.array(list(errors)), np.log(list(errors.values()))
    above = np.flatnonzero(logs > np.log(goal))
    if not len(above):
        return f"under {sizes[0]}"
    if above[-1] == len(sizes) - 1:
        return f"over {sizes[-1]}"
    pair = [above[-1] + 1, above[-1]]
    return f"{np.exp(np.interp(np.log(goal), logs[pair], np.log(sizes[pair]))):.0f}"


def convergence(folder, min_length=0):
    """One fit for each design on the deer. With a minimum length the kernel is bounded, and the reference
    is a large lattice."""
    model, steps, habitat = deer(folder, min_length=min_length)
    exact, loglik = REFERENCE, REFERENCE_LOGLIK
    sizes = {"lattice": [21, 55, 987], "importance": [55, 987]}
    sizes |= {
        "uniform": [1000, 20_000, 60_000],
        "grid": [1000, 5000, 20_000, 60_000],
        "cells": [20_000, 42_000],
    }
    if min_length:
        limit = model.find_mle(ssf.make_strata(steps, habitat, n_points=4181))
        exact, loglik = limit.summary().loc[REFERENCE.index], limit.loglik
        sizes = {"uniform": [1000, 20_000], "grid": [1000, 20_000], "cells": [20_000]}
    for method, n in ((method, n) for method, some in sizes.items() for n in some):
        fit = model.find_mle(ssf.make_strata(steps, habitat, method=method, n_points=n, seed=1))
        estimate, reported = fit.summary()["estimate"][exact.index], ssf.integration_error(fit)
        yield {
            "method": method, "points": fit.strata.n_points, **estimate, "loglik": fit.loglik,
            "error": ((estimate - exact["estimate"]) / exact["se"]).abs().max(), "reported": reported.largest,
            "loglik error": fit.loglik - loglik, "loglik reported": reported.loglik["error"],
        }  # fmt: skip
        del fit  # the largest take 2 GB


def speed():
    habitat = ssf.simulate_landscape(seed=1)
    truth = {"beta_h[forage]": 1, "step_mean": 100, "step_shape": 1.5, "turn_concentration": 0.5}
    steps = ssf.simulate(
        ssf.Model("forage"), habitat, parameters=truth, n_paths=20, n_steps=1001, seed=1
    ).steps()
    ssf.make_strata(steps, habitat)
    began = time.process_time()
    strata = ssf.make_strata(steps, habitat, n_points=55)
    seconds = time.process_time() - began
    tracemalloc.start()
    strata = ssf.make_strata(steps, habitat, n_points=55)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"make_strata, {len(strata):,} steps × 55 points × 3 layers: {seconds:.2f} s of CPU, "
        f"{kept / 1e6:.0f} MB kept, {peak / 1e6:.0f} MB at the peak"
    )


def main():
    parts = [*CASES, "convergence", "bounded", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds deer/ and elk/")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--out", type=Path, help="a folder for each part's table, saved row by row")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # too few points are the subject here
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    for part in options.only:
        if part == "speed":
            speed()
            continue
        if part in CASES:
            study = accuracy(part, options.folder, options.repeats)
        else:
            study = convergence(options.folder, min_length=100 if part == "bounded" else 0)
        rows = []
        for row in study:
            rows.append(row)
            if options.out:
                pd.DataFrame(rows).to_csv(options.out / f"{part}.csv", index=False)
        print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format), "\n", flush=True)


if __name__ == "__main__":
    main()
