import pytest

import ssfbayes as ssf
from tests.inference.integration_error.support import simulated


@pytest.fixture(scope="session")
def habitat():
    return ssf.simulate_landscape(size=300, seed=1)


@pytest.fixture(scope="session")
def steps(habitat):
    return simulated(habitat)


@pytest.fixture(scope="session")
def strong_steps(habitat):
    return simulated(habitat, beta=4)


@pytest.fixture(scope="session")
def deer(data):
    return ssf.read_tracks(data / "deer/deer.csv", crs=3035), ssf.Habitat(
        {"forest": data / "deer/forest.tif"}
    )
