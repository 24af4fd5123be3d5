"""Habitat values at the steps and at their points."""

import numpy as np
import pandas as pd
import pyproj

from ssfbayes.errors import InputError, warn
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat import Habitat
from ssfbayes.machine.memory import chunks, require_memory
from ssfbayes.strata.columns import IN_REGION, OWN_NAMES, is_missing, set_aside
from ssfbayes.strata.data import PointFields, StrataData, coordinate
from ssfbayes.strata.methods.rule import Nodes, Rule


def rename_clashes(table: pd.DataFrame, layers: tuple[str, ...], notes: list[str]) -> pd.DataFrame:
    """Rename the track's columns whose names the layers or the strata need."""
    starts = [f"{name}_start" for name in layers]
    if IN_REGION in layers:
        raise InputError(f"A layer cannot be called {IN_REGION!r}: strata have a column of that name.")
    spare = [name for name in OWN_NAMES if name not in ("id", "step_length", "turn_angle")]
    table, renamed = set_aside(table, [*layers, *starts, *spare], "track")
    for name, new in renamed.items():
        owner = "the strata's own" if name in spare else "the habitat's"
        notes.append(f"The track's column {name!r} is called {new!r} here, because {name!r} is {owner}.")
        warn(notes[-1], code="column-renamed")
    return table


def sample(
    habitat: Habitat | None,
    table: pd.DataFrame,
    rows: slice,
    x: np.ndarray,
    y: np.ndarray,
    crs: pyproj.CRS | None,
) -> dict[str, Values]:
    """Layers at [steps, points] coordinates. A time series is read at the time each step starts."""
    if habitat is None:
        return {}
    time = table["start_time"].iloc[rows].dt.tz_convert(None).to_numpy("datetime64[ns]")
    return habitat._sample(x, y, crs, time[:, None])


def sample_fixes(
    habitat: Habitat | None, table: pd.DataFrame, end: str, crs: pyproj.CRS | None
) -> dict[str, Values]:
    x, y = (table[[f"{axis}_{end}"]].to_numpy(float) for axis in "xy")
    return {name: values[:, 0] for name, values in sample(habitat, table, slice(None), x, y, crs).items()}


class PointBuilder:
    """Places a rule's points and reads the habitat at them, one chunk of steps at a time.

    `at_ends` holds the layers at the observed points, which give the arrays their types. `off_map[step]` is
    roughly the share of a step's available weight that falls where there is no habitat data.
    """

    def __init__(self, rule: Rule, at_ends: dict[str, Values]) -> None:
        self.rule, self.request = rule, rule.request
        shape = len(self.request.table), rule.width
        self.levels: dict[str, dict[str, int]] = {n: {} for n, v in at_ends.items() if isinstance(v, Factor)}
        types = {n: np.dtype(np.int16) if isinstance(v, Factor) else v.dtype for n, v in at_ends.items()}
        types |= dict.fromkeys(["step_length", "turn_angle"], np.dtype(np.float32))
        point_bytes = 5 + sum(kind.itemsize for kind in types.values())
        require_memory(
            float(point_bytes) * shape[0] * shape[1],
            f"Strata of {shape[0]:,} steps × {shape[1]:,} points",
            f"Use a smaller n_points{' or radius' if rule.radius else ''}, fewer layers, or fewer steps.",
        )
        self.arrays = {name: np.empty(shape, kind) for name, kind in types.items()}
        self.weights: np.ndarray | None = np.empty(shape, np.float32)
        self.in_region, self.sizes = np.empty(shape, bool), np.empty(shape[0], np.int32)
        self.off_map = np.zeros(shape[0])
        self.mean_length = float(rule.length.mean())
        for rows in chunks(*shape):
            self._fill(rows, rule.nodes(rows))

    def _fill(self, rows: slice, nodes: Nodes) -> None:
        table, habitat = self.request.table, self.request.habitat
        self.arrays["step_length"][rows], self.arrays["turn_angle"][rows] = nodes.length, nodes.angle
        self.sizes[rows] = nodes.sizes
        if self.weights is None or nodes.log_weight is None:
            self.weights = None
        else:
            self.weights[rows] = nodes.log_weight
        real = np.arange(self.rule.width) < self.sizes[rows, None]
        self.in_region[rows] = real
        if habitat is None:
            return
        x, y = (coordinate(axis, table, rows, nodes.length, nodes.angle) for axis in "xy")
        for name, values in sample(habitat, table, rows, x, y, self.request.crs).items():
            self.in_region[rows] &= ~is_missing(values)
            self._store(name, rows, values)
        if (outside := real & ~self.in_region[rows]).any():
            mass = real.astype(float)
            if nodes.log_weight is not None:  # a rough kernel is enough to tell near points from far
                log_mass = np.where(real, nodes.log_weight - nodes.length / self.mean_length, -np.inf)
                mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
            self.off_map[rows] = (mass * outside).sum(axis=1) / mass.sum(axis=1)

    def _store(self, name: str, rows: slice, values: Values) -> None:
        if isinstance(values, Factor):
            met = self.levels[name]
            for level in values.levels:
                met.setdefault(level, len(met))
            values = values.recode(tuple(met)).astype(np.int16 if len(met) < 2**15 else np.int32)
        if not np.can_cast(values.dtype, self.arrays[name].dtype):
            self.arrays[name] = self.arrays[name].astype(values.dtype)
        self.arrays[name][rows] = values

    def fields(self) -> PointFields:
        """The arrays, with each layer's value at the steps' starts added to the table."""
        request, width = self.request, int(self.sizes.max())
        points: dict[str, Values] = {name: values[:, :width] for name, values in self.arrays.items()}
        starts: dict[str, Values | pd.Categorical] = {}
        for name, start in sample_fixes(request.habitat, request.table, "start", request.crs).items():
            starts[f"{name}_start"] = start
            if request.habitat is not None and isinstance(start, Factor):
                met, codes = tuple(self.levels[name]), self.arrays[name][:, :width]
                levels = request.habitat._merge_levels(name, met)
                points[name] = Factor(Factor(codes, met).recode(levels).astype(codes.dtype), levels)
                levels = request.habitat._merge_levels(name, met, start.levels)
                starts[f"{name}_start"] = Factor(start.recode(levels), levels).to_pandas()
        return {
            "table": pd.concat([request.table, pd.DataFrame(starts, index=request.table.index)], axis=1),
            "points": points,
            "sizes": self.sizes,
            "in_region": self.in_region[:, :width],
            "weights": None if self.weights is None else self.weights[:, :width],
        }


def warn_off_map(off_map: np.ndarray) -> None:
    mean, mostly = off_map.mean(), np.count_nonzero(off_map > 0.5)
    if mean > 0.1 or mostly > 0.05 * len(off_map):
        warn(
            f"{mean:.0%} of the available weight falls where there is no habitat data, and over half "
            f"of it for {mostly:,} of {len(off_map):,} steps. The model takes such places to be out "
            "of the animals' reach. If they are not, use rasters that extend further, or fill their gaps.",
            code="points-off-map",
        )


def require_same_habitat(old: StrataData, new: StrataData) -> None:
    """A habitat that was given to `load`, or a function, may not be what the strata were made with."""
    before, after = (one.observed().values(old.layers) for one in (old, new))
    for name in old.layers:
        a, b = before[name], after[name]
        if isinstance(a, Factor) and isinstance(b, Factor):
            same = np.array_equal(a.codes, b.recode(a.levels))
        elif isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            same = a.shape == b.shape and np.allclose(a, b, rtol=1e-4, atol=1e-4 * np.std(a))
        else:
            same = False
        if not same:
            raise InputError(
                f"The layer {name!r} no longer gives the values that the strata hold. Use the habitat that "
                "they were made with."
            )
