"""One step of any model, by sampling importance resampling (Rubin 1988).

Candidate moves z₁ … zₙ are drawn from the movement kernel φ, and one is chosen with probability

    P(k) = w(zₖ) / Σⱼ w(zⱼ).

The choice differs from a draw of w φ by about 1 / n_eff in total variation, where n_eff = (Σ w)² / Σ w² is
the effective number of candidates. Each walker's candidates are doubled until n_eff exceeds `EFFECTIVE`.
Candidates are [walker, candidate], and results are [walker].
"""

from collections.abc import Mapping

import numpy as np

from ssfbayes.distributions import Gamma, VonMises
from ssfbayes.distributions.turns import wrap_angle
from ssfbayes.factor import Values
from ssfbayes.machine.memory import chunks
from ssfbayes.simulation.process import SHORTEST, Process, Walkers
from ssfbayes.strata.methods.kernel import Resampled
from ssfbayes.strata.proposals.proposal import COLUMNS

EFFECTIVE = 200
_FIRST, _MOST = 512, 2**16  # candidates for one step


def resample(
    process: Process, walkers: Walkers, data: Mapping[str, Values], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each walker's length and turn, NaN where it is stuck, and its effective number of candidates."""
    kernel = process.kernel(walkers, data)
    length, angle = np.full((2, len(walkers)), np.nan)
    log_scale, total, squares = np.full(len(walkers), -1e300), np.zeros(len(walkers)), np.zeros(len(walkers))
    waiting, drawn = np.arange(len(walkers)), 0
    while waiting.size and drawn < _MOST:
        count = max(_FIRST, drawn)
        for chunk in chunks(len(waiting), count):
            at = waiting[chunk]
            lengths, angles = (
                _draw(process, kind, {name: v[at] for name, v in given.items()}, walkers.rows[at], count, rng)
                for kind, given in zip(COLUMNS, kernel, strict=True)
            )
            some = {name: values[at] for name, values in data.items()}
            log_w = log_w_of_moves(process, walkers[at], some, lengths, angles)
            new_log_scale = np.maximum(log_scale[at], log_w.max(axis=1))
            w, rescale = np.exp(log_w - new_log_scale[:, None]), np.exp(log_scale[at] - new_log_scale)
            cumulative = np.cumsum(w, axis=1)
            log_scale[at], total[at] = new_log_scale, total[at] * rescale + cumulative[:, -1]
            squares[at] = squares[at] * rescale**2 + np.square(w).sum(axis=1)
            # The earlier choice stands with the share of the weight that its candidates hold.
            target = rng.random(len(at)) * total[at]
            new = np.flatnonzero(target < cumulative[:, -1])
            choice = (cumulative[new] > target[new, None]).argmax(axis=1)
            length[at[new]], angle[at[new]] = lengths[new, choice], angles[new, choice]
        drawn += count
        waiting = waiting[total[waiting] ** 2 <= EFFECTIVE * squares[waiting]]
    return length, angle, total**2 / np.where(squares > 0, squares, np.nan)


def log_w_of_moves(
    process: Process, walkers: Walkers, data: Mapping[str, Values], length: np.ndarray, angle: np.ndarray
) -> np.ndarray:
    """[path, move]: log w, and -inf for a move that is too short or leaves the study region."""
    direction = walkers.heading[:, None] + angle
    x, y = walkers.x[:, None] + length * np.cos(direction), walkers.y[:, None] + length * np.sin(direction)
    layers, inside = process.sample(x, y, walkers.time[:, :1])
    inside &= length >= max(process.min_length, SHORTEST)
    at_points = {**data, **layers, "x": x, "y": y, "step_length": length, "turn_angle": angle}
    return process.log_w(at_points, walkers.coefficients[:, None], inside)


def _draw(
    process: Process,
    kind: str,
    given: dict[str, np.ndarray],
    rows: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    family, shape = process.families[kind == "turn"], (len(rows), count)
    if type(family) is Gamma:  # these two have slow quantiles
        return rng.gamma(given["shape"], given["mean"] / given["shape"], shape)
    if type(family) is VonMises:
        kappa = given["concentration"]
        return wrap_angle(rng.vonmises(0, np.abs(kappa), shape) + np.pi * (kappa < 0))
    if family is not None:
        return family.ppf(rng.random(shape), **given)
    strata = process.strata
    assert strata is not None and strata.proposal is not None
    groups = strata.proposal._groups(strata.table).values() if strata.proposal._by else ()
    observed = np.asarray(strata.observed().value(COLUMNS[kind], slice(None))).ravel()
    return Resampled(observed, list(groups)).ppf(rng.random(shape), rows)  # type: ignore[arg-type]
