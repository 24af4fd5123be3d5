import ast
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.cli import main
from ssfbayes.cli.console import LAYER_OPTIONS, as_flags
from ssfbayes.cli.output import write_csv
from tests.tracks.helpers import walk


def keywords(function):
    return set(inspect.signature(function).parameters) - {"self", "source", "features"}


@pytest.mark.parametrize(
    ("function", "commands"),
    [(ssf.read_tracks, "inspect fit"), (ssf.Tracks.steps, "inspect fit"), (ssf.read_strata, "fit")],
)
def test_every_reader_keyword_is_a_flag(function, commands):
    for command in commands.split():
        flags = {name for option in main.commands[command].params for name in option.opts}
        assert {"--" + name.replace("_", "-") for name in keywords(function)} <= flags


def test_every_layer_keyword_can_be_given():
    assert keywords(ssf.Layer) | keywords(ssf.Layer.distance_to) == set(LAYER_OPTIONS)


def test_help_imports_no_science():
    code = """
import sys
from ssfbayes.cli import main
for command in [[], *([name] for name in main.commands)]:
    main([*command, "--help"], standalone_mode=False)
assert not {"pymc", "numba", "pandas", "numpy"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--date-order" in done.stdout


def test_output_survives_a_windows_code_page(tmp_path):
    walk().assign(id="Łoś 鹿").to_csv(tmp_path / "fixes.csv", index=False)
    done = subprocess.run(
        [sys.executable, "-m", "ssfbayes", "inspect", tmp_path / "fixes.csv"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp866"},
    )
    assert done.returncode == 0, done.stderr
    assert b"6h +/- 36min" in done.stdout
    assert rb"\u0141o\u015b \u9e7f" in done.stdout


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Pass date_order='dmy' or time_format=.", "Pass --date-order 'dmy' or --time-format."),
        ("UTC (timezone= changes that)", "UTC (--timezone changes that)"),
        ("pass crs= to read_tracks.", "pass --crs."),
        ("give read_tracks(..., crs='EPSG:4326')", "give --crs 'EPSG:4326'"),
        ("Layer 'a' is odd: give nodata=", "Layer 'a' is odd: give --layer NAME.nodata=VALUE"),
        ("Layer 'a' misses the fixes: check their crs=", "Layer 'a' misses the fixes: check their --crs"),
        ("the tracks' crs=, or Layer(source, crs=...).", "the tracks' --crs, or --layer NAME.crs=VALUE."),
        ("no used row (id=Dan, step_id_=3)", "no used row (id=Dan, step_id_=3)"),
        ("no used row (id=7, stratum=3)", "no used row (id=7, stratum=3)"),
        ("the column 'x=' in scale(x, scale=2)", "the column 'x=' in scale(x, scale=2)"),
        ("Sample again with target_accept=0.95.", "Sample again with --target-accept 0.95."),
    ],
)
def test_remedies_name_flags(python, command):
    assert as_flags(python, main.commands["fit"]) == command


def test_no_message_about_a_layer_names_a_flag_of_the_tracks():
    """A bare `crs=` or `tolerance=` would be shown as the tracks' flag, and send the user the wrong way."""
    bare, wrong = re.compile(r"(?<!tracks')(?<!source,)(?<!features,)(?<!\.\.\.,) (crs|tolerance)="), []
    for file in (Path(ssf.__file__).parent / "habitat").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings and bare.search(str(node.value)):
                wrong.append(f"{file.name}:{node.lineno}")
    assert not wrong, "Write Layer(source, crs=...), or the tracks' crs="


def test_a_warning_about_a_layers_crs_names_the_layers_flag(run, site):
    flags = ["--raster", site / "elev.tif", "--layer", "elev.crs=EPSG:32634"]
    errors = run("inspect", site / "tracks.csv", *flags, status=2).stderr
    (warning,) = [line for line in errors.splitlines() if line.startswith("Warning: Layer 'elev'")]
    assert "--layer NAME.crs=VALUE" in warning and "--crs" not in warning


def test_names_are_never_formulas_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\tx", "Zoë", "-5", "a,\r=b"]
    frame = pd.DataFrame({"=name": names, "class": pd.Categorical(names), "value": -1.5})
    write_csv(frame, tmp_path / "table.csv")
    written = pd.read_csv(tmp_path / "table.csv")
    safe = [f"'{name}" for name in names[:6]] + names[6:]
    assert written.to_dict("list") == {"'=name": safe, "class": safe, "value": [-1.5] * len(names)}
    assert frame["=name"].tolist() == names
