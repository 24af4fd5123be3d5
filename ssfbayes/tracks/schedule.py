"""Fix rates, and the fixes that fall on a regular schedule. Times are integer nanoseconds."""

import numpy as np
import pandas as pd

SECOND = 10**9
# A column of the steps: `next_fix_arrived` at their ends. It looks ahead, so it is no variable of a model.
NEXT_FIX = "_next_fix_arrived"
_LONGEST_FAILURE = 6  # intervals; a longer gap is a pause
_FEWEST_GAPS, _ON_SCHEDULE = 10, 0.6
_ROUND = [86400, 3600, 1800, 900, 600, 300, 60, 30, 10, 5, 1, 0.1, 0.01]


def nanoseconds(times: pd.Series) -> np.ndarray:
    return times.to_numpy(dtype="datetime64[ns]").view(np.int64)


def commonest(gaps: np.ndarray) -> pd.Timedelta | None:
    """The commonest gap between fixes, allowing for the time that a collar takes to get one."""
    if not len(gaps):
        return None
    seconds = np.sort(gaps[:: max(1, len(gaps) // 200_003) | 1]) / SECOND
    low, high = np.searchsorted(seconds, seconds / 1.05), np.searchsorted(seconds, seconds * 1.05, "right")
    peak = (high - low).argmax()
    middle = float(np.median(seconds[low[peak] : high[peak]]))
    rounded = (round(middle / unit) * unit for unit in _ROUND)
    return pd.Timedelta(seconds=next((r for r in rounded if abs(r - middle) <= 0.015 * middle), middle))


def resample(times: np.ndarray, interval: int, tolerance: int) -> tuple[np.ndarray, np.ndarray]:
    """The fixes of one animal to keep, and for each whether a regular step starts there.

    From each fix kept, the next is the one nearest to an interval later. Where none is within the tolerance,
    a new burst starts at the following fix.
    """
    rows = np.arange(len(times))
    target = times + interval
    after = np.minimum(np.searchsorted(times, target), len(times) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(times[before] - target) <= np.abs(times[after] - target), before, after)
    regular = (np.abs(times[nearest] - target) <= tolerance) & (nearest > rows)

    keep = np.ones(len(times), bool)
    jumps = np.flatnonzero(regular & (nearest > rows + 1))
    reached = 0
    for start, end in zip(jumps.tolist(), nearest[jumps].tolist(), strict=True):
        if start >= reached:
            keep[start + 1 : end] = False
            reached = end
    return rows[keep], regular[keep]


def next_fix_arrived(times: np.ndarray, interval: int, tolerance: int) -> np.ndarray:
    """For each fix of an animal: 1 if another came an interval later, 0 if it failed, NaN if none was due.

    A fix failed if the collar took up its schedule again within a few intervals. If short gaps end on the
    schedule little more often than by chance, there is no schedule.
    """
    after = np.searchsorted(times, times + interval - tolerance)
    wait = times[np.minimum(after, len(times) - 1)] - times
    short = (after < len(times)) & (wait <= _LONGEST_FAILURE * interval + tolerance)
    arrived = short & (wait <= interval + tolerance)
    rate = min(interval, (commonest(np.diff(times)) or pd.Timedelta(interval)).value)  # of finer tracks
    on_schedule = np.abs(wait - np.round(wait / rate) * rate) <= tolerance
    gaps = short & ~arrived
    # Only gaps after a regular move count, since a collar may keep another schedule in another season.
    telling, by_chance = gaps & np.isin(np.arange(len(times)), after[arrived]), 2 * tolerance / rate
    if telling.sum() >= _FEWEST_GAPS and on_schedule[telling].mean() < min(3 * by_chance, _ON_SCHEDULE):
        return np.full(len(times), np.nan, np.float32)
    return np.where(arrived | (gaps & on_schedule), arrived, np.nan).astype(np.float32)
