"""The proposal and the number of points used when none is given."""

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.distributions import Gamma, VonMises
from ssfbayes.strata.proposals.proposal import Proposal

_CHEAP_POINTS = 150_000  # points in all, below which more of them cost next to nothing
_FEWEST_FOR_OWN_FIT = 100  # steps that an animal needs for a proposal of its own
_LEAST_TAIL = 1e-4  # no observed step is left further into the proposal's tails than this
_LARGEST_DROP = np.log(100)  # nor an observed angle further below the mode of the log density


def default_points(n_steps: int) -> int:
    """A Fibonacci number, since those make the best lattices."""
    return next((n for n in (144, 89) if n * n_steps <= _CHEAP_POINTS), 55)


def fibonacci(least: float) -> int:
    """The first Fibonacci number from `least` up."""
    n, following = 2, 3
    while n < least:
        n, following = following, n + following
    return n


def default_proposal(table: pd.DataFrame) -> Proposal:
    """A gamma and a von Mises fitted to each animal, and then made wider than its steps."""
    lengths, angles = table["step_length"].to_numpy(float), table["turn_angle"].to_numpy(float)
    mean, shape, kappa = np.empty((3, len(table)))
    own = [
        rows
        for rows in table.groupby("id", observed=True).indices.values()
        if len(rows) >= _FEWEST_FOR_OWN_FIT
    ]
    for rows in [slice(None), *own]:
        # Capped, so that one stray fix does not stretch every step's proposal.
        typical = np.minimum(lengths[rows], 3 * np.quantile(lengths[rows], 0.99, method="lower"))
        mean[rows], shape[rows] = Gamma()._fit(typical).values()
        kappa[rows] = VonMises()._fit(angles[rows])["concentration"]
    return widened(table, mean, shape, kappa)


def widened(table: pd.DataFrame, mean: np.ndarray, shape: np.ndarray, kappa: np.ndarray) -> Proposal:
    """A proposal with heavier tails than a gamma and a von Mises that have these values for each step."""
    lengths, angles = table["step_length"].to_numpy(float), table["turn_angle"].to_numpy(float)
    # Twice the scale, with a shape that keeps the short steps covered and the bulk where it was.
    shape, scale = np.minimum(0.8 * shape, 0.5 * shape + 0.3), 2 * mean / shape
    # A sharp von Mises has far lighter tails than a wrapped Cauchy.
    kappa = kappa / np.sqrt(1 + np.abs(kappa))

    # Far in a tail, the observed point's weight would swamp its step under any model with heavier tails.
    # Those few steps get a wider proposal still.
    mean = scale * shape
    shape = np.where(special.gammainc(shape, lengths / scale) < _LEAST_TAIL, np.minimum(shape, 0.8), shape)
    far = special.gammaincc(shape, lengths * shape / mean) < _LEAST_TAIL
    shape[far] = np.minimum(shape[far], 0.8)
    mean[far] = np.maximum(
        mean[far], lengths[far] * shape[far] / special.gammainccinv(shape[far], _LEAST_TAIL)
    )
    drop = np.abs(kappa) - kappa * np.cos(angles)  # of the log density, from its mode to the observed angle
    kappa /= np.maximum(1, drop / _LARGEST_DROP)
    arrays = {"step_mean": mean, "step_shape": shape, "turn_concentration": kappa}
    return Proposal._per_step(Gamma(), VonMises(), arrays)
