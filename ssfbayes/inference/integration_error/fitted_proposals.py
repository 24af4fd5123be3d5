"""Proposals that follow a fit from step to step.

A gamma and a von Mises are matched to the moments E L, E log L and E cos α of each step's density, as [steps]
arrays. With s = log E L − E log L and R = E cos α, the maximum likelihood values are nearly

    shape = (3 − s + √((s − 3)² + 24 s)) / (12 s)     (Minka 2002, Estimating a Gamma Distribution)
    κ = R (2 − R²) / (1 − R²)                         (Banerjee et al. 2005, JMLR 6, 1345)
"""

from collections.abc import Callable

import numpy as np

from ssfbayes.inference.results.fit import Fit
from ssfbayes.machine.memory import chunks
from ssfbayes.strata.covariates import require_same_habitat
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.strata.methods.lattice import Pilot
from ssfbayes.strata.proposals.defaults import default_proposal, widened
from ssfbayes.strata.proposals.proposal import Proposal

_NODES = 96
_PRIOR_POINTS = 2  # the weight of the pilot's own proposal, beside its effective points
_LEAST_SCALE = 0.75  # the least scale of a step's proposal, as a share of the kernel's proposal's
_PILOT_CHUNK = 2_000_000  # points


def step_proposal(
    strata: StrataData, start: Proposal, n_points: int, shares: Callable[[StrataData, slice], np.ndarray]
) -> Proposal:
    """The gamma and von Mises nearest to each step's density w φ, widened as the default is.

    Under strong selection that density is far from the kernel. It is seen through a pilot lattice of
    `start`, for some steps of which `shares` gives each point's share of the integral.
    """
    habitat, moments = strata.habitat, []
    for steps in np.array_split(np.arange(len(strata)), 1 + len(strata) * n_points // _PILOT_CHUNK):
        rows = slice(steps[0], steps[-1] + 1)
        pilot = remake(
            strata.subset(rows),
            method="lattice",
            variant=Pilot,
            n_points=n_points,
            proposal=start._subset(rows),
            habitat=habitat,
        )
        require_same_habitat(strata.subset(rows), pilot)
        share = np.nan_to_num(shares(pilot, rows)[:, 1:]) + 1e-300
        share /= share.sum(axis=1, keepdims=True)
        share = share / (share**2).sum(axis=1, keepdims=True) + _PRIOR_POINTS / share.shape[1]
        share /= share.sum(axis=1, keepdims=True)
        length, angle = (np.asarray(pilot.points[name])[:, 1:] for name in ("step_length", "turn_angle"))
        moments.append([(share * x).sum(axis=1) for x in (length, np.log(length), np.cos(angle))])
    mean, mean_log, cosine = np.hstack(moments)
    shape, kappa = _match_moments(mean, mean_log, cosine)
    # Better habitat may lie beyond the pilot's sight, so the tail stays heavier than the kernel's. Widening
    # doubles the scale, and `start` has been widened already.
    least = _LEAST_SCALE * start._array("step_mean") / start._array("step_shape") / 2
    shape = np.minimum(shape, np.exp(np.floor(np.log(np.maximum(mean / least, 0.2)) * 6) / 6))
    return widened(strata.table, mean, shape, kappa)


def kernel_proposal(fit: Fit) -> Proposal:
    """The gamma and von Mises nearest to each step's estimated kernel, widened as the default is."""
    table = fit.strata.table
    if (nearest := nearest_kernel(fit)) is None:
        return default_proposal(table)
    mean, shape, kappa = nearest
    # Where habitat alone confines the animal, the kernel may be far wider than any step.
    return widened(table, mean * min(1.0, 2 * table["step_length"].mean() / mean.mean()), shape, kappa)


def nearest_kernel(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The mean, shape and κ that are nearest to each step's estimated kernel, where there are such."""
    design, table = fit.design, fit.strata.table
    if {"step_length", "turn_angle"} & set(design.habitat.variables):  # the kernel is only part of movement
        return None
    observed = table["step_length"].to_numpy(float)
    shortest = max(fit.strata.min_length, 1e-3 * min(observed.min(), 1e-2 * observed.mean()))
    lengths = np.geomspace(shortest, 3 * observed.max(), 2 * _NODES)
    angles = ((np.arange(_NODES) + 0.5) / _NODES * 2 - 1) * np.pi

    data = fit.strata.observed().values(design.variables)
    links = design.links(data, fit.unit_coefficients()[fit.units.of_step][:, None])
    by_step = np.hstack([np.zeros((len(table), 1)), *(v + np.zeros((len(table), 1)) for v in links.values())])
    kinds, kind = _distinct(by_step)
    mean, mean_log, cosine = np.empty((3, len(kinds)))
    (step, _), (turn, _) = design.families
    with np.errstate(all="ignore"):
        for rows in chunks(len(kinds), _NODES):
            some = {name: kinds[rows, 1 + at, None] for at, name in enumerate(links)}
            mass = _normalised(design.log_density(step, lengths[None], some) + np.log(lengths))
            mean[rows], mean_log[rows] = mass @ lengths, mass @ np.log(lengths)
            cosine[rows] = _normalised(design.log_density(turn, angles[None], some)) @ np.cos(angles)
    shape, kappa = _match_moments(mean, mean_log, cosine)
    return (mean[kind], shape[kind], kappa[kind]) if np.isfinite([mean, shape, kappa]).all() else None


@np.errstate(all="ignore")
def _match_moments(
    mean: np.ndarray, mean_log: np.ndarray, cosine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nearly the maximum likelihood shape and κ, rounded so that steps share quantile tables."""
    gap = np.maximum(np.log(mean) - mean_log, 1e-6)
    shape = np.clip((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap), 0.2, 30)
    kappa = np.clip(cosine * (2 - cosine**2) / np.maximum(1 - cosine**2, 1e-6), -100, 100)
    return np.exp(np.round(np.log(shape) * 6) / 6), np.sinh(np.round(np.arcsinh(kappa) * 5) / 5)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each row is."""
    whole = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}").ravel()
    _, first, kind = np.unique(whole, return_index=True, return_inverse=True)
    return values[first], kind


def _normalised(log_mass: np.ndarray) -> np.ndarray:
    log_mass = np.where(np.isnan(log_mass), -np.inf, log_mass)
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    return mass / mass.sum(axis=1, keepdims=True)
