"""The fused kernel: value and gradient in one pass over the packed points.

Sixteen steps of one unit make a block, one step a lane. Points are float32 differences from the
observed point, so nothing large cancels; sums over steps are float64. `packing` describes the arrays.
"""

import math

import numpy as np
from numba.extending import register_jitable

from ssfbayes.likelihood.fused import movement
from ssfbayes.likelihood.fused.elementary import exp, expm1, log
from ssfbayes.likelihood.fused.lanes import (
    GROUP,
    LANES,
    add_if,
    all_equal,
    fma,
    if_less,
    largest,
    load,
    load_group,
    prefetch_group,
    splat,
    store,
    sum_if,
    sum_of,
    sum_of_products,
    unless_zero,
)
from ssfbayes.machine.compiling import compiled, compiled_borrowing, inlined

_LARGEST = 1e20  # coefficient; with more, a partial sum could overflow and hide the point that dominates
_AHEAD = 96  # rows between the one being read and the one being fetched from memory

# Positions in `layout`. Terms below FLAGGED are flags, those below HABITAT are habitat terms, and those below
# LINEAR are linear; TERM_i is the term of cᵢ. From COLUMNS on comes each movement column's parameter.
STEP, TURN, LOG_LINK, VARYING, OFFSETS, FLAGGED, HABITAT, LINEAR, TERM_0, TERM_1, TERM_2, COLUMNS = range(12)
# Rows of `observed`. SHIFTS has one for each cᵢ, and SIZES one for each flagged term.
OFFSET, LOG_LENGTH, TANGENT, SHIFTS, SIZES = 0, 1, 2, 3, 6


@inlined
def _block(
    points: np.ndarray,
    flags: np.ndarray,
    observed: np.ndarray,
    block: int,
    layout: np.ndarray,
    beta: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each lane's gradient in `beta`, row for row, into `out`; and its value, into the last row."""
    groups, rows, flagged, linear = points.shape[1], points.shape[2], layout[FLAGGED], layout[LINEAR]
    weibull, cauchy = layout[STEP] == movement.WEIBULL, layout[TURN] == movement.WRAPPED_CAUCHY
    term_0, term_1, term_2, offsets = layout[TERM_0], layout[TERM_1], layout[TERM_2], layout[OFFSETS]
    here = block * observed.shape[1]
    own, log_length = load(observed, here + OFFSET), load(observed, here + LOG_LENGTH)
    shape, ratio, zero = load(beta, term_0), load(beta, term_2), splat(0.0)

    own_power = low = size = origin = most = zero
    if weibull:
        level = fma(shape, log_length, load(beta, term_1))
        own_power = if_less(level, 50.0, exp(level), math.nan)
        # Each point's (L / scale)^shape less the observed point's, which may be huge and must not cancel.
        low, size = if_less(level, 0.0, level, 0.0), if_less(level, 0.0, 1.0, own_power)
        origin, most = expm1(low), 60.0 - (level - low)
    own_factor = 1.0 / fma(ratio, load(observed, here + TANGENT), 1.0) if cauchy else splat(1.0)

    # Scores are relative to the observed point's, so their exps nearly always fit in float32 as they are.
    # Where they do not, the block is run again with the highest taken off.
    top = total = factors = rises = rise_logs = zero
    for attempt in range(2):
        total, highest = exp(own - top) * own_factor, own
        factors, rises, rise_logs = total * own_factor, zero, zero
        for term in range(linear):
            store(out, term, zero)
        for group in range(block * groups, (block + 1) * groups):
            first, bits = (group * rows - flagged) * GROUP, group * (flagged + 1) * GROUP
            if offsets:
                at = first + (flagged + rows - 1) * GROUP
                score = load_group(points, at)
                prefetch_group(points, at + _AHEAD)
            else:
                score = add_if(load_group(flags, bits + flagged * GROUP), -math.inf, zero)
            for term in range(flagged):
                score = add_if(load_group(flags, bits + term * GROUP), load(beta, term), score)
            for term in range(flagged, linear):
                score = fma(load_group(points, first + term * GROUP), load(beta, term), score)
                prefetch_group(points, first + term * GROUP + _AHEAD)

            rise = score
            if weibull:
                exponent = fma(load_group(points, first + term_0 * GROUP), shape, low)
                rise = size * (expm1(if_less(exponent, most, exponent, most)) - origin)
                score = score - rise
            highest, weight = largest(score, highest), exp(score - top)
            if cauchy:
                factor = 1.0 / fma(load_group(points, first + linear * GROUP), ratio, 1.0)
                prefetch_group(points, first + linear * GROUP + _AHEAD)
                weight = weight * factor
                factors = sum_of_products(weight, factor, factors)
            if weibull:
                rise = weight * rise
                rises = sum_of(rise, rises)
                rise_logs = sum_of_products(rise, load_group(points, first + term_0 * GROUP), rise_logs)

            total = sum_of(weight, total)
            for term in range(flagged):
                store(out, term, sum_if(load_group(flags, bits + term * GROUP), weight, load(out, term)))
            for term in range(flagged, linear):
                feature = load_group(points, first + term * GROUP)
                store(out, term, sum_of_products(weight, feature, load(out, term)))
        needed = if_less(highest, -10.0, highest, if_less(highest, 30.0, 0.0, highest))
        if attempt or all_equal(needed, top):
            break
        top = needed

    share = -1.0 / total
    for term in range(linear):
        store(out, term, load(out, term) * share)
    if weibull:
        by_level = -rises * share
        store(out, term_1, by_level)
        store(out, term_0, load(out, term_0) * (1.0 - own_power) + by_level * log_length - rise_logs * share)
    if cauchy:
        store(out, term_2, fma(factors, share, own_factor))
    store(out, linear + 3, -top - log(total / own_factor))


@register_jitable
def workspace(size: int) -> np.ndarray:
    """Room for one call of `sum_segments` with this many coefficients a unit."""
    return np.zeros((3 * size + 24) * LANES)


@compiled_borrowing
def sum_segments(
    coefficients: np.ndarray,
    points: np.ndarray,
    flags: np.ndarray,
    observed: np.ndarray,
    steps: np.ndarray,
    segments: np.ndarray,
    layout: np.ndarray,
    basis: np.ndarray,
    log_scale: float,
    totals: np.ndarray,
    values: np.ndarray,
    room: np.ndarray,
) -> None:
    """Each segment's gradient and then value into its row of `totals`; each step's value into `values`.

    `values` may be empty. Segments are independent, so threads can share them out.
    """
    size, flagged, habitat, linear = coefficients.shape[1], layout[FLAGGED], layout[HABITAT], layout[LINEAR]
    links = room[-np.int64(room.ctypes.data) % 64 // 8 :]  # so that no row straddles cache lines
    by_link, working, sums = links[3 * LANES :], links[6 * LANES :], links[(6 + movement.WORKING) * LANES :]
    beta = sums[(size + 1) * LANES :].view(np.float32)
    out, whitened = beta[(linear + 3) * LANES :], beta[(2 * linear + 7) * LANES :]

    for segment in range(len(segments)):
        unit, first, last = segments[segment, 0], segments[segment, 1], segments[segment, 2]
        penalty = 0.0
        for term in range(habitat):
            total = 0.0
            for other in range(habitat):
                total += basis[term, other] * coefficients[unit, other]
            store(whitened, term, total)
            store(beta, term, total)
            if not abs(total) < _LARGEST:
                penalty = math.nan
        for term in range(size + 1):
            store(sums, term, 0.0)

        for block in range(first, last):
            here, step = block * observed.shape[1], block * steps.shape[1]
            columns = 2 + (step if layout[VARYING] else first * steps.shape[1])
            for term in range(flagged):
                store(beta, term, load(whitened, term) * load(observed, here + SIZES + term))
            if size > habitat:
                if layout[VARYING] or block == first:
                    for index in range(3):
                        store(links, index, 0.0 if index else -log_scale)
                    for column in range(size - habitat):
                        index, coefficient = layout[COLUMNS + column], coefficients[unit, habitat + column]
                        store(
                            links, index, fma(load(steps, columns + column), coefficient, load(links, index))
                        )
                    movement.working_coefficients(
                        layout[STEP], layout[TURN], layout[LOG_LINK], links, working
                    )
                for index in range(3):
                    c = load(working, index) + load(observed, here + SHIFTS + index)
                    store(beta, layout[TERM_0 + index], if_less(c * c, _LARGEST**2, c, math.nan))

            _block(points, flags, observed, block, layout, beta, out)

            # A step with no weight adds nothing, even if it is impossible.
            weight, value = (
                load(steps, step),
                load(out, linear + 3) + load(steps, step + 1) + penalty,
            )
            if len(values):
                store(values, block, if_less(value - value, 1.0, value, -math.inf))
            store(sums, size, load(sums, size) + unless_zero(weight, weight * value))
            for term in range(flagged):
                store(out, term, load(out, term) * load(observed, here + SIZES + term))
            for term in range(habitat):
                store(sums, term, load(sums, term) + unless_zero(weight, weight * load(out, term)))
            if size > habitat:
                c0, c1 = load(out, layout[TERM_0]), load(out, layout[TERM_1])
                for index in range(2):
                    at = movement.C0_BY_MEAN + 2 * index
                    store(by_link, index, c0 * load(working, at) + c1 * load(working, at + 1))
                store(by_link, 2, load(out, layout[TERM_2]) * load(working, movement.C2_BY_TURN))
                for column in range(size - habitat):
                    slope = load(by_link, layout[COLUMNS + column]) * load(steps, columns + column)
                    term = habitat + column
                    store(sums, term, load(sums, term) + unless_zero(weight, weight * slope))

        for term in range(size + 1):
            total = 0.0
            for lane in range(LANES):
                total += sums[term * LANES + lane]
            totals[segment, term] = total


@compiled
def by_unit(totals: np.ndarray, segments: np.ndarray, basis: np.ndarray, units: int) -> tuple:
    """Add up the segments in a fixed order, and return to the user's units.

    A unit that cannot be computed gets −inf and a gradient of zero.
    """
    size, habitat = totals.shape[1] - 1, len(basis)
    value, gradient = np.zeros(units), np.zeros((units, size))
    for segment in range(len(segments)):
        unit = segments[segment, 0]
        value[unit] += totals[segment, size]
        for term in range(habitat):
            for other in range(habitat):
                gradient[unit, other] += basis[term, other] * totals[segment, term]
        for term in range(habitat, size):
            gradient[unit, term] += totals[segment, term]
    for unit in range(units):
        check = value[unit]
        for term in range(size):
            check += gradient[unit, term]
        if not math.isfinite(check):
            value[unit] = -math.inf
            for term in range(size):
                gradient[unit, term] = 0.0
    return value, gradient
