"""Checks of the keywords that the simulation functions share."""

import numbers
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfbayes.errors import InputError
from ssfbayes.factor import Factor, Values
from ssfbayes.strata.columns import as_values, is_missing, is_variable

Covariates: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame
Duration = str | timedelta | np.timedelta64
ParameterValues: TypeAlias = Mapping[str, float] | pd.Series
Times = datetime | Sequence[datetime] | ArrayLike  # text and datetime64 too


def metres(name: str, value: object, *, zero: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else np.nan
    if not 0 <= number < np.inf or (number == 0 and not zero):
        raise InputError(f"{name} must be a number of metres {'from' if zero else 'above'} 0, not {value!r}.")
    return number


def positions(start: ArrayLike, count: int) -> tuple[np.ndarray, np.ndarray]:
    """One x and y a path."""
    try:
        points = np.array(start[["x", "y"]] if isinstance(start, pd.DataFrame | pd.Series) else start, float)
        x, y = np.broadcast_to(points, (count, 2)).T
        if points.shape[-1:] == (2,) and np.isfinite(points).all():
            return x.copy(), y.copy()
    except (KeyError, TypeError, ValueError):
        pass
    each = f", or one for each of the {count} paths as an array or a table with x and y" * (count > 1)
    raise InputError(f"start must be a position (x, y) of finite numbers{each}.")


def headings(heading: ArrayLike, count: int) -> np.ndarray:
    try:
        found = np.broadcast_to(np.array(heading, float), count).copy()
        if (np.abs(found) <= 2 * np.pi).all():
            return found
    except (TypeError, ValueError):
        pass
    raise InputError(
        "heading must be an angle in radians, anticlockwise from east (π/2 is north), or one for each path; "
        f"not {heading!r}."
    )


def times(time: Times, count: int, name: str = "start_time") -> np.ndarray:
    """UTC, one a path. Times with no zone are UTC."""
    try:
        if (array := np.asarray(time)).dtype.kind not in "biuf":
            index = pd.DatetimeIndex(pd.to_datetime(time if array.ndim else [time], utc=True))
            if not index.hasnans:
                return np.broadcast_to(index.tz_convert(None).as_unit("ns").to_numpy(), count)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a time, such as '2024-06-01 12:00', or one a path; not {time!r}.")


def covariate_values(covariates: Covariates | None, n_paths: int, n_steps: int) -> dict[str, Values]:
    """Each as [path, 1] or [path, step]."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise InputError(f"covariates must be a dict, such as {{'sex': 'F'}}, not {covariates!r}.")
    return {str(name): _covariate(name, given, n_paths, n_steps) for name, given in covariates.items()}


def _covariate(name: object, given: ArrayLike, n_paths: int, n_steps: int) -> Values:
    try:
        shape = np.shape(given)
    except ValueError:
        shape = (0,)
    if len(shape) == 1 and shape[0] == n_paths == n_steps > 1:
        raise InputError(
            f"The covariate {name!r} has {n_paths} values, which could be one a path or one a step. "
            f"Give it the shape ({n_paths}, 1) or (1, {n_steps})."
        )
    shape = {(): (1, 1), (1,): (1, 1), (n_paths,): (n_paths, 1), (n_steps,): (1, n_steps)}.get(shape, shape)
    if len(shape) != 2 or shape[0] not in (1, n_paths) or shape[1] not in (1, n_steps):
        others = f", one a path ({n_paths})" * (n_paths > 1) + f", one a step ({n_steps})" * (n_steps > 1)
        raise InputError(f"The covariate {name!r} has the shape {shape}. Give one value{others}.")
    column = pd.Series(given if np.ndim(given) == 1 else np.ravel(given))
    values = as_values(column)
    if not is_variable(column) or is_missing(values).any() or not np.isfinite(_numbers(values)).all():
        raise InputError(f"The covariate {name!r} must hold finite numbers or labels, with none missing.")
    spread = np.broadcast_to(_numbers(values).reshape(shape), (n_paths, shape[1]))
    return Factor(spread, values.levels) if isinstance(values, Factor) else spread


def _numbers(values: Values) -> np.ndarray:
    return values.codes if isinstance(values, Factor) else values
