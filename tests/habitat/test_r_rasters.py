"""Rasters that R saved. r/make.R wrote the files, and says what they hold."""

import pickle
from pathlib import Path

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_array_equal

import ssfbayes as ssf
from tests.habitat.helpers import restored, values, warns

FILES = Path(__file__).parent / "r"
X, Y = np.tile([1, 11, 29, 39], 3), np.repeat([99, 81, 71], 4)
CELLS = np.array([1, np.nan, *range(3, 13)])


@pytest.mark.parametrize(
    "name",
    [
        "RasterStack.rds", "RasterBrick.rds", "PackedSpatRaster.rds", "SpatialPixelsDataFrame.rds",
        "SpatialGridDataFrame.rds", "stars.rds", "stars_bands.rds", "list.rds", "workspace.rda",
    ],
)  # fmt: skip
def test_each_layer_has_its_name_place_and_values(name):
    habitat = ssf.Habitat(FILES / name)
    assert habitat.crs.equals(pyproj.CRS(32633))
    for one in (habitat, pickle.loads(pickle.dumps(habitat)), restored(habitat)):
        found = one.sample(X, Y)
        assert_array_equal([found["elev"], found["slope"]], [CELLS, 10 * CELLS])
    assert_array_equal(values((FILES / name, "slope"), [-1, 1, 1], [99, 99, 69]), [np.nan, 10, np.nan])


def test_a_single_layer_and_its_gain():
    assert_array_equal(values(FILES / "RasterLayer.rds", X, Y), CELLS)
    assert_array_equal(values(FILES / "gain.rds", X, Y), 2 * CELLS + 1)
    assert_array_equal(values((FILES / "brick_gain.rds", "slope"), X, Y), 20 * CELLS)


@pytest.mark.parametrize("name", ["dated_brick.rds", "dated_terra.rds"])
def test_layers_with_dates_are_a_series(name):
    habitat = restored(ssf.Habitat(FILES / name))
    assert_array_equal(habitat.sample(1, 99, time=["2020-06-02", "2020-06-08"]).iloc[:, 0], [1, 10])


@pytest.mark.parametrize("name", ["classes.rds", "classes_terra.rds"])
def test_a_factor_is_not_used_as_a_number_in_silence(name):
    with warns("looks-like-classes", "1 is forest, 2 is open"):
        ssf.Habitat(FILES / name)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "on_disk.rds",
            r"a RasterLayer, which left its values in the file 'elev.grd'.*raster::writeRaster\(x",
        ),
        ("stars_curvilinear.rds", r"a stars, which is rotated or curvilinear.*stars::write_stars\(x"),
        ("SpatialPixels.rds", "a SpatialPixels, which holds no values"),
        ("table.rds", "no raster, only R objects of class data.frame"),
    ],
)
def test_what_cannot_be_read_is_named_with_a_line_of_r(name, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Habitat({"a": FILES / name})
