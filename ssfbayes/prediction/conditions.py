"""The values of covariates at which a fit is asked to predict."""

import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfbayes.errors import InputError, listing, unknown, warn
from ssfbayes.factor import Factor, Values, label
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.selection import SelectionTerms

Value = float | str  # a number, or the label of a factor's level
ConditionValues: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame | pd.Series  # values by variable

_EVERY = slice(None)
_CURVE_POINTS = 101


class Conditions:
    """Checks users' values for some formulas' variables. Tables hold floats, or labels for a factor."""

    def __init__(self, strata: StrataData, formulas: Iterable[Columns | SelectionTerms], where: str) -> None:
        self.strata, self.where = strata, where
        self.variables: list[str] = []
        self.levels: dict[str, tuple[str, ...]] = {}
        for formula in formulas:
            self.variables += [name for name in formula.variables if name not in self.variables]
            self.levels |= formula.levels

    def rows(self, given: object, keyword: str) -> pd.DataFrame:
        """A DataFrame, or a dict whose lists are read side by side."""
        columns = self._columns(given, keyword)
        if len(sizes := {len(values) for values in columns.values()} - {1}) > 1:
            found = ", ".join(f"{name!r} has {len(values)}" for name, values in columns.items())
            raise InputError(f"Give each variable in {keyword} one value, or equally many: {found}.")
        size = max(sizes, default=1)
        return pd.DataFrame({k: v * (size // len(v)) for k, v in columns.items()}, index=range(size))

    def combinations(self, given: object, keyword: str) -> pd.DataFrame:
        """A DataFrame's own rows, or every combination of a dict's lists."""
        if isinstance(given, pd.DataFrame):
            return self.rows(given, keyword)
        columns = self._columns({} if given is None else given, keyword)
        rows = list(itertools.product(*columns.values()))
        return pd.DataFrame(rows, columns=list(columns), index=range(len(rows)))

    def data(self, table: pd.DataFrame) -> dict[str, Values]:
        """A table's columns as [rows, 1], which is how a design takes them."""
        return {
            str(name): Factor(pd.Index(self.levels[name]).get_indexer(column)[:, None], self.levels[name])
            if name in self.levels
            else column.to_numpy(float)[:, None]
            for name, column in table.items()
        }

    def observed(self, name: str) -> np.ndarray:
        """The variable at every observed point, as a table would hold it."""
        values = self.strata.observed().value(name, _EVERY)[:, 0]
        if name not in self.levels:
            return np.asarray(values)
        factor = values if isinstance(values, Factor) else Factor.from_values(values)
        return np.array([*factor.levels, None], object)[factor.codes]

    def typical(self, name: str, steps: np.ndarray | None = None) -> Value:
        """The commonest level, or the median: always a value that occurred.

        A trait such as sex takes the one value that it has over `steps`, which are one animal's.
        """
        values = pd.Series(self.observed(name))
        if steps is not None and self.is_trait(name, steps):
            return values[steps].iloc[0]
        return values.mode().iloc[0] if name in self.levels else values.quantile(0.5, "lower")

    def completed(self, held: pd.DataFrame, steps: np.ndarray | None) -> pd.DataFrame:
        """With the typical value of each variable that the user left out."""
        return held.assign(**{name: self.typical(name, steps) for name in self.variables if name not in held})

    def is_trait(self, name: str, steps: np.ndarray | None) -> bool:
        if steps is None or self.strata.varies(name):
            return False
        return pd.Series(self.observed(name)[steps]).nunique() == 1

    def few_values(self, name: str) -> list[Value] | None:
        """A factor's levels, or the two values of an indicator. None for a continuous variable."""
        if name in self.levels:
            return list(self.levels[name])
        if len(np.unique(self.observed(name))) > 2:
            return None
        values = self._values_in_region(name)
        low, high = float(values.min()), float(values.max())
        return sorted({low, high}) if ((values == low) | (values == high)).all() else None

    def span(self, name: str) -> list[Value]:
        """The points of a curve: a variable's few values, or else the middle 98% of the observed ones."""
        if name not in self.variables:
            raise unknown("variable", name, self.variables, self.where)
        if (few := self.few_values(name)) is not None:
            return few
        observed = self.observed(name)
        low, high = np.quantile(observed, [0.01, 0.99])
        ends = (low, high) if low < high else (observed.min(), observed.max())
        return np.linspace(*ends, _CURVE_POINTS).tolist()

    def warn_beyond(self, *tables: pd.DataFrame) -> None:
        for name in self.variables:
            given = [table[name].to_numpy() for table in tables if name in table]
            if not given or name in self.levels:
                continue
            values, fitted = np.concatenate(given), self._values_in_region(name)
            low, high = fitted.min(), fitted.max()
            slack = 1e-6 * max(abs(low), abs(high))  # layers are stored in single precision
            if len(beyond := values[(values < low - slack) | (values > high + slack)]):
                warn(
                    f"{name} = {beyond[0]:.6g} is outside the range that the fit met, {low:.6g} to "
                    f"{high:.6g}, so the result is an extrapolation. Give values in the data's own units, "
                    "even where the formula scales them.",
                    code="extrapolation",
                )

    def _values_in_region(self, name: str) -> np.ndarray:
        values = np.asarray(self.strata.value(name, _EVERY))
        if not self.strata.varies(name):
            return values
        inside = self.strata.inside()
        if (
            self.strata.made
        ):  # a proposal's tail goes far beyond any step, to places that teach the fit nothing
            lengths = np.asarray(self.strata.value("step_length", _EVERY))
            inside = inside & (lengths <= 1.25 * lengths[:, 0].max())
        return values[inside]

    def _columns(self, given: object, keyword: str) -> dict[str, list[Value]]:
        if not isinstance(given, Mapping | pd.DataFrame | pd.Series):
            raise InputError(
                f"{keyword} must be a dict or a DataFrame of values by variable, such as "
                f"{{{''.join(map(repr, self.variables[:1])) or repr('elev')}: 1}}, not {given!r}."
            )
        columns = {}
        for name, values in given.items():
            if name not in self.variables:
                raise unknown("variable", name, self.variables, f"{keyword}: it is not in {self.where}")
            if name in columns:
                raise InputError(f"{keyword} has two columns called {name!r}. Keep one.")
            many = pd.api.types.is_list_like(values)
            if not (values := list(values) if many else [np.asarray(values).item()]):
                raise InputError(f"{name!r} has no values in {keyword}. Give at least one.")
            columns[name] = [self._value(name, value, keyword) for value in values]
        return columns

    def _value(self, name: str, value: object, keyword: str) -> Value:
        number = float(value) if isinstance(value, numbers.Real | np.bool_) else None
        if name in self.levels:
            spellings = [label(value), *([] if number is None else [label(number)])]
            for spelling in spellings:
                if spelling in self.levels[name]:
                    return spelling
            raise unknown("level", spellings[0], self.levels[name], f"{name!r} of {keyword}")
        if number is None or not np.isfinite(number):
            raise InputError(f"{name!r} is numeric, so {keyword} must give it finite numbers, not {value!r}.")
        return number


def conditions_text(values: Mapping[str, Value]) -> str:
    """Conditions in words, as in "elev = 1,200, cover = forest"."""
    return ", ".join(f"{name} = {value_text(value)}" for name, value in values.items())


def value_text(value: Value) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def join_columns(conditions: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Conditions and their results in one table."""
    table = pd.concat([conditions.reset_index(drop=True), results.reset_index(drop=True)], axis=1)
    if len(twice := table.columns[table.columns.duplicated()]):
        raise InputError(
            f"The result has its own column called {listing(twice)}. Give the variable another name."
        )
    return table
