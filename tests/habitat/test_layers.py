import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import ssfbayes as ssf
from tests.habitat.helpers import CASES, array, top_row, values, warns

ONES = np.ones((2, 2), "uint8")


@pytest.mark.parametrize(
    ("marker", "dtype"),
    [
        (-9999, "int16"), (-9999, "float32"), (-32768, "int16"), (1e308, "float64"), (-1.7e308, "float64"),
        (-3.4e38, "float32"), (3.4028234e38, "float32"), (9.96921e36, "float32"), (np.inf, "float32"),
    ],
)  # fmt: skip
def test_undeclared_nodata_is_masked_and_reported(tif, marker, dtype):
    cells = np.array([[1, marker, 3], [4, 5, 6]], dtype)
    for source in (tif(cells), array(cells)):
        with pytest.warns(ssf.DataWarning, match="does not declare as nodata"):
            assert_array_equal(top_row(source, 3), [1, np.nan, 3])
        assert_array_equal(top_row(ssf.Layer(source, nodata=marker), 3), [1, np.nan, 3])
    assert_array_equal(top_row(tif(cells, "declared.tif", nodata=marker), 3), [1, np.nan, 3])


def test_stating_one_marker_does_not_let_another_pass(tif):
    path = tif(np.array([[0, -9999, 3]], "int16"))
    with pytest.warns(ssf.DataWarning, match="-9999"):
        assert_array_equal(top_row(ssf.Layer(path, nodata=0), 3), [np.nan, np.nan, 3])
    assert_array_equal(top_row(ssf.Layer(path, nodata=False), 3), [0, -9999, 3])


def test_a_doubtful_marker_is_kept_and_reported(tif):
    with pytest.warns(ssf.DataWarning, match="255, apart from"):
        assert_array_equal(top_row(tif(np.array([[0, 255, 100]], "uint8")), 3), [0, 255, 100])
    assert top_row(tif(np.arange(256, dtype="uint8")[None], "ramp.tif"), 256)[-1] == 255


def test_scale_and_offset_follow_nodata(tif):
    cells = np.array([[100, -1, 300]] * 2, "int16")
    path = tif(cells, nodata=-1, scales=[0.01], offsets=[5])
    for source in (path, array(cells, scale_factor=0.01, add_offset=5, _FillValue=-1)):
        assert_allclose(top_row(source, 3), [6, np.nan, 8], rtol=1e-15)
    assert_allclose(top_row(ssf.Layer(path, scale=2, offset=0), 3), [200, np.nan, 600])
    assert "scale 0.01, offset 5" in repr(ssf.Habitat(path))


def test_wide_numbers_are_not_rounded(tif):
    assert top_row(tif(np.array([[2**24 + 1]], "int32")), 1) == 2**24 + 1


def test_a_mask_band_counts_as_nodata(tif):
    path = tif(ONES)
    with rasterio.open(path, "r+") as dataset:
        dataset.write_mask(np.array([[True, False], [True, True]]))
    assert_array_equal(top_row(path, 2), [1, np.nan])


def test_bands(tif):
    path = tif([ONES, 2 * ONES], "stack.tif", descriptions=["elev", "slope"])
    assert top_row((path, 2), 1) == top_row((path, "slope"), 1) == top_row(ssf.Layer(path, band=2), 1) == 2
    assert ssf.Habitat(path).sample(5, 95).to_dict("records") == [{"elev": 1, "slope": 2}]
    assert ssf.Habitat([tif([ONES, ONES], "raw.tif"), (path, "slope")]).names == ("raw_1", "raw_2", "slope")
    for source in (path, (path, 0), (path, 3), (path, "aspect")):
        with pytest.raises(ssf.InputError, match=r"has 2 \('elev', 'slope'\)"):
            ssf.Habitat({"a": source})


def test_variables_of_a_dataset_or_a_netcdf_file(tmp_path):
    coords = {
        "lat": ("lat", [45.5, 46.5], {"units": "degrees_north"}),
        "lon": ("lon", [10.5, 11.5], {"units": "degrees_east"}),
    }
    cells = np.array([[1.0, 2], [3, 4]])
    dataset = xr.Dataset({"snow": (("lat", "lon"), cells), "rain": (("lat", "lon"), -cells)}, coords)
    dataset.to_netcdf(tmp_path / "weather.nc", engine="scipy")
    for source in (dataset, tmp_path / "weather.nc"):
        habitat = ssf.Habitat(source)
        assert habitat.crs == pyproj.CRS(4326)
        assert habitat.sample(11.2, 45.9).to_dict("records") == [{"snow": 2, "rain": -2}]
    assert ssf.Habitat._from_dict(habitat._to_dict()).sample(10.2, 46.9)["snow"][0] == 3


def test_an_array_as_rioxarray_opens_it():
    wkt = {"crs_wkt": pyproj.CRS(3035).to_wkt()}
    cells = array(ONES).expand_dims(band=[1]).assign_coords(spatial_ref=((), 0, wkt))
    assert ssf.Habitat({"a": cells}).crs == pyproj.CRS(3035)
    assert top_row((xr.concat([cells, cells * 2], "band"), 2), 1) == 2


def test_a_dataset_lends_its_crs_to_its_maps():
    mapping = xr.DataArray(0, attrs={"crs_wkt": pyproj.CRS(3035).to_wkt()})
    for dataset in (
        xr.Dataset({"a": array(ONES), "crs": mapping}),
        xr.Dataset({"a": array(ONES)}, attrs={"crs": 3035}),
    ):
        assert (ssf.Habitat(dataset).names, ssf.Habitat(dataset).crs) == (("a",), pyproj.CRS(3035))


def test_overriding_a_stated_crs_is_reported(tif):
    with pytest.warns(ssf.DataWarning, match="in EPSG:32633, but is taken to be in EPSG:3035"):
        assert ssf.Habitat({"a": ssf.Layer(tif(ONES), crs=3035)}).crs == pyproj.CRS(3035)


def test_metres_are_not_taken_for_degrees(tif):
    with pytest.raises(ssf.InputError, match="cannot be degrees"):
        ssf.Habitat(tif(ONES, transform=Affine(30, 0, 500_000, 0, -30, 5_000_000), crs=4326))


@pytest.mark.parametrize(
    ("name", "usable"),
    [("land cover", "land_cover"), ("2006", "layer_2006"), ("class", "class_layer"), ("id", "id_layer")],
)
def test_names_that_formulas_cannot_use(tif, name, usable):
    with pytest.raises(ssf.InputError, match=f"Call it '{usable}'"):
        ssf.Habitat({name: tif(ONES)})
    with pytest.warns(ssf.DataWarning, match=usable):
        assert ssf.Habitat([tif(ONES, f"{name}.tif")]).names == (usable,)


def test_names_that_clash(tif):
    with pytest.raises(ssf.InputError, match="both be called 'elev'"):
        ssf.Habitat([tif(ONES, "a/elev.tif"), tif(ONES, "b/elev.tif")])
    with pytest.raises(ssf.InputError, match="'elev_start' is taken"):
        ssf.Habitat({"elev": tif(ONES), "elev_start": tif(ONES)})
    with pytest.raises(ssf.InputError, match="Did you mean 'cover'"):
        ssf.Habitat({"cover": tif(ONES)}, categorical="covr")


def test_relative_paths_outlive_a_change_of_directory(tif, tmp_path, monkeypatch):
    monkeypatch.chdir(tif(ONES, "Höhe [v2]/höhe.tif").parent.parent)
    habitat = ssf.Habitat("Höhe [v2]/höhe.tif")
    monkeypatch.chdir(tmp_path.parent)
    assert ssf.Habitat._from_dict(habitat._to_dict()).sample(5, 95)["höhe"][0] == 1


def test_unreadable_files(tif, tmp_path):
    (tmp_path / "text.tif").write_text("not a raster")
    cut = tif(np.ones((300, 300)), "cut.tif")
    cut.write_bytes(cut.read_bytes()[:9000])
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        plain = tif(ONES, "plain.tif", Affine.identity(), None)
    for path, message in [
        (tmp_path / "absent.tif", "does not exist"),
        (tmp_path / "text.tif", "Cannot open"),
        (tmp_path / "*.img", "No raster matches"),
        (tmp_path, "is a folder"),
        (cut, "truncated or damaged"),
        (plain, "not georeferenced"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            ssf.Habitat({"a": path})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (array(ONES), {"interpolaton": 1}, "Did you mean 'interpolation'"),
        (array(ONES), {"interpolation": "cubic"}, "'nearest', 'bilinear'"),
        (array(ONES), {"interpolation": "bilinear", "categorical": True}, "cannot be interpolated"),
        (array(ONES), {"crs": "UTM?"}, "not a known CRS"),
        (array(ONES), {"nodata": "NA"}, "nodata must be"),
        (array(ONES), {"scale": "big"}, "scale must be"),
        (array(ONES), {"band": 1.5}, "band must be"),
        (array(ONES), {"other": "rest"}, "Give both"),
        (array(ONES), {"tolerance": 8}, "must be a duration with its unit"),
        (array(ONES), {"tolerance": "8d"}, "single map"),
        (ONES, {}, "cannot be made from a ndarray"),
        (xr.DataArray(ONES, dims=("y", "x")), {}, "no y coordinates"),
        (array(np.ones((2, 3))).assign_coords(x=[0, 5, 1]), {}, "out of order"),
        (lambda x, y: 1.0, {}, "one value a point"),
        (lambda x: x, {}, "must take two arrays"),
        (lambda x, y: x.astype(str), {}, "returns text"),
        (lambda x, y: x, {"nodata": 0}, "is a function"),
    ],
)
def test_bad_layers(source, options, message):
    with pytest.raises(ssf.InputError, match=message):
        values(ssf.Layer(source, **options), [5, 15], 95)


def test_a_crs_with_no_datum_is_reported_where_points_are_moved():
    path = CASES / "no_datum.tif"
    with warns("no-datum", r"no datum.*Layer\(source, crs=27700\)"):
        assert values(path, -2, 53, crs=4326) == -100  # each cell holds its distance east of that place
    assert values(ssf.Layer(path, crs=27700), -2, 53, crs=4326) == 0
    x, y = pyproj.Transformer.from_crs(4326, 27700, always_xy=True).transform(-2, 53)
    assert values(path, x, y) == 0
    with warns("no-datum", "'b' is read at points whose CRS has no datum"):
        ssf.Habitat({"a": path, "b": ssf.Layer(lambda x, y: x, crs=4326)}).sample(x, y)
