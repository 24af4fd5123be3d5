"""Traps in what a fit is given: a clock with no zone, unlike study regions, and a wrong proposal."""

import ast
import re

import numpy as np
import pandas as pd
from landscapes import CRS, Landscape, continuous
from scipy import ndimage, stats
from study import Outcome, covers, fewer, warned
from walks import INTERVAL, walk

import ssfbayes as ssf

LONGITUDE, LATITUDE = 9.0, np.radians(45.38)  # of the landscape's middle


def is_night(time):
    """From the usual approximations to the sun's declination and the equation of time."""
    angle = 2 * np.pi * (time.dayofyear + time.hour / 24 - 81) / 365
    minutes = 9.87 * np.sin(2 * angle) - 7.53 * np.cos(angle) - 1.5 * np.sin(angle)
    hour_angle = np.radians(15 * (time.hour + minutes / 60 - 12) + LONGITUDE)
    return np.cos(hour_angle) < -np.tan(LATITUDE) * np.tan(np.radians(23.44) * np.sin(angle))


def assumed_zone(rng):
    """Steps are shorter at night, and the collars' clocks run seven hours behind UTC."""
    landscape, truth = Landscape(z=continuous(rng)), {"beta_m[mean:night]": -0.35}
    walks = walk(
        rng, landscape, {}, animals=5, steps=150, mean=lambda now: 200 * np.exp(-0.35 * is_night(now.time))
    )
    fixes, model = walks.frame(), ssf.Model("", step=ssf.Gamma(mean="night"))
    fixes["time"] = fixes["time"].dt.tz_localize(None) - pd.Timedelta("7h")
    fit, cured = (
        model.find_mle(
            ssf.make_strata(ssf.read_tracks(fixes, crs=CRS, timezone=zone).steps(INTERVAL), n_points=34)
        )
        for zone in (None, "UTC-7")
    )
    more = {"fires after the cure": warned(cured, "timezone-assumed")}
    return Outcome(
        warned(fit, "timezone-assumed"), covers(fit.summary(), truth), covers(cured.summary(), truth), more
    )


def refusal(fits):
    try:
        ssf.compare(fits)
    except ssf.InputError as error:
        return str(error)
    return ""


def clipped_layer(rng):
    """A layer of noise has data only within 300 m of the fixes. The cure is judged by its coefficient, 0."""
    z, noise = continuous(rng), continuous(rng)
    walks = walk(rng, Landscape(z=z), {"z": 0.5}, animals=2, steps=250)
    visited = np.zeros(z.shape, bool)
    visited[(walks.y / walks.landscape.cell).astype(int), (walks.x / walks.landscape.cell).astype(int)] = True
    walks.landscape = Landscape(z=z, noise=np.where(ndimage.maximum_filter(visited, 7), noise, np.nan))
    plain = ssf.Model("z").find_mle(walks.strata("z", n_points=34))
    noisy = ssf.Model("z + noise").find_mle(both := walks.strata(n_points=34))
    again = ssf.Model("z").find_mle(both)
    # The interval from the likelihood ratio holds 0 if twice the gain is under the 95% point of χ².
    covered, cured = (2 * (noisy.loglik - one.loglik) < stats.chi2.ppf(0.95, 1) for one in (plain, again))
    more = {"AIC that the noise gains": plain.aic - noisy.aic}
    more["fires after the cure"] = bool(refusal({"z": again, "noise": noisy}))
    return Outcome("study regions" in refusal({"z": plain, "noise": noisy}), covered, cured, more)


@fewer(4)
def one_region(rng):
    """No trap: animals that often meet the map's edge, on strata with other layers and other points."""
    landscape = Landscape(z=continuous(rng, size=40), noise=continuous(rng, size=40))
    walks = walk(rng, landscape, {"z": 0.5}, animals=3, steps=100)
    drawn = walks.strata(method="importance", n_points=20, seed=rng)
    fits = {
        "z": ssf.Model("z").find_mle(walks.strata("z", n_points=34)),
        "both": ssf.Model("z + noise").find_mle(drawn),
    }
    return Outcome(bool(refusal(fits)))


def table_of(walks, rng, means, shape):
    """Ten available points a step, with lengths from each animal's own gamma and uniform turns."""
    dx, dy = np.diff(walks.x), np.diff(walks.y)
    size = (len(dx), dx.shape[1] - 1, 11)
    length, turn = rng.gamma(shape, means[:, None, None] / shape, size), rng.uniform(-np.pi, np.pi, size)
    length[..., 0] = np.hypot(dx, dy)[:, 1:]
    turn[..., 0] = (np.diff(np.arctan2(dy, dx)) + np.pi) % (2 * np.pi) - np.pi
    animal, step, point = np.indices(size).reshape(3, -1)
    return pd.DataFrame(
        {"id": animal, "step_id_": step, "case_": point == 0, "sl_": length.ravel(), "ta_": turn.ravel()}
    )


def pooled_proposal(rng):
    """Mean steps differ by 9% among animals. Points follow each animal's own, and are declared pooled."""
    truth, mean = {"sd_m[mean]": 0.09}, 200 * rng.lognormal(0, 0.09, 20)
    walks = walk(rng, Landscape(z=np.zeros((512, 512))), {}, animals=20, steps=200, mean=mean)
    own = np.hypot(np.diff(walks.x), np.diff(walks.y)).mean(axis=1)
    table, model = table_of(walks, rng, own, 1.5), ssf.Model("", step=ssf.Gamma(mean="(1 | id)"))

    def fitted(**values):
        return model.find_mle(ssf.read_strata(table, proposal=ssf.Proposal("gamma", "uniform", **values)))

    fit = cured = fitted(step_mean=own.mean(), step_shape=1.5)
    text = " ".join(one for one in fit.warnings if one.code == "proposal-mismatch")
    if pasted := {key: ast.literal_eval(value) for key, value in re.findall(r"(\w+)=({.*?})", text)}:
        cured = fitted(**pasted)
    more = {"sd_m": fit.summary()["estimate"]["sd_m[mean]"]}
    more["sd_m after the cure"] = cured.summary()["estimate"]["sd_m[mean]"]
    more["fires after the cure"] = warned(cured, "proposal-mismatch")
    return Outcome(bool(text), covers(fit.summary(), truth), covers(cured.summary(), truth), more)


def true_proposal(rng):
    """No trap: each animal's points follow the proposal that is declared for it."""
    mean = 200 * rng.lognormal(0, 0.3, 20)
    walks = walk(rng, Landscape(z=np.zeros((512, 512))), {}, animals=20, steps=100, mean=mean)
    proposal = ssf.Proposal("gamma", "uniform", step_mean=dict(enumerate(mean)), step_shape=1.5)
    strata = ssf.read_strata(table_of(walks, rng, mean, 1.5), proposal=proposal)
    return Outcome(warned(ssf.Model("").find_mle(strata), "proposal-mismatch"))


STUDIES = {
    "night from an assumed time zone": assumed_zone,
    "a noise layer clipped to the range": clipped_layer,
    "no trap: one region, other layers and points": one_region,
    "points drawn per animal, declared pooled": pooled_proposal,
    "no trap: each animal's true proposal": true_proposal,
}
