import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import ssfbayes as ssf
from tests.habitat.helpers import array, by_rasterio, values

DAYS = ["2020-06-01", "2020-06-09", "2020-06-17"]
TIMES = ["2020-05-28", "2020-06-05", "2020-06-05T00:01", "2020-06-13T03:00+02:00", "2020-06-21"]
NEAREST = [0, 0, 1, 2, 2]


def flat(value):
    return np.full((2, 2), value, "float32")


def at(source, times):
    return values(source, 5, 95, time=times)


@pytest.mark.parametrize(
    "style",
    [
        "MOD13Q1.A%Y%j.h18v04.061.2021001123456.tif", "ndvi_%Y-%m-%d.tif", "ndvi_%Y.%m.%d_v2.tif",
        "LC08_193028_%Y%m%d_20210101.tif", "v20190101_%Y%m%d.tif", "S2_%Y%m%dT%H%M%S.tif",
        "doy%Y%j_aid0001.tif", "ndvi_%Y_%j.tif", "%Y/%m/%d/ndvi.tif", "ndvi_2000m_%Y%m%d.tif",
    ],
)  # fmt: skip
def test_dates_in_names(tif, tmp_path, style):
    paths = [tif(flat(i), pd.Timestamp(day).strftime(style)) for i, day in enumerate(DAYS)]
    paths[0].with_suffix(".tif.aux.xml").write_text("<PAMDataset/>")
    assert_array_equal(at(str(tmp_path / "**" / "*"), TIMES), NEAREST)
    assert_array_equal(at(paths[::-1], TIMES), NEAREST)


@pytest.mark.parametrize(
    "style", ["t_%Y%m%d_%H%M.tif", "t_%Y-%m-%dT%H-%M.tif", "t_%Y%m%d%H.tif", "%Y-%m-%d_%Hh.tif"]
)
def test_times_of_day_in_names(tif, style):
    stamps = pd.date_range("2020-06-01 12:00", periods=3, freq="6h")
    paths = [tif(flat(i), stamp.strftime(style)) for i, stamp in enumerate(stamps)]
    assert_array_equal(at(paths, ["2020-06-01T14:00", "2020-06-01T16:00", "2020-06-01T22:00"]), [0, 1, 2])


def test_every_form_of_series_samples_pickles_and_saves(tif, tmp_path):
    paths = [tif(flat(i), f"{name}.tif") for i, name in enumerate("abc")]
    cube = xr.concat([array(flat(i)) for i in range(3)], pd.Index(pd.to_datetime(DAYS), name="time"))
    labelled = cube.to_dataset(name="snow")
    labelled.x.attrs["axis"], labelled.y.attrs["axis"] = "X", "Y"
    labelled.to_netcdf(tmp_path / "cube.nc", engine="scipy")
    labelled.assign(rain=labelled.snow * 0).to_netcdf(tmp_path / "two.nc", engine="scipy")
    stack = [flat(0), flat(1), flat(2)]
    sources = [
        dict(zip(DAYS, paths, strict=True)),
        dict(zip(pd.to_datetime(DAYS), cube, strict=True)),
        ssf.Layer(paths, times=DAYS),
        ssf.Layer(tif(stack, "stack.tif"), times=pd.to_datetime(DAYS)),
        tif(stack, "named.tif", descriptions=["X2020.06.01", "X2020.06.09", "X2020.06.17"]),
        cube.transpose("x", "time", "y"),
        tmp_path / "cube.nc",
        (tmp_path / "two.nc", "snow"),
    ]
    for source in sources:
        habitat = ssf.Habitat({"a": source})
        restored = ssf.Habitat._from_dict(json.loads(json.dumps(habitat.save(tmp_path / "out")._to_dict())))
        for one in (habitat, pickle.loads(pickle.dumps(habitat)), restored):
            assert_array_equal(one.sample(5, 95, time=TIMES)["a"], NEAREST)
            assert "3 maps from 2020-06-01 to 2020-06-17, nearest within 4 days" in repr(one)


def test_a_pattern_alone_is_a_series_only_if_dates_tell_its_files_apart(tif, tmp_path):
    for day in DAYS:
        tif(flat(0), f"ndvi/{day}.tif")
    tif(flat(0), "static/elev_2010.tif"), tif(flat(0), "static/roads_2015.tif")
    habitat = ssf.Habitat([tmp_path / "ndvi/*.tif", tmp_path / "static/*.tif"])
    assert habitat.names == ("ndvi", "elev_2010", "roads_2015")


def test_a_month_or_a_year_holds_throughout(tif):
    years = [tif(flat(year), f"cover_{year}.tif") for year in (2006, 2007)]
    times = ["2006-01-01", "2006-12-31T23:59", "2007-01-01"]
    assert_array_equal(at(years, times), [2006, 2006, 2007])
    assert_array_equal(at({2006: years[0], "2007": years[1]}, times), [2006, 2006, 2007])
    months = [tif(flat(month), f"snow_2021-0{month}.tif") for month in (1, 2)]
    assert_array_equal(at(months, ["2021-01-31T23:00", "2021-02-01", "2021-02-28"]), [1, 2, 2])


def test_beyond_the_tolerance_there_is_no_data_and_the_user_is_told():
    maps = {day: array(flat(i)) for i, day in enumerate([*DAYS, "2020-07-03"])}
    with pytest.warns(ssf.DataWarning, match="no map within 4 days.*2020-06-25.*tolerance="):
        assert_array_equal(at(maps, ["2020-06-25", "2020-06-30", None]), [np.nan, 3, np.nan])
    assert at(ssf.Layer(maps, tolerance="8d"), "2020-06-25") == 2


def test_one_time_a_step_serves_all_its_points():
    habitat = ssf.Habitat({"a": {day: array(flat(i)) for i, day in enumerate(DAYS)}}, categorical="a")
    time = np.array(DAYS[::-1], "datetime64[s]")[:, None]
    found = habitat._sample(np.tile([5, 15, 99], (3, 1)), 95, time=time)["a"]
    assert_array_equal(found.recode(("0", "1", "2")), [[2, 2, -1], [1, 1, -1], [0, 0, -1]])


def test_bad_series(tif):
    dated = [tif(flat(0), f"n_{day}.tif") for day in DAYS]
    for source, time, message in [
        (dated, None, "needs a time"),
        (dated, "01/06/2020", "Cannot read '01/06/2020'"),
        (dated, 20200601, "is not a time"),
        ([*dated, tif(flat(0), "n_mean.tif")], DAYS[0], "n_mean.tif' has no date"),
        ([*dated, tif(flat(0), "m_2020-06-01.tif")], DAYS[0], "two maps for 2020-06-01"),
        ([tif(flat(0), f"{day}-06-2020.tif") for day in (10, 20)], DAYS[0], "dict of date"),
        ([*dated, tif(flat(0), "n_2020-06-25.tif", crs=None)], "2020-06-25", "with and without a CRS"),
        (ssf.Layer(dated, times=DAYS[:2]), DAYS[0], "3 maps but 2 times"),
        (dated[:1], DAYS[0], "series of one map"),
        ([], DAYS[0], "has no maps"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            at(source, time)


def test_weekly_ndvi(data):
    paths = sorted((data / "roe-deer/ndvi").iterdir())
    days = pd.to_datetime([path.name[9:16] for path in paths], format="%Y%j")
    rng = np.random.default_rng(0)
    times = days[0] + pd.to_timedelta(rng.uniform(0, 1450, 40), unit="D")
    lon, lat = rng.uniform((10.95, 45.95), (11.1, 46.05), (40, 2)).T
    expected = [
        by_rasterio(paths[np.argmin(abs(days - time))], [x], [y])[0]
        for x, y, time in zip(lon, lat, times, strict=True)
    ]
    assert_array_equal(values(str(data / "roe-deer/ndvi/*.tif"), lon, lat, time=times), expected)
