"""Random maps, as plain arrays of [row, column] with rows running north."""

import numpy as np
import xarray as xr
from scipy import fft

import ssfbayes as ssf

SIZE, CELL = 512, 100.0  # 51 km a side, so that few animals meet the edge
CRS, WEST, SOUTH = "EPSG:32632", 475_000.0, 5_000_000.0  # in the Alps, at about 9° E


def continuous(rng, scale=200.0, size=SIZE, cell=CELL):
    """White noise under a Gaussian blur of `scale` metres, with mean 0 and standard deviation 1."""
    squared = fft.fftfreq(size, cell)[:, None] ** 2 + fft.rfftfreq(size, cell) ** 2
    blur = np.exp(-2 * (np.pi * scale) ** 2 * squared)
    field = fft.irfft2(fft.rfft2(rng.standard_normal((size, size))) * blur, (size, size))
    return (field - field.mean()) / field.std()


def binary(rng, share=0.5, **options):
    """Patches of 1.0, which cover `share` of the map, among 0.0."""
    field = continuous(rng, **options)
    return (field > np.quantile(field, 1 - share)).astype(float)


def categorical(rng, shares=(0.4, 0.35, 0.25), **options):
    """Integer classes 0, 1, ... with these shares. Any class may border any other."""
    classes, left = np.array(len(shares) - 1), shares[-1]
    for code in reversed(range(len(shares) - 1)):
        left += shares[code]
        classes = np.where(binary(rng, shares[code] / left, **options), code, classes)
    return classes


def gradient(rng, rise=1.0, **options):
    """A continuous field on a slope that climbs eastward by `rise` a kilometre."""
    field = continuous(rng, **options)
    east = (np.arange(len(field)) - len(field) / 2) * options.get("cell", CELL) / 1000
    return field + rise * east


class Landscape:
    """Named square maps on one grid. Integer maps are categorical. Nothing can leave the grid."""

    def __init__(self, cell=CELL, **layers):
        self.cell, self.layers = cell, layers
        self.size = len(next(iter(layers.values())))
        self.width = self.size * cell

    def inside(self, x, y):
        return (np.minimum(x, y) >= 0) & (np.maximum(x, y) < self.width)

    def at(self, x, y):
        """Each layer's values at points, in metres from the south-west corner."""
        row, column = (np.clip((v / self.cell).astype(int), 0, self.size - 1) for v in (y, x))
        return {name: layer[row, column] for name, layer in self.layers.items()}

    def habitat(self, *names):
        """These layers, or all, as a user would give them to ssfbayes."""
        centres = (np.arange(self.size) + 0.5) * self.cell
        coords, layers = {"y": SOUTH + centres, "x": WEST + centres}, {}
        for name in names or self.layers:
            array = xr.DataArray(self.layers[name], coords, ("y", "x"))
            layers[name] = ssf.Layer(array, crs=CRS, categorical=array.dtype.kind == "i")
        return ssf.Habitat(layers)
