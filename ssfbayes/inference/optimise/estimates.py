"""Maximum likelihood and maximum a posteriori estimates."""

from dataclasses import dataclass

import numpy as np

from ssfbayes.errors import listing
from ssfbayes.inference.hierarchy import densities
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.hierarchy.covariance import factor_entries_reverse
from ssfbayes.inference.optimise.laplace import Laplace
from ssfbayes.inference.optimise.maximise import Summit, climb
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.diagnostics import prior_conflicts
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.terms.draws import correlated_pairs
from ssfbayes.terms.priors.assignment import ModelPriors

_FLAT = 2e-3  # curvature, as a share of what the data and weak priors give together


@dataclass(frozen=True, eq=False)
class Surface:
    """The objective in x: population coefficients, standard deviations, and partial correlations' angles.

    The standard deviations may take either sign, and the angles any value. A variance of zero and a
    perfect correlation are then ordinary points, though they may be saddles: see `way_on`.
    """

    laplace: Laplace
    priors: np.ndarray | None
    exponents: np.ndarray

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        hierarchy = self.laplace.hierarchy
        return np.split(x, np.cumsum([len(hierarchy.design.fixed), hierarchy.n_sd]))

    def entries(self, x: np.ndarray) -> np.ndarray:
        _, sd, angles = self.split(x)
        return self.laplace.hierarchy.entries(sd, np.sin(angles), np.cos(angles))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        fixed, sd, angles = self.split(x)
        c, s = np.sin(angles), np.cos(angles)
        value, by_fixed, by_entry = self.laplace(fixed, self.entries(x))
        by_sd, by_c, by_s = factor_entries_reverse(
            sd, c, s, self.laplace.hierarchy.pattern.row_starts, by_entry
        )
        gradient = np.concatenate([by_fixed, by_sd, by_c * s - by_s * c])
        if self.priors is None:
            return value, gradient
        for i, row in enumerate(self.priors):
            if i < len(fixed):
                density, slope = densities.log_prior(row, x[i], False)
            else:
                density, slope = densities.natural_density(row, abs(x[i]))
                slope *= np.sign(x[i])
            value, gradient[i] = value + density, gradient[i] + slope
        gradient[len(self.priors) :] -= 2 * self.exponents * c / s
        return value + 2 * self.exponents @ np.log(np.abs(s)), gradient

    def reported(self, x: np.ndarray) -> np.ndarray:
        """The population coefficients, standard deviations and correlations that users see."""
        hierarchy = self.laplace.hierarchy
        latent = np.concatenate([np.zeros(hierarchy.n_effects), self.split(x)[0]])
        point = hierarchy.draws(latent[None], self.entries(x)[None])
        return np.hstack([point.fixed, point.sd, point.correlation])[0]

    def way_on(self, x: np.ndarray, errors: np.ndarray, upper: np.ndarray, noise: float) -> np.ndarray | None:
        """A higher point than `x`, if there is one nearby. `errors` are the standard deviations' own.

        Where the covariance is singular, some angles have no slope, and the search can stop at a saddle.
        The slope in the covariance itself still shows how to turn its axes, or where to add one.
        """
        hierarchy, n = self.laplace.hierarchy, len(errors)
        pattern, (first, second) = hierarchy.pattern, correlated_pairs(hierarchy.design)
        fixed, level, whole = self.split(x)[0], self(x)[0], hierarchy.matrix(self.entries(x))
        root = whole[:n, :n] / errors[:, None]
        regular = np.linalg.cholesky(root @ root.T + 0.03**2 * np.eye(n))
        whole[:n, :n] = errors[:, None] * regular
        by_entry = self.laplace(fixed, whole[pattern.entry_rows, pattern.entry_columns])[2]
        # With G the slope in the covariance, that in C is the lower triangle of 2 G C.
        lower, inverse = np.tril((whole.T @ hierarchy.matrix(by_entry))[:n, :n]), np.linalg.inv(regular)
        slope = inverse.T @ (lower + np.tril(lower, -1).T) @ inverse
        turn, (rises, axes) = slope @ root, np.linalg.eigh(slope)
        turn /= np.linalg.norm(turn) + 1e-12
        for size in (0.5, 0.2, 0.05):
            added = [np.column_stack([root, size * axes[:, -1]])] if rises[-1] > 0 else []
            for moved in (root + size * turn, *added):
                factor = errors[:, None] * np.linalg.cholesky(moved @ moved.T + 1e-6 * np.eye(n))
                rest = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1))[:, ::-1]
                angles = np.arctan2(factor[second, first], rest[second, first + 1])
                trial = np.minimum(np.concatenate([fixed, rest[:, 0], angles]), upper)
                if self(trial)[0] > level + noise:
                    return trial
        return None


def optimise(problem: Problem, *, use_priors: bool) -> OptimisedFit:
    # Without priors, the default ones still give a finite place to start from.
    priors = ModelPriors.of(problem.model, problem.design, defaults_only=not use_priors)
    coordinates = Coordinates.of(problem, priors)
    hierarchy, table = coordinates.hierarchy, coordinates.geometry.priors
    eta = np.array([prior.parameters["eta"] for prior in priors.correlation])[hierarchy.partial_depths[:, 0]]
    surface = Surface(Laplace(problem, hierarchy, coordinates.mode), table if use_priors else None, eta - 1)
    endless = [] if use_priors else [problem.design.fixed.index(index) for index in problem.separated]

    lower, upper, corners = _limits(table, len(priors.fixed), len(eta))
    start, basis = _frame(
        coordinates, np.isfinite(lower) | np.isfinite(upper) | np.isfinite(corners), endless
    )

    x, summit = _search(surface, start, basis, (lower, upper, corners), problem.noise)
    loglik = surface.laplace(surface.split(x)[0], surface.entries(x))[0]
    mode = surface.laplace.mode

    labels = [one.label for one in priors.fixed + priors.sd] + ["a correlation"] * len(eta)
    held = summit.held | np.isin(np.arange(len(x)), endless)
    covariance, flat = _covariance(summit, held, len(eta))
    # Each parameter in its standard error with the others known, so that all of a collinear set are named.
    alone = 1 / np.linalg.norm(np.linalg.inv(basis), axis=0)
    loose = [labels[i] for i in _largest(basis[:, ~held] @ flat / alone[:, None])]
    slopes = (
        np.array([surface.reported(x + 1e-5 * d) - surface.reported(x - 1e-5 * d) for d in basis.T]) / 2e-5
    )
    slopes = np.nan_to_num(slopes[~held])
    covariance = slopes.T @ covariance @ slopes
    point = hierarchy.draws(mode.latent[None], surface.entries(x)[None])
    singular = np.abs(np.cos(surface.split(x)[2])) < 0.02
    unknown = np.concatenate([held[: len(table)], ~(np.abs(point.correlation[0]) < 0.9998)])
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan

    found = bool(summit.gain < 1e-3 and mode.found and np.isfinite(loglik))
    messages = problem.cautions()
    if loose:
        messages.append(
            f"The data do not bound {listing(loose)}, so there is no clear optimum. Terms may be nearly "
            "collinear, or together separate used from available points. Simplify the model, or use sample()."
        )
    elif not found:
        messages.append(
            "The optimiser did not converge, so these estimates and this AIC are not to be used. Simplify "
            "the model, add points (n_points=), or use sample()."
        )
    messages += _boundaries(labels[: len(table)], x, summit.held, corners, len(priors.fixed), endless)
    if singular.any() and not summit.held[len(priors.fixed) : len(table)].any():
        messages.append(
            "The random effects are estimated as perfectly correlated: the data cannot support so many "
            "correlations. Write || for | in the formula, or use sample()."
        )
    if use_priors and not problem.separated:
        messages += prior_conflicts(
            priors, point.fixed[0], covariance[: len(priors.fixed), : len(priors.fixed)]
        )
    return OptimisedFit(
        problem.model,
        problem.strata,
        point,
        messages,
        method="map" if use_priors else "mle",
        loglik=float(loglik),
        converged=found and not loose and not endless,
        covariance=covariance,
        curvatures=problem.concave(mode.curvatures),
    )


def _search(
    surface: Surface, start: np.ndarray, basis: np.ndarray, limits: tuple[np.ndarray, ...], noise: float
) -> tuple[np.ndarray, Summit]:
    def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = surface(start + basis @ u)
        return value, gradient @ basis

    scale = np.diag(basis)
    for _ in range(5):
        lower, upper, corners = ((limit - start) / scale for limit in limits)
        summit = climb(objective, lower, upper, corners, noise)
        x = start + basis @ summit.point
        for exact in limits:
            x = np.where(summit.held & (np.abs(x - exact) < 1e-9 * scale), exact, x)
        (_, sd, angles), errors = surface.split(x), surface.split(scale)[1]
        singular = len(angles) and min(np.abs(sd / errors).min(), np.abs(np.cos(angles)).min()) < 0.1
        if not singular or (higher := surface.way_on(x, errors, limits[1], noise)) is None:
            break
        start = higher
    return x, summit


def _limits(priors: np.ndarray, n_fixed: int, n_angles: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on x, and the values at which an optimum may lie exactly: a kink, or no variation."""
    lower, upper = priors[:, densities.LOWER].copy(), priors[:, densities.UPPER].copy()
    lower[n_fixed:], upper[n_fixed:] = np.exp(lower[n_fixed:]), np.exp(upper[n_fixed:])
    kinked = (priors[:, densities.KIND] == densities.LAPLACE) & (
        priors[:, densities.LINK] == densities.IDENTITY
    )
    kink = priors[:, densities.PARAMETERS]
    corners = np.where(kinked & (lower < kink) & (kink < upper), kink, np.nan)
    signless = (np.arange(len(priors)) >= n_fixed) & (lower == 0)
    lower[signless], corners[signless] = -upper[signless], 0.0
    rest = np.full(n_angles, np.inf)
    return np.append(lower, -rest), np.append(upper, rest), np.append(corners, rest * np.nan)


def _frame(
    coordinates: Coordinates, limited: np.ndarray, endless: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """A start, and axes along which standard errors are about one. A limited parameter keeps its own axis."""
    hierarchy = coordinates.hierarchy
    _, _, _, _, (sd, c, _, factor, *_) = coordinates.forward(np.zeros(coordinates.size))
    precision, scale = hierarchy.population_precision(factor), coordinates.geometry.scale
    basis = np.diag(np.concatenate([np.diag(precision) ** -0.5, sd * scale[: len(sd)], scale[len(sd) :]]))
    mixed = [i for i in range(len(precision)) if not limited[i] and i not in endless]
    basis[np.ix_(mixed, mixed)] = np.linalg.inv(np.linalg.cholesky(precision[np.ix_(mixed, mixed)])).T
    return np.concatenate([coordinates.mode.latent[hierarchy.n_effects :], sd, np.arcsin(c)]), basis


def _covariance(summit: Summit, held: np.ndarray, n_angles: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse curvature over what is not held, and the directions in which there is none."""
    keep = ~held[~summit.held]
    curvature = summit.curvature[np.ix_(keep, keep)]
    if (np.linalg.eigvalsh(curvature) < 0.02).any():
        # With a singular covariance some angles mean nothing, and no reported number depends on them.
        curvature = curvature + np.diag(0.02 * (np.arange(len(held)) >= len(held) - n_angles)[~held])
    values, vectors = np.linalg.eigh(curvature)
    return (vectors / np.maximum(values, 1e-8)) @ vectors.T, vectors[:, values < _FLAT]


def _largest(directions: np.ndarray) -> np.ndarray:
    size = np.abs(directions).max(axis=1, initial=0)
    return np.flatnonzero(size > 0.2 * size.max())


def _boundaries(
    labels: list[str], x: np.ndarray, held: np.ndarray, corners: np.ndarray, n_fixed: int, endless: list[int]
) -> list[str]:
    at = [i for i in range(len(labels)) if held[i] and i not in endless]
    zero = [labels[i] for i in at if i >= n_fixed and x[i] == corners[i]]
    bound = [labels[i] for i in at if labels[i] not in zero]
    messages = []
    if zero:
        messages.append(
            f"The estimate of {listing(zero)} is zero: the data show too little variation to move it from "
            "there. It has no standard error. Use sample() for an upper limit, or remove that random effect."
        )
    if bound:
        messages.append(
            f"The estimate of {listing(bound)} is at a limit set by its prior or by signed=False, so it has "
            "no standard error. Lift the limit, or use sample() for an interval."
        )
    return messages
