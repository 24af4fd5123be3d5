"""The log density of several priors at once, with its gradient, for Newton's method and the optimiser."""

from collections.abc import Sequence

import numpy as np

from ssfbayes.terms.parameters.assignment import Assigned

_STEP = 1e-6  # of central differences, as a share of a parameter's scale


class LogPrior:
    """Σᵢ log pᵢ(gᵢ⁻¹(xᵢ)) for x[parameter], less a constant, where gᵢ is the link of prior i.

    With `jacobian` it is the density of x itself. Sampled parameters of a prior stay at their medians.
    """

    def __init__(self, priors: Sequence[Assigned], scale: np.ndarray, *, jacobian: bool) -> None:
        self.scale, self.jacobian = scale, jacobian
        self.lower, self.upper = np.array([one.bounds for one in priors]).reshape(-1, 2).T
        # Priors of one family are computed in one call.
        alike: dict[tuple, list[int]] = {}
        for index, one in enumerate(priors):
            alike.setdefault((one.prior.name, one.prior._own_keys, one.link), []).append(index)
        self._parts = []
        for at in alike.values():
            numbers = [priors[i].prior._numbers() for i in at]
            stacked = {key: np.array([own[key] for own in numbers]) for key in numbers[0]}
            lower, upper = np.array([priors[i].prior._bounds for i in at]).T
            # A density may be zero or infinite at the very end of its range.
            inside = np.nextafter(lower + 1e-100, np.inf), np.nextafter(upper - 1e-100, -np.inf)
            self._parts.append((np.array(at), priors[at[0]], stacked, inside))

    def _terms(self, x: np.ndarray) -> np.ndarray:
        terms = np.empty(x.shape)
        for at, first, parameters, inside in self._parts:
            natural = np.clip(first.link.inverse(x[:, at]), *inside)
            terms[:, at] = first.prior._family.log_density(natural, parameters)
            if self.jacobian and first.link.names:
                terms[:, at] += first.link.log_jacobian(x[:, at])
        return terms

    @np.errstate(all="ignore")
    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        # The step shrinks near a bound, where a density can be steep, and is one-sided on it.
        gap = np.minimum(x - self.lower, self.upper - x)
        step = np.clip(1e-4 * gap, 1e-4 * _STEP * self.scale, _STEP * self.scale)
        points = np.clip(x + np.array([[0.0], [-1.0], [1.0]]) * step, self.lower, self.upper)
        here, below, above = self._terms(points)
        return float(here.sum()), (above - below) / (points[2] - points[1])

    def with_barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The same plus the log of the distance to each bound, which keeps a mode inside them."""
        above, below = x - self.lower, self.upper - x
        gaps = np.concatenate([above, below])
        if not (gaps > 0).all():
            return -np.inf, np.zeros(len(x))
        value, gradient = self(x)
        return value + np.log(gaps[np.isfinite(gaps)]).sum(), gradient + 1 / above - 1 / below
