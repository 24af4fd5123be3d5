"""Named layers, and their values at points."""

import copy
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
from affine import Affine
from numpy.typing import ArrayLike

from ssfbayes.crs import Bounds, CRSLike, as_crs, crs_name, lattice
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat import extents, storage
from ssfbayes.habitat.covariate import Covariate
from ssfbayes.habitat.names import named_layers
from ssfbayes.habitat.sources import dates, files
from ssfbayes.habitat.sources.grid import Points


class Habitat:
    """The maps that an animal selects among, by name.

    Each layer keeps its own CRS and grid: points are moved to it, and it is never resampled. A large
    file is read only where the points are.

    Parameters
    ----------
    layers
        A dict from name to a raster's path, `(path, band)`, an `xarray.DataArray`, a function of arrays
        `(x, y)`, a pattern such as `"ndvi/*.tif"` for a time series, or a `Layer`, which takes options.
        Paths alone, or an `xarray.Dataset`, are named by file, band or variable.
    categorical
        The names of the layers whose values are class codes.

    Attributes
    ----------
    names, categorical
        The names of all the layers, and of the categorical ones.
    crs
        The CRS of the first raster that has one, else of the first other layer that has one, or None.

    Examples
    --------
    >>> plane = ssf.Habitat({"east": lambda x, y: x / 1000})
    >>> plane.sample([500, 2000], [0, 0])["east"].tolist()
    [0.5, 2.0]
    """

    @checks_keywords
    def __init__(self, layers: object, *, categorical: str | Iterable[str] = ()) -> None:
        named = named_layers(layers)
        if not isinstance(categorical, Iterable | None) or isinstance(categorical, dict):
            raise InputError(
                "categorical must list the names of layers, as in categorical=['cover']. "
                "To name the classes, use Layer(source, classes=...)."
            )
        marked = (
            [categorical]
            if isinstance(categorical, str)
            else list(() if categorical is None else categorical)
        )
        for name in marked:
            if not isinstance(name, str) or name not in named:
                raise unknown("layer", name, named, "categorical")
        self._covariates = {name: Covariate(name, layer, name in marked) for name, layer in named.items()}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._covariates)

    @property
    def categorical(self) -> tuple[str, ...]:
        return tuple(name for name, one in self._covariates.items() if one.classes is not None)

    @property
    def crs(self) -> pyproj.CRS | None:
        sources = sorted((one.source for one in self._covariates.values()), key=lambda s: s.grid is None)
        return next((source.crs for source in sources if source.crs is not None), None)

    @checks_keywords
    def sample(
        self, x: ArrayLike, y: ArrayLike, *, crs: CRSLike | None = None, time: object = None
    ) -> pd.DataFrame:
        """Look up every layer at some points.

        Parameters
        ----------
        x, y
            Eastings and northings, or longitudes and latitudes.
        crs
            Their CRS; by default the habitat's.
        time
            One time, or one a point, for layers that are time series. Times with no zone are UTC.

        Returns
        -------
        pandas.DataFrame
            One row a point and one column a layer, with NaN where there is no data.

        Examples
        --------
        >>> fixes = tracks.to_frame()
        >>> list(habitat.sample(fixes["x"], fixes["y"], crs=tracks.crs))
        ['forage', 'elev', 'cover']
        """
        found = self._sample(x, y, crs, time)
        frame = pd.DataFrame(
            {k: v.to_pandas() if isinstance(v, Factor) else v.ravel() for k, v in found.items()}
        )
        return frame.set_axis(x.index) if isinstance(x, pd.Series) and len(x) == len(frame) else frame

    @checks_keywords
    def save(self, folder: str | os.PathLike[str]) -> "Habitat":
        """Write the layers that are in memory to files, so that a saved fit can find them again.

        Arrays become `<name>.tif` (`<name>.nc` if their cells are uneven) and geometries `<name>.gpkg`,
        replacing any files of those names. Layers that already read files are left where they are.

        Returns
        -------
        Habitat
            The same layers, read from the files.

        Examples
        --------
        >>> habitat.save("maps").names
        ('forage', 'elev', 'cover')
        """
        taken = {
            os.path.realpath(f).casefold() for one in self._covariates.values() for f in one.source.files
        }
        saved = copy.copy(self)
        saved._covariates = dict(self._covariates)
        for name, one in self._covariates.items():
            if layer := storage.write(name, one, Path(files.absolute(folder)), taken):
                saved._covariates[name] = Covariate(name, layer, categorical=False)
        return saved

    def __repr__(self) -> str:
        width = max(map(len, self.names))
        count = len(self.names)
        lines = [f"Habitat of {count} layer{'s' * (count > 1)} ({crs_name(self.crs, brief=True)})"]
        for name, one in self._covariates.items():
            lines += [f"  {'' if i else name:{width}}  {line}" for i, line in enumerate(one.describe())]
        return "\n".join(lines)

    def _sample(
        self,
        x: ArrayLike,
        y: ArrayLike,
        crs: CRSLike | None = None,
        time: object = None,
        names: Iterable[str] | None = None,
        once: bool = False,
    ) -> dict[str, Values]:
        """Values in the shape of x and y: floats with NaN, or Factors with -1, where there is no data.

        `once` is for the cells of a map: large rasters are then read only at the points, and nothing is kept.
        """
        x, y = _coordinates(x, y)
        chosen = {name: self._covariate(name) for name in (self.names if names is None else names)}
        times = None if time is None else dates.utc(time)
        if times is not None:
            try:
                x, y, times = np.broadcast_arrays(x, y, times)
            except ValueError as error:
                raise InputError(
                    f"time has shape {times.shape} and the points {x.shape}. Give one time, or one a point."
                ) from error
        points = Points(x.ravel(), y.ravel(), as_crs(crs), self.crs, times, once)
        return {name: one.sample(points, x.shape) for name, one in chosen.items()}

    def _covariate(self, name: str) -> Covariate:
        if name not in self._covariates:
            raise unknown("layer", name, self.names)
        return self._covariates[name]

    def _coverage(
        self, x: ArrayLike, y: ArrayLike, crs: CRSLike | None = None, time: object = None
    ) -> dict[str, float]:
        """The share of the points at which each layer has data."""
        found = self._sample(x, y, crs, time)
        known = {name: v.codes >= 0 if isinstance(v, Factor) else ~np.isnan(v) for name, v in found.items()}
        return {name: int(mask.sum()) / max(mask.size, 1) for name, mask in known.items()}

    def _merge_levels(self, name: str, *levels: tuple[str, ...]) -> tuple[str, ...]:
        """The levels of several samples together, in the layer's own order."""
        classes = self._covariate(name).classes
        if classes is None:
            raise unknown("categorical layer", name, self.categorical)
        return classes.order(level for some in levels for level in some)

    def _miss_error(self, x: ArrayLike, y: ArrayLike, crs: CRSLike | None = None) -> InputError:
        """The error for fixes with no data: both extents, and the likely mistake."""
        x, y = _coordinates(x, y)
        return extents.miss_error(self._covariates, x.ravel(), y.ravel(), as_crs(crs), self.crs)

    def _grid(
        self, bounds: Bounds | None = None, crs: CRSLike | None = None
    ) -> tuple[Affine, tuple[int, int], pyproj.CRS | None] | None:
        """The finest raster's cells that cover `bounds` (left, bottom, right, top, in `crs`)."""
        grids = [grid for one in self._covariates.values() if (grid := one.source.grid) is not None]
        if not grids:
            return None
        grid = extents.finest_grid(grids, self.crs)
        if bounds is None:
            return grid.transform, grid.shape, grid.crs or self.crs
        if (cells := extents.clip(grid, bounds, as_crs(crs), self.crs)) is None:
            raise self._miss_error(*lattice(bounds, 21), crs)
        return *cells, grid.crs or self.crs

    def _to_dict(self) -> storage.HabitatRecord:
        """JSON that says where the layers are and how to read them. It holds no cells."""
        return {"layers": [storage.to_dict(name, one) for name, one in self._covariates.items()]}

    @classmethod
    def _from_dict(cls, description: storage.HabitatRecord) -> "Habitat":
        return cls({one["name"]: storage.from_dict(one) for one in description["layers"]})


def _coordinates(x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be numbers, one of each for every point ({error}).") from error
    return x, y
