"""Which columns of a used/available table play which part, and how its rows form strata."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.factor import label
from ssfbayes.strata.columns import IN_REGION
from ssfbayes.tables import Table
from ssfbayes.tables.cells import lookalikes
from ssfbayes.tables.table import same_name

# Whatever their letter case and punctuation. The first of each is what Strata.to_frame writes.
USUAL = {
    "stratum": ("stratum", "step_id_", "strata", "stratum_id", "strata_id"),
    "used": ("used", "case_", "use"),
    "id": ("id", "animal_id", "animal", "individual_local_identifier", "individual_id", "individual"),
    "step_length": ("step_length", "sl_"),
    "turn_angle": ("turn_angle", "ta_", "turning_angle"),
    "log_h": ("log_h",),
    "x": ("x2_",),
    "y": ("y2_",),
    "burst": ("burst_",),
    IN_REGION: (IN_REGION,),
}
_TRUE = ("1", "true", "t", "yes", "y", "used", "observed", "case")
_FALSE = ("0", "false", "f", "no", "n", "available", "random", "control")
_ONE_ANIMAL = "animal"


def _matches(name: str, usual: str) -> bool:
    # Without amt's underscore, Ta is as likely to be air temperature, and x2 a second covariate.
    return name.casefold() == usual if len(usual) <= 3 else same_name(name, usual)


def find(table: Table, role: str, given: str | None = None) -> str | None:
    """The column that was named for this part, or the only one with a usual name."""
    if given is not None:
        return table.column(given, role)
    found = [name for usual in USUAL[role] for name in table.frame.columns if _matches(name, usual)]
    # Exact spellings settle it, so that a covariate named Use does not compete with amt's case_.
    found = [name for name in found if name in USUAL[role]] or found
    if len(found) > 1 and found[0] != role:
        raise InputError(f"{listing(found)} in {table.name} could each be the {role}. Name one with {role}=.")
    return found[0] if found else None


def require(table: Table, role: str, given: str | None, meaning: str) -> str:
    if (column := find(table, role, given)) is None:
        raise InputError(
            f"Cannot tell which column of {table.name} {meaning}. Name it with {role}=. "
            f"The columns are {listing(table.frame.columns)}."
        )
    return column


def booleans(table: Table, column: str) -> np.ndarray:
    codes, values = pd.factorize(table.frame[column])
    words = np.array([*(label(value).strip().lower() for value in values), ""])
    if not (known := np.isin(words, _TRUE + _FALSE)[codes]).all():
        raise InputError(
            f"{table.cell(column, int(known.argmin()))} is neither true nor false ({np.sum(~known):,} such "
            "cells). Use 1 and 0, or TRUE and FALSE, in every row."
        )
    return np.isin(words, _TRUE)[codes]


def _ranks(column: pd.Series, numeric: bool) -> np.ndarray:
    """Codes in the labels' sorted order: 9 before 10, if `numeric` and they are all numbers."""
    codes, labels = pd.factorize(column, sort=True)
    if numeric and not (numbers := pd.to_numeric(pd.Series(labels), errors="coerce")).isna().any():
        return numbers.rank(method="first").to_numpy(int)[codes] - 1
    return codes


class Grouping:
    """Rows as strata, sorted by animal and then by stratum, each with exactly one used row."""

    def __init__(
        self, table: Table, keys: Sequence[str], animal: str | None, guessed: bool, used: np.ndarray
    ) -> None:
        self.table, self.keys, self.animal, self.used = table, list(keys), animal, used
        self._group()
        if guessed and animal and len(self.faults) == len(used):  # it numbers the points
            self._try(
                self.keys, None, f"{animal!r} varies within strata, so it is not taken to be the animal."
            )
        if self.faults.any() and (burst := find(table, "burst")) and burst not in self.keys:
            note = f"Stratum ids repeat across bursts, so {burst!r} is taken as part of them."
            self._try([burst, *self.keys], self.animal, note)
        if self.faults.any():
            raise self._error()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([self.animal, *self.keys] if self.animal else self.keys))

    def _group(self) -> None:
        frame = self.table.frame
        self.stratum = np.zeros(len(frame), np.int64)
        for name in self.columns:
            if (missing := frame[name].isna().to_numpy()).any():
                raise InputError(
                    f"Column {name!r} of {self.table.name} is empty in {missing.sum():,} rows, from data "
                    f"row {missing.argmax() + 1:,}. Each must name its stratum and animal: fill or remove it."
                )
            ranks = _ranks(frame[name], numeric=name != self.animal)
            self.stratum = pd.factorize(self.stratum * (ranks.max() + 1) + ranks, sort=True)[0]
        self.n_used = np.bincount(self.stratum, self.used).astype(int)
        self.faults = self.n_used != 1

    def _try(self, keys: list[str], animal: str | None, note: str) -> None:
        """Keep another reading only if it makes every stratum right."""
        before = dict(vars(self))
        self.keys, self.animal = keys, animal
        self._group()
        if self.faults.any():
            vars(self).update(before)
        else:
            self.table.notes.append(note)

    def name(self, row: int) -> str:
        """The stratum of a row, in the table's own terms."""
        return ", ".join(f"{column}={self.table.frame[column].iloc[row]}" for column in self.columns)

    def _error(self) -> InputError:
        first_rows = np.unique(self.stratum, return_index=True)[1]
        problems = []
        for what, faulty in [("no used row", self.n_used == 0), ("several used rows", self.n_used > 1)]:
            if count := int(faulty.sum()):
                names = "; ".join(self.name(row) for row in first_rows[faulty][:5]) + "; ..." * (count > 5)
                problems.append(
                    f"{count:,} {'stratum has' if count == 1 else 'strata have'} {what} ({names})"
                )
        remedy = "Correct or remove them."
        if self.animal and (alike := lookalikes(self.table.frame[self.animal].unique())):
            remedy += f" The animals {listing(alike)} may be one, spelt in two ways."
        if (self.n_used > 1).any():
            remedy += (
                " If stratum ids repeat across animals or bursts, pass id= or stratum=[several columns]."
            )
            if hints := self._separating_columns():
                remedy += f" Adding {listing(hints, 4)} to the stratum would give each one used row."
        return InputError(f"In {self.table.name}, {' and '.join(problems)}. Each needs exactly one. {remedy}")

    def _separating_columns(self) -> list[str]:
        hints = []
        for name, column in self.table.frame.items():
            if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
                codes = pd.factorize(column)[0] + 1
                split = pd.factorize(self.stratum * (codes.max() + 1) + codes)[0]
                if (np.bincount(split, self.used) == 1).all():
                    hints.append(name)
        return hints

    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order of stratum, each used row first, and the size of each stratum."""
        return np.argsort(2 * self.stratum + ~self.used, kind="stable"), np.bincount(self.stratum)

    def animals(self, rows: np.ndarray) -> pd.api.extensions.ExtensionArray | str:
        return self.table.frame[self.animal].array.take(rows) if self.animal else _ONE_ANIMAL
