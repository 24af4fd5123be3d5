"""Starting values for a model with states, found from the observed lengths and turns alone.

A hidden Markov likelihood has several optima, and random starts often empty a state. So a small model is
fitted first, with gamma lengths, von Mises turns, constant transitions and no habitat. It starts from a few
ways of splitting the steps by length. Its best optimum, with the states in the order of their mean steps, is
where every optimiser, chain and animal starts. Nothing here is random.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ssfbayes.distributions import Gamma
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.states.markov import Markov, Smoother
from ssfbayes.strata.data import StrataData
from ssfbayes.terms import binding
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.states.chain import Chain
from ssfbayes.terms.states.design import AnyDesign, StatesDesign

# Even cuts of the steps, moved and stretched on the logit scale, so that a rare state at either end is met.
_SPLITS = (0.0, 1.0), (-2.2, 1.0), (-1.0, 1.0), (1.0, 1.0), (2.6, 1.0), (0.0, 3.0)
_FEWEST_STEPS = 5  # a state with fewer can fit them exactly, which is no optimum worth having
_SAME_STATES = 0.02  # two optima are one if their probabilities differ by less, on average over steps
_FAR_BELOW = 0.01  # log-likelihood per step, beyond which habitat and covariates will not reverse the ranking
RIVAL_WITHIN = 10.0  # log-likelihood


def bind(model: Specification, strata: StrataData) -> AnyDesign:
    """`terms.binding.bind`, with a start that tells the states apart."""
    design = binding.bind(model, strata)
    if not isinstance(design, StatesDesign):
        return design
    best, *rivals = (_start(design, strata, optimum) for optimum in _optima(strata, len(design.states)))
    return replace(design.with_start(best), rivals=tuple(rivals))


@dataclass(frozen=True, eq=False)
class Optimum:
    loglik: float
    point: np.ndarray


def climb_from_each(
    design: StatesDesign, likelihood: Likelihood, units: int, directions: np.ndarray, steps: int
) -> list[Optimum]:
    """The distinct optima of the whole model without random effects, with the highest first."""
    from scipy.optimize import minimize

    fixed = design.fixed
    found: list[Optimum] = []
    axes = np.eye(design.size)[:, fixed] @ directions[np.ix_(fixed, fixed)] / np.sqrt(steps)
    for start in design.start, *design.rivals:

        def cost(u: np.ndarray, start: np.ndarray = start) -> tuple[float, np.ndarray]:
            values, gradient = likelihood(np.tile(start + axes @ u, (units, 1)))
            return (
                (-values.sum(), -gradient.sum(axis=0) @ axes) if np.isfinite(values).all() else (1e15, 0 * u)
            )

        limits = [(-5 * np.sqrt(steps), 5 * np.sqrt(steps))] * len(fixed)
        options = {"gtol": 0.005, "ftol": 1e-13, "maxfun": 300, "maxcor": 30}
        best = minimize(
            cost, np.zeros(len(fixed)), jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        if all(abs(other.loglik + best.fun) > 0.05 for other in found):
            found.append(Optimum(-float(best.fun), start + axes @ best.x))
    return sorted(found, key=lambda one: -one.loglik)


@dataclass(frozen=True, eq=False)
class _MovementOptimum:
    loglik: float
    probabilities: np.ndarray  # [state, step], slowest first
    logits: np.ndarray  # [change]


class _MovementModel:
    """Its parameters are each state's log mean, log shape and concentration, and then the logits."""

    def __init__(self, strata: StrataData, n_states: int) -> None:
        length, turn = (strata.observed().numbers(name)[:, 0] for name in ("step_length", "turn_angle"))
        self.length, self.n, count = length / length.mean(), n_states, len(length)
        self.features = np.array([np.log(self.length), self.length, np.cos(turn), np.ones(count)])
        self.markov = Markov.of(Chain.of(strata), np.ones((count, 1)), np.zeros(count, np.int64), n_states)

    def smoother(self, x: np.ndarray) -> Smoother:
        log_mean, log_shape, kappa = x[: 3 * self.n].reshape(3, self.n)
        shape, log_rate = np.exp(log_shape), log_shape - log_mean
        constant = shape * log_rate - special.gammaln(shape) - np.log(special.i0e(kappa)) - np.abs(kappa)
        natural = np.column_stack([shape, -np.exp(log_rate), kappa, constant])
        return self.markov.run(natural @ self.features, x[None, 3 * self.n :, None])

    def cost(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        smoother, (log_mean, log_shape, kappa) = self.smoother(x), x[: 3 * self.n].reshape(3, self.n)
        logs, lengths, cosines, count = self.features @ smoother.smoothed.T
        shape, excess = np.exp(log_shape), lengths * np.exp(-log_mean) - count
        gradient = np.concatenate([
            shape * excess,
            shape * (logs + count * (log_shape - log_mean - special.digamma(shape)) - excess),
            cosines - count * special.i1e(kappa) / special.i0e(kappa),
            smoother.by_coefficient().ravel(),
        ])  # fmt: skip
        if not np.isfinite(value := smoother.loglik.sum() + 0 * gradient.sum()):
            return 1e10, 0 * x
        return -value / len(self.length), -gradient / len(self.length)

    def fit(self, cuts: np.ndarray) -> _MovementOptimum:
        """From the steps split at these quantiles of their lengths."""
        from scipy.optimize import minimize

        n, ordered = self.n, np.sort(self.length)
        parts = np.split(ordered, np.rint(cuts * len(ordered)).astype(int))
        means = np.log([part.mean() if len(part) else 1.0 for part in parts])
        shape = max(Gamma()._fit(ordered)["shape"], 1.0)
        shares = np.diff(np.r_[0, cuts, 1])
        logits = np.log(0.3 * np.tile(shares, (n, 1)))[~np.eye(n, dtype=bool)]
        start = np.concatenate([means, np.full(n, np.log(1.5 * shape)), np.zeros(n), logits])
        bounds = [tuple(np.log(ordered[[0, -1]]))] * n + [(-3, 6)] * n + [(-300, 300)] * n
        bounds += [(-9, 4)] * len(logits)
        options = {"gtol": 1e-5, "ftol": 1e-11, "maxfun": 300, "maxcor": 30}
        x = minimize(self.cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

        smoother, order, changing = self.smoother(x), np.argsort(x[:n]), ~np.eye(n, dtype=bool)
        full = np.zeros((n, n))
        full[changing] = x[3 * n :]
        logits = full[np.ix_(order, order)][changing]
        return _MovementOptimum(float(smoother.loglik.sum()), smoother.smoothed[order], logits)


def _optima(strata: StrataData, n_states: int) -> list[_MovementOptimum]:
    """Those of the small model that are worth a start, with the best first."""
    model, even = _MovementModel(strata, n_states), special.logit(np.arange(1, n_states) / n_states)
    splits = dict.fromkeys(tuple(special.expit(stretch * even + shift)) for shift, stretch in _SPLITS)
    fitted = sorted((model.fit(np.array(cuts)) for cuts in splits), key=lambda one: -one.loglik)
    fitted = [one for one in fitted if one.probabilities.sum(axis=1).min() >= _FEWEST_STEPS] or fitted[:1]
    distinct: list[_MovementOptimum] = []
    for one in fitted:
        close = fitted[0].loglik - one.loglik < RIVAL_WITHIN + _FAR_BELOW * len(strata)
        differences = (np.abs(one.probabilities - other.probabilities).mean() for other in distinct)
        if close and min(differences, default=1.0) > _SAME_STATES:
            distinct.append(one)
    return distinct


def systematic_sample(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The rows at `count` evenly spaced quantiles of the weighted values."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order] + 1e-12)
    return order[np.searchsorted(cumulative, cumulative[-1] * (np.arange(count) + 0.5) / count)]


def _start(design: StatesDesign, strata: StrataData, optimum: _MovementOptimum) -> np.ndarray:
    """Each state's own families are fitted to a systematic sample of the steps, drawn by its probability."""
    observed, starts = strata.observed(), []
    lengths = observed.numbers("step_length")[:, 0]
    for state, probabilities in zip(design.states, optimum.probabilities, strict=True):
        rows = systematic_sample(lengths, probabilities, 2000)
        starts.append(binding.starting_values(state.design, observed, rows))
    level = binding.constant_coefficients(design.transitions, design.transition_columns(strata))
    return design.joined(starts, np.outer(np.clip(optimum.logits, -6, 2), level))
