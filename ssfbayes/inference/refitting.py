"""A proposal that follows a fit's movement kernel from step to step."""

import numpy as np

from ssfbayes.inference.fit import Fit
from ssfbayes.integration import Proposal
from ssfbayes.integration.defaults import default_proposal, widened
from ssfbayes.terms.design import chunks

_NODES = 96


def refitted_proposal(fit: Fit) -> Proposal:
    """The gamma and von Mises nearest to each step's estimated kernel, widened as the default is."""
    design, table = fit._design, fit.strata._table
    if {"step_length", "turn_angle"} & set(design.habitat.variables):  # the kernel is only part of movement
        return default_proposal(table)
    observed = table["step_length"].to_numpy(float)
    shortest = max(fit.strata._min_length, 1e-3 * min(observed.min(), 1e-2 * observed.mean()))
    lengths = np.geomspace(shortest, 3 * observed.max(), 2 * _NODES)
    angles = ((np.arange(_NODES) + 0.5) / _NODES * 2 - 1) * np.pi

    data = fit.strata._observed()._values(design.variables)
    links = design.links(data, fit._unit_central()[fit._units.of_step][:, None])
    frame = np.hstack([np.zeros((len(table), 1)), *(v + np.zeros((len(table), 1)) for v in links.values())])
    kinds, kind = _distinct(frame)
    mean, mean_log, cosine = np.empty((3, len(kinds)))
    with np.errstate(all="ignore"):
        for rows in chunks(len(kinds), _NODES):
            some = {name: kinds[rows, 1 + at, None] for at, name in enumerate(links)}
            mass = _normalised(design.log_density(design.step, lengths[None], some) + np.log(lengths))
            mean[rows], mean_log[rows] = mass @ lengths, mass @ np.log(lengths)
            cosine[rows] = _normalised(design.log_density(design.turn, angles[None], some)) @ np.cos(angles)
        # Closed forms that are within a few percent of the maximum likelihood shape and κ.
        gap = np.log(mean) - mean_log
        shape = np.clip((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap), 0.2, 30)
        kappa = np.clip(cosine * (2 - cosine**2) / (1 - cosine**2), -100, 100)
    if not np.isfinite([mean, shape, kappa]).all():
        return default_proposal(table)
    # Where habitat alone confines the animal, the kernel may be far wider than any step.
    mean = mean[kind] * min(1.0, 2 * observed.mean() / mean[kind].mean())
    return widened(table, mean, shape[kind], kappa[kind])


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each row is."""
    whole = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}").ravel()
    _, first, kind = np.unique(whole, return_index=True, return_inverse=True)
    return values[first], kind


def _normalised(log_mass: np.ndarray) -> np.ndarray:
    log_mass = np.where(np.isnan(log_mass), -np.inf, log_mass)
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    return mass / mass.sum(axis=1, keepdims=True)
