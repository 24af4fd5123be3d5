import pytest

import ssfbayes as ssf
from tests.simulation.support import MOVEMENT


@pytest.fixture(scope="session")
def land():
    return ssf.simulate_landscape(size=160, seed=3)


@pytest.fixture(scope="session")
def observed(land):
    """Steps of six animals that differ in selection, and of two sexes that differ in speed."""
    model = ssf.Model("forage + (forage | id)", step=ssf.Gamma(mean="night + sex"))
    truth = MOVEMENT | {"beta_h[forage]": 0.8, "sd_h[forage]": 0.6}
    truth |= {"beta_m[mean:night]": -0.7, "beta_m[mean:sex[M]]": 0.4}
    covariates = {"sex": ["F", "M"] * 3, "heat": range(300)}
    return ssf.simulate(
        model, land, parameters=truth, n_paths=6, n_steps=300, covariates=covariates, seed=1
    ).steps()


@pytest.fixture(scope="session")
def strata(observed, land):
    return ssf.make_strata(observed, land, n_points=34)


@pytest.fixture(scope="session")
def fit(strata):
    return ssf.Model("forage + cover").find_mle(strata)


@pytest.fixture(scope="session")
def mixed(strata):
    return ssf.Model("forage + (forage | id)", step=ssf.Gamma(mean="night + sex")).find_mle(strata)
