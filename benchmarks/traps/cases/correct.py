"""Models that are right. Here the guard is any alarm at all: a fit's warning, or a misfit in `check`."""

from landscapes import Landscape, categorical, continuous
from study import Outcome, covers, misfits
from walks import walk

import ssfbayes as ssf


def alarms(model, walks, truth, rng):
    fit = ssf.Model(model).find_map(walks.strata(n_points=55))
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


STUDIES = {
    "one animal": one_animal,
    "8 animals, pooled": pooled,
    "12 animals, random effects": random_effects,
    "a categorical layer": classes,
}
