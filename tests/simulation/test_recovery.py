"""Fitting simulated tracks recovers the parameters."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy import stats

import ssfbayes as ssf
from tests.simulation.support import MOVEMENT, STEPS, TURNS, middle, movement, raster, selection

# A trait is fitted as it was simulated, with no other difference among the animals.
pytestmark = pytest.mark.filterwarnings("error", "ignore:Each animal has one")


def assert_recovered(model, habitat, truth, n_paths=4, n_steps=500, **options):
    tracks = ssf.simulate(
        model, habitat, parameters=truth, n_paths=n_paths, n_steps=n_steps, seed=1, **options
    )
    steps = tracks.steps(min_length=options.get("min_length", 0))
    fit = model.find_mle(ssf.make_strata(steps, habitat, n_points=89))
    table = fit.summary().loc[list(truth)]
    z = (table["estimate"] - pd.Series(truth)) / table["se"]
    assert z.abs().max() < stats.norm.isf(0.001 / len(truth) / 2), table.assign(z=z)
    # Otherwise agreement would mean little.
    assert (pd.Series(truth).abs() > 2 * table["se"]).all(), table
    return tracks


@pytest.mark.slow
@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize("step", STEPS)
def test_every_pair_of_families(land, step, turn):
    truth = selection(forage=0.7) | movement(step, turn, shape=0.8 if step == "log_normal" else 1.5)
    assert_recovered(ssf.Model("forage", step=step, turn=turn), land, truth)


def test_factors_interactions_and_day_and_night(land):
    model = ssf.Model(
        "forage * cover + forage:night",
        step=ssf.Gamma(mean="night"),
        turn=ssf.VonMises(concentration="night"),
    )
    beta = {"forage": 0.6, "cover[forest]": 0.5, "cover[wetland]": -0.6, "forage:night": -0.5}
    beta |= {"forage:cover[forest]": -0.4, "forage:cover[wetland]": 0.5}
    truth = MOVEMENT | selection(**beta) | {"beta_m[mean:night]": -0.7, "beta_m[concentration:night]": -1}
    assert_recovered(model, land, truth, n_paths=40, n_steps=100)


def test_a_spline(land):
    term = "ns(forage, knots=c(-0.5, 0.5), Boundary.knots=c(-2, 2))"
    truth = MOVEMENT | selection(**{f"{term}[{i}]": b for i, b in enumerate([1.5, 2.5, -1], 1)})
    assert_recovered(ssf.Model(term), land, truth)


def test_covariates_that_change_by_path_and_by_step(land):
    model = ssf.Model("forage + forage:heat", step=ssf.Gamma(mean="sex"))
    truth = MOVEMENT | selection(forage=0.5, **{"forage:heat": 0.5}) | {"beta_m[mean:sex[M]]": 0.4}
    covariates = {"sex": ["F", "M"] * 15, "heat": np.resize([-1, 1, 0], 70)}  # a lag would spoil this
    assert_recovered(model, land, truth, n_paths=30, n_steps=70, covariates=covariates)


def test_a_time_series():
    cells, axis = np.random.default_rng(0).normal(size=(20, 60, 60)), 150 * np.arange(60.0)
    maps = xr.DataArray(
        cells, {"time": pd.date_range("2024-01-01", periods=20, freq="3h"), "y": axis, "x": axis}
    )
    truth = MOVEMENT | selection(ndvi=0.8)
    assert_recovered(ssf.Model("ndvi"), ssf.Habitat({"ndvi": maps}), truth, n_paths=40, n_steps=55)


def test_a_layer_in_degrees_gives_paths_in_ground_metres(land):
    lon, lat = pyproj.Transformer.from_crs(land.crs, 4326, always_xy=True).transform(*middle(land))
    heat = raster(np.random.default_rng(0).normal(size=(80, 80)), 0.002, lon, lat, crs=4326)
    tracks = assert_recovered(ssf.Model("heat"), ssf.Habitat({"heat": heat}), MOVEMENT | selection(heat=0.7))
    fixes = tracks.to_frame().query("id == 'sim1'")
    degrees = pyproj.Transformer.from_crs(tracks.crs, 4326, always_xy=True).transform(fixes["x"], fixes["y"])
    on_the_ground = pyproj.Geod(ellps="WGS84").line_lengths(*degrees)
    np.testing.assert_allclose(np.hypot(np.diff(fixes["x"]), np.diff(fixes["y"])), on_the_ground, rtol=5e-3)


def test_a_minimum_length(land):
    tracks = assert_recovered(ssf.Model("forage"), land, MOVEMENT | selection(forage=0.7), min_length=80)
    assert tracks.steps().to_frame()["step_length"].min() >= 80
