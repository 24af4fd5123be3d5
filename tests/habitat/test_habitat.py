import json
import os

import numpy as np
import pandas as pd
import pyproj
import pytest
from affine import Affine
from numpy.testing import assert_allclose

import ssfbayes as ssf
from tests.habitat.helpers import array, by_rasterio

CELLS = np.arange(400, dtype="float32").reshape(20, 20)
UTM = Affine(1000, 0, 490_000, 0, -1000, 4_990_000)  # holds 15°E, 45°N
DEGREES = Affine(0.1, 0, 14, 0, -0.1, 46)


def restored(habitat):
    return ssf.Habitat._from_dict(json.loads(json.dumps(habitat._to_dict())))


@pytest.mark.parametrize(
    ("x", "y", "crs", "hint"),
    [
        (4_983_000, 500_000, None, "x and y look swapped"),
        (45, 15, 4326, "x and y look swapped"),
        (
            *pyproj.Transformer.from_crs(4326, 32638, always_xy=True).transform(45, 15),
            32638,
            "latitude look swapped",
        ),
        (15, 45, None, "look like longitude and latitude"),
        (45, 15, None, "exchange x= and y="),
        (500_000, 4_983_000, 32632, "if they were in EPSG:32633"),
        (100, 30, 4326, "rasters are of this area"),
    ],
)
def test_a_miss_shows_both_extents_and_the_likely_cause(tif, x, y, crs, hint):
    message = str(ssf.Habitat({"elev": tif(CELLS, transform=UTM)})._miss_error([x, np.nan], [y, 0], crs))
    assert f"The fixes cover x {x:.0f}" in message
    assert "'elev' covers x 490000 to 510000, y 4970000 to 4990000 (EPSG:32633)" in message
    assert hint in message


def test_a_miss_names_only_the_layer_at_fault(tif):
    habitat = ssf.Habitat({"good": tif(CELLS, "a.tif", UTM), "bad": tif(CELLS, "b.tif", DEGREES, None)})
    message = str(habitat._miss_error([500_000], [4_983_000], 32633))
    assert "'bad' states no CRS and looks like degrees" in message
    assert "good" not in message


def test_a_miss_within_the_extents_points_at_nodata_and_times():
    habitat = ssf.Habitat({"ndvi": {2020: array(CELLS), 2021: array(CELLS)}})
    message = str(habitat._miss_error([5], [95], None))
    assert "nodata" in message
    assert "2 maps from 2020-01-01 to 2021-12-31" in message


def test_the_grid_is_the_finest_on_the_ground_and_clipped(tif):
    habitat = ssf.Habitat({"a": tif(CELLS, "a.tif", DEGREES, 4326), "b": tif(CELLS, "b.tif", UTM)})
    assert habitat._grid() == (UTM, (20, 20), pyproj.CRS(32633))
    transform, shape, _ = habitat._grid((492_500, 4_960_000, 495_000, 4_987_200), 32633)
    assert (transform, shape) == (Affine(1000, 0, 492_000, 0, -1000, 4_988_000), (18, 3))
    assert habitat._grid((14.99, 44.999, 15.01, 45.01))[1] == (3, 2)
    with pytest.raises(ssf.InputError, match="miss the rasters"):
        habitat._grid((0, 0, 1, 1))
    assert ssf.Habitat({"f": lambda x, y: x})._grid() is None


def test_options_survive_a_description(tif):
    stack = tif([CELLS, CELLS % 3], crs=None)
    habitat = ssf.Habitat(
        {
            "a": ssf.Layer(stack, band=1, crs=3035, nodata=[5], scale=2, offset=1, interpolation="bilinear"),
            "b": ssf.Layer((stack, 2), crs=3035, classes={0: "u", 1: None}, other="v", reference="v"),
        }
    )
    x, description = np.linspace(-5, 120, 50), json.dumps(habitat._to_dict())
    expected = habitat.sample(x, 92)
    os.utime(stack, (0, 0))  # as copying it back would
    again = ssf.Habitat._from_dict(json.loads(description))
    pd.testing.assert_frame_equal(again.sample(x, 92), expected)
    assert again.crs == pyproj.CRS(3035)


def test_what_cannot_be_restored_says_so(tif):
    path = tif(CELLS)
    habitat = ssf.Habitat({"a": path})
    description = habitat._to_dict()
    tif(CELLS + 1)
    with pytest.raises(ssf.InputError, match=r"has changed.*pass habitat="):
        ssf.Habitat._from_dict(description)
    for other in (habitat, ssf.Habitat({"a": array(CELLS)}), ssf.Habitat({"a": lambda x, y: x})):
        with pytest.raises(ssf.InputError, match="pass habitat="):
            restored(other)
    path.unlink()
    with pytest.raises(ssf.InputError, match=r"no longer there.*pass habitat="):
        ssf.Habitat._from_dict(description)


def test_a_rewritten_file_is_read_afresh(tif):
    assert ssf.Habitat(tif(CELLS)).sample(5, 95)["map"][0] == 0
    assert ssf.Habitat(tif(CELLS + 1)).sample(5, 95)["map"][0] == 1


def test_a_saved_landscape_is_the_same_landscape(tmp_path):
    habitat = ssf.simulate_landscape(size=20, seed=1)
    transform, _, _ = habitat._grid()
    x, y = transform.c + np.linspace(-9, 990, 40), transform.f - np.linspace(1, 990, 40)
    expected = habitat.sample(x, y)
    pd.testing.assert_frame_equal(restored(habitat.save(tmp_path / "new")).sample(x, y), expected)
    assert_allclose(by_rasterio(tmp_path / "new/elev.tif", x, y), expected["elev"], rtol=0)


def test_saving_applies_a_scale_once_and_spares_other_layers(tif, tmp_path):
    habitat = ssf.Habitat({"a": ssf.Layer(array(CELLS), scale=2), "f": lambda x, y: x})
    with pytest.warns(ssf.DataWarning, match="'f' is a function"):
        assert habitat.save(tmp_path).sample(15, 95).iloc[0].tolist() == [2, 15]
    with pytest.raises(ssf.InputError, match="would overwrite"):
        ssf.Habitat({"map": array(CELLS), "b": tif(CELLS)}).save(tmp_path)


def test_the_simulated_landscape_is_as_described():
    x, y = np.meshgrid(*[5 + 10 * np.arange(100)] * 2)
    first, same, other = (
        ssf.simulate_landscape(size=100, resolution=10, crs=None, seed=seed).sample(x, y)
        for seed in (1, 1, 2)
    )
    assert first.equals(same)
    assert not first.equals(other)
    assert_allclose(first[["forage", "elev"]].mean(), [0, 1000], atol=1e-3)
    assert_allclose(first[["forage", "elev"]].std(ddof=0), [1, 200], rtol=1e-4)
    assert first["cover"].value_counts().to_dict() == {"grassland": 4500, "forest": 3500, "wetland": 2000}
    assert first["forage"].autocorr() > 0.9


@pytest.mark.parametrize(
    "options", [{"size": 1}, {"resolution": 0}, {"crs": 4326}, {"crs": 2263}, {"seed": -1}]
)
def test_bad_landscapes(options):
    with pytest.raises(ssf.InputError, match=next(iter(options))):
        ssf.simulate_landscape(**options)
