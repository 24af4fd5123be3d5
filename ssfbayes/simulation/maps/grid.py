"""The cells of a map, as an xarray Dataset and as a GeoTIFF."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from affine import Affine
from pyproj import CRS

from ssfbayes.crs import Bounds, transformer
from ssfbayes.errors import InputError
from ssfbayes.machine.memory import require_memory
from ssfbayes.simulation import options
from ssfbayes.simulation.process import Process
from ssfbayes.storage import geotiff
from ssfbayes.storage.writing import replacing

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Mesh:
    """North-up cells, `width` by `height` each."""

    left: float
    top: float
    width: float
    height: float
    shape: tuple[int, int]
    crs: CRS | None

    def __post_init__(self) -> None:
        what = f"A map of {self.shape[1]:,} × {self.shape[0]:,} cells"
        require_memory(100 * self.size, what, "Give a larger resolution=.")

    @classmethod
    def over(cls, bounds: Bounds, process: Process, resolution: float | None, side: int) -> "Mesh":
        """Square cells in the process's plane: by default `side` across at most, and whole raster cells."""
        left, bottom, right, top = bounds
        size, origin = max(right - left, top - bottom, 1e-6) / side, (0.0, 0.0)
        finest = None if process.habitat is None else process.habitat._grid()
        if finest and transformer(finest[2], process.crs) is None and finest[0].is_rectilinear:
            cell = max(abs(finest[0].a), abs(finest[0].b))
            size, origin = cell * math.ceil(size / cell - 1e-9), (finest[0].c, finest[0].f)
        if resolution is not None:
            size = cell_size(resolution)
        left = origin[0] + size * math.floor((left - origin[0]) / size + 1e-9)
        top = origin[1] + size * math.ceil((top - origin[1]) / size - 1e-9)
        rows, columns = (max(1, math.ceil(span / size - 1e-9)) for span in (top - bottom, right - left))
        return cls(left, top, size, size, (rows, columns), process.crs)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def x(self) -> np.ndarray:
        return self.left + (np.arange(self.shape[1]) + 0.5) * self.width

    @property
    def y(self) -> np.ndarray:
        return self.top - (np.arange(self.shape[0]) + 0.5) * self.height

    def cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The number of the nearest cell, and `size` for a point that is NaN."""
        row = np.clip(np.floor((self.top - y) / self.height), 0, self.shape[0] - 1)
        column = np.clip(np.floor((x - self.left) / self.width), 0, self.shape[1] - 1)
        return np.nan_to_num(row * self.shape[1] + column, nan=self.size).astype(np.int32)

    def dataset(
        self,
        maps: Mapping[str, tuple[np.ndarray, str]],
        attrs: Mapping[str, object],
        path: str | os.PathLike[str] | None,
    ) -> "xr.Dataset":
        """From each variable's values and description. With a `path`, it is also written there."""
        import xarray as xr

        attrs = {name: value for name, value in attrs.items() if value is not None}  # files cannot hold None
        units = "degrees" if self.crs is not None and self.crs.is_geographic else "m"
        if (
            self.crs is not None
            and self.crs.is_projected
            and self.crs.axis_info[0].unit_conversion_factor != 1
        ):
            units = self.crs.axis_info[0].unit_name
        located = {} if self.crs is None else {"crs": self.crs.to_wkt()}
        dataset = xr.Dataset(
            {
                name: (("y", "x"), values.reshape(self.shape), {"long_name": text, **located})
                for name, (values, text) in maps.items()
            },
            {"y": ("y", self.y, {"units": units}), "x": ("x", self.x, {"units": units})},
            {**attrs, "resolution": self.width, **located},
        )
        if path is not None:
            self._write(dataset, path)
        return dataset

    def _write(self, dataset: "xr.Dataset", path: str | os.PathLike[str]) -> None:
        profile = {"height": self.shape[0], "width": self.shape[1], "count": len(dataset), "dtype": "float64"}
        profile |= {
            "transform": Affine(self.width, 0, self.left, 0, -self.height, self.top),
            "nodata": np.nan,
        }
        profile |= {"crs": dataset.attrs.get("crs")}
        with replacing(path) as file, geotiff.create(file, **profile) as out:
            out.update_tags(**{name: value for name, value in dataset.attrs.items() if name != "crs"})
            for band, (name, values) in enumerate(dataset.items(), start=1):
                out.write(values.to_numpy(), band)
                out.set_band_description(band, name)
                out.update_tags(band, meaning=values.attrs["long_name"])


def cell_size(resolution: object) -> float:
    """In metres. Far below a micrometre, even the number of cells would overflow."""
    if (size := options.metres("resolution", resolution)) < 1e-6:
        raise InputError(f"Cells of {size:g} m would be too many to hold. Give a larger resolution=.")
    return size


def check_path(path: object, process: Process) -> None:
    """Refuse a path that cannot take the map, before the work of making it."""
    if path is None:
        return
    if not isinstance(path, str | os.PathLike) or not str(path).lower().endswith((".tif", ".tiff")):
        raise InputError(f"path must name a GeoTIFF, such as 'map.tif', not {path!r}.")
    target = os.path.realpath(os.path.expanduser(path))
    for name, layer in (process.habitat._covariates if process.habitat else {}).items():
        if target in map(os.path.realpath, layer.source.files):
            raise InputError(f"Writing '{path}' would overwrite the layer {name!r}. Choose another path.")
