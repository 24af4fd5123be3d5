"""The quick mode of each example from the paper."""

import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.FitWarning", "error::ssfbayes.DataWarning")


def run(name, *arguments):
    return runpy.run_path(str(EXAMPLES / name))["main"](["--quick", *map(str, arguments)])


def test_the_simulation_study(tmp_path):
    rmse = run("paper_simulation.py", "--out", tmp_path / "study.png")
    assert set(rmse.columns) == {"uniform", "importance", "grid", "lattice"}
    # Three repeats say little of the random designs.
    assert rmse.loc[80, "lattice"] < rmse.loc[10, "lattice"]
    assert rmse.loc[80].idxmin() == "lattice"
    assert imread(tmp_path / "study.png").std() > 0


def test_the_deer_s_table(data, capsys):
    table = run("paper_deer.py", data / "deer")
    assert list(table["published ΔAIC"]) == [0, 7, 9, 21]
    assert list(table["ΔAIC"]) == pytest.approx([0, 7.8, 9.8, 40.7], abs=0.3)
    assert list(table["ΔAIC, signed"]) == pytest.approx([0, 20.5, 11.0, 53.4], abs=0.3)
    printed = capsys.readouterr().out
    assert "The order is the same" in printed
    assert printed.count("Not reproduced") == 2 and "ΔAIC for 'exponential, uniform'" in printed


def test_the_points_of_each_method(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    panels = run("paper_points.py", "--out", tmp_path / "points.png").axes[:6]
    assert len({axes.get_title().split(":")[0] for axes in panels}) == 6
    assert [len(axes.lines[0].get_xdata()) for axes in panels[:4]] == [99] * 4
    ends = [axes.lines[1].get_xydata()[0] for axes in panels]
    assert all(end == pytest.approx(ends[0]) for end in ends)
    assert imread(tmp_path / "points.png").std() > 0
