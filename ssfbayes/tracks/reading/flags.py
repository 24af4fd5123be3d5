"""What a table says about the quality of its fixes: Movebank's outlier flags, and the kind of sensor."""

import re

import numpy as np
import pandas as pd

from ssfbayes.errors import listing
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.headers import vocabulary, words

_TRUE = vocabulary("true t 1 yes y wahr vrai")
_FALSE = vocabulary("false f 0 no n falsch faux")
# Movebank's API gives a number for each sensor type.
_SENSOR_IDS = {"653": "gps", "673": "radio-transmitter", "82798": "argos-doppler-shift"}
_SOURCE_WORDS = vocabulary("type source method fix loc location position data tag")
_CLASS_COLUMNS = (("lc",), ("location", "class"), ("loc", "class"))
_ARGOS_CLASSES = vocabulary("3 2 1 0 a b z")


def marked_outliers(table: Table) -> np.ndarray:
    """The rows that are flagged as outliers.

    In Movebank's attribute dictionary, a fix is an outlier if `algorithm-marked-outlier`,
    `import-marked-outlier` or `manually-marked-outlier` is true, unless `manually-marked-valid` is true too.
    `visible` is computed from those four, and is often the only one that was exported.
    """

    def flagged(ending: tuple[str, ...], spellings: frozenset[str]) -> np.ndarray:
        rows = np.zeros(len(table.frame), bool)
        for name in table.frame.columns:
            if words(name)[-2:] == ending:
                codes, texts = cells.distinct(table.frame[name])
                rows |= np.array([text.lower() in spellings for text in texts])[codes]
        return rows

    valid, marked = flagged(("marked", "valid"), _TRUE), flagged(("marked", "outlier"), _TRUE)
    visible, hidden = flagged(("visible",), _TRUE), flagged(("visible",), _FALSE)
    for rows, conflict, outcome in (
        (visible & marked & ~valid, "visible but marked as outliers", "left out"),
        (hidden & valid, "marked as valid but not visible", "kept"),
    ):
        if rows.any():
            table.caution(
                f"The flags in {table.name} disagree: {rows.sum():,} fixes are {conflict}, from data row "
                f"{rows.argmax() + 1:,}. They were {outcome}. If `visible` is the one to trust, remove the "
                "columns of marks.",
                code="outlier-flags-disagree",
            )
    return (marked | hidden) & ~valid


def mixed_sensors(fixes: pd.DataFrame) -> str:
    """A warning if the positions come from several kinds of sensor, and otherwise ""."""
    for name in fixes.columns[4:]:
        own = words(name)
        is_sensor = own in (("sensor",), ("sensor", "type"), ("sensor", "type", "id"))
        is_class = own in _CLASS_COLUMNS
        if not (is_sensor or is_class or (own and set(own) <= _SOURCE_WORDS)):
            continue
        codes, texts = cells.distinct(fixes[name])
        counts = pd.Series(np.bincount(codes[codes >= 0]), texts[:-1]).rename(
            _SENSOR_IDS if is_sensor else {}
        )
        counts = counts.groupby(level=0).sum().sort_values(ascending=False)
        kinds = {kind.lower() for kind in counts.index if not cells.is_missing(kind)}
        has_gps = any(re.search("gps|gnss|fastloc", kind) for kind in kinds) or (is_class and "g" in kinds)
        has_argos = any("argos" in kind for kind in kinds) or (is_class and bool(kinds & _ARGOS_CLASSES))
        if (has_gps and has_argos) or (is_sensor and len(kinds) > 1):
            shown = ", ".join(f"{kind}: {n:,}" for kind, n in counts.iloc[:8].items())
            return (
                f"The fixes mix {'GPS with Argos' if has_gps and has_argos else 'several sensors'} "
                f"({listing([name])} has {shown}). All were kept, but positions that are not from GPS can be "
                "kilometres off, and location error is not modelled. Keep the rows of one sensor, and read "
                "those again."
            )
    return ""
