"""A layer once it is open: its source, its classes, and the checks between them."""

import copy
from collections.abc import Mapping

import numpy as np

from ssfbayes.crs import crs_name, extent_text, lacks_datum, missing_datum, transformer
from ssfbayes.errors import listing
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat.classes import Classes, looks_like_classes
from ssfbayes.habitat.layer import Layer
from ssfbayes.habitat.legend import class_names
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.cells import Decoder
from ssfbayes.habitat.sources.distance import Distance, Features
from ssfbayes.habitat.sources.formats.cf_metadata import is_data_array
from ssfbayes.habitat.sources.grid import Points
from ssfbayes.habitat.sources.maps import as_map, find_maps
from ssfbayes.habitat.sources.series import Series
from ssfbayes.habitat.sources.source import Function, ReadOptions, Reporter, Source


class Covariate:
    def __init__(self, name: str, layer: Layer, categorical: bool) -> None:
        self.reporter = reporter = Reporter(name)
        if categorical and layer._categorical is False:
            raise reporter.error("is listed in categorical=, but has categorical=False. Keep one.")
        categorical = categorical or bool(layer._categorical)
        if categorical and layer._interpolation != "nearest":
            raise reporter.error(
                "is categorical, and classes cannot be interpolated. Leave out interpolation=."
            )
        self.source = _open(layer, reporter)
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
                names, self._legend = class_names(layer._classes, cells, reporter)
            self.classes = Classes(names, layer._other, layer._reference, reporter)
        elif self.source.sign_of_classes:
            self._doubt_continuous(self.source.sign_of_classes)
        self._checked = False
        self._check(cells, complete=not isinstance(self.source, Series))

    def _check(self, cells: np.ndarray | None, complete: bool) -> None:
        """That the cells are of the kind they are said to be."""
        if cells is None:
            return
        if self.classes is not None:
            self.classes.check(cells, complete)
        elif looks_like_classes(cells):
            self._doubt_continuous("holds codes in patches")
        self._checked = True

    def _doubt_continuous(self, evidence: str) -> None:
        if self.layer._categorical is None:
            self.reporter.warn(
                f"{evidence}, as maps of classes do, but is used as a number. Add it to categorical=, or "
                "confirm that it is continuous with Layer(source, categorical=False).",
                code="looks-like-classes",
                once=True,
            )

    def _check_crs(self, points: Points) -> None:
        own, reporter = self.source.crs, self.reporter
        if own is None:
            assumed = points.default_crs is not None and not isinstance(self.source, Function)
            if assumed and not reporter.has_warned("layer-has-no-crs"):
                reporter.warn(
                    f"states no CRS, and is taken to be in {crs_name(points.default_crs)}. "
                    "Give Layer(source, crs=...).",
                    code="layer-has-no-crs",
                )
        elif points.crs is not None and transformer(points.crs, own) and not reporter.has_warned("no-datum"):
            if lacks_datum(own):
                reporter.warn(
                    f"is in a CRS that {missing_datum(own, 'Layer(source, crs={})')}", code="no-datum"
                )
            elif problem := missing_datum(points.crs, "crs={}"):
                reporter.warn(f"is read at points whose CRS {problem}", code="no-datum")

    def sample(self, points: Points, shape: tuple[int, ...]) -> Values:
        source = self.source
        self._check_crs(points)
        if not self._checked:  # too large to have been checked whole
            self._check(source.busiest_tile(points), complete=False)
        values = source.sample(points)
        if self.classes is not None:
            factor = self.classes.factor(values)
            return Factor(factor.codes.reshape(shape), factor.levels)
        if values.dtype == object:
            raise self.reporter.error("returns text. Add it to categorical=, or return numbers.")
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
            kind = "cells of" if grid.is_even else "uneven cells, on average"
            lines.append(
                f"{columns:,} × {rows:,} {kind} {width:.5g} × {height:.5g}, "
                f"{extent_text(grid.bounds, grid.crs)}"
            )
        elif source.crs is not None:
            lines[0] += f" ({crs_name(source.crs, brief=True)})"
        if classes is not None and (levels := classes.present or classes.levels):
            origin = f" ({self._legend})" if self._legend else ""
            lines.append(f"classes{origin}, reference first: {listing(levels, 12)}")
        return lines


def _reference(source: object) -> Features | str | None:
    """Enough to open a single file again; None for anything else."""
    if isinstance(source, Features):
        return Features(_reference(source.source), source.layer)
    if files.is_pattern(source):
        return files.matches(source)[0]
    return files.absolute(source) if files.is_path(source) else None


def _open(layer: Layer, reporter: Reporter) -> Source:
    source = layer._source
    decoder = Decoder(layer._nodata or (), layer._nodata is not None, layer._scale, layer._offset)
    options = ReadOptions(reporter, layer._crs, decoder, layer._interpolation == "bilinear")
    if isinstance(source, Features):
        return Distance(source, options)
    if callable(source):
        for_rasters = (
            layer._band,
            layer._times,
            layer._tolerance,
            layer._nodata or None,
            layer._scale,
            layer._offset,
        )
        if options.bilinear or any(option is not None for option in for_rasters):
            raise reporter.error(
                "is a function, so it takes only Layer(source, crs=...) and the options for classes."
            )
        return Function(source, options)
    if hasattr(source, "dataset_mask") and hasattr(source, "name"):
        raise reporter.error(f"is an open rasterio dataset. Give its path, {source.name!r}.")
    if not (files.is_path(source) or is_data_array(source) or isinstance(source, Mapping | list | tuple)):
        raise reporter.error(
            f"cannot be made from a {type(source).__name__}. Give a raster's path, an xarray.DataArray with "
            "x and y coordinates, a function of (x, y), or Layer.distance_to(features)."
        )
    if layer._single:
        return as_map(source, layer._band, reporter).open(options)
    maps, spans = find_maps(source, layer._band, layer._times, reporter)
    if spans is not None:
        return Series(maps, spans, None if layer._tolerance is None else layer._tolerance.value, options)
    if layer._tolerance is not None:
        raise reporter.error(
            "has a tolerance but is a single map with no time. Give times=, or drop its tolerance."
        )
    return maps[0].open(options)
