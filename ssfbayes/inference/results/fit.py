"""What estimates and posteriors have in common."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, unknown
from ssfbayes.inference.problem import Problem
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.draws import Draws
from ssfbayes.terms.grouping import Units


class Fit:
    """A model, its strata, and values of its parameters."""

    def __init__(
        self, model: Any, strata: StrataData, values: Draws, warnings: list[str], method: str
    ) -> None:
        self.model, self.strata, self.method = model, strata, method
        self.warnings = list(warnings)
        self.draws = values

    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        groups, strata = storage.to_groups(self.strata)
        own_groups, own = self.contents()
        meta = {"model": self.model._to_dict(), "design": self.design.to_dict(), "strata": strata}
        meta |= {"method": self.method, "warnings": self.warnings, **own}
        kind = "posterior" if self.method == "nuts" else "estimate"
        netcdf.write(path, kind, {**own_groups, "parameters": _to_dataset(self.draws), **groups}, meta)

    def contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        raise NotImplementedError

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        raise NotImplementedError

    @property
    def design(self) -> Design:
        return self.draws.design

    @cached_property
    def units(self) -> Units:
        return Units.of(self.design.groups, self.strata)

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.model, self.strata, self.design)

    @cached_property
    def animal_groups(self) -> list[int]:
        """The groupings in which a new animal is a new level: not those that divide an animal's steps."""
        animal = pd.factorize(self.strata.table["id"])[0]
        first = np.unique(animal, return_index=True)[1]
        levels = self.units.levels[self.units.of_step].T
        whole = [number for number, level in enumerate(levels) if (level[first][animal] == level).all()]
        return whole or list(range(len(levels)))

    def levels_of(self, animal: Any) -> dict[int, int]:
        """The level of an animal, or of another named level, in each grouping where it has just one."""
        if animal is None:
            return {}
        name, groups = str(animal), self.design.groups
        if name in self.strata.animals:
            own = self.units.levels[np.unique(self.units.of_step[self.strata.table["id"] == name])]
            alone = {n: int(own[0, n]) for n in range(len(groups)) if (own[:, n] == own[0, n]).all()}
            return {n: level for n, level in alone.items() if n in self.animal_groups}
        matches = [number for number, group in enumerate(groups) if name in group.labels]
        if not matches:
            labels = [*self.strata.animals, *(label for group in groups for label in group.labels)]
            raise unknown("animal", name, dict.fromkeys(labels))
        if len(matches) > 1:
            raise InputError(f"{name!r} is a level of several groupings. Give their levels distinct names.")
        group = groups[matches[0]]
        level = group.labels.index(name)
        parents = {n: group.parents[g.name][level] for n, g in enumerate(groups) if g.name in group.parents}
        return {matches[0]: level} | parents

    def coefficient_draws(
        self, n: int, rng: np.random.Generator, animal: Any = None, new_animal: bool = False
    ) -> np.ndarray:
        """[n, coefficient], for the population, for one animal or for a new one."""
        if new_animal and animal is not None:
            raise InputError("Give animal= or new_animal=True, not both.")
        if new_animal and not self.design.groups:
            raise InputError(
                "This model has no random effects, so it cannot say how a new animal would differ. Leave out "
                "new_animal, or fit with random_effects='id'."
            )
        levels, draws = self.levels_of(animal), self.random_draws(n, rng)
        return draws.of_new_levels(self.animal_groups, rng) if new_animal else draws.of_levels(levels)

    def coefficients(self, animal: Any = None) -> np.ndarray:
        return self.draws.mean().of_levels(self.levels_of(animal))[0]

    def unit_coefficient_draws(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.random_draws(n, rng).of_units(self.units)

    def unit_coefficients(self) -> np.ndarray:
        return self.draws.mean().of_units(self.units)[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "problem"}

    def heading(self) -> str:
        animals = len(self.strata.animals)
        return f"{len(self.strata):,} steps of {animals} animal{'s' * (animals > 1)}"

    def _text(self, heading: str) -> str:
        table = self.summary().to_string(float_format=rounded)
        return "\n".join([heading, table, *(f"Warning: {message}" for message in self.warnings)])


def rounded(value: float) -> str:
    """A number in a printed table. Long steps and sample sizes are written out, without an exponent."""
    return f"{value:.1f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _to_dataset(values: Draws) -> Any:
    import xarray as xr

    arrays = {
        name: (("draw", f"{name}_index"), getattr(values, name)) for name in ("fixed", "sd", "correlation")
    }
    effects = {f"effects_{i}": (("draw", f"level_{i}", f"term_{i}"), e) for i, e in enumerate(values.effects)}
    return xr.Dataset({name: pair for name, pair in (arrays | effects).items() if pair[1].size})


def values_from_dataset(design: Design, dataset: Any) -> Draws:
    none = np.empty((dataset.sizes["draw"], 0))
    fixed, sd, correlation = (np.asarray(dataset.get(name, none)) for name in ("fixed", "sd", "correlation"))
    effects = tuple(dataset[f"effects_{i}"].to_numpy() for i in range(len(design.groups)))
    return Draws(design, fixed, sd, correlation, effects)
