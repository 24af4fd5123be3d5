"""Every way in which a file can declare that a cell has no data."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp

import ssfbayes as ssf
from tests.habitat.helpers import array, top_row, warns

NAN = np.nan
i1, i2, f4 = np.int8, np.int16, np.float32
PACKED = {"scale_factor": 0.01, "add_offset": 300.0}


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (i2([1, -1, -2, 4]), {"_FillValue": i2(-1), "missing_value": i2(-2)}, [1, NAN, NAN, 4]),
        (f4([1, -1.1, -2, 4]), {"missing_value": f4([-1.1, -2])}, [1, NAN, NAN, 4]),
        (i2([0, 1, 3, 4]), {"valid_range": i2([1, 3])}, [NAN, 1, 3, NAN]),
        (i2([0, 1, 3, 4]), {"valid_min": i2(1), "_FillValue": i2(3)}, [NAN, 1, NAN, 4]),
        (f4([0, 0.1, 0.2, 0.05]), {"valid_max": 0.1}, [0, 0.1, NAN, 0.05]),
        (i2([-1, 0, 77, 78]), PACKED | {"valid_range": i2([0, 77])}, [NAN, 300, 300.77, NAN]),
        (i2([-1, 0, 77, 78]), PACKED | {"valid_range": f4([300, 300.77])}, [NAN, 300, 300.77, NAN]),
        (i2([-2001, 0, 10000, 10001]), {"scale_factor": 1e-4, "valid_range": [-2e3, 1e4]}, [NAN, 0, 1, NAN]),
        (i2([0, 1, 3, 4]), {"scale_factor": -2.0, "valid_range": i2([1, 3])}, [NAN, -2, -6, NAN]),
        (f4([0, 1, 3, 4]), {"scale_factor": f4(0.1), "valid_range": f4([1, 3])}, [NAN, 0.1, 0.3, NAN]),
        (i1([1, -56, -5, -1]), {"_Unsigned": "true", "_FillValue": i1(-1), "valid_range": i1([0, -6])},
         [1, 200, NAN, NAN]),
        (i1([1, -56, -5, 0]), {"valid_range": i2([0, 255])}, [1, 200, 251, 0]),
        (i2([1, -32767, 3, 4]), PACKED, [300.01, NAN, 300.03, 300.04]),
        (i2([-20000, -9999, 30000, 32767]), PACKED | {"_FillValue": i2(32767)}, [100, 200.01, 600, NAN]),
    ],
    ids=[
        "fill and missing", "several missing", "range", "minimum and fill", "maximum in doubles", "packed",
        "packed with unpacked limits", "packed with float limits", "negative scale", "scaled floats",
        "unsigned", "unsigned by its range", "never written", "-9999 as a packed value",
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:variable 'v' has multiple fill values")
def test_cf_attributes_in_a_file_or_an_array(forms, stored, attrs, expected):
    dataset = array([stored, stored], **attrs).to_dataset(name="v")
    dataset["v"].encoding["dtype"] = stored.dtype  # as for any array that came from a file
    for source in forms(dataset):
        assert_allclose(top_row(source, 4), expected, rtol=1e-6)


def test_an_undeclared_marker_is_found_after_xarray_has_scaled_it(forms):
    for source in forms(array(i2([[1, -9999], [3, 4]]), scale_factor=0.1).to_dataset(name="v")):
        with warns("undeclared-nodata"):
            assert_allclose(top_row(source, 2), [0.1, NAN])


def test_a_range_that_may_be_stale_or_wrong_is_reported(forms):
    kelvin = array(np.linspace(260, 300, 60).reshape(2, 30), valid_range=[150.0, 350.0])
    assert top_row(kelvin, 1) == 260
    with xr.set_options(keep_attrs=True), warns("valid-range", "only 150 to 350"):
        assert np.isnan(top_row(kelvin - 273.15, 1))
    for source in forms(kelvin.assign_attrs(valid_range=[-50.0, 50.0]).to_dataset(name="v")):
        with warns("valid-range"):
            assert np.isnan(top_row(source, 1))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("ways", ["nm", "na", "ma", "nma", "a"])
def test_nodata_mask_and_alpha_all_count(tif, dtype, count, ways):
    """The first cell has the nodata value, the second is masked, and the third is transparent."""
    bands = np.array([[[7, 2, 3, 4]]] * (count - 1) + [[[255, 255, 0, 255]]], dtype)
    kinds = [ColorInterp.gray, *[ColorInterp.undefined] * (count - 1)]
    kinds[-1] = ColorInterp.alpha if "a" in ways else kinds[-1]
    path = tif(bands, nodata=7 if "n" in ways else None)
    with rasterio.open(path, "r+") as dataset:
        dataset.colorinterp = kinds
        if "m" in ways:
            dataset.write_mask(np.array([[True, False, True, True]]))
    expected = np.where([way in ways for way in "nma-"], NAN, [7, 2, 3, 4])
    assert_array_equal(top_row((path, 1), 4), expected)


def test_data_that_gdal_marked_as_alpha_is_reported(tif):
    with warns("doubtful-alpha", "MINISBLACK"):
        assert_array_equal(top_row((tif(np.array([[[1, 2]]] * 3 + [[[0, 40]]], "uint8")), 1), 2), [NAN, 2])


def test_a_geotiff_keeps_what_its_source_declared(tif):
    path = tif(i2([[1, -1, -2, 101]]), nodata=-1, scales=[0.5])
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(valid_range="-5, 100")
        dataset.update_tags(1, missing_value="-2")
    assert_array_equal(top_row(path, 4), [0.5, NAN, NAN, NAN])
    assert "nodata -2, nodata -1, valid from -5 to 100" in repr(ssf.Habitat(path))
