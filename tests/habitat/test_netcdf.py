"""Where the cells of a netCDF file or a DataArray lie."""

import gzip
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio.shutil
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import ssfbayes as ssf
from ssfbayes.habitat.sources import raster
from tests.habitat.helpers import CASES, by_rasterio, restored, values, warns

NUMBERED = np.arange(12.0).reshape(3, 4)
NAN = np.nan


def degrees(lon=(10.5, 11.5, 12.5, 13.5), lat=(45.5, 46.5, 47.5)):
    """Each cell holds 1000 × its latitude + its longitude."""
    coords = {
        "lat": ("lat", list(lat), {"units": "degrees_north"}),
        "lon": ("lon", list(lon), {"units": "degrees_east"}),
    }
    return xr.Dataset({"v": (("lat", "lon"), np.add.outer(1000 * np.array(lat), lon))}, coords)


@pytest.mark.parametrize("opened", [lambda path: path, lambda path: xr.load_dataset(path)["v"]])
def test_the_shared_cases(opened):
    assert values(opened(CASES / "lon_lat_order.nc"), 11.5, 46.5) == 46511.5
    assert_allclose(values(opened(CASES / "uneven_latitudes.nc"), -65, [35, 40, 45]), [35, 40, 45], atol=0.1)
    assert_array_equal(values(opened(CASES / "valid_range.nc"), [10.55, 10.45], 45.55), [NAN, 150])
    assert "3 maps from 2020-06-01 to 2020-06-03" in repr(ssf.Habitat({"a": opened(CASES / "one_depth.nc")}))


@pytest.mark.parametrize("order", list(itertools.permutations(["time", "lat", "lon"])))
def test_dimensions_in_any_order_and_direction(forms, order):
    days = xr.DataArray([0.0, 1e6], {"time": pd.to_datetime(["2020-06-01", "2020-06-02"])})
    cube = (degrees()["v"] + days).transpose(*order).isel({order[0]: slice(None, None, -1)})
    for source in forms(cube.expand_dims(depth=[5.0], axis=1).expand_dims("member").to_dataset(name="v")):
        found = values(source, [10.1, 13.9], [46.9, 45.1], time=["2020-06-02", "2020-06-01"])
        assert_array_equal(found, [1_046_510.5, 45_513.5])


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ({"units": "degreeE"}, {"units": "degrees_N"}),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}),
        ({"axis": "X", "units": "degree_east"}, {"axis": "Y"}),
    ],
)
def test_attributes_name_the_axes_whatever_the_dimensions_are_called(forms, x, y):
    dataset = degrees().rename(lon="y", lat="x")
    dataset["y"].attrs, dataset["x"].attrs = x, y
    for source in forms(dataset):
        assert values(source, 11.2, 47.9, crs=4326) == 47_511.5


def test_coordinates_that_are_not_the_dimensions_own(forms):
    plain = degrees()
    lines = plain.rename_dims(lat="row", lon="column").drop_indexes(["lat", "lon"])
    lon, lat = np.meshgrid(plain.lon, plain.lat)
    mesh = xr.Dataset({"v": (("j", "i"), plain.v.data)}, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})
    counted = lines.rename_dims(row="y", column="x").assign_coords(y=np.arange(3), x=np.arange(4))
    for source in (*forms(lines), *forms(mesh), *forms(counted), lines.reset_coords(), mesh.reset_coords()):
        assert values(source, 11.2, 47.9, crs=4326) == 47_511.5
    for source in forms(mesh.assign_coords(lon=mesh.lon + 0.1 * mesh.lat)):
        with pytest.raises(ssf.InputError, match="gdalwarp -geoloc"):
            ssf.Habitat({"a": source})


@given(st.lists(st.floats(1, 3.9), min_size=2, max_size=8), st.booleans(), st.integers(0, 2**32 - 1))
def test_an_uneven_grid_gives_the_nearest_centre(steps, falling, seed):
    centres = np.cumsum(steps)[:: -1 if falling else 1]
    if np.ptp(steps[1:]) < 0.2:  # within rounding of even, where the grid is made exactly so
        centres = np.linspace(centres[0], centres[-1], len(steps))
    array = degrees(centres, centres)["v"]
    x, y = np.random.default_rng(seed).uniform(centres.min(), centres.max(), (2, 30))
    expected = array.sel(lon=xr.DataArray(x), lat=xr.DataArray(y), method="nearest")
    assert_array_equal(values(array, x, y), expected)


def test_an_uneven_grid_is_interpolated_saved_and_pickled(forms, tmp_path):
    lon, lat = [10, 11, 13, 16.5], [45, 47, 48]
    dataset = degrees(lon, lat) % 7
    x, y = np.random.default_rng(0).uniform((10, 45), (16.5, 48), (50, 2)).T
    expected = RegularGridInterpolator((lat, lon), dataset.v.data)((y, x))
    for number, source in enumerate(forms(dataset)):
        habitat = ssf.Habitat({"a": ssf.Layer(source, interpolation="bilinear")})
        saved = restored(habitat.save(tmp_path / str(number)))
        for one in (habitat, pickle.loads(pickle.dumps(habitat)), saved):
            assert_allclose(one.sample(x, y, crs=4326)["a"], expected)
            assert_array_equal(one.sample([9.4, 9.6, 18.2, 18.3], 46)["a"].isna(), [True, False, False, True])


def bounded(dataset, **bounds):
    for name, pairs in bounds.items():
        dataset = dataset.assign({f"{name}_edges": ((name, "nv"), pairs)})
        dataset[name].attrs["bounds"] = f"{name}_edges"
    return dataset


@pytest.mark.parametrize(
    ("lon", "edges", "points", "expected"),
    [
        ([10, 11, 12], [[10, 11], [11, 12], [12, 13]], [9.9, 10.9, 12.9], [NAN, 10, 12]),
        ([10, 11, 12], [[9, 10.1], [10.1, 11.9], [11.9, 15]], [9.1, 10.2, 14.9, 15.1], [10, 11, 12, NAN]),
        (
            [12, 11, 10],
            [[12.5, 11.5], [11.2, 10.8], [10.5, 9.5]],
            [11.3, 11.1, 10.6, 10.4],
            [NAN, 11, NAN, 10],
        ),
        ([10], [[9, 12]], [8.9, 11.9], [NAN, 10]),
        ([0, 120, 240], [[300, 60], [60, 180], [180, 300]], [-59, 61, -61], [0, 120, 240]),
    ],
    ids=["corners", "uneven", "holes", "one column", "across the seam"],
)
def test_bounds_say_where_cells_end(forms, tmp_path, lon, edges, points, expected):
    for source in forms(bounded(degrees(lon), lon=edges)):
        for one in (habitat := ssf.Habitat({"a": source}), habitat.save(tmp_path / "saved")):
            assert_array_equal(one.sample(points, 45.5)["a"] - 45_500, expected)


def test_bounds_that_an_array_has_lost_are_reported():
    dataset = bounded(degrees([10, 11, 14]), lon=[[9, 10.1], [10.1, 11.9], [11.9, 15]])
    with warns("bounds-lost", "lon_edges"):
        assert values(dataset["v"], 10.2, 45.5) == 45_510


@pytest.mark.parametrize(
    ("lon", "points", "expected"),
    [
        ([178.5, 179.5, -179.5, -178.5], [179.9, -179.9, 181.1, 0], [179.5, -179.5, -178.5, NAN]),
        ([0.5, 1.5, 358.5, 359.5], [-0.1, 1.9, 2.1, -2.1, 90], [359.5, 1.5, NAN, NAN, NAN]),
    ],
    ids=["antimeridian", "greenwich"],
)
def test_a_region_across_a_seam(forms, lon, points, expected):
    for source in forms(degrees(lon)):
        assert_array_equal(values(source, points, 45.5) - 45_500, expected)


def test_one_row_needs_a_size():
    with pytest.raises(ssf.InputError, match="only one 'lat' coordinate"):
        ssf.Habitat({"a": degrees(lat=[45.5])})


LAMBERT = "+proj=lcc +lat_0=42.5 +lon_0=-100 +lat_1=25 +lat_2=60 +x_0=50000 +datum=WGS84"
LAMBERT_CF = {
    "grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [25.0, 60.0], "false_northing": 0.0,
    "longitude_of_central_meridian": -100.0, "latitude_of_projection_origin": 42.5,
}  # fmt: skip


@pytest.mark.parametrize(
    ("mapping", "unit", "name"),
    [
        (LAMBERT_CF | {"false_easting": 50_000.0}, "m", "lambert"),
        (LAMBERT_CF | {"false_easting": 50.0}, "km", "plain: lat lon lambert: x y"),
        ({"crs_wkt": pyproj.CRS(LAMBERT).to_wkt()}, "km", "lambert"),
        ({"proj4": LAMBERT}, "m", "lambert"),
    ],
)
def test_a_grid_mapping_gives_the_crs(forms, mapping, unit, name):
    scale = 1000 if unit == "m" else 1
    coords = {
        "y": ("y", scale * np.array([102.0, 101, 100]), {"units": unit}),
        "x": ("x", scale * np.array([700.0, 701, 702, 703]), {"units": unit}),
    }
    variables = {"plain": ((), 0, {"grid_mapping_name": "latitude_longitude"}), "lambert": ((), 0, mapping)}
    dataset = xr.Dataset({"v": (("y", "x"), NUMBERED, {"grid_mapping": name}), **variables}, coords)
    lon, lat = pyproj.Transformer.from_crs(LAMBERT, 4326, always_xy=True).transform(702_450, 100_550)
    for source in forms(dataset):
        assert values(source, lon, lat, crs=4326) == NUMBERED[1, 2]


def test_a_rotated_pole(forms):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    dataset = xr.Dataset(
        {
            "v": (("rlat", "rlon"), NUMBERED, {"grid_mapping": "pole"}),
            "pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        },
        {"rlat": [-1.0, 0, 1], "rlon": [-1.0, 0, 1, 2]},
    )
    for source in forms(dataset):  # the grid's origin is opposite its pole, at 18°E 50.75°N
        assert_array_equal(values(source, [18, 18, 19.6], [50.75, 51.75, 50.75], crs=4326), [5, 9, 6])


def test_variables_in_groups(tmp_path):
    dataset = degrees()
    dataset.drop_vars("v").to_netcdf(path := tmp_path / "groups.nc", engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        for name, sign in (("day", 1), ("night", -1)):
            file.create_variable(f"{name}/v", ("lat", "lon"), data=sign * dataset.v.data)
    assert (
        values((path, "night/v"), 11.2, 47.9) == values(f'NETCDF:"{path}":/night/v', 11.2, 47.9) == -47_511.5
    )


@pytest.mark.parametrize("kind", ["NC", "NC4"])
def test_a_file_that_gdal_wrote_gives_rasterios_values_even_on_edges(tif, tmp_path, kind):
    cells = (20 * NUMBERED).astype("uint8")
    rasterio.shutil.copy(tif(cells, nodata=220), path := tmp_path / "gdal.nc", "netCDF", FORMAT=kind)
    x, y = (line.ravel() for line in np.meshgrid(np.arange(0, 45, 5), np.arange(70, 105, 5)))
    assert_array_equal(values(path, x, y, crs=32633), by_rasterio(path, x, y))


@pytest.mark.slow
def test_a_large_file_is_read_by_tile_from_threads_and_is_not_kept_open(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "CACHE", raster.TileCache(2 * 512**2 * 8))
    dataset = degrees(np.arange(1500) / 64, np.arange(1500) / 64).transpose()
    dataset.to_netcdf(path := tmp_path / "large.nc", engine="h5netcdf")
    habitat = ssf.Habitat({"a": path})
    x, y = np.random.default_rng(0).integers(0, 1500, (2, 40)) / 64
    with ThreadPoolExecutor(3) as pool:
        found = list(
            pool.map(lambda h: h._sample(x, y)["a"], [habitat, pickle.loads(pickle.dumps(habitat))] * 2)
        )
    assert_array_equal([*found, habitat._sample(x, y, once=True)["a"]], [1000 * y + x] * 5)
    with h5py.File(path, "r+") as file:  # which HDF5 refuses while the file is open for reading
        file.attrs["title"] = "changed"
    with pytest.raises(ssf.InputError, match="changed or gone"):
        habitat.sample(x, y)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_file_cut_short(tmp_path, engine):
    degrees(np.arange(50.0), np.arange(50.0)).to_netcdf(path := tmp_path / "cut.nc", engine=engine)
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(ssf.InputError, match="truncated or damaged"):
        ssf.Habitat(path)


def test_a_file_that_only_gdal_can_reach_is_read_with_a_warning(tmp_path):

    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(bytes(degrees().to_netcdf(engine="scipy"))))
    with warns("netcdf-through-gdal"):
        assert values(f"/vsigzip/{tmp_path}/a.nc.gz", 11.2, 47.9) == 47_511.5


def test_maps_of_an_uneven_grid_read_its_true_cells():
    x, y = 500_000 + np.cumsum(np.geomspace(10, 60, 40)), 5e6 + 30.0 * np.arange(40)
    cells = xr.DataArray(
        np.tile(np.arange(40.0), (40, 1)), {"y": y, "x": x}, ("y", "x"), attrs={"crs": 32633}
    )
    model, parameters = ssf.Model("a", step="exponential", turn="uniform"), {"beta_h[a]": 1, "step_mean": 50}
    log_w = ssf.selection_map(model, ssf.Habitat({"a": cells}), parameters=parameters)["log_w"][5]
    expected = cells[5].sel(x=log_w.x, method="nearest").data
    assert_allclose(log_w, expected - expected.mean(), atol=1e-9)
