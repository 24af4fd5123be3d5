"""Each observed step as a choice among its stratum's points.

Given the points of step s, which were placed with density h, the model says that point k is the used one with
probability

    p[s, k] = (w φ / h)[s, k] / Σⱼ (w φ / h)[s, j].

This is the term of the likelihood in Michelot et al. (2024). Probabilities are [step, point], with the
observed point in column 0. Scores, the gradients of log(w φ) in the coefficients, are
[coefficient, step, point]. Checks built on them are valid however few the points are, and need no rasters.

With states, p is the forecast Σᵢ π[i, s] pᵢ[s, k], where π is the probability of each state given the earlier
steps (Zucchini, MacDonald & Langrock 2016, section 6.2). Its scores include those of π, so a step's score has
mean zero given the past, and tests treat the steps as they do independent ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.factor import Factor, Values
from ssfbayes.inference.results.fit import Fit
from ssfbayes.likelihood.reference import Points
from ssfbayes.machine.memory import require_memory
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.terms.formula.columns import Columns

_MOST_POINTS = 3_000_000
_WORK, _FEWEST_DRAWS = 10_000_000, 25  # points × draws of the coefficients
_RUN = 50  # a sample keeps runs of consecutive steps


@dataclass(frozen=True, eq=False)
class Choices:
    fit: Fit
    strata: StrataData
    steps: np.ndarray  # their places among the fit's steps

    @classmethod
    def of(cls, fit: Fit, *, sample: bool = True) -> "Choices":
        """With `sample`, very large strata give way to evenly spread runs of their steps."""
        strata = fit.strata
        if fit.has_kernel and strata.method in ("uniform", "grid", "cells"):
            # Points spread over a disc say little about short steps, and are many.
            choices = cls._sampled(fit, _MOST_POINTS // 55 if sample else len(strata))
            if lattice := _on_lattice(fit, choices.strata):
                return cls(fit, lattice, choices.steps)
        return cls._sampled(fit, _MOST_POINTS // strata.n_points if sample else len(strata))

    @classmethod
    def _sampled(cls, fit: Fit, most: int) -> "Choices":
        count = len(fit.strata)
        if count <= max(most, _RUN):
            return cls(fit, fit.strata, np.arange(count))
        starts = np.linspace(0, count - _RUN, max(most // _RUN, 1)).astype(int)
        steps = np.unique(starts[:, None] + np.arange(_RUN))
        return cls(fit, fit.strata.subset(steps), steps)

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def _unit(self) -> np.ndarray:
        return self.fit.units.of_step[self.steps]

    def forecasts(self, coefficients: np.ndarray) -> np.ndarray:
        """π[state, step], under `coefficients[unit, term]`. The steps outside a sample inform it too."""
        if not self.fit.model.states:
            return np.ones((1, len(self)))
        return self.fit.smoother(coefficients).predicted()[:, self.steps]

    def _forecast_gradients(self, coefficients: np.ndarray) -> np.ndarray:
        """[state, coefficient, step]: the gradient of π, by central differences."""
        problem = self.fit.problem
        slopes = [
            (self.forecasts(coefficients + move) - self.forecasts(coefficients - move)) / (2 * size)
            for size, move in zip(
                problem.step_sizes, (problem.directions * problem.step_sizes).T, strict=True
            )
        ]
        return np.einsum("dt,dis->its", problem.to_whitened, slopes, optimize=True)

    def _parts(self) -> Iterator[tuple[slice, list[tuple[Points, np.ndarray]]]]:
        """Some steps at a time: their rows, and each state's points with the places of its coefficients."""
        states = self.fit.layout.design.states
        for points in zip(*(Points.of(state.design, self.strata) for state in states), strict=True):
            yield points[0].rows, [(own, state.indices) for own, state in zip(points, states, strict=True)]

    def fitted(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some steps at a time: their rows, each point's probability, and its scores."""
        central = self.fit.unit_coefficients()
        if not self.fit.model.states:
            for points in Points.of(self.fit.design, self.strata):
                yield points.rows, *points.evaluate(central[self._unit[points.rows]])[1:]
            return
        forecasts, slopes = self.forecasts(central), self._forecast_gradients(central)
        for rows, states in self._parts():
            shape = states[0][0].inside.shape
            mixed, gradient = np.zeros(shape), np.zeros((central.shape[1], *shape))
            for (points, at), share, slope in zip(states, forecasts[:, rows], slopes[..., rows], strict=True):
                _, own, scores = points.evaluate(central[self._unit[rows]][:, at])
                joint = share[:, None] * own
                mixed += joint
                gradient += slope[:, :, None] * own
                gradient[at] += (scores - np.einsum("tsk,sk->ts", scores, own)[:, :, None]) * joint
            yield rows, mixed, gradient / np.where(mixed > 0, mixed, 1)

    def probabilities(self) -> Iterator[tuple[slice, np.ndarray]]:
        """As `fitted`, without the scores."""
        return self._mixed(lambda points, coefficients: _selection(points)(coefficients))

    def available(self) -> np.ndarray:
        """[step, point]: the probabilities under the movement kernel alone."""
        return np.vstack([part for _, part in self._mixed(lambda p, at: _softmax(_log_movement(p, at)))])

    def _mixed(
        self, of_state: Callable[[Points, np.ndarray], np.ndarray]
    ) -> Iterator[tuple[slice, np.ndarray]]:
        central = self.fit.unit_coefficients()
        forecasts = self.forecasts(central)
        for rows, states in self._parts():
            own = [of_state(points, central[self._unit[rows]][:, at]) for points, at in states]
            yield rows, _mixture(forecasts[:, rows], own)

    def require_room(self, n_draws: int) -> None:
        """For the replicates' points, and a variable's values at them."""
        what = f"{n_draws:,} replicates of {len(self):,} steps"
        require_memory(12 * n_draws * len(self), what, "Give a smaller n_draws=.")

    def replicate(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, step]: the point that each step takes, under each draw of the coefficients.

        With many points, several replicates share a draw of the coefficients, since the weights are the cost.
        """
        self.require_room(n_draws)
        affordable = _WORK // (len(self) * self.strata.n_points)
        draws = self.fit.unit_coefficient_draws(min(n_draws, max(affordable, _FEWEST_DRAWS)), rng)
        chosen = np.empty((n_draws, len(self)), np.int32)
        forecasts = [self.forecasts(draw) for draw in draws]
        for rows, states in self._parts():
            selections = [(_selection(points), at) for points, at in states]
            for index, draw in enumerate(draws):
                own = [selection(draw[self._unit[rows]][:, at]) for selection, at in selections]
                total = _mixture(forecasts[index][:, rows], own).cumsum(axis=1)
                for replicate in chosen[index :: len(draws)]:
                    replicate[rows] = (total <= rng.random((len(total), 1)) * total[:, -1:]).sum(axis=1)
        return chosen

    def values(self, name: str, rows: slice = slice(None)) -> Values:
        return self.strata.value(name, rows)

    def taken(self, name: str, chosen: np.ndarray) -> np.ndarray:
        """[draw, step]: the variable, or a factor's codes, at the chosen points."""
        values = self.values(name)
        return (values.codes if isinstance(values, Factor) else values)[np.arange(len(self)), chosen]


def follows_previous(strata: StrataData) -> np.ndarray:
    """For each step, whether it starts where the one in the row before it ended."""
    table = strata.table
    same = table["id"].to_numpy()[1:] == table["id"].to_numpy()[:-1]
    return np.r_[False, same & (table["start_time"].array[1:] == table["end_time"].array[:-1])]


def _on_lattice(fit: Fit, strata: StrataData) -> StrataData | None:
    try:
        lattice = remake(strata, method="lattice", n_points=55)
        for _, design, _ in fit.layout.design.states:
            design.habitat_differences(lattice.values(design.variables), lattice.inside())
    except InputError:  # the rasters are gone, or the new points meet a class that the fit did not
        return None
    return lattice if len(lattice) == len(strata) else None


def _selection(points: Points) -> Callable[[np.ndarray], np.ndarray]:
    """From one state's `coefficients[step, term]` to its p[step, point]."""
    design = points.design
    linear = isinstance(design.habitat, Columns)
    columns = design.habitat_differences(points.data, points.inside) if linear else None

    def probabilities(coefficients: np.ndarray) -> np.ndarray:
        beta = coefficients[:, : design.n_habitat]
        if columns is None:
            log_w = design.log_w_and_gradient(points.data, beta[:, None])[0]
        else:
            log_w = np.einsum("tsk,st->sk", columns, beta)
        return _softmax(np.where(points.inside, _log_movement(points, coefficients) + log_w, -np.inf))

    return probabilities


def _mixture(shares: np.ndarray, probabilities: list[np.ndarray]) -> np.ndarray:
    return probabilities[0] if len(shares) == 1 else np.einsum("is,isk->sk", shares, probabilities)


@np.errstate(all="ignore")
def _log_movement(points: Points, coefficients: np.ndarray) -> np.ndarray:
    design, logs = points.design, points.log_weight
    products = coefficients[:, design.n_habitat :] * points.movement_columns
    links = {
        name: products[:, np.array(design.columns_of(name)) - design.n_habitat].sum(axis=1, keepdims=True)
        for name in design.movement
    }
    for family, variable in design.families:
        logs = logs + design.log_density(family, points.data[variable], links)
    return np.where(np.isfinite(points.log_weight), logs, -np.inf)


def _softmax(logs: np.ndarray) -> np.ndarray:
    probabilities = np.exp(logs - logs.max(axis=1, keepdims=True))
    return probabilities / probabilities.sum(axis=1, keepdims=True)
