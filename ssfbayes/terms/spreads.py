"""The spread s of each column, which scales its default priors.

Selection is a choice among places within reach, so a habitat column is measured by how much it changes over a
step, and not over the whole region:

    s² = ½ mean (x at the step's end − x at its start)²

Where one step crosses many patches, s is the column's standard deviation. Along a gradient it is far less.
Only observed steps enter, so s is the same for any available points.
"""

import numpy as np

from ssfbayes.factor import Factor
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.formula.columns import Columns

_MOVES = {"step_length", "turn_angle"}
_MOST_POINTS = 500_000  # of a table, which are enough to find a spread within a factor of two


def centre_and_spread(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation. A 0/1 column is measured by its step from 0 to 1."""
    centre, spread = columns.mean(axis=1), columns.std(axis=1)
    constant = spread <= 1e-12 * np.abs(centre)
    return centre, np.where(
        is_indicator(columns), 1.0, np.where(constant, np.maximum(np.abs(centre), 1), spread)
    )


def is_indicator(columns: np.ndarray) -> np.ndarray:
    return ((columns == 0) | (columns == 1)).all(axis=-1)


def habitat_scales(
    habitat: Columns, observed: np.ndarray, strata: StrataData
) -> tuple[np.ndarray, np.ndarray]:
    """The same for the habitat's columns, `observed[column, step]`, with the spread that a step meets."""
    centre, spread = centre_and_spread(observed)
    # A length or a turn has no value at the start, and every step chooses from its whole range.
    measured = [
        column
        for column in range(len(observed))
        if not is_indicator(observed[column]) and not _MOVES & habitat.variables_of(column)
    ]
    if not measured:
        return centre, spread
    change = _over_steps(habitat, strata)
    if not strata.made and np.isnan(change[measured]).any():
        # This table does not say where its steps start. Halving leaves its points next to no say in a prior.
        with np.errstate(all="ignore"):
            halved = spread * 2 ** np.ceil(np.log2(_within_strata(habitat, strata) / spread))
        change = np.where(np.isnan(change), halved, change)
    # A column that never changes, or only by rounding, keeps its standard deviation.
    narrower = np.isin(np.arange(len(spread)), measured) & (change > 1e-9 * spread) & (change < spread)
    return centre, np.where(narrower, change, spread)


def _over_steps(habitat: Columns, strata: StrataData) -> np.ndarray:
    """s for each column, or NaN where its values at the start are not known."""
    ends = strata.observed().values(habitat.variables)
    starts = dict(ends)
    for name in set(filter(strata.varies, ends)) - _MOVES:
        start = f"{name}_start"
        known = start in strata.names and not strata.varies(start)
        starts[name] = strata.value(start, slice(None)) if known else np.full((len(strata), 1), np.nan)
        if isinstance(starts[name], Factor) and not isinstance(ends[name], Factor):
            starts[name] = np.full((len(strata), 1), np.nan)
    nowhere = np.zeros((len(strata), 1), bool)  # so that a class met only at a start gives NaN, and no error
    pairs = zip(habitat.evaluate(ends), habitat.evaluate(starts, nowhere), strict=True)
    return np.array([_spread_of(end, start) for end, start in pairs])


def _within_strata(habitat: Columns, strata: StrataData) -> np.ndarray:
    """The same between the used point and the available ones."""
    rows = slice(None, None, 1 + len(strata) * strata.n_points // _MOST_POINTS)
    inside = strata.inside(rows)
    columns = habitat.evaluate(strata.values(habitat.variables, rows), inside)
    whole = (np.where(inside, column, np.nan) for column in columns)
    return np.array([_spread_of(column[:, 1:], column[:, :1]) for column in whole])


@np.errstate(all="ignore")
def _spread_of(one: np.ndarray, other: np.ndarray) -> float:
    differences = one - other
    differences = differences[np.isfinite(differences)]
    return float(np.sqrt(differences @ differences / (2 * np.float64(differences.size))))
