import warnings

import numpy as np

import ssfbayes as ssf

MODEL = ssf.Model("forage")
KNOWN = ssf.Model("forage", step=None, turn=None)
KERNEL = {"step_mean": 300, "step_shape": 2, "turn_concentration": 0.7}


def simulated(habitat, beta=0.7, n_steps=200, seed=1):
    truth = {"beta_h[forage]": beta, **KERNEL}
    return ssf.simulate(MODEL, habitat, parameters=truth, n_steps=n_steps + 1, seed=seed).steps()


def quiet_fit(strata, model=MODEL):
    """A fit that may have too few points. Any other warning of its own is given again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.FitWarning)
        fit = model.find_mle(strata)
    for message in fit.warnings:
        # The test of dependence is at the 1% level, so among many tracks it will sometimes fire.
        if getattr(message, "code", None) not in ("too-few-points", "narrow-intervals"):
            warnings.warn(message, ssf.FitWarning, stacklevel=2)
    return fit


def exact_fit(steps, habitat, n_points=987):
    """On a proposal that is wider than the true kernel, and owes nothing to the code under test."""
    wide = ssf.Proposal(step_mean=450, step_shape=1.3, turn_concentration=0.4)
    return quiet_fit(ssf.make_strata(steps, habitat, n_points=n_points, proposal=wide))


def as_table(strata):
    columns = ["stratum", "used", "step_length", "turn_angle", "log_h", "forage", "in_study_region"]
    return ssf.read_strata(strata.to_frame()[columns])


def distance(fit, exact):
    """From the fit on very many points, in the fit's own standard errors, as `integration_error` counts."""
    table = fit.summary().filter(regex="^(beta|sd)_", axis=0)
    return (table["estimate"] - exact.summary()["estimate"][table.index]) / table["se"]


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))
