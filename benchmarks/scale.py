"""What ten times the herd costs: a gradient, making strata, and the peak memory of a process that samples."""

import json
import resource
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import workloads as cases
from measuring import child, fastest, main, timed

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of


def fit(folder, chains):
    """From the tracks and rasters in a folder to a short posterior."""
    warnings.simplefilter("ignore", ssf.FitWarning)  # the chains are short: memory does not grow with them
    steps = ssf.read_tracks(folder / "tracks.parquet", crs=32633).steps()
    habitat = ssf.Habitat({path.stem: path for path in folder.glob("*.tif")}, categorical=["cover"])
    seconds, strata = timed(ssf.make_strata, steps, habitat, n_points=55)
    model = ssf.Model(cases.HERD_FORMULA, random_effects="id")
    posterior = model.sample(strata, chains=chains, tune=20, draws=5, target_accept=0.8, seed=1)
    packed = sum(np.asarray(part).nbytes for part in fit_of(posterior).problem.likelihood.packed)
    likelihood, beta = fit_of(posterior).problem.likelihood, fit_of(posterior).unit_coefficients()
    return {
        "gradient": fastest(lambda: likelihood(beta), 3),
        "strata": seconds,
        "packed": packed,
        "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


def run():
    for scale, name in [(1, "herd"), (10, "ten herds")]:
        tracks, habitat = cases.herd_tracks(scale)
        with tempfile.TemporaryDirectory() as folder:
            tracks.to_frame().to_parquet(Path(folder) / "tracks.parquet")
            habitat.save(folder)
            result = child("scale.py", "child", folder)[1]
        yield f"{name}: ms a gradient", 1000 * result["gradient"]
        yield f"{name}: make_strata seconds", result["strata"]
        yield f"{name}: packed GB", result["packed"] / 1e9
        yield f"{name}: peak GB, four chains", result["peak"] / 1e9
        yield f"{name}: peak over (twice packed + 1 GB)", result["peak"] / (2 * result["packed"] + 1e9)


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        print(json.dumps(fit(Path(sys.argv[2]), chains=4)))
    else:
        main(run, __doc__)
