import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.strata.strata import data_of
from tests.inference.integration_error.support import (
    KNOWN,
    MODEL,
    distance,
    exact_fit,
    quiet_fit,
    rms,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.FitWarning")


@pytest.fixture(scope="module")
def coarse(steps, habitat):
    return ssf.make_strata(steps, habitat, n_points=13)


def held_bytes(strata):
    arrays = [getattr(values, "codes", values) for values in data_of(strata).points.values()]
    return sum(array.nbytes for array in [*arrays, data_of(strata).weights, data_of(strata).in_region])


@pytest.mark.slow
def test_the_true_error_meets_the_target(habitat):
    before, after = [], []
    for seed in range(6):
        steps = simulated(habitat, 4, 100, seed)
        limit = exact_fit(steps, habitat, 1597)
        coarse = ssf.make_strata(steps, habitat, n_points=8)
        before.append(distance(quiet_fit(coarse), limit))
        after.append(distance(MODEL.find_mle(MODEL.refine(coarse, error=0.2, memory="5MB")), limit))
    assert rms(after).max() < 0.2 < rms(before).max()


@pytest.mark.parametrize(
    ("model", "method"),
    [(MODEL, "lattice"), (MODEL, "importance"), (MODEL, "grid"), (MODEL, "cells"), (KNOWN, "kernel")],
)
def test_every_method_reaches_the_target_on_the_same_steps(habitat, model, method):
    steps = simulated(habitat, n_steps=40)
    coarse = ssf.make_strata(steps, habitat, method=method, n_points=8 if method == "lattice" else 30, seed=1)
    points = coarse.to_frame()
    target = 0.2 if method in ("grid", "cells") else 0.1
    fine = model.refine(coarse, error=target)
    assert (fine.method, data_of(fine).fingerprint) == (method, data_of(coarse).fingerprint)
    assert fine.n_points > coarse.n_points
    assert ssf.integration_error(model.find_mle(fine)).largest <= target
    assert coarse.to_frame().equals(points)


def test_the_default_target_and_no_needless_points(coarse):
    fine = MODEL.refine(coarse)
    assert 0.015 < ssf.integration_error(MODEL.find_mle(fine)).largest <= 0.05
    assert MODEL.refine(fine, error=0.1) is fine


def test_a_poor_proposal_is_refitted(steps, habitat):
    wide = ssf.Proposal(step_mean=5000, step_shape=1, turn_concentration=-1)
    poor = ssf.make_strata(steps, habitat, n_points=55, proposal=wide)
    before, after = (ssf.integration_error(quiet_fit(s)) for s in (poor, MODEL.refine(poor, error=0.15)))
    assert before.largest > 0.15 > after.largest
    assert after.steps["effective_points"].between(15, 55).all()


@pytest.mark.parametrize(("memory", "size"), [(300_000, 3e5), ("0.5 MB", 5e5), ("400KiB", 409_600)])
@pytest.mark.parametrize("method", ["lattice", "grid"])
def test_the_memory_limit_is_kept(steps, habitat, memory, size, method):
    coarse = ssf.make_strata(steps, habitat, method=method, n_points=21)
    with pytest.warns(ssf.FitWarning, match="above the target of 0.001.*Raise memory=") as caught:
        fine = MODEL.refine(coarse, error=0.001, memory=memory)
    assert caught.pop(ssf.FitWarning).message.code == "refine-memory-limit"
    assert fine.n_points > coarse.n_points
    # A fit makes a copy of about the same size.
    assert size / 4 < held_bytes(fine) < size * 0.6


def test_strata_that_are_too_large_already_are_made_smaller(steps, habitat):
    large = ssf.make_strata(steps, habitat, n_points=233)
    assert held_bytes(MODEL.refine(large, error=0.3, memory="300kB")) < 300_000 < held_bytes(large)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"error": bad}, "error must be a positive") for bad in (0, -1, np.nan, np.inf, "0.1", True)),
        *(({"memory": bad}, "memory must be") for bad in (0, -1, "lots", "2 GBs", np.nan, True)),
        ({"memory": 2}, "too little.*'2GB'"),
        ({"eror": 0.1}, "Did you mean 'error'"),
    ],
    ids=str,
)
def test_bad_options(coarse, options, message):
    with pytest.raises(ssf.InputError, match=message):
        MODEL.refine(coarse, **options)


def test_only_strata_that_were_made_here_can_be_refined(coarse, steps):
    with pytest.raises(ssf.InputError, match="cannot be given new points"):
        KNOWN.refine(ssf.read_strata(coarse.to_frame()[["stratum", "used", "forage"]]))
    with pytest.raises(ssf.InputError, match="make_strata"):
        MODEL.refine(steps)
