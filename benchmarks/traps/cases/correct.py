"""Models that are right. Here the guard is any alarm at all: a fit's warning, or a misfit in `check`."""

import numpy as np
from landscapes import Landscape, categorical, continuous
from study import Outcome, covers, fewer, misfits
from walks import walk

import ssfbayes as ssf


def alarms(formula, walks, truth, rng, strata=None, **families):
    fit = ssf.Model(formula, **families).find_map(strata or walks.strata(n_points=55))
    found = [warning.code for warning in fit.warnings]
    found += [f"{row.check} of {row.variable}" for row in misfits(fit, rng).itertuples()]
    return Outcome(bool(found), covers(fit.summary(), truth), more=dict.fromkeys(found, 1))


def one_animal(rng):
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": 0.5}, steps=500)
    return alarms("z", walks, {"beta_h[z]": 0.5}, rng)


def pooled(rng):
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": 0.5}, animals=8, steps=150)
    return alarms("z", walks, {"beta_h[z]": 0.5}, rng)


def random_effects(rng):
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": rng.normal(0.5, 0.4, 12)}, animals=12, steps=120)
    return alarms("z + (z | id)", walks, {"beta_h[z]": 0.5}, rng)


def classes(rng):
    walks = walk(rng, Landscape(cover=categorical(rng)), {"cover": [0, 0.5, -0.5]}, animals=5, steps=200)
    return alarms("cover", walks, {"beta_h[cover[1]]": 0.5, "beta_h[cover[2]]": -0.5}, rng)


@fewer(2)
def short_track(rng):
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": 0.5}, steps=150)
    return alarms("z", walks, {"beta_h[z]": 0.5}, rng)


@fewer(8)
def long_tracks(rng):
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": 0.5}, animals=10, steps=1000)
    return alarms("z", walks, {"beta_h[z]": 0.5}, rng, walks.strata(n_points=21))


@fewer(4)
def many_short_tracks(rng):
    beta, mean = {"z": rng.normal(0.5, 0.5, 40)}, 200 * rng.lognormal(0, 0.4, 40)
    walks = walk(rng, Landscape(z=continuous(rng)), beta, animals=40, steps=25, mean=mean)
    return alarms("z + (z | id)", walks, {"beta_h[z]": 0.5}, rng, step=ssf.Gamma(mean="(1 | id)"))


@fewer(2)
def known_kernel(rng):
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": 0.5}, animals=4, steps=250)
    kernel = ssf.Proposal(step_mean=200, step_shape=1.5, turn_concentration=0.5)
    strata = walks.strata(method="kernel", n_points=10, proposal=kernel, seed=rng)
    return alarms("z", walks, {"beta_h[z]": 0.5}, rng, strata, step=None, turn=None)


@fewer(2)
def two_states(rng):
    def by_state(slow, fast):
        return lambda now: np.array([slow, fast])[now.state]

    moves = {"mean": by_state(130, 650), "shape": by_state(1.5, 3), "concentration": by_state(0.2, 1.5)}
    landscape, beta = Landscape(z=continuous(rng)), {"z": by_state(0.8, -0.3)}
    walks = walk(rng, landscape, beta, animals=6, steps=200, stay=(0.85, 0.8), **moves)
    return alarms("z", walks, {"beta_h[slow:z]": 0.8, "beta_h[fast:z]": -0.3}, rng, states=2)


STUDIES = {
    "one animal": one_animal,
    "8 animals, pooled": pooled,
    "12 animals, random effects": random_effects,
    "a categorical layer": classes,
    "150 steps": short_track,
    "10,000 steps": long_tracks,
    "40 animals of 25 steps, random effects": many_short_tracks,
    "a known kernel, 10 points a step": known_kernel,
    "two states": two_states,
}
