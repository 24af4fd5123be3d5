import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from ssfbayes.tracks.sun import time_of_day
from tests.tracks.helpers import on_plane, walk


def test_lengths_and_turns_by_hand():
    tracks = on_plane([0, 60, 120, 180], x=[10, 13, 13, 17], y=[10, 10, 14, 14], temp=[1, 2, 3, 4])
    frame = tracks.steps().to_frame()
    assert frame["step_length"].tolist() == [4, 4]
    np.testing.assert_allclose(frame["turn_angle"], [np.pi / 2, -np.pi / 2])
    np.testing.assert_allclose(frame["previous_heading"], [0, np.pi / 2])
    assert frame["temp"].tolist() == [2, 3]
    assert frame["start_time"][0] == pd.Timestamp("2020-01-01 01:00", tz="UTC")
    assert "night" not in frame


def test_resampling_takes_the_nearest_fix_and_not_the_first():
    steps = on_plane([0, 52, 59, 66, 111, 120, 172, 181, 185]).steps("1h", tolerance="10min")
    assert (steps.to_frame()["x_end"] - 1000).tolist() == [120, 181]
    assert steps.dropped["skipped in resampling"] == 4


def test_no_step_spans_a_gap_or_two_animals():
    steps = on_plane([0, 60, 120, 240, 300, 360, 420, 480, 540], id=list("aaaaaabbb")).steps()
    assert (steps.to_frame()["x_start"] - 1000).tolist() == [60, 300, 480]
    assert steps.dropped == {"irregular interval": 1, "first of a burst, so no turn": 3}


@pytest.mark.parametrize(
    ("stride", "min_length", "reason"), [(0, 0, "zero length"), (2, 5, "shorter than min_length")]
)
def test_a_short_step_takes_the_next_turn_with_it(stride, min_length, reason):
    steps = on_plane(np.arange(6) * 60, x=np.cumsum([9, 10, 11, stride, 12, 13])).steps(min_length=min_length)
    assert steps.to_frame()["step_length"].tolist() == [11, 13]
    assert steps.dropped[reason] == steps.dropped["after a step too short for a heading"] == 1
    assert steps.min_length == min_length


def test_the_default_interval_ignores_jitter():
    minutes = np.delete(np.arange(200) * 240 + np.random.default_rng(0).uniform(0, 3, 200), np.s_[::7])
    assert on_plane(minutes).steps().interval == pd.Timedelta(hours=4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "interval", ["1d", "24H", "24 hours", "1 day", "24 hrs", "day", pd.Timedelta(days=1)]
)
def test_ways_to_write_an_interval(interval):
    assert len(on_plane(np.arange(9) * 720).steps(interval)) == 3


def test_different_rates_and_lost_animals_are_named():
    tracks = on_plane([0, 60, 120, 180, 240, 0, 120, 240], id=list("aaaaabbb"))
    with pytest.warns(ssf.DataWarning) as caught:
        tracks.steps()
    assert "1h for 'a'; 2h for 'b'" in str(caught[0].message)
    assert "left for 'b'" in str(caught[1].message)


def test_steps_as_short_as_noise_are_warned_of():
    frame = walk().assign(lon=11 + np.arange(40) % 2 * 1e-4, lat=46)
    with pytest.warns(ssf.DataWarning, match="100% .* GPS noise"):
        ssf.read_tracks(frame).steps()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"interval": 2}, "with its unit"),
        ({"interval": "2"}, "with its unit"),
        ({"interval": "-1h"}, "with its unit"),
        ({"interval": "0h"}, "longer than zero"),
        ({"tolerance": "1h"}, "shorter than interval"),
        ({"min_length": -1}, "min_length"),
        ({"interval": "10min"}, "Too few steps.*1h for"),
        ({"min_length": 1e6}, "Too few steps.*shorter than min_length"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(ssf.InputError, match=message):
        on_plane([0, 60, 120, 180]).steps(**keywords)


@given(st.lists(st.tuples(st.sampled_from([5, 30, 55, 60, 65, 200]), st.integers(0, 2)), max_size=40))
def test_every_move_is_a_step_or_is_counted(moves):
    gaps, strides = np.array([(0, 5), (60, 1), (60, 1), (500, 1), *moves]).T
    tracks = on_plane(np.cumsum(gaps), x=np.cumsum(strides))
    steps = tracks.steps("1h")
    frame = steps.to_frame()
    assert len(steps) + sum(steps.dropped.values()) == len(tracks) - 1
    assert frame.notna().all(axis=None)
    assert (frame["end_time"] - frame["start_time"]).dt.total_seconds().between(54 * 60, 66 * 60).all()
    assert (frame["start_time"].array[1:] >= frame["end_time"].array[:-1]).all()


def test_the_sun_matches_the_example_of_nrel_s_solar_position_algorithm():
    # Reda and Andreas (2004): zenith 50.1116° with 0.0163° of refraction, hour angle 11.1059°.
    sun = time_of_day([-105.1786], [39.742476], 4326, np.array(["2003-10-17T19:30:30"], "datetime64[ns]"))
    assert sun["sun_elevation"][0] == pytest.approx(90 - 50.1116 - 0.0163, abs=0.02)
    assert sun["solar_hour"][0] == pytest.approx(12 + 11.1059 / 15, abs=0.002)


@pytest.mark.parametrize(
    ("start", "lat", "share"), [("2021-06-20", 80, 0), ("2021-12-20", 80, 1), ("2021-03-20", 1, 0.5)]
)
def test_night_from_the_arctic_to_the_equator(start, lat, share):
    frame = ssf.read_tracks(walk(50, start, "1h", lon=150, lat=lat)).steps().to_frame()
    assert frame["night"].mean() == share


def test_the_tracks_own_columns_are_not_overwritten():
    frame = ssf.read_tracks(walk().assign(night=7, step_length=-1)).steps().to_frame()
    assert set(frame["night"]) == {7}
    assert set(frame["step_length_file"]) == {-1}
    assert (frame["step_length"] > 0).all()
