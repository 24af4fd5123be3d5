import pickle

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import special

import ssfbayes as ssf
from ssfbayes import Prior
from ssfbayes.inference.problem import Problem
from ssfbayes.strata.strata import data_of
from tests.inference.pymc.support import assert_same_estimates, herd, simulated

pytestmark = pytest.mark.filterwarnings("error", "ignore:step=None takes", "ignore:The habitat intervals are")
NORMAL = Prior("Normal", sigma=2)


def linear(forage, cover, slope, forest, wetland):
    return slope * forage + forest * cover["forest"] + wetland * cover["wetland"]


def saturating(forage, rise, midpoint, steepness=3.0):
    return rise * pt.sigmoid(steepness * (forage - midpoint))


LINEAR = ssf.Selection(linear, slope=NORMAL, forest=NORMAL, wetland=NORMAL)
SATURATING = ssf.Model(ssf.Selection(saturating, rise=Prior("HalfNormal", sigma=3), midpoint=NORMAL))
TRUTH = {"beta_h[rise]": 2.5, "beta_h[midpoint]": 0.5, "step_mean": 300, "step_shape": 1.5}
TRUTH |= {"turn_concentration": 0.5}


@pytest.fixture(scope="module")
def fit():
    habitat = ssf.simulate_landscape(size=200, seed=2)
    tracks = ssf.simulate(SATURATING, habitat, parameters=TRUTH, n_paths=10, n_steps=100, seed=2)
    return SATURATING.find_map(ssf.make_strata(tracks.steps(), habitat, n_points=34))


@pytest.mark.parametrize("method", ["find_mle", "find_map"])
def test_a_linear_function_gives_the_formulas_answer(method):
    models = ssf.Model(LINEAR), ssf.Model("forage + cover", priors={"beta_h": NORMAL})
    assert_same_estimates(*(getattr(model, method)(simulated()) for model in models))


def test_with_random_effects_too():
    selection = ssf.Selection(lambda forage, slope: slope * forage, slope=NORMAL)
    models = (
        ssf.Model(habitat, step="exponential", turn="uniform", random_effects="id")
        for habitat in (selection, "forage")
    )
    assert_same_estimates(*(model.find_mle(simulated()) for model in models))


def test_map_recovers_the_truth_and_aic_prefers_it(fit):
    table = fit.summary().loc[list(TRUTH)]
    assert fit.converged
    assert ((table["estimate"] - pd.Series(TRUTH)).abs() < 3.5 * table["se"]).all(), table
    assert (table["se"][:2] < 0.3).all()
    assert fit.aic == pytest.approx(2 * 5 - 2 * fit.loglik)
    ranked = ssf.compare({"exponential": ssf.Model("forage").find_map(fit.strata), "saturating": fit})
    assert ranked.loc["exponential", "delta_aic"] > 10


def test_value_and_gradient_are_those_of_numpy():
    forage = herd().to_frame()["forage"].to_numpy(float).reshape(len(herd()), -1)

    def by_hand(beta):
        return special.log_softmax(beta[0] * special.expit(3 * (forage - beta[1])), axis=1)[:, 0].sum()

    beta = np.array([1.2, -0.4])
    value, gradient = Problem.of(
        ssf.Model(SATURATING.formula, step=None, turn=None), data_of(herd())
    ).likelihood(beta[None])
    assert value[0] == pytest.approx(by_hand(beta), rel=1e-10)
    expected = [(by_hand(beta + d) - by_hand(beta - d)) / 2e-6 for d in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(gradient[0], expected, rtol=1e-6)


def test_a_saved_fit_holds_no_code_and_says_how_to_give_it_back(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    assert b"sigmoid" not in path.read_bytes()
    bare = ssf.load(path)
    assert bare.summary().equals(fit.summary())
    assert bare.aic == fit.aic
    with pytest.raises(ssf.InputError, match=r"holds no code.*load\(path, model=model\)"):
        bare.model.find_map(bare.strata)
    with pytest.raises(ssf.InputError, match="not the model that was fitted"):
        ssf.load(path, model=ssf.Model(LINEAR))
    assert ssf.residuals(ssf.load(path, model=SATURATING), seed=1).equals(ssf.residuals(fit, seed=1))


def test_a_fit_can_be_sent_to_another_process(fit):
    assert pickle.loads(pickle.dumps(fit)).summary().equals(fit.summary())


@pytest.mark.parametrize(
    ("function", "priors", "message"),
    [
        ("forage", {"a": NORMAL}, "needs a function"),
        (lambda forage, a: 0, {}, "Give a prior for each parameter"),
        (lambda forage, a: 0, {"b": NORMAL}, "Unknown parameter 'b'"),
        (lambda forage, a: 0, {"a": 1.0}, "a needs a prior"),
        (lambda forage, a: 0, {"a": Prior("Flat")}, "a cannot have the prior Flat"),
        (lambda forage, a: 0, {"a": Prior("LKJ")}, "a cannot have the prior LKJ"),
        (lambda *forage, a: 0, {"a": NORMAL}, "Name every argument"),
        (lambda forag, a: a * forag, {"a": NORMAL}, "Unknown variable 'forag'.*Did you mean 'forage'"),
        (lambda forage, a: a if forage > 0 else 0, {"a": NORMAL}, "failed .TypeError"),
        (lambda cover, a: a * cover["bog"], {"a": NORMAL}, "cover has the levels 'grassland'"),
        (lambda cover, a: a * (1 + (cover == "forest")), {"a": NORMAL}, "does not depend on 'cover'"),
        (lambda forage, a, b: a * forage, {"a": NORMAL, "b": NORMAL}, "does not depend on 'b'"),
        (lambda forage, a, b: a * (forage > b), {"a": NORMAL, "b": NORMAL}, "'b' enters .* comparison"),
        (lambda forage, a: pt.floor(a * forage), {"a": NORMAL}, "'a' enters .* rounding"),
        (lambda forage, a: a * pt.log(forage), {"a": NORMAL}, "NaN"),
    ],
)
def test_what_cannot_be_fitted_is_refused(function, priors, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(ssf.Selection(function, **priors)).find_map(simulated())


def test_a_function_of_other_points_is_refused():
    with pytest.raises(ssf.InputError, match="depends on other points"):
        ssf.Model(ssf.Selection(lambda forage, a: a * forage / forage.max(), a=NORMAL)).find_map(herd())


def test_bounded_parameters_cannot_vary_among_animals():
    with pytest.raises(ssf.InputError, match="own 'rise' could leave the range"):
        ssf.Model(SATURATING.formula, random_effects="id")
