"""R's vectors as pandas columns, and its coordinate reference systems as text."""

import re

import numpy as np
import pandas as pd

from ssfbayes.tables.r.objects import RValue

_DIFFTIME_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_PERIOD_SECONDS = {"minute": 60, "hour": 3600, "day": 86400}
_ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")


def as_column(value: RValue) -> pd.Series | None:
    """A vector, or a list of single values, as a column. None for anything else.

    Times of day and durations come out as numbers, in the unit that `duration_unit` gives.
    """
    classes = set(value.classes)
    if "POSIXlt" in classes:
        return _broken_down_times(value)
    if value.type == "VEC":
        return _unlisted(value)
    if value.type not in _ATOMIC:
        return None
    if value.type == "STR":
        return pd.Series(value.texts(), dtype=object).infer_objects()
    if "factor" in classes:
        # A level may itself be NA, and so is not always a category.
        codes, levels = pd.factorize(pd.Series(value.attributes["levels"].texts(), dtype=object))
        positions = np.nan_to_num(value.floats()).astype(int)
        return pd.Series(pd.Categorical.from_codes(np.r_[-1, codes][positions], list(levels)))
    if "POSIXct" in classes:
        return _instants(value)
    if "Date" in classes:
        return since_1970(value.floats() * 86400)
    if "integer64" in classes:  # bit64 keeps an integer's bits in a double, and the least integer for NA
        integers = np.ascontiguousarray(value.array(), float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    if "Period" in classes:  # lubridate keeps the seconds in the vector, and larger units in slots
        larger = sum(value.attributes[slot].floats() * size for slot, size in _PERIOD_SECONDS.items())
        return pd.Series(value.floats() + larger)
    return pd.Series(value.floats() if np.ma.is_masked(value.array()) else np.asarray(value.array()))


def duration_unit(value: RValue) -> float | None:
    """The seconds in one unit of a time of day or a duration. None for other vectors."""
    classes = set(value.classes)
    if "difftime" in classes:  # which includes hms
        return _DIFFTIME_SECONDS.get("".join(value.words("units")))
    if classes & {"ITime", "Period", "Duration"}:
        return 1
    return 86400 if classes == {"times"} else None  # chron's fraction of a day


def since_1970(seconds: np.ndarray) -> pd.Series:
    known = np.abs(seconds) < 9e9  # max() of no times is -Inf
    return pd.Series(pd.to_datetime(np.round(np.where(known, seconds, np.nan) * 1e6), unit="us"))


def _instants(value: RValue) -> pd.Series:
    """POSIXct in UTC. Times all at midnight in their own zone keep it, to show that they are dates."""
    times = since_1970(value.floats()).dt.tz_localize("UTC")
    try:
        local = times.dt.tz_convert("".join(value.words("tzone")[:1]) or "UTC")
    except (KeyError, ValueError):  # R takes any name for a zone
        return times
    wall = local.dt.tz_localize(None).dropna()
    return local if len(wall) > 1 and (wall == wall.dt.normalize()).all() else times


def _unlisted(value: RValue) -> pd.Series | None:
    cells: list[object] = []
    for _, element in value.items():
        if element.type == "NILVALUE":
            cells.append(None)
        elif element.type in _ATOMIC and (one := as_column(element)) is not None and len(one) <= 1:
            cells.append(one.iloc[0] if len(one) else None)
        else:
            return None
    return pd.Series(cells, dtype=object).infer_objects()


def _broken_down_times(value: RValue) -> pd.Series:
    """POSIXlt, which strptime gives: the fields of a clock and a calendar in some zone."""
    fields = dict(value.items())
    second, minute, hour, day, month, year, summer = np.broadcast_arrays(
        *(fields[name].floats() for name in ("sec", "min", "hour", "mday", "mon", "year", "isdst"))
    )
    dates = pd.to_datetime(
        pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day}), errors="coerce"
    )
    wall = dates + pd.to_timedelta(hour * 3600 + minute * 60 + second, unit="s")
    if zone := "".join(value.words("tzone")[:1]):
        return wall.dt.tz_localize(zone, ambiguous=summer > 0, nonexistent="NaT").dt.tz_convert("UTC")
    # The zone was that of the computer that ran R, and only its abbreviation was saved.
    abbreviations = np.array([text or "" for text in fields["zone"].texts()] if "zone" in fields else [""])
    written = wall.dt.strftime("%Y-%m-%d %H:%M:%S.%f ")
    return written + np.broadcast_to(abbreviations, len(wall)).astype(object)


def crs_text(value: RValue | None) -> str | None:
    """A CRS as sf keeps it (before or since version 0.9), as sp does, or as a bare EPSG code or string."""
    if value is None:
        return None
    if value.type in ("INT", "REAL"):
        return next((f"EPSG:{code:.0f}" for code in value.floats() if not np.isnan(code)), None)
    if value.type == "STR":
        text = "".join(filter(None, value.texts()[:1])).strip()
        code = re.match(r"(?i)(?:\+init=)?epsg:(\d+)(?:\s|$)", text)
        return f"EPSG:{code[1]}" if code else text or None
    parts = dict(value.items()) or value.attributes
    # sp keeps the full definition as a comment. A PROJ string can lose the datum, so it comes last.
    texts = [
        crs_text(parts.get(name)) for name in ("epsg", "wkt", "comment", "input", "proj4string", "projargs")
    ]
    found = [text for text in texts if text]
    return next((text for text in found if text.startswith("EPSG:")), found[0] if found else None)
