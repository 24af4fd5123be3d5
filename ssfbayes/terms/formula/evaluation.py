"""The values of checked expressions on data of any shape."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, Values, label
from ssfbayes.terms.formula.functions import FUNCTIONS, OPERATORS, gives
from ssfbayes.terms.formula.syntax import Node, Scalar
from ssfbayes.terms.formula.transforms import State

Data = Mapping[str, ArrayLike | Factor]


def level_name(value: Scalar) -> str:
    """The level that a constant in a formula stands for. TRUE is the level "1"."""
    return value if isinstance(value, str) else label(float(value))


def as_factor(values: ArrayLike | Factor) -> Factor:
    if isinstance(values, Factor):
        return values
    flat = Factor.from_values(np.ravel(values))
    return Factor(flat.codes.reshape(np.shape(values)), flat.levels)


def as_values(name: str, values: ArrayLike | Factor) -> Values:
    """float64 numbers, or a Factor for labels."""
    if isinstance(values, Factor):
        return values
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return Factor.from_values(values)
    array = np.asarray(values)
    if array.dtype.kind in "OUS":
        return as_factor(array)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name!r} holds {array.dtype} values. Turn it into numbers or labels first.")
    return array.astype(np.float64, copy=False)


class Evaluator:
    """Works out each distinct call once. `categorical` names the variables that were factors in the fit."""

    def __init__(self, data: Data, states: dict[str, State], categorical: frozenset[str]) -> None:
        self.data, self.states, self.categorical = data, states, categorical
        self._known: dict[str, Values | list[np.ndarray]] = {}

    def value(self, node: Node) -> Any:
        """An array, a Factor, or a list of arrays for a basis."""
        if node.kind == "constant":
            return node.value if isinstance(node.value, str) else np.float64(node.value)
        if node.key in self._known:
            return self._known[node.key]
        value = self._compute(node)
        # Keeping the steps of arithmetic as well would hold many large arrays for little gain.
        if node.kind in ("name", "call"):
            self._known[node.key] = value
        return value

    def state(self, node: Node, x: np.ndarray) -> State:
        return self.states[node.key]

    def matches(self, node: Node, factor: Factor, wanted: Sequence[Scalar]) -> np.ndarray:
        names = {level_name(value) for value in wanted}
        return np.array([*(level in names for level in factor.levels), np.nan])[factor.codes]

    def _compute(self, node: Node) -> Values | list[np.ndarray]:
        if node.kind == "name":
            return self.variable(node.value)
        if gives(node) == "factor":
            return as_factor(self.value(node.args[0]))
        if node.is_binary("%in%"):
            return self._among(node.args[0], self.value(node.args[0]), node.options["among"])
        values = [self.value(arg) for arg in node.args]
        if node.is_binary("==", "!=") and any(isinstance(value, Factor | str) for value in values):
            equal = self._equal(node, values)
            return equal if node.value == "==" else 1 - equal
        for arg, value in zip(node.args, values, strict=True):
            if isinstance(value, Factor):
                raise InputError(
                    f"{arg.text!r} is categorical, so {node.text} has no meaning. Use it as a term of its "
                    f'own, or test for a level, as in I({arg.text} == "{"".join(value.levels[:1])}").'
                )
        if node.kind != "call":
            return OPERATORS[node.kind][node.value](*values)
        function = FUNCTIONS[node.value]
        assert function.apply is not None
        if function.learn:
            return function.apply(values[0], self.state(node, values[0]))
        return function.apply(*values, **node.options)

    def variable(self, name: str) -> Values:
        if name not in self.data:
            raise unknown("variable", name, self.data)
        values = as_values(name, self.data[name])
        if name in self.categorical:
            return as_factor(values)
        if not isinstance(values, Factor):
            return values
        try:
            return np.array([*map(float, values.levels), np.nan])[values.codes]
        except ValueError:
            raise InputError(
                f"{name!r} was numeric in the fit, and now holds {listing(values.levels, 5)}. Give numbers."
            ) from None

    def _among(self, node: Node, values: Values, wanted: Sequence[Scalar]) -> np.ndarray:
        if isinstance(values, Factor):
            return self.matches(node, values, wanted)
        if any(isinstance(value, str) for value in wanted):
            raise InputError(
                f"{node.text!r} is numeric, so it never equals a text. Compare it with a number, "
                "or declare it categorical."
            )
        return np.where(np.isnan(values), np.nan, np.isin(values, wanted))

    def _equal(self, node: Node, values: list[Any]) -> np.ndarray:
        for this, other in ((0, 1), (1, 0)):
            if not node.args[other].variables:
                return self._among(node.args[this], values[this], [values[other]])
        left, right = values
        if not isinstance(left, Factor) or not isinstance(right, Factor):
            raise InputError(f"{node.text} compares labels with numbers. Make both sides categorical.")
        return np.where((left.codes < 0) | (right.codes < 0), np.nan, left.codes == right.recode(left.levels))
