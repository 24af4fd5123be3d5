"""How accurate is each method, and is `integration_error` right? python benchmarks/integration.py DATA_FOLDER

The true error is the root mean square, over repeats, of a real fit's distance from a fit on a very large
lattice, in the latter's standard errors. Random methods are repeated with new seeds. A lattice has none, so
its repeats stretch the proposal's lengths at random, by up to 10%, which moves every point but the observed.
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
DESIGNS = [("importance", 200), ("lattice", 21), ("lattice", 34), ("lattice", 55), ("lattice", 144)]


def deer(folder):
    steps = ssf.read_tracks(folder / "deer/deer.csv", crs=3035).steps("6h", tolerance="10min")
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


def accuracy(name, folder, repeats):
    load, many = CASES[name]
    model, steps, habitat = load(folder)
    strata, rng = ssf.make_strata(steps, habitat), np.random.default_rng(1)
    gauge = Gauge(model.find_mle(strata))
    limit = model.find_mle(strata._remake(n_points=many, proposal=gauge.proposal(many)))
    exact, loglik = limit.summary().filter(like="beta_", axis=0), limit.loglik
    del limit
    designs = [(method, method, n, strata._proposal) for method, n in DESIGNS]
    if name == "strong":
        designs += [("refitted", "lattice", n, gauge.proposal(4 * n)) for n in (34, 55, 144)]
        near = strata.to_frame().query("step_length < 1").groupby("stratum")["c"]
        print(f"Within a length of 1, log w spans {35 * (near.max() - near.min()).median():.1f} (median).")
    for label, method, n, proposal in designs:
        errors, logliks, reported = [], [], []
        for repeat in range(repeats):
            design = {"method": method, "n_points": n, "proposal": stretched(proposal, rng), "seed": rng}
            fit = model.find_mle(strata._remake(**design))
            errors.append((fit.summary()["estimate"][exact.index] - exact["estimate"]) / exact["se"])
            logliks.append(fit.loglik - loglik)
            if repeat < 2:
                reported.append(ssf.integration_error(fit))
        true = np.sqrt((pd.DataFrame(errors) ** 2).mean())
        ratios = pd.DataFrame([one.parameters["error"][exact.index] / true for one in reported])
        yield {
            "case": name, "design": label, "points": n,
            "habitat": true.filter(like="beta_h").max(), "movement": true.filter(like="beta_m").max(),
            "reported": reported[0].largest, "least ratio": ratios.min().min(), "most ratio": ratios.max().max(),
            "loglik": np.sqrt(np.mean(np.square(logliks))), "loglik reported": reported[0].loglik["error"],
        }  # fmt: skip


def discs(folder):
    """One fit for each design on the deer, beside what `integration_error` says of it."""
    model, steps, habitat = deer(folder)
    limit = model.find_mle(ssf.make_strata(steps, habitat, n_points=4181))
    sizes = [("uniform", 1000), ("uniform", 20_000), ("grid", 1000), ("grid", 5000), ("grid", 20_000)]
    for method, n in [*sizes, ("grid", 60_000), ("cells", 20_000), ("lattice", 55)]:
        fit = model.find_mle(ssf.make_strata(steps, habitat, method=method, n_points=n, seed=1))
        table, reported = fit.summary(), ssf.integration_error(fit)
        yield {
            "method": method, "points": fit.strata.n_points,
            **table["estimate"][["beta_h[forest]", "step_mean", "step_shape"]],
            "error": ((table["estimate"] - limit.summary()["estimate"]) / table["se"]).abs().max(),
            "reported": reported.largest,
            "loglik": fit.loglik - limit.loglik, "loglik reported": reported.loglik["error"],
        }  # fmt: skip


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
    parts = [*CASES, "discs", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds deer/ and elk/")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=30)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # too few points are the subject here
    for part in options.only:
        if part == "speed":
            speed()
            continue
        rows = discs(options.folder) if part == "discs" else accuracy(part, options.folder, options.repeats)
        print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format), "\n", flush=True)


if __name__ == "__main__":
    main()
