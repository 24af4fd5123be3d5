"""Real data with default settings, against other software and an independent implementation."""

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from tests.inference.herds import KNOWN, assert_clean, quietly

ROWS = ["beta_h[forest]", "step_mean", "step_shape", "turn_concentration"]
# In the order of their AIC: estimates, standard errors, loglik and AIC.
DEER = {
    "weibull wrapped_cauchy": (
        [0.520, 365.5, 0.835, -0.096],
        [0.106, 16.2, 0.024, 0.027],
        -10452.73,
        20913.5,
    ),
    "weibull uniform": ([0.533, 365.6, 0.835], [0.106, 16.3, 0.024], -10459.09, 20924.2),
    "gamma von_mises": ([0.530, 366.6, 0.778, -0.175], [0.105, 15.3, 0.034, 0.052], -10458.25, 20924.5),
    "gamma uniform": ([0.542, 366.7, 0.778], [0.105, 15.4, 0.034], -10463.99, 20934.0),
    "exponential uniform": ([0.573, 365.7], [0.105, 13.4], -10481.47, 20966.9),
}
OTTER = "STAU1 + REST1 + Sohlenbrei + Breaks_Dis"
MIXED = OTTER + " + (STAU1 + REST1 + Sohlenbrei || id)"


@pytest.fixture(scope="module")
def deer(data):
    steps = ssf.read_tracks(data / "deer/deer.csv", crs=3035).steps("6h", tolerance="10min")
    return ssf.make_strata(steps, ssf.Habitat({"forest": data / "deer/forest.tif"}))


@pytest.fixture(scope="module")
def otter(data):
    table = pd.read_csv(data / "otter/d_otter.csv")
    for name in ("Sohlenbrei", "Breaks_Dis"):
        table[name] = (table[name] - table[name].mean()) / table[name].std()
    return ssf.read_strata(table, stratum="NA_ID", used="Loc", id="NA_ANIMAL")


@pytest.mark.parametrize("method", ["find_mle", "find_map"])
@pytest.mark.parametrize("name", DEER)
def test_deer(deer, name, method):
    (step, turn), (estimate, se, loglik, aic) = name.split(), DEER[name]
    fit = getattr(ssf.Model("forest", step=step, turn=turn), method)(deer)
    table = fit.summary().loc[ROWS[: len(se)]]
    assert len(deer) == 759
    assert fit.converged and not fit.warnings
    assert (np.abs(table["estimate"] - estimate) / se).max() < 0.15
    np.testing.assert_allclose(table["se"], se, rtol=0.04)
    assert fit.loglik == pytest.approx(loglik, abs=1.5)
    assert fit.aic == pytest.approx(aic, abs=3)
    assert fit.aic == -2 * fit.loglik + 2 * len(se)


def test_the_papers_models_rank_in_the_papers_order(deer):
    kernels = {
        "weibull": ("weibull", ssf.WrappedCauchy(signed=False)),
        "gamma": ("gamma", "uniform"),
        "gamma and von Mises": ("gamma", ssf.VonMises(signed=False)),
        "exponential": ("exponential", "uniform"),
    }
    fits = {
        name: quietly(ssf.Model("forest", step=step, turn=turn).find_mle, deer)
        for name, (step, turn) in reversed(kernels.items())
    }
    table = ssf.compare(fits)
    assert list(table.index) == list(kernels)
    np.testing.assert_allclose(table["delta_aic"], [0, 7.8, 9.8, 40.7], atol=0.5)
    for name in ("weibull", "gamma and von Mises"):
        row = fits[name].summary().loc["turn_concentration"]
        assert row["estimate"] == 0 and np.isnan(row["se"])
        assert "signed=False" in fits[name].warnings[0]


@pytest.mark.parametrize("name", ["weibull wrapped_cauchy", "gamma von_mises"])
@pytest.mark.slow
def test_deer_posterior_agrees_with_the_mle(deer, name):
    step, turn = name.split()
    model = ssf.Model("forest", step=step, turn=turn)
    posterior, mle = model.sample(deer, seed=1), model.find_mle(deer).summary()
    table = posterior.summary()
    assert_clean(posterior)
    assert list(table.index) == list(mle.index)
    assert (np.abs(table["mean"] - mle["estimate"]) / mle["se"]).max() < 0.15
    np.testing.assert_allclose(table["sd"], mle["se"], rtol=0.07)


def test_pooled_elk(data):
    layers = ["elev", "slope", "d_human"]
    steps = ssf.read_tracks(data / "elk/elk_df.csv").steps("2h", tolerance="12min")
    strata = ssf.make_strata(steps, ssf.Habitat({name: data / f"elk/{name}.tif" for name in layers}))
    fit = ssf.Model(" + ".join(layers)).find_mle(strata)
    table = fit.summary().loc[[*(f"beta_h[{name}]" for name in layers), *ROWS[1:]]]
    estimate = [0.326e-3, -0.0030, -0.273e-3, 346.7, 0.743, 0.155]
    se = [0.196e-3, 0.0030, 0.059e-3, 4.3, 0.010, 0.015]
    assert len(strata) == 8749
    assert fit.converged
    assert (np.abs(table["estimate"] - estimate) / se).max() < 0.15
    np.testing.assert_allclose(table["se"], se, rtol=0.05)
    # The reference corrects by G / (G − 1) at most. CR2 adds a little more where clusters are unequal.
    for by, ratios in {"14D": [1.58, 1.62, 1.54], "id": [2.87, 3.60, 3.17]}.items():
        np.testing.assert_allclose(ssf.robust_errors(fit, by=by)["ratio"].iloc[:3], ratios, rtol=0.06)


def test_otter_equals_clogit(otter):
    fit = ssf.Model(OTTER, **KNOWN).find_mle(otter)
    table = fit.summary()
    np.testing.assert_allclose(table["estimate"], [-0.073286, -0.384980, 0.156806, -0.020515], atol=1e-4)
    np.testing.assert_allclose(table["se"], [0.068627, 0.097227, 0.037803, 0.016817], atol=1e-4)
    assert fit.loglik == pytest.approx(-9574.8440, abs=0.01)


def test_otter_equals_glmmtmb(otter):
    fit = ssf.Model(MIXED, **KNOWN).find_mle(otter)
    table = fit.summary()
    estimate = [-0.0041, -0.3508, 0.1229, -0.0151, 0.2716, 0.3194, 0.2657]
    assert fit.converged
    np.testing.assert_allclose(table["estimate"], estimate, atol=0.005)
    np.testing.assert_allclose(table["se"][:4], [0.1369, 0.1613, 0.1143, 0.0168], atol=0.005)
    assert fit.loglik == pytest.approx(-9554.686, abs=0.05)
    assert fit.aic == -2 * fit.loglik + 2 * 7


@pytest.mark.slow
def test_otter_posterior_with_the_published_priors(otter):
    priors = {"beta_h": ssf.Prior("Normal", mu=0, sigma=100), "sd_h": ssf.Prior("Exponential", lam=0.9986)}
    posterior = ssf.Model(MIXED, **KNOWN, priors=priors).sample(otter, seed=1)
    table = posterior.summary()
    assert_clean(posterior)
    # The reference is a hand-written PyMC model, rounded to 0.001, whose worst ESS was 1,054.
    error = np.hypot(table["mcse_mean"], table["sd"] / np.sqrt(1054))
    mean = [0.002, -0.340, 0.105, -0.016, 0.376, 0.421, 0.348]
    assert (np.abs(table["mean"] - mean) < 3 * error + 0.0005).all()
    np.testing.assert_allclose(table["sd"][:4], [0.170, 0.200, 0.145, 0.017], rtol=0.1)
