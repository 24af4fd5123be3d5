"""Lengths of time, as users write them and as messages show them."""

import datetime
import re

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError

DurationLike = str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick


def duration(name: str, value: object) -> pd.Timedelta:
    """A duration with its unit: a bare 2 could be seconds or hours."""
    result = None
    try:
        if isinstance(value, str) and re.search(r"[a-zA-Z:]", value):
            text = (
                value
                if value.startswith("P")
                else re.sub(r"(?<![a-z])[dw]\b", lambda m: m[0].upper(), value.lower())
            )
            text = re.sub(r"\b(?<=\s)(hr|min|sec)s\b|(?<=\d)(hr|min|sec)s\b", lambda m: m[1] or m[2], text)
            result = pd.Timedelta(text if re.search(r"\d", text) else f"1 {text}")
        elif isinstance(value, datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
            result = pd.Timedelta(value)
    except (ValueError, OverflowError):
        pass
    if result is None or pd.isna(result) or result < pd.Timedelta(0):
        raise InputError(f"{name} must be a duration with its unit, such as '2h' or '10min', not {value!r}.")
    return result


def duration_text(value: pd.Timedelta) -> str:
    """In the largest unit that fits, and in a form that `duration` reads."""
    seconds = value.total_seconds()
    if seconds >= 2 * 86400 and seconds % 43200 == 0:
        return f"{seconds / 86400:g} days"
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g}{unit}"
    return f"{seconds:g}s"
