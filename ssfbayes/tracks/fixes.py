"""The fixes of one or more animals: the data that Tracks shows and that Steps are made from."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.durations import duration_text
from ssfbayes.tracks import schedule


class Fixes:
    """Rows of `id`, `time`, `x`, `y` and any covariates, sorted by animal and time."""

    def __init__(
        self,
        frame: pd.DataFrame,
        crs: CRS | None,
        dropped: dict[str, int],
        notes: list[str],
        has_time_of_day: bool = True,
        zone_assumed: bool = False,
    ) -> None:
        self._frame = frame
        self.crs = crs
        self.dropped = dropped
        self._notes = notes
        self._has_time_of_day = has_time_of_day
        self._zone_assumed = zone_assumed

    def __len__(self) -> int:
        return len(self._frame)

    def _animals(self) -> Iterator[tuple[str, int, np.ndarray]]:
        """Each animal's name, first row and times."""
        codes, names = pd.factorize(self._frame["id"])
        edges = np.searchsorted(codes, np.arange(len(names) + 1))
        times = schedule.nanoseconds(self._frame["time"])
        for name, first, end in zip(names, edges[:-1], edges[1:], strict=True):
            yield name, first, times[first:end]

    @cached_property
    def _rates(self) -> dict[str, str]:
        """The commonest interval of each animal that has more than one fix."""
        rates = {name: schedule.commonest(np.diff(times)) for name, _, times in self._animals()}
        return {name: duration_text(rate) for name, rate in rates.items() if rate is not None}
