"""Files that R itself wrote. r_files/make.R makes them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import ssfbayes as ssf
from ssfbayes.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.DataWarning")

FILES = Path(__file__).parent / "r_files"
ROW = np.tile(np.arange(12), 2)
TRUTH = pd.DataFrame({
    "id": np.repeat(["A", "B"], 12),
    "time": pd.Timestamp("2021-06-13", tz="UTC") + pd.to_timedelta(3 * ROW, "h"),
    "x": 500_000 + 150 * ROW + np.repeat([0, 900], 12),
    "y": 4_500_000 + 10 * ROW**2,
    "temp": 10 + ROW,
})  # fmt: skip
WITH_NO_CRS = [
    "hms", "difftime", "period", "itime", "posixlt", "posixlt_local", "ascii", "version2", "list",
    "list_by_period", "list_of_lists", "nested", "amt_no_crs",
]  # fmt: skip
WITH_A_CRS = [
    "ltraj", "sf", "sf_in_two_crs", "move2", "amt_sf_crs", "amt_old_sf_crs", "amt_sp_crs", "amt_number_crs",
    "amt_text_crs", "sp", "moves", "move_stack", "telemetry", "telemetry_projected",
]  # fmt: skip


def assert_true_fixes(tracks, truth=TRUTH):
    frame = tracks.to_frame()
    for name in ("id", "time", "temp"):
        assert frame[name].tolist() == truth[name].tolist()
    points = frame["x"], frame["y"]
    if tracks.crs is not None:
        points = Transformer.from_crs(tracks.crs, 32613, always_xy=True).transform(*points)
    np.testing.assert_allclose(np.transpose(points), truth[["x", "y"]], rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", WITH_NO_CRS + WITH_A_CRS)
def test_every_class_gives_the_same_fixes(name):
    tracks = ssf.read_tracks(FILES / f"{name}.rds")
    assert_true_fixes(tracks)
    assert (tracks.crs is None) == (name in WITH_NO_CRS)


@pytest.mark.parametrize("name", ["moves", "move_stack", "move2"])
def test_what_is_known_of_each_animal_is_beside_its_fixes(name):
    assert ssf.read_tracks(FILES / f"{name}.rds").to_frame()["sex"].tolist() == ["f"] * 12 + ["m"] * 12


def test_dates_that_were_given_a_zone_have_no_time_of_day():
    tracks = ssf.read_tracks(FILES / "local_dates.rds", crs=32613)
    assert tracks.to_frame()["time"][0] == pd.Timestamp("2021-06-12 22:00", tz="UTC")
    assert "night" not in tracks.steps().to_frame()


def test_functions_and_models_in_a_workspace_are_passed_over():
    assert_true_fixes(ssf.read_tracks(FILES / "workspace.RData"))
    with pytest.raises(ssf.InputError, match="class 'lm'"):
        ssf.read_tracks(FILES / "workspace.RData", sheet="model")


@pytest.mark.parametrize(
    ("name", "sheet"), [("list.rds", "B"), ("workspace.RData", "B"), ("workspace.RData", "apart$B")]
)
def test_one_element_of_a_list_can_be_chosen(name, sheet):
    assert ssf.read_tracks(FILES / name, sheet=sheet).to_frame()["x"].tolist() == TRUTH["x"][12:].tolist()


@pytest.mark.parametrize(
    ("name", "options", "sheet"),
    [("unlike_tables", "'fixes', 'animals'", "fixes"), ("nested_twice", "'data', 'few'", "data")],
)
def test_tables_of_different_kinds_need_a_choice(name, options, sheet):
    with pytest.raises(ssf.InputError, match=f"{options}.*sheet="):
        ssf.read_tracks(FILES / f"{name}.rds")
    assert_true_fixes(ssf.read_tracks(FILES / f"{name}.rds", sheet=sheet))


def test_columns_of_every_kind():
    table = read_table(FILES / "columns.rds")
    assert table.frame.astype(object).where(table.frame.notna(), None).to_dict("list") == {
        "cover": ["wood", None, "field"], "count": [1, None, 3], "wet": [1, None, 0],
        "tag": [300234010753370, None, 7], "code": ["7", None, "9"], "site": ["Süd", None, "Łoś"],
        "n": [1, 2, 3], "n_2": [4, 5, 6], "scaled": [-1, 0, 1], "xy.X": [1, 2, 3], "xy.Y": [4, 5, 6],
        "packed.a": [7, 8, 9], "single": [1, None, 3],
    }  # fmt: skip
    assert list(table.frame["cover"].cat.categories) == ["wood", "field"]
    assert "'ragged'" in table.notes[0]


def test_a_list_of_strata_keeps_its_animals_its_reference_class_and_one_unit_of_time():
    frame = ssf.read_strata(FILES / "strata.rds").to_frame()
    used = frame[frame["used"].astype(bool)]
    assert used["id"].tolist() == ["A", "A", "B", "B"]
    assert used["dt_"].tolist() == [2, 2, 0.5, 0.5]
    assert list(frame["cover"].cat.categories) == ["wood", "field"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("raster", r"RasterLayer.*raster::writeRaster"),
        ("model", r"'lm'.*as\.data\.frame"),
        ("raw", r"raw.*write\.csv"),
        ("sf_lines", r"LINESTRING.*sf::st_cast"),
    ],
)
def test_a_refusal_names_the_class_and_a_line_of_r(name, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_tracks(FILES / f"{name}.rds")
