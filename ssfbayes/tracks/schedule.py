"""Fix rates, and the fixes that fall on a regular schedule. Times are integer nanoseconds."""

import numpy as np
import pandas as pd

SECOND = 10**9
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
