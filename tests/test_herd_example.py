import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Text


@pytest.mark.slow
def test_the_example_runs_cleanly_and_finds_that_animals_differ(tmp_path, capsys, monkeypatch):
    drawn = {}

    def savefig(path, save=plt.savefig, **options):
        save(path, **options)
        drawn[path.stem] = " ".join(text.get_text() for text in plt.gcf().findobj(Text))

    monkeypatch.setattr(plt, "savefig", savefig)
    posterior = runpy.run_path(str(Path(__file__).parents[1] / "examples/herd.py"))["main"](tmp_path)
    assert not posterior.warnings
    assert {path.stem for path in tmp_path.glob("*.png")} == {"trace", "energy", "forest", "animals"}
    assert "sd_h" in drawn["trace"] and "BFMI" in drawn["energy"]
    assert all(animal in drawn[name] for animal in posterior.strata.animals for name in ("forest", "animals"))
    ranking = [line.split()[0] for line in capsys.readouterr().out.splitlines()[-2:]]
    assert ranking == ["mixed", "pooled"]
