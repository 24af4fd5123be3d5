import warnings

import numpy as np
import pytest
import rasterio

import ssfbayes as ssf
from ssfbayes.storage import geotiff
from ssfbayes.storage.writing import replacing

CELLS = np.arange(6.0).reshape(2, 3)


def write(path, crs):
    profile = {
        "height": 2,
        "width": 3,
        "count": 1,
        "dtype": "float64",
        "transform": rasterio.Affine.scale(5, -5),
    }
    with replacing(path) as file, geotiff.create(file, crs=crs, **profile) as out:
        out.write(CELLS, 1)
    assert list(path.parent.iterdir()) == [path]
    with rasterio.open(path) as written:
        np.testing.assert_array_equal(written.read(1), CELLS)
        return written.crs


def test_cells_and_crs_come_back(tmp_path):
    with warnings.catch_warnings(action="error", category=ssf.DataWarning):
        assert write(tmp_path / "Ünï.tif", "EPSG:32633").to_epsg() == 32633


def test_a_crs_that_the_format_cannot_hold_is_not_lost_in_silence(tmp_path):
    with pytest.warns(ssf.DataWarning) as caught:
        assert write(tmp_path / "map.tif", "+proj=healpix +datum=WGS84") is None
    assert caught.pop(ssf.DataWarning).message.code == "geotiff-without-crs"
