"""ASCII grids, in which GDAL reads any word as 0, and a missing cell as a shift of all that follow."""

import codecs
import os
import re
from typing import TYPE_CHECKING

from ssfbayes.errors import InputError

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_DRIVERS = ("AAIGrid", "GRASSASCIIGrid")
_HEADING = re.compile(r"\s*(ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata\w*|\w+:)(\s|(?<=:))", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_NUMERALS = str.maketrans("", "", "0123456789.,+-eE \t\n")
_MARKS = {codecs.BOM_UTF8: "UTF-8", codecs.BOM_UTF16_LE: "UTF-16", codecs.BOM_UTF16_BE: "UTF-16"}
_CHECKED: set[tuple] = set()


def check_cells(dataset: "DatasetReader", stamp: tuple) -> None:
    """Refuse an ASCII grid that would be misread."""
    path = dataset.name
    if dataset.driver not in _DRIVERS or not os.path.isfile(path) or (path, stamp) in _CHECKED:
        return
    count, wanted = 0, dataset.width * dataset.height
    markers: set[str] = set()
    with open(path, encoding="utf-8", errors="replace") as file:
        for number, line in enumerate(file, 1):
            if not count and _HEADING.match(line):
                continue
            words = line.replace("\x1a", "").split()
            if line.translate(_NUMERALS) or "-" in words or "." in words:
                for word in sorted(set(words) - markers):
                    if _NUMBER.fullmatch(word):
                        continue
                    if not _has_no_data(dataset, count + words.index(word)):
                        raise InputError(
                            f"Line {number:,} of '{path}' holds {word[:30]!r}, which would be taken for a "
                            "number. Write cells with no data as -9999, or export a GeoTIFF."
                        )
                    markers.add(word)
            count += len(words)
    if count != wanted:
        raise InputError(
            f"'{path}' holds {count:,} cells, but its header says {dataset.height:,} rows of "
            f"{dataset.width:,}, which is {wanted:,}. It is truncated or damaged: copy or export it again."
        )
    _CHECKED.add((path, stamp))


def _has_no_data(dataset: "DatasetReader", cell: int) -> bool:
    """GDAL understands some spellings of NaN and infinity, in some grids."""
    row, column = divmod(cell, dataset.width)
    if row >= dataset.height:
        return False
    return not abs(float(dataset.read(1, window=((row, row + 1), (column, column + 1)))[0, 0])) < 1e20


def explain_unopened(path: str) -> None:
    """Name the cause, where it is an empty file or the way in which a text editor saved a grid."""
    try:
        with open(path, "rb") as file:
            start = file.read(4)
    except OSError:
        return
    if not start:
        raise InputError(f"The raster '{path}' is empty. Copy or export it again.")
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            raise InputError(
                f"Cannot open '{path}' as a raster: it is {name} text with a byte-order mark. If it is an "
                "ASCII grid, save it again as plain ASCII (ANSI) text."
            )
