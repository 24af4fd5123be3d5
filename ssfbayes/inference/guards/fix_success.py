"""Do fixes fail more often in some habitat?

Where a fix fails is never known. But animals tend to stay in a habitat, so the fix before it is a stand-in.
Let R[s] be 1 if the fix that was due after step s arrived, and h[s] a layer's columns at that step's end.
Collars, seasons and times of day differ in success and in habitat, and a duty cycle leaves out whole hours.
So fixes are compared only within a cell c of one animal, month and hour, by the score

    U = Σₛ (h[s] − mean_c h) (R[s] − mean_c R),

whose variance is that of shuffling R within cells (Mantel 1963, Journal of the American Statistical
Association 58, 690-700).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ssfbayes.errors import InputError, Notice
from ssfbayes.factor import Factor, Values
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.score_test import FEWEST_IN_CLASS, centred_columns, score_p_value
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.grouping import combine
from ssfbayes.tracks.schedule import NEXT_FIX

SLIGHT_DIFFERENCE = 0.03  # in the share of fixes that arrive
FEWEST_FAILURES = 10
CURE = "ssf.adjust_for_fix_success(fit)"
CONSEQUENCE = (
    "Steps are seen only where fixes arrive, so habitat in which they fail seems to be avoided. The tracks "
    "show only where the fix before a failure was, and cannot tell cover from behaviour that blocks the "
    "antenna; tests of collars in the field can."
)
_FALSE_ALARMS = 0.005
_FEWEST_TO_BE_OFF = 3  # an hour in which this many fixes or more never arrive is not on the schedule


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The steps after which a fix was due."""

    strata: StrataData  # the observed points of all the steps
    steps: np.ndarray
    arrived: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, strata: StrataData) -> "Arrivals":
        if not strata.made or NEXT_FIX not in strata.table or strata.interval is None:
            raise InputError(
                "These strata do not say which fixes failed. Make them from tracks, with make_strata."
            )
        arrived, time = strata.table[NEXT_FIX].to_numpy(float), strata.table["end_time"]
        keys = [pd.factorize(strata.table["id"])[0], (12 * time.dt.year + time.dt.month).to_numpy()]
        if not pd.Timedelta("1D") % strata.interval:  # otherwise the fixes do not keep to hours of the day
            keys.append((time + pd.Timedelta("20min")).dt.hour.to_numpy())
        due = np.flatnonzero(~np.isnan(arrived))
        if len(due):
            cell = combine([key[due].astype(np.int64) for key in keys])[0]
            scheduled = (np.bincount(cell, arrived[due]) > 0) | (np.bincount(cell) < _FEWEST_TO_BE_OFF)
            due, cell = due[scheduled[cell]], cell[scheduled[cell]]
        if not len(due):
            raise InputError("The fixes keep to no regular schedule, so a gap need not be a failure.")
        return cls(strata.observed(), due, arrived[due], pd.factorize(cell)[0])

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.cell)[self.cell]

    @property
    def failures(self) -> int:
        return int(np.count_nonzero(self.arrived == 0))

    def within_cells(self, columns: np.ndarray) -> np.ndarray:
        """[step, column], less each cell's mean."""
        return columns - pd.DataFrame(columns).groupby(self.cell).transform("mean").to_numpy()

    @cached_property
    def surplus(self) -> np.ndarray:
        """R less its cell's mean."""
        return self.within_cells(self.arrived[:, None])[:, 0]

    def values(self, layer: str) -> Values:
        return self.strata.value(layer, self.steps)[:, 0]

    def p_value(self, layer: str) -> float:
        values = self.values(layer)
        # Ranks, since a few failures at a layer's extremes would be far from normal.
        h = self.within_cells(
            centred_columns(values if isinstance(values, Factor) else stats.rankdata(values))
        )
        h[np.abs(h) < 1e-9] = 0  # what rounding leaves of a column that is constant within cells
        share = self.arrived - self.surplus
        variance = h.T * (share * (1 - share) * self._sizes / np.maximum(self._sizes - 1, 1)) @ h
        # A class in which less than a failure or two is expected is not taken at face value.
        variance += np.diag(np.maximum(2 * (h**2).max(axis=0, initial=0) - np.diag(variance), 0))
        return score_p_value(h * self.surplus[:, None], variance)

    def table(self, layer: str) -> pd.DataFrame:
        """By class, or by quarter of a measurement: the fixes `due`, and shares of them."""
        values = self.values(layer)
        if isinstance(values, Factor):
            classes = values.to_pandas()
        elif len(np.unique(values)) <= 4:
            classes = pd.Categorical(
                [f"{value:.6g}" for value in values], [f"{v:.6g}" for v in np.unique(values)]
            )
        else:
            edges = np.unique(np.quantile(values, [0.25, 0.5, 0.75]))
            texts = [np.format_float_positional(edge, 4, fractional=False, trim="-") for edge in edges]
            names = [f"up to {texts[0]}", *map("{} to {}".format, texts, texts[1:]), f"above {texts[-1]}"]
            classes = pd.Categorical(
                np.array(names)[np.searchsorted(edges, values)], list(dict.fromkeys(names))
            )
        fixes = pd.DataFrame({"success": self.arrived, "expected": self.arrived - self.surplus})
        groups = fixes.groupby(classes, observed=True)
        return pd.concat([groups.size().rename("due"), groups.mean()], axis=1)

    def contrast(self, layer: str) -> tuple[float, str]:
        """How far apart the best and the worst class are beyond what their cells explain, and in words."""
        table = self.table(layer).query(f"due >= {FEWEST_IN_CLASS}")
        if len(table) < 2:
            return 0.0, f"The next fix arrives {self.arrived.mean():.0%} of the time."
        success, expected = table["success"], table["expected"]
        surplus = success - expected
        worst, best = surplus.idxmin(), surplus.idxmax()
        return float(np.ptp(surplus)), (
            f"The next fix arrives {success[worst]:.0%} of the time from where {layer} is {worst}, and "
            f"{success[best]:.0%} from where it is {best}; the animals, months and hours alone would give "
            f"{expected[worst]:.0%} and {expected[best]:.0%}."
        )


def uneven_fix_success(fit: Fit) -> list[Notice]:
    layers = [name for name in fit.strata.layers if name in fit.layout.design.habitat_variables]
    if not layers or (arrivals := Arrivals.of(fit.strata)).failures < FEWEST_FAILURES:
        return []
    contrasts = [
        arrivals.contrast(name) for name in layers if arrivals.p_value(name) * len(layers) < _FALSE_ALARMS
    ]
    if not (found := [text for size, text in contrasts if size >= SLIGHT_DIFFERENCE]):
        return []
    text = (
        f"{' '.join(found)} {CONSEQUENCE} See ssf.fix_success(fit), and correct the coefficients with {CURE}."
    )
    return [Notice(text, "fix-success")]
