"""Columns that give each row's time zone, or its offset from UTC."""

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.headers import UTC, vocabulary, words
from ssfbayes.tracks.times.zones import parse_zone

_UNITS = {
    **dict.fromkeys(vocabulary("h hr hrs hour hours"), 3600),
    **dict.fromkeys(vocabulary("min mins minute minutes"), 60),
    **dict.fromkeys(vocabulary("s sec secs second seconds"), 1),
}
_OFFSET = vocabulary("offset diff difference correction corr shift")
_ZONE = ({"tz"}, {"tzone"}, {"time", "zone"}, {"zeitzone"})


def zone_column(table: Table, rows: np.ndarray, times: tuple[str, ...]) -> str | None:
    """The column of zones or offsets: one named so, or else one named just `GMT` whose values are offsets."""
    others = [name for name in table.frame.columns if name not in times]
    for name in others:
        own = set(words(name)) - set(_UNITS) - {"from", "to", "local"}
        is_offset = own & _OFFSET and own - _OFFSET and own - _OFFSET - {"time"} <= UTC and own & UTC
        if (is_offset or own - UTC - _OFFSET in _ZONE) and table.frame.loc[rows, name].notna().any():
            return name
    return next((n for n in others if is_bare_utc(n) and looks_like_offsets(table.frame.loc[rows, n])), None)


def is_bare_utc(name: str) -> bool:
    return bool(words(name)) and set(words(name)) <= UTC


def looks_like_offsets(column: pd.Series) -> bool:
    """Not all zero, and either signed or nearly constant. A column of hours of the day is neither."""
    texts = [text for text in cells.distinct(column.iloc[:: 1 + len(column) // 1000])[1] if text]
    zones = [parse_zone(text) for text in texts]
    offsets = [offset for zone in zones if zone and (offset := zone.utcoffset(None)) is not None]
    if (
        len(offsets) < len(texts)
        or not any(offsets)
        or any(offset.total_seconds() % 900 for offset in offsets)
    ):
        return False
    signed = any(text.startswith(("-", "+", "−")) for text in texts)
    return signed or (max(offsets) - min(offsets) <= pd.Timedelta(hours=1) and ":" not in "".join(texts))


def zones_in(table: Table, rows: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """The rows that are in each zone. Numbers may be hours, minutes, seconds or the digits of ±HHMM."""
    column = table.frame.loc[rows, name]
    if column.dtype.kind == "m":
        column = column.dt.total_seconds() / 3600
    elif column.dtype.kind in "iuf":
        column = _hours(column.astype(float), name, table.name)
    codes, texts = cells.distinct(column)
    return {text: codes == i for i, text in enumerate(texts) if not cells.is_missing(text)}


def _hours(values: pd.Series, name: str, source: str) -> pd.Series:
    unit = next((_UNITS[word] for word in words(name) if word in _UNITS), None)
    if unit or not values.abs().max() > 14:
        return values * (unit or 3600) / 3600
    digits = np.sign(values) * (
        values.abs() // 100 + (values.abs() % 100).where(values.abs() % 100 < 60) / 60
    )
    # Every zone in use is a whole number of quarter hours from UTC, and at most 14 hours.
    readings = [
        hours
        for hours in (values / 60, values / 3600, digits)
        if ((hours * 4 % 1 == 0) & (hours.abs() <= 14))[values.notna()].all()
    ]
    if len(readings) != 1:
        raise InputError(
            f"The offsets from UTC in {name!r} of {source}, such as {values.loc[values.abs().idxmax()]:g}, "
            "have no clear unit. Write them as hours, or pass timezone=, such as 'UTC-5'."
        )
    return readings[0]
