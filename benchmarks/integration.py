"""How accurate is each method, and is `integration_error` right? python benchmarks/integration.py DATA_FOLDER

The true error is the root mean square, over repeats, of a fit's distance from a fit on a very large lattice,
in the latter's standard errors. A lattice has no seed, so the data change from repeat to repeat: a new
simulated track, or a random part of the real steps. In standard errors, the noise does not depend on the
number of steps. A bias does, so `whole` gives the error of one fit to the whole data set.
"""

import argparse
import itertools
import runpy
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import ssfbayes as ssf
from ssfbayes.inference.integration_error.measurement import ErrorEstimator
from ssfbayes.inference.optimise.estimates import optimise
from ssfbayes.inference.problem import Problem
from ssfbayes.strata.make import remake
from ssfbayes.strata.strata import data_of

PAPER = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "paper_simulation.py"))
BASELINES = ["independent, widened", "independent, fitted"]  # the default proposal, and the paper's
REPORTS = 3  # the repeats for which integration_error is asked
# Forest, a gamma and a von Mises on the deer, from an implementation that shares no code with the package.
REFERENCE = pd.Series(
    {"beta_h[forest]": 0.530, "step_mean": 366.6, "step_shape": 0.778, "turn_concentration": -0.175}
)
REFERENCE_LOGLIK = -10458.25


def remade(strata, **changes):
    return ssf.Strata(remake(data_of(strata), **changes))


def deer(folder, **options):
    steps = ssf.read_tracks(folder / "deer/deer.csv", crs=3035).steps("6h", tolerance="10min", **options)
    return ssf.Model("forest"), steps, ssf.Habitat({"forest": folder / "deer/forest.tif"})


def elk(folder):
    layers = {name: folder / f"elk/{name}.tif" for name in ("elev", "slope", "d_human")}
    steps = ssf.read_tracks(folder / "elk/elk_df.csv").steps("2h", tolerance="12min")
    return ssf.Model(" + ".join(layers)), steps, ssf.Habitat(layers)


def parts_of(load, size):
    """The whole data set, and then random parts of it."""

    def repeats(folder, rng):
        model, steps, habitat = load(folder)
        strata = ssf.make_strata(steps, habitat, n_points=55)
        yield model, strata
        while True:
            rows = np.sort(rng.choice(len(strata), size, replace=False))
            yield model, ssf.Strata(data_of(strata).subset(rows))

    return repeats


def tracks_with(beta, n_steps):
    def repeats(folder, rng):
        habitat = PAPER["landscape"]()
        while True:
            steps = PAPER["track"](habitat, n_steps, beta=beta, seed=rng).steps()
            yield PAPER["MODEL"], ssf.make_strata(steps, habitat, n_points=55)

    return repeats


# Each case's data sets, the points of its very large lattice, and those of the lattices tried.
CASES = {
    "deer": (parts_of(deer, 190), 2584, [21, 34, 55, 89, 144]),
    "elk": (parts_of(elk, 400), 1597, [21, 34, 55, 89]),
    "paper": (tracks_with(5, 1000), 987, [8, 13, 21, 34, 55]),
    "strong": (tracks_with(45, 400), 2584, [13, 21, 34, 55, 89, 144]),
}


def mle(model, strata):
    """`find_mle` without its own check for too few points, which would take most of the time here."""
    return optimise(Problem.of(model, data_of(strata)), use_priors=False)


def designs(strata, estimator, ladder, rng):
    yield BASELINES[0], 200, remade(strata, method="importance", n_points=200, seed=rng)
    yield (
        BASELINES[1],
        200,
        remade(strata, method="importance", n_points=200, proposal=ssf.Proposal(), seed=rng),
    )
    for n in ladder:
        yield "lattice", n, remade(strata, n_points=n)
        yield "refitted", n, remade(strata, n_points=n, proposal=estimator.proposal(max(4 * n, 144)))


def fits(name, folder, repeats):
    """One row for each repeat, design and parameter. Repeat 0 is the whole data set."""
    (data_sets, many, ladder), rng = CASES[name], np.random.default_rng(1)
    for repeat, (model, strata) in zip(range(repeats + 1), data_sets(folder, rng), strict=False):
        estimator = ErrorEstimator(mle(model, strata))
        limit = mle(model, remade(strata, n_points=many, proposal=estimator.proposal(many)))
        exact, loglik = limit.summary().filter(like="beta_", axis=0), limit.loglik
        if not repeat:
            varies = span(remade(strata, n_points=144), limit)
            print(f"{name}: log w varies by {varies:.1f} within a step's reach.")
        del limit
        for design, n, points in designs(strata, estimator, ladder, rng):
            fit = mle(model, points)
            errors = (fit.summary()["estimate"][exact.index] - exact["estimate"]) / exact["se"]
            table = pd.DataFrame({"error": errors, "reported": np.nan})
            table.loc["loglik", "error"] = fit.loglik - loglik
            if 0 < repeat <= REPORTS:
                report = ssf.integration_error(fit)
                table["reported"] = report.parameters["error"]
                table.loc["loglik", "reported"] = report.loglik["error"]
            table = table.rename_axis("parameter").reset_index()
            yield from table.assign(repeat=repeat, design=design, n=n, points=points.n_points).to_dict(
                "records"
            )


def span(strata, limit):
    """How much log w varies within the reach of 90% of the kernel's steps: the median over steps."""
    points, estimates = strata.to_frame(), limit.summary()["estimate"]
    shape = estimates["step_shape"]
    near = points[points["step_length"] <= stats.gamma.ppf(0.9, shape, scale=estimates["step_mean"] / shape)]
    beta = estimates.filter(like="beta_h")
    log_w = sum(value * near[row[len("beta_h[") : -1]] for row, value in beta.items()).groupby(
        near["stratum"]
    )
    return (log_w.max() - log_w.min()).median()


def summarise(rows):
    """For each design: the true error of the worst parameter, and the reported errors over the true ones."""
    found = {}
    for key, part in rows.groupby(["design", "n"]):
        errors, reports = (
            part.pivot(index="repeat", columns="parameter", values=v) for v in ("error", "reported")
        )
        true = np.sqrt((errors.drop(0) ** 2).mean())
        ratios = np.sqrt((reports**2).mean()) / true
        worst, each = true.drop("loglik").idxmax(), ratios.drop("loglik")
        found[key] = {
            "points": part["points"].median(), "error": true[worst],
            "whole": errors.loc[0].drop("loglik").abs().max(),
            "ratio": ratios[worst], "least ratio": each.min(), "most ratio": each.max(),
            "loglik error": true["loglik"], "loglik ratio": ratios["loglik"],
        }  # fmt: skip
    table = pd.DataFrame(found).T
    for design, baseline in itertools.product(["lattice", "refitted"], BASELINES):
        points = crossing(table.loc[design, "error"], table.loc[(baseline, 200), "error"])
        print(f"{design}: {points} points equal 200 {baseline}")
    return table.droplevel(1).rename_axis("design").reset_index()


def crossing(errors, goal):
    """The points from which the error stays under the goal, interpolated on log scales."""
    sizes, logs = errors.index.to_numpy(), np.log(errors.to_numpy())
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
        "uniform": [1000, 20_000],
        "grid": [1000, 20_000, 60_000],
        "cells": [20_000],
    }
    if min_length:
        limit = mle(model, ssf.make_strata(steps, habitat, n_points=1597))
        exact, loglik = limit.summary()["estimate"][REFERENCE.index], limit.loglik
        sizes = {"uniform": [5000], "grid": [1000, 5000], "cells": [5000]}
    for method, n in ((method, n) for method, some in sizes.items() for n in some):
        fit = mle(model, ssf.make_strata(steps, habitat, method=method, n_points=n, seed=1))
        estimate, reported = fit.summary()["estimate"][exact.index], ssf.integration_error(fit)
        # On the link scale and in the fit's own standard errors, as integration_error counts.
        moved = np.where(exact.index.str.startswith("step_"), np.log(abs(estimate / exact)), estimate - exact)
        error = np.abs(moved / fit.summary()["se"].filter(like="beta_").to_numpy()).max()
        yield {
            "method": method, "points": fit.strata.n_points, **estimate, "loglik": fit.loglik,
            "error": error, "reported": reported.largest,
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
    parser.add_argument("--repeats", type=int, default=24)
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
            study = fits(part, options.folder, options.repeats)
        else:
            study = convergence(options.folder, min_length=100 if part == "bounded" else 0)
        rows = []
        for row in study:
            rows.append(row)
            if options.out:
                first = len(rows) == 1
                path = options.out / f"{part}.csv"
                pd.DataFrame([row]).to_csv(path, mode="w" if first else "a", header=first, index=False)
        table = summarise(pd.DataFrame(rows)) if part in CASES else pd.DataFrame(rows)
        print(table.to_string(index=False, float_format="{:.3f}".format), "\n", flush=True)


if __name__ == "__main__":
    main()
