"""One exact step however strong the selection, by A* sampling.

Take a Poisson process of unit rate in log length ℓ, turn α and time t > 0. If a move ends at z, the point
with the greatest

    log f(ℓ) + log g(α) + log w(z) − log t

is an exact draw from the density proportional to f g w. In a box of lengths and turns with area A, the next
point comes after an exponential time of rate A. A bound on f g w over the box then bounds all its points.
Boxes are halved, the one with the highest bound first, until none can beat the best point so far.

`rejection` describes the arrays. Source: Maddison, Tarlow & Minka (2014), A* Sampling, NeurIPS.
"""

import heapq
import math

import numpy as np

from ssfbayes.machine.compiling import compiled
from ssfbayes.simulation.exact.densities import MODE, log_length_density, log_turn_density, longest, uniform
from ssfbayes.simulation.exact.lookup import disc_bound, extremes, inlined, log_w_at

_MOST_BOXES = 1_000_000
_LOG_HALF_EARTH = math.log(2e7)


@inlined
def _weight_range(weights: np.ndarray, least: tuple, most: tuple, low: np.ndarray, high: np.ndarray) -> None:
    """Each slot's weight, where the functions of the move lie between `least` and `most`."""
    for slot in range(weights.shape[1]):
        low[slot] = high[slot] = weights[0, slot]
    for function in range(1, len(weights)):
        for slot in range(weights.shape[1]):
            a, b = weights[function, slot] * least[function], weights[function, slot] * most[function]
            low[slot] += min(a, b)
            high[slot] += max(a, b)


@inlined
def _one_step(
    tables: tuple,
    offsets: np.ndarray,
    weights: np.ndarray,
    kernel: np.ndarray,
    lengths: tuple[float, float],
    start: tuple[float, float, float],
    state: np.uint64,
) -> tuple[np.uint64, float, float]:
    """The new state, a length and a turn; NaN if no log length in `lengths` leads into the study region."""
    cells, geometry, layout, box = tables
    u0, v0, heading = start
    width, height = box[2] - box[0], box[3] - box[1]
    low, high = np.empty(weights.shape[1]), np.empty(weights.shape[1])
    best, found = -np.inf, (np.nan, np.nan)
    state, chance = uniform(state)
    first = -math.log(chance) / ((lengths[1] - lengths[0]) * 2 * math.pi)
    heap = [(-np.inf, first, lengths[0], lengths[1], -math.pi, math.pi)]
    for _ in range(_MOST_BOXES):
        if not heap or -heap[0][0] <= best:
            return state, found[0], found[1]
        _, time, l0, l1, a0, a1 = heapq.heappop(heap)

        state, along = uniform(state)
        state, around = uniform(state)
        log_length, angle = l0 + along * (l1 - l0), a0 + around * (a1 - a0)
        length, cosine = math.exp(log_length), math.cos(angle)
        u, v = u0 + length * math.cos(heading + angle), v0 + length * math.sin(heading + angle)
        if not len(layout) or (0 <= u <= width and 0 <= v <= height):
            move = (1.0, length, log_length, cosine, length * length, log_length * log_length)
            _weight_range(weights, move, move, low, high)
            value = log_w_at(cells, geometry, layout, offsets, low, u, v) - math.log(time)
            value += log_length_density(kernel, log_length) + log_turn_density(kernel, cosine)
            if value > best:
                best, found = value, (length, angle)

        by_length = l1 - l0 > a1 - a0
        middle = (l0 + l1) / 2 if by_length else (a0 + a1) / 2
        halves = (
            ((l0, middle, a0, a1), (middle, l1, a0, a1))
            if by_length
            else ((l0, l1, a0, middle), (l0, l1, middle, a1))
        )
        for l0, l1, a0, a1 in halves:
            state, chance = uniform(state)
            later = time - math.log(chance) / ((l1 - l0) * (a1 - a0))
            near, far, ends = math.exp(l0), math.exp(l1), (math.cos(a0), math.cos(a1))
            c0, c1 = min(ends), 1.0 if a0 < 0 < a1 else max(ends)
            least = (1.0, near, l0, c0, near * near, 0.0 if l0 < 0 < l1 else min(l0 * l0, l1 * l1))
            _weight_range(weights, least, (1.0, far, l1, c1, far * far, max(l0 * l0, l1 * l1)), low, high)

            # A disc that holds the box. Clipping its centre to the region loses none of the region.
            centre = (near + far) / 2
            radius = (far - near) / 2 + centre * (a1 - a0) / 2
            if radius > far:
                centre, radius = 0.0, far
            u = u0 + centre * math.cos(heading + (a0 + a1) / 2)
            v = v0 + centre * math.sin(heading + (a0 + a1) / 2)
            if len(layout) and (min(u, v) < -radius or u - radius > width or v - radius > height):
                continue
            u, v = min(max(u, 0.0), width), min(max(v, 0.0), height)
            bound = disc_bound(cells, geometry, layout, offsets, low, high, u, v, radius) - math.log(later)
            bound += log_length_density(kernel, min(max(kernel[MODE], l0), l1))
            bound += max(log_turn_density(kernel, c0), log_turn_density(kernel, c1))
            if bound > best:
                heapq.heappush(heap, (-bound, later, l0, l1, a0, a1))
    return state, np.nan, np.nan


@compiled
def advance_by_astar(tables: tuple, walkers: tuple, paths: tuple, shortest: float, most_steps: int) -> None:
    """As `advance_by_rejection`, for at most `most_steps` each. A walker that is stuck ends where it is."""
    cells, _, layout, box = tables
    rows, steps, ends, states, offsets, weights, kernels = walkers
    xs, ys, lengths, angles, headings = paths
    for walker in range(len(rows)):
        path, kernel = rows[walker], kernels[walker]
        for step in range(steps[walker], min(ends[walker], steps[walker] + most_steps)):
            x, y, heading = xs[path, step], ys[path, step], headings[path]
            least, most = extremes(cells, layout, offsets[walker], weights[walker, 0])
            low, high = math.log(shortest), longest(kernel, most - least, box, x, y)
            if weights.shape[1] > 1:  # terms in the length can outweigh any fall in φ
                high = min(longest(kernel, np.inf, box, x, y), max(high, _LOG_HALF_EARTH))
            length = angle = np.nan
            if low < high and math.isfinite(most):
                start = x - box[0], y - box[1], heading
                states[walker], length, angle = _one_step(
                    tables, offsets[walker], weights[walker], kernel, (low, high), start, states[walker]
                )
            if math.isnan(length):
                ends[walker] = step
                break
            xs[path, step + 1] = x + length * math.cos(heading + angle)
            ys[path, step + 1] = y + length * math.sin(heading + angle)
            lengths[path, step], angles[path, step] = length, angle
            headings[path], steps[walker] = (heading + angle) % (2 * math.pi), step + 1
