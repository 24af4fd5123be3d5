"""Results that follow from how a model was written: its reference class, origin, priors and kernel terms."""

import re
from functools import partial

import numpy as np
import pandas as pd
from landscapes import Landscape, categorical, continuous, gradient
from study import Outcome, covers, warned
from walks import walk

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of

KNOWN = {"step": None, "turn": None}
POINTS = 21


def offered(fit, code):
    """The last formula in a warning."""
    return next((re.findall(r"='([^']*)'", one)[-1] for one in fit.warnings if one.code == code), None)


def contrasts_covered(fit, truth):
    """The share of the three pairs of classes. `log_rss` gives the same intervals, from slower draws."""
    pairs, estimate = np.array([[1, 0], [0, 1], [-1, 1]]), fit.summary()["estimate"].to_numpy()[:2]
    errors = np.sqrt(np.diag(pairs @ fit_of(fit).covariance[:2, :2] @ pairs.T))
    return np.mean(np.abs(pairs @ (estimate - truth[1:])) < 1.96 * errors)


def reference_class(rng, sd=0.5):
    truth, animals = np.array([0, 0.5, -0.3]), 16
    own = truth + rng.normal(0, sd, (animals, 3))
    walks = walk(
        rng, Landscape(cover=categorical(rng, scale=100)), {"cover": own}, animals=animals, steps=100
    )
    strata = walks.strata(n_points=POINTS)
    fit = ssf.Model("cover + (cover || id)").find_map(strata)
    cured = ssf.Model("cover + (1 | id:cover)").find_map(strata)
    more = {"sd_h[cover]": cured.summary().loc["sd_h[cover]", "estimate"]}
    fired = warned(fit, "reference-class-matters")
    return Outcome(fired, contrasts_covered(fit, truth), contrasts_covered(cured, truth), more)


def origin(rng, sd=0.25):
    """Animals differ in their speed, and in how it changes with an elevation of 2,000 ± 100 m."""
    z, animals = continuous(rng), 25
    level, slope = rng.normal(np.log(200), sd, animals), rng.normal(0.2, sd, animals)

    def mean(now):
        return np.exp(level + slope * (now.start["elev"] - 2000) / 100)

    strata = walk(rng, Landscape(elev=2000 + 100 * z), {}, animals=animals, steps=40, mean=mean).strata(
        n_points=POINTS
    )
    fit = ssf.Model("", step=ssf.Gamma(mean="elev_start + (elev_start || id)")).find_map(strata)
    covered = covers(fit.summary(), {"beta_m[mean:elev_start]": 0.002})
    if not (formula := offered(fit, "origin-matters")):
        return Outcome(False, covered)
    cured = ssf.Model("", step=ssf.Gamma(mean=formula)).find_map(strata)
    return Outcome(True, covered, covers(cured.summary(), {"beta_m[mean:center(elev_start)]": 0.002}))


def along_a_gradient(rng):
    """Over the region z has a standard deviation of about 12, and over a step about 0.6."""
    beta = {"z": rng.normal(0.3, 0.6, 16)}
    walks = walk(rng, Landscape(z=gradient(rng, rise=2)), beta, animals=16, steps=60, candidates=200)
    fit = ssf.Model("z + (z | id)").find_map(walks.strata(n_points=POINTS))
    table = fit.summary()
    more = {"sd_h": table.loc["sd_h[z]", "estimate"], "beta_h covered": covers(table, {"beta_h[z]": 0.3})}
    return Outcome(warned(fit, "default-prior-matters"), None, covers(table, {"sd_h[z]": 0.6}), more)


def large_scale(rng, sd=6.0, animals=20, steps=60, points=10):
    """Animals differ far more than the default prior expects. Each step chooses among its own points."""
    z = rng.standard_normal((animals, steps, points))
    score = rng.normal(0, sd, (animals, 1, 1)) * z + rng.gumbel(size=z.shape)
    rows, used = np.arange(z.size), score == score.max(axis=2, keepdims=True)
    table = {"id": rows // (steps * points), "stratum": rows // points, "used": used.ravel(), "z": z.ravel()}
    strata = ssf.read_strata(pd.DataFrame(table))
    fit = ssf.Model("z + (z | id)", **KNOWN).find_map(strata)
    cured = ssf.Model("z + (z | id)", **KNOWN, priors={"sd_h": ssf.Prior("HalfNormal", 10)}).find_map(strata)
    fired = any(one.code == "default-prior-matters" and "sd_h[z]" in one for one in fit.warnings)
    return Outcome(fired, *(covers(one.summary(), {"sd_h[z]": sd}) for one in (fit, cured)))


def interaction_alone(rng, method="uniform"):
    """`step=None`, with the step length only in an interaction, whose true coefficient is zero."""
    walks = walk(rng, Landscape(z=continuous(rng)), {"z": 0.5}, steps=600)
    strata = walks.strata(method=method, n_points=55, **{"seed": rng} if method == "uniform" else {})
    truth, formula = {"beta_h[z]": 0.5, "beta_h[z:step_length]": 0}, "z + z:step_length"
    fit = ssf.Model(formula, **KNOWN).find_mle(strata)
    adjusted = ssf.Model(offered(fit, "points-not-from-kernel"), **KNOWN).find_mle(strata)
    more = {"covered with the offered terms": covers(adjusted.summary(), truth)}
    more["they still warn"] = warned(adjusted, "points-not-from-kernel")
    cured = covers(ssf.Model(formula).find_mle(strata).summary(), truth)
    return Outcome(warned(fit, "points-not-from-kernel"), covers(fit.summary(), truth), cured, more)


STUDIES = {
    "reference class": reference_class,
    "reference class, animals alike (no trap)": partial(reference_class, sd=0),
    "origin": origin,
    "origin, animals alike (no trap)": partial(origin, sd=0),
    "default priors on a gradient (no trap)": along_a_gradient,
    "a scale beyond its default prior": large_scale,
    "a scale within its default prior (no trap)": partial(large_scale, sd=1.0, animals=8),
    "step=None on uniform points": interaction_alone,
    "step=None on a lattice": partial(interaction_alone, method="lattice"),
}
