"""The manual's page of limits gives the numbers that the code uses."""

import importlib
import re
from pathlib import Path

import pytest

import ssfbayes as ssf

PACKAGE = Path(ssf.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/reference/limits.md").read_text("utf-8")
STATED = {what: int(n.replace(",", "")) for what, n in re.findall(r"^\| (.+?) \| ([\d,]+) \|", PAGE, re.M)}


def constant(place, name):
    """The value of the one constant of this name in a file, or in the files of a folder."""
    paths = [PACKAGE / place] if place.endswith(".py") else (PACKAGE / place).rglob("*.py")
    (path,) = (
        one for one in paths if re.search(rf"^(\w+, )*{name}(, \w+)* = ", one.read_text("utf-8"), re.M)
    )
    module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    return getattr(importlib.import_module(module), name)


# The start of each row, and the constant behind it.
CONSTANTS = {
    "Characters in a formula": ("terms/formula", "LONGEST"),
    "Depth of nesting": ("terms/formula", "DEEPEST"),
    "Terms, once": ("terms/formula", "MOST_TERMS"),
    "Columns of one term": ("terms/formula", "MOST_COLUMNS"),
    "Levels of a factor": ("terms/formula", "MOST_LEVELS"),
    "`df`": ("terms/formula", "MOST_DF"),
    "`knots`": ("terms/formula", "MOST_KNOTS"),
    "`degree`": ("terms/formula", "MOST_DEGREE"),
    "Columns of a text table": ("tables", "MAX_COLUMNS"),
    "Classes of a categorical layer": ("habitat", "MOST_CLASSES"),
    "Codes in a layer": ("habitat", "_MOST_CODES"),
    "Fewest cells for that": ("habitat", "_FEWEST_CELLS"),
    "Cells of a raster": ("habitat", "WHOLE_CELLS"),
    "Side of a tile": ("habitat", "TILE"),
    "Tiles kept": lambda: constant("habitat", "CACHE").limit / 2**20,
    "Bytes of a layer's files": lambda: (
        constant("habitat", "_PIECE") * constant("habitat", "_PIECES") / 2**20
    ),
    "Points in all": ("strata", "_MOST_BY_DEFAULT"),
    "Fewest steps": ("strata", "_FEWEST_STEPS"),
    "Tree depth": ("inference", "MAX_TREE_DEPTH"),
    "Points on which": ("inference/integration_error", "BUDGET"),
    "Draws × steps": ("inference/comparison", "_MOST_VALUES"),
    "Fewest draws": ("inference/comparison", "_FEWEST_DRAWS"),
    "Points that `check`": ("checking", "_MOST_POINTS"),
    "Classes that a check": ("checking", "_MOST_LEVELS"),
    "Runs of steps": ("checking", "_MOST_RUNS"),
    "The same, where": ("checking", "_SLOW_RUNS"),
    "Replicates of those": ("checking", "_SLOW_DRAWS"),
    "Replicate values": ("checking/predictive.py", "_MOST_VALUES"),
    "Animals that a plot": ("plots", "_MOST_NAMED"),
    "Lines that a legend": ("plots", "MOST_IN_LEGEND"),
    "Lines that are drawn": ("plots", "MOST_BANDS"),
    "Characters of a label": ("plots", "_LONGEST_LABEL"),
    "Animals in the report": ("reporting", "_MOST_ANIMALS"),
    "Cells × terms": ("simulation", "MOST_VALUES"),
    "Candidates for one": ("simulation", "_MOST"),
    "Cells along a side of `selection_map`": ("simulation/maps/selection.py", "_SIDE"),
    "Cells along a side of `utilization`": ("simulation/maps/space_use.py", "_SIDE"),
    "Steps to which": ("simulation", "_MOST_STEPS"),
    "Paths that transient": ("simulation", "_MOST_PATHS"),
    "Fixes that transient": ("simulation", "_MOST_FIXES"),
}


@pytest.mark.parametrize("row", STATED)
def test_a_stated_limit_is_the_one_in_the_code(row):
    (source,) = (source for start, source in CONSTANTS.items() if row.startswith(start))
    assert STATED[row] == (source() if callable(source) else constant(*source))


def test_no_row_has_left_the_page():
    assert [start for start in CONSTANTS if not any(row.startswith(start) for row in STATED)] == []


@pytest.mark.parametrize(
    ("row", "formula"),
    [
        ("Characters in a formula", lambda n: "x" * n),
        ("Depth of nesting", lambda n: "(" * (n - 1) + "x" + ")" * (n - 1)),
        ("Depth of nesting", lambda n: "I(" + "+".join("x" * n) + ")"),
        pytest.param(
            "Terms, once", lambda n: "0+" + "+".join(f"x{i}" for i in range(n)), marks=pytest.mark.slow
        ),
        ("`df`", lambda n: f"ns(x, df={n})"),
        ("`degree`", lambda n: f"poly(x, {n})"),
    ],
)
def test_a_formula_may_reach_its_limit_but_not_pass_it(row, formula):
    (limit,) = (number for what, number in STATED.items() if what.startswith(row))
    ssf.Model(formula(limit))
    with pytest.raises(ssf.InputError):
        ssf.Model(formula(limit + 1))
