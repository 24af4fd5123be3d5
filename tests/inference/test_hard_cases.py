"""Data that break centred or non-centred samplers must sample cleanly with default settings."""

import numpy as np
import pytest

import ssfbayes as ssf
from tests.inference.herds import KNOWN, TRUTH, assert_clean, herd, quietly

pytestmark = pytest.mark.slow
COVER = {"forage": 0.6, "cover[forest]": 0.5, "cover[open]": -0.3}


def test_five_steps_beside_thousands():
    table = herd([5, 2000, 1500, 1000], sd={"forage": 0.5, "mean": 0.3})
    model = ssf.Model("forage + wet + (forage | id)", step=ssf.Gamma(mean="(1 | id)"))
    posterior = quietly(model.sample, ssf.read_strata(table), seed=1)
    assert_clean(posterior)
    summary = posterior.summary(animals=True)
    for variable, term in (("beta_h_id", "forage"), ("beta_m_id", "mean")):
        truth = table.attrs["own"][term]
        rows = summary.loc[[f"{variable}[{name}, {term}]" for name in truth]]
        assert (np.abs(rows["mean"] - list(truth.values())) < 4 * rows["sd"]).all()
        assert rows["sd"].iloc[0] > 4 * rows["sd"].iloc[1:].max()


def test_a_class_that_one_animal_never_meets_and_another_never_uses():
    def without_open(table):
        return table.assign(
            cover=table["cover"].mask((table["id"] == "a000") & (table["cover"] == "open"), "bog")
        )

    table = herd([150] * 6, COVER, {"cover[forest]": 0.4, "cover[open]": 0.4}, edit=without_open)
    table.loc[(table["id"] == "a001") & table["used"] & (table["cover"] == "open"), "cover"] = "forest"
    model, strata = ssf.Model("forage + cover", **KNOWN, random_effects="id"), ssf.read_strata(table)
    posterior, fit = quietly(model.sample, strata, seed=1), quietly(model.find_mle, strata)
    assert_clean(posterior)
    assert fit.converged
    for summary in (posterior.summary(animals=True), fit.summary(animals=True)):
        rows = ["beta_h_id[a000, cover[open]]", "beta_h_id[a001, cover[open]]", "beta_h_new[cover[open]]"]
        (unmet, unmet_sd), (unused, _), (new, new_sd) = summary.loc[rows].to_numpy()[:, :2]
        # With no evidence of its own, it is like an animal that was never tracked.
        assert unmet == pytest.approx(new, abs=0.1 * new_sd)
        assert unmet_sd == pytest.approx(new_sd, rel=0.1)
        assert -10 < unused < -2


def test_no_true_variation():
    strata = ssf.read_strata(herd([200] * 8))
    posterior = quietly(ssf.Model("forage + wet", random_effects="id").sample, strata, seed=1)
    assert_clean(posterior)
    table = posterior.summary()
    spreads = table[table.index.str.startswith("sd_")]
    assert len(spreads) == 5
    assert (spreads["hdi_2.5%"] < 0.02).all()
    assert (np.abs(table["mean"][:5] - list(TRUTH.values())) < 4 * table["sd"][:5]).all()


def test_three_animals_of_twenty_steps_with_correlated_effects():
    table = herd([20] * 3, {"forage": 0.6, "wet": -0.4}, {"forage": 0.5, "wet": 0.5})
    model = ssf.Model("forage + wet + (forage + wet | id)", **KNOWN)
    assert_clean(quietly(model.sample, ssf.read_strata(table), seed=1))
