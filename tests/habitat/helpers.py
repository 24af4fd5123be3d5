import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import ssfbayes as ssf

CASES = Path(__file__).parent / "cases"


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


@contextlib.contextmanager
def warns(code, match=None):
    """Exactly one kind of warning, known by its code."""
    with pytest.warns(ssf.DataWarning, match=match) as caught:
        yield
    assert {one.message.code for one in caught if issubclass(one.category, ssf.DataWarning)} == {code}


def restored(habitat):
    """As a loaded fit would have it."""
    return ssf.Habitat._from_dict(json.loads(json.dumps(habitat._to_dict())))
