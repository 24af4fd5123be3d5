"""When each map of a netCDF file or a DataArray holds."""

import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_array_equal

import ssfbayes as ssf
from tests.habitat.helpers import CASES, restored, values, warns

NAN = np.nan


def cube(times, units="days since 2020-01-01", bounds=None, first=0, **attrs):
    """Maps that hold `first`, `first` + 1 and so on."""
    cells = first + np.arange(len(times), dtype=float)[:, None, None] * np.ones((2, 2))
    time = ("time", np.array(times, float), {"units": units, **attrs})
    coords = {
        "time": time,
        "lat": ("lat", [0.0, 1], {"units": "degrees_north"}),
        "lon": ("lon", [0.0, 1], {"units": "degrees_east"}),
    }
    dataset = xr.Dataset({"v": (("time", "lat", "lon"), cells)}, coords)
    if bounds is not None:
        dataset["periods"] = ("time", "nv"), np.array(bounds, float)
        dataset["time"].attrs["bounds"] = "periods"
    return dataset


def at(source, times):
    return values(source, 0, 0, time=times)


def write(dataset, path):
    dataset.to_netcdf(path, engine="h5netcdf")
    return path


def test_monthly_bounds():
    path, times = CASES / "monthly_bounds.nc", ["2020-06-20", "2020-07-20", "2020-06-30T23:59", "2020-07-01"]
    dataset = xr.load_dataset(path)
    for source in (path, dataset, (dataset, "v")):
        assert_array_equal(values(source, 10.5, 45.5, time=times), [6, 7, 6, 7])
    assert_array_equal(restored(ssf.Habitat({"a": path})).sample(10.5, 45.5, time=times)["a"], [6, 7, 6, 7])
    with warns("no-map-near-time"):
        assert np.isnan(values(path, 10.5, 45.5, time=["2020-05-31T23:00", "2020-09-01T01:00"])).all()
    with warns("bounds-lost", "time_bnds"):  # xarray does not say which classic file an array is from
        ssf.Habitat({"a": dataset["v"]})


def test_an_array_takes_only_the_bounds_that_still_fit_it(tmp_path):
    path = write(cube([0, 31, 60], bounds=[[0, 31], [31, 60], [60, 91]]), tmp_path / "a.nc")
    array = xr.load_dataset(path)["v"]
    assert_array_equal(at(array[1:], ["2020-02-28", "2020-03-30"]), [1, 2])
    with warns("bounds-lost"):
        ssf.Habitat(
            {"a": array.assign_coords(time=array.time.copy(data=array.time.data + np.timedelta64(1, "D")))}
        )


@pytest.mark.parametrize(
    ("dataset", "expected"),
    [
        (cube([1, 2], bounds=[[0, 1], [1, 2]]), {"2020-01-01T23:00": 0, "2020-01-02T01:00": 1}),
        (cube([0, 8], bounds=[[0, 16], [8, 24]]), {"2020-01-12": 0, "2020-01-14": 1, "2020-01-24": 1}),
        (cube([1, 2], bounds=[[0, 1], [0, 2]]), {"2020-01-02T01:00": 0, "2020-01-03": 1}),
        (cube([0, 1], "hours since 2020-01-01 00:00 -06:00"), {"2020-01-01T06:10": 0, "2020-01-01T07:00": 1}),
        # The NCEP reanalysis starts on 1 January 1948, at 17,067,072 hours from the Julian year 1.
        (cube([17067072, 17067096], "hours since 1-1-1 00:00:0.0"), {"1948-01-01": 0, "1948-01-02": 1}),
        (cube([0, 1], calendar="julian"), {"2020-01-14": 0, "2020-01-15": 1}),
        (
            cube([7357.5, 7358.5, 7359.5], "days since 2000-01-01", calendar="noleap"),
            {"2020-02-27T20:00": 0, "2020-02-28T01:00": 1, "2020-02-29T23:00": 1, "2020-03-01T01:00": 2},
        ),
        (
            cube([15, 45, 75], calendar="360_day", bounds=[[0, 30], [30, 60], [60, 90]]),
            {"2020-01-31T23:00": 0, "2020-02-29T23:00": 1, "2020-03-01": 2, "2020-03-31": 2},
        ),
        (cube([29, 59, 89], calendar="360_day"), {"2020-01-30": 0, "2020-02-29": 1, "2020-03-30": 2}),
        (cube([28.5, 29.5, 30.5], calendar="360_day"), {"2020-01-31T20:00": 1, "2020-02-01T01:00": 2}),
    ],
    ids=[
        "stamped at the end", "overlapping", "running totals", "time zone", "year 1", "julian", "noleap",
        "360 days with bounds", "360 days by month", "360 days by day",
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:Ambiguous reference date", "ignore:Unable to decode time axis")
def test_units_calendars_and_bounds(forms, dataset, expected):
    for source in forms(dataset):
        assert_array_equal(at(source, list(expected)), list(expected.values()))


@pytest.mark.parametrize(
    ("times", "units", "expected"),
    [
        ([0, 1], "hours since 2020-01-01 00:00:00 -6:00", {"2020-01-01T06:10": 0, "2020-01-01T07:00": 1}),
        ([720.5, 721.5], "months since 1960-01-01", {"2020-01-31": 0, "2020-02-01": 1, "2020-02-29": 1}),
        ([0, 1], "years since 2019-01-01", {"2019-12-31": 0, "2020-12-31": 1}),
        ([0, 1], "months since 2020-01-15", {"2020-01-20": 0, "2020-02-10": 1}),
        ([2019, 2020], "year", {"2019-12-31": 0, "2020-12-31": 1}),
    ],
)
def test_units_that_xarray_does_not_decode(tmp_path, times, units, expected):
    path = write(cube(times, units), tmp_path / "a.nc")
    assert_array_equal(at(path, list(expected)), list(expected.values()))


@pytest.mark.parametrize(("calendar", "times"), [("360_day", [57, 58, 59, 60]), ("all_leap", [58, 59, 60])])
def test_maps_for_dates_that_do_not_exist_are_left_out(forms, calendar, times):
    for source in forms(cube(times, "days since 2021-01-01", calendar=calendar)):
        with warns("calendar"):
            assert_array_equal(at(source, ["2021-02-28", "2021-03-01"]), [0, len(times) - 1])


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (cube([15, 45], climatology="periods"), "is a climatology"),
        (cube([15, 45], "days since 0001-01-01"), "in the year 1"),
        (cube([15, 45], calendar="none"), "cannot be read as dates"),
        (cube([1, 2], "step"), "number 1 is not a time"),
        (cube([1, NAN]), "is missing"),
    ],
)
def test_times_that_are_no_dates_can_be_replaced(tmp_path, dataset, message):
    path = write(dataset, tmp_path / "a.nc")
    with pytest.raises(ssf.InputError, match=f"{message}.*times="):
        ssf.Habitat(path)
    assert at(ssf.Layer(path, times=["2020-01", "2020-02"]), "2020-02-20") == 1
    assert values((path, 2), 0, 0) == values((dataset["v"], 2), 0, 0) == 1


def test_a_band_picks_the_depth_of_a_series(tmp_path):
    dataset = cube([0, 1, 2])
    dataset["v"] = (xr.DataArray([0, 10], dims="depth") + dataset["v"]).transpose("time", "depth", ...)
    path = write(dataset, tmp_path / "a.nc")
    for source in (path, dataset["v"]):
        assert at((source, 2), "2020-01-03") == 12
        with pytest.raises(ssf.InputError, match=r"needs a band.*'depth': 2"):
            ssf.Habitat({"a": source})


@pytest.mark.parametrize(
    "names", [("t_2020.nc", "t_2021.nc"), ("part2.nc", "part1.nc"), ("t_20240101.nc", "t_20240102.nc")]
)
def test_a_series_split_over_files(tmp_path, names):
    parts = [cube([364, 365]), cube([0, 1, 2], "days since 2021-01-01", first=2)]
    paths = [
        write(part.assign(w=-part["v"]), tmp_path / name) for part, name in zip(parts, names, strict=True)
    ]
    times, pattern = pd.date_range("2020-12-30", periods=5), str(tmp_path / "*.nc")
    for source in ((pattern, "v"), ssf.Layer(paths[::-1], band="v"), [part["v"] for part in parts], parts):
        assert_array_equal(at(source, times), range(5))
    assert at(ssf.Layer(paths, band="v", times=range(2001, 2006)), "2004-06-01") == 3
    habitat = restored(ssf.Habitat(pattern))
    assert habitat.sample(0, 0, time="2021-01-02").to_dict("records") == [{"v": 3, "w": -3}]
    with pytest.raises(ssf.InputError, match="two maps for 2020-12-30"):
        ssf.Habitat({"a": ssf.Layer([paths[0], *paths], band="v")})


def test_files_of_one_map_are_dated_by_what_says_most(tmp_path):
    def series(names, *datasets):
        return [write(one, tmp_path / f"{name}.nc") for name, one in zip(names, datasets, strict=True)]

    noons = series(["2020-01-01", "2020-01-02"], cube([0.5]), cube([1.5], first=1).isel(time=0))
    assert_array_equal(at(noons, ["2020-01-01T20:00", "2020-01-02T20:00"]), [0, 1])
    months = series("ab", cube([0], bounds=[[0, 31]]), cube([31], bounds=[[31, 60]], first=1))
    assert_array_equal(at(months, ["2020-01-30", "2020-02-28"]), [0, 1])
    years = series(["2020", "2021"], cube([0]), cube([366], first=1))
    assert_array_equal(at(years, ["2020-12-30", "2021-12-30"]), [0, 1])
    dummies = series(["2022-05-01", "2022-05-02"], cube([0]), cube([0], first=1))
    assert_array_equal(at(dummies, ["2022-05-01", "2022-05-02"]), [0, 1])
    assert values(noons[1], 0, 0) == 1  # alone, it holds at all times


def test_geotiffs_of_many_dates_are_joined(tmp_path):
    for number, dataset in enumerate([cube([0, 1]), cube([2, 3], first=2)]):
        rasterio.shutil.copy(write(dataset, tmp_path / "a.nc"), tmp_path / f"part{number}.tif")
    found = at(ssf.Layer(str(tmp_path / "*.tif"), crs=4326), pd.date_range("2020-01-01", periods=4))
    assert_array_equal(found, range(4))


def test_records_of_format_1_name_the_same_maps(tmp_path):
    """That version left netCDF to GDAL, which numbers the maps of all the further dimensions in one run."""
    dataset = cube([0, 1, 2])
    dataset["v"] = (xr.DataArray([0, 10], dims="depth") + dataset["v"]).transpose("time", "depth", ...)
    alone, among = (
        write(dataset, tmp_path / "a.nc"),
        write(dataset.assign(w=-dataset["v"]), tmp_path / "b.nc"),
    )
    for path, name in ((alone, str(alone)), (among, f"netcdf:{among}:w"), (among, f'NETCDF:"{among}":w')):
        record = ssf.Habitat({"a": (name, 1)})._to_dict()["layers"][0]
        del record["spans"]
        record["options"]["tolerance"] = None
        for band in (2, 5):
            with rasterio.open(name) as source:
                expected = source.read(band)[0, 0]
            habitat = ssf.Habitat._from_dict({"layers": [record | {"maps": [[name, band]]}]})
            assert habitat.sample(0, 0)["a"][0] == restored(habitat).sample(0, 0)["a"][0] == expected
        assert list(record["files"]) == [str(path)]


def test_packed_times_and_labels_beside_them(forms):
    """ERA5 labels each time with the version of the run that made it."""
    dataset = cube([0, 2, 4], scale_factor=0.5).assign_coords(expver=("time", ["0001", "0001", "0005"]))
    for source in forms(dataset):
        assert ssf.Habitat(source).sample(0, 0, time="2020-01-03").to_numpy().tolist() == [[2]]
