import _thread
import itertools
import sys
import time
import warnings
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest

import ssfbayes as ssf
from ssfbayes import compat
from ssfbayes.inference.pymc.density import Density
from ssfbayes.inference.sampling import runs
from ssfbayes.inference.sampling.threads import Draw, run_in_threads
from tests.inference.pymc.support import MODELS, assert_same_posterior, herd, some_slow
from tests.inference.pymc.test_own_families import UNLIKE

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:R-hat is", "ignore:The effective sample size", "ignore:step=None takes"
)
MODEL = ssf.Model("forage + (forage | id)", step=ssf.Exponential(mean="(1 | id)"), turn="uniform")


@pytest.fixture(scope="module")
def default():
    return MODEL.sample(herd(), seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "numpyro", "blackjax"])
def test_each_sampler_gives_the_default_posterior(default, sampler):
    pytest.importorskip(sampler)
    posterior = MODEL.sample(
        herd(), sampler=sampler, draws=400, tune=150, chains=2, target_accept=0.9, seed=2
    )
    assert_same_posterior(posterior.summary(animals=True), default.summary(animals=True))
    assert posterior.idata.posterior.attrs["sampler"] == sampler
    ours, theirs = posterior.idata.sample_stats, default.idata.sample_stats
    assert set(ours.data_vars) == set(theirs.data_vars)
    assert float(ours["lp"].mean()) == pytest.approx(float(theirs["lp"].mean()), abs=1.5)
    assert (ours["energy"] > -ours["lp"]).all()


@pytest.mark.parametrize("name", some_slow(MODELS, quick=[]))
def test_the_jax_density_is_the_compiled_one(name):
    jax = pytest.importorskip("jax")
    from ssfbayes.inference.pymc.jax_density import JaxDensity

    model = MODELS[name].to_pymc(herd())
    if name == "hyperpriors" and compat.major("pytensor") < 3:  # it lacks the skew normal's erfcx
        with pytest.raises(ssf.InputError, match=r"cannot run in JAX.*erfcx.*Leave out sampler="):
            JaxDensity(model)
        return
    ours, theirs = Density(model), JaxDensity(model)
    options = {"xla_backend_optimization_level": 0}
    function = jax.jit(jax.value_and_grad(theirs.logp), compiler_options=options)
    points = np.random.default_rng(0).normal(size=(3, ours.size))
    for z in points:
        value, gradient = jax.device_get(function(z))
        assert value == pytest.approx(ours(z)[0], abs=1e-3)
        np.testing.assert_allclose(gradient, ours(z)[1], rtol=1e-3, atol=1e-3)
    for key, values in theirs.values(points).items():
        np.testing.assert_allclose(values, ours.values(points)[key], rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_pytensors_own_gradient_runs_in_jax():
    """As `pm.sample` asks for with nutpie's JAX backend."""
    pytest.importorskip("jax")
    model = MODELS["correlated"].to_pymc(herd())
    density = Density(model)
    z = np.random.default_rng(0).normal(size=density.size)
    with compat.compiling_without_c():
        warnings.filterwarnings("ignore", "Skipping")  # JAX cannot run PyTensor's assertions
        gradient = pm.compile(model.value_vars, model.dlogp(), mode="JAX")(*density.split(z).values())
    np.testing.assert_allclose(gradient, density(z)[1], rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    one, two = (
        MODEL.sample(
            herd(), sampler="pymc", draws=10, tune=20, chains=2, cores=cores, target_accept=0.99, seed=1
        )
        for cores in (1, 2)
    )
    assert one.idata.posterior["beta_h"].equals(two.idata.posterior["beta_h"])


def test_a_sampler_that_cannot_run_says_why(monkeypatch):
    with pytest.raises(ssf.InputError, match=r"Unknown sampler 'numpiro'\. Did you mean 'numpyro'"):
        MODEL.sample(herd(), sampler="numpiro")
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(ssf.InputError, match=r"pip install .ssfbayes\[jax\]"):
        MODEL.sample(herd(), sampler="blackjax")
    pytest.importorskip("numpyro")
    with pytest.raises(ssf.InputError, match="built-in step and turn families"):
        UNLIKE.sample(herd(), sampler="numpyro")


def run(then, keep=None):
    """One chain that makes 5 warm-up draws and 7 more, calls `then`, and goes on slowly."""
    target = SimpleNamespace(size=2, values=lambda z: {"x": z})

    def chain(start, seed):
        for count in itertools.count():
            if count >= 12:
                then(count)
                time.sleep(0.05)
            yield Draw(start, 3)

    return run_in_threads(chain, target, runs.Settings(draws=10_000, tune=5, chains=1), keep)


def test_ctrl_c_keeps_the_draws_so_far():
    (result,) = run(lambda count: count == 12 and _thread.interrupt_main())
    assert 7 <= len(result.values["x"]) == result.length < 10_000
    assert result.warmup_gradients == 15


def test_checkpoints_are_made_and_a_chains_error_is_passed_on(monkeypatch):
    monkeypatch.setattr(runs, "SAVE_EVERY", 0)
    kept = []
    with pytest.raises(ZeroDivisionError):
        run(lambda count: kept and 1 / 0, kept.append)
    assert kept[0][0].length >= 1


@pytest.mark.slow
def test_a_sampled_scale_for_one_coefficient_runs_in_jax():
    """PyTensor 2 mistakes an index of length one for broadcasting."""
    pytest.importorskip("jax")
    from ssfbayes.inference.pymc.jax_density import JaxDensity

    priors = {"forage": ssf.Prior("Normal", 0, ssf.Prior("HalfNormal", 1))}
    model = ssf.Model("forage + shade + (forage | id)", step="exponential", turn="uniform", priors=priors)
    ours = Density(model.to_pymc(herd()))
    z = np.random.default_rng(0).normal(size=ours.size)
    assert float(JaxDensity(ours.model).logp(z)) == pytest.approx(ours(z)[0], abs=1e-3)
