"""The real times of a DataArray's maps, by sections 4.4 and 7.1 of the CF conventions."""

import calendar
import datetime
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeAlias

import cftime
import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.habitat.sources.dates import Span, stated_span
from ssfbayes.habitat.sources.formats import cf_metadata
from ssfbayes.habitat.sources.formats.cf_grid import warn_of_lost_bounds
from ssfbayes.habitat.sources.formats.cf_metadata import attribute
from ssfbayes.habitat.sources.formats.cf_values import packing_of
from ssfbayes.habitat.sources.source import Reporter

if TYPE_CHECKING:
    import xarray as xr

_SINCE = re.compile(r"\s*(\w+)\s+(?:since|after|from|ref)\s+(.+)", re.IGNORECASE)
_DAY = 86_400 * 10**9
_REMEDY = "Give one time a map with Layer(source, times=[...]), or choose one map with band=."

Date: TypeAlias = pd.Timestamp | cftime.datetime


def time_coordinate(array: "xr.DataArray", dim: Hashable | None = None) -> "xr.DataArray | None":
    """The times along a dimension; with None, the one time of a single map."""
    found = [
        coordinate
        for name, coordinate in array.coords.items()
        if (coordinate.size == 1 if dim is None else coordinate.dims == (dim,))
        and not str(name).endswith("_bound")
        and _is_time(coordinate)
    ]
    # A forecast also says when it was made.
    found.sort(key=lambda one: (attribute(one, "standard_name") != "time", one.name not in array.dims))
    return found[0] if found else None


def _is_time(coordinate: "xr.DataArray") -> bool:
    return (
        coordinate.dtype.kind == "M"
        or str(coordinate.name).lower() in ("time", "date", "year")
        or attribute(coordinate, "axis").upper() == "T"
        or bool(_SINCE.match(attribute(coordinate, "units")))
        or (coordinate.dtype == object and isinstance(coordinate.to_numpy().flat[0], cftime.datetime))
    )


def spans(array: "xr.DataArray", time: "xr.DataArray", reporter: Reporter) -> list[Span | None]:
    """When each map holds. None for one whose date does not exist, such as 30 February."""
    if attribute(time, "climatology"):
        raise reporter.error(f"is a climatology, whose maps belong to no one year. {_REMEDY}")
    try:
        found = _bounded(array, time) or _unbounded(time)
    except (ValueError, OverflowError, TypeError) as error:
        units = f", in {units!r}," if (units := attribute(time, "units")) else ""
        cause = str(error).split(". ")[0].rstrip(".")
        raise reporter.error(f"has times{units} that cannot be read as dates ({cause}). {_REMEDY}") from error
    if attribute(time, "bounds") and not cf_metadata.bounds_of(array, time.name):
        warn_of_lost_bounds(time, "each point takes the map nearest in time", reporter)
    if None in found:
        reporter.warn(
            "has maps for dates that the real calendar lacks, such as 30 February. Those maps are not used.",
            code="calendar",
        )
    return found


def instants(time: "xr.DataArray") -> np.ndarray:
    """Whole seconds, by which a time can be recognised whether or not xarray has decoded it."""
    return np.array([round(_nanoseconds(date) / 1e9) for date in _dates(time)])


def _bounded(array: "xr.DataArray", time: "xr.DataArray") -> list[Span | None]:
    """Empty where there are no bounds that tell the maps apart: those of running totals all start at once."""
    bounds = [[_nanoseconds(date) for date in _dates(one)] for one in cf_metadata.bounds_of(array, time.name)]
    if not bounds:
        return []
    starts, ends = np.sort(bounds, axis=0)
    lasts = starts < ends
    if not lasts.any() or any(len(set(side[lasts])) < lasts.sum() for side in (starts, ends)):
        return []
    return [Span(a, b - 1) if a < b else None for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]


def _unbounded(time: "xr.DataArray") -> list[Span | None]:
    values, since = np.ravel(time.to_numpy()), _SINCE.match(attribute(time, "units"))
    if values.dtype.kind in "iuf" and since and (months := _months_in(since[1])):
        # Whole or half months, counted from the start of one, stand for calendar months; likewise years.
        origin = pd.Timestamp(since[2])
        period = pd.Period(origin.tz_localize(None), "M" if months == 1 else "Y")
        if origin.tz_localize(None) == period.start_time and not (values % 0.5).any():
            return [stated_span(period + int(count)) for count in np.floor(values)]
    if values.dtype.kind in "iuf" and not since:  # years, or else an error
        return [stated_span(int(value) if float(value).is_integer() else value) for value in values]
    if values.dtype.kind in "OSU" and not isinstance(values[0], cftime.datetime):
        return [stated_span(value.decode() if isinstance(value, bytes) else value) for value in values]
    dates = _dates(time)
    if isinstance(dates[0], pd.Timestamp):
        return [Span(instant, instant) for instant in map(_nanoseconds, dates)]
    return _on_real_dates(dates)


def _on_real_dates(dates: list[cftime.datetime]) -> list[Span | None]:
    """A model's calendar is matched to the real one by month and day.

    Among daily maps, a day that the model lacks (29 February, or the 31st) takes the map of the day before.
    Among sparser ones, a day that only the model has becomes the last of its month.
    """
    day = datetime.timedelta(days=1)
    step = min(np.diff(sorted(dates)), default=None)
    found: list[Span | None] = []
    for date in dates:
        last_day = calendar.monthrange(date.year, date.month)[1]
        if date.day > last_day and date.calendar != "julian":
            if step is not None and step <= 2 * day:
                found.append(None)
                continue
            date = date.replace(day=last_day)
        start = _nanoseconds(date)
        skipped = step == day and _nanoseconds(date + day) - start > _DAY
        found.append(Span(start, start + _DAY * skipped))
    return found


def _months_in(unit: str) -> int:
    return {"month": 1, "year": 12, "yr": 12}.get(unit.lower().removesuffix("s"), 0)


def _dates(time: "xr.DataArray") -> list[Date]:
    values = np.ravel(time.to_numpy())
    if pd.isna(values).any():
        raise InputError("one of them is missing")
    if values.dtype.kind == "M":
        return list(pd.DatetimeIndex(values).as_unit("ns"))
    if values.dtype == object:
        return [value if isinstance(value, cftime.datetime) else pd.Timestamp(value) for value in values]
    since = _SINCE.match(attribute(time, "units"))
    if since is None:
        raise InputError("the units must be like 'days since 2020-01-01'")
    scale, offset = packing_of(time.attrs)
    values = values.astype(float) * scale + offset
    if months := _months_in(since[1]):
        # UDUNITS' month is a twelfth of a mean year, but writers mean calendar months.
        whole, part = np.divmod(values * months, 1)
        starts = [pd.Timestamp(since[2]) + pd.DateOffset(months=int(count)) for count in whole]
        return [
            one + pd.Timedelta(days=share * one.days_in_month)
            for one, share in zip(starts, part, strict=True)
        ]
    # cftime ignores a time zone whose hour has one digit, as in CF's own example, "-6:00".
    origin = re.sub(r"(:\d+(?:\.\d*)?\s*[-+])(\d)(?=(:\d\d)?$)", r"\g<1>0\2", since[2])
    name = attribute(time, "calendar").lower() or "standard"
    name = "standard" if name in ("utc", "tai") else name  # which differ by seconds
    return list(cftime.num2date(values, f"{since[1].lower()} since {origin}", name))


def _nanoseconds(date: Date) -> int:
    """UTC. A date that the real calendar lacks becomes the start of the next month."""
    if isinstance(date, pd.Timestamp):
        return date.value
    if not 1678 <= date.year <= 2261:
        raise InputError(f"one is in the year {date.year}")
    if date.calendar == "julian":  # a real calendar, now 13 days behind
        date = date.change_calendar("proleptic_gregorian")
    last_day = calendar.monthrange(date.year, date.month)[1]
    if date.day > last_day:
        return pd.Timestamp(date.year, date.month, last_day).value + _DAY
    whole = pd.Timestamp(date.year, date.month, date.day, date.hour, date.minute, date.second)
    return whole.value + round(date.microsecond, -3) * 1000
