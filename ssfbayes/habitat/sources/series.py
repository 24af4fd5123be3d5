"""A time series of maps: each point takes the one nearest to its time."""

import itertools

import numpy as np
import pandas as pd

from ssfbayes.durations import duration_text
from ssfbayes.habitat.sources import dates, files
from ssfbayes.habitat.sources.formats.arrays import is_lazy
from ssfbayes.habitat.sources.grid import Points, groups
from ssfbayes.habitat.sources.maps import Map
from ssfbayes.habitat.sources.raster import Raster
from ssfbayes.habitat.sources.source import ReadOptions, Source


class Series(Source):
    def __init__(
        self, maps: list[Map], spans: list[dates.Span], tolerance: int | None, options: ReadOptions
    ) -> None:
        """Times and the tolerance are in nanoseconds."""
        self._options, self.reporter = options, options.reporter
        order = sorted(range(len(maps)), key=spans.__getitem__)
        self.maps, self.spans = [maps[i] for i in order], _without_overlaps([spans[i] for i in order])
        self._starts, self._ends = np.array(self.spans, np.int64).T
        gaps = self._starts[1:] - self._ends[:-1]
        for i in np.flatnonzero(gaps <= 0):
            raise self.reporter.error(
                f"has two maps for {dates.time_text(self._starts[i + 1])}: {self.maps[i]} and "
                f"{self.maps[i + 1]}. Keep one map a date (join tiles with gdalbuildvrt), or, if the dates "
                "are misread, give a dict of date → path."
            )
        self.tolerance = self._usual_reach(gaps) if tolerance is None else tolerance
        self.files = tuple(
            dict.fromkeys(files.split_variable(m.source)[0] for m in self.maps if isinstance(m.source, str))
        )
        self._rasters = {0: self.maps[0].open(options)}
        first = self._rasters[0]
        self.crs, self.grid, self.sign_of_classes = first.crs, first.grid, first.sign_of_classes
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
        raise self.reporter.error(
            f"is a series of one map, {self.maps[0]}. Give it as a plain raster to use it at all times, or "
            "say how long it holds with Layer(source, tolerance='8 days')."
        )

    def raster(self, number: int) -> Raster:
        if number not in self._rasters:
            raster = self.maps[number].open(self._options)
            if (raster.crs is None) != (self.crs is None):
                raise self.reporter.error(
                    f"has maps with and without a CRS: {self.maps[0]} and {self.maps[number]}. "
                    "State it for all of them with Layer(source, crs=...)."
                )
            self._rasters[number] = raster
        return self._rasters[number]

    def sample(self, points: Points) -> np.ndarray:
        if points.time is None:
            raise self.reporter.error("is a time series, so each point needs a time. Give time=.")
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
            near = f"within {self._reach()} of" if self.tolerance > 1 else "for"
            self.reporter.warn(
                f"has no map {near} some times (among them "
                f"{dates.time_text(missed.min())} to {dates.time_text(missed.max())}), so those points have "
                f"no data. It has {self._period()}. Add maps, or widen Layer(source, tolerance=...).",
                code="no-map-near-time",
                once=True,
            )
        return np.where(far | ~known, -1, nearest)

    def _reach(self) -> str:
        return duration_text(pd.Timedelta(self.tolerance).round("s"))

    def _period(self) -> str:
        first, last = dates.time_text(self._starts[0]), dates.time_text(self._ends[-1])
        return f"{len(self.maps)} maps from {first} to {last}"

    def preview(self) -> np.ndarray | None:
        return self.raster(0).preview()

    def busiest_tile(self, points: Points) -> np.ndarray | None:
        return self.raster(0).busiest_tile(points)

    def describe(self) -> str:
        reach = f"nearest within {self._reach()}" if self.tolerance > 1 else "each for its own period"
        return f"{self._period()}, {reach}; first: {self.raster(0).describe()}"


def _without_overlaps(spans: list[dates.Span]) -> list[dates.Span]:
    """Sorted periods that overlap in part, as running means do, are cut in the middle of the overlap."""
    trimmed = list(spans)
    for i, (this, following) in enumerate(itertools.pairwise(spans)):
        if this.first < following.first <= this.last < following.last:
            middle = (following.first + this.last) // 2
            trimmed[i] = trimmed[i]._replace(last=middle)
            trimmed[i + 1] = following._replace(first=middle + 1)
    return trimmed
