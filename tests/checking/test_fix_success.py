"""Fixes that fail in some habitat: the table, the warning and the adjusted coefficients."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import proportion_confint

import ssfbayes as ssf
from ssfbayes.inference import score_test
from ssfbayes.inference.guards.fix_success import Arrivals
from ssfbayes.strata.strata import data_of
from ssfbayes.tracks.schedule import SECOND, next_fix_arrived
from tests.prediction import support

pytestmark = pytest.mark.filterwarnings("error", "ignore::ssfbayes.FitWarning")
HOUR, CRS = pd.Timedelta("1h"), "EPSG:32632"


def in_forest(x, y):
    return (np.sin(x / 400) * np.sin(y / 400) > 0) * 1.0


@functools.cache
def fixes():
    """Random walks, which select nothing."""
    rng, shape = np.random.default_rng(1), (6, 1000)
    places = (rng.gamma(2, 90, shape) * np.exp(2j * np.pi * rng.random(shape))).cumsum(axis=1).ravel()
    time = pd.Timestamp("2024-03-01", tz="UTC") + HOUR * np.tile(np.arange(1000), 6)
    frame = pd.DataFrame({"id": np.repeat(list("abcdef"), 1000), "time": time})
    frame["x"], frame["y"] = 5e5 + places.real, 5e6 + places.imag
    return frame.assign(forest=in_forest(frame["x"], frame["y"]), luck=rng.random(len(frame)))


def fitted(frame, formula="forest"):
    steps = ssf.read_tracks(frame[["id", "time", "x", "y"]], crs=CRS).steps("1h")
    habitat = ssf.Habitat({"forest": ssf.Layer(in_forest, crs=CRS)})
    return ssf.Model(formula, turn="uniform").find_mle(ssf.make_strata(steps, habitat, n_points=13))


@functools.cache
def biased():
    return fitted(fixes().query("luck < 1 - 0.25 * forest"))


def codes(fit):
    return [warning.code for warning in fit.warnings]


def test_the_table_counts_the_fixes_after_each_step():
    frame = fixes().assign(kept=fixes().eval("luck < 1 - 0.25 * forest"))
    kept = {lag: frame.groupby("id")["kept"].shift(lag, fill_value=False) for lag in range(-6, 3)}
    resumed = np.any([kept[lag] for lag in range(-6, 0)], axis=0)
    ends = frame.assign(arrived=kept[-1])[kept[0] & kept[1] & kept[2] & resumed]
    counts = ends.groupby("forest")["arrived"].agg(["sum", "size"])
    table = ssf.fix_success(biased()).loc["forest"]
    # A few hours of a month see only failures, and are taken to be off the schedule.
    assert (table["due"] * table["success"]).round().tolist() == counts["sum"].tolist()
    np.testing.assert_allclose(table["due"], counts["size"], rtol=0.005)
    wilson = proportion_confint(counts["sum"].to_numpy(), table["due"].to_numpy(), method="wilson")
    np.testing.assert_allclose(table[["lower", "upper"]].T, wilson)


def test_the_test_is_that_of_mantel_and_haenszel(monkeypatch):
    monkeypatch.setattr(score_test, "_FEWEST_BLOCKS", 1)  # one block, so no allowance for dependence
    monkeypatch.setattr(score_test, "_LONGEST_BLOCK", 10**6)
    arrivals = Arrivals.of(data_of(fitted(fixes().query("luck < 0.9 - 0.05 * forest")).strata))
    tables = np.zeros((2, 2, arrivals.cell.max() + 1))
    np.add.at(tables, (arrivals.values("forest").astype(int), arrivals.arrived.astype(int), arrivals.cell), 1)
    expected = StratifiedTable(tables[:, :, tables.sum(axis=(0, 1)) > 1]).test_null_odds().pvalue
    assert arrivals.p_value("forest") == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_fit_warns_and_the_cure_finds_no_selection(tmp_path):
    biased().save(tmp_path / "fit.nc")
    fit = ssf.load(tmp_path / "fit.nc", habitat=data_of(biased().strata).habitat)
    found = ssf.check(fit, horizon=2, n_draws=10).set_index("check").loc["fix success"]
    assert "fix-success" in codes(fit)
    assert found["verdict"] == "misfit"
    assert fit.summary().loc["beta_h[forest]", "upper"] < 0
    adjusted = eval(found["cure"]).loc["beta_h[forest]"]
    assert abs(adjusted["estimate"]) < 3 * adjusted["se"]
    assert adjusted["bias"] == pytest.approx(np.log(0.75), abs=0.06)
    assert adjusted["se"] > fit.summary().loc["beta_h[forest]", "se"]


def test_a_layer_that_changes_at_every_fix_cannot_be_adjusted():
    layers = {"forest": in_forest, "noise": lambda x, y: np.sin(7 * x + 11 * y)}
    habitat = ssf.Habitat({name: ssf.Layer(one, crs=CRS) for name, one in layers.items()})
    steps = ssf.read_tracks(fixes().query("luck < 0.9 & id < 'c'").iloc[:, :4], crs=CRS).steps("1h")
    strata = ssf.make_strata(steps, habitat, n_points=8)
    with pytest.warns(ssf.FitWarning, match="'noise' at one fix says too little"):
        table = ssf.adjust_for_fix_success(ssf.Model("noise + forest").find_mle(strata))
    assert table.index.tolist() == ["beta_h[forest]"]
    with pytest.raises(ssf.InputError, match="Give success="):
        ssf.adjust_for_fix_success(ssf.Model("noise").find_mle(strata))


def test_a_known_success_is_an_offset():
    """Lowering log h by log p multiplies each point's weight by p."""
    fit = support.estimate()
    table = fit.strata.to_frame()
    table["log_h"] += np.log1p(np.exp(table["forage"].fillna(0) - 2))
    refit = ssf.Model("forage").find_map(ssf.read_strata(table)).summary().iloc[0]
    adjusted = ssf.adjust_for_fix_success(fit, success="1 / (1 + exp(forage - 2))").iloc[0]
    assert adjusted["bias"] < -2 * refit["se"]
    assert adjusted["estimate"] == pytest.approx(refit["estimate"], abs=0.2 * refit["se"])


def test_a_duty_cycle_that_goes_with_habitat_is_no_failure():
    """At 11:00 each day the animals are in forest, and no fix is taken at noon."""
    frame = fixes().copy()
    frame.loc[(frame["time"].dt.hour == 11) & (frame["forest"] == 0), "x"] += 400 * np.pi
    fit = fitted(frame[(frame["time"].dt.hour != 12) & (frame["luck"] < 0.95)])
    assert "fix-success" not in codes(fit)
    np.testing.assert_allclose(ssf.fix_success(fit)["success"], 0.95, atol=0.02)


def test_an_irregular_schedule_has_no_failures_even_if_fixes_come_late_in_forest():
    frame = fixes()
    waits = 1 + frame["forest"] * np.where(frame["luck"] < 0.3, frame["luck"] * 10, 0)
    fit = fitted(frame.assign(time=frame["time"][0] + HOUR * waits.shift(fill_value=0).cumsum()))
    assert "fix-success" not in codes(fit)
    with pytest.raises(ssf.InputError, match="no regular schedule"):
        ssf.fix_success(fit)


@given(st.sets(st.integers(0, 40), min_size=1), st.sampled_from([1, 2]))
def test_a_fix_failed_if_the_schedule_resumes_soon(hours, interval):
    hours = sorted(hours | set(range(100, 150)))
    found = next_fix_arrived(np.array(hours) * 3600 * SECOND, interval * 3600 * SECOND, 300 * SECOND)
    resumes = [any(hour + wait in hours for wait in range(interval, 6 * interval + 1)) for hour in hours]
    np.testing.assert_array_equal(found, np.where(resumes, [h + interval in hours for h in hours], np.nan))


def test_whether_the_next_fix_arrived_is_no_variable():
    names = [
        *support.tracks().steps().to_frame(),
        *support.strata().to_frame(),
        *data_of(support.strata()).names,
    ]
    assert not [name for name in names if "next" in name]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssf.adjust_for_fix_success(biased(), success="100 - 20 * forest"), "not a percentage"),
        (lambda: ssf.adjust_for_fix_success(biased(), success="1 - 0.2 * forst"), "Did you mean 'forest'"),
        (lambda: ssf.adjust_for_fix_success(biased(), success=0.8), "expression"),
        (lambda: ssf.adjust_for_fix_success(support.estimate("")), "no habitat coefficient"),
        (lambda: ssf.adjust_for_fix_success(support.estimate("forage:night")), "layers alone"),
        (lambda: ssf.fix_success(biased(), "night"), "Unknown layer"),
        (lambda: ssf.fix_success(support.from_table()), "which fixes failed"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()
