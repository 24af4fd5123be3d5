"""Coordinate reference systems and durations, which tracks and habitat share."""

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.crs import WGS84, as_crs, missing_datum, move
from ssfbayes.durations import duration, duration_text

BRITISH = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy +units=m"


@pytest.mark.parametrize(
    ("bare", "code"), [(BRITISH, 27700), ("+proj=utm +zone=32 +ellps=intl +units=m", 23032)]
)
def test_a_crs_with_no_datum_is_far_off_and_the_message_names_the_real_one(bare, code):
    lon, lat = (-2, 53) if code == 27700 else (9, 45)
    guessed, true = (np.array(move(lon, lat, WGS84, as_crs(crs))) for crs in (bare, code))
    assert np.hypot(*(guessed - true)) > 90
    assert str(code) in missing_datum(as_crs(bare), "crs={}")
    assert not missing_datum(as_crs(code), "crs={}")


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=utm +zone=32 +ellps=intl +towgs84=-87,-98,-121",
        "+proj=utm +zone=32 +ellps=GRS80",
        "+proj=sinu +R=6371007.181",
        *(3411, 3857, 4267, 4326, 5070, 21781),
    ],
)
def test_a_crs_that_needs_no_guess_passes(crs):
    assert not missing_datum(as_crs(crs), "crs={}")


def test_tracks_with_no_datum_warn():
    times = pd.date_range("2020-06-01", periods=5, freq="h", tz="UTC")
    fixes = pd.DataFrame({"time": times, "x": 400_000 + 90.0 * np.arange(5), "y": 345_000.0})
    with pytest.warns(ssf.DataWarning, match=r"read_tracks\(\.\.\., crs=27700\)") as caught:
        ssf.read_tracks(fixes, crs=BRITISH)
    assert [warning.message.code for warning in caught] == ["no-datum"]


@pytest.mark.parametrize("text", ["30s", "90min", "2h", "24h", "4 days", "15.5 days", "49h"])
def test_a_duration_is_shown_as_it_is_written(text):
    assert duration("interval", text) == pd.Timedelta(text)
    assert duration_text(pd.Timedelta(text)) == text
