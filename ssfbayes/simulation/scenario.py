"""From a fit or a model, and the user's keywords, to paths that are ready to set out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfbayes.crs import CRSLike, as_crs, crs_name, extent_text, move
from ssfbayes.durations import duration, duration_text
from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, Values, label
from ssfbayes.habitat import Habitat
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.in_state import InState
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.machine.memory import require_memory
from ssfbayes.model import Model
from ssfbayes.simulation import options
from ssfbayes.simulation.options import Covariates, Duration, ParameterValues, Times
from ssfbayes.simulation.parameters import GivenParameters
from ssfbayes.simulation.process import MOVES, Process, Walkers
from ssfbayes.simulation.region import ground_plane
from ssfbayes.simulation.unfitted import design_without_data
from ssfbayes.strata.columns import is_missing
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.state_names import state_number

_INTERVAL = pd.Timedelta(hours=1)
_EPOCH = "2024-01-01"
_BYTES_PER_PATH, _BYTES_PER_FIX = 400, 40


def path_names(count: int) -> tuple[str, ...]:
    return tuple(f"sim{number:0{len(str(count))}}" for number in range(1, count + 1))


def fitted_process(fit: Fit, habitat: Habitat | None = None) -> Process:
    """The process of a fit, or of one of its states, on its own habitat or another."""
    strata = fit.strata
    habitat = strata.habitat if _checked(habitat) is None else habitat
    layers = () if habitat is None else habitat.names
    whole = fit.layout.design
    for name in whole.variables:
        layer = name if name in strata.layers else name.removesuffix("_start")
        if layer in strata.layers and layer not in (*layers, "x", "y"):
            raise InputError(
                f"The model needs the layer {layer!r}, and the habitat has {listing(layers) or 'no layers'}. "
                "Give a Habitat that has it, as the second argument."
            )
        if name in layers and not strata.varies(name):
            raise InputError(
                f"{name!r} was a column of the tracks in the fit. Rename the layer of that name."
            )
    # A table's CRS, if it has one, need not be in metres.
    own = strata.made and strata.crs is not None
    crs = strata.crs if own else ground_plane(habitat, None, None)
    state = fit.whole.model.states.index(fit.state.name) if isinstance(fit, InState) else None
    return Process(whole, habitat, crs, strata.interval, strata.min_length, strata, state)


def _checked(habitat: object) -> Habitat | None:
    if habitat is not None and not isinstance(habitat, Habitat):
        raise InputError(
            f"habitat must be a Habitat, not {type(habitat).__name__}. Make one with "
            "ssf.Habitat({'name': 'layer.tif'}), and give other options by keyword."
        )
    return habitat


@dataclass(kw_only=True)
class Scenario:
    """The keywords that the simulation functions share."""

    fit: Estimate | Posterior | Model
    habitat: Habitat | None
    parameters: ParameterValues | None
    rng: np.random.Generator
    n_paths: int
    n_steps: int = 1
    animal: str | None = None
    new_animal: bool = False
    state: str | None = None  # for the rule of one state, in place of the whole chain
    covariates: Covariates | None = None
    start: ArrayLike | None = None
    crs: CRSLike | None = None
    heading: ArrayLike | None = None
    start_time: Times | None = None
    interval: Duration | None = None
    min_length: float | None = None
    shared: bool = False  # whether all paths are draws under one set of conditions

    def __post_init__(self) -> None:
        if not isinstance(self.new_animal, bool | np.bool_):
            raise InputError(f"new_animal must be True or False, not {self.new_animal!r}.")
        if self.new_animal and self.animal is not None:
            raise InputError("Give animal= or new_animal=True, not both.")
        if self.crs is not None and self.start is None:
            raise InputError("crs= says what start= is in, and there is no start. Leave it out.")
        self.start_crs = as_crs(self.crs)
        self.animal = None if self.animal is None else label(self.animal)
        self._require_memory()
        count = 1 if self.shared else self.n_paths
        self.points = None if self.start is None else options.positions(self.start, count)
        self.stated = options.covariate_values(self.covariates, count, self.n_steps)
        self.given: GivenParameters | None = None
        process = self._unfitted(self.fit) if isinstance(self.fit, Model) else self._fitted()
        if self.state is not None:
            process = replace(process, state=state_number(self.model.states, self.state))
        if self.interval is not None:
            interval = duration("interval", self.interval)
            if not interval.value:
                raise InputError("interval must be longer than zero.")
            if process.interval not in (None, interval):
                raise InputError(
                    f"The fit describes steps of {duration_text(process.interval)}, and says "
                    "nothing about another interval. Leave interval= out, or fit steps of that interval."
                )
            process = replace(process, interval=interval)
        if self.min_length is not None:
            process = replace(process, min_length=options.metres("min_length", self.min_length, zero=True))
        self.timed = process.interval is not None
        self.process = process if self.timed else replace(process, interval=_INTERVAL)

    def _require_memory(self) -> None:
        """Before any array is made. A path has its fixes, and a start, a name and coefficients besides."""
        size = self.n_paths * (_BYTES_PER_PATH + _BYTES_PER_FIX * self.n_steps)
        if self.shared:
            require_memory(size, f"{self.n_paths:,} draws of the coefficients", "Give a smaller n_draws=.")
        else:
            steps = f" of {self.n_steps:,} steps" * (self.n_steps > 1)
            require_memory(size, f"{self.n_paths:,} paths{steps}", "Give a smaller n_paths= or n_steps=.")

    def _fitted(self) -> Process:
        if self.parameters is not None:
            raise InputError("A fit brings its own parameters. To choose them, give a Model in its place.")
        if not isinstance(self.fit, Estimate | Posterior):
            raise InputError(
                "The first argument must be a fit, or a Model with parameters=, "
                f"not {type(self.fit).__name__}."
            )
        return fitted_process(fit_of(self.fit), self.habitat)

    def _unfitted(self, model: Model) -> Process:
        if self.animal is not None:
            raise InputError("A model that is not fitted knows no animals. Leave out animal=.")
        habitat = _checked(self.habitat)
        crs = ground_plane(habitat, self.points, self.start_crs)
        ids = Factor(np.arange(self.n_paths)[:, None], path_names(self.n_paths))
        known = {**self.stated, "id": ids}
        design = design_without_data(model, habitat, known, crs)
        self.given = GivenParameters(design, self.parameters, known)
        if "id" in design.variables:
            self.stated["id"] = ids
        return Process(design, habitat, crs, None, 0.0)

    @property
    def model(self) -> Specification:
        return self.fit if isinstance(self.fit, Model) else self.fit.model

    @property
    def subject(self) -> str:
        return "a new animal" if self.new_animal else "population" if self.animal is None else self.animal

    def central(self) -> np.ndarray:
        whole = fit_of(self.fit).coefficients(self.animal) if self.given is None else self.given.population
        return self._own(whole)

    def coefficients(self, count: int) -> np.ndarray:
        """[draw, coefficient]."""
        if self.given is None:
            whole = fit_of(self.fit).coefficient_draws(count, self.rng, self.animal, bool(self.new_animal))
        elif self.new_animal:
            whole = self.given.animals(self.n_paths, self.rng)[:: self.n_paths // count]
        else:
            whole = np.tile(self.given.population, (count, 1))
        return self._own(whole)

    def _own(self, coefficients: np.ndarray) -> np.ndarray:
        """Those of the whole model's coefficients that the process takes."""
        whole, state = self.process.whole, self.process.state
        return coefficients if state is None else coefficients[..., whole.states[state].indices]

    def walkers(self, repeat: int = 1) -> Walkers:
        """The paths at their starts. Each draw of the coefficients serves `repeat` consecutive paths."""
        process, rng = self.process, self.rng
        coefficients = np.repeat(self.coefficients(self.n_paths // repeat), repeat, axis=0)
        count = 1 if self.shared else self.n_paths
        strata, pool = process.strata, self.steps_of_animal()
        placed = strata is not None and strata.made
        if strata is not None and placed and self.start is None:
            pool = self._starting_inside(pool)
        rows = pool[[len(pool) // 2]] if self.shared else rng.choice(pool, count)
        table = strata.table.iloc[rows] if strata is not None and placed else None

        time = _EPOCH if table is None else table["start_time"]
        time = options.times(time if self.start_time is None else self.start_time, count)
        heading = np.zeros(1) if self.shared else rng.uniform(-np.pi, np.pi, count)
        if self.points is not None:
            x, y = self._stated_start(time)
        elif table is not None:
            x, y, heading = (table[c].to_numpy(float) for c in ("x_start", "y_start", "previous_heading"))
        else:
            x, y = self._middle(time)
        if self.heading is not None:
            heading = options.headings(self.heading, count)
        whole = replace(process, state=None)  # so that the same covariates serve each state's map
        covariates = self.covariates_of(rows, process.supplied, (*whole.supplied, *whole.sun))
        walkers = Walkers(x, y, heading, time[:, None], np.empty((count, 0)), covariates, rows)
        return replace(walkers[np.arange(self.n_paths) % count], coefficients=coefficients)

    def steps_of_animal(self) -> np.ndarray:
        """The rows of the strata that belong to the animal, or all of them."""
        strata = self.process.strata
        if strata is None or self.animal is None:
            return np.arange(1 if strata is None else len(strata))
        name = self.animal
        if name in strata.animals:
            return np.flatnonzero(strata.table["id"].astype(str) == name)
        for group in self.process.whole.groups:
            if name in group.labels:
                return np.flatnonzero(group.level_of_step(strata) == group.labels.index(name))
        raise unknown("animal", self.animal, strata.animals)

    def _starting_inside(self, pool: np.ndarray) -> np.ndarray:
        assert self.process.strata is not None
        table = self.process.strata.table.iloc[pool]
        time = options.times(table["start_time"], len(pool))
        if self.start_time is not None:
            time = options.times(self.start_time, self.n_paths)[0]
        inside = self.process.sample(table["x_start"].to_numpy(), table["y_start"].to_numpy(), time)[1]
        if not inside.any():
            raise InputError("None of the fit's steps starts on this habitat. Give start=(x, y).")
        return pool[inside]

    def _stated_start(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.points is not None
        process = self.process
        own = self.start_crs or (process.habitat.crs if self.given and process.habitat else process.crs)
        if own is not None and process.crs is None:
            raise InputError("Neither the fit nor the habitat has a CRS, so start has none. Leave out crs=.")
        x, y = move(*self.points, own, process.crs)
        if (outside := np.flatnonzero(~process.sample(x, y, time)[1])).size:
            where = f" It lies within {extent_text(process.bounds, process.crs)}." if process.bounds else ""
            raise InputError(
                f"The start ({self.points[0][outside[0]]:.8g}, {self.points[1][outside[0]]:.8g}), taken to "
                f"be in {crs_name(own)}, is outside the study region: a layer has no data there at that "
                f"time.{where} Move it, or say what it is in with crs=."
            )
        return x, y

    def _middle(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Starts in the middle of the map, or at the origin where there is no map."""
        if self.process.bounds is None:
            if self.process.crs is not None:
                raise InputError("The habitat has no raster to place the paths on. Give start=(x, y).")
            self.points = np.zeros(len(time)), np.zeros(len(time))
            return self._stated_start(time)
        return self.uniform_points(time, 0.0 if self.shared else 0.5)

    def uniform_points(self, time: np.ndarray, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Uniform points of the study region, within the middle `share` of its width if it has any there."""
        low, high = np.reshape(self.process.bounds or (), (2, 2))
        points, waiting = np.empty((len(time), 2)), np.arange(len(time))
        for attempt in range(60):
            tries = min(2**attempt, max(1, 2**16 // len(waiting)))
            u = self.rng.uniform(-0.5, 0.5, (len(waiting), tries, 2)) * (share if attempt < 6 else 1)
            drawn = (low + high) / 2 + u * (high - low)
            inside = self.process.sample(drawn[..., 0], drawn[..., 1], time[waiting, None])[1]
            points[waiting] = drawn[np.arange(len(waiting)), inside.argmax(axis=1)]
            if not (waiting := waiting[~inside.any(axis=1)]).size:
                return points[:, 0].copy(), points[:, 1].copy()
        raise InputError(
            "No place was found where every layer has data. Give start=(x, y), and for a time series "
            "start_time=."
        )

    def covariates_of(
        self, rows: np.ndarray, needed: tuple[str, ...], allowed: tuple[str, ...]
    ) -> dict[str, Values]:
        """The user's covariates, and for the rest the traits of the animals that took these steps."""
        process, found = self.process, dict(self.stated)
        taken = (*process.layers, *process.at_start, *MOVES, "x", "y", "time")
        for name in found:
            # A model's paths may carry other columns, for the models that are then fitted to them.
            if name not in allowed and (self.given is None or name in (*taken, "id")):
                raise unknown("name", name, allowed, "covariates")
        for name in needed:
            if name not in found:
                found[name] = self._trait(name)[rows]
        return found

    def _trait(self, name: str) -> Values:
        strata = self.process.strata
        if strata is not None and name in strata.names and not strata.varies(name):
            values, pool = strata.values([name])[name], self.steps_of_animal()
            numbers = pd.Series((values.codes if isinstance(values, Factor) else values)[pool, 0])
            owner = np.zeros(len(pool)) if self.shared else strata.table["id"].to_numpy()[pool]
            if numbers.groupby(owner).nunique().max() == 1 and not is_missing(values[pool]).any():
                return values
        raise InputError(f"The model needs a value of {name!r}. Give covariates={{{name!r}: ...}}.")
