"""Strata from a used/available table that was made elsewhere."""

import dataclasses
import os
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ssfbayes.distributions import wrap_angle
from ssfbayes.durations import DurationLike, duration
from ssfbayes.errors import InputError, checks_keywords, listing, warn
from ssfbayes.factor import Factor, Values
from ssfbayes.machine.memory import require_memory
from ssfbayes.strata.columns import IN_REGION, as_values, is_variable, set_aside
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.from_table import roles
from ssfbayes.strata.from_table import weights as table_weights
from ssfbayes.strata.from_table.mismatch import doubts_of_proposal
from ssfbayes.strata.from_table.sequence import read_sequence
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.strata import Strata
from ssfbayes.tables import Table, cells, read_table


@checks_keywords
def read_strata(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    stratum: str | Sequence[str] | None = None,
    used: str | None = None,
    id: str | None = None,
    step_length: str | None = None,
    turn_angle: str | None = None,
    log_h: str | None = None,
    proposal: Proposal | None = None,
    categorical: str | Sequence[str] = (),
    sequence: str | None = None,
    interval: DurationLike | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Strata:
    """Read a table of used and available points, such as amt's `random_steps` gives.

    Rows may come in any order, and strata may differ in size. Every other column is a covariate. No row is
    dropped: a model that uses a column with missing values names them. Without `proposal` or `log_h`, only
    ``Model(..., step=None, turn=None)`` can be fitted.

    Parameters
    ----------
    source : path or DataFrame
        Any format that `read_tracks` takes.
    stratum : str or list of str, optional
        The columns that name a step within its animal. `stratum` and `step_id_` are recognised.
    used : str, optional
        The column that is true, or 1, in one row of each stratum. `used` and `case_` are recognised.
    id : str, optional
        The animal's column, which formulas can then call `id`. `id` and `animal_id` are recognised.
    step_length, turn_angle : str, optional
        Columns in metres and radians. These names, `sl_` and `ta_` are recognised.
    log_h : str, optional
        The column with the log density, per m², that the available points were drawn from. It is needed in
        the used rows too. `log_h` is recognised.
    proposal : Proposal, optional
        In place of `log_h`: the distribution that the points were drawn from, with all its parameters.
        A warning says if the points, or those of some animals, do not follow it.
    categorical : str or list of str
        Columns of numbers that stand for classes. Text is always categorical.
    sequence : str, optional
        For a model with states: the column that says how each animal's steps follow one another. It holds
        their start times, or whole numbers that rise by one from step to step and skip the missing steps.
    interval : str or timedelta, optional
        The duration of a step, such as "2h", if `sequence` holds times.
    encoding, separator, decimal, sheet : optional
        For a file that leaves them in doubt.

    Examples
    --------
    >>> table = pd.DataFrame({"step_id_": [1, 1, 2, 2], "case_": [1, 0, 0, 1], "forest": [1, 0, 0, 1]})
    >>> len(ssf.read_strata(table))
    2
    """
    if proposal is not None:
        table_weights.check_proposal(proposal)
        if log_h is not None:
            raise InputError("proposal and log_h say the same thing. Give one of them.")
    if interval is not None and sequence is None:
        raise InputError("interval= is the spacing of the start times in a column. Name it with sequence=.")
    labels = [*(_several(stratum) or roles.USUAL["stratum"]), *(_several(id) or roles.USUAL["id"])]
    table = read_table(
        source, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, text=labels
    )

    keys = [table.column(name, "stratum") for name in _several(stratum)]
    keys = keys or [roles.require(table, "stratum", None, "names the strata")]
    used = roles.require(table, "used", used, "tells used from available points")
    grouping = roles.Grouping(
        table, keys, roles.find(table, "id", id) or table.id_column, id is None, roles.booleans(table, used)
    )
    given = {"step_length": step_length, "turn_angle": turn_angle, "log_h": log_h, IN_REGION: None}
    given |= {axis: None for axis in "xy" if axis not in table.frame}
    columns = {role: name for role in given if (name := roles.find(table, role, given[role]))}
    understood = {"id": grouping.animal, "stratum": " + ".join(grouping.keys), "used": used} | columns
    table.notes.append(
        "Columns: " + ", ".join(f"{role} = {name}" for role, name in understood.items() if name)
    )

    order, sizes = grouping.layout()
    require_memory(
        8.0 * len(sizes) * sizes.max() * (table.frame.shape[1] + 2),
        f"{len(sizes):,} strata, each padded to the largest one's {sizes.max():,} points,",
        "Keep only the columns that you need, or fewer points in the largest strata.",
    )
    if sizes.max() == 1:
        raise InputError(f"There are no available points in {table.name}: {used!r} is true in every row.")
    if (alone := sizes == 1).any():
        name = grouping.name(order[np.cumsum(sizes)[alone][0] - 1])
        table.caution(
            f"{alone.sum():,} strata have no available point, and so tell nothing, such as {name}.",
            code="no-available-points",
        )
    real = np.arange(sizes.max()) < sizes[:, None]
    # The table's row for each [step, point]. Padding repeats the used row.
    rows = order[(np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.max()) * real]

    per_step, points = _variables(table, grouping, rows, columns, used, _several(categorical))
    strata = StrataData(
        method="table",
        dropped={},
        table=per_step,
        points=points,
        sizes=sizes,
        in_region=real & _in_region(table, columns.get(IN_REGION), rows, grouping),
        weights=None,
        notes=table.notes,
        interval=None if interval is None else duration("interval", interval),
        sequence=None if sequence is None else read_sequence(table, grouping, rows[:, 0], sequence, interval),
    )
    return Strata(_with_weights(strata, table, grouping, rows, columns, proposal, log_h is not None))


def _several(names: str | Iterable[str] | None) -> list[str]:
    if names is None:
        return []
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def _in_region(
    table: Table, column: str | None, rows: np.ndarray, grouping: roles.Grouping
) -> np.ndarray | bool:
    if column is None:
        return True
    inside = roles.booleans(table, column)[rows]
    if not inside[:, 0].all():
        name = grouping.name(rows[inside[:, 0].argmin(), 0])
        raise InputError(
            f"The used point of {name} is outside the study region ({column!r}). Remove its stratum."
        )
    return inside


def _variables(
    table: Table,
    grouping: roles.Grouping,
    rows: np.ndarray,
    columns: dict[str, str],
    used: str,
    categorical: list[str],
) -> tuple[pd.DataFrame, dict[str, Values]]:
    """The columns that are constant within every stratum, and the rest as [steps, points] arrays."""
    frame = table.frame.copy(deep=False)
    for name in (table.column(name, "categorical") for name in categorical):
        frame[name] = frame[name].astype("category")
    measures = {
        role: table.numbers(name) for role, name in columns.items() if role not in ("log_h", IN_REGION)
    }
    if "turn_angle" in measures and not (np.abs(measures["turn_angle"]) > 2 * np.pi + 1e-3).any():
        measures["turn_angle"] = wrap_angle(measures["turn_angle"])
    elif "turn_angle" in measures:
        table.caution(
            f"{columns['turn_angle']!r} goes beyond 2π. If it is in degrees, convert it to radians.",
            code="angles-not-radians",
        )

    # A column that has a part's name without playing that part must not be mistaken for it.
    frame = frame.drop(columns=[used, columns.get("log_h"), columns.get(IN_REGION)], errors="ignore")
    parts = columns | {"id": grouping.animal, "used": used, "stratum": None}
    if grouping.keys == ["stratum"] and frame["stratum"].nunique() == len(rows):
        del parts["stratum"]
    frame, renamed = set_aside(frame, [role for role, name in parts.items() if name != role], "table")
    table.notes += [f"The table's own column {old!r} is called {new!r} here." for old, new in renamed.items()]

    points: dict[str, Values] = {role: values[rows] for role, values in measures.items()}
    per_step = {"id": grouping.animals(rows[:, 0])}
    per_step |= {
        role: measures[role][rows[:, 0]] for role in ("step_length", "turn_angle") if role in measures
    }
    keys = [renamed.get(name, name) for name in ["id", *grouping.columns]]
    for name, column in frame.drop(columns=["id", *measures], errors="ignore").items():
        values = as_values(column) if is_variable(column) else Factor(pd.factorize(column)[0], ())
        if isinstance(values, Factor) and name not in keys:
            _check_words(table, name, column, values)
        if _constant(by_point := values[rows]):
            per_step[name] = column.array.take(rows[:, 0])
        elif is_variable(column):
            points[name] = by_point
        else:
            table.notes.append(f"Column {name!r} holds times that vary within strata, and is left out.")
    return pd.DataFrame(per_step, index=pd.RangeIndex(len(rows))), points


def _constant(values: Values) -> bool:
    array = values.codes if isinstance(values, Factor) else values
    return np.array_equal(array, np.broadcast_to(array[:, :1], array.shape), equal_nan=True)


def _check_words(table: Table, name: str, column: pd.Series, values: Factor) -> None:
    """One stray word turns a column of numbers into hundreds of classes, and a typo makes one more."""
    if alike := cells.lookalikes(values.levels):
        table.caution(
            f"Column {name!r} has the classes {listing(alike)}. If they are one, spell them alike.",
            code="similar-classes",
        )
    if isinstance(column.dtype, pd.CategoricalDtype) or len(values.levels) < 3:
        return
    some = values.levels[:: 1 + len(values.levels) // 100]
    if np.mean([cells.number(level, table.decimal or ".") is not None for level in some]) > 0.6:
        words = [level for level in values.levels if cells.number(level, table.decimal or ".") is None]
        cause = f"it also holds {listing(words, 3)}" if words else "they are stored as text"
        table.caution(
            f"Column {name!r} holds numbers but is read as {len(values.levels):,} classes, because {cause}. "
            "Correct it, or name it in categorical= if that is right.",
            code="numbers-as-classes",
        )


def _with_weights(
    strata: StrataData,
    table: Table,
    grouping: roles.Grouping,
    rows: np.ndarray,
    columns: dict[str, str],
    proposal: Proposal | None,
    named: bool,
) -> StrataData:
    """The strata with weights, if the proposal or the table says how the points were drawn."""
    log_h = table.numbers(columns["log_h"])[rows] if proposal is None and "log_h" in columns else None
    if proposal is None and (log_h is None or (not named and np.isnan(log_h).all())):
        return strata
    if "step_length" not in columns:
        if proposal is None and not named:
            table.caution(
                f"{columns['log_h']!r} is not used, since no column gives the step_length.",
                code="log-h-unused",
            )
            return strata
        raise InputError("A movement kernel needs each point's length. Name its column with step_length=.")

    def place(step: int, point: int) -> str:
        return f"data row {rows[step, point] + 1:,} ({grouping.name(rows[step, point])})"

    table_weights.refuse_bad_points(strata, log_h, columns, place)
    if log_h is not None:
        return dataclasses.replace(strata, weights=table_weights.weights_from_log_h(strata, log_h))
    assert proposal is not None
    proposal = proposal._resolve(strata.table)
    weights = table_weights.weights_from_proposal(strata, proposal)
    doubts = doubts_of_proposal(strata, proposal)
    for doubt in doubts:
        warn(doubt.text, code=doubt.code)
    table.notes += [doubt.text for doubt in doubts]
    if "log_h" in columns:
        table.notes.append(f"The proposal is used in place of column {columns['log_h']!r}.")
    return dataclasses.replace(strata, proposal=proposal, weights=weights, doubts=doubts)
