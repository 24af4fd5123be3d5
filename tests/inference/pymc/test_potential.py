import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import ssfbayes as ssf
from tests.inference.pymc.support import PYTHON, herd, uncompiled

pytestmark = pytest.mark.filterwarnings("error", "ignore:step=None takes")

# Elevation and heat are in their own units, far from zero.
MODEL = ssf.Model("forage + elev", step=ssf.Gamma(mean="heat"))
ANIMALS = ["ash", "bay", "fern", "moss", "wren", "yew"]
CENTRE = np.array([0.4, 0.002, 4.5, 0.02, 0.6, 0.5])
EACH = CENTRE * np.random.default_rng(0).uniform(0.8, 1.2, (6, 6))


def by_hand(coefficients):
    """The paper's likelihood, from the table of points and SciPy's densities."""
    points = herd().to_frame()
    rows = np.broadcast_to(coefficients, EACH.shape)[pd.Index(ANIMALS).get_indexer(points["id"])]
    forage, elev, mean, heat, shape, kappa = rows.T
    mean, shape, length = np.exp(mean + heat * points["heat"]), np.exp(shape), points["step_length"]
    log_density = forage * points["forage"].to_numpy(float) + elev * points["elev"].to_numpy(float)
    log_density += stats.gamma.logpdf(length, shape, scale=mean / shape) - np.log(length)
    log_density += stats.vonmises.logpdf(points["turn_angle"], kappa)
    ratios = (log_density - points["log_h"]).to_numpy().reshape(len(herd()), -1)
    return log_density[points["used"]].sum() - special.logsumexp(ratios, axis=1, b=1 / ratios.shape[1]).sum()


def value_of(model=MODEL, **given):
    with pm.Model(), uncompiled():
        return model.potential(herd(), **given).eval()


def test_coords_name_the_terms_and_animals():
    assert MODEL.coords(herd()) == {
        "term_h": ["forage", "elev"],
        "term_m": ["mean", "mean:heat", "shape", "concentration"],
        "id": ANIMALS,
    }


@pytest.mark.parametrize("habitat", [CENTRE, EACH], ids=["shared", "each"])
@pytest.mark.parametrize("movement", [CENTRE, EACH], ids=["shared", "each"])
def test_value_and_gradient_are_the_papers(habitat, movement):
    values = habitat[..., :2], movement[..., 2:]
    with pm.Model(coords=MODEL.coords(herd())) as model, uncompiled():
        beta_h = pm.Flat("beta_h", dims=("id", "term_h")[-habitat.ndim :])
        beta_m = pm.Flat("beta_m", dims=("id", "term_m")[-movement.ndim :])
        assert MODEL.potential(herd(), beta_h=beta_h, beta_m=beta_m, name="herd") is model["herd"]
    density = model.logp()
    function = pytensor.function(
        model.value_vars, [density, *pt.grad(density, model.value_vars)], mode=PYTHON
    )
    value, *gradients = function(*values)

    def expected(h, m):
        return by_hand(np.hstack([np.broadcast_to(h, (6, 2)), np.broadcast_to(m, (6, 4))]))

    assert value == pytest.approx(expected(*values), abs=1e-3)
    rng = np.random.default_rng(1)
    for _ in range(3):
        h, m = (1e-5 * one * rng.normal(size=one.shape) for one in values)
        change = (expected(values[0] + h, values[1] + m) - expected(values[0] - h, values[1] - m)) / 2
        assert (gradients[0] * h).sum() + (gradients[1] * m).sum() == pytest.approx(change, abs=1e-8)


def test_coefficients_by_name_in_any_order():
    expected = np.tile(CENTRE, (6, 1))
    expected[:, 0] = EACH[:, 0]
    beta_m = pd.Series(CENTRE[2:], MODEL.coords(herd())["term_m"])[::-1]
    beta_h = {"elev": CENTRE[1], "forage": pd.Series(EACH[:, 0], ANIMALS)}
    assert value_of(beta_h=beta_h, beta_m=beta_m) == pytest.approx(by_hand(expected), abs=1e-3)


def test_labelled_tables():
    beta_h = pd.DataFrame(EACH[:, :2], ANIMALS, ["forage", "elev"])
    beta_m = xr.DataArray(EACH[:, 2:], {"id": ANIMALS, "term": MODEL.coords(herd())["term_m"]})
    assert value_of(beta_h=beta_h, beta_m=beta_m) == pytest.approx(by_hand(EACH), abs=1e-3)


def test_one_coefficient_of_a_conditional_logit():
    points = herd().to_frame()
    scores = 0.7 * points["forage"].to_numpy(float).reshape(len(herd()), -1)
    expected = special.log_softmax(scores, axis=1).ravel()[points["used"]].sum()
    model = ssf.Model("forage", step=None, turn=None)
    assert value_of(model, beta_h=0.7) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(ssf.InputError, match=r"no movement kernel\. Leave out beta_m"):
        value_of(model, beta_h=0.7, beta_m=[1.0])


def test_an_unsigned_concentration_cannot_be_negative():
    model = ssf.Model("forage + elev", step=ssf.Gamma(mean="heat"), turn=ssf.VonMises(signed=False))
    assert value_of(model, beta_h=CENTRE[:2], beta_m=CENTRE[2:]) == pytest.approx(by_hand(CENTRE), abs=1e-3)
    assert value_of(model, beta_h=CENTRE[:2], beta_m=CENTRE[2:] * [1, 1, 1, -1]) == -np.inf


def normal(*dims):
    return pm.Normal("_".join(["by", *dims]), dims=dims)


@pytest.mark.parametrize(
    ("beta_h", "message"),
    [
        (lambda: None, r"needs beta_h. Give shape \(2,\).*\(6, 2\).*'forage', 'elev'"),
        (lambda: 1.0, r"beta_h has shape \(\)"),
        (lambda: pm.Normal("b", shape=3), r"beta_h has shape \(3,\)"),
        (lambda: normal("id"), r"beta_h has shape \(6,\)"),
        (lambda: normal("term_h", "id"), r"beta_h has shape \(2, 6\)"),
        (lambda: np.ones((5, 2)), r"beta_h has shape \(5, 2\)"),
        (lambda: "forage", "must be a PyMC variable"),
        (lambda: {"forage": 1, "elv": 1}, "Unknown term 'elv' in beta_h. Did you mean 'elev'"),
        (lambda: {"forage": 1}, "no value for 'elev'"),
        (lambda: {"forage": [1, 2], "elev": 0}, r"beta_h\['forage'\] has shape \(2,\)"),
        (lambda: normal("terms"), "labelled 'elev', 'forage' where"),
        (lambda: normal("animals", "term_h"), "labelled 'yew'"),
        (lambda: normal("term_h") + 2 * normal("animals")[:, None], "labelled 'yew'"),
        (lambda: pm.Deterministic("d", -normal("term_h", "animals").T), "labelled 'yew'"),
        (lambda: {"forage": 1 + normal("animals"), "elev": 0}, r"beta_h\['forage'\] is labelled 'yew'"),
        (lambda: {"forage": pd.Series(1.0, ANIMALS[::-1]), "elev": 0}, "labelled 'yew'"),
        (lambda: pd.DataFrame(1.0, ANIMALS, ["elev", "forage"]), "labelled 'elev'"),
        (lambda: xr.DataArray([1.0, 2.0], {"term": ["elev", "forage"]}), "labelled 'elev'"),
    ],
)
def test_wrong_shapes_names_and_orders_are_refused(beta_h, message):
    coords = MODEL.coords(herd()) | {"animals": ANIMALS[::-1], "terms": ["elev", "forage"]}
    with pm.Model(coords=coords), pytest.raises(ssf.InputError, match=message):
        MODEL.potential(herd(), beta_h=beta_h(), beta_m=CENTRE[2:])


def test_animals_that_the_user_has_put_in_order_are_taken():
    with pm.Model(coords={"animals": ANIMALS[::-1]}), uncompiled():
        own = normal("animals")
        steps = MODEL.potential(herd(), beta_h={"forage": own[::-1], "elev": CENTRE[1]}, beta_m=CENTRE[2:])
        value = steps.eval({own: EACH[::-1, 0]})
    assert value == pytest.approx(by_hand(np.c_[EACH[:, 0], np.tile(CENTRE[1:], (6, 1))]), abs=1e-3)


def test_it_needs_an_open_model():
    with pytest.raises(ssf.InputError, match=r"inside `with pm.Model\(\):`"):
        MODEL.potential(herd(), beta_h=CENTRE[:2], beta_m=CENTRE[2:])


def test_random_effects_that_would_be_lost_are_warned_of():
    model = ssf.Model("forage + elev + (forage | id)", step=ssf.Gamma(mean="heat"))
    value_of(model, beta_h=EACH[:, :2], beta_m=CENTRE[2:])
    with pytest.warns(UserWarning, match="does not add the model's random effects by 'id'"):
        value_of(model, beta_h=CENTRE[:2], beta_m=CENTRE[2:])
