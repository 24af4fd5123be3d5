"""Run every example that users can read."""

import doctest
import inspect
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from tests.surface import public_objects

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(path.relative_to(ROOT)): blocks
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", path.read_text("utf-8"), re.DOTALL | re.MULTILINE))
}
DOCUMENTED = {name: one for name, one in public_objects().items() if not isinstance(one, property)}


@pytest.fixture
def names(study, tmp_path, monkeypatch):
    """Our own warnings are part of the examples. Any other is a fault."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", module="ssfbayes|__manual__")
        warnings.simplefilter("ignore", ssf.DataWarning)
        warnings.simplefilter("ignore", ssf.FitWarning)
        yield {"__name__": "__manual__", "ssf": ssf, "np": np, "pd": pd, **vars(study)}
    plt.close("all")


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_example(name, names):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(DOCUMENTED[name]) or "", names, name, None, 0)
    assert test.examples, "every public name has an example"
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed


def test_the_first_choice_in_braces_is_the_default():
    """The reference shows it as the default, whatever the signature says."""
    shown = [
        (name, first, inspect.signature(one).parameters[parameter].default)
        for name, one in DOCUMENTED.items()
        for parameter, first in re.findall(r'^(\w+) : \{"(.*?)"', inspect.getdoc(one) or "", re.MULTILINE)
    ]
    assert shown
    assert [row for row in shown if row[1] != row[2]] == []


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.slow
def test_page(page, names):
    if page in ("README.md", "docs/index.md", "docs/tutorial.md"):  # a newcomer starts with nothing
        names = {"__name__": "__manual__"}
    for number, block in enumerate(PAGES[page], start=1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: .*\.(\w+)$", (ROOT / "docs/reference/python.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted({*ssf.__all__, *ssf.datasets.__all__} - {"datasets"})
