"""The rows of a summary that other terms have given a narrower meaning than their names suggest."""

import numpy as np
import pandas as pd

from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.states.design import AnyDesign

MARK = "*"
_MOVES = {"step_length": "lengths", "turn_angle": "turns"}
_MOST_NAMED = 4


def changed_meanings(design: AnyDesign, strata: StrataData) -> dict[str, str]:
    """A note for each such row, by its name in the summary."""
    notes: dict[int, list[str]] = {index: [] for index in design.fixed}
    for first, columns in design.parts:
        if isinstance(columns, Columns):
            for column in columns.fixed:
                notes[first + column] += _conditions(columns, column, strata) + _curve(columns, column)
    for _, own, indices in design.states:
        for family, variable in own.families:
            if terms := _terms_in(own, variable):
                note = (
                    f"Only part of the movement kernel, since the {_MOVES[variable]} also depend on "
                    f"{_some(terms)} in the habitat formula. ssf.movement_kernel gives the whole."
                )
                for index in (indices[i] for name in family.parameters for i in own.columns_of(name)):
                    notes.get(index, []).append(note)
    rows: dict[str, str] = {}
    for index, said in notes.items():
        natural = [design.intercepts[index].row] if index in design.intercepts else []
        rows |= dict.fromkeys([design.label(index), *natural] if said else [], " ".join(said))
    return rows


def marked(table: pd.DataFrame, meanings: dict[str, str]) -> pd.DataFrame:
    return table.rename(index={row: f"{row} {MARK}" for row in meanings})


def footnotes(meanings: dict[str, str]) -> list[str]:
    """One line for each distinct note, with the rows that it explains."""
    rows: dict[str, list[str]] = {}
    for row, note in meanings.items():
        rows.setdefault(note, []).append(row)
    return [f"{MARK} {', '.join(names)}: {note}" for note, names in rows.items()]


def _conditions(columns: Columns, column: int, strata: StrataData) -> list[str]:
    """A term that is part of an interaction holds where the rest is zero. So does an intercept."""
    own, conditions, outside = columns.parts_of(column), [], []
    wider = [parts for parts in map(columns.parts_of, columns.fixed) if own.items() < parts.items()]
    for part in dict.fromkeys(part for parts in wider for part in parts if part not in own):
        if levels := columns.levels_of(part):
            conditions.append(f"{part.text} is {levels[0]!r}")
            continue
        conditions.append(f"{part.text} is 0")
        if part.text in strata.names:
            values = strata.observed().numbers(part.text)
            low, high = np.nanmin(values), np.nanmax(values)
            if not low <= 0 <= high:
                outside.append(
                    f"No step is there: {part.text} runs from {low:.4g} to {high:.4g}, and "
                    f"center({part.text}) would give the value at its mean."
                )
    return [f"The value where {_some(conditions)}.", *outside[:1]] if conditions else []


def _curve(columns: Columns, column: int) -> list[str]:
    """One of several terms in the same variable, as z is beside I(z^2), is not that variable's effect."""
    variables = columns.variables_of(column)
    same = [other for other in columns.fixed if columns.variables_of(other) == variables]
    if len(variables) != 1 or len({frozenset(columns.parts_of(other)) for other in same}) < 2:
        return []
    if variables <= set(_MOVES):  # amt's usual terms, which nobody reads alone
        return []
    return [f"Not the effect of {min(variables)} by itself: these terms make one curve together."]


def _terms_in(design: Design, variable: str) -> list[str]:
    habitat = design.habitat
    if not isinstance(habitat, Columns):
        return ["the selection function"] if variable in habitat.variables else []
    return [habitat.names[column] for column in habitat.fixed if variable in habitat.variables_of(column)]


def _some(items: list[str]) -> str:
    return " and ".join(items[:_MOST_NAMED]) + ", among others" * (len(items) > _MOST_NAMED)
