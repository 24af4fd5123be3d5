"""Functions in formulas, against R, SciPy and hand-worked values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from ssfbayes.terms.formula.algebra import parse
from ssfbayes.terms.formula.learning import learn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X = np.array([1.0, 2, 4, 7, 11, 16, 22, 29, 37])
NAN = np.nan


def values(text, at, observed=X):
    """A row for each of `at`. The available points lie far off, and must teach nothing."""
    data = {"x": np.column_stack([observed, observed + 1000])}
    found = learn(parse(text, intercept=False, where="the formula"), data)
    return np.column_stack(found.evaluate({"x": np.array(at)}))


# From R 4.2.2: predict(<call>, at), with x as above.
FROM_R = {
    "poly(x, 3)": ([-5, 9, 50], [
        [-0.53786772, 1.04014548, -2.24319444],
        [-0.1483773, -0.21250284, 0.4144597],
        [0.99227321, 2.42421003, 6.77212865],
    ]),
    "bs(x, df=5)": ([3, 25], [
        [0.66718339, 0.11420223, 0.00261438, 0, 0],
        [0, 0.08149406, 0.40290441, 0.46559424, 0.05000729],
    ]),
    "ns(x, df=1)": ([-5, 9, 50], [[-0.13363062], [0.17817416], [1.09131674]]),
    "ns(x, df=2)": ([-5, 9, 50], [
        [-0.3116801, 0.18097554], [0.37930942, -0.19730511], [-0.0299265, 1.64640893],
    ]),
    "ns(x, df=5)": ([-5, 9, 50], [
        [0, 0, 0.55828024, -1.56501509, 1.00673485],
        [0.65505679, 0.16286167, -0.05024775, 0.14221377, -0.09148254],
        [0, 0, -1.36489725, 0.62946607, 1.73543118],
    ]),
    "ns(x, knots=c(5, 20), Boundary.knots=c(0, 30))": ([-5, 9, 50], [
        [0.13323468, -0.46632137, 0.33308669],
        [0.05663481, 0.51574485, -0.36351298],
        [-1.97435897, 0.91025641, 2.06410256],
    ]),
}  # fmt: skip


@pytest.mark.parametrize("text", FROM_R)
def test_bases_match_r(text):
    at, expected = FROM_R[text]
    np.testing.assert_allclose(values(text, at), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(-x^2)", [-1, -16]),
        ("I(2**-x)", [0.5, 0.0625]),
        ("I(2^x^2)", [2, 65536]),
        ("I(x/2/2 - 1 - 1)", [-1.75, -1]),
        ("I(2*x %% 3)", [2, 2]),
        ("I(x > 1 & x <= 4)", [0, 1]),
        ("I(!x == 1 | x < 0)", [0, 1]),
        ("I(x %in% c(4, 5))", [0, 1]),
        ("I(x == TRUE)", [1, 0]),
        ("ifelse(x > 2, 10, 20)", [20, 10]),
        ("pmin(x, 3, 2)", [1, 2]),
        ("pmax(x, 3)", [3, 4]),
        ("log(x, base=4)", [0, 1]),
        ("log2(x)", [0, 2]),
        ("log10(10^x)", [1, 4]),
        ("exp(log1p(x))", [2, 5]),
        ("sqrt(abs(-x))", [1, 2]),
        ("cos(pi*x)", [-1, 1]),
        ("sin(pi*x/2)", [1, 0]),
        ("scale(x, 2, 4)", [-0.25, 0.5]),
        ("center(x)", [1 - 43 / 3, 4 - 43 / 3]),
        ("I(scale(log(x))^2)", ((np.log([1, 4]) - np.log(X).mean()) / np.log(X).std(ddof=1)) ** 2),
    ],
)
def test_arithmetic_and_missing_values(text, expected):
    np.testing.assert_allclose(values(text, [1, 4, NAN])[:, 0], [*expected, NAN], atol=1e-12)


def test_raw_polynomial():
    np.testing.assert_array_equal(values("poly(x, 3, raw=TRUE)", [2]), [[2, 4, 8]])


def test_values_outside_a_domain_are_quietly_not_finite():
    np.testing.assert_array_equal(values("log(x) + I(1/x)", [0, -1]), [[-np.inf, np.inf], [NAN, -1]])


def test_scale_ignores_missing_and_outside_points():
    data = {"x": np.array([[1.0], [3], [NAN], [5], [99]])}
    found = learn(parse("scale(x)", intercept=False, where=""), data, data["x"] != 99)
    assert found.evaluate({"x": 7})[0] == 2


def test_float32_layers_are_worked_in_float64():
    found = values("I(x^2)", np.float32([4097]))
    assert found.dtype == np.float64
    assert found.item() == 4097**2


@pytest.mark.parametrize("text", ["bs(x, 6)", "bs(x, 3, degree=1)", "bs(x)", "ns(x, 4)", "cr(x, 4)"])
@pytest.mark.parametrize(("end", "outwards"), [(1, -1), (37, 1)])
def test_splines_continue_along_their_tangent(text, end, outwards):
    before, at, far, missing = values(text, end + outwards * np.array([-1e-6, 0, 500, NAN]))
    np.testing.assert_allclose((far - at) / 500, (at - before) / 1e-6, atol=1e-5)
    assert np.isnan(missing).all()


def test_cr_coefficients_are_heights_at_the_knots():
    at, heights = np.linspace(1, 37, 20), [0, 2, -1, 3]
    curve = CubicSpline([1, 5, 20, 37], heights, bc_type="natural")
    np.testing.assert_allclose(values("cr(x, knots=c(5, 20))", at) @ heights[1:], curve(at), atol=1e-12)


def test_cc_follows_a_cycle_beyond_its_ends():
    at = np.linspace(-30, 60, 50)
    heights = np.sin(np.arange(1, 12) * np.pi / 6)
    found = values("cc(x, df=11, Boundary.knots=c(0, 24))", at) @ heights
    np.testing.assert_allclose(found, np.sin(at * np.pi / 12), atol=1e-3)


@given(
    st.sampled_from(["scale(x)", "poly(x, 4)", "bs(x, 5)", "ns(x, 5)", "cr(x, 3)"]),
    st.floats(1e-6, 1e6),
    st.floats(-1e4, 1e4),
)
def test_units_and_origin_do_not_matter(text, unit, origin):
    at = np.array([-3, 8.5, 45])
    moved = values(text, (at + origin) * unit, (X + origin) * unit)
    np.testing.assert_allclose(moved, values(text, at), atol=1e-8)


def test_is_na_lets_a_missing_value_be_filled():
    assert values("ifelse(is.na(x), 0, x)", [1, 4, NAN])[:, 0].tolist() == [1, 4, 0]
