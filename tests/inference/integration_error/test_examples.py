"""The quick mode of each example from the paper."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.FitWarning", "error::ssfbayes.DataWarning")


def run(name, *arguments):
    return runpy.run_path(str(EXAMPLES / name))["main"](["--quick", *map(str, arguments)])


def pixels_of(colour, path):
    """[row, column]: where a picture has this colour."""
    return np.abs(imread(path)[..., :3] - to_rgb(colour)).max(axis=2) < 0.01


@pytest.mark.slow
def test_the_simulation_study(tmp_path):
    rmse = run("paper_simulation.py", "--out", tmp_path / "study.png")
    assert set(rmse.columns) == {"uniform", "importance", "grid", "lattice"}
    # Three repeats say little of the random designs.
    assert rmse.loc[80, "lattice"] < rmse.loc[10, "lattice"]
    assert rmse.loc[80].idxmin() == "lattice"
    # With 10 points, the middle half of the uniform design's errors is wider than the lattice's.
    uniform, lattice = (pixels_of(colour, tmp_path / "study.png") for colour in ("#0072B2", "#009E73"))
    assert uniform.sum() > lattice.sum() > 0


@pytest.mark.slow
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
    blue = pixels_of("#0072B2", tmp_path / "points.png")[::-1]
    for axes, end in zip(panels, ends, strict=True):  # the file marks the observed end in each panel
        to_pixels = axes.transData + axes.figure.transFigure.inverted()
        column, row = (to_pixels.transform(end) * blue.shape[::-1]).astype(int)
        assert blue[row - 3 : row + 4, column - 3 : column + 4].any()
