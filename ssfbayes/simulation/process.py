"""A model on a habitat, as a rule for the next step; and the paths that follow it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.crs import WGS84, Bounds, move
from ssfbayes.distributions.family import Family
from ssfbayes.errors import InputError, listing, warn
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat import Habitat
from ssfbayes.simulation.region import region_bounds
from ssfbayes.strata.columns import is_missing
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.state_names import state_needed
from ssfbayes.terms.states.design import AnyDesign
from ssfbayes.tracks.sun import SUN_COLUMNS, time_of_day

MOVES = ("step_length", "turn_angle")
SHORTEST = 1e-9  # metres: coordinates cannot hold a shorter step


@dataclass(frozen=True, eq=False)
class Walkers:
    """Paths about to set out. Arrays have one row a path.

    `time` (UTC, datetime64[ns]) and each covariate have one column, or one a step. `rows` ties each path
    to a step of the strata, whose kernel a known-kernel fit uses. `limit` is each path's number of steps.

    With states, the first step's is drawn from `first_chances[path, state]`; or by a transition from
    `last_state`, for paths that carry on; or else from the stationary distribution.
    """

    x: np.ndarray
    y: np.ndarray
    heading: np.ndarray
    time: np.ndarray
    coefficients: np.ndarray
    covariates: Mapping[str, Values]
    rows: np.ndarray
    limit: np.ndarray | None = None
    first_chances: np.ndarray | None = None
    last_state: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | np.ndarray) -> "Walkers":
        arrays = {name: v[index] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays, covariates={name: v[index] for name, v in self.covariates.items()})


@dataclass(frozen=True, eq=False)
class Paths:
    """`x` and `y` are [path, fix], the rest [path, step]. Once a path has ended or is stuck, `state` is -1
    and the others are NaN. A plain model's one state is 0."""

    x: np.ndarray
    y: np.ndarray
    step_length: np.ndarray
    turn_angle: np.ndarray
    state: np.ndarray

    @classmethod
    def empty(cls, walkers: Walkers, n_steps: int) -> "Paths":
        x, y, length, angle = (np.full((len(walkers), n_steps + extra), np.nan) for extra in (1, 1, 0, 0))
        paths = cls(x, y, length, angle, np.zeros(length.shape, np.int8))
        paths.x[:, 0], paths.y[:, 0] = walkers.x, walkers.y
        return paths

    @property
    def taken(self) -> np.ndarray:
        """The number of steps of each path."""
        return np.count_nonzero(~np.isnan(self.step_length), axis=1)


@dataclass(frozen=True, eq=False)
class Process:
    """`crs` is in ground metres. `strata` is None for a model that was not fitted.

    With `state`, it is the rule in that one of the `whole` model's states, and takes that state's
    coefficients. All states have one study region.
    """

    whole: AnyDesign
    habitat: Habitat | None
    crs: CRS | None
    interval: pd.Timedelta | None
    min_length: float
    strata: StrataData | None = None
    state: int | None = None
    _warned: set[str] = field(default_factory=set)

    @cached_property
    def terms(self) -> AnyDesign:
        """Those that the walkers' coefficients belong to."""
        return self.whole if self.state is None else self.whole.states[self.state].design

    @property
    def design(self) -> Design:
        """The terms, for whatever needs a single w and φ."""
        if not isinstance(self.terms, Design):
            raise state_needed([state.name for state in self.terms.states])
        return self.terms

    @property
    def layers(self) -> tuple[str, ...]:
        return () if self.habitat is None else self.habitat.names

    @cached_property
    def bounds(self) -> Bounds | None:
        """A box around the study region, where rasters limit it."""
        return region_bounds(self.habitat, self.crs)

    @cached_property
    def step_variables(self) -> tuple[str, ...]:
        """The model's variables that are constant within a step."""
        return tuple(name for name in self.terms.variables if name not in (*self.layers, *MOVES, "x", "y"))

    @cached_property
    def at_start(self) -> dict[str, str]:
        """The layer behind each `name_start` of the model."""
        return {f"{name}_start": name for name in self.layers if f"{name}_start" in self.step_variables}

    @cached_property
    def sun(self) -> tuple[str, ...]:
        """The variables that follow from the sun. Tracks may have had their own column of such a name."""
        names = tuple(name for name in SUN_COLUMNS if name in self.step_variables and self.crs is not None)
        if self.strata is None or not names:
            return names
        if not self.strata.made or self.strata.crs is None:
            return ()
        table = self.strata.table
        found = time_of_day(table["x_start"], table["y_start"], self.strata.crs, table["start_time"])
        numeric = [name for name in names if table[name].dtype.kind in "biuf"]
        return tuple(name for name in numeric if np.allclose(found[name], table[name].to_numpy(float)))

    @property
    def supplied(self) -> tuple[str, ...]:
        """The variables that neither a path's position nor its time can tell."""
        known = (*self.at_start, *self.sun, "x_start", "y_start", "previous_heading")
        return tuple(name for name in self.step_variables if name not in known)

    @cached_property
    def families(self) -> tuple[Family | None, Family | None]:
        """The step and turn families. None stands for a known kernel that resamples the observed values."""
        if self.design.step:
            return self.design.step, self.design.turn
        strata = self.strata
        if strata is None or strata.proposal is None or strata.method not in ("kernel", "table"):
            raise InputError(
                "This model has no movement kernel (step=None), and no strata that state one, so it cannot "
                "say where an animal goes. Use a model with step and turn families, or fit it on "
                "make_strata(..., method='kernel') or read_strata(..., proposal=...)."
            )
        return strata.proposal._families["step"], strata.proposal._families["turn"]

    def step_data(self, walkers: Walkers) -> dict[str, Values]:
        """[path, 1] values of what is constant within the walkers' next step."""
        x, y, time = walkers.x[:, None], walkers.y[:, None], walkers.time[:, :1]
        data: dict[str, Values] = {"x_start": x, "y_start": y}
        if "previous_heading" in self.step_variables:
            data["previous_heading"] = (walkers.heading[:, None] + np.pi) % (2 * np.pi) - np.pi
        if self.habitat is not None and self.at_start:
            found = self.habitat._sample(x, y, self.crs, time, self.at_start.values())
            data |= {name: found[layer] for name, layer in self.at_start.items()}
        if set(self.sun) - set(walkers.covariates):
            sun = time_of_day(*move(x, y, self.crs, WGS84), WGS84, time)
            data |= {name: sun[name].astype(float) for name in self.sun}
        return data | {name: values[:, :1] for name, values in walkers.covariates.items()}

    def kernel(self, walkers: Walkers, data: Mapping[str, Values]) -> list[dict[str, np.ndarray]]:
        """The [path, 1] parameters of the step family and of the turn family, on their natural scales."""
        if not self.design.step:
            assert self.strata is not None and self.strata.proposal is not None
            given, count = self.strata.proposal._array, len(self.strata)
            return [
                {
                    name: np.broadcast_to(given(f"{kind}_{name}"), count)[walkers.rows, None]
                    for name in (family.parameters if family else ())
                }
                for kind, family in zip(("step", "turn"), self.families, strict=True)
            ]
        links = self.design.links(data, walkers.coefficients[:, None])
        with np.errstate(over="ignore"):
            found = [self.design.natural(family, links) for family, _ in self.design.families]
        for name, values in (found[0] | found[1]).items():
            if not np.isfinite(values).all():
                first = np.flatnonzero(~np.isfinite(values))[0]
                raise InputError(
                    f"The movement parameter {name!r} is not finite at ({walkers.x[first]:.8g}, "
                    f"{walkers.y[first]:.8g}). Check its coefficients, and its covariates there: "
                    f"{listing(self.design.movement[name].variables) or 'none'}."
                )
        return found

    def sample(
        self,
        x: np.ndarray,
        y: np.ndarray,
        time: np.ndarray | np.datetime64 | None,
        crs: CRS | None = None,
        names: Iterable[str] | None = None,
        once: bool = False,
    ) -> tuple[dict[str, Values], np.ndarray]:
        """The layers at points, and which points are in the study region."""
        inside = np.isfinite(x) & np.isfinite(y)
        found = {} if self.habitat is None else self.habitat._sample(x, y, crs or self.crs, time, names, once)
        for name, values in found.items():
            inside &= ~is_missing(values)
            if isinstance(values, Factor) and (levels := self._levels_needed.get(name)):
                unseen = inside & (values.recode(levels) == -2)
                if unseen.any():
                    met = [values.levels[code] for code in np.unique(values.codes[unseen])]
                    self.warn_once(
                        f"The layer {name!r} has the level {listing(met, 10)}, which has no coefficient "
                        "since the fit never met it. Those cells are left out of the study region. To "
                        "include them, merge the level with another and fit again.",
                        code="level-without-coefficient",
                    )
                    inside &= ~unseen
                found[name] = Factor(np.where(inside, values.codes, -1), values.levels)
        return found, inside

    @cached_property
    def _levels_needed(self) -> dict[str, tuple[str, ...]]:
        """The levels that have coefficients, for each layer that is used as a factor."""
        found: dict[str, tuple[str, ...]] = {}
        for _, columns in self.whole.parts:
            for name, levels in columns.levels.items():
                coded = not isinstance(columns, Columns) or any(
                    known is not None and part.variables == (name,)
                    for part, known in zip(columns._parts, columns._part_levels, strict=True)
                )
                if coded:
                    layer = self.at_start.get(name, name)
                    found[layer] = tuple(level for level in levels if level in found.get(layer, levels))
        return found

    def log_w(self, data: Mapping[str, Values], beta: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """log w, and -inf outside the study region. `beta[..., term]` broadcasts with the data."""
        with np.errstate(all="ignore"):
            log_w = self.design.log_w_and_gradient(data, beta[..., : self.design.n_habitat], inside)[0]
        return np.where(self.defined(np.isfinite(log_w), inside), log_w, -np.inf)

    def defined(self, finite: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Where w has a value, with a warning if that is less than the study region."""
        if (inside & ~finite).any():
            self.warn_once(
                "The habitat formula has no finite value in some places that have data, as with the log of "
                "zero. They are left out of the study region. To include them, change the term or the layer.",
                code="selection-undefined",
            )
        return inside & finite

    def warn_once(self, message: str, code: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message, code=code)
