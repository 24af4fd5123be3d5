"""Maps of a model with states, against the layer itself, plain models and simulated paths."""

import functools

import numpy as np
import pytest
import xarray as xr

import ssfbayes as ssf
from tests.states import support
from tests.states.support import TRUTH

MODEL = ssf.Model("forage", states=2)
BOX = {"bounds": (0, 0, 600, 400), "resolution": 20}


@functools.cache
def land():
    return ssf.simulate_landscape(size=80, seed=3)


def alone(state):
    """The parameters of a plain model that behaves as this state does."""
    own = {name: value for name, value in TRUTH.items() if state in name and "->" not in name}
    return {name.replace(f"{state}:", "").replace(f"[{state}]", ""): value for name, value in own.items()}


@pytest.mark.parametrize("state", ["slow", "fast"])
def test_a_states_w_is_its_coefficient_times_the_layer(state, tmp_path):
    fit = support.estimate()
    maps = ssf.selection_map(fit, state=state, path=tmp_path / "w.tif", **BOX)
    forage = support.forage(*np.meshgrid(maps["x"], maps["y"]))
    beta, se = fit.summary().loc[f"beta_h[{state}:forage]", ["estimate", "se"]]
    assert maps["log_w"].to_numpy() == pytest.approx(beta * (forage - forage.mean()), abs=1e-5)
    assert maps["log_w_sd"].to_numpy() == pytest.approx(se * abs(forage - forage.mean()), rel=0.02, abs=1e-5)
    assert ssf.plot_map(maps).get_title() == f"Habitat selection w ({state})"


@pytest.mark.parametrize("state", ["slow", "fast"])
def test_a_states_next_step_is_that_of_a_plain_model_with_its_parameters(state):
    maps = ssf.redistribution_kernel(MODEL, land(), parameters=TRUTH, state=state)
    plain = ssf.redistribution_kernel(ssf.Model("forage"), land(), parameters=alone(state))
    xr.testing.assert_allclose(maps, plain)
    assert (maps.attrs["state"], plain.attrs.get("state")) == (state, None)


def test_a_state_without_selection_has_a_flat_w_and_ignores_the_others_covariates():
    model = ssf.Model({"slow": "forage:heat", "fast": ""}, states=2)
    parameters = {name: value for name, value in TRUTH.items() if "forage" not in name}
    options = {"parameters": parameters | {"beta_h[slow:forage:heat]": 1}, "covariates": {"heat": 2}}
    assert (ssf.selection_map(model, land(), state="fast", **options)["w"] == 1).all()
    step = ssf.redistribution_kernel(model, land(), state="fast", radius=500, **options)
    assert np.ptp(step["w"].to_numpy()) < 1e-9


@pytest.mark.parametrize(
    "function", [ssf.selection_map, ssf.redistribution_kernel, ssf.plot_map, ssf.plot_redistribution_kernel]
)
def test_a_map_of_one_rule_asks_for_its_state(function):
    with pytest.raises(ssf.InputError, match="Choose one, as in state='fast'"):
        function(support.estimate())
    with pytest.raises(ssf.InputError, match="Unknown state 'rest'"):
        function(support.estimate(), state="rest")


def test_a_finished_map_cannot_be_drawn_as_another_states():
    with pytest.raises(ssf.InputError, match="not made for the state 'fast'"):
        ssf.plot_map(ssf.selection_map(support.estimate(), state="slow", **BOX), state="fast")


@pytest.mark.parametrize("kind", [pytest.param("steady", marks=pytest.mark.slow), "transient"])
def test_use_in_a_state_is_where_its_simulated_steps_end(kind):
    options = {"parameters": TRUTH, "n_paths": 2400 if kind == "steady" else 600, "n_steps": 300}
    fixes = ssf.simulate(MODEL, land(), seed=1, **options).to_frame()
    fixes["state"] = fixes.groupby("id")["state"].shift()  # that of the step that ends here
    fixes = fixes[fixes.groupby("id").cumcount() > (150 if kind == "steady" else 0)]
    distances = np.empty((3, 3))
    for row, state in enumerate(["slow", "fast", None]):
        use = ssf.utilization(MODEL, land(), kind=kind, state=state, resolution=300, seed=2, **options)
        use = use["utilization"].sortby("y").fillna(0)
        edges = [np.r_[use[axis] - 150, use[axis][-1] + 150] for axis in "yx"]
        for column, ends in enumerate([*(own for _, own in fixes.groupby("state", observed=True)), fixes]):
            counts = np.histogram2d(ends["y"], ends["x"], edges)[0]
            distances[row, column] = np.abs(counts / counts.sum() - use.to_numpy()).sum() / 2
    assert np.diag(distances).max() < 0.06
    assert distances.argmin(axis=1).tolist() == [0, 1, 2]
