import itertools
import warnings

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine

import ssfbayes as ssf


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ssf.DataWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def tif(tmp_path):
    """Write cells to a GeoTIFF: by default of 10 m, with its upper left corner at (0, 100)."""

    def write(cells, name="map.tif", transform=None, crs="EPSG:32633", nodata=None, **settings):
        cells = np.asarray(cells)
        cells = cells[None] if cells.ndim == 2 else cells
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        count, height, width = cells.shape
        transform = transform or Affine(10, 0, 0, 0, -10, 100)
        with rasterio.open(
            path, "w", "GTiff", width, height, count, crs, transform, cells.dtype, nodata
        ) as out:
            out.write(cells)
            for key, value in settings.items():
                setattr(out, key, value)
        return path

    return write


@pytest.fixture
def forms(tmp_path):
    """Each way to hand over the variable `v` of a Dataset: files, the Dataset, and DataArrays from a file."""
    numbers = itertools.count()

    def make(dataset):
        classic, hdf = (tmp_path / f"form{next(numbers)}.nc" for _ in range(2))
        dataset.to_netcdf(classic, engine="scipy")
        dataset.to_netcdf(hdf, engine="h5netcdf")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            decoded, raw = (xr.load_dataset(hdf, decode_cf=decode) for decode in (True, False))
        return [classic, hdf, dataset, decoded, raw, decoded["v"]]

    return make
