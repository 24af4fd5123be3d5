"""Steps: regular moves between fixes, with their lengths and turns."""

import numbers
from collections.abc import Container

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.crs import CRSLike, crs_name, earth_crs, move, to_degrees
from ssfbayes.durations import DurationLike, duration, duration_text
from ssfbayes.errors import Doubt, InputError, listing, warn
from ssfbayes.tracks import display, ground, schedule
from ssfbayes.tracks.fixes import Fixes
from ssfbayes.tracks.sun import SUN_COLUMNS, doubt_of_zone, time_of_day

ZERO_LENGTH, TOO_SHORT = "zero length", "shorter than min_length"  # reasons in `Steps.dropped`
_NOISE_METRES = 20.0  # two fixes of a resting animal are commonly up to this far apart
_NOISY_SHARE = 0.25
_WORST_SCALE_ERROR = 0.05


class Steps:
    """Regular steps, sorted by animal and time. Made by `Tracks.steps`.

    Attributes
    ----------
    crs : pyproj.CRS or None
        The coordinate system of the steps' ends, in ground metres. None if the tracks state none.
    dropped : dict
        The number of moves between consecutive fixes that gave no step, by reason.
    interval : pandas.Timedelta
        The duration of a step.
    min_length : float
        No step is shorter than this.

    Examples
    --------
    >>> bool((steps.to_frame()["step_length"] > 0).all())
    True
    """

    def __init__(
        self, tracks: Fixes, interval: pd.Timedelta, tolerance: pd.Timedelta, min_length: float
    ) -> None:
        self._tracks = tracks
        self.interval = interval
        self._tolerance = tolerance
        self.min_length = min_length
        self.dropped: dict[str, int] = {}
        self._notes: list[str] = []
        self._warnings: dict[str, str] = {}  # the code of each message
        self._doubts: list[Doubt] = []
        self.crs: CRS | None = tracks.crs

        start, end = self._regular_pairs()
        x, y, measurable = self._ground_coordinates(start, end)
        dx, dy = x[end] - x[start], y[end] - y[start]
        length, heading = np.hypot(dx, dy), np.arctan2(dy, dx)
        moved = measurable & (length > 0) & (length >= min_length)
        follows = np.r_[False, start[1:] == end[:-1]]
        used = self._usable({
            "too far from the rest to share a map": ~measurable,
            ZERO_LENGTH: length == 0,
            TOO_SHORT: ~moved,
            "first of a burst, so no turn": ~follows,
            "after a step too short for a heading": ~np.roll(moved, 1),
        })  # fmt: skip
        start, end = start[used], end[used]
        fixes = tracks._frame
        self._frame = pd.DataFrame({
            "id": fixes["id"].array.take(start),
            "start_time": fixes["time"].array.take(start),
            "end_time": fixes["time"].array.take(end),
            "x_start": x[start], "y_start": y[start], "x_end": x[end], "y_end": y[end],
            "previous_heading": heading[used - 1],
            "step_length": length[used],
            "turn_angle": (heading[used] - heading[used - 1] + np.pi) % (2 * np.pi) - np.pi,
        })  # fmt: skip
        self._add_covariates(start)
        arrived = [
            schedule.next_fix_arrived(t, interval.value, tolerance.value) for *_, t in tracks._animals()
        ]
        self._frame[schedule.NEXT_FIX] = np.concatenate(arrived)[end]
        self._review()

    def __len__(self) -> int:
        return len(self._frame)

    def to_frame(self) -> pd.DataFrame:
        """One row a step.

        The columns are `id`, `start_time`, `end_time` (UTC), `x_start`, `y_start`, `x_end`, `y_end`,
        `previous_heading`, `step_length` (metres) and `turn_angle` (radians, anticlockwise), and the track's
        other columns at the start. Where the CRS and the time of day are known there are also, at the start,
        `sun_elevation` (degrees), `night` (1 when the sun's centre is below the horizon) and `solar_hour`
        (12 at solar noon).

        Examples
        --------
        >>> list(steps.to_frame().columns[:3])
        ['id', 'start_time', 'end_time']
        """
        return self._frame.drop(columns=schedule.NEXT_FIX).copy()

    def __repr__(self) -> str:
        return self._describe(with_fixes=True)

    def _describe(self, with_fixes: bool) -> str:
        counts = self._frame["id"].value_counts(sort=False)
        quartiles = ", ".join(f"{q:.4g}" for q in self._frame["step_length"].quantile([0.25, 0.5, 0.75]))
        fields = {
            "Interval": self._schedule_text(),
            "CRS": crs_name(self.crs),
            "Quartiles of length": quartiles + (" m" if self.crs else ""),
            "Steps by animal": ", ".join(f"{name}: {n:,}" for name, n in counts.iloc[:20].items())
            + (", ..." if len(counts) > 20 else ""),
            "Covariates": listing(self._frame.columns[10:].drop(schedule.NEXT_FIX), 12) or "none",
            "Fixes dropped": display.reasons(self._tracks.dropped),
            "Steps dropped": display.reasons(self.dropped),
        }
        title = f"Steps: {display.counted(len(self), 'step')} of {display.counted(len(counts), 'animal')}"
        if not with_fixes:
            del fields["Fixes dropped"]
        return display.block(title, fields, [], [*(self._tracks._notes if with_fixes else []), *self._notes])

    def _with_crs(self, crs: CRSLike) -> "Steps":
        """The steps, on the assumption that the tracks' unstated coordinates are in `crs`."""
        old, crs = self._tracks, earth_crs(crs)
        x, y = old._frame["x"].to_numpy(), old._frame["y"].to_numpy()
        longitude, latitude = to_degrees(x, y, crs)
        if not ((np.abs(longitude) <= 360) & (np.abs(latitude) <= 90)).all():
            raise InputError(
                f"The tracks state no CRS, and their coordinates (x {x.min():.8g} to {x.max():.8g}, y "
                f"{y.min():.8g} to {y.max():.8g}) cannot be in {crs_name(crs)}. Pass crs= to "
                "read_tracks."
            )
        tracks = Fixes(old._frame, crs, old.dropped, old._notes, old._has_time_of_day, old._zone_assumed)
        steps = Steps(tracks, self.interval, self._tolerance, self.min_length)
        for message, code in steps._warnings.items():
            if message not in self._warnings:
                warn(message, code=code)
        return steps

    def _schedule_text(self) -> str:
        return f"{duration_text(self.interval)} ± {duration_text(self._tolerance)}"

    def _count(self, reason: str, n: int) -> None:
        if n:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(n)

    def _caution(self, message: str, code: str) -> None:
        self._notes.append(message)
        self._warnings[message] = code

    def _regular_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows at which regular steps start and end."""
        starts, ends = [], []
        for _, first, times in self._tracks._animals():
            kept, regular = schedule.resample(times, self.interval.value, self._tolerance.value)
            self._count("skipped in resampling", len(times) - len(kept))
            self._count("irregular interval", (~regular[:-1]).sum())
            starts.append(first + kept[:-1][regular[:-1]])
            ends.append(first + kept[1:][regular[:-1]])
        if not any(map(len, starts)):
            raise self._none_left()
        return np.concatenate(starts), np.concatenate(ends)

    def _usable(self, faults: dict[str, np.ndarray]) -> np.ndarray:
        """The steps with no fault. Each of the others is counted under its first."""
        bad = np.zeros_like(next(iter(faults.values())))
        for reason, fault in faults.items():
            self._count(reason, (fault & ~bad).sum())
            bad = bad | fault
        if bad.all():
            raise self._none_left()
        return np.flatnonzero(~bad)

    def _none_left(self) -> InputError:
        return InputError(
            f"Too few steps: none of {self._schedule_text()} is usable, as each needs three regular fixes "
            f"in a row. Dropped: {display.reasons(self.dropped)}. Fix rates: "
            f"{display.rates_text(self._tracks._rates) or 'none'}. Change interval, tolerance or min_length."
        )

    def _ground_coordinates(
        self, start: np.ndarray, end: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every fix in ground metres, and the steps whose lengths can be trusted. Sets `crs`."""
        source = self._tracks.crs
        x, y = self._tracks._frame["x"].to_numpy(), self._tracks._frame["y"].to_numpy()
        measurable = np.ones(len(start), bool)
        if source is None:
            return x, y, measurable
        rows = np.r_[start, end]
        self.crs, worst = ground.ground_crs(x[rows], y[rows], source)
        if worst > ground.TOLERATED:
            error = ground.scale_error(*to_degrees(x, y, source), self.crs)
            error = np.maximum(error[start], error[end])
            measurable = error <= _WORST_SCALE_ERROR
            names = listing(self._tracks._frame["id"].iloc[start[error > ground.TOLERATED]].unique(), 8)
            if measurable.mean() < 0.98:
                raise InputError(
                    f"The fixes are spread too widely for one map: lengths would be wrong by over "
                    f"{_WORST_SCALE_ERROR:.0%} (animals {names}). Analyse each region on its own, or remove "
                    "stray fixes with max_speed= or deployments= in read_tracks."
                )
            worst = error[measurable].max()
            self._caution(
                f"The fixes of {names} are spread too widely for one map: lengths are off by up to "
                f"{worst:.1%}, and {(~measurable).sum():,} steps were left out. Analyse each region on its "
                "own to avoid this.",
                code="fixes-too-spread",
            )
        if self.crs is not source:
            self._notes.append(
                f"Projected from {crs_name(source)} to {crs_name(self.crs)}, where lengths are "
                f"within {max(worst, 1e-4):.2%} of ground metres."
            )
        x, y = move(x, y, source, self.crs)
        return np.nan_to_num(x, posinf=0, neginf=0), np.nan_to_num(y, posinf=0, neginf=0), measurable

    def _add_covariates(self, start: np.ndarray) -> None:
        frame, fixes = self._frame, self._tracks._frame
        if self.crs is not None and self._tracks._has_time_of_day:
            for name, values in time_of_day(
                frame["x_start"], frame["y_start"], self.crs, frame["start_time"]
            ).items():
                frame[name] = values
        others = fixes.iloc[start, 4:].reset_index(drop=True)
        for name in others.columns.intersection(frame.columns):
            if name in SUN_COLUMNS:
                del frame[name]
                self._notes.append(f"{name!r} is the tracks' own column, and was not computed from the sun.")
            else:
                others = others.rename(columns={name: free_name(name, [*frame, *others])})
                self._notes.append(f"{name!r} was computed; the tracks' own column is kept as '{name}_file'.")
        if self._tracks._zone_assumed and self.crs is not None:
            self._doubts += doubt_of_zone(frame, self.crs)
        self._frame = pd.concat([frame, others], axis=1)

    def _review(self) -> None:
        """Say what may surprise: mixed fix rates, lost animals, and steps that are mostly noise."""
        rates = self._tracks._rates
        if len(set(rates.values())) > 1:
            self._caution(
                f"The animals' fix rates differ: {display.rates_text(rates)}. All steps are "
                f"{self._schedule_text()}; an interval that is a multiple of every rate uses every animal.",
                code="fix-rates-differ",
            )
        with_steps = set(self._frame["id"].unique())
        lost = [name for name in self._tracks._frame["id"].unique() if name not in with_steps]
        if lost:
            self._caution(
                f"No usable steps of {self._schedule_text()} are left for {listing(lost)}. "
                "To keep every animal, try another interval or a wider tolerance.",
                code="animal-without-steps",
            )
        short = (self._frame["step_length"] < _NOISE_METRES).mean()
        if self.crs is not None and not self.min_length and short > _NOISY_SHARE:
            self._caution(
                f"{short:.0%} of the steps are shorter than {_NOISE_METRES:g} m, as short as GPS noise, "
                "which looks like turning back. Consider a longer interval, or min_length=.",
                code="steps-like-noise",
            )


def free_name(name: str, taken: Container[str]) -> str:
    """A name for a column of the file whose own name means something else here."""
    while name in taken:
        name += "_file"
    return name


def make_steps(
    tracks: Fixes, interval: DurationLike | None, tolerance: DurationLike | None, min_length: float
) -> Steps:
    """Check the options of `Tracks.steps`, fill in their defaults, and give the steps' warnings."""
    if interval is None:
        interval = schedule.commonest(np.concatenate([np.diff(times) for _, _, times in tracks._animals()]))
        if interval is None:
            raise InputError(
                "Too few steps: no animal has two fixes. Check that id= names the animal's column."
            )
    interval = duration("interval", interval)
    tolerance = interval / 10 if tolerance is None else duration("tolerance", tolerance or "0s")
    if tolerance >= interval:
        raise InputError(
            f"tolerance ({duration_text(tolerance)}) must be shorter than interval "
            f"({duration_text(interval)}), which must be longer than zero."
        )
    if (
        isinstance(min_length, bool)
        or not isinstance(min_length, numbers.Real)
        or not 0 <= float(min_length) < np.inf
    ):
        raise InputError(f"min_length must be a number of metres, zero or more, not {min_length!r}.")
    steps = Steps(tracks, interval, tolerance, float(min_length))
    for message, code in steps._warnings.items():
        warn(message, code=code)
    return steps
