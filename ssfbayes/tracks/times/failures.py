"""Why a column that is named as a time cannot be read as one."""

import re

import numpy as np

from ssfbayes.tables import Table
from ssfbayes.tracks.times.stamps import read_stamps


def first_filled(table: Table, name: str, rows: np.ndarray) -> int:
    """The first of `rows` in which the column has a value, or the first of them if it has none."""
    filled = rows & table.frame[name].notna().to_numpy()
    return int((filled if filled.any() else rows).argmax())


def cause(table: Table, name: str, row: int) -> str:
    """A sentence on what went wrong with a cell, with a space before it. "" if its look does not tell."""
    text = str(table.frame[name].iloc[row]).strip()
    if re.fullmatch(r"[0-5]\d:[0-5]\d[.,]\d", text):
        return (
            " A spreadsheet seems to have cut the dates and hours off: it saves times that have fractions "
            "of a second as minutes and seconds alone. Read the original export, without opening and "
            "saving it."
        )
    if re.fullmatch("#{3,}", text):
        return (
            " A spreadsheet writes this where a column is too narrow for its dates. Read the original export."
        )
    if read_stamps(table.frame[name].iloc[[row]], "", decimal=table.decimal, order="any").kind == "clock":
        return " It is a time of day, and no date was found to go with it."
    return ""
