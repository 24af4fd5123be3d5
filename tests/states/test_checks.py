"""Residuals, checks and their cures for fits with states."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ssfbayes as ssf
from ssfbayes.checking.choices import Choices
from ssfbayes.inference.results.public import fit_of
from ssfbayes.terms.amendments import amended, another_state
from tests.states import support


def pasted(cure, **own):
    return ssf.Model(**own | eval(f"dict({cure})"))


def quietly(model, strata):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.find_mle(strata)


@functools.cache
def table():
    return ssf.check(support.estimate(), n_draws=10).set_index(["check", "variable"])


def test_residuals_follow_a_brute_force_mixture():
    """SciPy's densities on a fine polar grid, and a forward recursion that starts from stationarity."""
    fit, steps = support.estimate(), support.steps_of(support.fixes()).to_frame().iloc[:25]
    value = fit.summary()["estimate"]
    leave = special.expit(value[["beta_t[slow->fast]", "beta_t[fast->slow]"]].to_numpy())
    matrix = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
    lengths, turns = np.arange(2.0, 2500, 4)[:, None], (np.arange(90) + 0.5) * np.pi / 45 - np.pi

    def density(step, state, length, turn):
        heading = np.arctan2(step.y_end - step.y_start, step.x_end - step.x_start) - step.turn_angle + turn
        z = support.forage(step.x_start + length * np.cos(heading), step.y_start + length * np.sin(heading))
        mean, shape, kappa = (
            value[f"{n}[{state}]"] for n in ("step_mean", "step_shape", "turn_concentration")
        )
        log_rest = kappa * np.cos(turn) + value[f"beta_h[{state}:forage]"] * z
        return stats.gamma.pdf(length, shape, scale=mean / shape) * np.exp(log_rest)

    filtered, last, expected = leave[::-1] / leave.sum(), steps["start_time"].iloc[0], []
    for step in steps.itertuples():
        forecast = filtered @ np.linalg.matrix_power(matrix, (step.start_time - last) // pd.Timedelta("1h"))
        by_length = np.array([density(step, state, lengths, turns).sum(axis=1) for state in fit.model.states])
        weights = forecast / by_length.sum(axis=1)
        expected.append(np.interp(step.step_length, lengths[:, 0] + 2, (weights @ by_length).cumsum()))
        joint = weights * [
            density(step, state, step.step_length, step.turn_angle) for state in fit.model.states
        ]
        filtered, last = joint / joint.sum(), step.start_time
    found = special.ndtr(ssf.residuals(fit, "step_length")["step_length"][:25])
    assert np.abs(found - expected).max() < 0.05  # the observed point's own share is up to about this


def test_residuals_of_the_true_model_are_normal_and_independent():
    residuals = ssf.residuals(support.estimate())
    for name in "forage", "step_length", "turn_angle":
        assert stats.kstest(residuals[name], "norm").pvalue > 0.01
        assert abs(residuals[name].autocorr()) < 3 / np.sqrt(len(residuals))


def test_forecast_scores_are_the_gradients_of_each_steps_forecast_density():
    fit = fit_of(support.estimate())
    probabilities, scores = (
        np.concatenate(parts, axis=-2) for parts in list(zip(*Choices.of(fit).fitted(), strict=True))[1:]
    )
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    at, pointwise = fit.unit_coefficients(), fit.problem.likelihood.pointwise
    expected = [(pointwise(at + move) - pointwise(at - move)) / 0.02 for move in 0.01 * np.eye(at.shape[1])]
    np.testing.assert_allclose(scores[:, :, 0], expected, atol=0.005)


def test_replicate_steps_follow_the_forecast_state():
    choices = Choices.of(fit_of(support.estimate()))
    lengths = choices.taken("step_length", choices.replicate(20, np.random.default_rng(0))).mean(axis=0)
    after_rest = np.roll(choices.strata.table["true_state"] == "slow", 1)
    observed = choices.strata.table["step_length"]
    for rows in after_rest, ~after_rest:
        assert lengths[rows].mean() == pytest.approx(observed[rows].mean(), rel=0.15)


def test_every_row_is_checked_and_quiet_on_the_true_model():
    assert set(table()["verdict"]) == {"ok"}
    assert {"memory", "speed", "length-conditional", "fix success"} <= set(table().index.levels[0])


def test_one_state_is_told_to_have_two():
    found = ssf.check(quietly(ssf.Model("forage"), support.strata()), n_draws=10)
    cures = found.set_index(["check", "variable"])["cure"]
    assert cures["memory", "step_length"] == cures["predictive", "step_length"] == "states=2"


def test_animals_of_unlike_speeds_are_not_taken_for_states():
    steady = support.TRUTH | {"beta_t[slow->fast]": -30, "beta_t[fast->slow]": 30}
    frames = [
        support.fixes(steady | {"step_mean[slow]": mean}, animals=1, steps=120, seed=mean).assign(
            id=str(mean)
        )
        for mean in (30, 40, 400, 500)
    ]
    strata = ssf.make_strata(support.steps_of(pd.concat(frames)), support.HABITAT, n_points=21)
    found = ssf.check(quietly(ssf.Model("forage"), strata), "step_length", n_draws=10)
    assert set(found.query("variable == 'step_length'")["cure"]) == {"step=ssf.Gamma(mean='(1 | id)')"}


def test_a_shuffled_table_that_knows_its_order_gets_the_same_check_of_memory():
    frame = support.strata().to_frame().sample(frac=1, random_state=0)
    strata = ssf.read_strata(frame, sequence="start_time", interval="1h")
    found = ssf.check(quietly(support.estimate().model, strata), n_draws=10).set_index(["check", "variable"])
    row = "memory", "step_length"
    assert found.loc[row, "size"] == pytest.approx(table().loc[row, "size"], abs=0.02)
    assert "rasters" in found.loc[("length-conditional", "habitat"), "note"]


def test_a_missing_layer_is_added_to_each_state_that_lacks_it():
    model = ssf.Model({"slow": "", "fast": "forage"}, states=2)
    found = ssf.check(quietly(model, support.strata()), "forage", n_draws=10)
    assert found["cure"][0] == "formula={'slow': 'scale(forage)', 'fast': 'forage'}"


def test_another_state_keeps_what_differs_among_states():
    assert another_state(ssf.Model("z", states=2)) == "states=3"
    own = {"formula": {"rest": "", "travel": "z"}, "step": {"rest": "weibull", "travel": "gamma"}}
    model = pasted(another_state(ssf.Model(**own, states=["rest", "travel"])), **own)
    assert dict(model.formula) == {"rest": "", "medium": "z", "travel": "z"}
    assert [type(family) for family in model.step.values()] == [ssf.Weibull, ssf.Gamma, ssf.Gamma]
    assert amended(model, {("rest", "step"): ssf.Gamma()}, "night") == "step=ssf.Gamma(), transitions='night'"


def test_known_fix_success_shifts_each_state_alike():
    adjusted = ssf.adjust_for_fix_success(support.estimate(), success="0.5 * exp(0.3 * forage)")
    assert list(adjusted.index) == ["beta_h[slow:forage]", "beta_h[fast:forage]"]
    np.testing.assert_allclose(adjusted["bias"], 0.3, atol=0.03)


def test_condition_on_length_refuses_states():
    with pytest.raises(ssf.InputError, match="without states"):
        ssf.condition_on_length(support.estimate())
