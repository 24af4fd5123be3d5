"""A simulated landscape, for trying things out and for tests with a known truth."""

import numbers

import numpy as np

from ssfbayes.crs import WGS84, CRSLike, as_crs, crs_name, move
from ssfbayes.errors import InputError, checks_keywords, whole_number
from ssfbayes.habitat.habitat import Habitat
from ssfbayes.habitat.layer import Layer
from ssfbayes.machine.memory import require_memory
from ssfbayes.seeds import Seed, as_generator

_COVER = {1: "grassland", 2: "forest", 3: "wetland"}


@checks_keywords
def simulate_landscape(
    *, size: int = 400, resolution: float = 50.0, crs: CRSLike | None = "EPSG:32633", seed: Seed = None
) -> Habitat:
    """Make a square map of three independent, smooth random layers.

    `forage` has mean 0 and standard deviation 1, and varies over about 5 cells. `elev` is in metres, with
    mean 1,000 and standard deviation 200, and varies over about 15 cells. `cover` is 45% grassland (the
    reference), 35% forest and 20% wetland.

    Parameters
    ----------
    size
        The number of cells along each side.
    resolution
        The side of a cell, in metres.
    crs
        A projected CRS in metres; the map lies in the middle of its area of use. With None, the map has
        no CRS and its lower left corner is at (0, 0).
    seed
        The same seed gives the same landscape.

    Returns
    -------
    Habitat

    Examples
    --------
    >>> ssf.simulate_landscape(size=100, seed=1).names
    ('forage', 'elev', 'cover')
    """
    import xarray as xr

    size = whole_number("size", size, least=4)
    if not isinstance(resolution, numbers.Real) or not 0 < float(resolution) < np.inf:
        raise InputError(f"resolution must be a positive number of metres, not {resolution!r}.")
    require_memory(50 * size**2, f"A landscape of {size:,} × {size:,} cells", "Give a smaller size=.")
    crs, corner = as_crs(crs), np.zeros(2)
    if crs is not None:
        if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
            raise InputError(f"{crs_name(crs)} is not in metres. Give a crs such as 'EPSG:32633', or None.")
        if crs.area_of_use is not None:
            west, south, east, north = crs.area_of_use.bounds
            middle = move(west + (east - west) % 360 / 2, (south + north) / 2, WGS84, crs)
            corner = np.round(middle, -3) - size * resolution / 2
    rng = as_generator(seed)
    centres = (np.arange(size) + 0.5) * resolution
    coords = {"y": corner[1] + centres[::-1], "x": corner[0] + centres}
    forage, elev, patches = (_smooth_field(rng, size, reach) for reach in (5, 15, 4))
    cover = 1 + np.digitize(patches, np.quantile(patches, [0.45, 0.8]))

    def layer(cells: np.ndarray, classes: dict[int, str] | None = None) -> Layer:
        return Layer(xr.DataArray(cells.astype(np.float32), coords, ("y", "x")), crs=crs, classes=classes)

    return Habitat(
        {"forage": layer(forage), "elev": layer(1000 + 200 * elev), "cover": layer(cover, classes=_COVER)}
    )


def _smooth_field(rng: np.random.Generator, size: int, reach: float) -> np.ndarray:
    """Standardised white noise, blurred by a Gaussian whose standard deviation is `reach` cells."""
    padded = size + int(4 * reach)  # so that opposite edges are unrelated
    frequency = np.fft.fftfreq(padded)[:, None] ** 2 + np.fft.rfftfreq(padded) ** 2
    spectrum = np.fft.rfft2(rng.standard_normal((padded, padded))) * np.exp(
        -2 * (np.pi * reach) ** 2 * frequency
    )
    field = np.fft.irfft2(spectrum, (padded, padded))[:size, :size]
    return (field - field.mean()) / field.std()
