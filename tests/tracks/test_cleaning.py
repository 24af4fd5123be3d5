import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from ssfbayes.tracks.reading.screening import too_fast
from tests.tracks.helpers import assert_same, read_saved, walk

TRUTH = walk()


def test_failed_and_repeated_fixes_are_counted(tmp_path):
    frame = TRUTH.astype({"lon": object}).assign(visible="true")
    frame.loc[[1, 2], "lon"] = [None, "No fix"]
    frame.loc[3, ["lon", "lat"]] = 0
    frame.loc[4, "lat"], frame.loc[5, "lon"], frame.loc[6, "visible"] = 91, 200, "false"
    frame = pd.concat([frame[::-1], frame[10:12], frame[12:13].assign(lat=46.0)])
    before = frame.copy()
    with pytest.warns(ssf.DataWarning, match="another position"):
        results = read_saved(frame, tmp_path), ssf.read_tracks(frame)
    pd.testing.assert_frame_equal(frame, before)
    for tracks in results:
        assert_same(tracks, TRUTH.drop(range(1, 7)))
        assert tracks.dropped == {
            "no position": 2, "position 0, 0": 1, "position out of range": 2, "marked as an outlier": 1,
            "repeated time": 2, "repeated time, other position": 1,
        }  # fmt: skip
        assert "position 0, 0: 1" in repr(tracks)


def test_the_origin_is_a_failed_fix_only_far_from_the_track():
    frame = pd.DataFrame({"time": TRUTH["time"][:5], "x": [0, 10, 20, 30, 40], "y": [0, 5, 0, 5, 0]})
    assert ssf.read_tracks(frame).dropped == {}
    frame.loc[1:, "x"] += 500_000
    assert ssf.read_tracks(frame).dropped == {"position 0, 0": 1}


@pytest.mark.parametrize("bad", [[0], [39], [17], [17, 18, 19], [0, 1, 2], [1], [5, 7, 38]])
def test_strays_are_warned_of_and_the_speed_filter_removes_only_them(bad):
    frame = TRUTH.copy()
    frame.loc[bad, "lat"] += 6
    with pytest.warns(ssf.DataWarning, match=f"far from the rest: {len(bad)} of"):
        assert len(ssf.read_tracks(frame)) == 40
    tracks = ssf.read_tracks(frame, max_speed="2 km/h")
    assert_same(tracks, TRUTH.drop(bad))
    assert tracks.dropped == {"faster than max_speed": len(bad)}


@pytest.mark.filterwarnings("ignore:max_speed")
def test_speed_is_in_ground_metres_a_second():
    # A degree of latitude in an hour is 30.9 m/s.
    frame = walk(3, every="1h").assign(lon=10, lat=[45, 45, 46])
    assert [len(ssf.read_tracks(frame, max_speed=s)) for s in (31.5, 30.5, "113 km/h", "110km/h")] == [
        3,
        2,
        3,
        2,
    ]
    with pytest.raises(ssf.InputError, match="max_speed"):
        ssf.read_tracks(frame, max_speed="fast")


@given(st.lists(st.floats(-10, 10), min_size=1, max_size=30))
def test_no_move_is_too_fast_after_the_filter(places):
    seconds = np.arange(len(places))
    keep = ~too_fast(np.array(places)[:, None], seconds * 10**9, 2.0)
    assert keep.any()
    assert (np.abs(np.diff(np.array(places)[keep])) <= 2.0 * np.diff(seconds[keep]) + 1e-9).all()


def test_deployments_as_a_dict_include_the_last_day():
    frame = pd.concat([TRUTH.assign(id="a"), TRUTH.assign(id="b"), TRUTH.assign(id="c")])
    windows = {"a": ("2021-03-11", "2021-03-12"), "b": ("2021-03-19 12:00", None)}
    with pytest.warns(ssf.DataWarning, match="do not list 'c'"):
        tracks = ssf.read_tracks(frame, deployments=windows)
    assert tracks.to_frame()["id"].value_counts().to_dict() == {"a": 8, "b": 2, "c": 40}
    assert tracks.dropped == {"outside the deployment": 70}


def test_one_collar_on_two_animals(tmp_path):
    (tmp_path / "reference.csv").write_text(
        "tag-id,animal-id,deploy-on-date,deploy-off-date,deploy-on-latitude,deployment-end-type\n"
        "007,Ada,2021-03-10 06:00:00.000,2021-03-11 06:00:00.000,46.1,dead\n"
        "007,Bo,2021-03-18 00:00:00.000,,46.2,\n"
    )
    tracks = ssf.read_tracks(TRUTH.assign(collar="007"), deployments=tmp_path / "reference.csv")
    assert tracks.to_frame()["id"].tolist() == ["Ada"] * 4 + ["Bo"] * 8


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ({"z": ("2021-03-11", None)}, "No id"),
        ({"a": ("2021-03-12", "2021-03-10")}, "ends before"),
        ({"a": ("soon", None)}, "soon"),
        ({"a": "2021-03-12"}, "start, end"),
        (pd.DataFrame({"id": ["a"], "sex": ["f"]}), "`start` or `end`"),
    ],
)
def test_bad_deployments(windows, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_tracks(TRUTH.assign(id="a"), deployments=windows)
