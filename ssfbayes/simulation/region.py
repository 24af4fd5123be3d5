"""Where the study region lies, in the plane that paths move in."""

import numpy as np
from pyproj import CRS

from ssfbayes.crs import Bounds, extent, lattice, move, transformer
from ssfbayes.errors import InputError
from ssfbayes.habitat import Habitat
from ssfbayes.tracks.ground import ground_crs


def region_bounds(habitat: Habitat | None, crs: CRS | None) -> Bounds | None:
    """A box that holds all that the rasters share, or None where no raster limits the region."""
    if habitat is None:
        return None
    boxes = []
    for one in habitat._covariates.values():
        if (grid := one.source.grid) is None or grid.circles_the_globe:
            continue
        own = grid.crs or habitat.crs
        if transformer(own, crs) is None:
            boxes.append(np.array(grid.bounds))
            continue
        x, y = move(*lattice(grid.bounds, 41), own, crs)
        if np.isfinite([x, y]).all():
            # Edges bulge a little between the points.
            margin = 1e-3 * max(np.ptp(x), np.ptp(y))
            boxes.append(np.array(extent(x, y)) + margin * np.array([-1, -1, 1, 1]))
    if not boxes:
        return None
    (left, bottom), (right, top) = np.max(boxes, axis=0)[:2], np.min(boxes, axis=0)[2:]
    if left >= right or bottom >= top:
        raise InputError("The habitat's rasters do not overlap, so there is no study region. Check each CRS.")
    return float(left), float(bottom), float(right), float(top)


def ground_plane(
    habitat: Habitat | None, around: tuple[np.ndarray, np.ndarray] | None, crs: CRS | None
) -> CRS | None:
    """A CRS in ground metres for the habitat, or for the points `around`, which are in `crs`."""
    own = (habitat.crs if habitat else None) or crs
    if own is None:
        return None
    if around is not None:
        return ground_crs(*move(*around, crs or own, own), own)[0]
    bounds = region_bounds(habitat, own)
    return own if bounds is None else ground_crs(*lattice(bounds, 11), own)[0]
