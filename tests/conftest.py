import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore Ctrl-C

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which the project may not redistribute."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SSFBAYES_TEST_DATA", default))
    if not folder.is_dir():
        reason = "the real data are absent: point SSFBAYES_TEST_DATA at their folder"
        if os.environ.get("SSFBAYES_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def study():
    """A small simulated analysis. Examples in docstrings and in the manual start from these names."""
    import ssfbayes as ssf

    habitat = ssf.simulate_landscape(size=200, seed=1)
    model = ssf.Model("forage + cover + (forage | id)")
    truth = {"beta_h[forage]": 0.8, "beta_h[cover[forest]]": 0.5, "beta_h[cover[wetland]]": -0.7}
    truth |= {"step_mean": 200, "step_shape": 1.5, "turn_concentration": 0.5, "sd_h[forage]": 0.4}
    tracks = ssf.simulate(model, habitat, parameters=truth, n_paths=5, n_steps=120, seed=1)
    steps = tracks.steps()
    strata = ssf.make_strata(steps, habitat, n_points=34)
    return SimpleNamespace(
        habitat=habitat,
        tracks=tracks,
        steps=steps,
        strata=strata,
        model=model,
        fit=model.find_map(strata),
        posterior=model.sample(strata, seed=1),
    )
