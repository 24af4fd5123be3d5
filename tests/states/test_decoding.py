"""Decoded states and time budgets, against enumeration, eigenvectors and the simulated truth."""

import functools
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ssfbayes as ssf
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.results.public import fit_of
from ssfbayes.terms.parameters.draws import Draws
from tests.states import support

STATES = "slow", "medium", "fast"
MEANS, SHAPES, KAPPAS = np.array([[60, 150, 400], [1.5, 2, 3], [0.1, 0.5, 2]])
CHANGES = list(itertools.permutations(range(3), 2))


@functools.cache
def tiny():
    """Two animals' few steps, with gaps, and a model of three states whose transitions depend on heat."""
    frame = support.fixes(animals=2, steps=11, missing=0, seed=3).drop(index=[4, 17])
    strata = ssf.make_strata(support.steps_of(frame), support.HABITAT, n_points=987)
    model = ssf.Model("", states=3, transitions="heat")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.FitWarning)
        return model, strata, fit_of(model.find_map(support.strata())).layout


def posterior_of(logits):
    """A posterior whose draws have the kernels above, and `logits[draw, change, (intercept, heat)]`."""
    model, strata, layout = tiny()
    values = {}
    for state, mean, shape, kappa in zip(STATES, MEANS, SHAPES, KAPPAS, strict=True):
        values |= {f"{state}:mean": np.log(mean), f"{state}:shape": np.log(shape)}
        values[f"{state}:concentration"] = kappa
    for (i, j), (intercept, slope) in zip(CHANGES, logits.transpose(1, 2, 0), strict=True):
        values |= {f"{STATES[i]}->{STATES[j]}": intercept, f"{STATES[i]}->{STATES[j]}:heat": slope}
    draws = Draws(layout, np.column_stack(np.broadcast_arrays(*map(values.get, layout.design.names))))
    stats_ = {"diverging": np.zeros((1, len(logits)), bool)}
    return ssf.Posterior(SampledFit(model, strata._data, draws, [], stats=stats_, settings={}), strata)


def matrix(logits, heat):
    odds = np.eye(3)
    odds[tuple(zip(*CHANGES, strict=True))] = np.exp(logits @ [1, heat])
    return odds / odds.sum(axis=1, keepdims=True)


def eigenvector(gamma):
    values, vectors = np.linalg.eig(gamma.T)
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


def enumerated(steps, logits):
    """Every sequence of one animal's states, and its probability."""
    length, turn = steps[["step_length", "turn_angle"]].to_numpy().T[:, :, None]
    density = stats.gamma.pdf(length, SHAPES, scale=MEANS / SHAPES) * stats.vonmises.pdf(turn, KAPPAS)
    paths = np.array(list(itertools.product(range(3), repeat=len(steps))))
    gammas = [matrix(logits, heat) for heat in steps["heat"]]
    chance = eigenvector(gammas[0])[paths[:, 0]] * density[range(len(steps)), paths].prod(axis=1)
    for t, lag in enumerate(steps["start_time"].diff().iloc[1:] // pd.Timedelta("1h"), start=1):
        chance *= np.linalg.matrix_power(gammas[t], lag)[paths[:, t - 1], paths[:, t]]
    return paths, chance / chance.sum()


LOGITS = np.random.default_rng(0).normal([-1, 0], 0.8, (4, 6, 2))


def test_a_posteriors_states_are_those_of_every_sequence_enumerated():
    posterior = posterior_of(LOGITS)
    decoded, table = ssf.decode(posterior), fit_of(posterior).strata.table
    assert list(decoded) == ["id", "start_time", "state", "p_slow", "p_medium", "p_fast"]
    for _, steps in table.groupby("id"):
        assert steps["start_time"].diff().max() > pd.Timedelta("1h")
        paths, chance = enumerated(steps, LOGITS.mean(axis=0))
        assert decoded["state"][steps.index].tolist() == [STATES[s] for s in paths[chance.argmax()]]
        chance = np.mean([enumerated(steps, logits)[1] for logits in LOGITS], axis=0)
        for number, state in enumerate(STATES):
            # The likelihood integrates each kernel over the points, where SciPy's densities are exact.
            assert decoded[f"p_{state}"][steps.index].to_numpy() == pytest.approx(
                chance @ (paths == number), abs=2e-3
            )


def test_shares_are_the_eigenvector_and_bouts_are_geometric():
    budget = ssf.time_budget(posterior_of(LOGITS), at={"heat": [-0.5, 0.5]}, level=0.5)
    assert list(budget) == ["state", "heat", "quantity", "estimate", "se", "lower", "upper"]
    for (heat, quantity), rows in budget.groupby(["heat", "quantity"]):
        gammas = [matrix(logits, heat) for logits in LOGITS]
        draws = [eigenvector(g) if quantity == "share" else stats.geom.mean(1 - np.diag(g)) for g in gammas]
        assert rows["state"].tolist() == list(STATES)
        assert rows["estimate"].to_numpy() == pytest.approx(np.mean(draws, axis=0))
        assert (
            pytest.approx(np.quantile(draws, [0.25, 0.75], axis=0)) == rows[["lower", "upper"]].to_numpy().T
        )


def test_a_covariate_that_is_left_out_is_held_at_its_median_and_shown():
    posterior = posterior_of(LOGITS)
    median = fit_of(posterior).strata.table["heat"].quantile(0.5, "lower")
    pd.testing.assert_frame_equal(ssf.time_budget(posterior), ssf.time_budget(posterior, at={"heat": median}))
    with pytest.raises(ssf.InputError, match="not in the formula for transitions"):
        ssf.time_budget(posterior, at={"forage": 0})


def test_the_simulated_states_are_recovered_with_calibrated_probabilities():
    fit = support.estimate()
    decoded, fast = ssf.decode(fit), fit_of(fit).strata.table["true_state"] == "fast"
    assert ((decoded["state"] == "fast") == fast).mean() > 0.95
    p = decoded["p_fast"]
    assert abs((fast - p).sum()) < 4 * np.sqrt((p * (1 - p)).sum())
    assert (p + decoded["p_slow"]).to_numpy() == pytest.approx(1)


def test_an_estimates_bouts_follow_from_its_summary():
    fit = support.estimate()
    budget, summary = ssf.time_budget(fit).set_index(["quantity", "state"]), fit.summary()
    logit = summary.loc["beta_t[slow->fast]", ["estimate", "upper", "lower"]].to_numpy(float)
    found = budget.loc[("bout_steps", "slow"), ["estimate", "lower", "upper"]].to_numpy(float)
    assert found == pytest.approx(1 / special.expit(logit), rel=0.02)
    leave = special.expit([support.TRUTH["beta_t[slow->fast]"], support.TRUTH["beta_t[fast->slow]"]])
    share = budget.loc[("share", "slow")]
    assert abs(share["estimate"] - leave[1] / leave.sum()) < 3 * share["se"]


def test_a_loaded_fit_gives_the_same(tmp_path):
    fit = support.estimate()
    fit.save(tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path / "fit.nc")
    for function in (ssf.decode, ssf.time_budget):
        pd.testing.assert_frame_equal(function(loaded), function(fit), atol=1e-5)


@pytest.mark.parametrize("timed", [True, False])
def test_a_shuffled_table_gives_each_stratum_its_own_state(timed):
    points = support.strata().to_frame().sample(frac=1, random_state=0)
    points["number"] = (points["start_time"] - points["start_time"].min()) // pd.Timedelta("1h")
    points["when"] = points["start_time"].min() + points["number"] * pd.Timedelta("3h")
    columns = ["stratum", "id", "used", "step_length", "turn_angle", "log_h", "forage", "number", "when"]
    order = {"sequence": "when", "interval": "3h"} if timed else {"sequence": "number"}
    fit = support.estimate().model.find_mle(ssf.read_strata(points[columns], log_h="log_h", **order))
    decoded = ssf.decode(fit)
    assert list(decoded) == ["id", "stratum", "state", "p_slow", "p_fast"]
    expected = ssf.decode(support.estimate()).iloc[decoded["stratum"].astype(int)]
    assert decoded["p_slow"].to_numpy() == pytest.approx(expected["p_slow"].to_numpy(), abs=1e-3)
    budget = ssf.time_budget(fit).pivot_table("estimate", "state", "quantity")
    assert ("bout_hours" in budget) == timed
    if timed:
        assert budget["bout_hours"].to_numpy() == pytest.approx(3 * budget["bout_steps"].to_numpy())


@pytest.mark.parametrize("function", [ssf.decode, ssf.time_budget])
def test_a_plain_fit_is_refused_with_the_remedy(function):
    with pytest.raises(ssf.InputError, match=rf"{function.__name__}\(\) describes.*states=2"):
        function(ssf.Model("").find_mle(support.strata()))
