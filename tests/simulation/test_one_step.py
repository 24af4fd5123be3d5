"""One simulated step follows the density from fine quadrature."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy import stats

import ssfbayes as ssf
from ssfbayes.simulation import sampler
from tests.simulation.support import (
    MOVEMENT,
    STEPS,
    TURNS,
    first_steps,
    fit_to_quadrature,
    middle,
    movement,
    raster,
    selection,
    warns,
)

HEADING = 0.7
GAMMA = STEPS["gamma"](300, 1.5)
LEVEL = 1e-4  # there are some thirty tests


def p_value(
    model, habitat, truth, log_w, *, lengths=GAMMA, turns=None, start=None, exact=True, n=None, **more
):
    start = middle(habitat) + 13 if start is None else start
    tracks = ssf.simulate(
        model, habitat, parameters=truth, n_steps=1, n_paths=n or (20_000 if exact else 3000),
        start=start, heading=HEADING, seed=1, **more,
    )  # fmt: skip
    assert tracks.exact == exact
    turns = turns or (lambda a: TURNS["von_mises"](a, 0.5))
    return fit_to_quadrature(
        first_steps(tracks, start, HEADING), habitat, start, HEADING, lengths, turns, log_w,
        more.get("min_length"), more.get("start_time"),
    )  # fmt: skip


@pytest.mark.parametrize(
    ("step", "shape", "turn", "concentration"),
    [
        ("exponential", None, "uniform", None),
        ("gamma", 0.5, "von_mises", -2),
        ("gamma", 60, "von_mises", 30),
        ("weibull", 0.8, "wrapped_cauchy", 0.8),
        ("log_normal", 0.9, "wrapped_cauchy", -0.4),
        ("half_normal", None, "von_mises", 1),
        ("rayleigh", None, "uniform", None),
    ],
)
def test_every_family(land, step, shape, turn, concentration):
    truth = selection(forage=1) | movement(step, turn, 300, shape, concentration)
    kernel = {"lengths": STEPS[step](300, shape), "turns": lambda a: TURNS[turn](a, concentration)}
    assert (
        p_value(ssf.Model("forage", step=step, turn=turn), land, truth, lambda p: p.forage, **kernel) > LEVEL
    )


def test_the_test_notices_slightly_weak_selection(land):
    assert p_value(ssf.Model("forage"), land, MOVEMENT | selection(forage=0.85), lambda p: p.forage) < LEVEL


@pytest.mark.parametrize("trials", [0, 400], ids=["astar", "rejection"])
@pytest.mark.parametrize("beta", [1, -8])
def test_both_samplers_under_weak_and_strong_selection(land, monkeypatch, beta, trials):
    monkeypatch.setattr(sampler, "_TRIALS", trials)
    truth = MOVEMENT | selection(forage=beta)
    assert p_value(ssf.Model("forage"), land, truth, lambda p: beta * p.forage, n=10_000) > LEVEL


def test_factors_quadratics_and_what_is_known_at_the_start(land):
    model = ssf.Model(
        "cover * forage + elev + I(elev^2) + forage:elev_start", step=ssf.Gamma(mean="forage_start")
    )
    beta = {"cover[forest]": 1, "cover[wetland]": -1, "forage": 0.5, "elev": 0.08, "I(elev^2)": -4e-5}
    beta |= {"cover[forest]:forage": -1, "cover[wetland]:forage": 0.3, "forage:elev_start": 5e-4}
    here = land.sample(*(middle(land) + 13)).iloc[0]

    def log_w(p):
        forest, wet = p.cover == "forest", p.cover == "wetland"
        slope = 0.5 - 1.0 * forest + 0.3 * wet + 5e-4 * here.elev
        return 1.0 * forest - 1.0 * wet + slope * p.forage + 0.08 * p.elev - 4e-5 * p.elev.astype(float) ** 2

    truth = MOVEMENT | selection(**beta) | {"beta_m[mean:forage_start]": 0.4}
    assert (
        p_value(model, land, truth, log_w, lengths=STEPS["gamma"](300 * np.exp(0.4 * here.forage), 1.5))
        > LEVEL
    )


def test_terms_in_the_length_and_the_turn(land):
    beta = {
        "step_length": 1e-3,
        "log(step_length)": -0.6,
        "cos(turn_angle)": -1,
        "I(step_length^2/1e6)": -0.3,
    }
    beta |= {"log(step_length):forage": 0.2, "cos(turn_angle):forage": 0.5}

    def log_w(p):
        moving = 1e-3 * p.L - 0.6 * np.log(p.L) - np.cos(p.a) - 0.3 * p.L**2 / 1e6
        return moving + p.forage * (0.2 * np.log(p.L) + 0.5 * np.cos(p.a))

    assert p_value(ssf.Model(" + ".join(beta)), land, MOVEMENT | selection(**beta), log_w, n=10_000) > LEVEL


def test_edges_gaps_and_min_length():
    rng = np.random.default_rng(0)
    unused = raster(np.where(rng.random((15, 15)) < 0.4, np.nan, 1), size=130, left=-40)
    habitat = ssf.Habitat({"food": raster(rng.normal(size=(40, 40))), "unused": unused})
    start = next((x, 80.0) for x in range(100, 900, 50) if habitat.sample(x, 80).notna().all(axis=None))
    truth = MOVEMENT | selection(food=1)
    assert p_value(ssf.Model("food"), habitat, truth, lambda p: p.food, start=start, min_length=120) > LEVEL


@pytest.mark.parametrize(("formula", "exact"), [("forage + heat", True), ("forage + forage:heat", False)])
@pytest.mark.slow
def test_layers_in_other_crss(land, formula, exact):
    lon, lat = pyproj.Transformer.from_crs(land.crs, 4326, always_xy=True).transform(*middle(land))
    heat = raster(np.random.default_rng(0).normal(size=(50, 50)), 0.003, lon - 0.07, lat - 0.07, crs=4326)
    left, bottom = middle(land) - 2000
    forage = raster(np.random.default_rng(1).normal(size=(40, 40)), 100, left, bottom, crs=land.crs)
    habitat = ssf.Habitat({"forage": forage, "heat": heat})
    truth = MOVEMENT | selection(**dict.fromkeys(formula.split(" + "), 0.7))

    def log_w(p):
        return 0.7 * (p.forage + p.heat * (1 if exact else p.forage))

    assert p_value(ssf.Model(formula), habitat, truth, log_w, exact=exact) > LEVEL


def test_a_time_series_is_read_when_the_step_starts():
    cells = np.random.default_rng(0).normal(size=(3, 30, 30))
    axis = 100 * np.arange(30.0)
    maps = xr.DataArray(cells, {"time": pd.date_range("2020-01-01", periods=3), "y": axis, "x": axis})
    habitat, truth = ssf.Habitat({"ndvi": maps}), MOVEMENT | selection(ndvi=1)
    found = p_value(ssf.Model("ndvi"), habitat, truth, lambda p: p.ndvi, start_time="2020-01-02 11:30")
    assert found > LEVEL


def test_a_function_layer_under_strong_selection():
    habitat = ssf.Habitat({"wave": lambda x, y: np.sin(x / 150) * np.cos(y / 200)})
    truth = MOVEMENT | selection(wave=4)
    assert p_value(ssf.Model("wave"), habitat, truth, lambda p: 4 * p.wave, start=(0, 0), exact=False) > LEVEL


def test_a_family_and_a_selection_function_of_ones_own(land):
    class Lomax(ssf.StepFamily):
        parameters = ("scale",)

        def log_density(self, value, scale):
            return np.log(5 / scale) - 6 * np.log1p(value / scale)

        def ppf(self, u, scale):
            return scale * ((1 - u) ** -0.2 - 1)

    own = ssf.Selection(lambda forage, most: most * forage / (1 + abs(forage)), most=ssf.Prior("Normal"))
    truth = {"beta_h[most]": 2, "step_scale": 1000, "turn_concentration": 0.5}
    found = p_value(
        ssf.Model(own, step=Lomax()), land, truth, lambda p: 2 * p.forage / (1 + p.forage.abs()),
        lengths=stats.lomax(5, scale=1000), exact=False, n=2000,
    )  # fmt: skip
    assert found > LEVEL


def test_too_few_effective_candidates_give_a_warning():
    habitat = ssf.Habitat({"east": lambda x, y: x / 100})
    model, truth = ssf.Model("east", step="rayleigh", turn="uniform"), {"beta_h[east]": 5, "step_mean": 300}
    with warns("few-effective-candidates", ssf.FitWarning, match="selection may come out too weak"):
        assert not ssf.simulate(model, habitat, parameters=truth, n_steps=2, seed=1).exact


def test_selection_so_strong_that_no_candidate_would_do():
    """Normal steps on a slope are normal again, shifted by β σ², here twelve standard deviations."""
    sigma, x = 20.0, (np.arange(1000) + 0.5) * 0.5
    habitat = ssf.Habitat({"east": raster(np.tile(x, (500, 1)), size=0.5)})
    truth = {"beta_h[east]": 12 / sigma, "step_mean": sigma * np.sqrt(np.pi / 2)}
    model = ssf.Model("east", step="rayleigh", turn="uniform")
    tracks = ssf.simulate(model, habitat, parameters=truth, n_steps=1, n_paths=500, start=(100, 125), seed=1)
    ends = tracks.to_frame().iloc[1::2]
    assert stats.kstest(ends["x"], stats.norm(100 + 12 * sigma, sigma).cdf).pvalue > LEVEL
    assert stats.kstest(ends["y"], stats.norm(125, sigma).cdf).pvalue > LEVEL
