"""A time series of maps: each point takes the one nearest to its time."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.durations import duration_text
from ssfbayes.habitat.sources import dates, files
from ssfbayes.habitat.sources.arrays import ArrayRaster, is_lazy, is_xarray, plane
from ssfbayes.habitat.sources.grid import Points, groups
from ssfbayes.habitat.sources.raster import Raster
from ssfbayes.habitat.sources.source import Reading, Source, Voice

_BY_HAND = "Give a dict of date → path, or Layer(source, times=[...])."


class Map(NamedTuple):
    """A path or a DataArray, and the band to take from it."""

    source: Any
    band: int | str | None

    def open(self, reading: Reading) -> Raster:
        return (files.FileRaster if isinstance(self.source, str) else ArrayRaster)(*self, reading)

    def __str__(self) -> str:
        name = f"'{self.source}'" if isinstance(self.source, str) else "an array"
        return name if self.band is None else f"{name} band {self.band}"


class Series(Source):
    def __init__(
        self, maps: list[Map], spans: list[dates.Span], tolerance: int | None, reading: Reading
    ) -> None:
        """Times and the tolerance are in nanoseconds."""
        self._reading, self.voice = reading, reading.voice
        order = sorted(range(len(maps)), key=spans.__getitem__)
        self.maps, self.spans = [maps[i] for i in order], [spans[i] for i in order]
        self._starts, self._ends = np.array(self.spans, np.int64).T
        gaps = self._starts[1:] - self._ends[:-1]
        for i in np.flatnonzero(gaps <= 0):
            raise self.voice.error(
                f"has two maps for {dates.time_text(self._starts[i + 1])}: {self.maps[i]} and "
                f"{self.maps[i + 1]}. Keep one map a date (join tiles with gdalbuildvrt), or, if the dates "
                "are misread, give a dict of date → path."
            )
        self.tolerance = self._usual_reach(gaps) if tolerance is None else tolerance
        self.files = tuple(dict.fromkeys(m.source for m in self.maps if isinstance(m.source, str)))
        self._rasters = {0: self.maps[0].open(reading)}
        first = self._rasters[0]
        self.crs, self.grid, self.has_palette = first.crs, first.grid, first.has_palette
        # Files wait until a point needs them; arrays are copied before their owner can change them.
        for number, (source, _) in enumerate(self.maps):
            if not isinstance(source, str) and not is_lazy(source):
                self.raster(number)

    def _usual_reach(self, gaps: np.ndarray) -> int:
        """Half the usual gap: that covers a regular series, and leaves a hole where a map is missing."""
        if len(gaps):
            return (int(gaps[gaps <= 1.5 * np.quantile(gaps, 0.5, method="lower")].max()) + 1) // 2
        if self._ends[0] > self._starts[0]:
            return 0
        raise self.voice.error(
            f"is a series of one map, {self.maps[0]}. Give it as a plain raster to use it at all times, or "
            "say how long it holds with Layer(source, tolerance='8 days')."
        )

    def raster(self, number: int) -> Raster:
        if number not in self._rasters:
            raster = self.maps[number].open(self._reading)
            if (raster.crs is None) != (self.crs is None):
                raise self.voice.error(
                    f"has maps with and without a CRS: {self.maps[0]} and {self.maps[number]}. "
                    "State it for all of them with Layer(source, crs=...)."
                )
            self._rasters[number] = raster
        return self._rasters[number]

    def sample(self, points: Points) -> np.ndarray:
        if points.time is None:
            raise self.voice.error("is a time series, so each point needs a time. Give time=.")
        parts = [
            (index, self.raster(number).sample(points.subset(index, self.crs)))
            for number, index in groups(self._match(points.time.ravel()))
        ]
        values = np.full(points.size, np.nan, np.result_type(np.float32, *{part.dtype for _, part in parts}))
        for index, part in parts:
            values[index] = part
        return values

    def _match(self, time: np.ndarray) -> np.ndarray:
        """Each time's map, the earlier of two that are as near; -1 where none is near enough."""
        known, now = ~np.isnat(time), time.view(np.int64)
        nearest = np.searchsorted(self._ends[:-1] + (self._starts[1:] - self._ends[:-1]) // 2, now)
        far = np.maximum(self._starts[nearest] - now, now - self._ends[nearest]) > self.tolerance
        if (missed := now[far & known]).size:
            self.voice.warn(
                f"has no map within {self._reach()} of some times (among them "
                f"{dates.time_text(missed.min())} to {dates.time_text(missed.max())}), so those points have "
                f"no data. It has {self._period()}. Add maps, or widen Layer(source, tolerance=...).",
                topic="times",
            )
        return np.where(far | ~known, -1, nearest)

    def _reach(self) -> str:
        return duration_text(pd.Timedelta(self.tolerance).round("s"))

    def _period(self) -> str:
        first, last = dates.time_text(self._starts[0]), dates.time_text(self._ends[-1])
        return f"{len(self.maps)} maps from {first} to {last}"

    def preview(self) -> np.ndarray | None:
        return self.raster(0).preview()

    def describe(self) -> str:
        reach = self._reach()
        return f"{self._period()}, nearest within {reach}; first: {self.raster(0).describe()}"


def find_maps(source: Any, band: Any, times: Any, voice: Voice) -> tuple[list[Map], list[dates.Span] | None]:
    """The maps that a source stands for, and their times; one map and None where it is no series."""
    spans: list[dates.Span] | None
    if files.is_pattern(source):
        source = files.matches(source)
        if len(source) == 1 and not dates.has_date(os.path.basename(source[0])):
            source = source[0]
    if is_xarray(source):
        maps, spans = _slices(source, band, times is not None, voice)
    elif files.is_path(source):
        maps, spans = _bands(files.absolute(source), band, times is not None, voice)
    elif isinstance(source, Mapping):
        maps, spans = (
            [_map(one, band, voice) for one in source.values()],
            list(map(dates.stated_span, source)),
        )
    else:
        maps = [_map(one, band, voice) for one in source]
        spans = None if times is not None or not maps else _from_names(maps, voice)
    if not maps:
        raise voice.error("has no maps. Give it at least one raster.")
    if times is not None:
        spans = [dates.stated_span(time) for time in (times if np.ndim(times) else [times])]
        if len(spans) != len(maps):
            raise voice.error(f"has {len(maps)} maps but {len(spans)} times. Give one time a map, in order.")
    return maps, spans


def _map(source: Any, band: Any, voice: Voice) -> Map:
    if isinstance(source, tuple) and len(source) == 2:
        source, band = source
    if is_xarray(source):
        return Map(source, band)
    if not files.is_path(source):
        raise voice.error(f"has a {type(source).__name__} among its maps. Give paths or DataArrays.")
    files.require(path := files.absolute(source))
    return Map(path, band)


def _from_names(maps: list[Map], voice: Voice) -> list[dates.Span]:
    paths = [one.source for one in maps]
    if not all(isinstance(path, str) for path in paths):
        raise voice.error(f"is a list of arrays, which have no dates. {_BY_HAND}")
    if spans := dates.spans_in_paths(paths):
        return spans
    undated = [path for path in paths if not dates.has_date(os.path.basename(path))]
    cause = (
        f"'{undated[0]}' has no date in its name" if undated else "their names write dates in different ways"
    )
    raise voice.error(
        f"is a time series of {len(paths)} files, but {cause}. Names can hold A2020153, 2020-06-01, "
        f"20200601, 2020-06 or 2020. {_BY_HAND}"
    )


def _slices(array: Any, band: Any, timed: bool, voice: Voice) -> tuple[list[Map], list[dates.Span] | None]:
    flat = plane(array, voice)
    others = [dim for dim in array.dims if dim not in flat and array.sizes[dim] != 1]
    for dim in others:
        is_time = array[dim].dtype.kind == "M" or str(dim).lower() in ("time", "date", "year")
        if is_time or (timed and len(others) == 1):
            maps = [Map(array.isel({dim: i}), band) for i in range(array.sizes[dim])]
            if timed:
                return maps, None
            # Calendars that NumPy lacks come as cftime objects, which print as ISO.
            stamps = array[dim].to_index()
            return maps, [dates.stated_span(str(t) if hasattr(t, "calendar") else t) for t in stamps]
    return [Map(array, band)], None


def _bands(path: str, band: Any, timed: bool, voice: Voice) -> tuple[list[Map], list[dates.Span] | None]:
    dataset, left = files.choose_variable(path, band, voice)
    choices = files.bands(dataset)
    if left is None and len(choices) > 1:
        spans = _netcdf_times(dataset) or dates.spans_in_names([choice.name or "" for choice in choices])
        if timed or (spans and len(set(spans)) == len(choices)):
            return [Map(dataset, number) for number in range(1, len(choices) + 1)], spans
    return [Map(path, band)], None


def _netcdf_times(path: str) -> list[dates.Span] | None:
    with files.open_raster(path) as dataset:
        tags = dataset.tags()
        dim = tags.get("NETCDF_DIM_EXTRA", "").strip("{}")
        if " since " not in tags.get(f"{dim}#units", ""):
            return None
        offsets = [float(dataset.tags(number)[f"NETCDF_DIM_{dim}"]) for number in dataset.indexes]
    import xarray as xr

    attrs = {key: tags[f"{dim}#{key}"] for key in ("units", "calendar") if f"{dim}#{key}" in tags}
    try:
        times = xr.decode_cf(xr.Dataset({"time": ("time", offsets, attrs)}))["time"].to_numpy()
    except (ValueError, ImportError):  # a calendar that needs cftime: the user is asked for times=
        return None
    return [dates.stated_span(pd.Timestamp(str(time))) for time in times]
