"""Named layers, and their values at points."""

import os
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.factor import Factor
from ssfbayes.habitat.arrays import array_raster, is_xarray
from ssfbayes.habitat.cells import Decoder
from ssfbayes.habitat.classes import Classes
from ssfbayes.habitat.crs import as_crs
from ssfbayes.habitat.grid import Points
from ssfbayes.habitat.layer import Layer
from ssfbayes.habitat.raster import FileRaster
from ssfbayes.habitat.source import Function, Voice


class Habitat:
    """Named layers."""

    @checks_keywords
    def __init__(self, layers: Any, *, categorical: Any = ()) -> None:
        self._sources: dict[str, Any] = {}
        self._classes = {}
        for name, given in layers.items():
            if isinstance(given, tuple):
                given = Layer(given[0], band=given[1])
            layer, voice = given if isinstance(given, Layer) else Layer(given), Voice(name)
            options = layer._band, as_crs(layer._crs), Decoder(), False, voice
            if is_xarray(layer._source):
                self._sources[name] = array_raster(layer._source, *options)
            elif callable(layer._source):
                self._sources[name] = Function(layer._source, options[1], voice)
            else:
                self._sources[name] = FileRaster(os.path.abspath(layer._source), *options)
            if name in categorical or layer._classes:
                self._classes[name] = Classes(layer._classes, None, layer._reference, voice)
        self.names, self.categorical = tuple(self._sources), tuple(self._classes)
        self.crs = next((s.crs for s in self._sources.values() if s.crs is not None), None)

    def sample(self, x: Any, y: Any, *, crs: Any = None, time: Any = None) -> pd.DataFrame:
        values = self._sample(np.ravel(x), np.ravel(y), crs, time)
        return pd.DataFrame({k: v.to_pandas() if isinstance(v, Factor) else v for k, v in values.items()})

    def _sample(self, x: Any, y: Any, crs: Any = None, time: Any = None, names: Any = None) -> dict:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        points, found = Points(x.ravel(), y.ravel(), as_crs(crs), self.crs), {}
        for name in self.names if names is None else names:
            values = self._sources[name].sample(points)
            if name in self._classes:
                factor = self._classes[name].factor(values)
                found[name] = Factor(factor.codes.reshape(x.shape), factor.levels)
            else:
                found[name] = values.reshape(x.shape)
        return found

    def _merge_levels(self, name: str, *levels: tuple[str, ...]) -> tuple[str, ...]:
        return self._classes[name].order(level for some in levels for level in some)

    def _miss_error(self, x: Any, y: Any, crs: Any) -> InputError:
        return InputError("The fixes miss the rasters.")

    def _grid(self, bounds: Any = None, crs: Any = None) -> Any:
        grid = next((s.grid for s in self._sources.values() if s.grid), None)
        return grid and (grid.transform, grid.shape, grid.crs)

    def _to_dict(self) -> dict:
        return {"layers": []}
