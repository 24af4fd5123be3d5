"""What the verdict blames, and what it would mend first."""

import copy

import pandas as pd
import pytest

from ssfbayes.checking.finding import CHECKS
from ssfbayes.errors import Notice
from ssfbayes.inference.results.public import fit_of
from ssfbayes.reporting import verdict
from ssfbayes.reporting.concerns import BIASES, MOVEMENT, NARROW, Topic
from ssfbayes.reporting.verdict import Judgement, Verdict
from tests.prediction import support

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
LENGTHS = ("predictive", "step_length", "misfit", 0.1)


def judged(*rows, codes=(), measured=(), ratio=1.0, result=None):
    """Each row's cure is its check's name, and each warning's text is its code."""
    fit = copy.copy(fit_of(result or support.estimate()))
    fit.warnings = [Notice(code, code) for code in codes]
    table = pd.DataFrame([("calibration", "elev", "ok", 0), *rows])
    table = table.set_axis(["check", "variable", "verdict", "size"], axis=1).assign(note="", cure=table[0])
    found = verdict.with_warnings(fit, list(measured), ratio) + verdict.of_checks(fit, table, ratio)
    return Verdict.of(fit, found)


def test_every_check_is_classified():
    assert set(CHECKS) == {"calibration", "predictive", "residuals", "memory", *BIASES}


def test_faults_of_movement_leave_selection_standing():
    rows = LENGTHS, ("predictive", "displacement", "misfit", -0.4), ("memory", "step_length", "misfit", 0.3)
    found = judged(*rows, ("speed", "forage", "slight misfit", 0.2), codes=["proposal-mismatch"])
    assert found.level == MOVEMENT
    assert found.headline.startswith("The selection coefficients passed every check, but")
    assert found.first.text == "proposal-mismatch"
    assert "that could be made" in judged(LENGTHS, ("speed", "forage", "not checked", 0)).headline


@pytest.mark.parametrize("check", [*BIASES, "calibration", "residuals"])
def test_a_misfit_of_habitat_comes_before_one_of_movement(check):
    found = judged(LENGTHS, (check, "forage", "misfit", 1.0))
    assert (found.level, found.first.cure) == ("doubt", check)
    assert found.headline.startswith("Do not report" if check in BIASES else "Read the selection")
    assert "step lengths" in found.parts["Movement and simulated paths"][0].text


def test_wrong_lengths_threaten_selection_if_the_kernel_is_taken_as_known():
    assert judged(LENGTHS, result=support.from_table()).level == "doubt"


def test_of_a_bias_and_narrow_intervals_the_costlier_comes_first():
    """Intervals that are half as wide as they should be miss 33% of the time. Those of the right width miss
    17% of the time under a bias of one error, and 52% under two."""
    assert judged(("speed", "forage", "misfit", 2.0), codes=[NARROW], ratio=2).first.text == NARROW
    assert judged(("speed", "forage", "misfit", 4.0), codes=[NARROW], ratio=2).first.cure == "speed"


def test_warnings_are_ranked_and_an_unknown_one_is_not_waved_through():
    assert judged(codes=["zero-variance"]).level == "fine"
    assert judged(codes=["from-a-later-version"]).level == "doubt"
    found = judged(("speed", "forage", "misfit", 9.0), codes=["default-prior-matters", "low-ess"])
    assert [one.cure or one.text for one in found.judgements] == ["low-ess", "speed", "default-prior-matters"]


def test_a_warning_takes_the_gravity_of_the_reports_own_measurement():
    measured = Judgement("bad", "R-hat reaches 2.", Topic.CONVERGENCE)
    found = judged(codes=["separation", "high-r-hat"], measured=[measured])
    assert (found.headline, found.first.text) == ("Do not rely on this fit.", "high-r-hat")
    assert measured not in found.judgements
