"""Parameters that the user gives for a model that was not fitted, named as the rows of a summary."""

import numbers
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Values
from ssfbayes.terms.formula.evaluation import as_factor
from ssfbayes.terms.grouping import combine, groups_without_levels
from ssfbayes.terms.parameters.blocks import Correlations
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.layout import GaussianTerm, Layout
from ssfbayes.terms.states.design import AnyDesign


class GivenParameters:
    """`covariates` have one row per path, and say which level of each grouping a path belongs to."""

    def __init__(self, design: AnyDesign, parameters: object, covariates: Mapping[str, Values]) -> None:
        groups = tuple(groups_without_levels(design.parts))
        self.levels = [_levels(group.columns, covariates) for group in groups]
        self.layout = Layout.of(replace(design, groups=groups), {})
        self.intercepts = {
            int(block.positions[place]): intercept
            for block in self.layout.coefficients
            for place, intercept in block.intercepts.items()
        }
        self.spellings = self._spellings()
        self.values = self._read(parameters)

    def _spellings(self) -> dict[int, list[str]]:
        """Each parameter's names, the usual one first, by its position in the layout."""
        layout = self.layout
        spellings = {
            int(at): [row] for b in layout.coefficients for at, row in zip(b.positions, b.rows, strict=True)
        }
        for at, intercept in self.intercepts.items():
            spellings[at].insert(0, intercept.row)
        # A grouping's name may always be spelt out. Without animals, that of the largest may be left out.
        largest = max(range(len(self.levels)), key=lambda number: self.levels[number].max(), default=0)
        has_animals = any(term.group.name == "id" for term in layout.terms)
        for number, term in enumerate(layout.terms):
            for block in term.blocks:
                stem = block.name.removesuffix(f"_{term.group.name}")
                names = [
                    block.name,
                    f"{stem}_{term.group.name}",
                    *[stem] * (number == largest and not has_animals),
                ]
                (labels,) = block.coords.values()
                for place, (at, label) in enumerate(zip(block.positions, labels, strict=True)):
                    own = [label, block.swapped[place]] if isinstance(block, Correlations) else [label]
                    spellings[int(at)] = [f"{name}[{one}]" for name in names for one in own]
        return spellings

    def _read(self, parameters: object) -> np.ndarray:
        usual = [names[0] for names in self.spellings.values()]
        if not isinstance(parameters, Mapping | pd.Series):
            raise InputError(
                f"A model that is not fitted needs parameters=, a dict with a number for each of: "
                f"{listing(usual)}."
            )
        positions = {"".join(name.split()): at for at, names in self.spellings.items() for name in names}
        values = np.full(self.layout.size, np.nan)
        given_as: dict[int, str] = {}
        for name, value in parameters.items():
            if (at := positions.get("".join(str(name).split()))) is None:
                raise unknown("name", name, usual, "parameters")
            if (
                isinstance(value, bool)
                or not isinstance(value, numbers.Real)
                or not np.isfinite(float(value))
            ):
                raise InputError(f"{name} in parameters must be a number, not {value!r}.")
            linked = self._on_link_scale(at, str(name), float(value))
            # A summary lists each intercept on both scales.
            if at in given_as and not np.isclose(values[at], linked):
                raise InputError(f"{given_as[at]!r} and {name!r} are one parameter, and disagree. Keep one.")
            values[at], given_as[at] = linked, name
        if missing := [names[0] for at, names in self.spellings.items() if at not in given_as]:
            raise InputError(
                f"parameters has no value for {listing(missing)}. The model needs: {listing(usual)}."
            )
        return values[None]

    def _on_link_scale(self, at: int, name: str, value: float) -> float:
        if (intercept := self.intercepts.get(at)) is None:
            return value
        natural, family, parameter = intercept.row, intercept.family, intercept.parameter
        with np.errstate(all="ignore"):
            linked = float(intercept.link.forward(value)) if "".join(name.split()) == natural else value
            negative = (
                parameter == "concentration" and not family.signed and intercept.link.inverse(linked) < 0
            )
        if negative or not np.isfinite(linked):
            ranges = {"log": "above 0", "tanh": "between -1 and 1", "logit": "between 0 and 1"}
            rules = [ranges.get(family._link_name(parameter)), "positive" * (not family.signed)]
            raise InputError(f"{natural} must be {' and '.join(filter(None, rules))}; {name} is {value:g}.")
        return linked

    @property
    def population(self) -> np.ndarray:
        return Draws(self.layout, self.values).population()[0]

    def animals(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[path, coefficient], with each path an animal of its own."""
        coefficients = np.tile(self.population, (count, 1))
        for term, levels in zip(self.layout.terms, self.levels, strict=True):
            sets = [*term.group.blocks, *(scale.coefficients for scale in term.group.shared)]
            standard = np.hstack([rng.standard_normal((levels.max() + 1, len(own))) for own in sets])
            coefficients[:, term.group.coefficients] += (standard @ self._cholesky(term).T)[levels]
        return coefficients

    def _cholesky(self, term: GaussianTerm) -> np.ndarray:
        for block in term.scales:
            for row, sd in zip(block.rows, self.values[0, block.positions], strict=True):
                if sd < 0:
                    raise InputError(f"{row} is a standard deviation, and cannot be {sd:g}.")
        scaled, pairs = term.sd(self.values)[0, :, None] * term.group.known_root, term.correlations
        if pairs is None:
            return scaled
        try:
            return scaled @ np.linalg.cholesky(pairs.matrix(self.values[:, pairs.positions])[0])
        except np.linalg.LinAlgError:
            raise InputError(
                f"The correlations {listing(pairs.rows, 6)} are impossible: their matrix is not positive "
                "definite. Make them smaller, and each between -1 and 1."
            ) from None


def _levels(columns: tuple[str, ...], covariates: Mapping[str, Values]) -> np.ndarray:
    """Each path's level of a grouping."""
    for name in columns:
        if name not in covariates or covariates[name].shape[1] > 1:
            raise InputError(
                f"The random effects by {name!r} need one value of it for each path: give "
                f"covariates={{{name!r}: [...]}}."
            )
    return combine([as_factor(covariates[name]).codes[:, 0] for name in columns])[0]
