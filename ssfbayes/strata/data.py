"""The arrays of each step's observed point and its available points."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterable
from typing import TypedDict

import numpy as np
import pandas as pd
import pyproj

from ssfbayes.errors import Doubt, Notice, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat import Habitat
from ssfbayes.habitat.storage import HabitatRecord
from ssfbayes.machine.memory import require_memory
from ssfbayes.strata.columns import IN_REGION, as_values, is_variable
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.tracks.schedule import NEXT_FIX

Rows = slice | np.ndarray  # some of the steps: a slice, their positions, or a mask

_EVERY = slice(None)
_MOVES = ("step_length", "turn_angle")


class PointFields(TypedDict):
    """The fields of `StrataData` that come from placing points and reading the habitat at them."""

    table: pd.DataFrame
    points: dict[str, Values]
    sizes: np.ndarray
    in_region: np.ndarray
    weights: np.ndarray | None


class StrataSettings(TypedDict):
    """The fields of `StrataData` that say how the points were placed, so that they can be placed again."""

    method: str
    proposal: Proposal | None
    radius: float | None
    asked_points: int | None
    seed: int | None


class StepHistory(TypedDict):
    """The fields of `StrataData` that come from the steps, and stay when the points change."""

    crs: pyproj.CRS | None
    dropped: dict[str, int]
    notes: list[str]
    doubts: tuple[Doubt, ...]
    fixes_dropped: dict[str, int]
    interval: pd.Timedelta | None
    min_length: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StrataData:
    """The arrays behind a public `Strata`, and the ways in which the package reads them.

    A step's integral is approximated by Σₖ exp(weights[step, k]) f(Lₖ, αₖ), over its points' lengths L and
    turning angles α. To change a field, make new strata with `dataclasses.replace`.
    """

    method: str
    dropped: dict[str, int]  # steps left out, by reason
    crs: pyproj.CRS | None = None
    table: pd.DataFrame  # one row per step
    points: dict[str, Values]  # [steps, points]; column 0 is the observed point
    sizes: np.ndarray  # [steps]: the number of points; the columns after them are padding
    in_region: np.ndarray  # [steps, points]: false for padding, and where a layer has no data
    weights: np.ndarray | None  # [steps, points]: logs, of the points outside the study region too
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: tuple[Doubt, ...] = ()
    fixes_dropped: dict[str, int] = dataclasses.field(default_factory=dict)
    interval: pd.Timedelta | None = None
    min_length: float = 0.0
    sequence: np.ndarray | None = None  # [steps]: when each step of a table starts, in intervals
    proposal: Proposal | None = None
    radius: float | None = None
    asked_points: int | None = None  # the n_points that the user gave
    seed: int | None = None
    held_habitat: Habitat | None = None
    saved_habitat: HabitatRecord | None = None  # from a file; its rasters are opened on first use

    def __len__(self) -> int:
        return len(self.table)

    @functools.cached_property
    def animals(self) -> tuple[str, ...]:
        return tuple(map(str, self.table["id"].unique()))

    @property
    def n_points(self) -> int:
        return self.in_region.shape[1]

    @property
    def made(self) -> bool:
        """Whether the points were placed here, and so have positions that follow from the steps."""
        return self.method != "table"

    @property
    def has_weights(self) -> bool:
        return self.weights is not None

    @property
    def habitat(self) -> Habitat | None:
        if self.held_habitat is None and self.saved_habitat is not None:
            # Kept in the field, so that subsets share the open rasters.
            object.__setattr__(self, "held_habitat", Habitat._from_dict(self.saved_habitat))
        return self.held_habitat

    @property
    def habitat_description(self) -> HabitatRecord | None:
        if self.saved_habitat is None and self.held_habitat is not None:
            return self.held_habitat._to_dict()
        return self.saved_habitat

    @property
    def layers(self) -> list[str]:
        """The covariates that vary among a step's points."""
        return [name for name in self.points if name not in _MOVES]

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        per_step = [name for name, column in self.table.items() if is_variable(column)]
        return tuple(dict.fromkeys([*self.points, *(("x", "y") if self.made else ()), *per_step]))

    def notices_about(self, variables: Iterable[str]) -> list[Notice]:
        """The doubts of these data that concern a model with these variables."""
        used = set(variables)
        return [Notice(one.text, one.code) for one in self.doubts if used.intersection(one.variables)]

    def varies(self, name: str) -> bool:
        return name in self.points or (self.made and name in ("x", "y"))

    @functools.cached_property
    def _converted(self) -> dict[str, Values]:
        """The table's columns that have been asked for so far."""
        return {"id": Factor(pd.factorize(self.table["id"])[0], self.animals)}

    def values(self, names: Iterable[str], rows: Rows = _EVERY) -> dict[str, Values]:
        """Float64 arrays or Factors: [steps, points], or [steps, 1] for what is constant within a step."""
        return {name: self.value(name, rows) for name in names}

    def numbers(self, name: str, rows: Rows = _EVERY) -> np.ndarray:
        """The same for one variable that is known to be numeric, such as the step length."""
        values = self.value(name, rows)
        if isinstance(values, Factor):
            raise TypeError(f"{name!r} holds classes, not numbers.")
        return values

    def value(self, name: str, rows: Rows) -> Values:
        if name not in self.names:
            raise unknown("variable", name, self.names, "these strata")
        if not self.varies(name):
            if name not in self._converted:
                self._converted[name] = as_values(self.table[name])
            values = self._converted[name][rows, None]
        elif name in self.points:
            values = self.points[name][rows]
        else:
            length, angle = (self.numbers(move, rows) for move in _MOVES)
            return coordinate(name, self.table, rows, length, angle)
        if isinstance(values, Factor):
            return values
        values = values.astype(float)
        if self.made and name in _MOVES:  # the observed step is not rounded to float32
            values[:, 0] = self.table[name].to_numpy()[rows]
        return values

    def to_learn_from(self, names: Iterable[str]) -> tuple[dict[str, Values], np.ndarray]:
        """Values that hold every observed point and every class, and which of them count."""
        return self.values(names), self.inside()

    def inside(self, rows: Rows = _EVERY) -> np.ndarray:
        return self.in_region[rows]

    def log_weight(self, rows: Rows = _EVERY) -> np.ndarray:
        """Log integration weights in (length, angle) space, and -inf where a point does not count."""
        weights = 0.0 if self.weights is None else self.weights[rows].astype(float)
        return np.where(self.inside(rows), weights, -np.inf)

    @functools.cached_property
    def fingerprint(self) -> str:
        """The same for the same observed steps in the same order, whatever the points and layers."""
        if "step_length" in self.names:
            names = [name for name in (*_MOVES, "x", "y") if name in self.names]
        else:  # nothing but its covariates says what a step was
            names = sorted(set(self.names) - {"id"})
        observed = self.observed()
        return _digest([self.value("id", _EVERY), *(observed.value(name, _EVERY) for name in names)])

    @functools.cached_property
    def points_fingerprint(self) -> str:
        names = [name for name in _MOVES if name in self.points] or sorted(self.points)
        arrays = [self.in_region, *(self.points[name] for name in names)]
        return _digest(arrays if self.weights is None else [*arrays, self.weights], self.fingerprint)

    def observed(self) -> "StrataData":
        """The observed points alone, with no weights."""
        return dataclasses.replace(
            self,
            points={name: values[:, :1] for name, values in self.points.items()},
            sizes=np.ones_like(self.sizes),
            in_region=self.in_region[:, :1],
            weights=None,
        )

    def subset(self, rows: Rows) -> "StrataData":
        rows = np.arange(len(self))[rows]
        return dataclasses.replace(
            self,
            table=self.table.iloc[rows].reset_index(drop=True),
            points={name: values[rows] for name, values in self.points.items()},
            sizes=self.sizes[rows],
            in_region=self.in_region[rows],
            weights=None if self.weights is None else self.weights[rows],
            sequence=None if self.sequence is None else self.sequence[rows],
            proposal=self.proposal and self.proposal._subset(rows),
        )

    def to_frame(self) -> pd.DataFrame:
        count, width = int(self.sizes.sum()), len(self.points) + self.table.shape[1] + 6
        require_memory(8 * count * width, f"A table of {count:,} points", "Use fewer steps or points.")
        real = np.arange(self.n_points) < self.sizes[:, None]
        step, point = np.nonzero(real)
        steps = self.table.drop(columns=[*self.points, NEXT_FIX], errors="ignore").iloc[step]
        columns: dict[str, object] = {"stratum": step, "id": None, "used": point == 0}
        for name in filter(self.varies, ["x", "y", *_MOVES]):
            columns[name] = None
        if self.weights is not None:
            size = self.sizes[step] * self.numbers("step_length")[real]
            columns["log_h"] = -self.weights[real].astype(float) - np.log(size)
        elif self.made:
            columns["log_h"] = np.nan
        for name in filter(self.varies, self.names):
            values = self.value(name, _EVERY)[real]
            columns[name] = values.to_pandas() if isinstance(values, Factor) else values
        columns |= {name: column.array for name, column in steps.items()}
        return pd.DataFrame(columns | {IN_REGION: self.in_region[real]})


def coordinate(
    axis: str, table: pd.DataFrame, rows: Rows, length: np.ndarray, angle: np.ndarray
) -> np.ndarray:
    """The "x" or "y" of points given by their lengths and turning angles."""
    heading = table["previous_heading"].to_numpy(float)[rows, None] + angle
    values = (np.cos if axis == "x" else np.sin)(heading, out=heading)
    values *= length
    values += table[f"{axis}_start"].to_numpy(float)[rows, None]
    values[:, 0] = table[f"{axis}_end"].to_numpy(float)[rows]
    return values


def _digest(arrays: Iterable[Values], start: str = "") -> str:
    digest = hashlib.sha256(start.encode())
    for values in arrays:
        if isinstance(values, Factor):  # by label, since the same data may come with other levels
            codes, met = pd.factorize(values.codes.ravel())
            digest.update(repr([values.levels[code] if code >= 0 else None for code in met]).encode())
            values = codes
        # Float32 forgives the last digits, which a round trip through text may change.
        with np.errstate(over="ignore"):
            single = np.ascontiguousarray(values, np.float32) + np.float32(0)
        single[np.isnan(single)] = np.nan
        digest.update(single.data)
    return digest.hexdigest()[:32]
