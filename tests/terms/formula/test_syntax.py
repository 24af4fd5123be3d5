"""Parsing: R's algebra of terms, random terms, and everything that is refused."""

import contextlib
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssfbayes.errors import InputError
from ssfbayes.terms.formula.algebra import parse, term_label


def habitat(text):
    return parse(text, intercept=False, where="the habitat formula")


def movement(text):
    return parse(text, intercept=True, where="the formula for mean")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "Intercept"),
        ("~ a", "Intercept; a"),
        ("a:b + c", "Intercept; c; a:b"),
        ("a*b*c - 1", "a; b; c; a:b; a:c; b:c; a:b:c"),
        ("0 + (a + b + c)^2 - b:a", "a; b; c; a:c; b:c"),
        ("-1 + a/b/c", "a; a:b; a:b:c"),
        ("0 + (a + b)/c", "a; b; a:b:c"),
        ("0 + (a + b):c", "a:c; b:c"),
        ("0 + a + b %in% a", "a; b:a"),
        ("0 + a:a + a + a:b + b:a", "a; a:b"),
        ("0 + a + 1", "Intercept; a"),
        ("(0 + a) + b", "a; b"),
        ("0 + `tree cover` + `elev` + dist.road + höhe", "`tree cover`; elev; dist.road; höhe"),
        ("0 + I( x ^2 ) + I(x**2.0)", "I(x^2)"),
        ("0 + I(x ** 2)", "I(x**2)"),
        ("0+poly( x,2 )+ns(x,df = 3)+I(c=='f')", 'poly(x, 2); ns(x, df=3); I(c == "f")'),
    ],
)
def test_terms_expand_and_are_labelled(text, expected):
    assert "; ".join(map(term_label, movement(text).terms)) == expected


def test_variables_leave_out_groups_options_and_constants():
    formula = habitat("cos(2*pi*h) + poly(x, 2, raw=T):`pi` + (z | herd/id)")
    assert formula.variables == ("h", "x", "pi", "z")
    assert formula.groups == ("herd", "id")
    assert formula.with_random_effects("year").groups == ("herd", "id", "year")
    assert formula.groups == ("herd", "id")


def test_intercept_only():
    assert movement("1").is_intercept_only
    assert not movement("night").is_intercept_only
    assert not movement("(1 | id)").is_intercept_only
    assert not movement("1").with_random_effects("id").is_intercept_only


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case_ ~ forest + strata(step_id_)", "no left-hand side.*'case_ ~'"),
        ("forest + strata(step_id_)", "stratum already"),
        ("forest + offset(w)", "integration weights"),
        ("s(elev)", r"ns\(x, df=4\)"),
        ("np.log(x)", "Did you mean 'log'.*'scale'"),
        ("(1 | id)", "cancels"),
        ("forest + (1 | id)", "cancels"),
        ("forest | id", "stands in brackets"),
        ("a:(b | id)", "stands in brackets"),
        ("(a + (b | id) | herd)", "stands in brackets"),
        ("(a | id) + (a + b || id)", "'a' has two random effects by 'id'"),
        ("(a | id:year) + (a | year:id)", "two random effects"),
        ("(a | id + year)", "no grouping"),
        ("(a || p | id)", "no random term"),
        ("elev^2", r"I\(elev\^2\)"),
        ("elev/1000", r"inside I\(\)"),
        ("elev > 3", r"inside I\(\)"),
        ("forest - elev", "removes no term"),
        ("forest elev", "'elev' at character 8"),
        ("forest +", "ends too soon"),
        ("scale(elev", "ends too soon"),
        ("I(cover == 'forest)", "Close the quotation"),
        ("'forest'", "no quotes"),
        ("log('elev')", "no quotes"),
        ("I(2*pi)", "constant"),
        (".", "Name each term"),
        ("log()", "number of arguments"),
        ("sqrt(x, 2)", "number of arguments"),
        ("log(poly(x, 2))", "several columns"),
        ("log(factor(x))", "is a factor"),
        ("I(a:b)", "Multiply with"),
        ("poly(x, 2.5)", "whole number"),
        ("poly(x, z)", "Expected a constant"),
        ("poly(x, 2, degree=2)", "twice"),
        ("ns(x, dof=3)", "Did you mean 'df'"),
        ("ns(x)", "needs df or knots"),
        ("ns(x, df=3, knots=1)", "not both"),
        ("bs(x, df=2)", "at least the degree"),
        ("cc(x, 3)", "ends of the cycle"),
        ("C(cover, Treatment('a'))", "ref="),
        ("scale(x, scale=0)", "positive"),
        (None, "Expected text"),
    ],
)
def test_bad_habitat_formulas(text, message):
    with pytest.raises(InputError, match=f"^In the habitat formula.*{message}"):
        habitat(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0", "no fixed term"),
        ("(0 | id)", "no term to vary"),
        ("(1 | id) + (night | id)", r"\(0 \+ x \| id\)"),
    ],
)
def test_bad_movement_formulas(text, message):
    with pytest.raises(InputError, match=message):
        movement(text)


@pytest.mark.parametrize(
    "text", ["open({}, 'w')", "I(open({}, 'w'))", "poly(x, open({}, 'w'))", "I(x).tofile({})"]
)
def test_python_is_never_run(text, tmp_path):
    with pytest.raises(InputError):
        habitat(text.format(repr(str(tmp_path / "made"))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "(" * 3000 + "x" + ")" * 3000,
        "-" * 3000 + "x",
        "I(" + "x+" * 3000 + "x)",
        "x:" * 3000 + "x",
        "(x | " + "g:" * 3000 + "g)",
        "poly(x, " + "1+" * 3000 + "1)",
        "*".join(f"x{i}" for i in range(40)),
        "x+" * 20_000 + "x",
    ],
    ids=range(8),
)
def test_huge_formulas_are_refused(text):
    with pytest.raises(InputError):
        habitat(text)


PIECES = "a b 0 1 2 + - * / : ^ ( ) ( ) | || , = == ! ~ %in% 'u' ` I( log( ns( C( c( df= pi TRUE"


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_parses_or_is_an_input_error(text):
    with contextlib.suppress(InputError):
        parts = movement(text).parts
        assert all(movement(part.text).parts == (part,) for part in parts)


def test_parsing_loads_no_heavy_library():
    code = (
        "import sys; from ssfbayes.terms.formula.algebra import parse;"
        "parse('ns(x, 3)', intercept=False, where='');"
        "assert not {'formulaic', 'scipy.interpolate'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
