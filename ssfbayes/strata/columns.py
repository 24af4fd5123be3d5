"""Columns of a table as variables of a model, under names that cannot be confused."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssfbayes.factor import Factor, Values, label
from ssfbayes.tracks.schedule import NEXT_FIX

IN_REGION = "in_study_region"
# What `Strata.to_frame` calls its own columns.
OWN_NAMES = ("stratum", "id", "used", "x", "y", "step_length", "turn_angle", "log_h", IN_REGION)

_NUMBERS = ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty")


def is_variable(column: pd.Series) -> bool:
    """Times are not: a formula could only misread them. Nor is what happened after the step."""
    return column.dtype.kind not in "mM" and column.name != NEXT_FIX


def as_values(column: pd.Series) -> Values:
    """Numbers and booleans as floats with NaN, and anything else as a Factor."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Factor.from_values(column)
    if column.dtype.kind in "biuf" or (
        column.dtype == object and pd.api.types.infer_dtype(column) in _NUMBERS
    ):
        return column.to_numpy(float, na_value=np.nan)
    if pd.api.types.infer_dtype(column) != "string":
        column = column.map(label, na_action="ignore")
    return Factor.from_values(column)


def is_missing(values: Values) -> np.ndarray:
    return values.codes < 0 if isinstance(values, Factor) else np.isnan(values)


def set_aside(table: pd.DataFrame, names: Iterable[str], suffix: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Rename the columns that have any of these names, and say what each became."""
    names, renamed = list(names), {}
    for name in names:
        if name in table:
            new = f"{name}_{suffix}"
            while new in table or new in names:
                new += "_"
            renamed[name] = new
    return table.rename(columns=renamed), renamed
