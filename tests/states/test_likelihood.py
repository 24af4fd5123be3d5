import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import ssfbayes as ssf
from ssfbayes.inference.problem import Problem
from ssfbayes.likelihood.states import reference
from ssfbayes.likelihood.states.markov import Markov
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.states.chain import FROM_STATIONARY, Chain
from ssfbayes.terms.states.matrices import stationary, transition_matrix
from tests.states import support


class OwnExponential(ssf.StepFamily):
    parameters = ("mean",)

    def log_density(self, value, mean):
        return -np.log(mean) - value / mean


MODELS = {
    "pooled": ssf.Model("forage", states=2),
    "mixed": ssf.Model(
        {"slow": "", "medium": "forage", "fast": "forage + forage:heat"},
        step={"slow": "exponential", "medium": ssf.Weibull(mean="heat"), "fast": "log_normal"},
        turn={"slow": "uniform", "medium": "von_mises", "fast": "wrapped_cauchy"},
        states=3,
        transitions="heat + forage_start",
        random_effects="id",
    ),
    "own family": ssf.Model("forage", step={"slow": OwnExponential, "fast": "gamma"}, states=2),
}


@functools.cache
def case(name):
    strata = ssf.make_strata(
        support.steps_of(support.fixes(steps=60, missing=0.1)), support.HABITAT, n_points=21
    )
    problem = Problem.of(MODELS[name], data_of(strata))
    noise = np.random.default_rng(0).normal(size=problem.likelihood.shape)
    return problem, problem.design.start + 0.2 * noise @ problem.directions.T


def forecasts(problem, coefficients):
    return reference.forecasts(problem.design, problem.strata, problem.units.of_step, coefficients)


@pytest.mark.parametrize("name", MODELS)
def test_values_and_gradient_are_those_of_the_reference(name):
    problem, coefficients = case(name)
    likelihood, unit = problem.likelihood, problem.units.of_step
    assert (likelihood.markov.chain.lags > 1).sum() > len(problem.strata.animals)  # there are gaps
    values, gradient = likelihood(coefficients)
    expected = forecasts(problem, coefficients)
    np.testing.assert_allclose(likelihood.pointwise(coefficients), expected, atol=2e-5)
    np.testing.assert_allclose(values, np.bincount(unit, expected), atol=2e-4)
    # A few random directions meet every coefficient, at a fraction of the cost of all.
    for direction in np.random.default_rng(1).normal(size=(3, problem.design.size)) @ problem.directions.T:
        above, below = (forecasts(problem, coefficients + side * 1e-5 * direction) for side in (1, -1))
        np.testing.assert_allclose(gradient @ direction, np.bincount(unit, above - below) / 2e-5, atol=1e-3)
    summed = np.array([likelihood.step_gradients(coefficients)[unit == u].sum(axis=0) for u in set(unit)])
    np.testing.assert_allclose(summed @ problem.directions, gradient @ problem.directions, atol=1e-6)


def test_leaving_a_step_out_is_fitting_with_a_gap_in_its_place():
    problem, coefficients = case("mixed")
    likelihood, strata, unit = problem.likelihood, problem.strata, problem.units.of_step
    whole, left_out = likelihood(coefficients)[0].sum(), likelihood.leave_one_out(coefficients)
    for step in 0, 17, len(strata) - 1:
        without = likelihood.weighted(np.arange(len(strata)) != step)(coefficients)[0].sum()
        assert left_out[step] == pytest.approx(whole - without, abs=1e-6)
    problem, coefficients = case("pooled")
    kept = np.arange(len(strata)) != 17
    gap = reference.forecasts(problem.design, strata.subset(kept), 0 * unit[kept], coefficients).sum()
    assert problem.likelihood.weighted(kept)(coefficients)[0][0] == pytest.approx(gap, abs=1e-3)


def test_an_impossible_animal_spoils_no_other():
    problem, coefficients = case("mixed")
    broken = coefficients.copy()
    broken[1, -1] = np.nan
    (values, gradient), (expected, expected_gradient) = map(problem.likelihood, (broken, coefficients))
    assert values[1] == -np.inf
    assert not gradient[1].any()
    np.testing.assert_array_equal(values[::2], expected[::2])
    np.testing.assert_array_equal(gradient[::2], expected_gradient[::2])


@given(
    n=st.integers(2, 3),
    lags=st.lists(st.integers(1, 40), max_size=4),
    spread=st.sampled_from([1, 60]),
    seed=st.integers(0, 1000),
)
def test_the_recursions_equal_a_sum_over_every_sequence(n, lags, spread, seed):
    rng, steps = np.random.default_rng(seed), len(lags) + 1
    order, columns = rng.permutation(steps), rng.normal(size=(steps, 2))
    chain = Chain(order, np.array([FROM_STATIONARY, *lags]), np.array([0, steps]))
    log_emissions, coefficients = spread * rng.normal(size=(n, steps)), rng.normal(size=(1, n * (n - 1), 2))
    paths = np.array(list(itertools.product(range(n), repeat=steps)))

    def log_joint(coefficients):
        matrices = transition_matrix(columns[order] @ coefficients[0].T)
        total = np.log(np.linalg.matrix_power(matrices[0], 2**16)[0, paths[:, 0]])
        for t, lag in enumerate(lags, 1):
            total += np.log(np.linalg.matrix_power(matrices[t], lag)[paths[:, t - 1], paths[:, t]])
        return total + log_emissions[paths, order].sum(axis=1)

    smoother = Markov.of(chain, columns, np.zeros(steps, np.int64), n).run(log_emissions, coefficients)
    joint = log_joint(coefficients)
    assert smoother.loglik[0] == pytest.approx(special.logsumexp(joint), abs=1e-8)
    expected = [special.softmax(joint) @ (paths == state) for state in range(n)]
    np.testing.assert_allclose(smoother.smoothed[:, order], expected, atol=1e-9)
    np.testing.assert_array_equal(smoother.viterbi()[order], paths[joint.argmax()])
    change = 1e-4 * rng.normal(size=coefficients.shape)
    above, below = (special.logsumexp(log_joint(coefficients + side * change)) for side in (1, -1))
    assert (smoother.by_coefficient() * change).sum() == pytest.approx((above - below) / 2, abs=1e-9)


@given(logits=st.lists(st.floats(-25, 3), min_size=6, max_size=6))
def test_the_stationary_distribution_balances_the_flows(logits):
    matrix = transition_matrix(np.array(logits))
    flows = stationary(matrix)[:, None] * matrix * (1 - np.eye(3))
    np.testing.assert_allclose(flows.sum(axis=0), flows.sum(axis=1), rtol=1e-3)


@pytest.mark.slow
def test_the_jax_form_equals_the_compiled_one():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    from ssfbayes.likelihood.adapters.jax_states import values_and_gradient

    problem, coefficients = case("mixed")
    likelihood = problem.likelihood.weighted(np.arange(len(problem.strata)) % 7 > 0)
    values, gradient = jax.jit(functools.partial(values_and_gradient, likelihood))(coefficients)
    expected, expected_gradient = likelihood(coefficients)
    np.testing.assert_allclose(values, expected, atol=2e-4)
    np.testing.assert_allclose(
        gradient @ problem.directions, expected_gradient @ problem.directions, atol=2e-4
    )
