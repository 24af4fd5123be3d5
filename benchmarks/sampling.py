"""Effective draws of the worst parameter a second, warm-up included, beside the Bayesian peers.

A peer that would need more than `cap` seconds is projected instead: its own best gradient time, times the
gradients that the same non-centred model took in `coordinates.py`, with the chains perfectly parallel.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import workloads as cases
from measuring import CHAINS, DRAWS, child, main, reported_ess, timed
from peer_arrays import arrays_of, table_of

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from ssfbayes.terms.parameters.blocks import Coefficients


def run(workloads, cap, counts):
    counted = json.loads(Path(counts).read_text()) if counts else {}
    for name in workloads:
        model, strata = getattr(cases, name)()
        with warnings.catch_warnings(action="ignore", category=ssf.FitWarning):  # a variance at zero
            model.find_map(strata)  # loads the compiled code, whose cost `whole_process.py` reports
        seconds, posterior = timed(model.sample, strata, chains=CHAINS, draws=DRAWS, seed=1)
        ours, rates = reported_ess(posterior) / seconds, []
        yield f"{name}, ssfbayes: seconds", seconds
        yield f"{name}, ssfbayes: ESS a second", ours
        arrays = arrays_of(model, strata)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder) / "arrays.npz", **arrays)
            for peer in ("pymc", "numpyro"):
                gradient = child("peer_samplers.py", peer, "gradient", path, one_core=True)[1]["gradient"]
                yield f"{name}, {peer}: ms a gradient", 1000 * gradient
                seconds = counted.get(f"{name}, non-centred: gradients with warm-up", 0) * gradient / CHAINS
                if seconds > cap:
                    rates.append(counted[f"{name}, non-centred: worst ESS"] / seconds)
                    yield f"{name}, {peer}: seconds, projected", seconds
                    yield f"{name}, {peer}: ESS a second, projected", rates[-1]
                    continue
                result = child("peer_samplers.py", peer, "sample", path, cap=cap)[1]
                if result:
                    require_same_posterior(posterior, result)
                yield from peer_figures(f"{name}, {peer}", result, cap, rates)
            # stan_clogit takes no offset, so it can fit only the known-kernel model.
            if model.step is None and shutil.which("Rscript"):
                table_of(arrays).to_csv(path := Path(folder) / "table.csv", index=False)
                result = child("peers.R", "stan_clogit", path, len(arrays["varying"]), cap=cap)[1]
                yield from peer_figures(f"{name}, stan_clogit", result, cap, rates)
        if rates:
            yield f"{name}: ESS a second over the best peer's", ours / max(rates)


def peer_figures(label, result, cap, rates):
    if result is None:
        yield f"{label}: seconds", f"over {cap}"
        return
    rates.append(result["ess"] / result["sampling"])
    yield f"{label}: seconds to compile", result["compile"]
    yield f"{label}: seconds", result["sampling"]
    yield f"{label}: ESS a second", rates[-1]


def require_same_posterior(posterior, result):
    draws = fit_of(posterior).draws.of_kind(Coefficients)
    gap = np.abs(draws.mean(axis=0) - result["means"]) / draws.std(axis=0)
    if gap.max() > 5 * np.sqrt(1 / result["ess"] + 1 / reported_ess(posterior)):
        raise RuntimeError(f"The peer's posterior differs from ours, by {gap} standard deviations.")


if __name__ == "__main__":
    main(run, __doc__, workloads=["deer", "otters", "elk", "herd"], cap=150, counts="")
