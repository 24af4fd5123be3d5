import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssfbayes as ssf
from ssfbayes.inference.guards import states as guards
from ssfbayes.inference.results.public import fit_of
from tests.states import support

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
TWO = ssf.Model("forage", states=2)


def codes(fit):
    return {warning.code for warning in fit.warnings}


def strata_of(frame, habitat=support.HABITAT):
    return ssf.make_strata(support.steps_of(frame), habitat, n_points=55)


def test_the_truth_is_recovered_with_no_warning():
    fit, truth = support.estimate(), pd.Series(support.TRUTH)
    table = fit.summary().loc[truth.index]
    assert ((table["estimate"] - truth).abs() < 3 * table["se"]).all()
    assert fit.converged
    assert not fit.warnings


def test_the_labels_follow_the_speed_whatever_the_names_and_the_order_of_the_rows():
    table = support.strata().to_frame().sample(frac=1, random_state=0)
    strata = ssf.read_strata(table, sequence="start_time", interval="1h")
    fit = ssf.Model("forage", states=["z", "a"]).find_mle(strata)
    expected = support.estimate().summary()
    assert fit.loglik == pytest.approx(support.estimate().loglik, abs=0.01)
    assert list(fit.summary().index) == [r.replace("slow", "z").replace("fast", "a") for r in expected.index]
    assert (np.abs(fit.summary()["estimate"].to_numpy() - expected["estimate"]) < 0.01 * expected["se"]).all()


def test_a_table_must_say_how_its_strata_follow_one_another(tmp_path):
    table = support.strata().to_frame()
    hours = (table["start_time"] - table["start_time"].min()) // pd.Timedelta("1h")
    with pytest.raises(ssf.InputError, match="sequence="):
        TWO.find_mle(ssf.read_strata(table))
    ssf.read_strata(table.assign(number=hours), sequence="number").save(tmp_path / "strata.nc")
    assert TWO.find_mle(ssf.load(tmp_path / "strata.nc")).loglik == pytest.approx(
        support.estimate().loglik, abs=0.01
    )
    for number, options, message in [
        (hours // 2, {}, "starts before the step before it has ended"),
        (hours * 10, {}, "no step follows straight after another"),
        (hours.where(hours != 5), {}, "not a whole number in"),
        (table["start_time"], {}, "give interval="),
        (table["start_time"], {"interval": "10min"}, "closest are 6 intervals"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            ssf.read_strata(table.assign(number=number), sequence="number", **options)


def test_a_prior_serves_every_state_unless_it_names_one():
    priors = {
        "forage": ssf.Prior("Normal", 0, 0.001),
        "beta_h[fast:forage]": ssf.Prior("Normal", 2, 0.001),
        "step_mean[slow]": ssf.Prior("Normal", 50, 0.01),
        "step_shape": ssf.Prior("Normal", 2, 0.001),
        "beta_t[heat]": ssf.Prior("Normal", 0.3, 0.001),
        "beta_t[fast->slow]": ssf.Prior("Normal", -1, 0.001),
    }
    model = ssf.Model("forage", states=2, transitions="heat", priors=priors)
    expected = {
        "beta_h[slow:forage]": 0,
        "beta_h[fast:forage]": 2,
        "step_mean[slow]": 50,
        "step_shape[slow]": 2,
    }
    expected |= {"step_shape[fast]": 2, "beta_t[slow->fast:heat]": 0.3, "beta_t[fast->slow]": -1}
    found = model.find_map(support.strata()).summary()["estimate"]
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=0.01)
    draws = model.sample_prior(support.strata(), seed=0)
    assert draws[list(expected)].mean().to_dict() == pytest.approx(expected, abs=0.01)
    assert draws["step_length[slow]"].mean() == pytest.approx(50, rel=0.1)


def test_the_default_prior_on_a_change_does_not_depend_on_a_covariates_origin():
    near, far = (
        ssf.Model("", states=2, transitions=t).find_map(support.strata()) for t in ("heat", "I(heat + 50)")
    )
    assert near.loglik == pytest.approx(far.loglik, abs=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": 0}, "a count from 1 to 10"),
        ({"states": ["rest"]}, "two or more names"),
        ({"states": ["a", "a"]}, "distinct names"),
        ({"states": ["a:b", "c"]}, "cannot be called 'a:b'"),
        ({"transitions": "night"}, "Give states=2"),
        ({"step": {"slow": "gamma", "fast": "weibull"}}, r"states=\['slow', 'fast'\]"),
        ({"states": 2, "step": {"slow": "gamma", "fats": "gamma"}}, "Did you mean 'fast'"),
        ({"states": 2, "formula": {"fast": "forage"}}, "no entry for the state 'slow'"),
        ({"states": 2, "step": None, "turn": None}, "States need a movement kernel"),
        ({"states": 2, "priors": {"beta_h[slw:forage]": ssf.Prior("Normal")}}, "slow:forage"),
        ({"states": 2, "transitions": "forage"}, "forage_start"),
        ({"states": 2, "transitions": "heat + I(2 * heat)"}, "collinear"),
        ({"states": 2, "transitions": "(1 | id:true_state)"}, "divide the steps"),
        ({"states": 2, "formula": {"slow": "heat", "fast": ""}}, "In the state 'slow'"),
    ],
)
def test_bad_models_are_refused(options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(**{"formula": "forage"} | options).find_mle(support.strata())


def test_a_saved_fit_is_whole(tmp_path):
    formula, step = {"slow": "", "fast": "forage"}, {"slow": "weibull", "fast": ssf.Gamma(mean="(1 | id)")}
    model = ssf.Model(formula, step=step, states=2, transitions="scale(heat) + (1 | id)")
    fit = model.find_map(support.strata())
    fit.save(tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path / "fit.nc", habitat=support.HABITAT)
    pd.testing.assert_frame_equal(loaded.summary(animals=True), fit.summary(animals=True))
    assert repr(loaded.model) == repr(model)
    assert dict(loaded.model.formula) == formula
    first, second = (one.problem.likelihood(one.unit_coefficients())[0] for one in map(fit_of, (fit, loaded)))
    np.testing.assert_array_equal(first, second)


def test_a_few_stray_fixes_make_a_nearly_empty_state():
    frame = support.fixes(support.TRUTH | {"beta_t[slow->fast]": -30.0}, animals=1, missing=0)
    frame.loc[[50, 120, 200, 250], "x"] += [5000, 7000, -6000, 9000]
    assert "nearly-empty-state" in codes(ssf.Model("", states=2).find_map(strata_of(frame)))


@pytest.mark.slow
def test_three_even_states_give_two_states_a_second_optimum(tmp_path):
    rng = np.random.default_rng(0)
    bout = rng.normal(0, 0.5, 30) + np.log(400)  # alike but for their scale, and evenly spaced in it
    lengths = np.exp(np.tile(np.r_[bout - 2, bout, bout + 2], 3)[:-1])
    places = np.cumsum(lengths * np.exp(1j * rng.uniform(-np.pi, np.pi, len(lengths))))
    time = pd.date_range("2020-01-01", periods=len(places), freq="h", tz="UTC")
    strata = strata_of(pd.DataFrame({"id": "a", "time": time, "x": places.real, "y": places.imag}))
    fit = ssf.Model("", step="log_normal", states=2).find_mle(strata)
    assert "second-optimum" in codes(fit)
    fit.save(tmp_path / "fit.nc")  # a fit made again from the file must start from the same optimum
    np.testing.assert_allclose(fit_of(ssf.load(tmp_path / "fit.nc")).problem.start, fit_of(fit).problem.start)
    assert "second-optimum" not in codes(ssf.Model("", step="log_normal", states=3).find_mle(strata))


@pytest.mark.parametrize(("cell", "warned"), [(40, False), (100, True)])
def test_steps_within_a_cell(cell, warned):
    axis = np.arange(-30_000, 30_000, cell, dtype=float)
    layer = xr.DataArray(support.forage(axis, axis[:, None]).astype("f4"), {"y": axis, "x": axis}, ("y", "x"))
    strata = strata_of(support.fixes(steps=100), ssf.Habitat({"forage": layer}))
    assert ("steps-within-cell" in codes(TWO.find_map(strata))) == warned
    assert not guards.steps_within_a_cell(
        fit_of(ssf.Model({"slow": "", "fast": "forage"}, states=2).find_map(strata))
    )


def test_steps_dropped_for_their_length_are_no_ordinary_gaps():
    steps = ssf.read_tracks(support.fixes(steps=100)).steps("1h", min_length=30)
    assert "short-steps-dropped" in codes(TWO.find_map(ssf.make_strata(steps, support.HABITAT, n_points=34)))


def test_folds_must_hold_whole_animals():
    with pytest.raises(ssf.InputError, match="divides an animal's steps"):
        ssf.cross_validate(support.estimate(), by="true_state")


def test_states_out_of_order():
    priors = {"step_mean[slow]": ssf.Prior("Normal", 400, 1), "step_mean[fast]": ssf.Prior("Normal", 60, 1)}
    assert "states-out-of-order" in codes(ssf.Model("", states=2, priors=priors).find_map(support.strata()))


@pytest.mark.slow
def test_nuts_agrees_with_the_mode_and_loo_prefers_two_states(tmp_path):
    import pymc as pm

    model, strata = ssf.Model("forage", states=2, transitions="(1 | id)"), support.strata()
    posterior, mode = (
        model.sample(strata, chains=2, draws=300, tune=150, seed=1),
        model.find_map(strata).summary(),
    )
    table = posterior.summary()
    kernel = mode.index[~mode.index.str.contains("_t")]
    assert ((table["mean"] - mode["estimate"]).abs() < 0.35 * mode["se"])[kernel].all()
    assert (table["sd"] / mode["se"])[kernel].between(0.8, 1.25).all()
    assert table["r_hat"].max() < 1.05
    assert model.from_idata(posterior.idata, strata).summary().equals(table)
    posterior.save(tmp_path / "fit.nc")
    assert ssf.load(tmp_path / "fit.nc").summary().equals(table)
    plain = ssf.Model("forage").sample(strata, chains=2, draws=300, tune=150, seed=1)
    assert ssf.compare({"one": plain, "two": posterior}).index[0] == "two"

    built = model.to_pymc(strata)
    assert built.named_vars_to_dims["step_mean"] == posterior.idata.posterior["step_mean"].dims[2:]
    fit, coords = support.estimate(), TWO.coords(strata)
    at = {
        f"beta_{k}": [fit.summary()["estimate"][f"beta_{k}[{t}]"] for t in coords[f"term_{k}"]] for k in "hmt"
    }
    with pm.Model():
        assert TWO.potential(strata, **at).eval(mode="FAST_COMPILE") == pytest.approx(fit.loglik, abs=1e-3)
