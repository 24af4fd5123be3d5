"""`to_pymc`, compiled. One small model serves every test, since compiling is slow."""

import numpy as np
import pymc as pm
import pytest
from numba.core import event

import ssfbayes as ssf
from ssfbayes import compat
from tests.inference.herds import quietly
from tests.inference.pymc.support import assert_same_posterior, herd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error", "ignore:R-hat is", "ignore:PyTensor could not link"),
]
MODEL = ssf.Model("forage + (forage | id)", step="exponential", turn="uniform")
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False, "cores": 1}


def assert_is_the_default_posterior(idata):
    expected = MODEL.sample(herd(), seed=2, chains=2, cores=1).summary(animals=True)
    expected = expected[~expected.index.str.contains("_new")]
    table = compat.summary(compat.groups_of(idata)["posterior"])
    ours = quietly(MODEL.from_idata, idata, herd()).summary(animals=True)
    np.testing.assert_allclose(ours.loc[expected.index, "mean"], table.loc[expected.index, "mean"])
    assert_same_posterior(table.loc[expected.index], expected)


def test_nutpie_samples_it_and_new_data_compile_no_operation():
    import nutpie

    # These animals do not differ, so a few draws may diverge at 0.8.
    model = MODEL.to_pymc(herd())
    idata = pm.sample(
        500, tune=200, chains=2, target_accept=0.95, model=model, nuts_sampler="nutpie", **QUIET
    )
    assert_is_the_default_posterior(idata)
    assert not np.any(idata.sample_stats["diverging"])

    other = MODEL.to_pymc(herd((70, 33, 21, 55, 40, 90), 21))
    with event.install_recorder("numba:compile") as compiles:
        compiled = nutpie.compile_pymc_model(other)
    functions = [one.data["dispatcher"].py_func for _, one in compiles.buffer]
    # PyTensor 2 orders the same operations differently each time, and so compiles the whole graph again.
    again = ["numba_funcified_fgraph"] if compat.major("pytensor") < 3 else []
    ours = {f.__name__ for f in functions if not f.__module__.startswith(("nutpie", "numba"))}
    assert ours <= set(again)
    assert len(compiled.shared_data) == 3  # nutpie's own wrapper slows with each
    operations = {type(node.op).__name__ for node in compiled.logp_func.maker.fgraph.apply_nodes}
    assert "LikelihoodOp" in operations  # and PyTensor would have warned of object mode


def test_pymcs_own_nuts_samples_it():
    idata = pm.sample(400, tune=200, chains=2, model=MODEL.to_pymc(herd()), nuts_sampler="pymc", **QUIET)
    assert_is_the_default_posterior(idata)
