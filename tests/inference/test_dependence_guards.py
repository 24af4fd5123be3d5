"""Each guard fires on its trap, and the cure that it prints can be pasted and silences it."""

import functools
import re

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.guards import run
from tests.inference.herds import KNOWN, TRUTH, herd, quietly, small, timed


def said(fit, code):
    assert "guard-failed" not in [warning.code for warning in fit.warnings]
    return next((warning for warning in fit.warnings if warning.code == code), None)


def fitted(strata, **arguments):
    return quietly(ssf.Model(**arguments).find_map, strata)


def pasted(warning):
    cure = re.search(r": ((?:formula|step|turn|random_effects)=.*?['\")])\.( |$)", warning)[1]
    return eval(f"dict({cure})", {"ssf": ssf})


@functools.cache
def unlike():
    truth = {"forage": 0.5, "wet": 0, "cover[forest]": 0, "cover[open]": 0}
    return ssf.read_strata(herd([150] * 8, truth, {"forage": 0.7, "cover[forest]": 1.2}, edit=timed))


def test_animals_that_differ_are_offered_their_own_coefficients(tmp_path):
    with pytest.warns(ssf.FitWarning) as caught:
        fit = ssf.Model("forage + cover", **KNOWN).find_mle(unlike())
    warning, ratio = said(fit, "narrow-intervals"), ssf.robust_errors(fit)["ratio"]
    assert warning in [str(one.message) for one in caught]
    assert f"{ratio['beta_h[forage]']:.1f} for 'beta_h[forage]'" in warning
    assert pasted(warning) == {"formula": "forage + cover + (forage | id) + (1 | id:cover)"}
    assert not said(fitted(unlike(), **pasted(warning), **KNOWN), "narrow-intervals")
    fit.save(tmp_path / "fit.nc")
    assert said(quietly(ssf.load, tmp_path / "fit.nc"), "narrow-intervals") == warning


@pytest.mark.slow
def test_a_selection_function_is_offered_the_keyword():
    selection = ssf.Selection(lambda forage, b: b * forage, b=ssf.Prior("Normal", mu=0, sigma=2))
    warning = said(fitted(unlike(), formula=selection, **KNOWN), "narrow-intervals")
    assert pasted(warning) == {"random_effects": "id"}


def test_selection_that_changes_in_time_is_offered_blocks():
    def seasons(table):
        return timed(table).assign(wave=np.sin(table["stratum"] / 40))

    strata = ssf.read_strata(herd([1000], {"forage": 0.5, "forage:wave": 0.7}, edit=seasons))
    warning = said(fitted(strata, formula="forage", **KNOWN), "narrow-intervals")
    assert "21 blocks of 4 days" in warning and "ssf.robust_errors(fit)" in warning and "| id" not in warning
    assert not said(fitted(strata, formula="forage + forage:wave", **KNOWN), "narrow-intervals")


def test_animals_that_differ_only_in_movement_get_no_warning():
    strata = ssf.read_strata(herd([100] * 8, TRUTH, {"mean": 0.5}, edit=timed))
    fit = fitted(strata, formula="forage + wet + step_length + log(step_length)", **KNOWN)
    assert ssf.robust_errors(fit).loc["beta_h[step_length]", "ratio"] > 2
    assert not said(fit, "narrow-intervals")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"formula": "forage + forage:sex"}, "formula='forage + forage:sex + (forage | id)'"),
        ({"formula": "forage:sex + wet:herd"}, "formula='forage:sex + wet:herd + (forage + wet || id)'"),
        ({"formula": "cover + cover:sex"}, "formula='cover + cover:sex + (1 | id:cover)'"),
        ({"formula": "wet + wet:sex + (wet | id:year)"}, " + (wet | id:year) + (wet | id)'"),
        ({"formula": "", "step": ssf.Gamma(mean="sex")}, "step=ssf.Gamma(mean='sex + (1 | id)')"),
        ({"formula": "", "step": ssf.Gamma(mean="heat + heat:sex + (1 | id)")}, "(0 + heat | id)')"),
    ],
)
def test_a_trait_needs_a_random_effect(given, cure):
    warning = said(fitted(small()[1], **given), "trait-without-effect")
    assert "'sex'" in warning and cure in warning
    assert not said(fitted(small()[1], **given | pasted(warning)), "trait-without-effect")


@pytest.mark.parametrize(
    "given",
    [
        {"formula": "forage:id"},
        {"formula": "forage + forage:year + forage:heat"},
        {"formula": "forage + forage:sex", "random_effects": "id"},
    ],
)
def test_what_is_no_bare_trait(given):
    assert not said(fitted(small()[1], **given, **KNOWN), "trait-without-effect")


@pytest.mark.parametrize(("steps", "fires"), [(1, True), (1.3, True), (4, False)])
def test_a_level_for_nearly_every_step(steps, fires):
    table = herd([60, 60], edit=lambda t: t.assign(day=(t["stratum"] // steps).astype(int)))
    fit = fitted(ssf.read_strata(table), formula="forage + (forage | day)", **KNOWN)
    assert bool(said(fit, "level-per-step")) == fires


def test_a_fit_outlives_a_fault_in_a_guard(monkeypatch):
    def broken_guard(fit):
        raise ZeroDivisionError("oops")

    def cannot_apply(fit):
        raise ssf.InputError("no times")

    monkeypatch.setattr(run, "GUARDS", [broken_guard, cannot_apply])
    (warning,) = fitted(small()[1], formula="forage", **KNOWN).warnings
    assert warning.code == "guard-failed" and "'broken guard'" in warning and "oops" in warning
