import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from tests.tracks.helpers import assert_same, read_saved, walk, warns

TRUTH = walk()
UTC = TRUTH["time"]
SECONDS = (UTC - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


def written(layout, zone="UTC"):
    return UTC.dt.tz_convert(zone).dt.strftime(layout)


def with_times(columns, truth=TRUTH):
    return pd.concat([pd.DataFrame(columns), truth[["lon", "lat"]]], axis=1)


ISO, DATE, CLOCK = "%Y-%m-%d %H:%M:%S", "%Y-%m-%d", "%H:%M:%S"
LAYOUTS = [
    ISO, "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.000", "%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %H:%M:%S",
    "%Y.%m.%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%d.%m.%y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%y-%m-%d %H:%M:%S", "%d-%b-%Y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%B %d, %Y %I:%M:%S%p", "%d%b%Y:%H:%M:%S",
    "%a %b %d %H:%M:%S UTC %Y", "%a, %d %b %Y %H:%M:%S GMT", "%H:%M:%S %d-%m-%Y", "%Y%m%dT%H%M%SZ",
    "%Y%m%d%H%M%S", "%Y%m%d %H%M%S", "%d.%m.%Y %H.%M.%S", "%Y:%m:%d %H:%M:%S", "%d/%m/%Y, %H:%M:%S",
]  # fmt: skip
COLUMNS = {
    **{layout: {"time": written(layout)} for layout in LAYOUTS},
    "offset": {"time": written(ISO + "%z", "America/St_Johns")},
    "hour offset": {"time": written(ISO + "-07", "Etc/GMT+7")},
    "abbreviation": {"time": written(ISO + " %Z", "America/Denver")},
    "zone name": {"time": written(ISO + " Asia/Tokyo", "Asia/Tokyo")},
    "zone in the header": {"Time (UTC+2)": written(ISO, "Etc/GMT-2")},
    "abbreviation in the header": {"datetime_MST": written(ISO, "Etc/GMT+7")},
    "offset after a slash": {"Date/Time (GMT-7)": written(ISO, "Etc/GMT+7")},
    "half days apart": {"date": written(DATE), "time": written("%I:%M:%S"), "half": written("%p")},
    "zone column": {"time": written(ISO, "Asia/Tokyo"), "timezone": "Asia/Tokyo"},
    "offset column": {"local time": written(ISO, "Etc/GMT+7"), "UTC offset": -7},
    "offset in minutes": {"time": written(ISO, "Etc/GMT+4"), "utc_offset": -240},
    "offset in named minutes": {"time": written(ISO, "Etc/GMT+5"), "tz_offset_min": -300},
    "offset in seconds": {"time": written(ISO, "Asia/Kolkata"), "gmtoffset": 19800},
    "offset as digits": {"time": written(ISO, "Asia/Kathmandu"), "Time zone offset": "+0545"},
    "offset that changes": {
        "time": written(ISO, "America/Denver"), "UTC diff": written("%z", "America/Denver"),
    },
    "an unclear zone beside UTC": {"time": written(ISO + " CST", "Asia/Shanghai"), "UTC": written(ISO)},
    "seconds of the day": {"date": written(DATE), "second_of_day": SECONDS % 86400},
    "minutes since midnight": {"date": written(DATE), "minutes since midnight": SECONDS % 86400 / 60},
    "a number like Excel's days": {"time": written(ISO), "GPS day": 44000.5 + np.arange(40)},
    "a number like Unix time": {"time": written(ISO), "GPS time": SECONDS - 315_964_800},
    "excel": {"time": (SECONDS / 86400 + 25569).round(6)},
    "excel apart": {"date": SECONDS // 86400 + 25569, "time": SECONDS % 86400 / 86400},
    "unix": {"timestamp": SECONDS},
    "unix milliseconds": {"epoch": SECONDS * 1000},
    "any name": {"when": written(ISO)},
    "apart": {"Date": written("%d/%m/%Y"), "Time": written(CLOCK)},
    "apart, in German": {"Uhrzeit": written(CLOCK), "Datum": written("%d.%m.%Y")},
    "apart, as digits": {"date": written("%Y%m%d"), "time": written("%H%M%S")},
    "apart, with a midnight": {"date": written(DATE + " 00:00:00"), "time": written("1899-12-30 " + CLOCK)},
    "apart, with points": {"date": written(DATE), "time": written("%H.%M.%S")},
    "parts": {
        name: written(f"%{code}")
        for name, code in zip(["Year", "Month", "Day", "Hour", "Min", "Sec"], "YmdHMS", strict=True)
    },
    "day of year": {"year": written("%Y"), "Julian day": written("%j"), "time": written(CLOCK)},
    "local first": {"LocalTime": written(ISO, "Asia/Tokyo"), "GMTTime": written(ISO)},
    "local pairs": {
        "LMT_DATE": written(DATE, "Etc/GMT+7"), "LMT_TIME": written(CLOCK, "Etc/GMT+7"),
        "UTC_DATE": written(DATE), "UTC_TIME": written(CLOCK),
    },
    "received later": {"Received (UTC)": written(ISO, "Asia/Tokyo"), "Acquisition Time": written(ISO)},
    "fix after schedule": {"Acquisition Time": written("%Y-%m-%d %H:00"), "GPS Fix Time": written(ISO)},
    "empty rival": {"UTC time": "", "time": written(ISO)},
    "a date beside": {"date": written(DATE), "timestamp": written(ISO), "Time to fix": "00:00:45"},
}  # fmt: skip


@pytest.mark.parametrize("way", COLUMNS)
def test_every_way_to_write_a_time(tmp_path, way):
    assert_same(read_saved(with_times(COLUMNS[way]), tmp_path), TRUTH)


@pytest.mark.parametrize(
    ("columns", "message", "keywords"),
    [
        (
            {"time": written(ISO), "date_time": written(ISO, "Asia/Tokyo")},
            "several times.*time=",
            {"time": "time"},
        ),
        ({"Local Time": written(ISO, "Asia/Tokyo")}, "timezone=", {"timezone": "Asia/Tokyo"}),
        ({"time": written(ISO + " CST", "Asia/Shanghai")}, "'CST'.*timezone=", {"timezone": "+08:00"}),
        ({"time": written("%d%m%y%H%M%S")}, "time_format=", {"time_format": "%d%m%y%H%M%S"}),
        ({"Time.GMT.7": written(ISO, "Etc/GMT+7")}, "timezone=", {"timezone": -7}),
        ({"time": written(ISO, "Etc/GMT+5"), "UTC offset": -300}, "-300.*timezone=", {"timezone": "UTC-5"}),
        ({"date": written(DATE), "time": SECONDS % 86400}, "'3723'.*'seconds'", {"time_format": "seconds"}),
        ({"t": SECONDS / 3600}, "time_format=", {"time_format": "hours"}),
        (
            {"a": written(DATE), "time": written("%Hu%M+%S")},
            "time=",
            {"time": "a,time", "time_format": DATE + " %Hu%M+%S"},
        ),
    ],
)
def test_doubt_names_the_keyword_that_settles_it(tmp_path, columns, message, keywords):
    with pytest.raises(ssf.InputError, match=message):
        read_saved(with_times(columns), tmp_path)
    assert_same(read_saved(with_times(columns), tmp_path, **keywords), TRUTH)


def test_day_and_month_are_asked_for_when_no_row_settles_them():
    frame = with_times({"time": written("%d/%m/%Y " + CLOCK)})[:12]
    with pytest.raises(ssf.InputError, match=r"day-first or month-first.*date_order="):
        ssf.read_tracks(frame)
    assert_same(ssf.read_tracks(frame, date_order="dmy"), TRUTH[:12])
    assert ssf.read_tracks(frame, date_order="mdy").to_frame()["time"][0].month == 10


@pytest.mark.parametrize("layout", ["%d/%m/%Y", "%m/%d/%Y", "%y/%m/%d"])
@pytest.mark.parametrize("keywords", [{}, {"time": "UTC date,UTC time"}])
@pytest.mark.parametrize(
    "witness",
    [
        {"received": written(ISO, "Asia/Tokyo")},
        {"month": UTC.dt.month},
        {"Julian day": UTC.dt.day_of_year},
        {"local date": written("%d %b %Y", "Etc/GMT+7")},
    ],
    ids=lambda witness: next(iter(witness)),
)
def test_another_column_settles_the_order_of_dates(layout, keywords, witness):
    frame = with_times({"UTC date": written(layout), "UTC time": written(CLOCK), **witness})[:12]
    assert_same(ssf.read_tracks(frame, **keywords), TRUTH[:12])


def test_a_column_that_fits_no_order_settles_nothing():
    frame = with_times({"time": written("%d/%m/%Y " + CLOCK), "download": "2022-01-20", "year": 2021})[:12]
    with pytest.raises(ssf.InputError, match="date_order="):
        ssf.read_tracks(frame)


def test_round_seconds_since_midnight_are_not_taken_for_digits():
    truth = walk(start="2021-03-10", every="3h")
    frame = with_times({"date": truth["time"].dt.strftime(DATE), "time": truth["time"].dt.hour * 3600}, truth)
    with pytest.raises(ssf.InputError, match=r"75600.*time_format='seconds'"):
        ssf.read_tracks(frame)
    assert_same(ssf.read_tracks(frame, time_format="seconds"), truth)


def test_a_column_that_may_be_an_offset_is_named():
    with warns("offset-column", "'offset'"):
        assert_same(ssf.read_tracks(with_times({"time": written(ISO), "offset": -4})), TRUTH)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": written(CLOCK)}, "'01:02:03'.*no date"),
        ({"time": ["########"] * 40}, "'########'.*too narrow"),
        ({"date": written(DATE), "time": [f"{n:02}:03.0" for n in range(40)]}, r"'00:03\.0'.*spreadsheet"),
    ],
)
def test_a_refusal_shows_the_value_and_the_cause(columns, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_tracks(with_times(columns))


def test_a_short_file_follows_the_date_order_of_its_fellows():
    frame = with_times({"time": written("%d/%m/%Y " + CLOCK)}).assign(id="a")
    assert_same(ssf.read_tracks([frame[:12], frame[12:]]), TRUTH)


def test_dates_in_two_orders_are_refused():
    times = written("%d/%m/%Y %H:%M").where(TRUTH.index < 20, written("%m/%d/%Y %H:%M"))
    with pytest.raises(ssf.InputError, match="no single order"):
        ssf.read_tracks(with_times({"time": times}))


def test_dates_half_converted_by_a_spreadsheet_are_refused():
    times = written("%d/%m/%Y %H:%M").where(UTC.dt.day > 12, written("%Y-%d-%m %H:%M"))
    with pytest.raises(ssf.InputError, match="swapped day and month"):
        ssf.read_tracks(with_times({"time": times}))


def test_a_bad_time_is_counted_and_many_are_refused():
    times = written(ISO)
    times[3], times[5] = "2021-02-31 00:00:00", None
    with pytest.warns(ssf.DataWarning, match="2021-02-31.*row 4"):
        assert ssf.read_tracks(with_times({"time": times})).dropped == {"unreadable time": 1, "no time": 1}
    times[6:12] = "########"
    with pytest.raises(ssf.InputError, match="7 times"):
        ssf.read_tracks(with_times({"time": times}))


def test_a_zone_stated_above_the_header(tmp_path):
    table = with_times({"time": written(ISO, "Etc/GMT-2")}).to_csv(index=False)
    (tmp_path / "a.csv").write_text("Time zone: UTC+2\n" + table)
    assert_same(ssf.read_tracks(tmp_path / "a.csv"), TRUTH)


def test_elapsed_seconds_are_not_excel_s_days():
    with pytest.raises(ssf.InputError, match="time_format="):
        ssf.read_tracks(with_times({"time": np.arange(40) * 1800 + 7}))


def test_a_serial_number_is_not_a_date():
    with pytest.raises(ssf.InputError, match="no dates"):
        ssf.read_tracks(with_times({"Device ID": ["43686"] * 40}))


def test_a_column_named_utc_is_not_shifted_by_timezone():
    with pytest.warns(ssf.DataWarning, match="not applied"):
        assert_same(ssf.read_tracks(with_times({"UTC": written(ISO)}), timezone="Asia/Tokyo"), TRUTH)


@pytest.mark.parametrize("start", ["2021-03-27 12:30", "2021-10-30 12:30", "2021-10-30 13:30"])
@pytest.mark.parametrize("every", ["20min", "1h", "2h"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes(start, every, direction):
    truth = walk(60, start, every)
    local = truth.assign(time=truth["time"].dt.tz_convert("Europe/Rome").dt.strftime(ISO))
    assert_same(ssf.read_tracks(local[::direction], timezone="Europe/Rome"), truth)


@pytest.mark.parametrize(
    ("time", "reason"), [("2021-03-28 02:30", "skipped"), ("2021-10-31 02:30", "repeated")]
)
def test_a_clock_time_that_is_not_one_instant_is_counted(time, reason):
    frame = with_times({"time": ["2021-01-01 00:00", time]}, TRUTH[:2])
    with pytest.warns(ssf.DataWarning, match="clocks"):
        assert ssf.read_tracks(frame, timezone="Europe/Rome").dropped == {
            f"time {reason} by a clock change": 1
        }


@given(st.integers(0, 11000), st.sampled_from(LAYOUTS), st.integers(3, 40))
def test_times_are_right_or_asked_about(day, layout, n):
    truth = walk(n, pd.Timestamp("1995-01-01 00:00:07") + pd.Timedelta(days=day), "13h")
    try:
        tracks = ssf.read_tracks(truth.assign(time=truth["time"].dt.strftime(layout)))
    except ssf.InputError as error:
        assert "date_order=" in str(error)
        assert np.all(truth["time"].dt.day <= 12) or "%y" in layout
    else:
        assert_same(tracks, truth)
