"""A small herd, models that use every kind of prior and grouping, and PyTensor without compiling."""

import functools

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.compile.mode import Mode

import ssfbayes as ssf
from ssfbayes import Prior

PYTHON = Mode("py", "fast_compile").excluding("fusion")
HABITAT = ssf.Habitat(
    {
        "forage": lambda x, y: np.sin(x / 90) + np.cos(y / 70),
        "elev": lambda x, y: 2000 + 300 * np.sin((x + 2 * y) / 500),
        "shade": lambda x, y: np.cos((x - y) / 60),
        "cover": ssf.Layer(lambda x, y: np.floor((x + y) / 110) % 3, classes={"bog": 0, "fen": 1, "wood": 2}),
    }
)


def uncompiled():
    return pytensor.config.change_flags(mode=PYTHON)


@functools.cache
def herd(sizes=(60, 12, 40, 50, 30, 45), n_points=13):
    rng, frames = np.random.default_rng(0), []
    for animal, n in enumerate(sizes):
        places = (rng.gamma(2, 40 + 8 * animal, n) * np.exp(1j * rng.vonmises(0, 0.7, n).cumsum())).cumsum()
        columns = {
            "id": ["wren", "ash", "moss", "fern", "yew", "bay"][animal],
            "time": pd.date_range("2020-06-01", periods=n, freq="1h", tz="UTC"),
            "x": places.real,
            "y": places.imag,
            "heat": rng.normal(20, 5, n),
            "sex": "FM"[animal % 2],
            "herd": f"h{animal // 2}",
            "season": np.where(np.arange(n) < n / 2, "dry", "wet"),
        }
        frames.append(pd.DataFrame(columns))
    return ssf.make_strata(ssf.read_tracks(pd.concat(frames)).steps("1h"), HABITAT, n_points=n_points)


@functools.cache
def simulated():
    """Animals that differ, on a map with a categorical layer."""
    model = ssf.Model("forage + cover + (forage | id)", step=ssf.Gamma(mean="(1 | id)"))
    truth = {"beta_h[forage]": 0.6, "beta_h[cover[forest]]": 0.5, "beta_h[cover[wetland]]": -0.5}
    truth |= {
        "step_mean": 300,
        "step_shape": 1.5,
        "turn_concentration": 0.5,
        "sd_h[forage]": 0.7,
        "sd_m[mean]": 0.4,
    }
    habitat = ssf.simulate_landscape(size=200, seed=1)
    tracks = ssf.simulate(model, habitat, parameters=truth, n_paths=6, n_steps=50, seed=1)
    return ssf.make_strata(tracks.steps(), habitat, n_points=34)


def assert_same_estimates(first, second):
    one, other = first.summary(), second.summary()
    assert first.converged
    assert np.abs((one["estimate"].to_numpy() - other["estimate"]) / other["se"]).max(skipna=False) < 0.01
    np.testing.assert_allclose(one["se"], other["se"], rtol=0.01)
    assert abs(first.aic - second.aic) < 0.01


def assert_same_posterior(one, other):
    """Two summaries agree within four and a half Monte Carlo errors, which are small enough to tell."""
    assert one.index.equals(other.index)
    assert (one["ess_bulk"] > 100).all(), one
    for name in ("mean", "sd"):
        z = (one[name] - other[name]) / np.hypot(one[f"mcse_{name}"], other[f"mcse_{name}"])
        assert (z.abs() < 4.5).all(), z


def some_slow(names, quick):
    """Each structure of model takes seconds to compile, so the quick tests keep to a few."""
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


MODELS = {
    "defaults": ssf.Model("forage + elev", step=ssf.Gamma(mean="heat")),
    "bounds and natural scales": ssf.Model(
        "forage + scale(elev) + shade",
        step="weibull",
        turn=ssf.WrappedCauchy(signed=False),
        priors={
            "forage": Prior("StudentT", nu=3, mu=0.2, sigma=0.5, lower=-0.05, upper=0.2),
            "scale(elev)": Prior("Laplace", mu=0.3, b=0.2),
            "shade": Prior("Flat", upper=0.1),
            "step_mean": Prior("Gamma", mu=100, sigma=20),
            "step_shape": Prior("InverseGamma", alpha=3, beta=4, lower=1.2),
            "turn_concentration": Prior("Beta", alpha=2, beta=5),
        },
    ),
    "correlated": ssf.Model(
        "forage * sex - sex + shade + (forage + shade |p| id) + (scale(elev) | id) + (1 | id:cover)",
        step=ssf.Gamma(mean="(1 |p| id)"),
        turn=ssf.VonMises(concentration="(1 |p| id)", signed=False),
        priors={
            "beta_h": Prior("Logistic", mu=0.1, s=0.5),
            "turn_concentration": Prior("LogNormal", mu=-1, sigma=0.4),
            "sd_h": Prior("HalfStudentT", nu=4, sigma=0.5, upper=0.8),
            "sd_h[shade]": Prior("Exponential", lam=3),
            "sd_m[mean]": Prior("Weibull", alpha=2, beta=0.3),
            "sd_m[concentration]": Prior("Uniform", lower=0.1, upper=1),
            "corr": Prior("LKJ", eta=1.3),
        },
    ),
    "nested and crossed": ssf.Model(
        "forage + shade + (forage + shade | id:season) + (forage | id) + (forage + shade | herd)",
        step=ssf.Gamma(mean="heat + (1 | id) + (1 | season)"),
        priors={"shade": Prior("Cauchy", alpha=0.1, beta=0.3), "sd_m": Prior("HalfCauchy", beta=0.2)},
    ),
    "hyperpriors": ssf.Model(
        "forage + shade + scale(elev) + (forage + shade | id)",
        priors={
            "beta_h": Prior("StudentT", 4, Prior("Normal"), Prior("Gamma", 3, Prior("Gamma", 8, 2))),
            "shade": Prior("SkewNormal", 2, 0, Prior("LogNormal", -1, 0.3)),
            "step_mean": Prior("Gamma", mu=Prior("LogNormal", 4.7, 0.1), sigma=20),
            "sd_h": Prior("Normal", 0.1, Prior("Uniform", 0.2, 0.6)),
            "corr": Prior("LKJ", Prior("Gamma", 20, 10)),
        },
    ),
    "independent": ssf.Model("forage + elev", step="exponential", random_effects="id"),
    "effects alone": ssf.Model("(forage | id)", step=None, turn=None),
}
