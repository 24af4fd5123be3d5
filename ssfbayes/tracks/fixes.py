"""Tracks: the fixes of one or more animals."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.crs import crs_name
from ssfbayes.durations import duration_text
from ssfbayes.errors import checks_keywords, listing
from ssfbayes.tracks import display, schedule
from ssfbayes.tracks.steps import Steps, make_steps


class Tracks:
    """GPS fixes, sorted by animal and time. Made by `read_tracks`; print it to see what was understood.

    Attributes
    ----------
    crs : pyproj.CRS or None
        The coordinate system of `x` and `y`, which are as they were read. None if nothing states it.
    dropped : dict
        The number of rows left out, by reason.

    Examples
    --------
    >>> len(tracks) == len(tracks.to_frame())
    True
    """

    def __init__(
        self, frame: pd.DataFrame, crs: CRS | None, dropped: dict[str, int], notes: list[str]
    ) -> None:
        self._frame = frame
        self.crs = crs
        self.dropped = dropped
        self._notes = notes

    def __len__(self) -> int:
        return len(self._frame)

    def to_frame(self) -> pd.DataFrame:
        """One row a fix: `id` (text), `time` (UTC), `x`, `y` and the file's other columns.

        Examples
        --------
        >>> list(tracks.to_frame().columns[:4])
        ['id', 'time', 'x', 'y']
        """
        return self._frame.copy()

    @checks_keywords
    def steps(self, interval: Any = None, *, tolerance: Any = None, min_length: float = 0.0) -> Steps:
        """Make regular steps, with lengths in ground metres.

        From each fix, a step goes to the fix nearest to one `interval` later, so finer tracks are resampled.
        A step is used when it and the step before it are regular and longer than zero.

        Parameters
        ----------
        interval : str or timedelta, optional
            A step's duration, such as "2h". By default, the commonest time between fixes.
        tolerance : str or timedelta, optional
            How far a duration may be from `interval`. By default, 10% of it.
        min_length : float
            Steps shorter than this, in metres, are left out as GPS noise, and so is the step after each,
            whose turn is noise too. Models then integrate over longer steps only.

        Examples
        --------
        >>> len(tracks.steps()) < len(tracks)
        True
        """
        return make_steps(self, interval, tolerance, min_length)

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

    def __repr__(self) -> str:
        frame = self._frame
        animals = frame.groupby("id", sort=False)["time"].agg(fixes="size", first="min", last="max")
        animals["fix rate"] = [self._rates.get(name, "") for name in animals.index]
        for end in ("first", "last"):
            animals[end] = animals[end].dt.strftime("%Y-%m-%d %H:%M")
        animals = animals.rename(columns={"first": "first (UTC)", "last": "last (UTC)"})
        fields = {
            "CRS": crs_name(self.crs),
            "Extent": ", ".join(f"{c} {frame[c].min():.8g} to {frame[c].max():.8g}" for c in "xy"),
            "Other columns": listing(frame.columns[4:], 12) or "none",
            "Dropped": display.reasons(self.dropped),
        }
        fixes = display.counted(len(self), "fix", "fixes")
        title = f"Tracks: {fixes} of {display.counted(len(animals), 'animal')}"
        body = animals.reset_index().to_string(index=False, max_rows=20).splitlines()
        return display.block(title, fields, body, self._notes)
