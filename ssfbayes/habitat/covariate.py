"""A layer once it is open: its source, its classes, and the checks between them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssfbayes.crs import crs_name, extent_text
from ssfbayes.errors import listing
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat.classes import Classes, looks_like_classes
from ssfbayes.habitat.layer import Layer
from ssfbayes.habitat.legend import class_names
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.arrays import is_xarray
from ssfbayes.habitat.sources.cells import Decoder
from ssfbayes.habitat.sources.distance import Distance, Features
from ssfbayes.habitat.sources.grid import Points
from ssfbayes.habitat.sources.raster import Raster
from ssfbayes.habitat.sources.series import Series, find_maps
from ssfbayes.habitat.sources.source import Function, Reading, Source, Voice


class Covariate:
    def __init__(self, name: str, layer: Layer, categorical: bool) -> None:
        self.voice = voice = Voice(name)
        if categorical and layer._categorical is False:
            raise voice.error("is listed in categorical=, but has categorical=False. Keep one.")
        categorical = categorical or bool(layer._categorical)
        if categorical and layer._interpolation != "nearest":
            raise voice.error("is categorical, and classes cannot be interpolated. Leave out interpolation=.")
        self.source = _open(layer, voice)
        self.stamp = files.stamp(self.source.files)
        self.classes: Classes | None = None
        self._legend = ""
        # The options, without an array or a table that the source has already copied.
        self.layer = copy.copy(layer)
        self.layer._classes = self.layer._times = None
        self.layer._source = _reference(layer._source)
        cells = self.source.preview()
        if categorical:
            names = None
            if layer._classes is not None:
                names, self._legend = class_names(layer._classes, cells, voice)
            self.classes = Classes(names, layer._other, layer._reference, voice)
        elif self.source.has_palette:
            self._doubt_continuous("has a colour table")
        self._checked = False
        self._check(cells, complete=not isinstance(self.source, Series))

    def _check(self, cells: np.ndarray | None, complete: bool) -> None:
        """That the cells are of the kind they are said to be."""
        if cells is None:
            return
        if self.classes is not None:
            self.classes.check(cells, complete)
        elif looks_like_classes(cells):
            self._doubt_continuous("holds a few codes in patches")
        self._checked = True

    def _doubt_continuous(self, evidence: str) -> None:
        if self.layer._categorical is None:
            self.voice.warn(
                f"{evidence}, as maps of classes do, but is used as a number. Add it to categorical=, or "
                "confirm that it is continuous with Layer(source, categorical=False).",
                topic="classes",
            )

    def sample(self, points: Points, shape: tuple[int, ...]) -> Values:
        source = self.source
        assumed = source.crs is None and points.home is not None and not isinstance(source, Function)
        if assumed and not self.voice.has_said("crs"):
            self.voice.warn(
                f"states no CRS, and is taken to be in {crs_name(points.home)}. Give Layer(source, crs=...).",
                topic="crs",
            )
        if not self._checked and isinstance(source, Raster):  # too large to have been checked whole
            self._check(source.busiest_tile(points), complete=False)
        values = source.sample(points)
        if self.classes is not None:
            factor = self.classes.factor(values)
            return Factor(factor.codes.reshape(shape), factor.levels)
        if values.dtype == object:
            raise self.voice.error("returns text. Add it to categorical=, or return numbers.")
        return values.reshape(shape)

    def describe(self) -> list[str]:
        """What was understood, in lines."""
        source, classes, layer = self.source, self.classes, self.layer
        facts = ["continuous" if classes is None else "categorical", source.describe()]
        if layer._nodata:
            facts.append("no data at " + ", ".join(f"{value:g}" for value in layer._nodata))
        if layer._interpolation != "nearest":
            facts.append(layer._interpolation)
        lines = [", ".join(facts)]
        if (grid := source.grid) is not None:
            (rows, columns), (width, height) = grid.shape, grid.resolution
            lines.append(
                f"{columns:,} × {rows:,} cells of {width:.5g} × {height:.5g}, "
                f"{extent_text(grid.bounds, grid.crs)}"
            )
        elif source.crs is not None:
            lines[0] += f" ({crs_name(source.crs, brief=True)})"
        if classes is not None and (levels := classes.present or classes.levels):
            origin = f" ({self._legend})" if self._legend else ""
            lines.append(f"classes{origin}, reference first: {listing(levels, 12)}")
        return lines


def _reference(source: Any) -> Any:
    """Enough to open a single file again; None for anything else."""
    if isinstance(source, Features):
        return Features(_reference(source.source), source.layer)
    if files.is_pattern(source):
        return files.matches(source)[0]
    return files.absolute(source) if files.is_path(source) else None


def _open(layer: Layer, voice: Voice) -> Source:
    source = layer._source
    decoder = Decoder(layer._nodata or (), layer._nodata is not None, layer._scale, layer._offset)
    reading = Reading(voice, layer._crs, decoder, layer._interpolation == "bilinear")
    if isinstance(source, Features):
        return Distance(source, reading)
    if callable(source):
        for_rasters = (
            layer._band,
            layer._times,
            layer._tolerance,
            layer._nodata or None,
            layer._scale,
            layer._offset,
        )
        if reading.bilinear or any(option is not None for option in for_rasters):
            raise voice.error(
                "is a function, so it takes only Layer(source, crs=...) and the options for classes."
            )
        return Function(source, reading)
    if is_xarray(source, "Dataset"):
        raise voice.error(f"is a Dataset. Give one of its variables: {listing(source.data_vars)}.")
    if hasattr(source, "dataset_mask"):
        raise voice.error(f"is an open rasterio dataset. Give its path, {source.name!r}.")
    if not (files.is_path(source) or is_xarray(source) or isinstance(source, Mapping | list | tuple)):
        raise voice.error(
            f"cannot be made from a {type(source).__name__}. Give a raster's path, an xarray.DataArray with "
            "x and y coordinates, a function of (x, y), or Layer.distance_to(features)."
        )
    maps, spans = find_maps(source, layer._band, layer._times, voice)
    if spans is not None:
        return Series(maps, spans, None if layer._tolerance is None else layer._tolerance.value, reading)
    if layer._tolerance is not None:
        raise voice.error(
            "has a tolerance but is a single map with no time. Give times=, or drop its tolerance."
        )
    return maps[0].open(reading)
