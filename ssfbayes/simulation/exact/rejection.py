"""Exact paths by rejection sampling, under an envelope that follows the animal.

A move has log length ℓ and turn α, and ends at z. Its density is proportional to f(ℓ) g(α) w(z). Log lengths
are cut into rings and turns into sectors, on which f ≤ F[ring] and g ≤ G[sector]. Rings are gathered into
bands, and w ≤ W[band] over the disc around the animal that holds the band. A trial is drawn from the
piecewise constant envelope F G W, and accepted with probability

    f(ℓ) g(α) w(z) / (F[ring] G[sector] W[band]).

An accepted trial is an exact draw however many failed before it, so a hard step can be left to `astar`.
Source: Devroye (1986), Non-Uniform Random Variate Generation, chapters 2 and 8.

`lookup` describes `tables`. The arrays in `walkers` are:

    rows      [walker]                  its row in `paths`
    steps     [walker]                  its next step; `ends` is the step at which it stops
    states    [walker]                  the state of its random numbers
    offsets   [walker, grid]            where its tables start
    weights   [walker, function, slot]  see `Factorisation.weights`
    kernels   [walker, 5]               see `densities.standard_form`

`paths` is x and y [path, fix], lengths and turns [path, step], and headings [path], all written in place.
"""

import math

import numpy as np

from ssfbayes.machine.compiling import compiled
from ssfbayes.simulation.exact.densities import (
    MODE,
    POWER,
    SHAPE,
    STRIDE,
    log_length_density,
    log_turn_density,
    longest,
    uniform,
)
from ssfbayes.simulation.exact.lookup import (
    COLUMN_RATE,
    COLUMNS,
    FIRST_WIDE,
    ROW_RATE,
    ROWS,
    TOP,
    WIDEN,
    extremes,
    inlined,
    log_w_at,
    position,
    wide_bound,
)

_RINGS, _BANDS, _SECTORS = 256, 40, 16
_ARC = math.pi / _SECTORS
_EDGE_COSINES = np.cos(np.arange(_SECTORS + 1) * _ARC)
_POOL = 64  # lengths and turns are drawn ahead, this many at a time

# Rows of the tables of rings and of sectors. TAIL is the envelope's mass from each one on.
EDGE, HEIGHT, TAIL = range(3)
# Rows of a pool: the log length or angle, the envelope's height there, the length or cosine, and the sine.
_VALUE, _HEIGHT, _ALONG, _ACROSS = range(4)


@inlined
def _rings(kernel: np.ndarray, low: float, high: float, rings: np.ndarray) -> int:
    """Cut the log lengths from `low` to `high`, finely near the mode. Gives the number of rings."""
    mode = min(max(kernel[MODE], low), high)
    spread = max(1 / (kernel[POWER] * math.sqrt(max(kernel[SHAPE], 1.0))), 1e-6)
    count, edge = 0, mode
    rings[EDGE, 0] = mode
    while edge > low:
        count, edge = count + 1, max(edge - max(0.4 * spread, 0.4 * (mode - edge)), low)
        rings[EDGE, count] = edge
    for ring in range((count + 1) // 2):
        rings[EDGE, ring], rings[EDGE, count - ring] = rings[EDGE, count - ring], rings[EDGE, ring]
    edge = mode
    while edge < high:
        count, edge = count + 1, min(edge + max(0.2 * spread, 0.2 * (edge - mode)), high)
        rings[EDGE, count] = edge
    rings[TAIL, count] = 0
    for ring in range(count - 1, -1, -1):
        inner, outer = rings[EDGE, ring], rings[EDGE, ring + 1]
        rings[HEIGHT, ring] = log_length_density(kernel, min(max(mode, inner), outer))
        rings[TAIL, ring] = rings[TAIL, ring + 1] + (outer - inner) * math.exp(rings[HEIGHT, ring])
    return count


@inlined
def _sectors(kernel: np.ndarray, sectors: np.ndarray) -> None:
    sectors[EDGE, _SECTORS], sectors[TAIL, _SECTORS] = math.pi, 0
    for sector in range(_SECTORS - 1, -1, -1):
        sectors[EDGE, sector] = sector * _ARC
        sectors[HEIGHT, sector] = max(
            log_turn_density(kernel, _EDGE_COSINES[sector]),
            log_turn_density(kernel, _EDGE_COSINES[sector + 1]),
        )
        sectors[TAIL, sector] = sectors[TAIL, sector + 1] + math.exp(sectors[HEIGHT, sector])


@inlined
def _bands(
    geometry: np.ndarray,
    layout: np.ndarray,
    rings: np.ndarray,
    count: int,
    first: np.ndarray,
    levels: np.ndarray,
) -> int:
    """Each band's first ring, and the level of each grid that covers it. Gives the number of bands."""
    unit = WIDEN / max(geometry[0, ROW_RATE], geometry[0, COLUMN_RATE]) if len(layout) else np.inf
    ring = band = 0
    while ring < count - 1 and rings[TAIL, ring + 1] > 0.5 * rings[TAIL, 0]:
        ring += 1
    first[0] = 0
    while ring < count:
        # As far as the level of the first grid that this ring needs will reach.
        needed = math.ceil((rings[EDGE, ring + 1] - math.log(unit)) / math.log(2)) if len(layout) else 0
        limit = math.log(unit) + math.log(2) * max(needed, layout[0, FIRST_WIDE] if len(layout) else 0)
        ring += 1
        while ring < count and (rings[EDGE, ring + 1] <= limit or band == _BANDS - 1):
            ring += 1
        for grid in range(len(layout)):
            span = math.exp(rings[EDGE, ring]) * max(geometry[grid, ROW_RATE], geometry[grid, COLUMN_RATE])
            level = layout[grid, FIRST_WIDE]
            while level < layout[grid, TOP] and WIDEN << level < span:
                level += 1
            levels[band, grid] = level
        band += 1
        first[band] = ring
    return band


@inlined
def _draw(
    table: np.ndarray,
    first: int | np.int64,
    end: int | np.int64,
    state: np.uint64,
    size: int,
    pool: np.ndarray,
) -> np.uint64:
    """Draw from the envelope over rings or sectors `first` to `end`. Counts vectorise, unlike searches."""
    top, bottom = table[TAIL, first], table[TAIL, end]
    for i in range(size):
        chance = uniform(state + np.uint64(i) * STRIDE)[1]
        pool[_ACROSS, i] = chance - 0.5  # its sign is a coin for the side of a turn
        pool[_ALONG, i], pool[_VALUE, i] = bottom + abs(2 * chance - 1) * (top - bottom), first
    for index in range(first + 1, end):
        tail = table[TAIL, index]
        for i in range(size):
            pool[_VALUE, i] += tail > pool[_ALONG, i]
    for i in range(size):
        found = np.uint64(np.int64(pool[_VALUE, i]))
        edge, before, following = table[EDGE, found], table[TAIL, found], found + np.uint64(1)
        along = (before - pool[_ALONG, i]) / (before - table[TAIL, following])
        pool[_VALUE, i], pool[_HEIGHT, i] = (
            edge + along * (table[EDGE, following] - edge),
            table[HEIGHT, found],
        )
    return state + np.uint64(size) * STRIDE


@inlined
def _draw_lengths(
    rings: np.ndarray, first: int, end: int, state: np.uint64, size: int, pool: np.ndarray
) -> np.uint64:
    state = _draw(rings, first, end, state, size, pool)
    for i in range(size):
        pool[_ALONG, i] = math.exp(pool[_VALUE, i])
    return state


@inlined
def _draw_turns(sectors: np.ndarray, state: np.uint64, size: int, pool: np.ndarray) -> np.uint64:
    state = _draw(sectors, np.int64(0), np.int64(_SECTORS), state, size, pool)
    for i in range(size):
        # Series are exact to rounding at an eighth of the angle, which is then doubled three times.
        angle = math.copysign(pool[_VALUE, i], pool[_ACROSS, i])
        s = angle * angle / 64
        cosine = sine = 1.0
        for k in range(12, 0, -2):
            cosine, sine = 1 - cosine * s * (1 / (k * (k - 1))), 1 - sine * s * (1 / (k * (k + 1)))
        sine *= angle / 8
        for _ in range(3):
            cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
        pool[_VALUE, i], pool[_ALONG, i], pool[_ACROSS, i] = angle, cosine, sine
    return state


@compiled
def advance_by_rejection(
    tables: tuple, walkers: tuple, paths: tuple, shortest: float, most_trials: int
) -> None:
    """Move each walker on until its end, or until a step fails `most_trials` times. w depends on place alone.

    Its entries of `steps`, `states` and `headings` say how far it got.
    """
    cells, geometry, layout, box = tables
    rows, steps, ends, states, all_offsets, all_weights, kernels = walkers
    xs, ys, lengths, angles, headings = paths
    width, height, grids = box[2] - box[0], box[3] - box[1], len(layout)
    rings, sectors = np.empty((3, _RINGS)), np.empty((3, _SECTORS + 1))
    first, levels = np.empty(_BANDS + 1, np.int64), np.empty((_BANDS, grids), np.int64)
    bounds, cumulative, here = np.empty(_BANDS), np.empty(_BANDS), np.empty((grids, 2), np.int64)
    pools, turns, left = np.empty((_BANDS, 4, _POOL)), np.empty((4, _POOL)), np.empty(_BANDS, np.int64)
    for walker in range(len(rows)):
        if steps[walker] >= ends[walker]:
            continue
        path, state, kernel = rows[walker], states[walker], kernels[walker]
        offsets, weights = all_offsets[walker], all_weights[walker, 0]
        x, y, heading = xs[path, steps[walker]], ys[path, steps[walker]], headings[path]
        least, most = extremes(cells, layout, offsets, weights)
        low, high = math.log(shortest), longest(kernel, most - least, box, x, y)
        if not (low < high and math.isfinite(most)):
            continue
        count = _rings(kernel, low, high, rings)
        bands = _bands(geometry, layout, rings, count, first, levels)
        _sectors(kernel, sectors)
        east, north = math.cos(heading), math.sin(heading)
        size, turns_left = min(_POOL, 4 * (ends[walker] - steps[walker])), 0
        left[:] = 0

        for step in range(steps[walker], ends[walker]):
            u0, v0 = x - box[0], y - box[1]
            for grid in range(grids):
                row, column = position(geometry, grid, min(max(u0, 0.0), width), min(max(v0, 0.0), height))
                here[grid, 0] = int(min(max(row, 0.0), layout[grid, ROWS] - 1.0))
                here[grid, 1] = int(min(max(column, 0.0), layout[grid, COLUMNS] - 1.0))
            total, used = 0.0, 0
            while used < bands:
                rest = rings[TAIL, first[used]]
                if rest < 0.05 * total:  # all the other bands as one, under the bound for the whole map
                    total += rest
                    bounds[used], cumulative[used] = most, total
                    used += 1
                    break
                bound = 0.0
                for grid in range(grids):
                    level, row, column = levels[used, grid], here[grid, 0], here[grid, 1]
                    bound += wide_bound(cells, layout, grid, offsets[grid], weights, level, row, column)
                if not math.isnan(bound):
                    total += (rest - rings[TAIL, first[used + 1]]) * math.exp(bound - most)
                bounds[used], cumulative[used] = bound, total
                used += 1

            length = angle = np.nan
            for _ in range(most_trials if total > 1e-200 else 0):
                state, chance = uniform(state)
                band = 0
                for other in range(used - 1):
                    band += cumulative[other] < chance * total
                bound = bounds[band]
                if band == used - 1 and used < bands:  # which of the bands that were taken as one
                    state, chance = uniform(state)
                    for other in range(used, bands):
                        band += rings[TAIL, first[other]] > chance * rings[TAIL, first[used - 1]]
                if left[band] == 0:
                    left[band] = size if band < 3 else 4
                    state = _draw_lengths(rings, first[band], first[band + 1], state, left[band], pools[band])
                if turns_left == 0:
                    state, turns_left = _draw_turns(sectors, state, size, turns), size
                left[band] -= 1
                turns_left -= 1
                move, turn = np.uint64(left[band]), np.uint64(turns_left)
                tried, cosine, sine = pools[band, _ALONG, move], turns[_ALONG, turn], turns[_ACROSS, turn]
                dx, dy = east * cosine - north * sine, north * cosine + east * sine
                u, v = u0 + tried * dx, v0 + tried * dy
                if grids and not (u >= 0 and u <= width and v >= 0 and v <= height):
                    continue

                state, chance = uniform(state)
                log_ratio = log_w_at(cells, geometry, layout, offsets, weights, u, v) - weights[0] - bound
                # A Taylor series that lies below exp(-log_ratio) rejects most trials without an exponential.
                if chance * (1 - log_ratio * (1 - log_ratio * (1 / 2 - log_ratio * (1 / 6)))) > 1:
                    continue
                log_ratio += (
                    log_length_density(kernel, pools[band, _VALUE, move]) - pools[band, _HEIGHT, move]
                )
                log_ratio += log_turn_density(kernel, cosine) - turns[_HEIGHT, turn]
                if chance < math.exp(log_ratio):
                    length, angle, east, north = tried, turns[_VALUE, turn], dx, dy
                    break

            if math.isnan(length):
                break
            x, y, heading = x + length * east, y + length * north, heading + angle
            xs[path, step + 1], ys[path, step + 1] = x, y
            lengths[path, step], angles[path, step] = length, angle
            steps[walker] += 1
        headings[path], states[walker] = heading % (2 * math.pi), state
