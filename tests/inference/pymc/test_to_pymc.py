import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import ssfbayes as ssf
from tests.inference.herds import small
from tests.inference.pymc.support import MODELS, PYTHON, herd, uncompiled

pytestmark = pytest.mark.filterwarnings("ignore:step=None takes")


def flat_function(model, outputs):
    """The outputs, from one vector of all the transformed values."""
    with uncompiled():
        sizes = {name: value.shape for name, value in model.initial_point().items()}
    function = pytensor.function(model.value_vars, outputs, mode=PYTHON, on_unused_input="ignore")
    edges = np.cumsum([np.prod(sizes[v.name], dtype=int) for v in model.value_vars])

    def call(z):
        parts = zip(np.split(z, edges[:-1]), model.value_vars, strict=True)
        return function(*(part.reshape(sizes[v.name]) for part, v in parts))

    return call, edges[-1]


@pytest.mark.parametrize("name", ["bounds and natural scales", "correlated", "hyperpriors"])
@pytest.mark.slow
def test_the_gradient_is_that_of_the_density(name):
    model = MODELS[name].to_pymc(herd())
    density = pt.stack([term.sum() for term in model.logp(sum=False)]).sum()
    gradient = pt.concatenate([part.ravel() for part in pt.grad(density, model.value_vars)])
    function, size = flat_function(model, [density, gradient])
    z, *directions = np.random.default_rng(0).normal(0, 0.8, (5, size))
    for direction in directions:
        change = function(z + 0.003 * direction)[0] - function(z - 0.003 * direction)[0]
        assert function(z)[1] @ direction == pytest.approx(change / 0.006, abs=0.01)


@pytest.mark.parametrize("name", ["bounds and natural scales", "nested and crossed", "hyperpriors"])
def test_transforms_invert_and_start_at_zero(name):
    model = MODELS[name].to_pymc(herd())
    with uncompiled():
        assert all(np.abs(value).max() < 1e-6 for value in model.initial_point().values())
    back = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs).ravel() for rv in model.free_RVs]
    function, size = flat_function(model, pt.concatenate(model.replace_rvs_by_values(back)))
    z = np.random.default_rng(0).normal(size=size)
    np.testing.assert_allclose(function(z), z, atol=1e-6)


@pytest.mark.parametrize(("name", "count"), [("correlated", 21), ("hyperpriors", 19)])
def test_prior_predictive_draws_agree_with_sample_prior(name, count):
    model = MODELS[name]
    with uncompiled(), pytest.warns(UserWarning, match="Potentials"):
        prior = pm.sample_prior_predictive(400, model=model.to_pymc(herd()), random_seed=1).prior
    table = model.sample_prior(herd(), draws=4000, seed=1)
    rows = [row for row in table if row.split("[")[0] in prior]
    assert len(rows) == count
    for row in rows:
        name, _, label = row.partition("[")
        values = prior[name].sel({prior[name].dims[-1]: label[:-1]}) if label else prior[name]
        assert stats.ks_2samp(values.to_numpy().ravel(), table[row]).pvalue > 1e-4, row


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
def test_pymc_finds_the_same_mode():
    model = MODELS["defaults"]
    with uncompiled():
        found = pm.find_MAP(model=model.to_pymc(herd()), progressbar=False)
    table = model.find_map(herd()).summary().filter(like="beta_", axis=0)
    gap = (np.r_[found["beta_h"], found["beta_m"]] - table["estimate"]) / table["se"]
    assert gap.abs().max() < 0.02


@pytest.mark.slow
def test_pymc_can_draw_the_graph_and_fix_a_variable():
    model = MODELS["correlated"].to_pymc(herd())
    with uncompiled():
        assert "sd_h --> z_id" in pm.model_to_mermaid(model)
        fixed = pm.do(model, {"sd_m": [0.2, 0.3]})
        assert "sd_m" not in [rv.name for rv in fixed.free_RVs]
        assert np.isfinite(fixed.compile_logp()(fixed.initial_point()))


def test_it_stands_apart_from_an_open_model():
    with pm.Model() as outer:
        ssf.Model("forage").to_pymc(herd())
    assert not outer.named_vars


@pytest.mark.filterwarnings("ignore:`find_MAP` will", "ignore::ssfbayes.FitWarning")
@pytest.mark.slow
def test_pymcs_joint_mode_inflates_a_standard_deviation_as_the_manual_says():
    model, strata = ssf.Model("forage + (forage | id)", step=None, turn=None), small()[1]
    with uncompiled():
        joint = pm.find_MAP(model=model.to_pymc(strata), progressbar=False)["sd_h"].item()
    assert joint > 1.3 * model.find_map(strata).summary().loc["sd_h[forage]", "estimate"]


@pytest.mark.parametrize("name", ["sd_h", "partial_corr", "beta_h", "beta_m"])
def test_a_fixed_value_of_the_wrong_length_is_refused(name):
    fixed = pm.do(MODELS["correlated"].to_pymc(herd()), {name: [0.3]})
    with uncompiled(), pytest.raises(ValueError, match="wrong length"):
        fixed.compile_logp()(fixed.initial_point())
