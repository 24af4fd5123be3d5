"""The Op under every backend and sampler."""

import functools
import gc
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import NullTypeGradError

import ssfbayes as ssf
from ssfbayes.likelihood.adapters.op import LikelihoodOp, log_likelihood
from tests.likelihood.support import PAIRS, Case, small, threaded

pytestmark = pytest.mark.filterwarnings("error:.*object mode", "error:.*Cannot cache", "error:.*pullback")


@pytest.fixture(scope="module")
def case():
    return Case.of(small(), random_effects="id")


def compile_with_gradient(likelihood, mode):
    coefficients = pt.dmatrix()
    value = 3 * log_likelihood(likelihood, coefficients.T)  # transposed, so that it is not contiguous
    return pytensor.function([coefficients], [value, pt.grad(value, coefficients)], mode=mode)


def assert_matches(function, likelihood, coefficients):
    value, gradient = function(coefficients.T.copy())
    expected, expected_gradient = likelihood(coefficients)
    assert value == pytest.approx(3 * expected.sum(), rel=1e-12)
    np.testing.assert_allclose(gradient, 3 * expected_gradient.T, rtol=1e-12)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
@pytest.mark.parametrize("form", ["fused", "threaded", "reference"])
def test_value_and_gradient_survive_pickling(case, form, mode):
    likelihood = threaded(case.fused, 2) if form == "threaded" else getattr(case, form)
    function = compile_with_gradient(likelihood, mode)
    assert_matches(function, likelihood, case.coefficients())
    copy = pickle.loads(pickle.dumps(function))
    del function
    gc.collect()
    assert_matches(copy, likelihood, case.coefficients(seed=1))


@pytest.mark.slow
def test_the_default_backend(case):
    assert_matches(compile_with_gradient(case.fused, None), case.fused, case.coefficients())


def test_one_pass_gives_value_and_gradient(case):
    nodes = compile_with_gradient(case.fused, "NUMBA").maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, LikelihoodOp) for node in nodes) == 1


@pytest.mark.parametrize("form", ["fused", "reference"])
def test_two_likelihoods_are_not_merged(case, form):
    first = getattr(case, form)
    second = first.weighted(np.full(len(case.unit), 3.0))
    coefficients = pt.dmatrix()
    values = [log_likelihood(likelihood, coefficients) for likelihood in (first, second)]
    one, three = pytensor.function([coefficients], values, mode="NUMBA")(case.coefficients())
    assert three == pytest.approx(3 * one)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_a_wrong_shape_is_refused(case, mode):
    function = compile_with_gradient(case.fused, mode)
    for wrong in (case.coefficients()[:2], case.coefficients()[:, :4]):
        with pytest.raises(ValueError, match="one row per unit"):
            function(wrong.T)
    with pytest.raises(ValueError, match="1 dimensions"):
        log_likelihood(case.fused, pt.dvector())


def test_second_derivatives_are_refused_not_zero(case):
    coefficients = pt.dmatrix()
    gradient = pt.grad(log_likelihood(case.fused, coefficients), coefficients)
    with pytest.raises(NullTypeGradError, match="first derivatives only"):
        pt.grad(gradient[0, 0], coefficients)


SECOND_FIT = """
import sys
from numba.core import event
from tests.likelihood.test_op import Case, assert_matches, compile_with_gradient, small

case = Case.of(small(13), "forage", "weibull", "wrapped_cauchy")
with event.install_recorder("numba:run_pass") as passes:
    assert_matches(compile_with_gradient(case.fused, "NUMBA"), case.fused, case.coefficients())
print(len(passes.buffer), "jax" in sys.modules)
"""


@pytest.mark.slow
def test_a_new_process_with_new_data_compiles_nothing_and_needs_no_jax(case):
    assert_matches(compile_with_gradient(case.fused, "NUMBA"), case.fused, case.coefficients())
    root = Path(__file__).parents[2]
    run = subprocess.run([sys.executable, "-c", SECOND_FIT], cwd=root, capture_output=True, text=True)
    assert run.stdout.split() == ["0", "False"], run.stderr


@pytest.mark.parametrize("form", ["fused", "threaded"])
@pytest.mark.slow
def test_jax_backend(case, form):
    pytest.importorskip("jax")
    function = compile_with_gradient(threaded(case.fused, 2) if form == "threaded" else case.fused, "JAX")
    value, gradient = function(case.coefficients().T)
    expected, expected_gradient = case.reference(case.coefficients())
    assert value == pytest.approx(3 * expected.sum(), rel=1e-7)
    np.testing.assert_allclose(
        gradient.T @ case.directions, 3 * expected_gradient @ case.directions, atol=1e-4
    )


def test_jax_refuses_what_it_cannot_trace(case):
    pytest.importorskip("jax")
    with pytest.raises(ssf.InputError, match="built-in step and turn families"):
        compile_with_gradient(case.reference, "JAX")


@pytest.mark.slow
@pytest.mark.parametrize(("step", "turn"), [*PAIRS[::4], PAIRS[11], (None, None)])
def test_jax_form(step, turn):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    from ssfbayes.likelihood.adapters.jax_form import values_and_gradient

    if step:
        step = ssf.distributions.step_family(step)._with_formulas(mean="heat")
        turn = ssf.WrappedCauchy(concentration="wet", signed=False) if turn == "wrapped_cauchy" else turn
    case = Case.of(small(), "forage + (elev | id)", step, turn)
    weights = np.random.default_rng(0).integers(0, 3, len(case.unit))
    function = jax.jit(functools.partial(values_and_gradient, case.fused.weighted(weights)))
    value, gradient = function(case.coefficients())
    expected, expected_gradient = case.reference.weighted(weights)(case.coefficients())
    np.testing.assert_allclose(value, expected, rtol=1e-7)
    np.testing.assert_allclose(gradient @ case.directions, expected_gradient @ case.directions, atol=1e-4)
    value, gradient = function(case.coefficients() * np.nan)
    assert (value == -np.inf).all()
    assert not gradient.any()


@functools.cache
def one_coefficient():
    """A case, with the mean and standard deviation of its posterior by quadrature."""
    case = Case.of(small(), "forage", None, None)
    grid = np.linspace(-3, 3, 301)
    log_density = np.array([case.reference(np.array([[b]]))[0][0] for b in grid]) - (grid - 1) ** 2 / 2
    mass = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=mass)
    return case, mean, np.sqrt(np.average((grid - mean) ** 2, weights=mass))


def blackjax_draws(model):
    """BlackJAX itself, since `pm.sample` passes it a keyword that its recent versions refuse."""
    import blackjax
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    sampler = blackjax.nuts(get_jaxified_logp(model), step_size=0.15, inverse_mass_matrix=np.ones(1))
    keys = jax.random.split(jax.random.key(1), 700)

    def step(state, key):
        state, _ = sampler.step(key, state)
        return state, state.position[0]

    return np.asarray(jax.lax.scan(step, sampler.init([np.zeros((1, 1))]), keys)[1][100:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("run", ["nutpie", "nutpie-reference", "pymc", "numpyro", "blackjax"])
def test_samplers_find_the_posterior(run):
    import pymc as pm

    sampler, _, form = run.partition("-")
    pytest.importorskip(sampler)
    case, mean, sd = one_coefficient()
    with pm.Model() as model:
        beta = pm.Normal("beta", 1, 1, shape=(1, 1))
        pm.Potential("steps", log_likelihood(getattr(case, form or "fused"), beta))
    # Spawned, as on Windows and macOS, so that the Op must cross to a new process.
    options = {"cores": 2, "chains": 2, "mp_ctx": "spawn"} if sampler == "pymc" else {"chains": 1}
    options |= {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
    if sampler == "blackjax":
        draws = blackjax_draws(model)
    else:
        idata = pm.sample(600, tune=150, nuts_sampler=sampler, model=model, **options)
        draws = np.asarray(idata.posterior["beta"])
    assert draws.mean() == pytest.approx(mean, abs=0.3 * sd)  # four standard errors at an ESS of 180
    assert draws.std() == pytest.approx(sd, rel=0.2)
