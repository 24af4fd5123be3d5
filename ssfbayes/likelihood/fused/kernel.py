"""The fused kernel: value and gradient in one pass over the packed points.

It computes the likelihood of `likelihood.reference` where log w φ is linear in working coefficients β: the
habitat's, and those of `movement`. With dₖ the terms at point k less those at the observed point, and oₖ an
offset that holds the log integration weight, a step's value and gradient are

    ℓ = constant − log Σₖ exp(oₖ + β · dₖ)          ∂ℓ/∂β = −Σₖ pₖ dₖ,   pₖ ∝ exp(oₖ + β · dₖ)

The Weibull and the wrapped Cauchy each add one part that is not linear. The chain rule then leads from β back
to `coefficients[unit, term]`.

Sixteen steps of one unit make a block, one step per SIMD lane. The differences d are float32, and nothing
large cancels in them; sums over steps are float64. `packing.Packed` gives the arrays' shapes.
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
    observed_score, log_length = load(observed, here + OFFSET), load(observed, here + LOG_LENGTH)
    shape, ratio, zero = load(beta, term_0), load(beta, term_2), splat(0.0)

    observed_power = low = size = origin = most = zero
    if weibull:
        level = fma(shape, log_length, load(beta, term_1))
        observed_power = if_less(level, 50.0, exp(level), math.nan)
        # A point's `excess` is its (L / scale)^shape less the observed point's. Both may be huge, so expm1
        # finds the difference without cancellation.
        low, size = if_less(level, 0.0, level, 0.0), if_less(level, 0.0, 1.0, observed_power)
        origin, most = expm1(low), 60.0 - (level - low)
    # The wrapped Cauchy multiplies each point's weight by a `factor`, 1 / (1 + c₂ t).
    observed_factor = 1.0 / fma(ratio, load(observed, here + TANGENT), 1.0) if cauchy else splat(1.0)

    # Scores are relative to the observed point's, so their exps nearly always fit in float32 as they are.
    # Where they do not, the block is run again with the highest taken off.
    shift = total = sum_factors = sum_excess = sum_excess_log = zero
    for attempt in range(2):
        total, highest = exp(observed_score - shift) * observed_factor, observed_score
        sum_factors, sum_excess, sum_excess_log = total * observed_factor, zero, zero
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

            excess = score
            if weibull:
                exponent = fma(load_group(points, first + term_0 * GROUP), shape, low)
                excess = size * (expm1(if_less(exponent, most, exponent, most)) - origin)
                score = score - excess
            highest, weight = largest(score, highest), exp(score - shift)
            if cauchy:
                factor = 1.0 / fma(load_group(points, first + linear * GROUP), ratio, 1.0)
                prefetch_group(points, first + linear * GROUP + _AHEAD)
                weight = weight * factor
                sum_factors = sum_of_products(weight, factor, sum_factors)
            if weibull:
                excess = weight * excess
                sum_excess = sum_of(excess, sum_excess)
                sum_excess_log = sum_of_products(
                    excess, load_group(points, first + term_0 * GROUP), sum_excess_log
                )

            total = sum_of(weight, total)
            for term in range(flagged):
                store(out, term, sum_if(load_group(flags, bits + term * GROUP), weight, load(out, term)))
            for term in range(flagged, linear):
                feature = load_group(points, first + term * GROUP)
                store(out, term, sum_of_products(weight, feature, load(out, term)))
        needed = if_less(highest, -10.0, highest, if_less(highest, 30.0, 0.0, highest))
        if attempt or all_equal(needed, shift):
            break
        shift = needed

    minus_inverse = -1.0 / total
    for term in range(linear):
        store(out, term, load(out, term) * minus_inverse)
    if weibull:
        d_level = -sum_excess * minus_inverse
        store(out, term_1, d_level)
        d_shape = load(out, term_0) * (1.0 - observed_power) + d_level * log_length
        store(out, term_0, d_shape - sum_excess_log * minus_inverse)
    if cauchy:
        store(out, term_2, fma(sum_factors, minus_inverse, observed_factor))
    store(out, linear + 3, -shift - log(total / observed_factor))


@register_jitable
def workspace(size: int) -> np.ndarray:
    """Scratch memory for one call of `sum_segments` with this many coefficients per unit."""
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
    scratch: np.ndarray,
) -> None:
    """Each segment's gradient and then value into its row of `totals`; each step's value into `values`.

    `values` is [block, lane], and may be empty. If it is 1 + size times as long, each term's gradient at each
    step follows. Segments are independent, so threads can share them out.
    """
    size, flagged, habitat, linear = coefficients.shape[1], layout[FLAGGED], layout[HABITAT], layout[LINEAR]
    links = scratch[-np.int64(scratch.ctypes.data) % 64 // 8 :]  # so that no row straddles cache lines
    d_links, working, sums = links[3 * LANES :], links[6 * LANES :], links[(6 + movement.WORKING) * LANES :]
    beta = sums[(size + 1) * LANES :].view(np.float32)
    out, whitened = beta[(linear + 3) * LANES :], beta[(2 * linear + 7) * LANES :]
    blocks = len(points)
    by_step = len(values) > blocks

    for segment in range(len(segments)):
        unit, first, last = segments[segment, 0], segments[segment, 1], segments[segment, 2]
        nan_if_huge = 0.0
        for term in range(habitat):
            total = 0.0
            for other in range(habitat):
                total += basis[term, other] * coefficients[unit, other]
            store(whitened, term, total)
            store(beta, term, total)
            if not abs(total) < _LARGEST:
                nan_if_huge = math.nan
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
            weight = load(steps, step)
            value = load(out, linear + 3) + load(steps, step + 1) + nan_if_huge
            if len(values):
                store(values, block, if_less(value - value, 1.0, value, -math.inf))
            store(sums, size, load(sums, size) + unless_zero(weight, weight * value))
            for term in range(flagged):
                store(out, term, load(out, term) * load(observed, here + SIZES + term))
            for term in range(habitat):
                store(sums, term, load(sums, term) + unless_zero(weight, weight * load(out, term)))
                if by_step:
                    store(values, (1 + term) * blocks + block, load(out, term))
            if size > habitat:
                c0, c1 = load(out, layout[TERM_0]), load(out, layout[TERM_1])
                for index in range(2):
                    at = movement.C0_BY_MEAN + 2 * index
                    store(d_links, index, c0 * load(working, at) + c1 * load(working, at + 1))
                store(d_links, 2, load(out, layout[TERM_2]) * load(working, movement.C2_BY_TURN))
                for column in range(size - habitat):
                    derivative = load(d_links, layout[COLUMNS + column]) * load(steps, columns + column)
                    term = habitat + column
                    store(sums, term, load(sums, term) + unless_zero(weight, weight * derivative))
                    if by_step:
                        store(values, (1 + term) * blocks + block, derivative)

        for term in range(size + 1):
            total = 0.0
            for lane in range(LANES):
                total += sums[term * LANES + lane]
            totals[segment, term] = total


@compiled
def by_unit(
    totals: np.ndarray, segments: np.ndarray, basis: np.ndarray, units: int
) -> tuple[np.ndarray, np.ndarray]:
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
