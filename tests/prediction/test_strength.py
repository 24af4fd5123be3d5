"""Relative selection strength, against values worked by hand from the summary."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from tests.prediction import support
from tests.prediction.support import estimate, mixed, posterior, values
from tests.simulation.support import warns

# These animals differ, and most models here pool them.
pytestmark = pytest.mark.filterwarnings("error", "ignore:The habitat intervals are too narrow")
Z = stats.norm.ppf(0.975)
ONE, ZERO = {"forage": 1}, {"forage": 0}


def used(name):
    points = support.strata().to_frame()
    return points.loc[points["used"], name].to_numpy(float)


def beta(fit):
    found = values(fit).filter(like="beta_h[")
    return found.to_numpy()


def orthonormal(x):
    """R's poly(elev, 2), by a QR decomposition of the observed powers."""
    powers = lambda v: np.vander(np.atleast_1d(v) - used("elev").mean(), 3, increasing=True)  # noqa: E731
    r = np.linalg.qr(powers(used("elev")))[1]
    return (powers(x) @ np.linalg.inv(r) * np.sign(np.diag(r)))[0, 1:]


def b_spline(x):
    knots = np.r_[[400.0] * 4, 1000, [1600] * 4]
    return interpolate.BSpline.design_matrix([x], knots, 3).toarray()[0, 1:]


def cardinal(x):
    """The natural cubic splines that are 1 at one knot and 0 at the others."""
    knots = np.quantile(used("elev"), np.linspace(0, 1, 4))
    return interpolate.CubicSpline(knots, np.eye(4), bc_type="natural")(x)[1:]


HIGH, LOW = {"elev": 1150}, {"elev": 900}
# The formula, x1, x2, what is held fixed, and the difference between the columns.
BY_HAND = {
    "linear": ("forage", {"forage": 1.5}, {"forage": -0.5}, None, lambda: [2]),
    "quadratic": ("forage + I(forage^2)", {"forage": 2}, {"forage": -1}, None, lambda: [3, 3]),
    "scale": ("scale(elev) + forage", HIGH, LOW, None, lambda: [250 / used("elev").std(ddof=1), 0]),
    "log": ("log(elev)", HIGH, LOW, None, lambda: [np.log(1150 / 900)]),
    "poly": ("poly(elev, 2)", HIGH, LOW, None, lambda: orthonormal(1150.0) - orthonormal(900.0)),
    "b-spline": (
        "bs(elev, knots=c(1000), Boundary.knots=c(400, 1600))", HIGH, LOW, None,
        lambda: b_spline(1150) - b_spline(900),
    ),
    "natural spline": ("cr(elev, df=3)", HIGH, LOW, None, lambda: cardinal(1150) - cardinal(900)),
    "factor": ("cover", {"cover": "wetland"}, {"cover": "forest"}, None, lambda: [-1, 1]),
    "two layers": ("forage*elev", ONE, {"forage": -1}, {"elev": 1100}, lambda: [2, 0, 2200]),
    "factor by layer": (
        "forage*cover", {"forage": 1, "cover": "forest"}, {"forage": 0.5, "cover": "wetland"}, None,
        lambda: [0.5, 1, -1, 1, -0.5],
    ),
    "by night": ("forage + forage:night", {"forage": 2}, ZERO, {"night": True}, lambda: [2, 2]),
    "by numbered level": ("forage:factor(year)", ONE, ZERO, {"year": 4}, lambda: [0, 1]),
}  # fmt: skip


@pytest.mark.parametrize("case", BY_HAND)
def test_equals_the_value_worked_by_hand_before_and_after_saving(case, tmp_path):
    formula, x1, x2, at, columns = BY_HAND[case]
    fit, difference = estimate(formula), np.array(columns(), float)
    expected = difference @ beta(fit)
    se = np.sqrt(difference @ fit_of(fit).covariance[: len(difference), : len(difference)] @ difference)
    fit.save(tmp_path / "fit.nc")
    for one in (fit, ssf.load(tmp_path / "fit.nc")):
        row = ssf.log_rss(one, x1, x2, at=at).iloc[0]
        found = row[["log_rss", "se", "lower", "upper"]].to_numpy(float)
        assert found == pytest.approx([expected, se, expected - Z * se, expected + Z * se], rel=1e-6)


def test_two_bases_of_the_same_curves_agree():
    for pair in (("ns(elev, df=3)", "cr(elev, df=3)"), ("poly(forage, 2)", "forage + I(forage^2)")):
        name = "elev" if "elev" in pair[0] else "forage"
        a, b = (ssf.log_rss(ssf.Model(formula).find_mle(support.strata()), name) for formula in pair)
        pd.testing.assert_frame_equal(a, b, atol=2e-4, rtol=0)


def test_a_posterior_carries_every_draw_through(tmp_path):
    draws = posterior().idata.posterior["beta_h"].to_numpy().reshape(-1, 3) @ [2, -1, 1]
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.1, 0.9])]
    posterior().save(tmp_path / "fit.nc")
    for fit in (posterior(), ssf.load(tmp_path / "fit.nc")):
        x1, x2 = {"forage": 2, "cover": "wetland"}, {"forage": 0, "cover": "forest"}
        assert ssf.log_rss(fit, x1, x2, level=0.8).iloc[0, -4:].tolist() == pytest.approx(expected)


def test_a_named_animal_has_its_own_coefficient_and_its_own_sex(tmp_path):
    mixed().save(tmp_path / "fit.nc")
    own = mixed().summary(animals=True).loc[["beta_h_id[sim1, forage]", "beta_h_id[sim3, forage]"]]
    for fit in (mixed(), ssf.load(tmp_path / "fit.nc")):
        table = ssf.log_rss(fit, ONE, ZERO, animal=["sim1", "sim3"])
        assert table[["animal", "sex"]].to_numpy().tolist() == [["sim1", "F"], ["sim3", "M"]]
        assert table["log_rss"].tolist() == pytest.approx(own["estimate"].tolist())
        assert table["se"].tolist() == pytest.approx(own["se"].tolist(), rel=0.05)


def test_a_new_animal_adds_the_variation_among_animals():
    summary = mixed().summary()
    (slope, se), (sd, sd_se) = (summary.loc[f"{a}_h[forage]", ["estimate", "se"]] for a in ("beta", "sd"))
    typical, new = (ssf.log_rss(mixed(), ONE, ZERO, at={"sex": "F"}, new_animal=v) for v in (False, True))
    assert typical.iloc[0, -4:-2].tolist() == pytest.approx([slope, se], rel=1e-5)
    assert new["log_rss"].item() == pytest.approx(slope)
    assert new["se"].item() == pytest.approx(np.sqrt(se**2 + sd**2 + sd_se**2), rel=0.05)


@pytest.mark.slow
def test_a_mixed_posterior_gives_animals_and_new_animals():
    fit = support.mixed_posterior()
    draws = fit.idata.posterior
    own = draws["beta_h_id"].sel(id="sim2").to_numpy().ravel()
    row = ssf.log_rss(fit, ONE, ZERO, animal="sim2").iloc[0]
    assert [row["log_rss"], row["upper"]] == pytest.approx([own.mean(), np.quantile(own, 0.975)])
    # A new animal's slope is a mixture of normal distributions, one for each draw.
    mixture = stats.norm(draws["beta_h"].to_numpy().ravel(), draws["sd_h"].to_numpy().ravel())
    row = ssf.log_rss(fit, ONE, ZERO, new_animal=True, level=0.8).iloc[0]
    assert [mixture.cdf(row[end]).mean() for end in ("lower", "upper")] == pytest.approx([0.1, 0.9], abs=0.02)


def test_a_curve_states_its_reference_and_what_is_held_fixed():
    fit = estimate("forage*cover")
    curve = ssf.log_rss(fit, "forage", at={"cover": ["grassland", "wetland"]})
    assert list(curve) == ["forage", "forage_reference", "cover", "log_rss", "se", "lower", "upper"]
    assert curve["forage"].agg(["min", "max"]).tolist() == pytest.approx(
        np.quantile(used("forage"), [0.01, 0.99])
    )
    assert curve["forage_reference"].unique() == pytest.approx(np.median(used("forage")), abs=0.01)
    slope = beta(fit)[0] + beta(fit)[4] * (curve["cover"] == "wetland")
    np.testing.assert_allclose(curve["log_rss"], slope * (curve["forage"] - curve["forage_reference"]))

    classes = ssf.log_rss(fit, "cover")
    assert classes["cover"].tolist() == ["grassland", "forest", "wetland"]
    expected = [0, *(beta(fit)[1:3] + beta(fit)[3:] * classes["forage"].iloc[0])]
    assert classes["log_rss"].tolist() == pytest.approx(expected)


def test_a_fit_to_a_table_has_selection_strength():
    fit = support.from_table()
    assert ssf.log_rss(fit, ONE, ZERO)["log_rss"].item() == pytest.approx(values(fit)["beta_h[forage]"])


@given(st.tuples(*[st.floats(-2, 2)] * 3))
def test_comparisons_add_up(points):
    a, b, c = points
    table = ssf.log_rss(estimate("forage + I(forage^2)"), {"forage": [a, b, c]}, {"forage": [b, c, a]})
    assert table["log_rss"].sum() == pytest.approx(0, abs=1e-12)


def test_extrapolation_is_warned_of():
    with warns("extrapolation", match="elev = 1 is outside the range.*data's own units"):
        ssf.log_rss(estimate("scale(elev) + forage"), {"elev": 1}, {"elev": 0})


@pytest.mark.parametrize(
    ("x1", "x2", "options", "message"),
    [
        (ONE, ZERO, {}, "depends on 'cover', which is missing"),
        (ONE, None, {}, "Give the reference"),
        ({"forrage": 1}, ZERO, {}, "forage"),
        (ONE, {"cover": "forest"}, {}, "missing from x2"),
        ({"cover": "bog"}, {"cover": "forest"}, {"at": ONE}, "bog"),
        ({"forage": np.nan}, ZERO, {}, "finite numbers"),
        ({"forage": [1, 2]}, {"forage": [0, 1, 2]}, {}, "2 rows and x2 has 3"),
        (ONE, ZERO, {"at": ONE}, "both compared and held fixed"),
        ("forage", None, {"animal": "nobody"}, "nobody"),
        ("forage", None, {"new_animal": True}, "no random effects"),
        ("forage", None, {"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(x1, x2, options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.log_rss(estimate("forage*cover"), x1, x2, **options)


def test_what_an_animal_cannot_choose_is_not_compared():
    with pytest.raises(ssf.InputError, match="never chooses"):
        ssf.log_rss(estimate("forage + forage:night"), "night")
