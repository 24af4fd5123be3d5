"""One simulated study with a known truth, shared by the tests of predictions, plots and the report."""

import functools
import warnings

import pandas as pd

import ssfbayes as ssf

MOVES = {"step_mean": 250, "step_shape": 1.5, "turn_concentration": 0.6}


@functools.cache
def habitat():
    return ssf.simulate_landscape(size=300, seed=1)


def walk(model, parameters, n_steps=250, n_paths=4, seed=1, **options):
    return ssf.simulate(
        model, habitat(), parameters=parameters, n_steps=n_steps, n_paths=n_paths, seed=seed, **options
    )


@functools.cache
def tracks():
    """Two females and two males, which like forage, and move less at night."""
    model = ssf.Model("forage + (forage | id)", step=ssf.Gamma(mean="night + (1 | id)"))
    truth = MOVES | {
        "beta_h[forage]": 0.7,
        "sd_h[forage]": 0.5,
        "beta_m[mean:night]": -0.4,
        "sd_m[mean]": 0.3,
    }
    frame = walk(model, truth).to_frame()
    female = frame["id"].isin(["sim1", "sim2"])
    frame["sex"], frame["year"] = female.map({True: "F", False: "M"}), frame["time"].dt.day % 2 + 3
    return ssf.read_tracks(frame, crs=habitat().crs)


@functools.cache
def strata(min_length=0):
    return ssf.make_strata(tracks().steps(min_length=min_length), habitat(), n_points=34)


@functools.cache
def estimate(formula="forage", **options):
    return ssf.Model(formula, **options).find_map(strata())


@functools.cache
def mixed():
    return estimate("forage + forage:sex + (forage | id)", step=ssf.Gamma(mean="night + (1 | id)"))


def _short_run(model):
    """The tests compare with these same draws, so they need not have converged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.FitWarning)
        return model.sample(strata(), draws=500, chains=2, seed=1)


@functools.cache
def posterior():
    model = ssf.Model("forage + cover", step=ssf.Gamma(mean="night"))
    return _short_run(model)


@functools.cache
def from_table():
    """Conditional logistic regression on a table with no lengths, angles or places."""
    points = ssf.make_strata(tracks().steps(), habitat(), method="kernel", n_points=8, seed=1).to_frame()
    table = points.loc[points["in_study_region"], ["stratum", "id", "used", "forage", "cover"]]
    return ssf.Model("forage + cover", step=None, turn=None).find_mle(ssf.read_strata(table))


def values(fit) -> pd.Series:
    return fit.summary(animals=True).iloc[:, 0]


@functools.cache
def mixed_posterior():
    return _short_run(ssf.Model("forage + (forage | id)"))
