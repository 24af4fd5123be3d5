"""A formula's columns, with all that was learnt from the data to work them out again."""

import copy
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ssfbayes.errors import InputError, listing
from ssfbayes.factor import Factor, Values
from ssfbayes.terms.formula.evaluation import Data, Evaluator
from ssfbayes.terms.formula.functions import check
from ssfbayes.terms.formula.syntax import Node, read
from ssfbayes.terms.formula.transforms import State


@dataclass(frozen=True)
class Effect:
    """Columns whose coefficients vary by a grouping. `implied` marks those from `random_effects=`.

    With `classes_of`, they are that layer's contrasts, and each of its classes has an effect of its own.
    """

    group: tuple[str, ...]
    columns: tuple[int, ...]
    correlated: bool
    tag: str | None = None
    implied: bool = False
    classes_of: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    """The distinct columns of a formula, fixed ones first.

    `levels` holds each variable that is used as a factor, with its reference level first.
    """

    names: tuple[str, ...]
    fixed: tuple[int, ...]
    effects: tuple[Effect, ...]
    levels: dict[str, tuple[str, ...]]
    _parts: tuple[Node, ...]
    _part_levels: tuple[tuple[str, ...] | None, ...]
    _products: tuple[
        tuple[tuple[int, int], ...], ...
    ]  # a column's parts, and the level or basis column of each
    _states: dict[str, State]
    _categorical: frozenset[str]

    def __repr__(self) -> str:
        return f"Columns({listing(self.names)})"

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self._parts for name in part.variables))

    def term_of(self, column: int) -> tuple[Node, ...]:
        return tuple(self._parts[part] for part, _ in self._products[column])

    def variables_of(self, column: int) -> set[str]:
        return {name for part, _ in self._products[column] for name in self._parts[part].variables}

    def parts_of(self, column: int) -> dict[Node, int]:
        """The parts that a column multiplies, with the level or basis column of each."""
        return {self._parts[part]: choice for part, choice in self._products[column]}

    def levels_of(self, part: Node) -> tuple[str, ...]:
        """With the reference first. A part that is no factor has none."""
        return self._part_levels[self._parts.index(part)] or ()

    def value_of(self, node: Node, data: Data) -> Values:
        """That of a part which is no basis, or of an expression within a part."""
        with np.errstate(all="ignore"):
            return Evaluator(data, self._states, self._categorical).value(node)

    def split(self, column: int, data: Data) -> tuple[int, np.ndarray] | None:
        """The column as another column times values that follow from `data` alone, if it is one."""
        product = self._products[column]
        known = [(part, choice) for part, choice in product if set(self._parts[part].variables) <= set(data)]
        products, rest = list(map(frozenset, self._products)), frozenset(product).difference(known)
        if not known or rest not in products:
            return None
        evaluator = Evaluator(data, self._states, self._categorical)
        with np.errstate(all="ignore"):
            values = [_choose(evaluator.value(self._parts[p]), self._part_levels[p], c) for p, c in known]
        return products.index(rest), reduce(np.multiply, values)

    def evaluate(self, data: Data, inside: np.ndarray | None = None) -> list[np.ndarray]:
        """One float64 array a column, no larger than its own variables make it; the intercept is 0-d.

        An unseen level is an error, except where `inside` is false: there it gives NaN. The arrays may
        share memory with `data`, so do not write to them.
        """
        evaluator = Evaluator(data, self._states, self._categorical)
        values: dict[tuple[int, int], np.ndarray] = {}
        with np.errstate(all="ignore"):
            parts = [evaluator.value(part) for part in self._parts]
            for index, levels in enumerate(self._part_levels):
                if levels is not None:
                    _check_seen(self._parts[index], parts[index], levels, inside)
            for product in self._products:
                for index, choice in product:
                    if (index, choice) not in values:
                        values[index, choice] = _choose(parts[index], self._part_levels[index], choice)
            return [
                np.asarray(reduce(np.multiply, [values[key] for key in product] or [np.ones(())]))
                for product in self._products
            ]

    def matrix(self, data: Data, steps: int) -> np.ndarray:
        """[step, column], from data of shape [step, 1]."""
        return np.hstack(
            [np.empty((steps, 0)), *(np.broadcast_to(c, (steps, 1)) for c in self.evaluate(data))]
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "names": list(self.names),
            "n_fixed": len(self.fixed),
            "effects": [vars(e) | {"group": list(e.group), "columns": list(e.columns)} for e in self.effects],
            "levels": {name: list(levels) for name, levels in self.levels.items()},
            "parts": [part.text for part in self._parts],
            "part_levels": [None if levels is None else list(levels) for levels in self._part_levels],
            "products": [[list(key) for key in product] for product in self._products],
            "states": copy.deepcopy(self._states),
            "categorical": sorted(self._categorical),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Columns":
        """The saved expressions are parsed and checked as strictly as a user's."""
        try:
            names = tuple(saved["names"])
            columns = cls(
                names,
                tuple(range(len(names))[: saved["n_fixed"]]),
                tuple(
                    Effect(**e | {"group": tuple(e["group"]), "columns": tuple(e["columns"])})
                    for e in saved["effects"]
                ),
                {name: tuple(levels) for name, levels in saved["levels"].items()},
                tuple(check(read(text)) for text in saved["parts"]),
                tuple(None if levels is None else tuple(levels) for levels in saved["part_levels"]),
                tuple(tuple((part, choice) for part, choice in product) for product in saved["products"]),
                copy.deepcopy(saved["states"]),
                frozenset(saved["categorical"]),
            )
            # A trial on one missing value meets any damage now, and not in the middle of a prediction.
            trial = columns.evaluate(dict.fromkeys(columns.variables, np.full(1, np.nan)))
            if len(trial) != len(names) or any(column.dtype != np.float64 for column in trial):
                raise ValueError("the columns do not match their names")
            if any(index not in range(len(names)) for effect in columns.effects for index in effect.columns):
                raise ValueError("a random effect has no column")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"The saved terms are damaged ({error}). Fit the model again.") from None
        return columns


def _check_seen(part: Node, factor: Factor, levels: tuple[str, ...], inside: np.ndarray | None) -> None:
    if set(levels).issuperset(factor.levels):
        return
    unseen = factor.recode(levels) == -2
    if inside is not None:
        unseen = unseen & inside
    if unseen.any():
        met = [factor.levels[code] for code in np.unique(np.broadcast_to(factor.codes, unseen.shape)[unseen])]
        raise InputError(
            f"{part.text!r} has the level {listing(met, 10)}, which the fit never met, so it has no "
            f"coefficient. Use one of: {listing(levels)}; or mask that level, or merge it with another."
        )


def _choose(value: Any, levels: tuple[str, ...] | None, choice: int) -> np.ndarray:
    if levels is None:
        return value[choice] if isinstance(value, list) else value
    known, chosen = set(levels), levels[choice]
    table = [float(level == chosen) if level in known else np.nan for level in value.levels]
    return np.array([*table, np.nan])[value.codes]
