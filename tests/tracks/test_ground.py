import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer

import ssfbayes as ssf

GEOD = Geod(ellps="WGS84")
LENGTHS = np.array([300, 900, 2000, 450, 1200, 700, 3000, 150.0])
TURNS = np.array([0, 0.5, -1, 2, -2.5, 0.1, 1.5, -0.3])


def geodesic_walk(lon, lat, crs=4326, name="a"):
    """A walk on the ellipsoid with LENGTHS and TURNS."""
    points, azimuth = [(lon, lat)], 80
    for length, turn in zip(LENGTHS, TURNS, strict=True):
        lon, lat, back = GEOD.fwd(lon, lat, azimuth - np.degrees(turn), length)
        points.append((lon, lat))
        azimuth = back + 180
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(*np.transpose(points))
    return pd.DataFrame({"id": name, "time": pd.date_range("2020", periods=9, freq="h"), "x": x, "y": y})


def assert_true_to_the_ground(steps, rtol=0.001):
    for _, frame in steps.to_frame().groupby("id"):
        np.testing.assert_allclose(frame["step_length"], LENGTHS[1:], rtol=rtol)
        np.testing.assert_allclose(frame["turn_angle"], TURNS[1:], atol=2 * rtol)


@pytest.mark.parametrize(
    ("lon", "lat", "crs"),
    [
        (179.99, -17, 4326), (179.99, 65, 3857), (10, 89.99, 4326), (-60, -89.995, 4326), (15, 79, 4326),
        (-82, 28, 3857), (20, 0.5, 3857), (-120.5, 37.5, 2227), (10, 60, 6933), (2.5, 47, 4807),
        (15, 50, 2065), (0, 88, 3413),
    ],
)  # fmt: skip
def test_lengths_and_turns_are_those_on_the_ground(lon, lat, crs):
    steps = ssf.read_tracks(geodesic_walk(lon, lat, crs), crs=crs).steps()
    assert_true_to_the_ground(steps)
    assert "Projected from" in repr(steps)


@given(st.floats(-180, 180), st.floats(-89.9, 89.9))
def test_anywhere_on_earth(lon, lat):
    assert_true_to_the_ground(ssf.read_tracks(geodesic_walk(lon or 1, lat), crs=4326).steps(), 0.0011)


@pytest.mark.parametrize("crs", [3035, 32632, 31467])
def test_a_good_crs_is_kept(crs):
    frame = geodesic_walk(10, 54, crs)
    steps = ssf.read_tracks(frame, crs=crs).steps()
    assert steps.crs.to_epsg() == crs
    assert steps.to_frame()["x_start"].tolist() == frame["x"][1:-1].tolist()


@pytest.mark.parametrize("places", [[(-115, 51), (31, -24)], [(10, 60), (150, -30)], [(-70, 1), (100, 1)]])
def test_two_continents_share_a_true_map(places):
    frame = pd.concat(geodesic_walk(*place, name=str(place)) for place in places)
    assert_true_to_the_ground(ssf.read_tracks(frame, crs=4326).steps(), 0.005)


def test_three_continents_are_refused():
    frame = pd.concat(
        geodesic_walk(*place, name=str(place)) for place in [(-115, 51), (31, -24), (100, 60), (-60, -30)]
    )
    with pytest.raises(ssf.InputError, match="too widely"):
        ssf.read_tracks(frame, crs=4326).steps()


def test_a_wide_region_is_warned_of():
    frame = pd.concat(
        geodesic_walk(*place, name=str(place)) for place in [(0, 40), (30, 40), (15, 62), (15, 35)]
    )
    with pytest.warns(ssf.DataWarning, match="off by up to"):
        assert_true_to_the_ground(ssf.read_tracks(frame, crs=4326).steps(), 0.05)


def test_steps_take_on_the_rasters_crs():
    steps = ssf.read_tracks(geodesic_walk(10, 60, 3857)).steps()
    assert steps.crs is None
    assert_true_to_the_ground(steps._with_crs(3857))
    assert steps._tracks.crs is None
    with pytest.raises(ssf.InputError, match="cannot be in EPSG:4326"):
        steps._with_crs(4326)
