"""Exact paths by rejection sampling, under an envelope that follows the animal.

Lengths are cut into rings and turns into sectors, in each of which φ is bounded. Rings are gathered into
bands, and w is bounded over the disc that holds each band. Every trial that is accepted is an exact draw,
so after many failures the step can be left to `search`.
"""

import math

import numpy as np

from ssfbayes.compiling import compiled
from ssfbayes.simulation.densities import (
    MODE,
    POWER,
    SHAPE,
    log_length_density,
    log_turn_density,
    longest,
    uniform,
)
from ssfbayes.simulation.lookup import (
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
_COSINES, _SINES = np.cos((np.arange(_SECTORS) + 0.5) * _ARC), np.sin((np.arange(_SECTORS) + 0.5) * _ARC)

# Rows of the tables of rings and of sectors. TAIL is the envelope's mass from each one on.
EDGE, HEIGHT, TAIL = range(3)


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
    sectors[TAIL, _SECTORS] = 0
    for sector in range(_SECTORS - 1, -1, -1):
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
def _find(table: np.ndarray, first: int, end: int, target: float) -> tuple[int, float]:
    """The ring or sector in which the tail mass falls to `target`, and how far into it, from 0 to 1."""
    found = first
    for index in range(first + 1, end):  # counting has no branch to mispredict
        found += table[TAIL, np.uint64(index)] > target
    before, after = table[TAIL, np.uint64(found)], table[TAIL, np.uint64(found + 1)]
    return found, (before - target) / (before - after)


@inlined
def _turn(sector: int, offset: float) -> tuple[float, float]:
    """The cosine and sine at an offset from a sector's middle, where short series are exact to rounding."""
    s = offset * offset
    cosine = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320))))
    sine = offset * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880)))))
    c, s = _COSINES[sector], _SINES[sector]
    return c * cosine - s * sine, s * cosine + c * sine


@compiled
def advance(atlas: tuple, walkers: tuple, paths: tuple, shortest: float, most_trials: int) -> None:
    """Move each walker on until its end, or until a step fails `most_trials` times. w depends on place alone.

    Its entries of `steps`, `states` and `headings` say how far it got.
    """
    cells, geometry, layout, box = atlas
    rows, steps, ends, states, all_sheets, all_weights, kernels = walkers
    xs, ys, lengths, angles, headings = paths
    width, height, grids = box[2] - box[0], box[3] - box[1], len(layout)
    rings, sectors = np.empty((3, _RINGS)), np.empty((3, _SECTORS + 1))
    first, levels = np.empty(_BANDS + 1, np.int64), np.empty((_BANDS, grids), np.int64)
    bounds, running, here = np.empty(_BANDS), np.empty(_BANDS), np.empty((grids, 2), np.int64)
    zero, n_sectors = np.int64(0), np.int64(_SECTORS)  # literals would compile `_find` a second time
    for walker in range(len(rows)):
        if steps[walker] >= ends[walker]:
            continue
        path, state, kernel = rows[walker], states[walker], kernels[walker]
        sheets, weights = all_sheets[walker], all_weights[walker, 0]
        x, y, heading = xs[path, steps[walker]], ys[path, steps[walker]], headings[path]
        least, most = extremes(cells, layout, sheets, weights)
        low, high = math.log(shortest), longest(kernel, most - least, box, x, y)
        if not (low < high and math.isfinite(most)):
            continue
        count = _rings(kernel, low, high, rings)
        bands = _bands(geometry, layout, rings, count, first, levels)
        _sectors(kernel, sectors)
        east, north = math.cos(heading), math.sin(heading)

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
                    bounds[used], running[used] = most, total
                    used += 1
                    break
                bound = 0.0
                for grid in range(grids):
                    level, row, column = levels[used, grid], here[grid, 0], here[grid, 1]
                    bound += wide_bound(cells, layout, grid, sheets[grid], weights, level, row, column)
                if not math.isnan(bound):
                    total += (rest - rings[TAIL, first[used + 1]]) * math.exp(bound - most)
                bounds[used], running[used] = bound, total
                used += 1

            length = angle = np.nan
            for _ in range(most_trials if total > 1e-200 else 0):
                state, chance = uniform(state)
                band = 0
                for other in range(used - 1):
                    band += running[other] < chance * total
                inner, outer = first[band], count if band == used - 1 else first[band + 1]
                state, chance = uniform(state)
                target = rings[TAIL, outer] + chance * (rings[TAIL, inner] - rings[TAIL, outer])
                ring, along = _find(rings, inner, outer, target)
                log_length = rings[EDGE, ring] + along * (rings[EDGE, ring + 1] - rings[EDGE, ring])
                tried = math.exp(log_length)

                state, chance = uniform(state)
                side = math.copysign(1.0, chance - 0.5)
                sector, around = _find(sectors, zero, n_sectors, abs(2 * chance - 1) * sectors[TAIL, 0])
                cosine, sine = _turn(sector, (around - 0.5) * _ARC)
                dx, dy = east * cosine - north * sine * side, north * cosine + east * sine * side
                u, v = u0 + tried * dx, v0 + tried * dy
                if grids and not (u >= 0 and u <= width and v >= 0 and v <= height):
                    continue

                state, chance = uniform(state)
                gap = log_w_at(cells, geometry, layout, sheets, weights, u, v) - weights[0] - bounds[band]
                if chance * (1 - gap * (1 - gap * (1 / 2 - gap * (1 / 6)))) > 1:  # since the series < e^-gap
                    continue
                gap += log_length_density(kernel, log_length) - rings[HEIGHT, ring]
                gap += log_turn_density(kernel, cosine) - sectors[HEIGHT, sector]
                if chance < math.exp(gap):
                    length, angle, east, north = tried, side * (sector + around) * _ARC, dx, dy
                    break

            if math.isnan(length):
                break
            x, y, heading = x + length * east, y + length * north, heading + angle
            xs[path, step + 1], ys[path, step + 1] = x, y
            lengths[path, step], angles[path, step] = length, angle
            steps[walker] += 1
        headings[path], states[walker] = heading % (2 * math.pi), state
