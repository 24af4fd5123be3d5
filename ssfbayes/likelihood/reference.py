"""The likelihood in plain float64 NumPy, as the paper writes it.

It is the check on the fused kernel, and it fits what the kernel cannot: users' own families, and
selection that is not exponential.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssfbayes.machine.memory import chunks
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design

_NUDGE = 1e-7  # users' families give no derivatives


@dataclass(frozen=True, eq=False)
class Points:
    """Some steps' points, ready for any coefficients."""

    design: Design
    rows: slice
    data: dict
    inside: np.ndarray
    log_weight: np.ndarray
    movement_columns: np.ndarray

    @classmethod
    def of(cls, design: Design, strata: StrataData) -> Iterator["Points"]:
        for rows in chunks(len(strata), strata.n_points):
            data, inside = strata.values(design.variables, rows), strata.inside(rows)
            log_weight = strata.log_weight(rows) if design.step else np.where(inside, 0.0, -np.inf)
            yield cls(design, rows, data, inside, log_weight, design.movement_columns(data, len(inside)))

    @np.errstate(all="ignore")
    def evaluate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From `coefficients[step, term]`: each step's value, each point's share of the integral, and
        `scores[term, step, point]`, the gradient of the point's log w φ less the observed point's."""
        design = self.design
        log_w, slopes = design.log_w_and_slopes(
            self.data, coefficients[:, None, : design.n_habitat], self.inside
        )
        log_density = log_w + np.zeros(self.inside.shape)
        products = coefficients[:, design.n_habitat :] * self.movement_columns
        columns = {name: np.array(design.columns_of(name)) - design.n_habitat for name in design.movement}
        links = {name: products[:, at].sum(axis=1, keepdims=True) for name, at in columns.items()}
        for family, variable in design.families:
            density = design.log_density(family, self.data[variable], links)
            log_density += density
            for name in family.parameters:
                nudged = design.log_density(family, self.data[variable], links | {name: links[name] + _NUDGE})
                slope = (nudged - density) / _NUDGE
                slopes += [slope * self.movement_columns[:, [column]] for column in columns[name]]

        terms = np.where(np.isfinite(self.log_weight), self.log_weight + log_density, -np.inf)
        top = terms.max(axis=1, keepdims=True)
        share = np.exp(terms - top)
        total = share.sum(axis=1, keepdims=True)
        value = (log_density[:, :1] - top - np.log(total))[:, 0]
        if design.step:
            value -= np.log(self.data["step_length"][:, 0])
        scores = np.zeros((design.size, *share.shape))
        for score, slope in zip(scores, slopes, strict=True):
            slope = np.broadcast_to(slope, share.shape)
            np.subtract(slope, slope[:, :1], out=score, where=share > 0)
        return value, share / total, scores


@dataclass(frozen=True, eq=False)
class ReferenceLikelihood:
    """A `Likelihood` for any model."""

    parts: tuple[Points, ...]
    unit: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, design: Design, strata: StrataData, unit: np.ndarray) -> "ReferenceLikelihood":
        return cls(tuple(Points.of(design, strata)), unit, np.ones(len(unit)))

    @np.errstate(all="ignore")
    def __call__(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = np.zeros(len(coefficients)), np.zeros(coefficients.shape)
        for part in self.parts:
            unit, weights = self.unit[part.rows], self.weights[part.rows]
            values, share, scores = part.evaluate(coefficients[unit])
            slopes, used = -np.einsum("tsk,sk->st", scores, share), weights != 0
            np.add.at(value, unit[used], (weights * values)[used])
            np.add.at(gradient, unit[used], (weights[:, None] * slopes)[used])
        possible = np.isfinite(value + gradient.sum(axis=1))
        return np.where(possible, value, -np.inf), np.where(possible[:, None], gradient, 0)

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        values = np.concatenate([part.evaluate(coefficients[self.unit[part.rows]])[0] for part in self.parts])
        return np.where(np.isfinite(values), values, -np.inf)

    def weighted(self, weights: np.ndarray) -> "ReferenceLikelihood":
        return replace(self, weights=np.asarray(weights, float))

    def threaded(self, threads: int) -> "ReferenceLikelihood":
        return self
