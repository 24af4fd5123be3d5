"""Tracks: the fixes as users meet them, to print and to make steps of."""

import pandas as pd

from ssfbayes.crs import crs_name
from ssfbayes.durations import DurationLike
from ssfbayes.errors import checks_keywords, listing
from ssfbayes.tracks import display
from ssfbayes.tracks.fixes import Fixes
from ssfbayes.tracks.steps import Steps, make_steps


class Tracks(Fixes):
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

    def to_frame(self) -> pd.DataFrame:
        """One row a fix: `id` (text), `time` (UTC), `x`, `y` and the file's other columns.

        Examples
        --------
        >>> list(tracks.to_frame().columns[:4])
        ['id', 'time', 'x', 'y']
        """
        return self._frame.copy()

    @checks_keywords
    def steps(
        self,
        interval: DurationLike | None = None,
        *,
        tolerance: DurationLike | None = None,
        min_length: float = 0.0,
    ) -> Steps:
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
