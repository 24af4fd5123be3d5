import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import xy
from scipy.interpolate import RegularGridInterpolator

import ssfbayes as ssf
from ssfbayes import crs
from ssfbayes.habitat.sources import raster
from ssfbayes.habitat.sources.grid import TILE
from tests.habitat.helpers import array, by_rasterio, values

NUMBERED = np.arange(30 * 40, dtype="int32").reshape(30, 40)


def scattered(transform, shape, count=200):
    """Points on and around a grid; half of them on the corners of cells."""
    row, column = np.random.default_rng(0).uniform(-0.05, 1.05, (2, count)) * np.reshape(shape, (2, 1))
    row[::2], column[::2] = row[::2].round(), column[::2].round()
    return xy(transform, row, column, offset="ul")


@pytest.mark.parametrize(
    "name",
    [
        "rasters/elevation.asc", "rasters/aspect.asc", "rasters/FL_nlcd.tif", "elk/elev.tif", "elk/slope.tif",
        "elk/d_human.tif", "deer/forest.tif", "deer/sh_forest.tif", "roe-deer/corine06.tif",
        "roe-deer/srtm_dem.tif",
    ],
)  # fmt: skip
def test_real_rasters_give_rasterios_values(data, name):
    with rasterio.open(data / name) as dataset:
        x, y = scattered(dataset.transform, dataset.shape)
    expected = by_rasterio(data / name, x, y)
    assert 0 < np.isnan(expected).sum() < len(x)
    assert_array_equal(values(ssf.Layer(data / name, categorical=False), x, y), expected)


def test_a_spelt_out_projection_keeps_fixes_on_their_side_of_an_edge(data):
    with rasterio.open(data / "deer/forest.tif") as dataset:
        x, y = scattered(dataset.transform, dataset.shape, 1000)
    expected = by_rasterio(data / "deer/forest.tif", x, y)
    assert_array_equal(values(data / "deer/forest.tif", x, y, crs="EPSG:3035"), expected)


@pytest.mark.parametrize(
    "transform",
    [
        Affine(49, 0, 500_000, 0, -49, 5_000_000),
        Affine(0.1, 0, 0.3, 0, -0.1, 0.7),
        Affine(30, 0, 500_000, 0, 30, 5_000_000),
        Affine(-30, 0, 500_000, 0, -20, 5_000_000),
        Affine(24, 7, 500_000, 7, -24, 5_000_000),
        Affine(0, 10, 500_000, 10, 0, 5_000_000),
    ],
    ids=["north up", "inexact", "south up", "mirrored", "rotated", "transposed"],
)
def test_any_grid_gives_rasterios_values_whatever_the_batch(tif, transform):
    path = tif(NUMBERED, transform=transform)
    x, y = scattered(transform, NUMBERED.shape)
    habitat, expected = ssf.Habitat({"a": path}), by_rasterio(path, x, y)
    assert_array_equal(habitat._sample(x, y)["a"], expected)
    assert_array_equal([habitat._sample(*point)["a"] for point in zip(x, y, strict=True)], expected)


def test_points_are_moved_once_into_each_crs(tif, monkeypatch):
    degrees = tif(NUMBERED, "b.tif", Affine(0.01, 0, 14.9, 0, -0.01, 45.2), "EPSG:4326")
    metres = tif(NUMBERED, "a.tif", Affine(500, 0, 495_000, 0, -500, 5_000_000))
    x, y = scattered(Affine(400, 0, 495_001, 0, -400, 4_999_999), (30, 40))
    moves = []
    monkeypatch.setattr(
        "ssfbayes.habitat.sources.grid.move", lambda *args: moves.append(1) or crs.move(*args)
    )
    found = ssf.Habitat({"a": metres, "b": degrees, "c": degrees}).sample(x, y)
    lon, lat = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(x, y)
    assert_array_equal(found["a"], by_rasterio(metres, x, y))
    assert_array_equal(found["c"], by_rasterio(degrees, lon, lat))
    assert len(moves) == 1


def test_a_datum_shift_is_not_skipped(tif):
    path = tif(NUMBERED, transform=Affine(10, 0, 500_000, 0, -10, 5_000_000), crs="EPSG:23032")
    x, y = pyproj.Transformer.from_crs(23032, 32632, always_xy=True).transform(500_205, 4_999_985)
    assert values(path, x, y, crs=32632) == NUMBERED[1, 20]


@pytest.mark.parametrize(
    ("west", "longitudes", "columns"),
    [
        (0, [-0.5, 0.5, 180.5, -179.5, 360], [359, 0, 180, 180, 0]),
        (-180, [359.5, 180, -180, 179.5], [179, 0, 0, 359]),
        (170, [179.5, -179.5, 180.5], [9, 10, 10]),
        (-190, [179.5, -179.5], [9, 10]),
    ],
)
def test_longitudes_wrap(tif, west, longitudes, columns):
    cells = np.tile(np.arange(360 if west in (0, -180) else 20, dtype="int16"), (2, 1))
    path = tif(cells, transform=Affine(1, 0, west, 0, -1, 61), crs="EPSG:4326")
    assert_array_equal(values(path, longitudes, 60.5), columns)
    x, y = pyproj.Transformer.from_crs(4326, 3413, always_xy=True).transform(longitudes[0], 60.5)
    assert values(path, x, y, crs=3413) == columns[0]


def test_bilinear_matches_scipy(tif):
    cells = np.random.default_rng(0).normal(size=(10, 8))
    x, y = np.random.default_rng(1).uniform((0, 0), (80, 100), (300, 2)).T
    scipy = RegularGridInterpolator((95 - 10 * np.arange(10), 5 + 10 * np.arange(8)), cells)
    expected = scipy((y.clip(5, 95), x.clip(5, 75)))
    assert_allclose(values(ssf.Layer(tif(cells), interpolation="bilinear"), x, y), expected, atol=1e-12)


def test_bilinear_never_mixes_in_nodata(tif):
    layer = ssf.Layer(tif([[1.0, 3.0], [5.0, -1.0]], nodata=-1), interpolation="bilinear")
    expected = (0.36 * 1 + 0.24 * 3 + 0.24 * 5) / 0.84
    assert_allclose(values(layer, [9, 11, -1], [91, 89, 95]), [expected, np.nan, np.nan])


def test_bilinear_crosses_the_seam_of_a_world_map(tif):
    path = tif([[0.0, 1, 2, 8]] * 2, transform=Affine(90, 0, -180, 0, -90, 90), crs="EPSG:4326")
    assert_allclose(values(ssf.Layer(path, interpolation="bilinear"), [180, -157.5], 0), [4, 2])


@pytest.fixture
def vast(tmp_path):
    """40 GB of cells, of which only two patches are stored."""
    path, size = tmp_path / "vast.tif", 100_000
    profile = {"tiled": True, "sparse_ok": True, "bigtiff": "yes", "blockxsize": 1024, "blockysize": 1024}
    transform = Affine(1, 0, 0, 0, -1, size)
    with rasterio.open(path, "w", "GTiff", size, size, 1, 32633, transform, "float32", -1, **profile) as out:
        out.write(NUMBERED.astype("float32"), 1, window=((500, 530), (490, 530)))
        out.write(np.full((1, 1), 7, "float32"), 1, window=((size - 1, size), (size - 1, size)))
    return path


def test_a_vast_raster_is_read_only_where_the_points_are(vast, monkeypatch):
    monkeypatch.setattr(raster, "CACHE", raster.TileCache(2**30))
    x, y = scattered(Affine(1, 0, 490, 0, -1, 99_500), NUMBERED.shape, 100)
    x, y = np.append(x, [99_999.5, -5]), np.append(y, [0.5, 5])
    habitat = ssf.Habitat({"a": vast})
    assert_array_equal(habitat._sample(x, y)["a"], by_rasterio(vast, x, y))
    assert raster.CACHE.size < 5 * TILE**2 * 4
    vast.unlink()
    assert habitat._sample(x, y)["a"][-2] == 7
    with pytest.raises(ssf.InputError, match="changed or gone"):
        habitat.sample(50_000, 50_000)


def test_bilinear_crosses_tiles(vast):
    found = values(ssf.Layer(vast, interpolation="bilinear"), TILE, 100_000 - TILE)
    assert found == NUMBERED[11:13, 21:23].mean()


def test_threads_and_pickles_agree_under_a_tiny_cache(vast, monkeypatch):
    limit = 2 * TILE**2 * 4
    monkeypatch.setattr(raster, "CACHE", raster.TileCache(limit))
    x, y = scattered(Affine(1, 0, 490, 0, -1, 99_500), NUMBERED.shape, 100)
    habitat = ssf.Habitat({"a": vast})
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda h: h._sample(x, y)["a"], [habitat, pickle.loads(pickle.dumps(habitat))] * 6)
    assert_array_equal(list(results), [by_rasterio(vast, x, y)] * 12)
    assert 0 < raster.CACHE.size <= limit


@pytest.mark.filterwarnings("ignore:Increasing number of chunks")
def test_a_vast_lazy_array_is_read_by_tile():
    import dask.array

    line = dask.array.arange(100_000, chunks=2000, dtype="float64")
    centres = np.arange(100_000) + 0.5
    lazy = xr.DataArray(line[:, None] * 1e5 + line, {"y": centres, "x": centres}, ("y", "x"))
    assert_array_equal(values(lazy, [3.2, 99_999.1], [7.9, 5.1]), [700_003, 599_999])


def test_shapes_and_missing_coordinates():
    habitat = ssf.simulate_landscape(size=10, crs=None, seed=0)
    x = np.array([[25.0, np.nan, np.inf], [-np.inf, 1e300, 75.0]])
    found = habitat._sample(x, 25, names=["cover", "elev"])
    assert list(found) == ["cover", "elev"]
    assert found["elev"].dtype == np.float32
    assert_array_equal(found["cover"].codes >= 0, [[True, False, False], [False, False, True]])
    assert_array_equal(np.isnan(found["elev"]), found["cover"].codes < 0)
    assert habitat._coverage(x, 25) == dict.fromkeys(habitat.names, 1 / 3)
    assert habitat.sample([], []).shape == (0, 3)
    assert list(habitat.sample(pd.Series([25, 75], index=[9, 4]), 25).index) == [9, 4]
    with pytest.raises(ssf.InputError, match="one of each"):
        habitat.sample([1, 2, 3], [1, 2])


@given(st.integers(0, 29), st.integers(0, 39), st.booleans(), st.booleans(), st.floats(-4.9, 4.9))
def test_an_array_gives_its_cell_however_it_is_laid_out(row, column, flip, transpose, shift):
    cells = array(NUMBERED)[::-1] if flip else array(NUMBERED)
    x, y = 5 + 10 * column + shift, 95 - 10 * row - shift
    assert values(cells.T if transpose else cells, x, y) == NUMBERED[row, column]


def test_neither_side_can_change_the_others_arrays():
    def meddling(x, y):
        x += 1000
        return x

    cells, x = array(np.ones((2, 2), "float32")), np.array([5.0])
    habitat = ssf.Habitat({"f": meddling, "a": cells})
    cells[:] = 2
    assert habitat.sample(x, 95).iloc[0].tolist() == [1005, 1]
    assert x[0] == 5


def test_functions_take_the_habitats_crs_or_their_own(tif):
    layers = {"east": lambda x, y: x, "lat": ssf.Layer(lambda x, y: y, crs=4326), "a": tif(NUMBERED)}
    habitat = ssf.Habitat(layers)
    assert habitat.crs == pyproj.CRS(32633)
    assert_allclose(habitat.sample(15, 45, crs=4326).iloc[0, :2], [500_000, 45])


def test_a_raster_with_no_crs_is_taken_to_share_the_habitats(tif):
    grid = Affine(500, 0, 499_900, 0, -500, 4_983_000)
    habitat = ssf.Habitat({"a": tif(NUMBERED, "a.tif", grid, None), "b": tif(NUMBERED, "b.tif", grid)})
    with pytest.warns(ssf.DataWarning, match="'a' states no CRS.*EPSG:32633"):
        assert habitat.sample(15, 45, crs=4326).iloc[0].tolist() == [0, 0]
    habitat.sample(15, 45, crs=4326)  # told once
