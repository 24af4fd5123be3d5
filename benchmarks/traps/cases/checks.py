"""Biases in selection that `check` looks for: speed, rest and travel, and fixes that fail under cover."""

from functools import partial

import numpy as np
from landscapes import CRS, Landscape, binary, categorical, continuous
from study import Outcome, covers, misfits, warned
from walks import INTERVAL, walk

import ssfbayes as ssf

ANIMALS = 30


def rows(fit, rng, kind):
    table = misfits(fit, rng)
    return table[(table["check"] == kind) & (table["verdict"] == "misfit")]


def speed(rng, make, mean, beta, truth):
    """The cure is the table's own text, pasted."""
    walks = walk(
        rng, Landscape(z=make(rng)), beta, mean=lambda now: mean(now.start["z"]), animals=12, steps=120
    )
    strata = walks.strata(n_points=34)
    fit = ssf.Model("z").find_map(strata)
    found = rows(fit, rng, "speed")
    cured = eval(f"ssf.Model('z', {found['cure'].iloc[0]})").find_map(strata) if len(found) else fit
    return Outcome(len(found) > 0, covers(fit.summary(), truth), covers(cured.summary(), truth))


def rest_and_travel(rng, concentration=(0.5, 0.5), sd=0.0):
    landscape, truth = (
        Landscape(z=continuous(rng), forest=binary(rng)),
        {"beta_h[z]": 0.5, "beta_h[forest]": 0.7},
    )
    walks = walk(
        rng,
        landscape,
        {"z": rng.normal(0.5, sd, ANIMALS), "forest": 0.7},
        mean=lambda now: np.array([30.0, 500.0])[now.state],
        concentration=lambda now: np.array(concentration)[now.state],
        stay=(0.8, 0.8),
        animals=ANIMALS,
        steps=120,
    )
    fit = ssf.Model("z + forest" + " + (z | id)" * (sd > 0)).find_map(walks.strata(n_points=34))
    fired, cured = len(rows(fit, rng, "length-conditional")) > 0, ssf.condition_on_length(fit).summary()
    more = {"z": fit.summary().iloc[0, 0], "z, conditional": cured.iloc[0, 0]}
    return Outcome(fired, covers(fit.summary(), truth), covers(cured, truth), more)


def failing_fixes(rng, success, known, make=binary, beta=0.67):
    walks = walk(rng, Landscape(z=make(rng, scale=300)), {"z": beta}, animals=ANIMALS, steps=180)
    kept = rng.random(walks.x.shape) < success(walks.values()["z"])
    fit, truth = ssf.Model("z").find_map(walks.strata(kept=kept, n_points=21)), {"beta_h[z]": beta}
    adjusted = ssf.adjust_for_fix_success(fit)
    more = {
        "the row of check fires": len(rows(fit, rng, "fix success")) > 0,
        "coverage with known success": covers(ssf.adjust_for_fix_success(fit, success=known), truth),
        "estimate": fit.summary().iloc[0, 0],
        "adjusted": adjusted.iloc[0, 0],
    }
    return Outcome(warned(fit, "fix-success"), covers(fit.summary(), truth), covers(adjusted, truth), more)


def harmless_gaps(rng, schedule):
    """Animals that like forest by day and open ground by night, so that habitat goes with the clock."""
    beta = {"forest": lambda now: np.where(6 <= now.time.hour < 18, 1.5, -1.5)}
    walks = walk(rng, Landscape(forest=binary(rng)), beta, animals=12, steps=250)
    frame = schedule(rng, walks.frame())
    strata = ssf.make_strata(
        ssf.read_tracks(frame, crs=CRS).steps(INTERVAL), walks.landscape.habitat(), n_points=21
    )
    return Outcome(warned(ssf.Model("forest").find_map(strata), "fix-success"))


def uneven_collars(rng, frame):
    return frame[rng.random(len(frame)) < np.repeat(rng.uniform(0.6, 1, 12), len(frame) // 12)]


def duty_cycle(rng, frame):
    return frame[~frame["time"].dt.hour.isin([12, 14]) & (rng.random(len(frame)) < 0.95)]


def irregular(rng, frame):
    late = rng.uniform(0, 0.8, len(frame)) * (rng.random(len(frame)) < 0.2)
    return frame.assign(time=frame["time"] + INTERVAL * late)


def slow_in_forest(rng):
    return speed(rng, binary, lambda z: 200 - 60 * z, {}, {"beta_h[z]": 0})


def slow_on_slopes(rng):
    return speed(rng, continuous, lambda z: 200 * np.exp(-0.2 * z), {"z": 0.5}, {"beta_h[z]": 0.5})


def speed_by_class(rng):
    truth = {"beta_h[z[1]]": 0, "beta_h[z[2]]": 0}
    return speed(rng, categorical, lambda z: np.array([200, 140, 240])[z], {}, truth)


def fail_in_forest(rng):
    return failing_fixes(rng, lambda z: 1 - 0.1 * z, "1 - 0.1 * z")


def fail_under_canopy(rng):
    return failing_fixes(rng, lambda z: 1 / (1 + np.exp(z - 2.5)), "1 / (1 + exp(z - 2.5))", continuous, 0.3)


STUDIES = {
    "speed, in forest": slow_in_forest,
    "speed, along a measurement": slow_on_slopes,
    "speed, by class": speed_by_class,
    "rest and travel": rest_and_travel,
    "rest and straight travel": partial(rest_and_travel, concentration=(0.0, 2.0)),
    "rest and travel, random effects": partial(rest_and_travel, sd=0.2),
    "fixes fail in forest": fail_in_forest,
    "fixes fail along a measurement": fail_under_canopy,
    "no trap: collars that differ": partial(harmless_gaps, schedule=uneven_collars),
    "no trap: a duty cycle": partial(harmless_gaps, schedule=duty_cycle),
    "no trap: an irregular schedule": partial(harmless_gaps, schedule=irregular),
}
