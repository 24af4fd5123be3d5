"""The proposal and the number of points used when none is given."""

import numpy as np
import pandas as pd

from ssfbayes.distributions import Exponential, Gamma, LogNormal, StepFamily
from ssfbayes.strata.proposals.reach import TAIL, Reach

_CHEAP_POINTS = 150_000  # points in all, below which more of them cost next to nothing
_FEWEST_FOR_OWN_FIT = 100  # steps that an animal needs for a proposal of its own
_MOST_STRETCH = 20  # the most that stray fixes can widen the proposal, as a multiple of the mean length


def default_points(n_steps: int) -> int:
    """A Fibonacci number, since those make the best lattices."""
    return next((n for n in (144, 89) if n * n_steps <= _CHEAP_POINTS), 55)


def fibonacci(least: float) -> int:
    """The first Fibonacci number from `least` up."""
    n, following = 2, 3
    while n < least:
        n, following = following, n + following
    return n


def default_reach(table: pd.DataFrame) -> Reach:
    """The points are made before there is a model, so they cover a fit of any built-in family, whether to
    the animal's own steps or to everyone's."""
    lengths, cosines = table["step_length"].to_numpy(float), np.cos(table["turn_angle"].to_numpy(float))
    pooled = _reach_of_fits(lengths, cosines, _MOST_STRETCH)
    by_step = np.repeat(np.array(pooled)[:, None], len(table), axis=1)
    for rows in table.groupby("id", observed=True).indices.values():
        if len(rows) >= _FEWEST_FOR_OWN_FIT:
            own = Reach.of_mixture([_reach_of_fits(lengths[rows], cosines[rows]), pooled], [1, 0])
            by_step[:, rows] = np.array(own)[:, None]
    return Reach(*by_step)


def _reach_of_fits(lengths: np.ndarray, cosines: np.ndarray, stretch: float = 1) -> Reach:
    # Capped, so that one stray fix does not stretch every step's proposal.
    typical = np.minimum(lengths, 3 * np.quantile(lengths, 0.99, method="lower"))
    # A Weibull's tails lie within these two.
    fits: list[tuple[StepFamily, dict[str, float]]]
    fits = [(family, family._fit(typical)) for family in (Gamma(), LogNormal())]
    # Half-normal and Rayleigh fits follow the root mean square, and so the stray fixes, and then end sharply.
    wide = min(np.sqrt(np.mean(lengths**2)), stretch * typical.mean())
    fits.append((Exponential(), {"mean": wide}))
    ends = np.log([np.maximum(family.ppf([TAIL, 1 - TAIL], **fitted), 1e-30) for family, fitted in fits])
    return Reach(ends.min(), np.log(typical.mean()), ends.max(), cosines.mean())
