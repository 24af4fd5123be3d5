"""From steps and habitat to strata."""

import numbers
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyproj

from ssfbayes.crs import crs_name
from ssfbayes.errors import InputError, checks_keywords, listing, unknown, warn, whole_number
from ssfbayes.factor import Values
from ssfbayes.habitat import Habitat
from ssfbayes.seeds import Seed, as_integer
from ssfbayes.strata.columns import is_missing
from ssfbayes.strata.covariates import PointBuilder, rename_clashes, sample_fixes, warn_off_map
from ssfbayes.strata.data import StepHistory, StrataData, StrataSettings
from ssfbayes.strata.methods.cells import Cells
from ssfbayes.strata.methods.grid import Grid
from ssfbayes.strata.methods.importance import Importance
from ssfbayes.strata.methods.kernel import Kernel
from ssfbayes.strata.methods.lattice import Lattice
from ssfbayes.strata.methods.rule import Request, Rule
from ssfbayes.strata.methods.uniform import Uniform
from ssfbayes.strata.proposals.proposal import EMPIRICAL, Proposal
from ssfbayes.strata.remote import RemoteStrata, build_on_workers
from ssfbayes.strata.strata import Strata
from ssfbayes.tracks import Steps
from ssfbayes.tracks.display import reasons

if TYPE_CHECKING:
    from distributed import Client

METHODS: dict[str, type[Rule]] = {
    "lattice": Lattice,
    "importance": Importance,
    "uniform": Uniform,
    "grid": Grid,
    "cells": Cells,
    "kernel": Kernel,
}
NO_HABITAT = "no habitat data at the step's end"
_FEWEST_STEPS = 3


@checks_keywords
def make_strata(
    steps: Steps,
    habitat: Habitat | None = None,
    *,
    method: str = "lattice",
    n_points: int | None = None,
    proposal: Proposal | str | None = None,
    seed: int | np.random.Generator | None = None,
    radius: float | None = None,
    client: "Client | None" = None,
) -> Strata:
    """Place integration points about each step, and read the habitat at them.

    Parameters
    ----------
    steps : Steps
    habitat : Habitat or None
        None gives strata for a model of movement alone. Steps that end where a layer has no data are
        dropped and counted; other points there get no weight.
    method : str
        "lattice": evenly spread points of the proposal, through the observed step; it needs no seed.
        "importance": independent draws from the proposal. "kernel": independent draws from a movement
        kernel taken as known. On a disc: "uniform" draws, a square "grid", or raster "cells".
    n_points : int, optional
        Points per step, counting the observed one. The default is 55; small data sets get 89 or 144, if that
        makes at most 150,000 points in all. For "uniform" and "grid" it is 1,000. For "cells" it is every
        cell, up to about 10 million in all. "grid" and "cells" come as near as their spacing allows.
    proposal : Proposal or "empirical", optional
        For "lattice" and "importance", the default follows each animal's steps, with tails that cover every
        built-in family. For "kernel", it is a gamma and a von Mises fitted to all the steps.
    seed : int or numpy.random.Generator, optional
        For the methods that draw at random.
    radius : float, optional
        The disc's radius in metres. The default is 1.25 times the longest step.
    client : dask.distributed.Client, optional
        For a lattice too large for one machine. Each worker makes and keeps a share of the points, and so
        must be able to read the rasters. Fits on these strata then run on the workers.

    Examples
    --------
    >>> ssf.make_strata(steps, habitat, method="importance", n_points=20, seed=1).n_points
    20
    """
    if not isinstance(steps, Steps):
        raise InputError(
            f"make_strata needs Steps, not {type(steps).__name__}. Make them with "
            "ssf.read_tracks(...).steps(); for a table of used and available points, use ssf.read_strata."
        )
    if habitat is not None and not isinstance(habitat, Habitat):
        raise InputError(
            f"habitat must be a Habitat or None, not {type(habitat).__name__}. "
            "Make one with ssf.Habitat({'name': 'layer.tif'})."
        )
    notes = []
    if steps.crs is None and habitat is not None and habitat.crs is not None:
        notes.append(
            f"The tracks state no CRS, so they are taken to be in the rasters', {crs_name(habitat.crs)}. "
            "If they are not, pass crs= to read_tracks."
        )
        warn(notes[-1], code="tracks-crs-assumed")
        steps = steps._with_crs(habitat.crs)
    history: StepHistory = {
        "crs": steps.crs,
        "dropped": steps.dropped,
        "notes": [*steps._tracks._notes, *steps._notes, *notes],
        "doubts": tuple(steps._doubts),
        "fixes_dropped": dict(steps._tracks.dropped),
        "interval": steps.interval,
        "min_length": float(steps.min_length),
    }
    return Strata(_build(steps._frame, habitat, history, method, n_points, proposal, seed, radius, client))


def remake(
    old: StrataData,
    *,
    method: str | None = None,
    n_points: int | None = None,
    proposal: Proposal | str | None = None,
    seed: Seed = None,
    radius: float | None = None,
    habitat: Habitat | None = None,
    variant: type[Rule] | None = None,
) -> StrataData:
    """New points for the same steps. What is not given stays as it was, where the method can use it.
    `variant` is a rule to use in place of the method's own."""
    if not old.made:
        raise InputError(
            "Strata that were read from a table cannot be given new points. Start from the tracks and "
            "rasters with make_strata, or make a table with more available points."
        )
    method = method or old.method
    plain_lattice = method == "lattice" and variant is None  # no other points can be spread over a cluster
    client = old.client if isinstance(old, RemoteStrata) and old.on_workers and plain_lattice else None
    options = _rule(method).options
    if proposal is None and "proposal" in options and (method == "kernel") == (old.method == "kernel"):
        proposal = old.proposal
    if radius is None and "radius" in options:
        radius = old.radius
    if n_points is None and method == old.method:
        n_points = old.asked_points
    history: StepHistory = {
        "crs": old.crs,
        "dropped": old.dropped,
        "notes": list(old.notes),
        "doubts": old.doubts,
        "fixes_dropped": old.fixes_dropped,
        "interval": old.interval,
        "min_length": old.min_length,
    }
    table = old.table.drop(columns=[f"{name}_start" for name in old.layers])
    habitat = old.habitat if habitat is None else habitat
    return _build(
        table, habitat, history, method, n_points, proposal, seed, radius, client, again=True, variant=variant
    )


def _rule(method: object) -> type[Rule]:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    return METHODS[method]


def _build(
    table: pd.DataFrame,
    habitat: Habitat | None,
    history: StepHistory,
    method: str,
    n_points: int | None,
    proposal: Proposal | str | None,
    seed: Seed,
    radius: float | None,
    client: "Client | None",
    again: bool = False,
    variant: type[Rule] | None = None,
) -> StrataData:
    _check_options(method, proposal, radius)
    proposal = _as_proposal(proposal)
    _check_radius(radius)
    n_points = None if n_points is None else whole_number("n_points", n_points, 2)
    seed = as_integer(seed)  # kept, so that the points can be made again

    crs, dropped = history["crs"], dict(history["dropped"])
    _check_count(len(table), dropped)
    table = rename_clashes(table, () if habitat is None else habitat.names, history["notes"])
    at_ends = sample_fixes(habitat, table, "end", crs)
    keep = _ends_on_map(table, at_ends, habitat, crs, history["notes"])
    if not keep.all():
        dropped[NO_HABITAT] = dropped.get(NO_HABITAT, 0) + int(np.count_nonzero(~keep))
        table, proposal = table[keep], proposal and proposal._subset(keep)
        _check_count(len(table), dropped)

    table, rng = table.reset_index(drop=True), np.random.default_rng(seed)
    request = Request(
        table, crs, habitat, history["min_length"], n_points, proposal, radius and float(radius), rng
    )
    rule = (variant or METHODS[method])(request)
    history = {**history, "dropped": dropped}
    settings = StrataSettings(
        method=method,
        proposal=rule.proposal,
        radius=rule.radius,
        asked_points=n_points,
        seed=seed if rule.random else None,
    )
    if client is None:
        built = PointBuilder(rule, at_ends)
        strata, off_map = (
            StrataData(**built.fields(), **history, **settings, held_habitat=habitat),
            built.off_map,
        )
    else:
        fields, off_map = build_on_workers(rule, client)
        strata = RemoteStrata(**fields, **history, **settings, held_habitat=habitat)
    if not again:
        warn_off_map(off_map)
    return strata


def _check_options(method: str, proposal: object, radius: object) -> None:
    options = _rule(method).options
    for name, value in [("proposal", proposal), ("radius", radius)]:
        if value is not None and name not in options:
            takers = listing(other for other, rule in METHODS.items() if name in rule.options)
            raise InputError(f"method={method!r} takes no {name}. Leave it out, or use one of {takers}.")


def _as_proposal(proposal: object) -> Proposal | None:
    if isinstance(proposal, str) and proposal == EMPIRICAL:
        return Proposal(EMPIRICAL, EMPIRICAL)
    if proposal is not None and not isinstance(proposal, Proposal):
        raise InputError(
            f"proposal must be 'empirical' or a Proposal, such as ssf.Proposal('gamma', 'uniform'), "
            f"not {proposal!r}."
        )
    return proposal


def _check_radius(radius: float | None) -> None:
    number = isinstance(radius, numbers.Real) and not isinstance(radius, bool)
    if radius is not None and not (number and 0 < radius < np.inf):
        raise InputError(f"radius must be a positive number of metres, not {radius!r}.")


def _check_count(count: int, dropped: dict[str, int]) -> None:
    if count < _FEWEST_STEPS:
        raise InputError(
            f"Too few steps: {count} can be used, and strata need at least {_FEWEST_STEPS}. "
            f"Left out: {reasons(dropped)}. Check the steps' interval and tolerance, and the rasters' extent."
        )


def _ends_on_map(
    table: pd.DataFrame,
    at_ends: dict[str, Values],
    habitat: Habitat | None,
    crs: pyproj.CRS | None,
    notes: list[str],
) -> np.ndarray:
    """Which steps end where every layer has data."""
    missing = {name: is_missing(values) for name, values in at_ends.items()}
    keep = ~np.any([np.zeros(len(table), bool), *missing.values()], axis=0)
    if habitat is None or keep.all():
        return keep
    if not keep.any():
        raise habitat._miss_error(table["x_end"].to_numpy(float), table["y_end"].to_numpy(float), crs)
    counts = ", ".join(f"{name!r}: {gaps.sum():,}" for name, gaps in missing.items() if gaps.any())
    note = (
        f"{np.sum(~keep):,} of {len(keep):,} steps end where a layer has no data ({counts}) and are dropped."
    )
    left = set(table["id"][keep].unique())
    if lost := [animal for animal in table["id"].unique() if animal not in left]:
        note += f" That leaves no steps for {listing(lost)}."
    notes.append(note)
    if lost or keep.mean() < 0.95:
        warn(f"{note} Check the rasters' extent, gaps and dates.", code="steps-off-map")
    return keep
