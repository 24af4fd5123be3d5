"""Ask for an accuracy in place of a number of points."""

import math
import numbers
import re
from dataclasses import replace
from typing import Any

from ssfbayes.errors import FitWarning, InputError, warn
from ssfbayes.factor import Factor
from ssfbayes.inference.integration_error.measurement import Gauge, finer_points
from ssfbayes.inference.optimise.estimates import optimise
from ssfbayes.inference.problem import Problem
from ssfbayes.machine.cores import usable_cores
from ssfbayes.machine.memory import available_bytes, size_text
from ssfbayes.strata.covariates import require_same_habitat
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.strata.proposals.defaults import fibonacci
from ssfbayes.terms.specification import Specification

_MARGIN = 0.9  # the user's own fit will differ a little from the one that is measured here
_FAR = 0.5  # standard errors; estimates that may be further off than this are found again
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
    gauge, goal = _gauge(model, strata), _MARGIN * error
    each = _bytes_a_point(strata, gauge.fit.design.size) * len(strata)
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

    reached, refitted = gauge.read(strata), False
    while reached.largest > goal or gauge.fit.strata is not strata:
        if reached.largest <= goal:  # at a coarser fit's estimates and standard errors, which may flatter it
            gauge = _gauge(model, strata)
            reached = gauge.read(strata)
            continue
        if not refitted and model.step is not None and strata.method in ("lattice", "importance"):
            refitted = True
            for proposal in (gauge.kernel, gauge.proposal(finer_points(strata))):
                other = _remade(strata, proposal=proposal, n_points=strata.n_points)
                if (reading := gauge.read(other)).largest < reached.largest:
                    strata, reached = other, reading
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
        if reached.largest > _FAR:
            gauge, refitted = _gauge(model, larger), False
        strata, reached = larger, gauge.read(larger)
        if strata.n_points > 0.9 * most:
            break
    if reached.largest > error:
        remedy = "use method='lattice'" if strata.radius else "accept a larger error"
        warn(
            f"The integration error is {reached.largest:.3g} standard errors, above the target of {error:g}: "
            f"no more than {strata.n_points:,} points a step fit in {size_text(limit)}. Raise memory=, or "
            f"{remedy}.",
            FitWarning,
        )
    return strata


def _gauge(model: Specification, strata: StrataData) -> Gauge:
    """At the posterior's mode, which exists even where a term separates. Its warnings wait for the fit."""
    problem = Problem.of(model, strata)
    problem = replace(problem, likelihood=problem.likelihood.threaded(usable_cores()))
    estimate = optimise(problem, use_priors=True)
    estimate.problem = problem
    return Gauge(estimate)


def _remade(strata: StrataData, **changes: Any) -> StrataData:
    new = remake(strata, seed=strata.seed, **changes)
    require_same_habitat(strata, new)
    return new


def _resized(strata: StrataData, wanted: int, most: int) -> StrataData:
    """A grid comes only near the number of points that it is asked for."""
    asked = min(wanted, most)
    while (new := _remade(strata, n_points=asked)).n_points > most and asked > 2:
        asked = max(2, int(0.98 * asked * most / new.n_points))
    return new


def _bytes_a_point(strata: StrataData, n_terms: int) -> int:
    """In the strata, and in the likelihood's own copy."""
    arrays = [values.codes if isinstance(values, Factor) else values for values in strata.points.values()]
    return 5 + sum(array.itemsize for array in arrays) + 4 * (n_terms + 1)


def _bytes(memory: Any) -> float:
    size = math.nan
    if isinstance(memory, str):
        if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b?", memory.strip().lower()):
            size = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2] or ""]
    elif isinstance(memory, numbers.Real) and not isinstance(memory, bool):
        size = float(memory)
    if not 0 < size < math.inf:
        raise InputError(f"memory must be a number of bytes, or a size such as '2GB', not {memory!r}.")
    return size
