"""A step selection simulator in plain NumPy, which shares nothing with the one in ssfbayes.

A step from x ends at y with density proportional to k(y | x) exp(Σ β z(y)), where k draws a length and a
turn. Moves from k are accepted with probability exp(Σ β z(y) − bound), which is exact. All animals take
each step together, in arrays of [animal, candidate].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from landscapes import CRS, SOUTH, WEST, Landscape
from scipy import special

import ssfbayes as ssf

START, INTERVAL = pd.Timestamp("2024-03-01", tz="UTC"), pd.Timedelta("2h")


class Now(NamedTuple):
    """What a parameter that is given as a function may depend on."""

    step: int
    time: pd.Timestamp
    state: np.ndarray  # [animal], 0 or 1
    start: dict[str, np.ndarray]  # each layer where the step starts, [animal]


def gamma(rng, mean, shape, size):
    return rng.gamma(shape, mean / shape, size)


def weibull(rng, mean, shape, size):
    return mean / special.gamma(1 + 1 / shape) * rng.weibull(shape, size)


def log_normal(rng, mean, sigma, size):
    return rng.lognormal(np.log(mean) - sigma**2 / 2, sigma, size)


def von_mises(rng, concentration, size):
    return rng.vonmises(0, concentration, size)


def wrapped_cauchy(rng, concentration, size):
    return -np.log(concentration) * rng.standard_cauchy(size)


@dataclass
class Walks:
    """Positions, and the state of the step that leaves each, as [animal, fix]."""

    landscape: Landscape
    x: np.ndarray
    y: np.ndarray
    state: np.ndarray

    def values(self):
        """Each layer at each fix, [animal, fix]."""
        return self.landscape.at(self.x, self.y)

    def frame(self, kept=None, **columns):
        """The fixes of animals a00, a01, ... `kept` marks those that arrive, as [animal, fix].

        Each further column is [animal], for a trait, or [animal, fix].
        """
        animals, fixes = self.x.shape
        table = {
            "id": np.repeat([f"a{number:02}" for number in range(animals)], fixes),
            "time": START + INTERVAL * np.tile(np.arange(fixes), animals),
            "x": WEST + self.x.ravel(),
            "y": SOUTH + self.y.ravel(),
        }
        for name, values in columns.items():
            table[name] = np.repeat(values, fixes) if np.ndim(values) == 1 else np.ravel(values)
        return pd.DataFrame(table)[slice(None) if kept is None else np.ravel(kept)]

    def steps(self, kept=None, **columns):
        return ssf.read_tracks(self.frame(kept, **columns), crs=CRS).steps(INTERVAL)

    def strata(self, *layers, kept=None, columns=None, **options):
        """Strata on these layers, or on all. `options` go to `make_strata`."""
        steps = self.steps(kept, **columns or {})
        return ssf.make_strata(steps, self.landscape.habitat(*layers), **options)


def walk(
    rng,
    landscape,
    beta,
    *,
    animals=1,
    steps=500,
    mean=200.0,
    shape=1.5,
    concentration=0.5,
    stay=None,
    lengths=gamma,
    turns=von_mises,
    candidates=None,
    spread=0.4,
):
    """Simulate `steps` usable steps of each animal, after one that only sets its heading.

    `beta` maps layers to coefficients; those of a categorical layer are [class] or [animal, class]. A
    coefficient, `mean`, `shape` or `concentration` is a number, an array [animal], or a function of `Now`
    that returns either. `stay` holds the chances of staying in states 0 and 1 of a Markov chain.

    With `candidates`, each step is resampled from that many moves. This is approximate, but quick where the
    map's best cell is far better than those nearby, as along a gradient. Animals start at random in a
    central square whose side is `spread` of the map's.
    """
    x, y = np.empty((2, animals, steps + 2))
    x[:, 0], y[:, 0] = landscape.width * (0.5 + spread * (rng.random((2, animals)) - 0.5))
    heading, state = rng.uniform(-np.pi, np.pi, animals), _chain(rng, stay, x.shape)
    ranges = {name: (landscape.layers[name].min(), landscape.layers[name].max()) for name in beta}
    tries = candidates or max(16, 96 // animals)
    for step in range(steps + 1):
        now = Now(step, START + step * INTERVAL, state[:, step], landscape.at(x[:, step], y[:, step]))
        kernel = np.array([np.full(animals, _value(one, now)) for one in (mean, shape, concentration)])
        slopes, tables, bound = _selection(landscape, beta, ranges, now)
        waiting = np.arange(animals)
        while waiting.size:
            size, own = (len(waiting), tries), waiting[:, None]
            length = lengths(rng, kernel[0, own], kernel[1, own], size)
            direction = heading[own] + turns(rng, kernel[2, own], size)
            east, north = x[own, step] + length * np.cos(direction), y[own, step] + length * np.sin(direction)
            values = landscape.at(east, north)
            log_w = np.where(landscape.inside(east, north), 0.0, -np.inf)
            log_w += sum(slope[own] * values[name] for name, slope in slopes.items())
            log_w += sum(table[own, values[name]] for name, table in tables.items())
            if candidates:
                score = log_w + rng.gumbel(size=size)  # its greatest is a draw in proportion to w
                moved = np.flatnonzero(np.isfinite(score).any(axis=1))
            else:
                score = rng.standard_exponential(size) > bound[own] - log_w
                moved = np.flatnonzero(score.any(axis=1))
            who, choice = waiting[moved], (moved, score[moved].argmax(axis=1))
            x[who, step + 1], y[who, step + 1], heading[who] = east[choice], north[choice], direction[choice]
            waiting = np.delete(waiting, moved)
    return Walks(landscape, x, y, state)


def _value(parameter, now):
    return np.asarray(parameter(now) if callable(parameter) else parameter, float)


def _selection(landscape, beta, ranges, now):
    """Slopes [animal] and class effects [animal, class] by layer, and each animal's bound on log w."""
    animals = len(now.state)
    slopes, tables, bound = {}, {}, np.zeros(animals)
    for name, given in beta.items():
        value, (low, high) = _value(given, now), ranges[name]
        if landscape.layers[name].dtype.kind == "i":
            tables[name] = np.full((animals, value.shape[-1]), value)
            bound += tables[name].max(axis=1)
        else:
            slopes[name] = np.full(animals, value)
            bound += np.maximum(value * low, value * high)
    return slopes, tables, bound


def _chain(rng, stay, size):
    """States [animal, fix] of a two-state Markov chain, from its stationary distribution."""
    state = np.zeros(size, int)
    if stay is not None:
        leave, chance = 1 - np.asarray(stay), rng.random(size)
        state[:, 0] = chance[:, 0] < leave[0] / leave.sum()
        for fix in range(1, size[1]):
            state[:, fix] = state[:, fix - 1] ^ (chance[:, fix] < leave[state[:, fix - 1]])
    return state
