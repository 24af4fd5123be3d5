"""What a fit warns of before it starts."""

import re

import pytest

import ssfbayes as ssf
from ssfbayes.inference.problem import Problem
from ssfbayes.strata.strata import data_of
from tests.inference.herds import KNOWN, herd, quietly
from tests.inference.pymc import support


def off_kernel(formula, strata=None):
    problem = Problem.of(ssf.Model(formula, **KNOWN), data_of(strata or support.herd()))
    return [notice for notice in problem.cautions() if notice.code == "points-not-from-kernel"]


@pytest.mark.parametrize(
    ("terms", "estimates_kernel"),
    [
        ("shade", False),
        ("forage:step_length", False),
        ("forage:step_length + forage:log(step_length) + cos(turn_angle)", False),
        ("step_length:heat + log(step_length):heat", False),
        ("I(forage * step_length) + log(step_length)", False),
        ("step_length", False),
        ("(step_length + log(step_length) | id)", False),
        ("step_length + log(step_length)", True),
        ("step_length + log(step_length) + cos(turn_angle) + forage:step_length", True),
        ("step_length:season + log(step_length):season", True),
        ("ns(step_length, df=3)", True),
    ],
)
def test_other_points_need_a_formula_that_estimates_the_kernel(terms, estimates_kernel):
    assert len(off_kernel(f"forage + {terms}")) == (not estimates_kernel)


def test_the_formula_that_it_offers_is_accepted():
    (notice,) = off_kernel("forage + step_length + forage:step_length")
    (offered,) = re.findall(r"formula='(.*)'", notice)
    assert offered == "forage + step_length + forage:step_length + log(step_length) + cos(turn_angle)"
    assert not off_kernel(offered)


def with_unused(*classes):
    table = herd([80, 80], {"forage": 0.5})
    for number, name in enumerate(classes):
        table.loc[~table["used"] & (table.index % 17 == number), "cover"] = name
    return ssf.read_strata(table)


@pytest.mark.parametrize("unused", [["rock"], ["ice", "rock", "water"], ["alp", "rock"]])
def test_one_warning_names_all_the_unused_classes_of_a_layer(unused):
    model = ssf.Model("forage + cover + cover:I(heat > 3)", **KNOWN)
    for fitter, has_prior in ((model.find_map, True), (model.find_mle, False)):
        warnings = quietly(fitter, with_unused(*unused)).warnings
        (notice,) = [one for one in warnings if one.code == "separation"]
        assert f"{', '.join(map(repr, unused))} of 'cover'" in notice
        assert ("reference" in notice) == ("alp" in unused)
        assert any("prior" in one for one in warnings) == has_prior


def test_an_unused_class_without_a_coefficient_is_no_cause_for_a_warning():
    fit = quietly(ssf.Model('I(cover == "forest")', **KNOWN).find_mle, with_unused("alp"))
    assert "separation" not in [one.code for one in fit.warnings]
