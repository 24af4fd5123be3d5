"""Habitat that changes speed, and the fit that is conditional on each step's length."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, optimize, special

import ssfbayes as ssf
from tests.prediction import support
from tests.prediction.support import MOVES, habitat, walk

pytestmark = pytest.mark.filterwarnings("error", "ignore::ssfbayes.FitWarning")
SLOW_IN_FOREST = {"beta_m[mean:cover_start[forest]]": -0.6, "beta_m[mean:cover_start[wetland]]": 0}


@functools.cache
def steps():
    """No selection at all."""
    return walk(ssf.Model("", step=ssf.Gamma(mean="cover_start")), MOVES | SLOW_IN_FOREST, 400).steps()


@functools.cache
def strata():
    return ssf.make_strata(steps(), habitat(), n_points=21)


def row(fit, check, layer):
    table = ssf.check(fit, [layer, "step_length"], horizon=2, n_draws=10)
    return table.set_index(["check", "variable"]).loc[check, layer]


def test_the_cure_for_speed_can_be_pasted_and_moves_selection_as_foretold():
    fit = ssf.Model("cover", step=ssf.Weibull(mean="night", shape="night")).find_mle(strata())
    found = row(fit, "speed", "cover")
    assert found["verdict"] == "misfit"
    assert found["cure"] == "step=ssf.Weibull(mean='night + cover_start', shape='night')"
    cured = eval(f"ssf.Model('cover', {found['cure']})").find_mle(strata())
    before, after = (one.summary().loc["beta_h[cover[forest]]"] for one in (fit, cured))
    assert before["lower"] > 0
    assert abs(after["estimate"]) < 3 * after["se"]
    assert found["size"] == pytest.approx((before["estimate"] - after["estimate"]) / before["se"], rel=0.2)
    assert row(cured, "speed", "cover")[["verdict", "cure"]].tolist() == ["ok", ""]


def test_the_cure_for_speed_serves_a_known_kernel_and_steps_that_start_off_the_map():
    table = ssf.make_strata(steps(), habitat(), method="kernel", n_points=8, seed=1).to_frame()
    table = table.query("in_study_region")[["stratum", "used", "cover", "cover_start", "step_length"]]
    points = ssf.read_strata(table.assign(cover_start=table["cover_start"].mask(table["stratum"] == 5)))
    found = row(ssf.Model("cover", step=None, turn=None).find_mle(points), "speed", "cover")
    cured = eval(f"ssf.Model({found['cure']}, step=None, turn=None)").find_mle(points)
    assert (found["verdict"], row(cured, "speed", "cover")["verdict"]) == ("misfit", "ok")


def test_the_conditional_estimate_maximises_the_likelihood_of_directions():
    plane = ssf.Habitat({"wave": ssf.Layer(lambda x, y: np.sin(x / 300 + y / 500), crs=habitat().crs)})
    fit = ssf.Model("wave").find_mle(ssf.make_strata(steps(), plane, n_points=8))
    table = steps().to_frame()
    length, angle = table[["step_length"]].to_numpy(), table[["turn_angle"]].to_numpy()
    angle = angle + np.linspace(0, 2 * np.pi, 100, endpoint=False)
    heading = table[["previous_heading"]].to_numpy() + angle
    x, y = (table[[f"{a}_start"]].to_numpy() + length * f(heading) for a, f in [("x", np.cos), ("y", np.sin)])
    knots = np.quantile(np.log(length), np.linspace(0, 1, 5))
    splines = interpolate.CubicSpline(knots, np.eye(5), bc_type="natural")(np.log(length))
    terms = np.dstack([np.sin(x / 300 + y / 500), np.cos(angle)[..., None] * splines])
    best = optimize.minimize(lambda b: -special.log_softmax(terms @ b, axis=1)[:, 0].sum(), np.zeros(6)).x
    assert ssf.condition_on_length(fit).summary().iloc[0, 0] == pytest.approx(best[0], abs=2e-3)


def test_the_check_foretells_the_conditional_estimate_which_speed_cannot_bias():
    fit = ssf.Model("cover").find_mle(strata())
    found = row(fit, "length-conditional", "cover")
    assert found["verdict"] == "misfit"
    before, after = (one.summary().loc["beta_h[cover[forest]]"] for one in (fit, eval(found["cure"])))
    assert abs(after["estimate"]) < 3 * after["se"]
    assert found["size"] == pytest.approx((before["estimate"] - after["estimate"]) / before["se"], rel=0.1)


def test_the_conditional_fit_keeps_a_prior_under_its_bare_name():
    fit = ssf.Model("forage", priors={"forage": ssf.Prior("Normal", mu=-1, sigma=0.001)}).find_map(
        support.strata()
    )
    assert ssf.condition_on_length(fit).summary()["estimate"]["beta_h[forage]"] == pytest.approx(-1, abs=0.01)


@pytest.mark.slow
def test_the_conditional_fit_keeps_effects_and_priors_and_drops_what_cancels(tmp_path):
    priors = {
        "beta_h": ssf.Prior("Normal", mu=0, sigma=0.01),
        "step_mean": ssf.Prior("HalfNormal", sigma=900),
    }
    formula = "forage + scale(x) + step_length:night + (forage | id)"
    fit = ssf.Model(formula, turn="wrapped_cauchy", priors=priors).find_map(support.strata())
    conditional = ssf.condition_on_length(fit)
    estimates = conditional.summary()["estimate"]
    assert {"beta_h[scale(x)]", "sd_h[forage]", "beta_h[cos(2 * turn_angle)]"} < set(estimates.index)
    assert abs(estimates["beta_h[forage]"]) < 0.02
    assert estimates.filter(like="cos(turn_angle)").abs().max() > 0.2
    conditional.save(tmp_path / "conditional.nc")
    pd.testing.assert_frame_equal(ssf.load(tmp_path / "conditional.nc").summary(), conditional.summary())
    with pytest.raises(ssf.InputError):
        ssf.compare({"full": fit, "conditional": conditional})
    with pytest.raises(ssf.InputError):
        ssf.simulate(conditional, habitat())


@pytest.mark.slow
def test_random_effects_of_every_term_stay_on_the_users_terms():
    fit = support.estimate("forage + cover", random_effects="id")
    before, after = (
        set(one.summary().filter(like="sd_h", axis=0).index) for one in (fit, ssf.condition_on_length(fit))
    )
    assert after == before | {"sd_h[cos(turn_angle)]"}


@pytest.mark.parametrize(
    ("fit", "message"),
    [(support.from_table, "no rasters"), (lambda: support.estimate(""), "no habitat term")],
)
def test_what_cannot_be_conditioned_is_refused(fit, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.condition_on_length(fit())
