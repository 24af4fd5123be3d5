"""Steps that are not independent. A cure is the one that the warning names, pasted as it stands."""

import re
from functools import partial

import numpy as np
from landscapes import Landscape, continuous
from study import Outcome, covers, warned
from walks import walk

import ssfbayes as ssf

TRUTH = {"beta_h[z]": 0.5}


def pooled_fit(rng, beta, formula="z", kept=None, columns=None, **sizes):
    walks = walk(rng, Landscape(z=continuous(rng, size=256)), {"z": beta}, candidates=100, **sizes)
    return ssf.Model(formula).find_map(walks.strata(n_points=34, kept=kept, columns=columns))


def advised(fit, code):
    """The fit with the formula that its warning offers, or None."""
    found = [re.search(r"formula='(.*?)'", warning) for warning in fit.warnings if warning.code == code]
    return ssf.Model(found[0][1]).find_map(fit.strata) if found and found[0] else None


def drift(rng, animals, steps, sd=0.6, memory=25):
    """Each animal's coefficient wanders about the truth, and forgets its past in about `memory` steps."""
    path, keep = rng.normal(0, sd, (steps + 1, animals)), np.exp(-1 / memory)
    for step in range(1, steps + 1):
        path[step] = keep * path[step - 1] + np.sqrt(1 - keep**2) * path[step]
    return lambda now: 0.5 + path[now.step]


def animals_differ(rng):
    fit = pooled_fit(rng, rng.normal(0.5, 0.4, 12), animals=12, steps=150)
    cured = advised(fit, "narrow-intervals") or fit
    more = {"the cure still warns": warned(cured, "narrow-intervals")}
    more["robust_errors covers"] = covers(ssf.robust_errors(fit), TRUTH)
    own, after = (covers(one.summary(), TRUTH) for one in (fit, cured))
    return Outcome(warned(fit, "narrow-intervals"), own, after, more)


def robust(fit, **more):
    table = ssf.robust_errors(fit)
    more["ratio"] = table.loc["beta_h[z]", "ratio"]
    return Outcome(warned(fit, "narrow-intervals"), covers(fit.summary(), TRUTH), covers(table, TRUTH), more)


def selection_drifts(rng):
    return robust(pooled_fit(rng, drift(rng, 1, 1000), steps=1000))


def few_animals(animals, rng, formula="z", sd=0.4):
    """Collars last unequally long: from 40 steps to 200."""
    kept = np.arange(202) < np.geomspace(42, 202, animals)[:, None]
    return robust(pooled_fit(rng, rng.normal(0.5, sd, animals), formula, kept, animals=animals, steps=200))


def trait(rng):
    """Sex has no effect."""
    sex, truth = {"sex": np.resize(["F", "M"], 16)}, {"beta_h[z:sex[M]]": 0}
    fit = pooled_fit(rng, rng.normal(0.5, 0.4, 16), "z + z:sex", columns=sex, animals=16, steps=100)
    cured = advised(fit, "trait-without-effect") or fit
    more = {"the cure still warns": warned(cured, "trait-without-effect")}
    more["robust_errors covers"] = covers(ssf.robust_errors(cured), truth)
    own, after = (covers(one.summary(), truth) for one in (fit, cured))
    return Outcome(warned(fit, "trait-without-effect"), own, after, more)


def level_per_step(rng):
    fix = {"fix": np.arange(4 * 62).reshape(4, 62)}
    fit = pooled_fit(rng, 0.5, "z + (z | fix)", columns=fix, animals=4, steps=60)
    cured = ssf.Model("z").find_map(fit.strata)
    return Outcome(warned(fit, "level-per-step"), *(covers(one.summary(), TRUTH) for one in (fit, cured)))


STUDIES = {
    "12 animals that differ, pooled": animals_differ,
    "selection drifts in one animal": selection_drifts,
    "a trait with no random effect": trait,
    "a level for each step": level_per_step,
    **{f"robust errors, {n} unequal animals": partial(few_animals, n) for n in (5, 10, 20)},
    "robust errors, 5 with random effects": partial(few_animals, 5, formula="z + (z | id)"),
    "robust errors, 10 that are alike": partial(few_animals, 10, sd=0),
}
