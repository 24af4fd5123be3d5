"""Made-up files in the manner of other makers. The reader knows none of them by name."""

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from tests.tracks.helpers import assert_same, read_saved, walk

TRUTH = walk(start="2021-03-10 01:30", lon=-111.0)
X, Y, ROW = TRUTH["lon"], TRUTH["lat"], np.arange(len(TRUTH))
PLACE = {"Latitude": Y, "Longitude": X}
ISO = "%Y-%m-%d %H:%M:%S"


def at(layout, later="0s"):
    return (TRUTH["time"] + pd.Timedelta(later)).dt.strftime(layout)


# Each with the animal's name.
LAYOUTS = {
    "ats": ("044286", {
        "CollarSerialNumber": "044286", "Year": at("%y"), "Julianday": at("%j"), "Hour": at("%H"),
        "Minute": at("%M"), **PLACE, "FixTime": 10 + ROW, "2D/3D": 3, "Date": at("%m/%d/%Y"),
    }),
    "ats, local with an offset": ("1", {"Serial": 1, "GmtOffset": -7, "Date": at(ISO, "-7h"), **PLACE}),
    "ats, on board": ("fixes", {
        "Yr": at("%y"), "Day": at("%j"), "Hr": at("%H"), "Mn": at("%M"), **PLACE, "Time": 10 + ROW,
    }),
    "telonics": ("fixes", {
        "Acquisition Time": at("%Y.%m.%d %H:%M:%S", "90s"), "Acquisition Start Time": at(ISO, "-2min"),
        "Iridium Latitude": Y + 0.1, "Iridium Longitude": X + 0.1, "GPS Fix Time": at("%Y.%m.%d %H:%M:%S"),
        "GPS Latitude": Y, "GPS Longitude": X, "GPS UTM Zone": "12T", "GPS UTM Northing": 5e6 + ROW,
        "GPS UTM Easting": 5e5 + ROW, "Receive Time": at(ISO, "9h"),
    }),
    "followit": ("fixes", {
        "Date": at("%Y %m %d"), "Time": at("%H:%M:%S"), "TTF": 40, **PLACE, "X": ROW % 5, "Y": ROW % 7,
    }),
    "e-obs": ("1234", {
        "key-bin-checksum": 1_600_000_000 + ROW, "tag-serial-number": 1234,
        "start-timestamp": at(ISO, "-90s"),
        **PLACE, "used-time-to-get-fix": 30, "timestamp-of-fix": at(ISO + ".000"),
    }),
    "argos": ("56789", {
        "PTT": 56789, "Message date": at(ISO, "3min"), "Location date": at(ISO), **PLACE,
        "Lat. sol. 2": Y + 3, "Long. 2": X + 9,
    }),
    "argos, abbreviated": ("56789", {
        "Platform ID": 56789, "Latitude": Y, "Longitude": X + 360, "Loc. date": at(ISO),
        "Msg Date": at(ISO, "3min"),
    }),
    "ecotone": ("fixes", {"GPSTime": at(ISO), "SMSTime": at(ISO, "9h"), "Latitude": Y, "Longtitude": X}),
    "darwin core": ("x1", {
        "organismID": "x1", "eventDate": at(ISO), "decimalLatitude": Y, "decimalLongitude": X,
    }),
    "a zone for the other clock": ("fixes", {
        "timestamp": at(ISO), **PLACE, "timezone": "Etc/GMT+7", "local_timestamp": at(ISO, "-7h"),
    }),
    "decimal hours": ("fixes", {"Date": at("%Y-%m-%d"), "DecimalHour": TRUTH["time"].dt.hour + 0.5, **PLACE}),
    "hhmm": ("fixes", {"Date": at("%Y-%m-%d"), "HHMM": at("%H%M"), **PLACE}),
    "hh and mm": ("fixes", {"Date": at("%Y-%m-%d"), "HH": at("%H"), "MM": at("%M"), **PLACE}),
}  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("maker", LAYOUTS)
def test_layouts_need_no_keywords(tmp_path, maker):
    animal, columns = LAYOUTS[maker]
    tracks = read_saved(pd.DataFrame(columns), tmp_path)
    assert_same(tracks, TRUTH)
    assert set(tracks.to_frame()["id"]) == {animal}


def test_an_hour_of_unknown_name_is_not_taken_for_the_animal(tmp_path):
    frame = pd.DataFrame({"Date": at("%Y-%m-%d"), "slot": at("%H%M"), **PLACE})
    with pytest.raises(ssf.InputError, match="name both in time="):
        read_saved(frame, tmp_path)
    assert_same(read_saved(frame, tmp_path, time="Date,slot"), TRUTH)


def test_a_day_with_no_month_is_a_day_of_the_year_only_on_evidence_or_request(tmp_path):
    january = walk(start="2021-01-02 01:30")
    parts = {
        name: january["time"].dt.strftime(f"%{code}")
        for name, code in zip(["Yr", "Day", "Hr", "Mn"], "yjHM", strict=True)
    }
    frame = january[["lon", "lat"]].assign(**parts)
    with pytest.raises(ssf.InputError, match="time="):
        read_saved(frame, tmp_path)
    assert_same(read_saved(frame, tmp_path, time=list(parts)), january)


def test_packed_degrees_are_refused(tmp_path):
    frame = pd.DataFrame({"time": at(ISO), "lat": Y * 1e7, "lon": X * 1e7})
    with pytest.raises(ssf.InputError, match="convert them to decimal degrees"):
        read_saved(frame, tmp_path)


def test_one_name_in_two_unicode_forms_is_one_animal():
    names = np.array(["Zo\u00eb 1", "Zoe\u0308 1", "Zo\u00eb\u00a01"])[ROW % 3]
    assert set(ssf.read_tracks(TRUTH.assign(id=names)).to_frame()["id"]) == {"Zo\u00eb 1"}


@pytest.mark.parametrize("names", [("f12", "F12"), ("17989", "17989.0")])
def test_names_that_may_be_one_animal_are_warned_of(names):
    with pytest.warns(ssf.DataWarning, match="spell them alike"):
        ssf.read_tracks(TRUTH.assign(id=np.repeat(names, 20)))
