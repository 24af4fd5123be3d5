"""Each step's observed point and its available points."""

import dataclasses
import functools
import hashlib
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.machine.memory import require_memory
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage
from ssfbayes.strata.columns import IN_REGION, as_values, is_variable
from ssfbayes.strata.proposals.proposal import Proposal

_EVERY = slice(None)
_MOVES = ("step_length", "turn_angle")


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Strata:
    """Each step's observed point and the points that approximate its integral, with their covariates.

    Get one from `make_strata`, `read_strata` or `load`. Any model can be fitted on any strata.
    ``len()`` is the number of steps.

    Attributes
    ----------
    method : str
        How the points were placed, or "table" for strata that were read.
    animals : tuple of str
    n_points : int
        The points of a step, with the observed one; the most, where steps differ.
    crs : pyproj.CRS or None
        The CRS of `x` and `y`.
    dropped : dict
        The steps left out, counted by reason.

    Examples
    --------
    >>> strata.method
    'lattice'
    """

    method: str
    dropped: dict[str, int]
    crs: Any = None
    _table: pd.DataFrame  # one row a step
    _points: dict[str, Values]  # [steps, points]; column 0 is the observed point
    _sizes: np.ndarray  # each step's points; the columns after them are padding
    _in_region: np.ndarray
    _weights: np.ndarray | None  # logs, of the points outside the study region too
    _notes: list[str] = dataclasses.field(default_factory=list)
    _fixes_dropped: dict[str, int] = dataclasses.field(default_factory=dict)
    _interval: pd.Timedelta | None = None
    _min_length: float = 0.0
    _proposal: Proposal | None = None
    _radius: float | None = None
    _asked_points: int | None = None
    _seed: int | None = None
    _held_habitat: Any = None
    _saved_habitat: dict | None = None

    def __len__(self) -> int:
        return len(self._table)

    @functools.cached_property
    def animals(self) -> tuple[str, ...]:
        return tuple(map(str, self._table["id"].unique()))

    @property
    def n_points(self) -> int:
        return self._in_region.shape[1]

    @property
    def _made(self) -> bool:
        """Whether the points were placed here, and so have positions that follow from the steps."""
        return self.method != "table"

    @property
    def _has_weights(self) -> bool:
        return self._weights is not None

    @property
    def _habitat(self) -> Any:
        if self._held_habitat is None and self._saved_habitat is not None:
            from ssfbayes.habitat import Habitat

            self._held_habitat = Habitat._from_dict(self._saved_habitat)
        return self._held_habitat

    @property
    def _habitat_description(self) -> dict | None:
        if self._saved_habitat is None and self._held_habitat is not None:
            return self._held_habitat._to_dict()
        return self._saved_habitat

    @property
    def _layers(self) -> list[str]:
        """The covariates that vary among a step's points."""
        return [name for name in self._points if name not in _MOVES]

    @functools.cached_property
    def _names(self) -> tuple[str, ...]:
        per_step = [name for name, column in self._table.items() if is_variable(column)]
        return tuple(dict.fromkeys([*self._points, *(("x", "y") if self._made else ()), *per_step]))

    def _varies(self, name: str) -> bool:
        return name in self._points or (self._made and name in ("x", "y"))

    @functools.cached_property
    def _converted(self) -> dict[str, Values]:
        """The table's columns that have been asked for so far."""
        return {"id": Factor(pd.factorize(self._table["id"])[0], self.animals)}

    def _values(self, names: Iterable[str], rows: Any = _EVERY) -> dict[str, Values]:
        """Float64 arrays or Factors: [steps, points], or [steps, 1] for what is constant within a step."""
        return {name: self._value(name, rows) for name in names}

    def _value(self, name: str, rows: Any) -> Any:
        if name not in self._names:
            raise unknown("variable", name, self._names, "these strata")
        if not self._varies(name):
            if name not in self._converted:
                self._converted[name] = as_values(self._table[name])
            values = self._converted[name][rows, None]
        elif name in self._points:
            values = self._points[name][rows]
        else:
            length, angle = self._values(_MOVES, rows).values()
            return coordinate(name, self._table, rows, length, angle)
        if isinstance(values, Factor):
            return values
        values = values.astype(float)
        if self._made and name in _MOVES:  # the observed step is not rounded to float32
            values[:, 0] = self._table[name].to_numpy()[rows]
        return values

    def _to_learn_from(self, names: Iterable[str]) -> tuple[dict[str, Values], np.ndarray]:
        """Values that hold every observed point and every class, and which of them count."""
        return self._values(names), self._inside()

    def _inside(self, rows: Any = _EVERY) -> np.ndarray:
        return self._in_region[rows]

    def _log_weight(self, rows: Any = _EVERY) -> np.ndarray:
        """Log integration weights in (length, angle) space, and -inf where a point does not count."""
        weights = 0.0 if self._weights is None else self._weights[rows].astype(float)
        return np.where(self._inside(rows), weights, -np.inf)

    @functools.cached_property
    def _fingerprint(self) -> str:
        """The same for the same observed steps in the same order, whatever the points and layers."""
        if "step_length" in self._names:
            names = [name for name in (*_MOVES, "x", "y") if name in self._names]
        else:  # nothing but its covariates says what a step was
            names = sorted(set(self._names) - {"id"})
        observed = self._observed()
        return _digest([self._value("id", _EVERY), *(observed._value(name, _EVERY) for name in names)])

    @functools.cached_property
    def _points_fingerprint(self) -> str:
        names = [name for name in _MOVES if name in self._points] or sorted(self._points)
        arrays = [self._in_region, *(self._points[name] for name in names)]
        return _digest(arrays if self._weights is None else [*arrays, self._weights], self._fingerprint)

    def _observed(self) -> "Strata":
        """The observed points alone, with no weights."""
        return dataclasses.replace(
            self,
            _points={name: values[:, :1] for name, values in self._points.items()},
            _sizes=np.ones_like(self._sizes),
            _in_region=self._in_region[:, :1],
            _weights=None,
        )

    def _subset(self, rows: Any) -> "Strata":
        rows = np.arange(len(self))[rows]
        return dataclasses.replace(
            self,
            _table=self._table.iloc[rows].reset_index(drop=True),
            _points={name: values[rows] for name, values in self._points.items()},
            _sizes=self._sizes[rows],
            _in_region=self._in_region[rows],
            _weights=None if self._weights is None else self._weights[rows],
            _proposal=self._proposal and self._proposal._subset(rows),
        )

    def _remake(self, **changes: Any) -> "Strata":
        """The same steps with new points. Takes `habitat` and the keywords of `make_strata`."""
        from ssfbayes.strata.make import remake

        if not self._made:
            raise InputError(
                "Strata that were read from a table cannot be given new points. Start from the tracks and "
                "rasters with make_strata, or make a table with more available points."
            )
        return remake(self, **changes)

    def to_frame(self) -> pd.DataFrame:
        """One row a point, with each step's observed point first.

        The columns are `stratum`, `id`, `used`, `x`, `y`, `step_length`, `turn_angle`, `log_h`, the
        covariates and `in_study_region`. `log_h` is the log density of the points per m², so a step's
        integral is the mean of w φ / h over its rows. A point outside the study region counts as zero in
        that mean.

        Examples
        --------
        >>> int(strata.to_frame()["used"].sum()) == len(strata)
        True
        """
        count, width = int(self._sizes.sum()), len(self._points) + self._table.shape[1] + 6
        require_memory(8 * count * width, f"A table of {count:,} points", "Use fewer steps or points.")
        real = np.arange(self.n_points) < self._sizes[:, None]
        step, point = np.nonzero(real)
        steps = self._table.drop(columns=list(self._points), errors="ignore").iloc[step]
        columns: dict[str, Any] = {"stratum": step, "id": None, "used": point == 0}
        for name in filter(self._varies, ["x", "y", *_MOVES]):
            columns[name] = None
        if self._weights is not None:
            size = self._sizes[step] * self._value("step_length", _EVERY)[real]
            columns["log_h"] = -self._weights[real].astype(float) - np.log(size)
        elif self._made:
            columns["log_h"] = np.nan
        for name in filter(self._varies, self._names):
            values = self._value(name, _EVERY)[real]
            columns[name] = values.to_pandas() if isinstance(values, Factor) else values
        columns |= {name: column.array for name, column in steps.items()}
        return pd.DataFrame(columns | {IN_REGION: self._in_region[real]})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the strata to one netCDF file, which `ssfbayes.load` reads.

        Examples
        --------
        >>> strata.save("strata.nc")
        >>> len(ssf.load("strata.nc")) == len(strata)
        True
        """
        netcdf.write(path, "strata", *self._to_groups())

    def _to_groups(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return storage.to_groups(self)

    @classmethod
    def _from_groups(cls, groups: dict[str, Any], meta: dict[str, Any]) -> "Strata":
        from ssfbayes.strata.spread import SpreadStrata

        fields = storage.fields_from_groups(groups, meta)
        if unsaved := meta.get("unsaved_points"):
            return SpreadStrata(
                **fields, _width=unsaved["n_points"], _witnesses=np.array(unsaved["witnesses"])
            )
        return cls(**fields)

    def __repr__(self) -> str:
        from ssfbayes.strata.description import describe

        return describe(self)


def coordinate(axis: str, table: pd.DataFrame, rows: Any, length: Any, angle: Any) -> np.ndarray:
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
