"""The data sets and models that the benchmarks share. Each function gives `(model, strata)`."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import ssfbayes as ssf

DATA = Path(os.environ.get("SSFBAYES_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
OTTER_TERMS = "STAU1 + REST1 + Sohlenbrei + Breaks_Dis"
HERD_FORMULA = "forage + scale(elev) + cover"
HERD_TRUTH = {
    "beta_h[forage]": 0.6,
    "beta_h[elev]": -0.0015,
    "beta_h[cover[forest]]": 0.5,
    "beta_h[cover[wetland]]": -0.5,
    "step_mean": 300.0,
    "step_shape": 1.2,
    "turn_concentration": 0.4,
    # From far above to far below what 1,000 steps can resolve, as in real herds.
    "sd_h[forage]": 0.3,
    "sd_h[elev]": 0.0003,
    "sd_h[cover[forest]]": 0.2,
    "sd_h[cover[wetland]]": 0.05,
    "sd_m[mean]": 0.3,
    "sd_m[shape]": 0.02,
    "sd_m[concentration]": 0.15,
}


def deer():
    steps = ssf.read_tracks(DATA / "deer/deer.csv", crs=3035).steps("6h", tolerance="10min")
    return ssf.Model("forest"), ssf.make_strata(steps, ssf.Habitat({"forest": DATA / "deer/forest.tif"}))


def otters():
    """The published mixed model, with its priors."""
    table = pd.read_csv(DATA / "otter/d_otter.csv")
    for name in ["Sohlenbrei", "Breaks_Dis"]:
        table[name] = (table[name] - table[name].mean()) / table[name].std()
    model = ssf.Model(
        f"{OTTER_TERMS} + (STAU1 + REST1 + Sohlenbrei || id)",
        step=None,
        turn=None,
        priors={"beta_h": ssf.Prior("Normal", sigma=100), "sd_h": ssf.Prior("Exponential", lam=0.9986)},
    )
    return model, ssf.read_strata(table, stratum="NA_ID", used="Loc", id="NA_ANIMAL")


def elk():
    steps = ssf.read_tracks(DATA / "elk/elk_df.csv").steps("2h", tolerance="12min")
    habitat = ssf.Habitat({name: DATA / f"elk/{name}.tif" for name in ["elev", "slope", "d_human"]})
    model = ssf.Model("scale(elev) + scale(slope) + scale(d_human)", random_effects="id")
    return model, ssf.make_strata(steps, habitat)


def herd_tracks(scale=1):
    """`(tracks, habitat)` of 20 × `scale` animals with 1,000 steps each."""
    habitat = ssf.simulate_landscape(size=1000, seed=1)
    truth = ssf.Model("forage + elev + cover", random_effects="id")
    tracks = ssf.simulate(
        truth, habitat, parameters=HERD_TRUTH, n_paths=20 * scale, n_steps=1001, seed=np.random.default_rng(1)
    )
    return tracks, habitat


def herd(scale=1):
    """Four habitat terms and three movement terms, all random, on 55 points a step."""
    tracks, habitat = herd_tracks(scale)
    return ssf.Model(HERD_FORMULA, random_effects="id"), ssf.make_strata(tracks.steps(), habitat, n_points=55)
