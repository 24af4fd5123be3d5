import geopandas
import numpy as np
import pandas as pd
import pytest
import rdata

import ssfbayes as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.DataWarning")


@pytest.mark.parametrize(
    ("pattern", "animals", "fixes", "first", "epsg"),
    [
        ("exports/Kruger*", 6, 24663, "2005-02-17 05:05", 4326),
        ("exports/lotek.CSV", 4, 14, "2018-10-01 07:00", 4326),
        ("exports/lotek_from_collar.csv", 1, 12, "2017-12-19 08:01", 4326),
        ("exports/vectronics.csv", 1, 21, "2018-01-15 04:01", 4326),
        ("exports/*Ornitela*", 1, 49, "2023-04-28 09:47", 4326),
        ("exports/scott_herd_subset.gpkg", 4, 2906, "2013-03-25 02:01", 3005),
        ("exports/red_deer_day_time.csv", 1, 1493, "2008-03-30 00:01", 31467),
        ("roe-deer/GSM*.csv", 5, 11271, "2005-01-13 17:46", 4326),
        ("deer/deer.rda", 1, 826, "2008-03-30 00:01", 3035),
    ],
)
def test_exports_need_no_keywords(data, pattern, animals, fixes, first, epsg):
    tracks = ssf.read_tracks(data / pattern)
    frame = tracks.to_frame()
    assert (frame["id"].nunique(), len(tracks), tracks.crs.to_epsg()) == (animals, fixes, epsg)
    assert f"{frame['time'].min():%Y-%m-%d %H:%M}" == first
    assert np.isfinite(tracks.steps().to_frame()[["step_length", "turn_angle"]]).all(axis=None)
    if "Kruger" in pattern:
        assert tracks.dropped == {"repeated time": 3744, "repeated time, other position": 3}


def test_the_roe_deer_s_test_fixes_are_warned_of(data):
    with pytest.warns(ssf.DataWarning, match="far from the rest"):
        assert ssf.read_tracks(data / "roe-deer/GSM*.csv").dropped == {"no position": 13086 - 11271}


def test_the_elk(data):
    steps = ssf.read_tracks(data / "elk/elk_df.csv").steps("2h", tolerance="12min")
    assert (len(steps), steps.crs.to_epsg()) == (8749, 32611)


@pytest.fixture(scope="module")
def deer(data):
    return pd.read_csv(data / "deer/deer.csv", parse_dates=["time"])


def points(deer):
    return geopandas.GeoDataFrame(deer[["time"]], geometry=geopandas.points_from_xy(deer.x, deer.y), crs=3035)


def timed(deer, layout, zone="UTC"):
    return deer.assign(time=deer["time"].dt.tz_convert(zone).dt.strftime(layout))


def seconds(deer):
    return deer["time"].map(pd.Timestamp.timestamp)


def in_degrees(deer):
    place = points(deer).to_crs(4326).geometry
    return pd.DataFrame({"timestamp": deer["time"], "location.long": place.x, "location.lat": place.y})


PARTS = ["year", "month", "day", "hour", "minute", "second"]
WAYS = {
    "plain.csv": lambda d, p: d.to_csv(p),
    "tabs.tsv.bz2": lambda d, p: d.to_csv(p, sep="\t", index=False),
    "zipped.csv.zip": lambda d, p: d.to_csv(p, index=False),
    "german.csv": lambda d, p: timed(d, "%d.%m.%Y %H:%M:%S")
    .to_csv(p, sep=";", decimal=",", encoding="utf-8-sig"),
    "american.txt": lambda d, p: timed(d, "%m/%d/%y %I:%M:%S %p").to_csv(p, sep="\t", encoding="utf-16"),
    "offsets.csv": lambda d, p: timed(d, "%Y-%m-%dT%H:%M:%S%z", "Europe/Berlin").to_csv(p),
    "named-zones.csv": lambda d, p: timed(d, "%Y-%m-%d %H:%M:%S %Z", "Europe/Berlin").to_csv(p),
    "local.csv": lambda d, p: timed(d, "%Y-%m-%d %H:%M:%S", "Europe/Berlin").to_csv(p),
    "serials.csv": lambda d, p: d.assign(time=seconds(d) / 86400 + 25569).to_csv(p),
    "apart.csv": lambda d, p: timed(d, "%H:%M:%S").assign(date=d["time"].dt.strftime("%d/%m/%y")).to_csv(p),
    "parts.csv": lambda d, p: d[["x", "y"]]
    .assign(**{part: getattr(d["time"].dt, part) for part in PARTS})
    .to_csv(p),
    "untidy.csv": lambda d, p: p.write_text(
        "Red deer\n\n" + pd.concat([d, d[:9], d[:3].assign(x=None)]).sample(frac=1, random_state=0)
        .rename(columns=str.upper).to_csv(index=False, na_rep="#N/A", lineterminator="\n\n")
    ),
    "book.xlsx": lambda d, p: d.assign(time=d["time"].dt.tz_localize(None)).to_excel(p, index=False),
    "apart.xlsx": lambda d, p: d.assign(date=d["time"].dt.date, time=d["time"].dt.time)
    .to_excel(p, startrow=3),
    "table.parquet": lambda d, p: d.set_index("time").to_parquet(p),
    "points.parquet": lambda d, p: points(d).to_parquet(p),
    "points.gpkg": lambda d, p: points(d).to_file(p),
    "points.shp": lambda d, p: points(timed(d, "%Y-%m-%d %H:%M:%S")).to_file(p),
    "table.rds": lambda d, p: rdata.write_rds(p, d.assign(time=seconds(d))),
    "degrees.csv": lambda d, p: in_degrees(d).to_csv(p),
    "degrees-mercator.gpkg": lambda d, p: points(d).to_crs(3857).to_file(p),
}  # fmt: skip


@pytest.mark.parametrize("name", WAYS)
def test_the_deer_saved_again(deer, tmp_path, name):
    WAYS[name](deer, tmp_path / name)
    tracks = ssf.read_tracks(tmp_path / name, timezone="Europe/Berlin" if name == "local.csv" else None)
    assert tracks.to_frame()["time"].tolist() == deer["time"].tolist()
    steps = tracks.steps("6h", tolerance="10min").to_frame()
    assert len(steps) == 759
    lengths = np.hypot(deer["x"].diff(), deer["y"].diff()).set_axis(deer["time"])
    rtol = 1e-3 if name.startswith("degrees") else 1e-8
    np.testing.assert_allclose(steps["step_length"], lengths[steps["end_time"]], rtol=rtol)
