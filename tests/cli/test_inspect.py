import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.cli import inputs, main
from tests.tracks.helpers import walk

pytestmark = pytest.mark.usefixtures("here")


def test_inspect_shows_fixes_steps_layers_and_coverage(run, tmp_path):
    fixes = pd.read_csv("tracks.csv")
    fixes.loc[:2, "x_epsg32633"] += 50_000
    fixes.loc[50, "x_epsg32633"] = np.nan
    fixes.to_csv(tmp_path / "fixes.csv", index=False)
    result = run("inspect", tmp_path / "fixes.csv", "--raster", "elev.tif", "--raster", "food=forage.tif")
    for fact in [
        "302 fixes of 3 animals",
        "EPSG:32633",
        "no position: 1",
        "294 steps",
        "food",
        "299   99.0%",
    ]:
        assert fact in result.stdout
    assert result.stderr.startswith("Warning: Some fixes lie far from the rest")
    assert ".py" not in result.stderr


def test_the_flag_that_an_error_names_settles_it(run, tmp_path):
    fixes = walk(n=12, start="2021-03-01")
    fixes.assign(time=fixes["time"].dt.strftime("%d/%m/%Y %H:%M")).to_csv(tmp_path / "a.csv", index=False)
    assert "--date-order 'dmy'" in run("inspect", tmp_path / "a.csv", status=2).stderr
    result = run("inspect", tmp_path / "a.csv", "--date-order", "dmy", "--timezone", "UTC+2")
    assert "2021-02-28 22:00" in result.stdout


def test_too_few_fixes_for_steps_can_still_be_inspected(run, tmp_path):
    walk(n=2).to_csv(tmp_path / "a.csv", index=False)
    assert "Too few steps" in run("inspect", tmp_path / "a.csv").stderr


def test_fixes_off_the_rasters_show_both_extents(run, tmp_path):
    walk().to_csv(tmp_path / "a.csv", index=False)
    error = run("inspect", tmp_path / "a.csv", "--raster", "elev.tif", status=2).stderr
    assert "The fixes cover" in error and "Layer 'elev' covers" in error


def test_layer_flags_give_the_layers_that_python_gives():
    flags = """tracks.csv --raster cover=cover.tif --class cover.wet=3 --layer cover.other=dry --layer
        cover.reference=dry --raster km=elev.tif --layer km.scale=0.001 --layer km.interpolation=bilinear"""
    given = inputs.habitat(main.commands["inspect"].make_context("inspect", flags.split()).params)
    wanted = ssf.Habitat({
        "cover": ssf.Layer("cover.tif", classes={"wet": [3]}, other="dry", reference="dry"),
        "km": ssf.Layer("elev.tif", scale=0.001, interpolation="bilinear"),
    })  # fmt: skip
    fixes = ssf.read_tracks("tracks.csv").to_frame()
    pd.testing.assert_frame_equal(*(habitat.sample(fixes["x"], fixes["y"]) for habitat in (given, wanted)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("nowhere.csv", "no file 'nowhere.csv'"),
        ("--raster elev.tif forage.tif", "its own --raster"),
        ("--raster a=nowhere.tif", "nowhere.tif"),
        ("--raster a=", "as NAME=PATH"),
        ("--raster elev.tif --raster elev=forage.tif", "Two layers are called 'elev'"),
        ("--raster elev.tif --categorical elv", "Did you mean 'elev'"),
        ("--categorical cover", "Unknown layer 'cover'"),
        ("--raster elev.tif --layer elev.scal=2", "Did you mean 'scale'"),
        ("--raster elev.tif --layer elev.scale=big", "'big' in --layer elev.scale=big is not a number"),
        ("--raster elev.tif --layer scale=2", "Write it as in"),
        ("--raster cover.tif --class cover.forest=two", "not a number"),
        ("--interval 2", "with its unit"),
        ("--id animal", "Unknown column 'animal'"),
    ],
)
def test_bad_input_is_one_message(run, flags, message):
    result = run("inspect", "tracks.csv", *flags.split(), status=2)
    assert result.stderr.count("Error: ") == 1
    assert message in result.stderr
