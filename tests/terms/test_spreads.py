"""Default priors are scaled by the spread that a step meets."""

import functools

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from ssfbayes.strata.strata import data_of
from ssfbayes.terms import binding
from ssfbayes.terms.spreads import centre_and_spread
from tests.inference.herds import KNOWN, herd, quietly

HABITAT = ssf.Habitat(
    {
        "elev": lambda x, y: x / 10,
        "forage": lambda x, y: np.sin(x / 3) + np.cos(y / 2),
        "wet": lambda x, y: (np.sin(y / 900) > 0).astype(float),
    }
)


@functools.cache
def steps():
    """Four animals that live 20 km apart on a slope."""
    rng, frames = np.random.default_rng(0), []
    for animal in range(4):
        places = 20_000 * animal + (rng.gamma(2, 100, 80) * np.exp(2j * np.pi * rng.random(80))).cumsum()
        times = pd.date_range("2020-06-01", periods=80, freq="1h", tz="UTC")
        columns = {"id": f"a{animal}", "time": times, "heat": rng.normal(20, 5, 80)}
        frames.append(pd.DataFrame(columns | {"x": places.real, "y": places.imag}))
    return ssf.read_tracks(pd.concat(frames)).steps("1h")


def spreads(formula, strata):
    design = binding.bind(ssf.Model(formula, **KNOWN), data_of(strata))
    return dict(zip(design.names, design.spread, strict=True))


def test_a_term_is_measured_by_its_change_over_a_step():
    strata = ssf.make_strata(steps(), HABITAT, n_points=8)
    used = strata.to_frame().query("used")
    rise = (used["x_end"] - used["x_start"]) / 10
    found = spreads("elev + forage + wet + elev:heat + y + forage:step_length", strata)
    assert found["elev"] == pytest.approx(np.sqrt(np.mean(rise**2) / 2), rel=1e-4)
    assert found["elev:heat"] == pytest.approx(np.sqrt(np.mean((rise * used["heat"]) ** 2) / 2), rel=1e-4)
    assert found["y"] == pytest.approx(np.sqrt(np.mean((used["y_end"] - used["y_start"]) ** 2) / 2))
    assert found["elev"] < used["elev"].std() / 100
    assert found["forage"] == pytest.approx(used["forage"].std(), rel=0.1)  # a step crosses many patches
    assert found["wet"] == 1
    assert found["forage:step_length"] == pytest.approx((used["forage"] * used["step_length"]).std(ddof=0))


def test_the_points_change_no_prior():
    model = ssf.Model("scale(elev) + I(scale(elev)^2) + forage", random_effects="id")
    options = [{"n_points": 8}, {"method": "importance", "seed": 1}, {"method": "uniform", "seed": 2}]
    made = [ssf.make_strata(steps(), HABITAT, **{"n_points": 21} | one) for one in options]
    assert len({model.describe(one) for one in [*made, ssf.read_strata(made[0].to_frame())]}) == 1


def test_a_table_without_starts_is_measured_within_its_strata():
    found = []
    for seed in (1, 2):
        table = ssf.make_strata(steps(), HABITAT, method="kernel", n_points=11, seed=seed).to_frame()
        found.append(
            spreads("elev + forage", ssf.read_strata(table.drop(columns=["elev_start", "forage_start"])))
        )
    within = np.sqrt(table.groupby("stratum")["elev"].var().mean())
    assert found[0] == found[1]
    assert within < found[1]["elev"] < 2 * within
    assert found[1]["forage"] == pytest.approx(table.query("used")["forage"].std(ddof=0))


def test_a_saved_fit_keeps_the_priors_of_an_older_rule(tmp_path, monkeypatch):
    model, strata = ssf.Model("elev + (elev | id)"), ssf.make_strata(steps(), HABITAT, n_points=8)
    with monkeypatch.context() as patch:
        patch.setattr(binding, "habitat_scales", lambda _, observed, __: centre_and_spread(observed))
        quietly(model.find_map, strata).save(tmp_path / "old.nc")
    region = strata.to_frame().query("used")["elev"].std(ddof=0)
    priors = {
        one.label: one.prior._numbers() for one in fit_of(ssf.load(tmp_path / "old.nc")).problem.layout.priors
    }
    assert priors["beta_h[elev]"]["sigma"] == pytest.approx(2.5 / region)
    assert priors["sd_h[elev]"]["sigma"] == pytest.approx(1 / region)


@pytest.mark.parametrize(("sd", "warned"), [(0.5, False), (4, True)])
def test_a_scale_that_its_default_prior_holds_down_is_named(sd, warned):
    strata = ssf.read_strata(herd([150] * 6, {"forage": 0.0}, {"forage": sd}, seed=3))
    model = ssf.Model("forage + (forage | id)", **KNOWN)
    mode, mle = quietly(model.find_map, strata), quietly(model.find_mle, strata)
    found = [text for text in mode.warnings if text.code == "default-prior-matters"]
    assert ["'sd_h[forage]'" in text for text in found] == [True] * warned
    estimate, se = mode.summary().loc["sd_h[forage]", ["estimate", "se"]]
    assert (mle.summary().loc["sd_h[forage]", "estimate"] - estimate > se / 2) == warned
