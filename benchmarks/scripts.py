"""Whole analyses, from files to a summary, as a user would write them with ssfbayes and with PyMC alone.

python scripts.py ssfbayes|pymc deer|otters DRAWS
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ssfbayes.inference.results.public import fit_of

DATA = Path(os.environ.get("SSFBAYES_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def with_ssfbayes(name, draws):
    import workloads
    from measuring import CHAINS, reported_ess

    model, strata = getattr(workloads, name)()
    posterior = model.sample(strata, chains=CHAINS, draws=draws, seed=1)
    posterior.summary()
    return {"ess": reported_ess(posterior), "sampling": fit_of(posterior).settings["sampling_time"]}


def deer(points=144):
    """As many points as we take by default, drawn from a gamma with the steps' moments."""
    import rasterio
    from scipy import stats

    fixes = pd.read_csv(DATA / "deer/deer.csv").iloc[:, :3].set_axis(["x", "y", "time"], axis=1)
    place = fixes["x"].to_numpy() + 1j * fixes["y"].to_numpy()
    regular = (pd.to_datetime(fixes["time"]).diff() - pd.Timedelta("6h")).abs() <= pd.Timedelta("10min")
    move = np.diff(place)
    good = regular.to_numpy()[1:] & (move != 0)
    used = np.flatnonzero(good[1:] & good[:-1]) + 1
    length, turn = np.abs(move[used]), np.angle(move[used] / move[used - 1])
    proposal = stats.gamma(length.mean() ** 2 / length.var(), scale=length.var() / length.mean())
    rng, shape = np.random.default_rng(1), (len(used), points - 1)
    length = np.column_stack([length, proposal.rvs(shape, rng)])
    turn = np.column_stack([turn, rng.uniform(-np.pi, np.pi, shape)])
    ends = place[used, None] + length * np.exp(1j * (turn + np.angle(move[used - 1, None])))
    with rasterio.open(DATA / "deer/forest.tif") as raster:
        column, row = (np.floor(index).astype(int) for index in ~raster.transform * (ends.real, ends.imag))
        inside = (row >= 0) & (row < raster.height) & (column >= 0) & (column < raster.width)
        forest = raster.read(1)[row * inside, column * inside]
    features = np.stack([forest, np.log(length), length, np.cos(turn)], axis=-1)
    return {
        "features": features - features[:, :1], "offset": np.where(inside, -proposal.logpdf(length), -1e30),
        "animal": np.zeros(len(used), int), "moves": True, "varying": [],
        "mu": np.array([0, np.log(length[:, 0].mean()), 0, 0]),
        "sigma": np.array([2.5 / forest[:, 0].std(), 1.5, 1.5, 1.5]),
    }  # fmt: skip


def otters():
    table = pd.read_csv(DATA / "otter/d_otter.csv").sort_values(["NA_ID", "Loc"], ascending=[True, False])
    for name in ["Sohlenbrei", "Breaks_Dis"]:
        table[name] = (table[name] - table[name].mean()) / table[name].std()
    features = table[["STAU1", "REST1", "Sohlenbrei", "Breaks_Dis"]].to_numpy(float).reshape(-1, 10, 4)
    return {
        "features": features - features[:, :1], "offset": np.zeros(features.shape[:2]),
        "animal": pd.factorize(table["NA_ANIMAL"][::10])[0], "moves": False, "varying": [0, 1, 2],
        "mu": np.zeros(4), "sigma": np.full(4, 100.0), "exponential": True,
        "sd_scale": np.full(3, 1 / 0.9986),
    }  # fmt: skip


def with_pymc(name, draws):
    from peer_samplers import by_animal, pymc_sample

    return pymc_sample(by_animal(globals()[name]()), draws)


if __name__ == "__main__":
    tool, name, draws = sys.argv[1:]
    print(json.dumps(globals()[f"with_{tool}"](name, int(draws))))
