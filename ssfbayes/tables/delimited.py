"""CSV, TSV and their kin."""

import csv
import io
import itertools
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables import cells
from ssfbayes.tables.layout import Layout, column_names, drop_non_data, find_layout, note_preamble
from ssfbayes.tables.table import Table

_SAMPLE_LINES = 400
MAX_COLUMNS = 16_384  # as many as a spreadsheet has
# How each format begins, and the characters with which it can end.
_MARKUP = {
    "JSON": (re.compile(rb'\s*(?:\[\s*){0,3}(?:\{\s*"|\[\s*[-\d"].*?\]\s*,\s*\[)'), (b"}", b"]", b"},")),
    "a web page": (re.compile(rb"\s*<(?:!doctype html|html)", re.IGNORECASE), (b">",)),
    "XML": (re.compile(rb"\s*<(?:\?xml|gpx|kml)"), (b">",)),
}
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "whitespace": " "}
_MISSING = sorted({spelt for na in cells.MISSING for spelt in (na, na.upper(), na.title())} | {"NaN"})


def read_delimited(
    data: bytes, table: Table, separator: str | None, decimal: str | None, is_label: Callable[[str], bool]
) -> None:
    """Fill `table` from UTF-8 text."""
    _refuse_markup(data, table.name)
    raw = list(itertools.islice(io.BytesIO(data), _SAMPLE_LINES))
    lines = [line.decode() for line in raw]
    separator, rows, ends, layout = _sniff(lines, separator, table.name)
    note_preamble(table, rows, layout)
    header, body = list(rows[layout.header]), rows[layout.first :]
    if not body and len(lines) < _SAMPLE_LINES:
        raise InputError(
            f"There are no rows of data in {table.name}, which begins {lines[0].strip()[:80]!r}."
        )
    full = [row for row in body if len(row) == layout.width]
    if layout.width == len(header) + 1 and _has_row_names(full):
        header.insert(0, "row_name")
    while header and not header[-1].strip():
        header.pop()
    width = max([len(header), *map(len, body)])
    names = column_names([*header, *[""] * (width - len(header))])

    sample = {j: [row[j] for row in body if len(row) > j] for j in range(width) if not is_label(names[j])}
    table.decimal = decimal or cells.decimal_mark(itertools.chain(*sample.values()), separator)
    if table.decimal == ",":
        table.notes.append(f"{table.name} has decimal commas.")
    plain = re.compile(rf"\s*[-+]?\d*[{table.decimal or '.'}]?\d+(?:[eE][-+]?\d+)?\s*")
    numeric = [j for j in sample if all(plain.fullmatch(c) or c in _MISSING for c in sample[j])]
    skipped = ends[layout.first - 1]
    start = sum(map(len, raw[:skipped]))

    def parse(floats: list[int]) -> pd.DataFrame:
        stream = io.BytesIO(data)
        stream.seek(start)
        return pd.read_csv(
            stream,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(width),
            dtype={j: float if j in floats else str for j in range(width)},
            keep_default_na=False,
            na_values={j: _MISSING if j in floats else [""] for j in range(width)},
            decimal=table.decimal or ".",
            skipinitialspace=True,
        )

    try:
        try:
            frame = parse(numeric if separator != table.decimal else [])
        except pd.errors.ParserError:
            raise
        except ValueError:  # a column that began with numbers holds something else further down
            frame = parse([])
    except pd.errors.ParserError as error:
        detail = re.sub(
            r"line (\d+)", lambda m: f"line {int(m[1]) + skipped}", str(error).split("error: ")[-1]
        )
        raise InputError(
            f"{table.name} has a broken row: {detail.strip()}. Look there for a stray quote or "
            f"{separator!r}, or pass separator=."
        ) from None
    for j in frame.select_dtypes(float):
        frame[j] = cells.narrowed(frame[j].to_numpy())
    table.frame = frame.set_axis(names, axis=1)
    _drop_cut_line(data, table, separator, len(header), full)
    drop_non_data(table)
    _drop_unnamed(table, names[len(header) :], separator, len(rows[layout.header]))


def _refuse_markup(data: bytes, name: str) -> None:
    for kind, (start, ends) in _MARKUP.items():
        if start.match(data[:1000]) and data[-1000:].rstrip().endswith(ends):
            raise InputError(
                f"{name} is {kind}, not a table: it begins {data[:60].decode(errors='ignore').strip()!r}. "
                "Export the data as CSV. GeoJSON, GPX and KML files are read if they end in .geojson, .gpx "
                "or .kml."
            )


def _has_row_names(rows: list[list[str]]) -> bool:
    """R's write.table gives its first column no heading."""
    firsts = [row[0] for row in rows]
    return len(set(firsts)) == len(firsts) and all(row[0].isdigit() and row[-1].strip() for row in rows)


def _drop_cut_line(data: bytes, table: Table, separator: str, width: int, full: list[list[str]]) -> None:
    """A download that stopped mid-line may have lost the last digits of a coordinate."""
    last = _split([data[data.rfind(b"\n") + 1 :].decode()], separator)[0]
    if last and full and 1 < len(last[0]) < min(width, len(full[0])):
        table.frame = table.frame.iloc[:-1]
        table.caution(
            f"The last line of {table.name} is cut short and was left out. Is the file complete?",
            code="file-cut-short",
        )


def _drop_unnamed(table: Table, names: list[str], separator: str, n_headings: int) -> None:
    """Cells beyond the header are padding, or the sign that a row's cells have shifted."""
    for name in names:
        rows = np.flatnonzero(table.labels(name).notna())
        if not len(rows):
            table.frame = table.frame.drop(columns=name)
        elif int(name.split("_")[1]) > n_headings:
            raise InputError(
                f"Data row {rows[0] + 1:,} of {table.name} has more cells than the header's {n_headings}. "
                f"Quote any cell that holds {separator!r} (a decimal comma, say), or pass separator=."
            )


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Rows of cells, and the line on which each ends."""
    if separator == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # the full parse names the line
    return rows, ends


def _sniff(
    lines: list[str], separator: str | None, name: str
) -> tuple[str, list[list[str]], list[int], Layout]:
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty. Export it again.")
    if separator is not None:
        separator = _NAMED.get(separator, separator)
        if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"separator must be one character, 'tab' or 'space', not {separator!r}.")
    best, best_score = None, None
    for candidate in [separator] if separator else "\t;|, ":
        if not any(candidate in line for line in lines):
            continue
        if (most := max(line.count(candidate) for line in lines)) >= MAX_COLUMNS:
            if candidate == " " and best is not None:
                continue
            raise InputError(
                f"A line of {name} has {most + 1:,} cells, and a table may have at most {MAX_COLUMNS:,} "
                "columns. Check that each row is on a line of its own."
            )
        rows, ends = _split(lines, candidate)
        layout = find_layout(rows)
        if layout is None:
            continue
        fits = abs(len(rows[layout.header]) - layout.width) <= 1
        score = (layout.n_values > 0, candidate != " ", fits, layout.n_values)
        if best_score is None or score > best_score:
            best, best_score = (candidate, rows, ends, layout), score
    if best is None:
        first = next(line.strip() for line in lines if line.strip())
        raise InputError(
            f"Found no header row above columns of data in {name}, which begins {first[:80]!r}. "
            "Add a row of column names, or pass separator=."
        )
    return best
