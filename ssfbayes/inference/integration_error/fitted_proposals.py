"""Proposals that follow a fit from step to step.

Each step's kernel is summarised as a `Reach`, by quadrature, so any family will do. Under strong selection
the density w φ is far from the kernel, and a pilot lattice then moves the bulk of each step's proposal to it.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.in_state import each_state
from ssfbayes.machine.memory import chunks
from ssfbayes.strata.covariates import require_same_habitat
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.strata.methods.lattice import Pilot
from ssfbayes.strata.proposals.defaults import default_reach
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.proposals.reach import TAIL, Reach
from ssfbayes.terms.design import Design

_LENGTHS, _ANGLES = 256, 96  # nodes of the quadrature
_BEYOND = 8  # how far its log lengths go past the observed ones, on both sides
_PRIOR_POINTS = 2  # the weight of the pilot's own proposal, beside its effective points
_LEAST_SHIFT = 0.4  # of a step's log median from its kernel's log mean
_PILOT_CHUNK = 2_000_000  # points


def step_proposal(
    strata: StrataData, start: Reach, n_points: int, shares: Callable[[StrataData, slice], np.ndarray]
) -> Proposal:
    """A proposal for each step's density w φ.

    That density is seen through a pilot lattice that covers `start`, for some steps of which `shares` gives
    each point's share of the integral.
    """
    habitat, moments = strata.habitat, []
    for steps in np.array_split(np.arange(len(strata)), 1 + len(strata) * n_points // _PILOT_CHUNK):
        rows = slice(steps[0], steps[-1] + 1)
        some = strata.subset(rows)
        proposal = start.subset(rows).proposal(some.table)
        pilot = remake(
            some, method="lattice", variant=Pilot, n_points=n_points, proposal=proposal, habitat=habitat
        )
        require_same_habitat(some, pilot)
        share = np.nan_to_num(shares(pilot, rows)[:, 1:]) + 1e-300
        share /= share.sum(axis=1, keepdims=True)
        length, angle = (np.asarray(pilot.points[name])[:, 1:] for name in ("step_length", "turn_angle"))
        moments.append([(share * x).sum(axis=1) for x in (length, np.cos(angle), share)])
    mean, cosine, sum_of_squares = np.hstack(moments)
    trust = 1 / (1 + _PRIOR_POINTS * sum_of_squares)
    # Better habitat may lie beyond the pilot's sight, so long steps always get many of the points.
    shift = np.maximum(trust * (np.log(mean) - start.middle), _LEAST_SHIFT)
    high = np.maximum(start.high, start.middle + shift + (start.high - start.middle) / 2)
    moved = Reach(start.low, start.middle + shift, high, start.cosine + trust * (cosine - start.cosine))
    return moved.proposal(strata.table)


def reach_to_cover(fit: Fit) -> Reach:
    """That of each step's estimated kernel, with its bulk kept near the observed steps."""
    table = fit.strata.table
    if (reach := kernel_reach(fit)) is None:
        return default_reach(table)
    # Where habitat alone confines the animal, the kernel may be far wider than any step.
    excess = max(0.0, np.log(np.exp(reach.middle).mean() / (2 * table["step_length"].mean())))
    return reach._replace(low=reach.low - excess, middle=reach.middle - excess)


def reach_of_states(fit: Fit) -> Reach:
    """Every state's kernel counts alike: for an error in standard errors, a rare one needs as many points."""
    kernels = [kernel_reach(state) or default_reach(fit.strata.table) for state in each_state(fit).values()]
    return Reach.of_mixture(kernels, np.ones(len(kernels)))


def kernel_reach(fit: Fit) -> Reach | None:
    """That of each step's estimated kernel, where the kernel is all of movement and is finite."""
    design, observed = fit.design, fit.strata.observed()
    if {"step_length", "turn_angle"} & set(design.habitat.variables):
        return None
    data = observed.values(design.variables)
    links = design.links(data, fit.unit_coefficients()[fit.units.of_step][:, None])
    return reach_of_links(design, links, observed.numbers("step_length")[:, 0], fit.strata.min_length)


def reach_of_links(
    design: Design, links: Mapping[str, np.ndarray], observed: np.ndarray, min_length: float
) -> Reach | None:
    """For kernels with these parameters on the link scale, each a number or [step, 1]."""
    shortest = max(min_length, observed.min() * np.exp(-_BEYOND))
    lengths = np.geomspace(shortest, observed.max() * np.exp(_BEYOND), _LENGTHS)
    angles = ((np.arange(_ANGLES) + 0.5) / _ANGLES * 2 - 1) * np.pi

    zeros = np.zeros((len(observed), 1))
    kinds, kind = _distinct(np.hstack([zeros, *(values + zeros for values in links.values())]))
    low, mean, high, cosine = summary = np.empty((4, len(kinds)))
    (step, _), (turn, _) = design.families
    with np.errstate(all="ignore"):
        for rows in chunks(len(kinds), _LENGTHS):
            some = {name: kinds[rows, 1 + at, None] for at, name in enumerate(links)}
            mass = _normalised(design.log_density(step, lengths[None], some) + np.log(lengths))
            below = mass.cumsum(axis=1)
            low[rows], high[rows] = (lengths[(below >= u).argmax(axis=1)] for u in (TAIL, 1 - TAIL))
            mean[rows] = mass @ lengths
            cosine[rows] = _normalised(design.log_density(turn, angles[None], some)) @ np.cos(angles)
    if not np.isfinite(summary).all():
        return None
    return Reach(np.log(low), np.log(mean), np.log(high), cosine).subset(kind)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each row is."""
    whole = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}").ravel()
    _, first, kind = np.unique(whole, return_index=True, return_inverse=True)
    return values[first], kind


def _normalised(log_mass: np.ndarray) -> np.ndarray:
    log_mass = np.where(np.isnan(log_mass), -np.inf, log_mass)
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    return mass / mass.sum(axis=1, keepdims=True)
