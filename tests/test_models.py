"""Each script in models/ runs, and recovers the truth that it simulated."""

import functools
import runpy
from pathlib import Path

import pandas as pd
import pytest

import ssfbayes as ssf

SCRIPTS = sorted((Path(__file__).parents[1] / "models").glob("*.py"))


@pytest.fixture
def short_chains(monkeypatch):
    import pymc as pm

    def shortened(sample):
        return functools.wraps(sample)(
            lambda *args, **options: sample(
                *args, **options | {"draws": 150, "tune": 100, "chains": 2, "cores": 1}
            )
        )

    monkeypatch.setattr(ssf.Model, "sample", shortened(ssf.Model.sample))
    monkeypatch.setattr(pm, "sample", shortened(pm.sample))


@pytest.mark.filterwarnings(
    "error::ssfbayes.DataWarning",
    "error::ssfbayes.FitWarning",
    "ignore:R-hat is",
    "ignore:The effective sample size",
)
@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_the_truth_is_recovered(script, short_chains, capsys):
    names = runpy.run_path(str(script), run_name="__main__")
    truth = pd.Series(names["truth"])
    table = names["summary"].loc[truth.index].assign(truth=truth)
    assert ((table["mean"] - truth).abs() < 3.5 * table["sd"]).all(), table
    assert (table["sd"] < truth.abs() / 2).all(), table  # otherwise agreement would mean little
    assert (table["r_hat"] < 1.1).all(), table
    assert "truth" in capsys.readouterr().out
