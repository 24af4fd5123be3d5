"""Selection strength, kernels and their plots for a fit with states, against the fit's own parameters."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import special, stats

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from tests.states import support


@functools.cache
def unlike():
    """States with their own terms, one without selection, and random effects in a kernel and a transition."""
    model = ssf.Model(
        {"rest": "forage + forage:heat", "travel": ""},
        states=["rest", "travel"],
        step={"rest": "gamma", "travel": ssf.Weibull(mean="heat + (1 | id)")},
        transitions="heat + (1 | id)",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.FitWarning)
        return model.find_map(support.strata())


def values(fit):
    return fit.summary(animals=True)["estimate"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_states_strength_is_its_own_coefficient():
    fit = support.estimate()
    table = ssf.log_rss(fit, {"forage": 0.5}, {"forage": -0.5})
    assert table["state"].tolist() == ["slow", "fast"]
    expected = fit.summary().loc[["beta_h[slow:forage]", "beta_h[fast:forage]"]].to_numpy()
    assert table[["log_rss", "se", "lower", "upper"]].to_numpy() == pytest.approx(expected, abs=1e-4)
    one = ssf.log_rss(fit, {"forage": 0.5}, {"forage": -0.5}, state="fast")
    pd.testing.assert_frame_equal(one, table[1:].reset_index(drop=True))


def test_a_state_without_selection_has_a_strength_of_zero_and_needs_no_other_states_covariates():
    fit, pair = unlike(), ({"forage": 0.5}, {"forage": -0.5})
    table, beta = ssf.log_rss(fit, *pair, at={"heat": 2}).set_index("state"), values(fit)
    assert table["log_rss"]["rest"] == pytest.approx(
        beta["beta_h[rest:forage]"] + 2 * beta["beta_h[rest:forage:heat]"]
    )
    assert (table.loc["travel", ["log_rss", "se", "lower", "upper"]] == 0).all()
    assert ssf.log_rss(fit, *pair, state="travel")["log_rss"].item() == 0
    with pytest.raises(ssf.InputError, match="depends on 'heat'"):
        ssf.log_rss(fit, *pair)


def test_each_states_kernel_has_its_own_family_and_covariates():
    fit, lengths = unlike(), np.array([30, 200, 700])
    table, beta = ssf.movement_kernel(fit, "step_length", values=lengths, at={"heat": 1}), values(fit)
    shape = beta["step_shape[rest]"]
    rest = stats.gamma.pdf(lengths, shape, scale=beta["step_mean[rest]"] / shape)
    shape, mean = (
        beta["step_shape[travel]"],
        beta["step_mean[travel]"] * np.exp(beta["beta_m[travel:mean:heat]"]),
    )
    travel = stats.weibull_min.pdf(lengths, shape, scale=mean / special.gamma(1 + 1 / shape))
    assert table["state"].tolist() == ["rest"] * 3 + ["travel"] * 3
    assert table["density"].to_numpy() == pytest.approx(np.r_[rest, travel], rel=1e-4)


def test_an_animals_budget_has_its_own_transitions_and_a_new_animals_is_less_sure():
    fit = unlike()
    own = ssf.time_budget(fit, at={"heat": 0}, animal=["a0", "a2"]).query("quantity == 'bout_steps'")
    logits = [
        values(fit)[f"beta_t_id[{a}, {c}]"] for a in ("a0", "a2") for c in ("rest->travel", "travel->rest")
    ]
    assert own["estimate"].to_numpy() == pytest.approx(1 / special.expit(logits))
    new, typical = (
        ssf.time_budget(fit, new_animal=new).query("quantity == 'share'") for new in (True, False)
    )
    assert (new["se"] > typical["se"]).all()


@pytest.mark.parametrize("function", [ssf.movement_kernel, ssf.plot_movement_kernel, ssf.plot_time_budget])
def test_a_wrong_state_is_refused_with_the_right_ones(function):
    with pytest.raises(ssf.InputError, match=r"Unknown state 'slw'\. Did you mean 'slow'"):
        function(support.estimate(), state="slw")
    with pytest.raises(ssf.InputError, match=r"has no states|has none"):
        function(ssf.Model("").find_mle(support.strata()), state="slow")


def test_the_map_of_states_draws_each_step_in_its_states_colour():
    fit = support.estimate()
    ax, steps = ssf.plot_states(fit, animal="a1"), fit_of(fit).strata.table
    assert legend(ax) == ["slow", "fast"]
    for state, line in zip(("fast", "slow"), ax.lines, strict=True):
        own = steps[(ssf.decode(fit)["state"] == state) & (steps["id"] == "a1")]
        assert np.array_equal(line.get_xydata().reshape(-1, 3, 2)[:, 0], own[["x_start", "y_start"]])
        curve = ssf.plot_log_rss(fit, "forage", state=state).lines[-1]
        assert to_hex(curve.get_color()) == to_hex(line.get_color())


def test_the_kernels_are_weighted_by_their_shares_and_add_up():
    fit = support.estimate()
    lengths, turns = ssf.plot_movement_kernel(fit)
    share, (slow, fast, both) = ssf.decode(fit)["p_slow"].mean(), turns.lines
    assert legend(lengths) == ["Observed", f"slow ({share:.0%})", f"fast ({1 - share:.0%})", "Together"]
    expected = stats.vonmises.pdf(fast.get_xdata(), values(fit)["turn_concentration[fast]"])
    assert fast.get_ydata() == pytest.approx((1 - share) * expected, rel=1e-4)
    assert both.get_ydata() == pytest.approx(slow.get_ydata() + fast.get_ydata())


def test_one_states_kernel_lies_over_that_states_own_steps():
    fit = support.estimate()
    heights, edges, _ = ssf.plot_movement_kernel(fit, state="fast")[1].patches[0].get_data()
    truly_fast = fit_of(fit).strata.table.query("true_state == 'fast'")["turn_angle"]
    assert heights == pytest.approx(np.histogram(truly_fast, edges, density=True)[0], abs=0.03)


def test_the_budgets_curves_are_those_of_the_table():
    ax = ssf.plot_time_budget(unlike(), level=0.8)
    assert (ax.get_xlabel(), legend(ax)) == ("heat", ["rest", "travel"])
    heat = ax.lines[0].get_xdata()[[0, 50, 100]]
    table = ssf.time_budget(unlike(), at={"heat": heat}, level=0.8).query(
        "quantity == 'share' and state == 'rest'"
    )
    assert ax.lines[0].get_ydata()[[0, 50, 100]] == pytest.approx(table["estimate"].to_numpy())
    band = ax.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == heat[1], 1] == pytest.approx(table.iloc[1][["lower", "upper"]].to_numpy(float))
    with pytest.raises(ssf.InputError, match="both on the axis and held"):
        ssf.plot_time_budget(unlike(), "heat", at={"heat": 0})


def test_without_covariates_the_budget_is_a_point_for_each_state():
    ax = ssf.plot_time_budget(support.estimate(), quantity="bout_hours")
    assert [text.get_text() for text in ax.get_xticklabels()] == ["slow", "fast"]
    expected = ssf.time_budget(support.estimate()).query("quantity == 'bout_hours'")["estimate"]
    assert ax.lines[0].get_ydata() == pytest.approx(expected.to_numpy())


def test_the_animals_panels_name_their_states():
    axes = ssf.plot_animals(unlike())
    assert [ax.get_xlabel() for ax in axes] == [
        "Mean step length (map units), travel\nat heat = 0",
        "rest->travel (log odds)",
        "travel->rest (log odds)",
    ]
    logits = [values(unlike())[f"beta_t_id[a{number}, travel->rest]"] for number in range(3)]
    assert axes[2].lines[1].get_xdata() == pytest.approx(logits)
    (ax,) = ssf.plot_animals(unlike(), "step_mean[travel]")
    logs = [values(unlike())[f"beta_m_id[a{number}, travel:mean]"] for number in range(3)]
    assert ax.lines[1].get_xdata() == pytest.approx(np.exp(logs))


@pytest.mark.parametrize("kind", ["calibration", "residuals"])
def test_the_checks_are_drawn(kind):
    (ax,) = ssf.plot_check(support.estimate(), "step_length", kind=kind, n_draws=10)
    assert np.isfinite(ax.lines[0].get_ydata()).all()
