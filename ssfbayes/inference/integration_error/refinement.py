"""Ask for an accuracy in place of a number of points.

The proposal is first fitted to the estimates. Then, since the error falls about as n^−r, the points grow by
(error / target)^(1 / r) until the target or the memory limit is met. For independent points r is 1/2; for a
lattice it is taken as 3/4.
"""

import math
import numbers
import re

from ssfbayes.errors import FitWarning, InputError, warn
from ssfbayes.factor import Factor
from ssfbayes.inference.integration_error.measurement import ErrorEstimator, finer_points
from ssfbayes.inference.optimise.estimates import optimise
from ssfbayes.inference.problem import Problem
from ssfbayes.machine.cores import usable_cores
from ssfbayes.machine.memory import available_bytes, size_text
from ssfbayes.strata.covariates import require_same_habitat
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.strata.proposals.defaults import fibonacci
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.terms.specification import Specification

_MARGIN = 0.9  # the user's own fit will differ a little from the one that is measured here
_REFIT_ABOVE = 0.5  # standard errors; estimates that may be further off than this are found again
_MOST_GROWTH = 12
_FEWEST_POINTS = 5
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def refine(model: Specification, strata: StrataData, *, error: float, memory: int | str | None) -> StrataData:
    """See `Model.refine`."""
    if isinstance(error, bool) or not isinstance(error, numbers.Real) or not 0 < error < math.inf:
        raise InputError(f"error must be a positive number of standard errors, such as 0.05, not {error!r}.")
    limit = None if memory is None else _bytes(memory)
    if not strata.made:
        remake(strata)  # which says why not
    estimator, goal = _estimator_for(model, strata), _MARGIN * error
    each = _bytes_per_point(strata, estimator.fit.layout.design.size) * len(strata)
    limit = limit or min(available_bytes() / 4, max(1e9, 4 * each * strata.n_points))
    most = int(limit // each)
    if memory is None:
        most = max(most, strata.n_points)
    if most < _FEWEST_POINTS:
        raise InputError(
            f"memory={memory!r} is too little: {_FEWEST_POINTS} points for each of {len(strata):,} steps "
            f"take {size_text(_FEWEST_POINTS * each)}. Allow more, with a unit, as in memory='2GB'."
        )
    if strata.n_points > most:
        strata = _resized(strata, most, most)

    reached, refitted = estimator.measure(strata), False
    while reached.largest > goal or estimator.fit.strata is not strata:
        if reached.largest <= goal:  # at a coarser fit's estimates and standard errors, which may flatter it
            estimator = _estimator_for(model, strata)
            reached = estimator.measure(strata)
            continue
        if not refitted and model.step is not None and strata.method in ("lattice", "importance"):
            refitted = True
            for proposal in (
                estimator.reach.proposal(strata.table),
                estimator.proposal(finer_points(strata)),
            ):
                other = _remade(strata, proposal=proposal, n_points=strata.n_points)
                if (estimate := estimator.measure(other)).largest < reached.largest:
                    strata, reached = other, estimate
            continue
        rate = 0.75 if strata.method == "lattice" else 0.5  # at which the error falls with the points
        growth = min(max(reached.largest / goal, 1.1) ** (1 / rate), _MOST_GROWTH)
        if strata.method == "cells":  # the next spacing may be half of this one
            growth = max(growth, 4)
        wanted = growth * strata.n_points
        larger = _resized(
            strata, fibonacci(wanted) if strata.method == "lattice" else math.ceil(wanted), most
        )
        if larger.n_points <= strata.n_points:
            break
        if reached.largest > _REFIT_ABOVE:
            estimator, refitted = _estimator_for(model, larger), False
        strata, reached = larger, estimator.measure(larger)
        if strata.n_points > 0.9 * most:
            break
    if reached.largest > error:
        remedy = "use method='lattice'" if strata.radius else "accept a larger error"
        warn(
            f"The integration error is {reached.largest:.3g} standard errors, above the target of {error:g}: "
            f"no more than {strata.n_points:,} points a step fit in {size_text(limit)}. Raise memory=, or "
            f"{remedy}.",
            FitWarning,
            code="refine-memory-limit",
        )
    return strata


def _estimator_for(model: Specification, strata: StrataData) -> ErrorEstimator:
    """At the posterior's mode, which exists even where a term separates. Its warnings wait for the fit."""
    estimate = optimise(Problem.of(model, strata), use_priors=True, cores=usable_cores())
    return ErrorEstimator(estimate)


def _remade(strata: StrataData, n_points: int, proposal: Proposal | None = None) -> StrataData:
    new = remake(strata, seed=strata.seed, n_points=n_points, proposal=proposal)
    require_same_habitat(strata, new)
    return new


def _resized(strata: StrataData, wanted: int, most: int) -> StrataData:
    """A grid comes only near the number of points that it is asked for."""
    asked = min(wanted, most)
    while (new := _remade(strata, n_points=asked)).n_points > most and asked > 2:
        asked = max(2, int(0.98 * asked * most / new.n_points))
    return new


def _bytes_per_point(strata: StrataData, n_terms: int) -> int:
    """In the strata, and in the likelihood's own copy."""
    arrays = [values.codes if isinstance(values, Factor) else values for values in strata.points.values()]
    return 5 + sum(array.itemsize for array in arrays) + 4 * (n_terms + 1)


def _bytes(memory: object) -> float:
    size = math.nan
    if isinstance(memory, str):
        if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b?", memory.strip().lower()):
            size = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2] or ""]
    elif isinstance(memory, numbers.Real) and not isinstance(memory, bool):
        size = float(memory)
    if not 0 < size < math.inf:
        raise InputError(f"memory must be a number of bytes, or a size such as '2GB', not {memory!r}.")
    return size
