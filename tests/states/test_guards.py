"""Guards, robust errors and comparisons for fits with states."""

import functools

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.inference.guards.coding import arbitrary_coding
from ssfbayes.inference.guards.dependence import narrow_intervals
from ssfbayes.inference.guards.run import GUARDS
from ssfbayes.inference.results.public import fit_of
from tests.states import support
from tests.states.test_checks import pasted, quietly


@functools.cache
def unlike_animals():
    """While they rest, half select forage and half avoid it."""
    halves = [
        support.fixes(support.TRUTH | {"beta_h[slow:forage]": beta}, steps=100, seed=seed).assign(sex=sex)
        for seed, (sex, beta) in enumerate({"f": 2.5, "m": -2.5}.items())
    ]
    frame = pd.concat(halves, ignore_index=True).assign(id=lambda rows: rows["sex"] + rows["id"])
    return ssf.make_strata(support.steps_of(frame), support.HABITAT, n_points=34)


def warning(fit, code):
    (found,) = [str(notice) for notice in fit.warnings if notice.code == code]
    return found


@pytest.mark.parametrize("guard", GUARDS)
def test_no_guard_is_skipped_or_fires_on_the_true_model(guard):
    assert guard(fit_of(support.estimate())) == []


def test_narrow_intervals_name_the_state_and_a_cure_that_works():
    fit = quietly(ssf.Model({"slow": "forage", "fast": ""}, states=2), unlike_animals())
    text, cure = warning(fit, "narrow-intervals"), "formula={'slow': 'forage + (forage | id)', 'fast': ''}"
    assert "beta_h[slow:forage]" in text
    assert cure in text
    cured = quietly(pasted(cure, states=2), unlike_animals())
    assert narrow_intervals(fit_of(cured)) == arbitrary_coding(fit_of(cured)) == []


def test_a_trait_in_the_transitions_asks_for_an_effect_there():
    fit = quietly(ssf.Model("", states=2, transitions="sex"), unlike_animals())
    assert "transitions='sex + (1 | id)'" in warning(fit, "trait-without-effect")


def test_robust_errors_match_the_models_own_when_it_is_right():
    ratio = ssf.robust_errors(support.estimate(), by="1D")["ratio"]
    assert set(support.TRUTH) <= set(ratio.dropna().index)
    assert ratio.between(0.65, 1.4).all()  # 39 blocks give each an error of about 0.12
    assert np.exp(np.log(ratio).mean()) == pytest.approx(1, abs=0.12)


def test_two_states_beat_one_by_aic_and_on_new_animals():
    fits = {"one": quietly(ssf.Model("forage"), support.strata()), "two": support.estimate()}
    table = ssf.compare(fits)
    assert table["k"].to_dict() == {"two": 10, "one": 4}
    assert table.loc["one", "delta_aic"] > 200
    scores = ssf.cross_validate(fits, seed=1).table["elpd"]
    assert scores["two"] > scores["one"] + 100
    assert -40 < scores["two"] - fits["two"].loglik < 0  # about k, and more with two animals of three
