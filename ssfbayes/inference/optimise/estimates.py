"""Maximum likelihood and maximum a posteriori estimates, with their covariance from the curvature."""

from dataclasses import replace

import numpy as np

from ssfbayes.errors import Notice, listing
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.optimise.laplace import Laplace
from ssfbayes.inference.optimise.maximise import Optimum, maximise
from ssfbayes.inference.optimise.objective import Objective
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.diagnostics import prior_conflicts
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.machine.blas import one_blas_thread
from ssfbayes.terms.parameters.layout import Layout

_FLAT = 2e-3  # curvature, as a share of what the data and weak priors give together


@one_blas_thread()
def optimise(problem: Problem, *, use_priors: bool, cores: int = 1) -> OptimisedFit:
    """Hyperparameters are held at their priors' medians."""
    problem = replace(problem, likelihood=problem.likelihood.threaded(cores))
    # Without priors, the default ones still give a finite place to start from.
    coordinates = Coordinates.of(problem, problem.layout if use_priors else Layout.of(problem.design, {}))
    hierarchy = coordinates.hierarchy
    objective = Objective(Laplace(problem, hierarchy, coordinates.mode), use_priors=use_priors)
    unbounded = [] if use_priors else [problem.design.fixed.index(index) for index in problem.separated]
    bounded = np.asarray(np.isfinite(objective.limits).any(axis=0))
    start, basis = _starting_axes(coordinates, bounded, unbounded)

    x, optimum = _search(objective, start, basis, problem.noise)
    loglik = objective.laplace(objective.split(x)[0], objective.entries(x))[0]
    mode, first_angle = objective.laplace.mode, objective.first_angle
    point = hierarchy.draws(mode.latent[None], objective.entries(x)[None])

    labels = [one.label for one in hierarchy.layout.priors[:first_angle]]
    labels += ["a correlation"] * hierarchy.n_correlations
    held = optimum.held | np.isin(np.arange(len(x)), unbounded)
    covariance, flat = _covariance(optimum, held, hierarchy.n_correlations)
    # Each parameter in its standard error with the others known, so that all of a collinear set are named.
    alone = 1 / np.linalg.norm(np.linalg.inv(basis), axis=0)
    loose = [labels[i] for i in _largest(basis[:, ~held] @ flat / alone[:, None])]
    changes = [objective.reported(x + 1e-5 * axis) - objective.reported(x - 1e-5 * axis) for axis in basis.T]
    jacobian = np.nan_to_num(np.array(changes)[~held] / 2e-5)
    covariance = jacobian.T @ covariance @ jacobian
    unknown = np.concatenate([held[:first_angle], ~(np.abs(point.values[0, first_angle:]) < 0.9998)])
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan

    found = bool(optimum.decrement < 1e-3 and mode.found and np.isfinite(loglik))
    notices = problem.cautions(has_priors=use_priors) + _failures(loose, found)
    notices += _boundaries(objective, x, labels, optimum.held, unbounded)
    if use_priors and not problem.separated:
        notices += prior_conflicts(point, covariance)
    return OptimisedFit(
        problem.model,
        problem.strata,
        point,
        notices,
        problem=problem,
        method="map" if use_priors else "mle",
        loglik=float(loglik),
        converged=found and not loose and not unbounded,
        covariance=covariance,
        curvatures=problem.concave(mode.curvatures),
    )


def _starting_axes(
    coordinates: Coordinates, limited: np.ndarray, unbounded: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """A start, and axes along which standard errors are about one. A limited parameter keeps its own axis."""
    hierarchy, n_sd, scale = coordinates.hierarchy, coordinates.hierarchy.n_scales, coordinates.scale
    sd, angles = np.exp(coordinates.centre[:n_sd]), np.arcsin(np.tanh(coordinates.centre[n_sd:]))
    precision = hierarchy.population_precision(coordinates.conditional[0])
    basis = np.diag(np.concatenate([np.diag(precision) ** -0.5, sd * scale[:n_sd], scale[n_sd:]]))
    mixed = [i for i in range(len(precision)) if not limited[i] and i not in unbounded]
    basis[np.ix_(mixed, mixed)] = np.linalg.inv(np.linalg.cholesky(precision[np.ix_(mixed, mixed)])).T
    return np.concatenate([coordinates.mode.latent[hierarchy.n_effects :], sd, angles]), basis


def _search(
    objective: Objective, start: np.ndarray, basis: np.ndarray, noise: float
) -> tuple[np.ndarray, Optimum]:
    def along_axes(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(start + basis @ u)
        return value, gradient @ basis

    scale = np.diag(basis)
    for _ in range(5):
        lower, upper, kinks = ((limit - start) / scale for limit in objective.limits)
        optimum = maximise(along_axes, lower, upper, kinks, noise)
        x = start + basis @ optimum.point
        for exact in objective.limits:
            x = np.where(optimum.held & (np.abs(x - exact) < 1e-9 * scale), exact, x)
        (_, sd, angles), errors = objective.split(x), objective.split(scale)[1]
        singular = len(angles) and min(np.abs(sd / errors).min(), np.abs(np.cos(angles)).min()) < 0.1
        if not singular or (higher := objective.escape_saddle(x, errors, noise)) is None:
            break
        start = higher
    return x, optimum


def _covariance(optimum: Optimum, held: np.ndarray, n_angles: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse curvature over what is not held, and the directions in which there is none."""
    keep = ~held[~optimum.held]
    curvature = optimum.curvature[np.ix_(keep, keep)]
    if (np.linalg.eigvalsh(curvature) < 0.02).any():
        # With a singular covariance some angles mean nothing, and no reported number depends on them.
        curvature = curvature + np.diag(0.02 * (np.arange(len(held)) >= len(held) - n_angles)[~held])
    values, vectors = np.linalg.eigh(curvature)
    return (vectors / np.maximum(values, 1e-8)) @ vectors.T, vectors[:, values < _FLAT]


def _largest(directions: np.ndarray) -> np.ndarray:
    size = np.abs(directions).max(axis=1, initial=0)
    return np.flatnonzero(size > 0.2 * size.max())


def _failures(loose: list[str], found: bool) -> list[Notice]:
    if loose:
        text = (
            f"The data do not bound {listing(loose)}, so there is no clear optimum. Terms may be nearly "
            "collinear, or together separate used from available points. Simplify the model, or use sample()."
        )
        return [Notice(text, "no-clear-optimum")]
    text = (
        "The optimiser did not converge, so these estimates and this AIC are not to be used. Simplify the "
        "model, add points (n_points=), or use sample()."
    )
    return [] if found else [Notice(text, "not-converged")]


def _boundaries(
    objective: Objective, x: np.ndarray, labels: list[str], held: np.ndarray, unbounded: list[int]
) -> list[Notice]:
    at = [i for i in range(objective.first_angle) if held[i] and i not in unbounded]
    zero = [labels[i] for i in at if i >= objective.n_fixed and x[i] == objective.limits[2][i]]
    notices = []
    if zero:
        text = (
            f"The estimate of {listing(zero)} is zero: the data show too little variation to move it from "
            "there. It has no standard error. Use sample() for an upper limit, or remove that random effect."
        )
        notices.append(Notice(text, "zero-variance"))
    if bound := [labels[i] for i in at if labels[i] not in zero]:
        cause = (
            "set by its prior or by signed=False"
            if objective.use_priors
            else "of its range, as with signed=False"
        )
        text = (
            f"The estimate of {listing(bound)} is at a limit {cause}, so it has no standard error. Lift the "
            "limit, or use sample() for an interval."
        )
        notices.append(Notice(text, "estimate-at-limit"))
    if (np.abs(np.cos(objective.split(x)[2])) < 0.02).any() and not objective.split(held)[1].any():
        text = (
            "The random effects are estimated as perfectly correlated: the data cannot support so many "
            "correlations. Write || for | in the formula, or use sample()."
        )
        notices.append(Notice(text, "perfect-correlation"))
    return notices
