"""A fit that uses the sun says when the times' zone was only assumed."""

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.inference.problem import Problem
from ssfbayes.strata import storage
from ssfbayes.strata.make import remake
from ssfbayes.strata.strata import data_of

CODE = "timezone-assumed"
NIGHT = ssf.Model("", step=ssf.Gamma(mean="night"))
TIMES = pd.date_range("2020-06-01", periods=60, freq="2h")


def fixes(time=TIMES, name="time", **columns):
    """A walk at about 117° W."""
    x, y = np.random.default_rng(1).normal(0, 200, (2, len(TIMES))).cumsum(axis=1)
    return pd.DataFrame({"id": "a", name: time, "x": 5e5 + x, "y": 5e6 + y, **columns})


def strata_of(source, **options):
    return ssf.make_strata(ssf.read_tracks(source, crs=32611, **options).steps(), n_points=21)


def warned(strata, model=NIGHT):
    return CODE in [notice.code for notice in Problem.of(model, strata).cautions()]


def test_the_warning_reaches_the_fit_and_outlives_saving(tmp_path):
    strata_of(fixes()).save(tmp_path / "strata.nc")
    with pytest.warns(ssf.FitWarning) as caught:
        NIGHT.find_mle(ssf.load(tmp_path / "strata.nc")).save(tmp_path / "fit.nc")
    assert CODE in [one.message.code for one in caught]
    (notice,) = (one for one in ssf.load(tmp_path / "fit.nc").warnings if one.code == CODE)
    assert "8 h behind UTC" in notice
    assert "timezone='UTC-8'" in notice


def test_it_outlives_new_points_and_is_found_in_older_files():
    strata = data_of(strata_of(fixes(night=np.arange(60) % 2)))
    groups, meta = storage.to_groups(strata)
    del meta["doubts"]
    assert strata.doubts[0].variables == ("sun_elevation", "solar_hour")
    assert storage.from_groups(groups, meta).doubts == remake(strata, n_points=13).doubts == strata.doubts


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (ssf.Model("cos(turn_angle):solar_hour"), True),
        (ssf.Model("", turn=ssf.VonMises(concentration="sun_elevation")), True),
        (ssf.Model("", step=ssf.Gamma(mean="(1 | night)")), True),
        (ssf.Model(""), False),
    ],
)
def test_any_use_of_the_sun_counts(model, expected):
    assert warned(data_of(strata_of(fixes())), model) is expected


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (fixes(), {"timezone": "UTC"}),
        (fixes(), {"timezone": "America/Denver"}),
        (fixes(TIMES.tz_localize("UTC")), {}),
        (fixes(TIMES.strftime("%Y-%m-%dT%H:%M:%S-07:00")), {}),
        (fixes(name="GMT Time"), {}),
        (fixes(utc_offset=-7), {}),
        (fixes(1_600_000_000 + 7200 * np.arange(60)), {}),
        (fixes(night=np.arange(60) % 2), {}),
    ],
)
def test_a_zone_that_is_known_or_not_needed_gives_no_warning(source, options):
    assert not warned(data_of(strata_of(source, **options)))


def test_one_file_without_a_zone_is_enough():
    assert warned(data_of(strata_of([fixes(TIMES.tz_localize("UTC")), fixes().assign(id="b")])))


def test_it_holds_when_the_crs_comes_from_the_rasters():
    habitat = ssf.Habitat({"east": ssf.Layer(lambda x, y: x / 1000, crs=32611)})
    with pytest.warns(ssf.DataWarning, match="state no CRS"):
        assert warned(data_of(ssf.make_strata(ssf.read_tracks(fixes()).steps(), habitat, n_points=21)))
