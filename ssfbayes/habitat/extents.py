"""Where the layers lie: why points miss them, and which grid is finest."""

import math

import numpy as np
import pyproj
from affine import Affine

from ssfbayes.crs import WGS84, Bounds, crs_name, extent, extent_text, lattice, move, transformer
from ssfbayes.errors import InputError
from ssfbayes.habitat.covariate import Covariate
from ssfbayes.habitat.sources.grid import Grid, Points
from ssfbayes.habitat.sources.series import Series


def miss_error(
    covariates: dict[str, Covariate],
    x: np.ndarray,
    y: np.ndarray,
    crs: pyproj.CRS | None,
    default_crs: pyproj.CRS | None,
) -> InputError:
    bounds = extent(x, y)
    if bounds is None:
        return InputError("None of the fixes has a position. Check the x and y columns.")
    stride = len(x) // 5000 + 1
    points = Points(x[::stride], y[::stride], crs, default_crs)
    grids = {name: grid for name, one in covariates.items() if (grid := one.source.grid) is not None}
    missed = {name: grid for name, grid in grids.items() if _share(points, grid) < 0.5}
    lines = [f"The fixes {'miss the rasters' if missed else 'have no habitat data'}."]
    lines.append(f"  The fixes cover {extent_text(bounds, points.crs)}.")
    for name, grid in (missed or grids).items():
        line = f"  Layer {name!r} covers {extent_text(grid.bounds, grid.crs)}"
        own = grid.crs or points.default_crs
        if transformer(own, points.crs) and (
            moved := extent(*move(*lattice(grid.bounds, 21), own, points.crs))
        ):
            line += f", which is {extent_text(moved, points.crs)}"
        lines.append(line + ".")
    if missed:
        lines.append(_hint(points, *next(iter(missed.items()))))
    else:
        lines.append("They lie within every extent, so check each layer's nodata cells, band and classes.")
        for name, one in covariates.items():
            if isinstance(one.source, Series):
                lines.append(f"Check their times too: layer {name!r} has {one.source.describe()}.")
    return InputError("\n".join(lines))


def _share(points: Points, grid: Grid) -> float:
    return float(grid.holds(*points.position(grid)).mean())


def _hint(points: Points, name: str, grid: Grid) -> str:
    """The first simple mistake whose repair would put the fixes on the grid."""
    x, y = points.coordinates(points.crs)
    crs, own = points.crs, grid.crs or points.default_crs
    swap = (
        "x and y look swapped: the other way round, the fixes lie on it. Exchange x= and y= in read_tracks."
    )
    repairs = [(y, x, crs, own, swap)]
    if crs is not None:
        lon, lat = move(x, y, crs, WGS84)
        repairs.append((lat, lon, WGS84, own, swap.replace("x and y", "Longitude and latitude")))
        if grid.crs is None:
            state = (
                f"Layer {name!r} states no CRS and looks like degrees: give Layer(source, crs='EPSG:4326')."
            )
            repairs.append((lon, lat, WGS84, WGS84, state))
    degrees = "The fixes look like longitude and latitude: give read_tracks(..., crs='EPSG:4326')"
    repairs += [
        (x, y, WGS84, own, f"{degrees}."),
        (y, x, WGS84, own, f"{degrees}, and exchange x= and y=, which look swapped."),
        (
            x,
            y,
            own,
            own,
            f"The fixes would lie on it if they were in {crs_name(own)}: check the tracks' crs=.",
        ),
    ]
    for east, north, source, target, hint in repairs:
        if _share(Points(east, north, source, target), grid) >= 0.5:
            return hint
    if grid.crs is None:
        return (
            f"Layer {name!r} states no CRS: give it with Layer(source, crs=...), and check the tracks' crs=."
        )
    return "Check the tracks' crs=, that x and y are not swapped, and that the rasters are of this area."


def cell_area(grid: Grid, default_crs: pyproj.CRS | None) -> float:
    """That of the middle cell, on the ground."""
    crs = grid.crs or default_crs
    if crs is None:
        return math.prod(grid.resolution)
    row, column = grid.shape[0] / 2 + np.array([0, 1, 0]), grid.shape[1] / 2 + np.array([0, 0, 1])
    lon, lat = move(*grid.coordinates(row, column), crs, WGS84)
    sides = pyproj.Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2]
    return float(np.nan_to_num(np.prod(sides), nan=np.inf))


def finest_grid(grids: list[Grid], default_crs: pyproj.CRS | None) -> Grid:
    # The first of those that are as fine, up to the distortion between their middles.
    areas = [cell_area(grid, default_crs) for grid in grids]
    return next(grid for grid, area in zip(grids, areas, strict=True) if area <= 1.01 * min(areas))


def clip(
    grid: Grid, bounds: Bounds, crs: pyproj.CRS | None, default_crs: pyproj.CRS | None
) -> tuple[Affine, tuple[int, int]] | None:
    """The whole cells that cover `bounds`; None where there are none."""
    row, column = grid.even_position(*Points(*lattice(bounds, 41), crs, default_crs).coordinates(grid.crs))
    if (box := extent(row, column)) is None:
        return None
    top, left = (max(math.floor(edge + 1e-6), 0) for edge in box[:2])
    bottom, right = (
        min(max(math.ceil(edge - 1e-6), math.floor(start + 1e-6) + 1), size)
        for start, edge, size in zip(box[:2], box[2:], grid.shape, strict=True)
    )
    if top >= bottom or left >= right:
        return None
    a, b, _, d, e, _ = grid.coefficients
    c, f = grid.coordinates(top, left)
    return Affine(a, b, float(c), d, e, float(f)), (bottom - top, right - left)
