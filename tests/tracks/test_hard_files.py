"""Small made-up files, each after a kind of file that is easy to misread."""

import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from tests.tracks.helpers import assert_same, walk, warns

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.DataWarning")

CASES = Path(__file__).parent / "cases"
TRUTH = walk()


def times(tracks):
    return tracks.to_frame()["time"].dt.strftime("%Y-%m-%d %H:%M:%S").tolist()


@pytest.mark.parametrize(
    ("name", "n_fixes", "first"),
    [
        ("seconds_of_day.csv", 14, "2022-05-03 09:30:11"),
        ("greenwich_0_360.csv", 20, "2021-06-13 00:00:00"),
        ("accelerometer.csv", 10, "2021-06-13 00:00:00"),
        ("waypoints.gpx", 12, "2021-06-13 00:00:00"),
        ("empty_headers.csv", 12, "2021-06-13 00:00:00"),
    ],
)
def test_files_that_need_no_keywords(name, n_fixes, first):
    tracks = ssf.read_tracks(CASES / name)
    assert (len(tracks), times(tracks)[0], tracks.crs.to_epsg()) == (n_fixes, first, 4326)
    assert np.ptp(tracks.to_frame()[["x", "y"]], axis=0).max() < 0.2


def test_r_s_time_of_day():
    assert [time[11:16] for time in times(ssf.read_tracks(CASES / "hms.rds", crs=32613))[:3]] == [
        "00:00",
        "03:00",
        "06:00",
    ]


@pytest.mark.parametrize("name", ["list.rds", "ltraj.rds"])
def test_several_animals_from_r(name):
    assert ssf.read_tracks(CASES / name, crs=32613).to_frame()["id"].tolist() == ["A"] * 12 + ["B"] * 12


def test_a_column_from_r_s_scale():
    strata = ssf.read_strata(CASES / "scaled.rds")
    frame = strata.to_frame()
    assert len(strata) == 4
    np.testing.assert_allclose(
        frame["elev_s"], (frame["elev"] - frame["elev"].mean()) / frame["elev"].std(), atol=1e-6
    )


@pytest.mark.parametrize("variable", ["night", "sun_elevation", "solar_hour"])
def test_dates_alone_give_no_time_of_day_even_after_saving(tmp_path, variable):
    strata = ssf.make_strata(ssf.read_tracks(CASES / "dates_alone.csv").steps(), None, n_points=8)
    strata.save(tmp_path / "strata.nc")
    for these in (strata, ssf.load(tmp_path / "strata.nc")):
        with pytest.raises(ssf.InputError, match=f"'{variable}'.*no time of day"):
            ssf.Model("1", step=ssf.Gamma(mean=variable)).find_mle(these)


DAILY = walk(start="2021-03-10", every="24h")


@pytest.mark.parametrize(
    ("columns", "keywords", "has_sun"),
    [
        ({"time": DAILY["time"]}, {}, False),
        ({"time": DAILY["time"].dt.strftime("%d/%m/%Y")}, {"timezone": "Europe/Rome"}, False),
        ({"time": DAILY["time"].dt.strftime("%d%m%y")}, {"time_format": "%d%m%y"}, False),
        ({"time": DAILY["time"].dt.tz_localize(None).dt.tz_localize("Europe/Rome")}, {}, False),
        ({"time": 44265 + np.arange(40)}, {}, False),
        ({"year": 2021, "yday": 69 + np.arange(40)}, {}, False),
        ({"time": DAILY["time"].dt.strftime("%Y-%m-%d %H:%M")}, {}, True),
        ({"date": DAILY["time"].dt.strftime("%Y-%m-%d"), "time": "00:00"}, {}, True),
        ({"time": DAILY["time"] + pd.Timedelta("12h")}, {}, True),
    ],
)
def test_the_sun_needs_a_time_of_day(columns, keywords, has_sun):
    steps = ssf.read_tracks(DAILY[["lon", "lat"]].assign(**columns), **keywords).steps()
    assert ("night" in steps.to_frame()) == has_sun


def test_a_deployment_that_ends_at_midnight():
    tracks = ssf.read_tracks(CASES / "deployed.csv", deployments=CASES / "deployments.csv")
    assert times(tracks)[-1] == "2021-06-15 00:00:00"


@pytest.mark.parametrize(
    ("end", "last"),
    [
        ("2021-06-15", "18"), ("15/06/2021", "18"), (pd.Timestamp("2021-06-15").date(), "18"),
        ("2021-06-15 00:00", "00"), ("15/06/2021 00:00", "00"), (pd.Timestamp("2021-06-15", tz="UTC"), "00"),
    ],
)  # fmt: skip
def test_only_an_end_with_no_clock_includes_its_day(end, last):
    tracks = ssf.read_tracks(CASES / "deployed.csv", deployments={"A": (None, end)})
    assert times(tracks)[-1] == f"2021-06-15 {last}:00:00"


@pytest.mark.parametrize(
    ("window", "n_fixes"), [(("11/03/2021", "13/03/2021"), 12), (("03/13/2021", "04/01/2021"), 28)]
)
def test_either_end_of_a_deployment_settles_the_order_of_dates(window, n_fixes):
    assert len(ssf.read_tracks(TRUTH.assign(id="a"), deployments={"a": window})) == n_fixes


def test_a_column_of_offsets_called_gmt():
    with warns("offset-column", "'GMT'"):
        assert times(ssf.read_tracks(CASES / "offset_column.csv"))[0] == "2021-06-13 04:00:00"
    assert times(ssf.read_tracks(CASES / "offset_column.csv", timezone="UTC"))[0] == "2021-06-13 00:00:00"


@pytest.mark.parametrize("keywords", [{}, {"time": "time"}])
def test_times_that_a_spreadsheet_cut(keywords):
    with pytest.raises(ssf.InputError, match=r"'00:53\.0'.*spreadsheet.*cut the dates"):
        ssf.read_tracks(CASES / "excel_cut_times.csv", **keywords)


def test_flags_that_disagree():
    with warns("outlier-flags-disagree", "2 fixes.*row 4"):
        assert len(ssf.read_tracks(CASES / "marked_outliers.csv")) == 10


@pytest.mark.parametrize("kind", ["algorithm", "import", "manually"])
@pytest.mark.parametrize("with_visible", [False, True])
def test_a_mark_of_valid_overrides_every_mark_of_outlier(kind, with_visible):
    row = TRUTH.index
    frame = TRUTH.assign(**{
        f"{kind}-marked-outlier": np.where(row.isin([3, 4]), "true", ""),
        "manually-marked-valid": np.where(row.isin([4, 5]), "true", ""),
    })  # fmt: skip
    assert_same(ssf.read_tracks(frame.assign(visible=row != 3) if with_visible else frame), TRUTH.drop(3))


@pytest.mark.parametrize(
    ("name", "gps", "argos"),
    [
        ("sensor-type", "gps", "argos-doppler-shift"),
        ("sensor_type_id", 653, 82798),
        ("Type", "FastGPS", "Argos"),
        ("lc", "G", "B"),
    ],
)
def test_gps_mixed_with_argos(name, gps, argos):
    with warns("mixed-sensors", f"GPS with Argos.*{name}.*30.*10"):
        assert len(ssf.read_tracks(TRUTH.assign(**{name: [gps] * 30 + [argos] * 10}))) == 40
    assert len(ssf.read_tracks(TRUTH.assign(**{name: gps}))) == 40


def test_a_sensor_that_gives_no_position_is_no_mixture():
    frame = TRUTH.assign(sensor=["gps", "acceleration"] * 20, lat=TRUTH["lat"][::2])
    assert len(ssf.read_tracks(frame)) == 20


def test_dates_in_the_future():
    year = pd.Timestamp.now().year + 2
    with warns("future-dates", f"40 fixes.*{year}"):
        ssf.read_tracks(walk(start=f"{year}-03-10 01:00"))


@given(st.sampled_from([0, 180, -180]), st.floats(-0.03, 0.03), st.sampled_from([-180, 0]))
def test_longitudes_across_any_seam(seam, shift, lowest):
    east = seam + shift + np.linspace(-0.02, 0.02, 40)
    for written in (east, (east - lowest) % 360 + lowest):
        found = ssf.read_tracks(TRUTH.assign(lon=written)).to_frame()["x"]
        assert found.abs().max() <= 180
        np.testing.assert_allclose(np.exp(1j * np.radians(found)), np.exp(1j * np.radians(east)), atol=1e-12)


def test_one_animal_east_and_one_west_of_greenwich():
    frame = pd.concat([TRUTH.assign(id="a"), walk(10, lon=290).assign(id="b")])
    assert ssf.read_tracks(frame).to_frame()["x"].round().tolist() == [11] * 40 + [-70] * 10


@pytest.mark.parametrize("names", [("lon", "lat"), ("easting", "northing")])
def test_activity_counts_called_x_and_y_are_no_position(names):
    rng = np.random.default_rng(0)
    scale = 1 if names[0] == "lon" else 50_000
    truth = TRUTH.assign(lon=TRUTH["lon"] * scale, lat=TRUTH["lat"] * scale)
    frame = truth[["time"]].assign(X=rng.integers(1, 255, 40), Y=rng.integers(1, 255, 40))
    frame[list(names)] = truth[["lon", "lat"]][::2]
    assert_same(ssf.read_tracks(frame), truth[::2])


def test_acceleration_is_no_position_when_every_fix_failed():
    frame = pd.read_csv(CASES / "accelerometer.csv").assign(**{"location-lon": np.nan})
    with pytest.raises(ssf.InputError, match=r"No row.*'location-lon'"):
        ssf.read_tracks(frame)


def test_a_local_grid_that_follows_the_degrees_is_a_position():
    frame = TRUTH.assign(x=(TRUTH["lon"] - 11) * 77_000, y=(TRUTH["lat"] - 46) * 111_000)
    assert_same(ssf.read_tracks(frame.assign(lon=TRUTH["lon"][::4])), frame, "x", "y")


@pytest.mark.parametrize("srs_id", [-1, 0])
def test_a_geopackage_s_undefined_crs_is_none(tmp_path, srs_id):
    path, truth = tmp_path / "a.gpkg", TRUTH.assign(lon=TRUTH["lon"] * 5e4, lat=TRUTH["lat"] * 1e5)
    points = geopandas.points_from_xy(truth["lon"], truth["lat"])
    geopandas.GeoDataFrame(truth[["time"]], geometry=points, crs=3035).to_file(path)
    with closing(sqlite3.connect(path)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {table} SET srs_id = {srs_id}")
    assert ssf.read_tracks(path).crs is None
    tracks = ssf.read_tracks(path, crs=32632)
    assert_same(tracks, truth)
    assert tracks.crs.to_epsg() == 32632


def test_gpx_tracks_are_animals(tmp_path):
    def track(name, rows):
        points = (
            f'<trkpt lat="{r.lat}" lon="{r.lon}"><time>{r.time.isoformat()}</time></trkpt>'
            for r in rows.itertuples()
        )
        return f"<trk><name>{name}</name><trkseg>{''.join(points)}</trkseg></trk>"

    path = tmp_path / "a.gpx"
    path.write_text(
        f'<gpx version="1.1"><wpt lat="1" lon="2"/>{track("Ada", TRUTH[:25])}{track("Bo", TRUTH[25:])}</gpx>'
    )
    with warns("animal-column-guessed", "'Ada', 'Bo'"):
        tracks = ssf.read_tracks(path)
    assert_same(tracks, TRUTH)
    assert tracks.to_frame()["id"].tolist() == ["Ada"] * 25 + ["Bo"] * 15
