"""A small study of animals that rest and travel, from a simulator that shares nothing with the package."""

import functools
import warnings

import numpy as np
import pandas as pd

import ssfbayes as ssf

TRUTH = {
    "beta_h[slow:forage]": 1.0,
    "beta_h[fast:forage]": -0.5,
    "step_mean[slow]": 60.0,
    "step_mean[fast]": 400.0,
    "step_shape[slow]": 1.5,
    "step_shape[fast]": 3.0,
    "turn_concentration[slow]": 0.0,
    "turn_concentration[fast]": 2.0,
    "beta_t[slow->fast]": -2.0,
    "beta_t[fast->slow]": -1.5,
}


def forage(x, y):
    return (np.sin(x / 45 + np.cos(y / 130)) + np.cos(y / 55)) / 2


HABITAT = ssf.Habitat({"forage": forage})


def fixes(truth=TRUTH, *, animals=3, steps=300, missing=0.03, seed=0):
    """Hourly fixes. `true_state` is that of the step that leaves the fix, and `heat` is noise."""
    rng = np.random.default_rng(seed)
    beta, mean, shape, kappa = (
        np.array([truth[row.format(state)] for state in ("slow", "fast")])
        for row in ("beta_h[{}:forage]", "step_mean[{}]", "step_shape[{}]", "turn_concentration[{}]")
    )
    leave = 1 / (1 + np.exp([-truth["beta_t[slow->fast]"], -truth["beta_t[fast->slow]"]]))
    place, heading = rng.normal(0, 1000, animals) + 0j, rng.uniform(-np.pi, np.pi, animals)
    state, every, rows = (rng.random(animals) < leave[0] / leave.sum()).astype(int), np.arange(animals), []
    for _ in range(steps):
        rows.append((place, state))
        own, size = state[:, None], (animals, 200)  # rejection sampling, since |forage| is at most one
        angle = heading[:, None] + rng.vonmises(0, kappa[own], size)
        end = place[:, None] + rng.gamma(shape[own], mean[own] / shape[own], size) * np.exp(1j * angle)
        log_chance = beta[own] * forage(end.real, end.imag) - np.abs(beta[own])
        chosen = every, (np.log(rng.random(size)) < log_chance).argmax(axis=1)
        place, heading, state = end[chosen], angle[chosen], state ^ (rng.random(animals) < leave[state])
    places, states = (np.array(column).T.ravel() for column in zip(*rows, strict=True))
    frame = pd.DataFrame({
        "id": np.repeat([f"a{number}" for number in every], steps),
        "time": np.tile(pd.date_range("2020-06-01", periods=steps, freq="h", tz="UTC"), animals),
        "x": places.real,
        "y": places.imag,
        "true_state": np.array(["slow", "fast"])[states],
        "heat": rng.normal(size=len(places)),
    })  # fmt: skip
    return frame[rng.random(len(frame)) >= missing]


def steps_of(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.DataWarning)
        return ssf.read_tracks(frame).steps("1h")


@functools.cache
def strata():
    return ssf.make_strata(steps_of(fixes()), HABITAT, n_points=89)


@functools.cache
def estimate():
    return ssf.Model("forage", states=2).find_mle(strata())
