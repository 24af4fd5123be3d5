import pytest
from click.testing import CliRunner

import ssfbayes as ssf
from ssfbayes.cli import main

TRUTH = {"beta_h[forage]": 1, "step_mean": 300, "step_shape": 1.5, "turn_concentration": 0.5}


@pytest.fixture(scope="session")
def run():
    """Run the command, and check its exit status. A traceback is raised."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder with three rasters and the tracks of three animals."""
    folder = tmp_path_factory.mktemp("site")
    habitat = ssf.simulate_landscape(seed=1).save(folder)
    tracks = ssf.simulate(ssf.Model("forage"), habitat, parameters=TRUTH, n_paths=3, n_steps=100, seed=1)
    tracks.to_frame().rename(columns={"x": "x_epsg32633", "y": "y_epsg32633"}).to_csv(
        folder / "tracks.csv", index=False
    )
    return folder


@pytest.fixture
def here(site, monkeypatch):
    monkeypatch.chdir(site)
