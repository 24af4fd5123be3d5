"""What nutpie calls must be the posterior that the other tests check, whether it is compiled or Python."""

import copy
import ctypes
from dataclasses import replace

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.sampling.callbacks import Callbacks
from ssfbayes.inference.sampling.nuts import Settings, run_nutpie
from ssfbayes.terms.priors.assignment import ModelPriors
from tests.inference.herds import small
from tests.inference.test_coordinates import CASES, case

DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


def call(callbacks, z):
    gradient, value = np.empty(len(z)), np.empty(1)
    arrays = z, gradient, value, callbacks.table
    return DENSITY(callbacks.density)(len(z), *(array.ctypes.data for array in arrays)), value[0], gradient


def fused(name):
    formula, options, _ = CASES[name]
    return case(name)[0], Problem.of(ssf.Model(formula, **options), small()[1]).likelihood


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("threads", [1, 2], ids=["compiled", "python"])
def test_the_density_is_the_posterior_bit_for_bit(name, threads):
    coordinates, likelihood = fused(name)
    callbacks = Callbacks(coordinates, replace(likelihood, threads=threads))
    for z in np.random.default_rng(0).normal(size=(3, coordinates.size)):
        code, value, gradient = call(callbacks, z)
        expected, slopes = coordinates.log_posterior(z, likelihood)
        assert (code, value) == (0, expected)
        np.testing.assert_array_equal(gradient, slopes)


@pytest.mark.parametrize("threads", [1, 2], ids=["compiled", "python"])
@pytest.mark.parametrize("far", [1e6, -1e200, np.nan])
def test_a_point_that_cannot_be_computed_is_rejected_and_is_no_failure(threads, far):
    coordinates, likelihood = fused("independent")
    callbacks = Callbacks(coordinates, replace(likelihood, threads=threads))
    assert call(callbacks, np.full(coordinates.size, far))[0] > 0
    assert not callbacks.failures


def test_chains_on_the_fused_kernel_call_no_python_and_match_those_that_do(monkeypatch):
    model = ssf.Model("forage + wet", random_effects="id")
    problem = Problem.of(model, small()[1])
    coordinates = Coordinates.of(problem, ModelPriors.of(model, problem.design))
    settings = Settings(draws=30, tune=30, chains=2, cores=2, seed=3)

    class InPython:
        def threaded(self, threads):
            return problem.likelihood.__call__

    slow = run_nutpie(coordinates, InPython(), settings)
    monkeypatch.delattr(Coordinates, "log_posterior")
    fast = run_nutpie(coordinates, problem.likelihood, settings)
    np.testing.assert_array_equal(fast.values.fixed, slow.values.fixed)
    np.testing.assert_array_equal(fast.stats["lp"], slow.stats["lp"])


def test_read_only_arrays_are_read_in_place():
    coordinates, likelihood = fused("nested")
    frozen = copy.deepcopy(likelihood)
    frozen.packed.points.flags.writeable = False  # as they are when they come from another process
    z, callbacks = np.ones(coordinates.size), Callbacks(coordinates, frozen)
    assert frozen.packed.points.ctypes.data in callbacks.table
    assert call(callbacks, z)[1] == coordinates.log_posterior(z, likelihood)[0]


@pytest.mark.parametrize("change", [lambda a: a.astype(float), np.asfortranarray, lambda a: a[0]])
def test_an_array_that_would_be_misread_is_refused(change):
    coordinates, likelihood = fused("pooled")
    packed = likelihood.packed._replace(points=change(likelihood.packed.points))
    with pytest.raises(TypeError, match="Expected array"):
        Callbacks(coordinates, replace(likelihood, packed=packed))
