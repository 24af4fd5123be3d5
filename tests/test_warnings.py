"""Every warning has a code, and the manual lists exactly those codes."""

import ast
import functools
import pickle
import re
from pathlib import Path

import pytest

import ssfbayes as ssf
from ssfbayes.errors import Notice, warn
from ssfbayes.reporting.concerns import WARNINGS

ROOT = Path(__file__).parents[1]


@functools.cache
def calls_in(path):
    """A file's constants, and its calls."""
    tree = ast.parse(path.read_text("utf-8"))
    constants = {ast.unparse(one.targets[0]): one.value for one in tree.body if isinstance(one, ast.Assign)}
    return constants, [node for node in ast.walk(tree) if isinstance(node, ast.Call)]


def codes_in_source(calls=None, folder=""):
    """With `calls`, only the codes that are given to functions or classes of these names."""
    for path in (ROOT / "ssfbayes" / folder).rglob("*.py"):
        constants, nodes = calls_in(path)
        for node in nodes:
            if not calls or getattr(node.func, "id", "") in calls:
                given = [keyword.value for keyword in node.keywords if keyword.arg == "code"]
                given += node.args[1:] if getattr(node.func, "id", "") == "Notice" else []
                values = [constants.get(ast.unparse(value), value) for value in given]
                yield from (value.value for value in values if isinstance(value, ast.Constant))


def test_the_manual_lists_every_code_and_no_other():
    listed = re.findall(
        r"^\| `([a-z-]+)` \|", (ROOT / "docs/how-to/warnings.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(listed) == set(codes_in_source())


def test_the_verdict_classifies_every_warning_that_a_fit_can_hold():
    """A fit holds Notices, and those that its strata's Doubts become. Layers' own are given at once."""
    assert set(WARNINGS) == set(codes_in_source({"Notice", "Doubt"})) - set(codes_in_source(folder="habitat"))


def test_a_code_survives_being_caught_and_sent_to_another_process():
    with pytest.warns(ssf.FitWarning, match="^Too few$") as caught:
        warn("Too few", ssf.FitWarning, code="few")
    for value in (caught[0].message, Notice("Too few", "few")):
        assert pickle.loads(pickle.dumps(value)).code == "few"
