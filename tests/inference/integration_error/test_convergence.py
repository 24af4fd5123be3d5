"""On the deer, every method that estimates the kernel tends to the same fit."""

import numpy as np
import pytest

import ssfbayes as ssf
from tests.inference.integration_error.support import distance, quiet_fit

FOREST = ssf.Model("forest")
ROWS = ["beta_h[forest]", "step_mean", "step_shape", "turn_concentration"]
# From an implementation that shares no code with the package.
REFERENCE, SE, LOGLIK = [0.530, 366.6, 0.778, -0.175], [0.105, 15.3, 0.034, 0.052], -10458.25
DISCS = ["uniform", "grid", "cells"]


def off_reference(deer, method, n_points):
    steps = deer[0].steps("6h", tolerance="10min")
    fit = quiet_fit(ssf.make_strata(steps, deer[1], method=method, n_points=n_points, seed=1), FOREST)
    return np.abs((fit.summary()["estimate"][ROWS].to_numpy() - REFERENCE) / SE), abs(fit.loglik - LOGLIK)


@pytest.mark.parametrize(
    "method", ["lattice", *(pytest.param(m, marks=pytest.mark.slow) for m in ("importance", "kernel"))]
)
def test_points_from_a_proposal_reach_the_reference(deer, method):
    # Independent points err by 1 / √n standard errors, and the reference is rounded to 0.015 of one.
    errors, loglik = off_reference(deer, method, 987)
    assert errors.max() < (0.03 if method == "lattice" else 0.11)
    assert loglik < (0.1 if method == "lattice" else 1)
    assert off_reference(deer, method, 5)[0].max() > errors.max()


@pytest.mark.slow
@pytest.mark.parametrize("method", DISCS)
def test_discs_approach_the_reference_loglik(deer, method):
    """The kernel is infinite at the start, so the estimates need far more points: see the benchmark."""
    coarse, fine = (off_reference(deer, method, n)[1] for n in (150, 1000))
    assert fine < coarse / 3


@pytest.fixture(scope="module")
def bounded(deer):
    """The deer's first steps of 200 m or more, over which the kernel is bounded, and their exact fit."""
    tracks = ssf.read_tracks(deer[0].to_frame().iloc[:300], crs=3035)
    steps = tracks.steps("6h", tolerance="10min", min_length=200)
    return steps, FOREST.find_mle(ssf.make_strata(steps, deer[1], n_points=2584))


@pytest.mark.slow
@pytest.mark.parametrize("method", DISCS)
def test_discs_reach_the_lattice_where_the_kernel_is_bounded(deer, bounded, method):
    steps, limit = bounded
    strata = ssf.make_strata(steps, deer[1], method=method, n_points=10_000, radius=6000, seed=1)
    fit = quiet_fit(strata, FOREST)
    assert distance(fit, limit).abs().max() < 0.2
    assert fit.loglik == pytest.approx(limit.loglik, abs=2)
