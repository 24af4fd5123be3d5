"""From the fixes of every table to sorted, screened tracks."""

from collections import Counter

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.crs import missing_datum
from ssfbayes.errors import InputError, listing, warn
from ssfbayes.tables.cells import lookalikes
from ssfbayes.tracks import display, ground
from ssfbayes.tracks.reading import flags, screening
from ssfbayes.tracks.reading.deployments import Deployments, deployed_animals
from ssfbayes.tracks.schedule import nanoseconds
from ssfbayes.tracks.times.combine import TimeOptions
from ssfbayes.tracks.tracks import Tracks

_CLASHING_SHARE = 0.2


class Cleaner:
    """Holds the fixes while rows are taken out, and counts every one."""

    def __init__(self, frame: pd.DataFrame, crs: CRS | None, dropped: Counter[str], notes: list[str]) -> None:
        self.frame, self.crs, self.dropped, self.notes = frame, crs, dropped, notes
        self._require_fixes()

    def keep_deployed(self, deployments: Deployments, options: TimeOptions) -> None:
        animals, unlisted = deployed_animals(self.frame, deployments, options)
        if unlisted:
            self._caution(
                f"The deployments do not list {listing(unlisted)}, so all their fixes were kept.",
                code="not-in-deployments",
            )
        if (animals.notna() & (animals != self.frame["id"])).any():
            self.notes.append("Animals are named as in the deployments.")
        before = self.frame["id"]
        lost = set(before.unique()) - set(before[animals.notna()].unique())
        if lost:
            self._caution(
                f"No fix of {listing(sorted(lost))} is within its deployment.", code="outside-deployment"
            )
        self.frame = self.frame.assign(id=animals)
        self._drop("outside the deployment", animals.isna().to_numpy())

    def sort(self, id_given: bool) -> None:
        """Sort by animal and time. Of the fixes at one time, the first in the file stays."""
        (codes, names), times = pd.factorize(self.frame["id"], sort=True), nanoseconds(self.frame["time"])
        if alike := lookalikes(names):
            self._caution(
                f"{listing(alike)} were taken as two animals. If they are one, spell them alike.",
                code="similar-ids",
            )
        by_animal = np.argsort(codes, kind="stable")
        backwards = ((np.diff(times[by_animal]) < 0) & (np.diff(codes[by_animal]) == 0)).sum()
        if backwards:
            self.notes.append(f"Sorted by time: {backwards:,} rows were earlier than the row before.")
        order = np.lexsort((times, codes)) if backwards else by_animal
        if (np.diff(order) < 0).any():
            self.frame = self.frame.take(order)

        repeat = np.r_[False, (np.diff(codes[order]) == 0) & (np.diff(times[order]) == 0)]
        first = np.maximum.accumulate(np.where(repeat, 0, np.arange(len(repeat))))
        x, y = self._xy()
        clash = (x != x[first]) | (y != y[first])
        clash[clash] = ~self.frame.loc[clash, ["id", "time", "x", "y"]].duplicated().to_numpy()
        if clash.any():
            example = self.frame.iloc[int(clash.argmax())]
            message = (
                f"{clash.sum():,} fixes repeat an animal's time with another position, such as "
                f"{example['id']!r} at {example['time']:%Y-%m-%d %H:%M:%S}."
            )
            if clash.mean() > _CLASHING_SHARE and clash.sum() > 2 and not id_given:
                raise InputError(
                    f"{message} If these are several animals, name their column with id=. If the time of "
                    "day is in another column, name both in time=. To keep the first of each, pass id= all "
                    "the same."
                )
            self._caution(f"{message} The first of each was kept.", code="repeated-times")
        self._drop("repeated time", repeat & ~clash)
        self._drop("repeated time, other position", clash[~repeat | clash])

    def check_crs(self) -> None:
        self.crs, message = screening.check_degrees(*self._xy(), self._codes(), self.crs)
        if message:
            self._caution(message, code="may-be-degrees")
        if message := missing_datum(self.crs, "read_tracks(..., crs={})"):
            self._caution(f"The tracks' CRS {message}", code="no-datum")
        if self.crs is None:
            self.notes.append("No CRS is stated: the rasters' is assumed, if they have one. crs= states it.")
        elif self.crs.is_geographic:
            x, y = self._xy()
            self._drop("position out of range", (np.abs(x) > 360) | (np.abs(y) > 90))
            x = self.frame["x"]
            if (x.abs() > 180).any():
                self.frame = self.frame.assign(x=x.where(x.abs() <= 180, x - 360 * np.sign(x)))
                self.notes.append("Longitudes beyond 180 were moved into -180 to 180.")
        elif message := screening.outside_area(*self._xy(), self.crs):
            self._caution(message, code="outside-crs-area")

    def limit_speed(self, limit: float) -> None:
        points, times = ground.in_space(*self._xy(), self.crs), nanoseconds(self.frame["time"])
        fast = np.concatenate(
            [screening.too_fast(points[r], times[r], limit) for r in screening.runs(self._codes())]
        )
        if fast.mean() > 0.1:
            self._caution(
                f"max_speed ({limit:.3g} m/s) removed {fast.mean():.0%} of the fixes. Is it too low?",
                code="max-speed-low",
            )
        self._drop("faster than max_speed", fast)

    def warn_of_strays(self) -> None:
        x, y = self._xy()
        found = []
        for rows in screening.runs(self._codes()):
            count, distance = screening.far_fixes(
                ground.in_space(x[rows], y[rows], self.crs), self.crs is not None
            )
            if count:
                far = f"{distance / 1000:,.0f} km" if self.crs else f"{distance:,.6g} units"
                found.append(f"{count:,} of {self.frame['id'].iloc[rows.start]!r} ({far} or more)")
        if found:
            self._caution(
                f"Some fixes lie far from the rest: {', '.join(found[:10])}{', ...' * (len(found) > 10)}. "
                "They were kept. If they are test fixes or errors, remove them with deployments= or "
                "max_speed=.",
                code="far-fixes",
            )

    def warn_of_mixed_sensors(self) -> None:
        if message := flags.mixed_sensors(self.frame):
            self._caution(message, code="mixed-sensors")

    def warn_of_future_dates(self) -> None:
        # A day's grace allows for local times that were taken as UTC.
        future = self.frame["time"] > pd.Timestamp.now("UTC") + pd.Timedelta(days=1)
        if future.any():
            last = self.frame.iloc[self.frame["time"].argmax()]
            self._caution(
                f"{future.sum():,} fixes are dated in the future, up to {last['time']:%Y-%m-%d} for "
                f"{last['id']!r}. They were kept. Check time=, date_order= and time_format=. If the collar's "
                "clock was wrong, remove them with deployments=.",
                code="future-dates",
            )

    def tracks(self, has_time_of_day: bool, zone_assumed: bool) -> Tracks:
        if not has_time_of_day:
            self.notes.append(
                "There are dates with no time of day, so steps have no night, sun_elevation or solar_hour."
            )
        frame = self.frame.reset_index(drop=True)
        return Tracks(frame, self.crs, dict(+self.dropped), self.notes, has_time_of_day, zone_assumed)

    def _xy(self) -> tuple[np.ndarray, np.ndarray]:
        return self.frame["x"].to_numpy(), self.frame["y"].to_numpy()

    def _codes(self) -> np.ndarray:
        return pd.factorize(self.frame["id"])[0]

    def _drop(self, reason: str, rows: np.ndarray) -> None:
        if rows.any():
            self.dropped[reason] += int(rows.sum())
            self.frame = self.frame[~rows]
            self._require_fixes()

    def _require_fixes(self) -> None:
        if self.frame.empty:
            raise InputError(f"No fixes are left. Dropped: {display.reasons(+self.dropped)}.")

    def _caution(self, message: str, code: str) -> None:
        self.notes.append(message)
        warn(message, code=code)
