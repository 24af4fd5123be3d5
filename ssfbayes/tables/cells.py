"""What the text of a cell means: a number, a label, a truth value or nothing."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.factor import label

MISSING = frozenset({
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "(null)", "<null>", "none", "nil", "<na>",
    "#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#null!", "\\n", "missing", "nodata",
    "no data", "n/d", "nd", "k.a.", ".", "..", "...", "-", "--", "---", "–", "—", "?", "*",
})  # fmt: skip
_TRUTH = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}

_SPACES = " '’\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[-+]?[iI]nf"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({mark: ".", **dict.fromkeys(other + _SPACES)}) for mark, other in (".,", ",.")}
# The typographic minus, and the full-width forms of East Asian keyboards.
_LOOKALIKE_DIGITS = str.maketrans("−０１２３４５６７８９．，－＋", "-0123456789.,-+")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is no number."""
    cell = cell.strip()
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKE_DIGITS)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    try:
        return float(cell.translate(_PLAIN[decimal]))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that the cells use, or None when they are all like `1,234`, which can be read two ways."""
    points = commas = 0
    doubtful = False
    for cell in cells:
        with_point, with_comma = number(cell, "."), number(cell, ",")
        points += with_comma is None and with_point is not None
        commas += with_point is None and with_comma is not None
        doubtful |= "," in cell and with_point is not None
    if points or commas:
        return "," if commas > points else "."
    if doubtful:
        return "," if separator == ";" else None
    return "."


def is_text(column: pd.Series) -> bool:
    return column.dtype == object or isinstance(column.dtype, pd.StringDtype)


def distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Codes into the column's distinct cells as trimmed text. Code -1 is the last one, which is empty."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # cells that are lists
        codes, values = pd.factorize(column.map(str))
    return codes, [*(tidy(label(value)) for value in values.tolist()), ""]


def tidy(text: str) -> str:
    """Trimmed text in one Unicode form, so that names which look alike are alike."""
    return (
        text.strip() if text.isascii() else unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip()
    )


def lookalikes(names: Iterable[str]) -> list[str]:
    """The first two names that differ only in letter case, spacing, character width or a final `.0`."""
    seen: dict[str, str] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split())
        first = seen.setdefault(re.sub(r"\.0*$", "", plain), name)
        if first != name:
            return [first, name]
    return []


def labels(column: pd.Series) -> pd.Series:
    """The column as text, in which only an empty cell is missing: `007` and `NA` are names."""
    codes, cells = distinct(column)
    return _spread([cell or None for cell in cells], codes, column)


def _spread(values: list[str | None], codes: np.ndarray, like: pd.Series) -> pd.Series:
    return pd.Series(pd.Series(values).array.take(codes), index=like.index, name=like.name)


def numbers(column: pd.Series, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The column's values, and which cells hold something other than a number or a missing value."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), bool)
    codes, cells = distinct(column)
    present = np.array([not is_missing(cell) for cell in cells])
    # A cell that is already a number was written out with a point, whatever the text cells use.
    stored = (
        {label(v): v for v in pd.unique(column) if isinstance(v, float)} if column.dtype == object else {}
    )

    def read(mark: str) -> np.ndarray:
        return np.array([stored.get(cell, number(cell, mark)) for cell in cells], dtype=float)

    values = read(decimal or ".")
    if decimal is None or np.isnan(values[present]).any():
        other = read("." if decimal == "," else ",")
        failures, other_failures = np.isnan(values[present]).sum(), np.isnan(other[present]).sum()
        with np.errstate(invalid="ignore"):
            differs = np.flatnonzero(np.abs(values - other) > 0)
        if other_failures < failures:
            values = other
        elif decimal is None and other_failures == failures and len(differs):
            raise InputError(
                f"{cells[differs[0]]!r} in column {column.name!r} could have a decimal mark or a thousands "
                "separator. Pass decimal=',' or decimal='.'."
            )
    return values[codes], (np.isnan(values) & present)[codes]


def narrowed(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers."""
    whole = (np.abs(values) < 2**53).all() and (values == np.rint(values)).all()
    return values.astype(np.int64) if whole else values


def typed(column: pd.Series, decimal: str | None) -> pd.Series:
    """A text column as numbers or truth values if that is all it holds, and else as trimmed text."""
    if not is_text(column):
        return column
    head = [cell for cell in map(label, column.iloc[:200].dropna()) if not is_missing(cell)]
    if all(number(cell, ".") is not None or number(cell, ",") is not None for cell in head):
        try:
            values, unread = numbers(column, decimal)
        except InputError:
            return labels(column)  # raised again, with its remedy, if these are asked for as numbers
        if not unread.any():
            return pd.Series(narrowed(values), index=column.index, name=column.name)
    if pd.api.types.infer_dtype(column, skipna=True) not in ("string", "boolean"):
        return column
    if len(head) > 100 and len(set(head)) > 0.9 * len(head) and all(cell[:1].isdigit() for cell in head):
        return column  # times, most likely: too many to visit one by one, and their reader trims them
    codes, cells = distinct(column)
    if all(cell.lower() in _TRUTH or is_missing(cell) for cell in cells):
        truth = np.array([_TRUTH.get(cell.lower(), np.nan) for cell in cells], dtype=float)[codes]
        return pd.Series(truth if np.isnan(truth).any() else truth == 1, index=column.index, name=column.name)
    # Among words, "none" and "-" may well be classes.
    absent = ("", "na", "n/a", "nan", "null", "#n/a", "<na>")
    return _spread([None if cell.lower() in absent else cell for cell in cells], codes, column)
