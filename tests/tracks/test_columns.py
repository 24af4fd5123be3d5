import geopandas
import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import ssfbayes as ssf
from tests.tracks.helpers import assert_same, read_saved, walk

TRUTH = walk()
TRUTH["e"], TRUTH["n"] = Transformer.from_crs(4326, 32632, always_xy=True).transform(TRUTH.lon, TRUTH.lat)
DEGREES = TRUTH[["time", "lon", "lat"]]
METRES = TRUTH[["time", "e", "n"]].set_axis(["time", "x", "y"], axis=1)
PAIR = pd.concat([walk(), walk(start="2021-03-10 03:00", lon=11.5, seed=1)], ignore_index=True)


def ids(tracks):
    return tracks.to_frame()["id"].unique().tolist()


@pytest.mark.parametrize(
    "header",
    [
        "individual-local-identifier,timestamp,location-long,location-lat",
        "individual.local.identifier,timestamp,location.long,location.lat",
        "individual_local_identifier,timestamp,location_long,location_lat",
        "ANIMALID,GPSDATETIME,LONGITUDE,LATITUDE",
        "CollarSerialNumber,Acq. Time [UTC],Longitude [°],Latitude [°]",
        "Tag_ID,FixTime,GPS Longitude,GPS Latitude",
        "Name,t,lng,lat",
        "Tier,Zeit,Länge,Breite",
        "PTT,Date,LonWGS84,LatWGS84",
        "id,time,POINT_X_long,POINT_Y_lat",
    ],
)
def test_headers_in_degrees(tmp_path, header):
    frame = DEGREES.assign(id="007")[["id", "time", "lon", "lat"]].set_axis(header.split(","), axis=1)
    tracks = read_saved(frame, tmp_path)
    assert_same(tracks, TRUTH)
    assert (ids(tracks), tracks.crs.to_epsg()) == (["007"], 4326)


@pytest.mark.parametrize(
    "names", ["x_,y_", "X,Y", "UTM_E,UTM_N", "Easting,Northing", "utmx,utmy", "POINT_X,POINT_Y", "UTME,UTMN"]
)
def test_headers_in_metres(names):
    tracks = ssf.read_tracks(METRES.set_axis(["t_", *names.split(",")], axis=1).assign(acc_x=1.0, acc_y=2.0))
    assert_same(tracks, TRUTH, "e", "n")
    assert tracks.crs is None


def test_the_pair_is_chosen_by_its_values_and_the_crs():
    both = TRUTH.rename(columns={"e": "easting", "n": "northing"})
    assert_same(ssf.read_tracks(both), TRUTH)
    assert_same(ssf.read_tracks(both, crs="32632"), TRUTH, "e", "n")
    tracks = ssf.read_tracks(both.assign(lon=np.nan, lat=np.nan))
    assert_same(tracks, TRUTH, "e", "n")
    assert "most values" in " ".join(repr(tracks).split())


def test_two_different_positions_are_asked_about():
    frame = DEGREES.rename(columns={"lon": "lon1", "lat": "lat1"}).assign(lon2=TRUTH.lon + 1, lat2=TRUTH.lat)
    with pytest.raises(ssf.InputError, match="x= and y="):
        ssf.read_tracks(frame)
    assert_same(ssf.read_tracks(frame, x="LON1", y="lat1"), TRUTH)


@pytest.mark.parametrize(
    "columns",
    [
        {"lon": "70.51 W", "lat": "33.25S"},
        {"lon": "70°30'36\"W", "lat": "S 33° 15.0'"},
        {"lat": 33.25, "N/S": "S", "lon": 70.51, "E/W": "W"},
        {"lon (W)": 70.51, "lat (S)": 33.25},
        {"lon": 289.49, "lat": -33.25},
    ],
)
def test_hemispheres(columns):
    frame = ssf.read_tracks(pd.DataFrame({"time": TRUTH["time"][:2], **columns})).to_frame()
    np.testing.assert_allclose(frame[["x", "y"]], [[-70.51, -33.25]] * 2)


def test_points_as_text():
    frame = pd.DataFrame(
        {"time": TRUTH["time"], "geom": [f"POINT ({x} {y})" for x, y in METRES[["x", "y"]].values]}
    )
    assert_same(ssf.read_tracks(frame), TRUTH, "e", "n")


def test_unnamed_degrees_are_not_taken_for_metres():
    frame = DEGREES.set_axis(["time", "x", "y"], axis=1)
    with pytest.warns(ssf.DataWarning, match="look like degrees"):
        assert ssf.read_tracks(frame).crs.to_epsg() == 4326
    assert ssf.read_tracks(frame, crs="none").crs is None
    with pytest.raises(ssf.InputError, match="look like degrees"):
        ssf.read_tracks(frame, crs=32632)


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (DEGREES.assign(lon=TRUTH.lat, lat=TRUTH.lon - 120), {}, "swapped"),
        (DEGREES, {"x": "lat", "y": "lon"}, "swapped"),
        (DEGREES, {"crs": 32632}, "are degrees"),
        (METRES, {"crs": 4326}, "outside longitude"),
        (DEGREES.assign(lon=TRUTH.e, lat=TRUTH.n), {}, "crs="),
        (METRES.assign(utm_zone=["32N", "33N"] * 20), {"crs": 32632}, "several UTM zones"),
        (METRES, {"crs": "EPSG:99"}, "not a known CRS"),
        (METRES, {"id": "animl"}, "Unknown column 'animl'"),
        (METRES, {"tz": "UTC"}, "Unknown keyword"),
        (METRES, {"timezone": "Mars/Olympus"}, "Unknown timezone"),
        (METRES[["time", "x"]], {}, "no coordinates"),
        (METRES.assign(x=["1o5"] + ["5"] * 39), {}, "'1o5'.*row 1"),
        (DEGREES.assign(visible=False), {}, "No fixes are left"),
        ("absent.csv", {}, "no file"),
        ([], {}, "No files"),
        (5, {}, "path or a DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(frame, keywords, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_tracks(frame, **keywords)


def test_projected_axes_swapped():
    with pytest.warns(ssf.DataWarning, match="meant for longitude 6 to 12.*swapped"):
        ssf.read_tracks(METRES, x="y", y="x", crs=32632)


def test_ids_stay_text(tmp_path):
    names = ["#12", "007", "1e5", "7", "NA"]
    assert ids(read_saved(DEGREES.assign(id=np.repeat(names, 8)), tmp_path)) == names
    assert ids(read_saved(DEGREES.assign(who=["01", "1"] * 20), tmp_path, id="who")) == ["01", "1"]


def test_the_animal_comes_before_its_collar_and_a_row_number_is_neither():
    frame = DEGREES.assign(ID=range(40), collar=5, animal=np.repeat(["a", "b"], 20))
    assert ids(ssf.read_tracks(frame)) == ["a", "b"]
    assert ids(ssf.read_tracks(frame.assign(animal="N/A"))) == ["5"]


def test_fixes_with_no_animal_are_counted():
    with pytest.warns(ssf.DataWarning, match="no animal"):
        assert ssf.read_tracks(DEGREES.assign(id=[None] * 3 + ["a"] * 37)).dropped == {"no animal id": 3}


def test_a_column_of_any_name_that_untangles_the_tracks_is_the_animal():
    with pytest.warns(ssf.DataWarning, match="'wolf' was taken"):
        tracks = ssf.read_tracks(PAIR.assign(state=["rest", "move"] * 40, wolf=np.repeat(["a", "b"], 40)))
    assert ids(tracks) == ["a", "b"]
    assert ids(ssf.read_tracks(DEGREES.assign(habitat_id=[1, 2, 2, 3] * 10))) == ["animal"]


def test_two_animals_with_nothing_to_tell_them_apart():
    with pytest.raises(ssf.InputError, match="id="):
        ssf.read_tracks(pd.concat([walk(), walk(seed=1)]))


def test_other_columns_are_kept_with_their_types(tmp_path):
    frame = DEGREES.assign(temp=["1,5", "n/a"] * 20, sex="f", x=3)
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    kept = ssf.read_tracks(tmp_path / "a.csv").to_frame()
    assert list(kept) == ["id", "time", "x", "y", "temp", "sex", "x_file"]
    assert kept["temp"].sum() == 30


def test_many_files(tmp_path):
    for name, rows in {"b.csv.gz": PAIR[:40], "a.csv": PAIR[40:]}.items():
        rows.to_csv(tmp_path / name, index=False)
    for source in (tmp_path, str(tmp_path / "*.csv*"), tmp_path.iterdir(), {"b": PAIR[:40], "a": PAIR[40:]}):
        assert_same(ssf.read_tracks(source), pd.concat([PAIR[40:], PAIR[:40]]))
    assert ids(ssf.read_tracks(tmp_path)) == ["a", "b"]


def test_files_that_share_an_id_and_overlap(tmp_path):
    PAIR[:40].assign(id=1).to_csv(tmp_path / "a.csv")
    PAIR[40:].assign(id=1).to_csv(tmp_path / "b.csv")
    with pytest.warns(ssf.DataWarning, match="overlap.*'1' in 'a.csv', 'b.csv'"):
        assert ids(ssf.read_tracks(tmp_path)) == ["1"]
    assert ids(ssf.read_tracks(tmp_path, id="filename")) == ["a", "b"]


def test_sources_in_different_crs_are_brought_together():
    later = geopandas.GeoDataFrame(
        TRUTH[["time"]], geometry=geopandas.points_from_xy(TRUTH.e, TRUTH.n), crs=32632
    )
    assert_same(ssf.read_tracks([DEGREES[:20], later[20:]]), TRUTH)
    with pytest.raises(ssf.InputError, match="only one states a CRS"):
        ssf.read_tracks([DEGREES[:20], METRES[20:]])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_movingpandas_keeps_its_zone_and_ids():
    import movingpandas

    local = DEGREES.assign(time=TRUTH["time"].dt.tz_convert("Asia/Tokyo"), fox=np.repeat(["a", "b"], 20))
    tracks = ssf.read_tracks(
        movingpandas.TrajectoryCollection(local, "fox", t="time", x="lon", y="lat", crs=4326)
    )
    assert_same(tracks, TRUTH)
    assert ids(tracks) == ["a", "b"]
