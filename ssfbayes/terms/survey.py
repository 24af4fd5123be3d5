"""Can the data estimate these terms? One pass over all points answers, and finds a good basis for them.

A step's likelihood depends on its terms x only through their differences from the observed point,
d[term, step, point] = xₖ − x₀. So coefficients are identified just when the Gram matrix

    G[term, term] = Σ over steps of the mean over points of d dᵀ

has full rank. G is also of about the size of the likelihood's curvature, so (G / steps)^−½ whitens the
coefficients. A term whose d never changes sign separates used from available points (Albert and Anderson
1984, Biometrika 71, 1).
"""

from dataclasses import dataclass

import numpy as np

from ssfbayes.errors import InputError, listing, warn
from ssfbayes.factor import Values
from ssfbayes.machine.memory import chunks
from ssfbayes.strata.data import StrataData
from ssfbayes.tables import cells
from ssfbayes.terms.design import BaseDesign, Design
from ssfbayes.terms.formula.columns import Columns

_COLLINEAR = 1e-9  # share of a column's variance left by the others; float32 rasters leave about 1e-11
LINK_STEP = 0.01  # for differences of the gradient, along a direction that changes a link by one
_DIFFERENCE_STEP = 1e-5  # on the link scale


@dataclass(frozen=True, eq=False)
class Survey:
    """Sums over steps, which can be added across shares of the strata.

    `gram` holds the products of each column's differences from the observed point, and `lowest` and
    `highest` their range. `movement_gram` holds the products of the movement formulas' columns.
    """

    steps: int
    gram: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    movement_gram: np.ndarray

    @classmethod
    def of(cls, design: Design, strata: StrataData) -> "Survey":
        first, *rest = (cls._of_rows(design, strata, rows) for rows in chunks(len(strata), strata.n_points))
        return sum(rest, first)

    @classmethod
    def _of_rows(cls, design: Design, strata: StrataData, rows: slice) -> "Survey":
        data, inside = strata.values(design.variables, rows), strata.inside(rows)
        differences = design.habitat_differences(data, inside)
        require_finite(differences, design, 0, strata, rows)
        if rows.start == 0 and not isinstance(design.habitat, Columns):
            _require_pointwise(design, data)
        movement = design.movement_columns(data, len(inside))
        if design.step and {"step_length", "turn_angle"} & set(design.habitat.variables):
            differences = np.concatenate([differences, _movement_scores(design, data, inside, movement)])
        flat = differences.reshape(len(differences), inside.size)
        return cls(
            len(inside), flat @ flat.T / strata.n_points, flat.min(1), flat.max(1), movement.T @ movement
        )

    def __add__(self, other: "Survey") -> "Survey":
        lowest, highest = np.minimum(self.lowest, other.lowest), np.maximum(self.highest, other.highest)
        return Survey(
            self.steps + other.steps,
            self.gram + other.gram,
            lowest,
            highest,
            self.movement_gram + other.movement_gram,
        )

    def check(self, design: Design) -> None:
        """Refuse terms that are constant or collinear."""
        habitat = design.n_habitat
        for name, columns in design.movement.items():
            fixed = [design.columns_of(name)[column] for column in columns.fixed]
            at = np.array(fixed) - habitat
            require_independent(self.movement_gram[np.ix_(at, at)], fixed, design)
        if not isinstance(design.habitat, Columns):
            for column, name in enumerate(design.habitat.names):
                if self.highest[column] - self.lowest[column] <= 1e-12 * design.spread[column]:
                    raise InputError(
                        f"The parameter {name!r} changes log w equally at every point of a step, as an "
                        "intercept does, so it cannot be estimated. Remove it from the selection function."
                    )
            return
        size = np.maximum(np.abs(design.centre), design.spread)
        for column, name in enumerate(design.habitat.names):
            if self.highest[column] - self.lowest[column] <= 1e-12 * size[column]:
                raise InputError(
                    f"The habitat term {name!r} is constant within every step, so selection for it cannot be "
                    "estimated. Remove it, put it in an interaction with a habitat covariate (as in "
                    f"'forest:{name}'), or move it to a movement formula."
                )
        # The kernel's own terms come first, so that a clash is laid on the habitat term.
        order = sorted((c for c in design.fixed if c < len(self.gram)), key=lambda c: c < habitat)
        require_independent(self.gram[np.ix_(order, order)], order, design)

    def separated(self, design: Design) -> list[int]:
        """Habitat columns in which no available point is ever above, or ever below, the used one."""
        if not isinstance(design.habitat, Columns):
            return []
        return [c for c in design.habitat.fixed if self.lowest[c] >= 0 or self.highest[c] <= 0]

    def whitening(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Directions in the coefficients that each change log w, or a link, by about one; and the
        distance to go along each for a finite difference."""
        habitat = design.n_habitat
        directions, step_sizes = np.zeros((design.size, design.size)), np.full(design.size, LINK_STEP)
        if isinstance(design.habitat, Columns):
            block = directions[:habitat, :habitat] = inverse_root(self.gram[:habitat, :habitat] / self.steps)
            largest = np.maximum(-self.lowest, self.highest)[:habitat] @ np.abs(block)
            step_sizes[:habitat] = np.clip(0.1 / largest, 0.002, 0.02)
        else:
            directions[:habitat, :habitat] = np.diag(1 / design.spread[:habitat])
            step_sizes[:habitat] = 0.001
        for name in design.movement:
            at = np.array(design.columns_of(name))
            block = self.movement_gram[np.ix_(at - habitat, at - habitat)] / self.steps
            directions[np.ix_(at, at)] = inverse_root(block)
        return directions, step_sizes


def require_finite(
    values: np.ndarray, design: BaseDesign, first: int, strata: StrataData, rows: slice
) -> None:
    """`values[column, step, point]` holds the columns from `first` on, for the steps in `rows`."""
    if np.isfinite(values).all():
        return
    column, step, _ = np.argwhere(~np.isfinite(values))[0]
    row = strata.table.iloc[rows.start + step]
    when = f"the step from {row['start_time']}" if "start_time" in row else f"stratum {rows.start + step}"
    raise InputError(
        f"The term {design.names[first + column]!r} is NaN or infinite for the animal {row['id']!r}, in "
        f"{when}. Look for missing values, or for a logarithm or root of a value at or below zero; then fill "
        "the values in, leave those steps out, or change the term (as in log1p(x) for log(x))."
    )


def warn_of_stray_words(design: BaseDesign, strata: StrataData) -> None:
    """One word turns a track's column of numbers into classes, and a typo makes one class more."""
    if not strata.made:  # read_strata has warned already
        return
    factors = {name: levels for _, columns in design.parts for name, levels in columns.levels.items()}
    for name, levels in factors.items():
        if name == "id" or strata.varies(name) or strata.table[name].dtype.name == "category":
            continue
        words = [level for level in levels if cells.number(level, ".") is None]
        if alike := cells.lookalikes(words):
            warn(
                f"Column {name!r} has the classes {listing(alike)}. If they are one, spell them alike.",
                code="similar-classes",
            )
        if 0 < len(words) < 0.4 * len(levels):
            warn(
                f"Column {name!r} holds numbers but is fitted as {len(levels):,} classes, because it also "
                f"holds {listing(words, 3)}. Correct it, or make it a pandas category if that is right.",
                code="numbers-as-classes",
            )


def _require_pointwise(design: Design, data: dict[str, Values]) -> None:
    beta = design.start[: design.n_habitat]
    together = design.log_w_and_gradient(data, beta)[0]
    alone = design.log_w_and_gradient({name: values[:1, :1] for name, values in data.items()}, beta)[0]
    if together.ndim < 2 or together.shape[1] == 1:
        raise InputError("The selection function is constant within every step. Give it a habitat covariate.")
    if not np.allclose(together[0, 0], alone):
        raise InputError(
            "The selection function is NaN at the first step, or its value at a point depends on other "
            "points. Write it point by point: replace any mean, sum or maximum with a number."
        )


def _movement_scores(
    design: Design, data: dict[str, Values], inside: np.ndarray, movement: np.ndarray
) -> np.ndarray:
    """How each movement coefficient changes the points' log densities, near its starting value."""
    links, scores = design.links(data, design.start), []
    for family, variable in design.families:
        for name in family.parameters:
            with np.errstate(all="ignore"):
                up, down = (
                    design.log_density(family, data[variable], links | {name: links[name] + step})
                    for step in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP)
                )
                derivative = (up - down) / (2 * _DIFFERENCE_STEP)
                derivative = np.where(inside & np.isfinite(derivative), derivative - derivative[:, :1], 0)
            scores += [derivative * movement[:, [c - design.n_habitat]] for c in design.columns_of(name)]
    return np.array(scores).reshape(-1, *inside.shape)


def _correlation(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 0, size, 1)
    return gram / np.outer(size, size), size


def inverse_root(gram: np.ndarray) -> np.ndarray:
    correlation, size = _correlation(gram)
    values, vectors = np.linalg.eigh(correlation)
    # Columns with only random effects may be collinear, and then any scale serves.
    values = np.where(values > 1e-13, values, 1)
    return (vectors / np.sqrt(values)) @ vectors.T / size[:, None]


def require_independent(gram: np.ndarray, coefficients: list[int], design: BaseDesign) -> None:
    correlation, _ = _correlation(gram)
    for index, coefficient in enumerate(coefficients):
        weights = np.linalg.solve(correlation[:index, :index], correlation[:index, index])
        if correlation[index, index] - weights @ correlation[:index, index] > _COLLINEAR:
            continue
        name = design.names[coefficient]
        others = [other for other, w in zip(coefficients, weights, strict=False) if abs(w) > 1e-4]
        names = listing(design.names[other] for other in others)
        if coefficient < design.n_habitat and any(other >= design.n_habitat for other in others):
            raise InputError(
                f"The habitat term {name!r} is collinear with the movement kernel's {names}: the kernel "
                "already estimates it, with no adjustment needed. Remove the term."
            )
        if coefficient >= design.n_habitat and all(other in design.constants for other in others):
            kind = "movement" if design.places[coefficient].design else "transition"
            raise InputError(
                f"The {kind} term {name!r} is constant: it is the same for every step. Remove it."
            )
        raise InputError(
            f"The term {name!r} is collinear with {names}, so the data cannot tell their coefficients apart. "
            "Remove one of them; or, for powers of a covariate, use scale() or poly()."
        )
