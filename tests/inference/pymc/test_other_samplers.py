import _thread
import itertools
import sys
import time

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.sampling import nuts
from ssfbayes.inference.sampling.chains import Draw, run_chains
from tests.inference.pymc.support import MODELS, assert_same_posterior, coordinates_of, herd
from tests.inference.pymc.test_own_families import UNLIKE

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:R-hat is", "ignore:The effective sample size", "ignore:step=None takes"
)
MODEL = ssf.Model("forage + (forage | id)", step=ssf.Exponential(mean="(1 | id)"), turn="uniform")


@pytest.fixture(scope="module")
def default():
    return MODEL.sample(herd(), seed=1)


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
    assert float(ours["lp"].std()) == pytest.approx(
        float(theirs["lp"].std()), rel=0.3
    )  # its constant is free
    assert (ours["energy"] > -ours["lp"]).all()


@pytest.mark.parametrize(
    "name", ["bounds and natural scales", "correlated", "nested and crossed", "effects alone"]
)
def test_the_jax_posterior_is_the_compiled_one(name):
    jax = pytest.importorskip("jax")
    from ssfbayes.inference.pymc import jax_posterior

    problem, coordinates = coordinates_of(MODELS[name], herd())

    def in_jax(z):
        value = jax_posterior.log_posterior(coordinates, problem.likelihood, z)
        return value, jax_posterior.forward(coordinates, z)[2]

    function, gaps = jax.jit(in_jax, compiler_options={"xla_backend_optimization_level": 0}), []
    for z in np.random.default_rng(0).normal(size=(5, coordinates.size)):
        with jax.enable_x64(True):
            value, state = jax.device_get(function(z))
        np.testing.assert_allclose(state, coordinates.state(z), rtol=1e-7, atol=1e-9)
        gaps.append(value - coordinates.log_posterior(z, problem.likelihood)[0])
    assert np.ptp(gaps) < 1e-3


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
    coordinates = coordinates_of(MODEL, herd())[1]

    def chain(start, seed):
        for count in itertools.count():
            if count >= 12:
                then(count)
                time.sleep(0.05)
            yield Draw(coordinates.state(start), 3)

    return run_chains(chain, coordinates, nuts.Settings(draws=10_000, tune=5, chains=1), keep)


def test_ctrl_c_keeps_the_draws_so_far():
    result = run(lambda count: count == 12 and _thread.interrupt_main())
    assert result.interrupted
    assert 7 <= len(result.values) == result.stats["diverging"].size < 10_000
    assert result.warmup_gradients == 15


def test_checkpoints_are_made_and_a_chains_error_is_passed_on(monkeypatch):
    monkeypatch.setattr(nuts, "SAVE_EVERY", 0)
    kept = []
    with pytest.raises(ZeroDivisionError):
        run(lambda count: kept and 1 / 0, kept.append)
    assert kept[0].interrupted
    assert len(kept[0].values) >= 1
