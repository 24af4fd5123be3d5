"""How steps follow one another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.strata.data import StrataData

# The lag before an animal's first step. After so many transitions a chain is at its stationary distribution.
FROM_STATIONARY = 2**30


@dataclass(frozen=True, eq=False)
class Chain:
    """Each animal's steps in the order of time, one animal after another."""

    order: np.ndarray  # [t]: the step's row in the strata
    lags: np.ndarray  # [t]: the transitions since the step before, which are more than one across a gap
    edges: np.ndarray  # [animal + 1]: the t at which each animal starts, and the end

    @classmethod
    def of(cls, strata: StrataData) -> "Chain":
        animal, clock = pd.factorize(strata.table["id"])[0], _clock(strata)
        order = np.lexsort([clock, animal])
        first = np.diff(animal[order], prepend=-1) != 0
        lags = np.clip(np.rint(np.diff(clock[order], prepend=0)), 1, FROM_STATIONARY).astype(np.int64)
        return cls(order, np.where(first, FROM_STATIONARY, lags), np.r_[np.flatnonzero(first), len(order)])

    def by_step(self, values: np.ndarray) -> np.ndarray:
        """`values[t]` in the order of the strata."""
        found = np.empty_like(values)
        found[self.order] = values
        return found


def _clock(strata: StrataData) -> np.ndarray:
    """When each step starts, in intervals."""
    if strata.made:
        times = strata.table["start_time"]
        return ((times - times.min()) / strata.interval).to_numpy(float)
    if strata.sequence is None:
        raise InputError(
            "States need to know how the strata follow one another, and a table's rows may be in any order. "
            "Give read_strata the column of each step's start time, as in sequence='t1_', interval='2h'; or "
            "a column that numbers each animal's steps and skips the missing ones, as in sequence='number'."
        )
    return strata.sequence
