"""Compiled reading of the habitat tables: log w at a point, and bounds on it over a disc.

    log w(u, v) = weights[0] + Σ over grids and their features k of weights[slot + k] × feature_k(u, v)

A bound takes each feature's least or greatest value over a block of cells, by the sign of its weight.

`tables` is (cells, geometry, layout, box):

    cells      [value]           every table, flattened; `offsets` [grid] says where a walker's tables start
    geometry   [grid, column]    the map from the plane to a grid's rows and columns
    layout     [grid, column]    a table's shape, and where each level of its pyramids starts
    box        [4]               left, bottom, right and top of the study region

A grid's table holds its features cell by cell, NaN outside the study region. Level s of its pyramid holds
their least and then their greatest values in blocks of 2^s cells a side. A widened level holds the same for
each block together with the WIDEN blocks on every side of it.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numba
import numpy as np

WIDEN = 3
LEVELS = 32
POWERS = [(i, j) for i in range(6) for j in range(6 - i)]  # of x and y, in the map from the plane to cells

# Columns of `layout`, and of `geometry`.
ROWS, COLUMNS, FEATURES, SLOT, FIRST_WIDE, TOP, PYRAMID, WIDE = 0, 1, 2, 3, 4, 5, 6, 6 + LEVELS
ROW_RATE, COLUMN_RATE, TOLERANCE, ROW_MAP, COLUMN_MAP = 0, 1, 2, 3, 3 + len(POWERS)

Function = TypeVar("Function", bound=Callable[..., object])

# These are never called from Python, and leaving out the wrappers for that shortens compilation.
inlined: Callable[[Function], Function] = numba.njit(
    forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)


@inlined
def position(geometry: np.ndarray, grid: int, u: float, v: float) -> tuple[float, float]:
    """The row and column at (u, v), which are metres from the box's lower left corner."""
    if geometry[grid, TOLERANCE] == 0:
        return (
            geometry[grid, ROW_MAP] + geometry[grid, ROW_MAP + 1] * v + geometry[grid, ROW_MAP + 6] * u,
            geometry[grid, COLUMN_MAP]
            + geometry[grid, COLUMN_MAP + 1] * v
            + geometry[grid, COLUMN_MAP + 6] * u,
        )
    row = column = 0.0
    term = COLUMN_MAP - ROW_MAP
    for i in range(5, -1, -1):
        inner_row = inner_column = 0.0
        for _ in range(6 - i):
            term -= 1
            inner_row = inner_row * v + geometry[grid, ROW_MAP + term]
            inner_column = inner_column * v + geometry[grid, COLUMN_MAP + term]
        row, column = row * u + inner_row, column * u + inner_column
    return row, column


@inlined
def cell_at(cells: np.ndarray, layout: np.ndarray, grid: int, offset: int, row: float, column: float) -> int:
    """Where a cell's features start, or -1 if it has none."""
    if not (row >= 0 and row < layout[grid, ROWS] and column >= 0 and column < layout[grid, COLUMNS]):
        return -1
    at = offset + (int(row) * layout[grid, COLUMNS] + int(column)) * layout[grid, FEATURES]
    return -1 if math.isnan(cells[np.uint64(at)]) else at


@inlined
def log_w_at(
    cells: np.ndarray,
    geometry: np.ndarray,
    layout: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    u: float,
    v: float,
) -> float:
    """At a point of the box; -inf outside the study region."""
    total = weights[0]
    for grid in range(len(layout)):
        row, column = position(geometry, grid, u, v)
        at = cell_at(cells, layout, grid, offsets[grid], row, column)
        if at < 0:
            return -np.inf
        # Where the map is approximate, a point that might be over the edge of the region is refused.
        slack = geometry[grid, TOLERANCE]
        if slack > 0 and max(abs(row - int(row) - 0.5), abs(column - int(column) - 0.5)) > 0.5 - slack:
            for corner in range(4):
                down, across = slack * (corner // 2 * 2 - 1), slack * (corner % 2 * 2 - 1)
                if cell_at(cells, layout, grid, offsets[grid], row + down, column + across) < 0:
                    return -np.inf
        slot = layout[grid, SLOT]
        for k in range(layout[grid, FEATURES]):
            total += weights[np.uint64(slot + k)] * cells[np.uint64(at + k)]
    return total


@inlined
def wide_bound(
    cells: np.ndarray,
    layout: np.ndarray,
    grid: int,
    offset: int,
    weights: np.ndarray,
    level: int,
    row: int,
    column: int,
) -> float:
    """The most that a grid adds to log w within WIDEN blocks of a cell; NaN if it has no data there."""
    count, slot = layout[grid, FEATURES], layout[grid, SLOT]
    width = ((layout[grid, COLUMNS] - 1) >> level) + 1
    at = offset + layout[grid, WIDE + level] + ((row >> level) * width + (column >> level)) * 2 * count
    total = 0.0
    for k in range(count):
        weight = weights[np.uint64(slot + k)]
        total += weight * cells[np.uint64(at + k + count * (weight > 0))]
    return total


@inlined
def extremes(cells: np.ndarray, layout: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> tuple:
    """The least and the most that the grids together can add to log w, anywhere."""
    least = most = 0.0
    for grid in range(len(layout)):
        count, slot = layout[grid, FEATURES], layout[grid, SLOT]
        at = offsets[grid] + layout[grid, PYRAMID + layout[grid, TOP]]
        for k in range(count):
            a, b = weights[slot + k] * cells[at + k], weights[slot + k] * cells[at + count + k]
            least, most = least + min(a, b), most + max(a, b)
    return least, most


@inlined
def disc_bound(
    cells: np.ndarray,
    geometry: np.ndarray,
    layout: np.ndarray,
    offsets: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    u: float,
    v: float,
    radius: float,
) -> float:
    """The most that log w can be within `radius` of a point of the box, for weights from `low` to `high`."""
    total = high[0]
    for grid in range(len(layout)):
        rows, columns, count = layout[grid, ROWS], layout[grid, COLUMNS], layout[grid, FEATURES]
        row, column = position(geometry, grid, u, v)
        down, across = radius * geometry[grid, ROW_RATE], radius * geometry[grid, COLUMN_RATE]
        if row + down < 0 or row - down >= rows or column + across < 0 or column - across >= columns:
            return -np.inf
        top, bottom = int(max(row - down, 0.0)), int(min(row + down, rows - 1.0))
        left, right = int(max(column - across, 0.0)), int(min(column + across, columns - 1.0))
        level = 0
        while bottom - top > 2 or right - left > 2:
            top, bottom, left, right, level = top >> 1, bottom >> 1, left >> 1, right >> 1, level + 1
        width, upper = ((columns - 1) >> level) + 1, count if level else 0
        start, slot, most = offsets[grid] + layout[grid, PYRAMID + level], layout[grid, SLOT], -np.inf
        for i in range(top, bottom + 1):
            for j in range(left, right + 1):
                at = start + (i * width + j) * (count + upper)
                if math.isnan(cells[at]):
                    continue
                block = 0.0
                for k in range(count):
                    least, greatest = cells[at + k], cells[at + upper + k]
                    a, b = low[slot + k], high[slot + k]
                    block += max(max(a * least, a * greatest), max(b * least, b * greatest))
                most = max(most, block)
        total += most
    return total
