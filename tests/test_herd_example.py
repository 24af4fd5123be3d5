import runpy
from pathlib import Path


def test_the_example_runs_cleanly_and_finds_that_animals_differ(tmp_path, capsys):
    posterior = runpy.run_path(str(Path(__file__).parents[1] / "examples/herd.py"))["main"](tmp_path)
    assert not posterior.warnings
    assert {path.stem for path in tmp_path.glob("*.png")} == {"trace", "energy", "forest", "animals"}
    ranking = [line.split()[0] for line in capsys.readouterr().out.splitlines()[-2:]]
    assert ranking == ["mixed", "pooled"]
