"""Rows of the summary whose meaning other terms have changed."""

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.results.meanings import changed_meanings
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.binding import bind
from tests.prediction import support

MEAN, SHAPE = {"beta_m[mean]", "step_mean"}, {"beta_m[shape]", "step_shape"}
TURN = {"beta_m[concentration]", "turn_concentration"}


def meanings(formula="forage", **families):
    strata = data_of(support.strata())
    return changed_meanings(bind(ssf.Model(formula, **families), strata), strata)


@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        ("forage + cover + poly(elev, 2) + (forage | id)", set()),
        ("forage + forage:sex", {"beta_h[forage]"}),
        ("forage * elev", {"beta_h[forage]", "beta_h[elev]"}),
        ("forage + elev + I(elev^2)", {"beta_h[elev]", "beta_h[I(elev^2)]"}),
        ("forage + cos(turn_angle):night", TURN),
        ("forage + log(step_length):cos(turn_angle)", MEAN | SHAPE | TURN),
    ],
)
def test_which_rows_are_marked(formula, rows):
    assert set(meanings(formula)) == rows


def test_an_intercept_names_its_conditions_and_says_when_no_step_meets_them():
    found = meanings(step=ssf.Gamma(mean="sex + elev_start"))
    elevations = data_of(support.strata()).table["elev_start"]
    assert set(found) == MEAN
    assert found["step_mean"].startswith("The value where sex is 'F' and elev_start is 0. No step is there")
    assert f"from {np.min(elevations):.4g} to {np.max(elevations):.4g}" in found["step_mean"]
    assert "No step" not in meanings(step=ssf.Gamma(mean="center(elev_start)"))["step_mean"]


@pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
def test_a_printed_fit_has_the_marks():
    printed = repr(support.mixed())
    assert "\nstep_mean * " in printed
    assert "\n* beta_h[forage]: The value where sex is 'F'.\n" in printed
    assert "*" not in repr(support.estimate()).partition("Warning")[0]
