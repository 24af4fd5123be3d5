import numpy as np
import pytest

import ssfbayes as ssf

HEADER = "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 2000\ncellsize 100\nNODATA_value -9999\n"
GRASS = "north: 2200\nsouth: 2000\neast: 1300\nwest: 1000\nrows: 2\ncols: 3\n"
GRID = HEADER + "1.5 -2 -9999\n0 5e0 6\n"


def cells(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.asc").write_bytes(text.encode(encoding))
    return ssf.Habitat([tmp_path / "a.asc"]).sample([1050, 1150, 1250] * 2, [2150] * 3 + [2050] * 3)["a"]


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.upper().replace(".", ",").replace("\n", "\r\n") + "\x1a",
        GRID.replace("\n", "\r"),
        GRID.replace("-9999", "nan"),
        HEADER + "1.5 -2\n\n-9999 0\t5 6",
        GRASS + "null: -9999\n1.5 -2 -9999\n0 5 6\n",
    ],
)
def test_ways_to_write_a_grid(tmp_path, text):
    np.testing.assert_array_equal(cells(tmp_path, text), [1.5, -2, np.nan, 0, 5, 6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((GRID.replace("-2", word), f"Line 7 .* holds '{word}'") for word in ("NA", "-", "−2")),
        (GRID.replace("-9999", "NA"), "holds 'NA'"),  # the true zero would be lost with it
        (GRASS + "1.5 -2 *\n0 5 6\n", r"holds '\*'"),
        (GRID.replace(" -2", ""), "holds 5 cells, but its header says 2 rows of 3"),
        (GRID.replace(" -2", " 7 -2"), "holds 7 cells"),
        ("", "is empty"),
    ],
)
def test_a_grid_that_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(ssf.InputError, match=message):
        cells(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_is_named(tmp_path, encoding):
    with pytest.raises(ssf.InputError, match="byte-order mark"):
        cells(tmp_path, GRID, encoding)
