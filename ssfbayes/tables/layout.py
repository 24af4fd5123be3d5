"""Where the header and the data are, among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfbayes.tables.cells import is_missing, is_text, tidy
from ssfbayes.tables.table import Table

_VALUE = re.compile(
    r"[-+−]?[.,]?\d[\d\s.,:/'’+\-TZ]*(?:[eE][-+]?\d+|[AaPp][Mm]|UTC|GMT)?"  # numbers, dates and times
    r"|.*\d:\d\d.*|\d{1,2}[-/ ]?[A-Za-z]{3}[-/ ]?\d{2,4}|[NSEW]? ?-?\d[\d.,]*°.*|\d[\d.,]* ?[NSEW]"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|deg\w*|°.?|m|km|met[er]+s?|s|utc|gmt|[ymdhs:/. -]{5,}|[-=_]+", re.IGNORECASE
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt\w*:?|mean:?|average:?", re.IGNORECASE)
_DBASE = re.compile(r",[CNDLFM](,\d+){0,2}$")


@dataclass
class Layout:
    header: int
    first: int  # the first row of data, below any row of units
    width: int  # the commonest number of cells in a row of data
    n_values: int  # columns of numbers or times


def find_layout(rows: list[list[str]]) -> Layout | None:
    """The header is the row with most words above the first row that looks like the rest."""
    filled = [i for i, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) > 1]
    if not filled:
        return None
    values = {i: {j for j, cell in enumerate(rows[i]) if _VALUE.fullmatch(cell.strip())} for i in filled}
    words = {i: {j for j, cell in enumerate(rows[i]) if not is_missing(cell)} - values[i] for i in filled}
    body = filled[len(filled) // 2 :]
    body = [i for i in body if values[i]] or body
    width = Counter(len(rows[i]) for i in body).most_common(1)[0][0]
    tally = Counter(j for i in body for j in values[i])
    numeric = {j for j, n in tally.items() if n > len(body) / 2}
    if not numeric:
        header = max(filled, key=lambda i: len(words[i]))
        return Layout(header, header + 1, width, 0)

    start = next((i for i in filled if len(numeric & values[i]) > 0.75 * len(numeric)), filled[-1])
    worded = [i for i in filled if i < start and words[i] & numeric]
    # Failing a row that is mostly words, the header may be one in which most columns have no name.
    above = [i for i in worded if len(words[i]) >= width / 3]
    above = above or [i for i in worded if len(rows[i]) == width and len(words[i]) > 1]
    if not above:
        return None
    units = {i for i in above if sum(bool(_UNIT.fullmatch(rows[i][j].strip())) for j in words[i]) > width / 2}
    header = max(above, key=lambda i: (i not in units, min(len(words[i]), width), i))
    first = header + 1
    for i in filled:
        if header < i < start and not values[i] and (words[i] & numeric or not words[i]):
            first = i + 1
    return Layout(header, first, width, len(numeric))


def column_names(header: Iterable[object]) -> list[str]:
    """Trimmed, distinct names, without the type that dBase appends."""
    names: dict[str, None] = {}
    copies: Counter[str] = Counter()
    for position, cell in enumerate(header):
        base = _DBASE.sub("", " ".join(tidy(str(cell)).strip("\ufeff").split())) or f"column_{position + 1}"
        name = base
        while name in names:
            copies[base] += 1
            name = f"{base}_{copies[base] + 1}"
        names[name] = None
    return list(names)


def note_preamble(table: Table, rows: list[list[str]], layout: Layout) -> None:
    lines = [" ".join(cell.strip() for cell in row).strip() for row in rows[: layout.header]]
    table.preamble = [line for line in lines if line]
    if table.preamble:
        table.notes.append(f"Skipped {layout.header} lines above the header of {table.name}.")
    if layout.first > layout.header + 1:
        table.notes.append(f"Skipped the units below the header of {table.name}.")


def drop_non_data(table: Table) -> None:
    """Leave out blank rows, repeats of the header, remarks that have a row to themselves, and a total."""
    frame = table.frame
    filled, echoes = np.zeros(len(frame), np.int32), np.zeros(len(frame), np.int32)
    for name, column in frame.items():
        present = column.notna().to_numpy()
        if is_text(column):
            present = present & ~column.isin(["", " ", "  "]).to_numpy()
            echoes += column.isin([name, f"\ufeff{name}"]).to_numpy()
        filled += present
    remark = np.zeros(len(frame), bool)
    if frame.shape[1] > 2:
        last = np.flatnonzero(filled > 1).max(initial=-1)
        lone = np.flatnonzero(filled == 1)
        first = frame.iloc[lone, 0].astype(str).str.strip()
        remark[lone] = (lone > last) | first.str.startswith("#").to_numpy(dtype=bool, na_value=False)
    echo = echoes > frame.shape[1] / 2
    total = np.zeros(len(frame), bool)
    for row in np.flatnonzero((filled > 1) & ~remark)[-1:]:  # a total is the last row, and has gaps
        label = str(frame.iloc[row].dropna().iloc[0]).strip()
        total[row] = filled[row] < filled.max() and bool(_TOTAL.fullmatch(label))
    for what, rows in (("repeats of the header", echo), ("remarks", remark), ("totals", total)):
        if rows.any():
            table.notes.append(f"Skipped rows of {table.name} that are {what}: {rows.sum():,}.")
    keep = (filled > 0) & ~echo & ~remark & ~total
    if not keep.all():
        table.frame = pd.DataFrame(frame[keep]).reset_index(drop=True)
