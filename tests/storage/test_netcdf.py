import datetime

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from ssfbayes import InputError
from ssfbayes.storage import frames, netcdf

TIMES = pd.to_datetime(["2020-10-25 00:30:00.000000001", "2020-10-25 01:30", None], format="ISO8601")
FRAME = pd.DataFrame(
    {
        "speed m/s": [0.1, np.nan, -np.inf],
        "": np.array([1, 2, 255], "uint8"),
        7: [True, False, True],
        "text": ["007", None, "ü\0\n"],
        "empty": ["", "NA", ""],
        "string": pd.array(["a", None, "b"], "string"),
        "mixed": [1, "1", None],
        "flags": [True, None, False],
        "dates": [datetime.date(2020, 1, 2), None, datetime.time(3, 4)],
        "big": pd.array([2**62 + 1, None, -1], "Int64"),
        "maybe": pd.array([True, None, False], "boolean"),
        "float": pd.array([0.5, None, 1], "Float32"),
        "naive": TIMES,
        "utc": TIMES.tz_localize("UTC").as_unit("s"),
        "rome": TIMES.tz_localize("UTC").tz_convert("Europe/Rome"),
        "offset": TIMES.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
        "lag": TIMES - TIMES[0],
        "class": pd.Categorical(["b", None, "a"], ["b", "z", "a"], ordered=True),
        "code": pd.Categorical([3, 1, 3]),
    }
)


def round_trip(frame, path):
    netcdf.write(path, "strata", {"table": frames.frame_to_dataset(frame, "step")}, {})
    return frames.dataset_to_frame(netcdf.read(path)[1]["table"])


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit.nc"
    netcdf.write(
        path, "fit", {"a": xr.Dataset({"v": ("n", np.full(500, 1.25))}, {"id": ["wolf"]})}, {"centre": 365.5}
    )
    return path


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME[:0],
        FRAME[["text", "text"]],
        FRAME[["text", "utc", "big"]].set_index(["text", "utc"]),
        FRAME[7:8][[]],
    ],
    ids=["every type", "no rows", "repeated names", "index", "nothing"],
)
def test_tables_come_back_as_they_were(frame, tmp_path):
    pd.testing.assert_frame_equal(
        round_trip(frame, tmp_path / "a.nc"), frame, check_exact=True, check_column_type=False
    )


@given(st.text(), st.lists(st.text(), min_size=1, max_size=5))
def test_any_text_comes_back(tmp_path_factory, name, texts):
    back = round_trip(pd.DataFrame({name: texts}), tmp_path_factory.getbasetemp() / "text.nc")
    assert back.to_dict("list") == {name: texts}


def test_groups_and_metadata_come_back_and_the_file_is_closed(tmp_path):
    coords = {"term": ["cover[é]", "I(x / 2)"]}
    groups = {
        "z": xr.Dataset({"beta": ("term", np.float32([1, np.nan])), "ok": ("term", [True, False])}, coords),
        "z/inner": xr.Dataset({"n": ("draw", [1, 2, 3])}, attrs={"note": "x"}),
        "empty": xr.Dataset(),
    }
    path = tmp_path / "new" / "Ünï.nc"
    netcdf.write(path, "posterior", groups, {"n": np.int64(3), "v": np.array([0.1]), "none": None})
    kind, back, meta = netcdf.read(path)
    with h5py.File(path, "w"):  # fails while any handle is open
        pass
    assert (kind, list(back)) == ("posterior", list(groups))
    assert meta == {"n": 3, "v": [0.1], "none": None, "format_version": netcdf.FORMAT_VERSION}
    for name, dataset in groups.items():
        xr.testing.assert_identical(back[name], dataset)
    assert back["z"]["ok"].dtype == bool


def test_a_failed_write_leaves_the_earlier_file(saved):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=r"serialize|dtype"):
        netcdf.write(saved, "fit", {"a": xr.Dataset({"v": ("n", [object()])})}, {})
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_places_that_cannot_be_written(saved):
    for path in (saved.parent, saved / "below_a_file.nc"):
        with pytest.raises(InputError, match="Cannot write"):
            netcdf.write(path, "fit", {}, {})


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="truncated or damaged"):
        netcdf.read(saved)


@pytest.mark.parametrize(
    ("old", "new"),
    [(np.float64(1.25).tobytes(), np.float64(2.5).tobytes()), (b"365.5", b"865.5"), (b"wolf", b"golf")],
    ids=["number", "metadata", "label"],
)
def test_one_changed_value_is_noticed(saved, old, new):
    saved.write_bytes(saved.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match="truncated or damaged"):
        netcdf.read(saved)


def test_missing_foreign_and_newer_files(saved, tmp_path):
    (tmp_path / "table.csv").write_text("id,x\n1,2\n")
    xr.Dataset({"v": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(saved, "r+") as root:
        root.attrs["ssfbayes_format_version"] = netcdf.FORMAT_VERSION + 1
    for name, message in [
        ("absent.nc", "Cannot read"),
        ("", "Cannot read"),
        ("table.csv", "not saved by ssfbayes"),
        ("other.nc", "not saved by ssfbayes"),
        (saved.name, "Upgrade ssfbayes"),
    ]:
        with pytest.raises(InputError, match=message):
            netcdf.read(tmp_path / name)
