"""The fused kernel: value and gradient in one pass over the packed points.

Sixteen steps of one unit make a block, one step a lane. Points are float32 differences from the
observed point, so nothing large cancels; sums over steps are float64. `packing` describes the arrays.
"""

import math

import numpy as np

from ssfbayes.compiling import compiled
from ssfbayes.likelihood.lanes import LANES, exp, expm1, fma, if_less, load, log, prefetch, splat, store
from ssfbayes.likelihood.movement import WEIBULL, WRAPPED_CAUCHY, working_coefficients

UNROLL = 3  # points handled together, to hide the latency of a chain of sums
_LARGEST = 1e20  # coefficient; with more, a partial sum could overflow and hide the point that dominates

# Positions in `layout`. After them comes the parameter (0, 1 or 2) of each movement column.
STEP, TURN, LOG_LINK, VARYING, HABITAT, LINEAR, ROW_0, ROW_1, ROW_2, COLUMNS = range(10)


@compiled
def _block(
    points: np.ndarray,
    observed: np.ndarray,
    block: int,
    layout: np.ndarray,
    beta: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each lane's gradient in `beta`, row for row, into `out`; and its value, into the last row."""
    count, rows, linear = points.shape[1], points.shape[2], layout[LINEAR]
    weibull, cauchy = layout[STEP] == WEIBULL, layout[TURN] == WRAPPED_CAUCHY
    row_0, row_1, row_2 = layout[ROW_0], layout[ROW_1], layout[ROW_2]
    start = block * count * rows
    # Memory is slower than the arithmetic, so the next block is fetched all through this one.
    ahead = start + count * rows

    top = load(observed, 3 * block)
    for k in range(0, count, UNROLL):
        at = start + k * rows
        a, b, c = load(points, at), load(points, at + rows), load(points, at + 2 * rows)
        for term in range(linear):
            at += 1
            coefficient = load(beta, term)
            a = fma(coefficient, load(points, at), a)
            b = fma(coefficient, load(points, at + rows), b)
            c = fma(coefficient, load(points, at + 2 * rows), c)
            prefetch(points, ahead)
            ahead += 1
        store(scratch, k, a)
        store(scratch, k + 1, b)
        store(scratch, k + 2, c)
        a = if_less(a, b, b, a)
        a = if_less(a, c, c, a)
        top = if_less(top, a, a, top)

    own, own_power, log_length = load(observed, 3 * block), splat(0.0), load(observed, 3 * block + 1)
    if weibull:
        shape = load(beta, row_0)
        level = fma(shape, log_length, load(beta, row_1))
        own_power = if_less(level, 50.0, exp(level), math.nan)
        # Each point's (L / scale)^shape less the observed point's, which may be huge and must not cancel.
        low, size = if_less(level, 0.0, level, 0.0), if_less(level, 0.0, 1.0, own_power)
        origin, most, top = expm1(low), 60.0 - (level - low), own
        for k in range(count):
            exponent = fma(shape, load(points, start + k * rows + 1 + row_0), low)
            rise = size * (expm1(if_less(exponent, most, exponent, most)) - origin)
            store(scratch, count + k, rise)
            a = load(scratch, k) - rise
            store(scratch, k, a)
            top = if_less(top, a, a, top)

    ratio, own_factor = load(beta, row_2), splat(1.0)
    if cauchy:
        own_factor = 1.0 / fma(ratio, load(observed, 3 * block + 2), 1.0)
    total = exp(own - top) * own_factor
    factors, rises, rise_logs = total * own_factor, splat(0.0), splat(0.0)
    for k in range(count):
        weight = exp(load(scratch, k) - top)
        if cauchy:
            factor = 1.0 / fma(ratio, load(points, start + k * rows + rows - 1), 1.0)
            weight = weight * factor
            factors = fma(weight, factor, factors)
        if weibull:
            rise = weight * load(scratch, count + k)
            rises = rises + rise
            rise_logs = fma(rise, load(points, start + k * rows + 1 + row_0), rise_logs)
        total = total + weight
        store(scratch, k, weight)
        for _ in range(rows - 2 * linear // UNROLL):
            prefetch(points, ahead)
            ahead += 1

    share = -1.0 / total
    for term in range(linear):
        a = b = c = splat(0.0)
        at = start + 1 + term
        for k in range(0, count, UNROLL):
            a = fma(load(scratch, k), load(points, at), a)
            b = fma(load(scratch, k + 1), load(points, at + rows), b)
            c = fma(load(scratch, k + 2), load(points, at + 2 * rows), c)
            at += UNROLL * rows
            prefetch(points, ahead)
            ahead += 1
        store(out, term, (a + b + c) * share)
    if weibull:
        by_level = rises / total
        store(out, row_1, by_level)
        store(out, row_0, load(out, row_0) * (1.0 - own_power) + by_level * log_length - rise_logs * share)
    if cauchy:
        store(out, row_2, fma(factors, share, own_factor))
    store(out, out.shape[0] - 1, 0.0 - top - log(total / own_factor))


@compiled
def _aligned(rows: int) -> np.ndarray:
    """Zeroed float32 rows that do not straddle cache lines."""
    spare = np.zeros((rows + 1) * LANES, np.float32)
    skip = (64 - np.int64(spare.ctypes.data) % 64) // 4
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)


@compiled
def sum_segments(
    coefficients: np.ndarray,
    points: np.ndarray,
    observed: np.ndarray,
    steps: np.ndarray,
    segments: np.ndarray,
    layout: np.ndarray,
    basis: np.ndarray,
    log_scale: float,
    totals: np.ndarray,
    values: np.ndarray,
) -> None:
    """Each segment's gradient and then value into its row of `totals`; each step's value into `values`.

    `values` may be empty. Segments are independent, so threads can share them out.
    """
    size, habitat, linear = coefficients.shape[1], layout[HABITAT], layout[LINEAR]
    beta, out, scratch = _aligned(linear + 3), _aligned(linear + 4), _aligned(2 * points.shape[1])
    links, working, by_link = np.zeros((3, LANES)), np.zeros((3, LANES)), np.zeros((3, LANES))
    slopes, sums = np.zeros((5, LANES)), np.zeros((size + 1, LANES))
    row_0, row_1, row_2 = layout[ROW_0], layout[ROW_1], layout[ROW_2]

    for segment in range(len(segments)):
        unit, first, last = segments[segment, 0], segments[segment, 1], segments[segment, 2]
        for term in range(habitat):
            whitened = 0.0
            for other in range(habitat):
                whitened += basis[term, other] * coefficients[unit, other]
            store(beta, term, whitened if abs(whitened) < _LARGEST else math.nan)
        sums.fill(0.0)

        for block in range(first, last):
            if size > habitat and (layout[VARYING] or block == first):
                for lane in range(LANES):
                    links[0, lane], links[1, lane], links[2, lane] = -log_scale, 0.0, 0.0
                for column in range(size - habitat):
                    parameter, coefficient = layout[COLUMNS + column], coefficients[unit, habitat + column]
                    for lane in range(LANES):
                        links[parameter, lane] += coefficient * steps[block, 2 + column, lane]
                working_coefficients(layout[STEP], layout[TURN], layout[LOG_LINK], links, working, slopes)
                for index in range(3):
                    row = layout[ROW_0 + index]
                    for lane in range(LANES):
                        value = working[index, lane]
                        beta[row, lane] = value if abs(value) < _LARGEST else math.nan

            _block(points, observed, block, layout, beta, scratch, out)

            if len(values):
                for lane in range(LANES):
                    value = out[linear + 3, lane] + steps[block, 1, lane]
                    values[block, lane] = value if math.isfinite(value) else -math.inf
            for row in range(linear + 4):  # a step with no weight adds nothing, even if it is impossible
                for lane in range(LANES):
                    out[row, lane] = out[row, lane] if steps[block, 0, lane] != 0 else np.float32(0)
            for lane in range(LANES):
                weight = steps[block, 0, lane]
                sums[size, lane] += weight * (out[linear + 3, lane] + steps[block, 1, lane])
                c0, c1 = out[row_0, lane], out[row_1, lane]
                by_link[0, lane] = weight * (c0 * slopes[0, lane] + c1 * slopes[1, lane])
                by_link[1, lane] = weight * (c0 * slopes[2, lane] + c1 * slopes[3, lane])
                by_link[2, lane] = weight * out[row_2, lane] * slopes[4, lane]
            for term in range(habitat):
                for lane in range(LANES):
                    sums[term, lane] += steps[block, 0, lane] * out[term, lane]
            for column in range(size - habitat):
                parameter = layout[COLUMNS + column]
                for lane in range(LANES):
                    sums[habitat + column, lane] += by_link[parameter, lane] * steps[block, 2 + column, lane]

        for term in range(size + 1):
            total = 0.0
            for lane in range(LANES):
                total += sums[term, lane]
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


@compiled
def value_and_gradient(
    coefficients: np.ndarray,
    points: np.ndarray,
    observed: np.ndarray,
    steps: np.ndarray,
    segments: np.ndarray,
    layout: np.ndarray,
    basis: np.ndarray,
    log_scale: float,
) -> tuple:
    """Each unit's log-likelihood, and its gradient in that unit's row of `coefficients`."""
    totals, values = np.empty((len(segments), coefficients.shape[1] + 1)), np.empty((0, LANES))
    sum_segments(coefficients, points, observed, steps, segments, layout, basis, log_scale, totals, values)
    return by_unit(totals, segments, basis, len(coefficients))
