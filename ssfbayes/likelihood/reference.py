"""The likelihood in plain float64 NumPy (Michelot et al. 2024, Equations 1, 6 and 7).

A step's points k have integration weights aₖ, and point 0 is the observed one. Let f be the kernel's density
in length and turning angle, and ηₖ = log w(zₖ) + log f(Lₖ, αₖ). The step's log density per m² is ℓ:

    ℓ = η₀ − log L₀ − log Σₖ aₖ exp ηₖ          ∇ℓ = −Σₖ pₖ (∇ηₖ − ∇η₀),   pₖ ∝ aₖ exp ηₖ

Arrays of a, η and p are [step, point]. With a known kernel, f, a and L₀ are left out (Equation 4).

This is the check on the fused kernel, and it fits what the kernel cannot: users' own families, and
selection that is not exponential.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssfbayes.factor import Values
from ssfbayes.machine.memory import chunks
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design

_DIFFERENCE_STEP = 1e-7  # on the link scale, since users' families give no derivatives


@dataclass(frozen=True, eq=False)
class Points:
    """Some steps' points, ready for any coefficients."""

    design: Design
    rows: slice
    data: dict[str, Values]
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
        log_w, gradients = design.log_w_and_gradient(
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
                shifted = design.log_density(
                    family, self.data[variable], links | {name: links[name] + _DIFFERENCE_STEP}
                )
                derivative = (shifted - density) / _DIFFERENCE_STEP
                gradients += [derivative * self.movement_columns[:, [column]] for column in columns[name]]

        terms = np.where(np.isfinite(self.log_weight), self.log_weight + log_density, -np.inf)
        top = terms.max(axis=1, keepdims=True)
        share = np.exp(terms - top)
        total = share.sum(axis=1, keepdims=True)
        value = (log_density[:, :1] - top - np.log(total))[:, 0]
        if design.step:
            value -= np.log(np.asarray(self.data["step_length"])[:, 0])
        scores = np.zeros((design.size, *share.shape))
        for score, derivative in zip(scores, gradients, strict=True):
            derivative = np.broadcast_to(derivative, share.shape)
            np.subtract(derivative, derivative[:, :1], out=score, where=share > 0)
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
            gradients, used = -np.einsum("tsk,sk->st", scores, share), weights != 0
            np.add.at(value, unit[used], (weights * values)[used])
            np.add.at(gradient, unit[used], (weights[:, None] * gradients)[used])
        possible = np.isfinite(value + gradient.sum(axis=1))
        return np.where(possible, value, -np.inf), np.where(possible[:, None], gradient, 0)

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        values = np.concatenate([part.evaluate(coefficients[self.unit[part.rows]])[0] for part in self.parts])
        return np.where(np.isfinite(values), values, -np.inf)

    def step_gradients(self, coefficients: np.ndarray) -> np.ndarray:
        evaluated = (part.evaluate(coefficients[self.unit[part.rows]]) for part in self.parts)
        return np.concatenate([-np.einsum("tsk,sk->st", scores, share) for _, share, scores in evaluated])

    def weighted(self, weights: np.ndarray) -> "ReferenceLikelihood":
        return replace(self, weights=np.asarray(weights, float))

    def threaded(self, threads: int) -> "ReferenceLikelihood":
        return self
