"""Paths that switch between behavioural states.

    S₁ ~ δ, where δ Γ = δ;        Sₜ ~ Γ[Sₜ₋₁, ·];        step t ~ w φ of the state Sₜ.

Γ takes its covariates at the start of step t, as in the likelihood. Where no covariate changes along a path,
the states do not depend on the steps. They are then drawn ahead, and each bout of one state is walked whole.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ssfbayes.errors import InputError, listing
from ssfbayes.factor import Values
from ssfbayes.machine.compiling import compiled
from ssfbayes.simulation.process import Walkers
from ssfbayes.simulation.sampler import Leg, Sampler, in_threads, streams, typical_length, walk
from ssfbayes.terms.states.design import StatesDesign
from ssfbayes.terms.states.matrices import stationary, transition_matrix

# Threads take turns at the Python between bouts, so they repay only where each has many walkers.
_STEPS_A_WALKER = 200


def draw_states(
    design: StatesDesign, walkers: Walkers, data: Mapping[str, Values], count: int, rng: np.random.Generator
) -> np.ndarray:
    """[walker, step]: the states of the next `count` steps, which all have these covariates."""
    with np.errstate(all="ignore"):
        logits = design.transition_logits(data, walkers.coefficients[:, None])[:, 0]
    if not (finite := np.isfinite(logits).all(axis=1)).all():
        wrong = np.flatnonzero(~finite)[0]
        raise InputError(
            f"The chance of a change of state has no value at ({walkers.x[wrong]:.8g}, "
            f"{walkers.y[wrong]:.8g}). Check the terms of transitions=, and their covariates there: "
            f"{listing(design.transitions.variables) or 'none'}."
        )
    matrices = transition_matrix(logits)
    first = _first_chances(walkers, matrices)
    return _chain(first.cumsum(axis=-1), matrices.cumsum(axis=-1), rng.random((len(walkers), count)))


def _first_chances(walkers: Walkers, matrices: np.ndarray) -> np.ndarray:
    if walkers.last_state is not None:
        return matrices[np.arange(len(walkers)), walkers.last_state]
    if walkers.first_chances is not None:
        return walkers.first_chances
    with np.errstate(invalid="ignore"):
        chances = stationary(matrices)
    if np.isnan(chances).any():
        raise InputError(
            "Some states are never left, so the chain has no single stationary distribution to start from. "
            "Bring the coefficients beta_t, and their covariates, nearer to zero: they are log odds."
        )
    return chances


@compiled
def _chain(first: np.ndarray, later: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """By inversion of the cumulative chances `first[walker, state]` and `later[walker, from, to]`."""
    states = np.empty(uniforms.shape, np.int8)
    for walker in range(len(states)):
        last = 0
        for step in range(uniforms.shape[1]):
            state = 0
            for other in range(first.shape[1] - 1):
                below = later[walker, last, other] if step else first[walker, other]
                state += uniforms[walker, step] >= below
            states[walker, step] = last = state
    return states


def advance_by_bouts(
    samplers: Sequence[Sampler],
    walkers: Sequence[Walkers],
    data: Mapping[str, Values],
    leg: Leg,
    rng: np.random.Generator,
) -> None:
    """Take the steps whose states are in `leg.paths`. Each state has its steady sampler and its walkers."""
    rules, defined = [], []
    for sampler, own in zip(samplers, walkers, strict=True):
        weights, kernels, has_w = sampler.rule(own, data)
        rules.append((*sampler.tables.prepare(own.time[:, 0], weights, typical_length(kernels)), kernels))
        defined.append(has_w)
    paths, out = leg.paths, leg.out

    def work(share: tuple) -> None:
        rows, steps, limits, seeds, at = share
        own = [
            (tuple(array[at] for array in rule), has_w[at])
            for rule, has_w in zip(rules, defined, strict=True)
        ]
        ends = np.empty_like(steps)
        while (steps < limits).any():
            for state, (sampler, (rule, has_w)) in enumerate(zip(samplers, own, strict=True)):
                if not _next_bouts(paths.state, state, rows, steps, limits, ends):
                    continue
                reached = np.where(has_w, ends, steps)
                walk(sampler.tables.arrays, (rows, steps, reached, seeds, *rule), out, sampler.shortest)
                limits[steps < ends] = 0  # stuck

    count = len(leg.rows)
    arrays = leg.rows, np.full(count, leg.step), leg.step + leg.counts, streams(count, rng), np.arange(count)
    in_threads(work, arrays, int(np.minimum(leg.counts, _STEPS_A_WALKER).sum()))


@compiled
def _next_bouts(
    states: np.ndarray, state: int, rows: np.ndarray, steps: np.ndarray, limits: np.ndarray, ends: np.ndarray
) -> bool:
    """Set `ends` to each walker's next step that is in another state. Gives whether any is in this one."""
    found = False
    for walker in range(len(rows)):
        end = steps[walker]
        while end < limits[walker] and states[rows[walker], end] == state:
            end += 1
        ends[walker], found = end, found or end > steps[walker]
    return found
