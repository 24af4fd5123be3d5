import numpy as np
import rasterio
import xarray as xr

import ssfbayes as ssf


def values(source, x, y, **keywords):
    return ssf.Habitat({"a": source}).sample(x, y, **keywords)["a"].to_numpy()


def top_row(source, count, **keywords):
    """The first cells of a raster on the tests' default grid."""
    return values(source, 5 + 10 * np.arange(count), 95, **keywords)


def by_rasterio(path, x, y):
    with rasterio.open(path) as dataset:
        found = dataset.sample(zip(x, y, strict=True), indexes=1, masked=True)
        return np.array([np.nan if np.ma.is_masked(v) else float(v[0]) for v in found])


def array(cells, **attrs):
    """A DataArray on the tests' default grid."""
    rows, columns = np.shape(cells)
    coords = {"y": 95.0 - 10 * np.arange(rows), "x": 5.0 + 10 * np.arange(columns)}
    return xr.DataArray(np.asarray(cells), coords, ("y", "x"), attrs=attrs)
