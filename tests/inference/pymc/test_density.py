"""What the samplers call must be the density of the model that `to_pymc` returns."""

import ctypes
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes import Prior
from ssfbayes.inference.pymc.density import REJECTED, Density
from ssfbayes.likelihood.adapters import native
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from tests.inference.pymc.support import MODELS, PYTHON, herd, some_slow

pytestmark = pytest.mark.filterwarnings("ignore:step=None takes", "error:.*Cannot cache")
MIXED = ssf.Model("forage + (forage | id)")


def assert_is_pymcs(density, model):
    function = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars, mode=PYTHON)
    for z in np.random.default_rng(0).normal(size=(2, density.size)):
        value, gradient = function(
            {model.rvs_to_values[model[k]].name: x for k, x in density.split(z).items()}
        )
        assert density(z)[0] == pytest.approx(value, rel=1e-10)
        np.testing.assert_allclose(density(z)[1], gradient, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", some_slow(MODELS, quick=["defaults"]))
def test_the_compiled_density_is_the_pymc_models_own(name):
    model = MODELS[name].to_pymc(herd())
    assert_is_pymcs(Density(model), model)


@pytest.mark.slow
def test_models_that_differ_in_one_prior_do_not_share_a_density():
    for prior in (
        Prior("Normal", 1, 2),
        Prior("Normal", 0, 0.1),
        Prior("Laplace", 1, 2),
        Prior("Normal", 1, 2, lower=0),
    ):
        model = ssf.Model("forage", priors={"forage": prior}).to_pymc(herd())
        assert_is_pymcs(Density(model), model)


def test_threads_change_no_digit(monkeypatch):
    model = MIXED.to_pymc(herd())
    alone = Density(model)
    monkeypatch.setattr(FusedLikelihood, "threaded", lambda self, threads: replace(self, threads=threads))
    shared = Density(model, threads=2)
    for z in np.random.default_rng(0).normal(size=(3, alone.size)):
        assert alone(z)[0] == shared(z)[0]
        np.testing.assert_array_equal(alone(z)[1], shared(z)[1])
    # Only the threaded one goes through Python.
    monkeypatch.setattr(native, "_BY_KEY", {})
    assert np.isfinite(alone(z)[0])
    with pytest.raises(MemoryError):
        shared(z)


@pytest.mark.parametrize("far", [1e6, -1e200, np.nan])
def test_a_point_that_cannot_be_computed_is_rejected_and_is_no_failure(far):
    density = Density(MIXED.to_pymc(herd()))
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(density.address)
    arrays = np.full(density.size, far), np.empty(density.size), np.empty(1), density.table
    assert function(density.size, *(array.ctypes.data for array in arrays)) == REJECTED
    assert not density.failures


SECOND_FIT = """
import ssfbayes as ssf
from numba.core import event
from tests.inference.pymc.support import herd

model = ssf.Model("shade + elev + (shade + elev || id)", step=ssf.Weibull(mean="heat"), turn="uniform")
strata = herd((30, 50, 20), 8)
with event.install_recorder("numba:run_pass") as passes:
    model.sample(strata, draws=20, tune=20, seed=1)
# ArviZ 0.23 compiles a little of its own, after sampling.
print([one.data["qualname"] for _, one in passes.buffer if not one.data["module"].startswith(("arviz",
"numba"))])
"""


def test_a_new_process_with_another_formula_and_data_compiles_nothing():
    with pytest.warns(ssf.FitWarning):
        MIXED.sample(herd(), draws=20, tune=20, seed=1)
    root = Path(__file__).parents[3]
    run = subprocess.run([sys.executable, "-c", SECOND_FIT], cwd=root, capture_output=True, text=True)
    assert run.stdout.split() == ["[]"], run.stderr
    assert "Compiling" not in run.stderr


@pytest.mark.slow
def test_a_new_structure_says_what_the_wait_is(caplog, monkeypatch):
    from ssfbayes.machine import compiling

    monkeypatch.setattr(compiling._DiskCache, "save_overload", lambda *_: None)
    Density(ssf.Model("forage", step=None, turn=None, priors={"forage": Prior("Moyal")}).to_pymc(herd()))
    assert "Compiling this kind of model" in caplog.text
