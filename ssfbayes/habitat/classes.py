"""From the codes in a categorical layer to named levels."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, label
from ssfbayes.habitat.sources.source import Reporter

MOST_CLASSES = 100  # that need no names
_MOST_CODES = 1000  # in a map that is judged to look like classes
_FEWEST_CELLS, _CELLS_JUDGED = 1000, 2**19


class Classes:
    """With no `names`, each code is a level; a code named None has no data."""

    def __init__(
        self,
        names: dict[int, str | None] | None,
        other: str | None,
        reference: int | str | None,
        reporter: Reporter,
    ) -> None:
        self.names, self.other, self.reporter = names, other, reporter
        self.reference = None if reference is None else label(reference)
        self.levels: tuple[str, ...] = ()
        self.present: tuple[str, ...] = ()
        if names is not None:
            levels = [name for name in dict.fromkeys([*names.values(), other]) if name is not None]
            if self.reference not in levels:
                by_code = {str(code): name for code, name in names.items()}
                self.reference = by_code.get(str(self.reference)) or self.reference
            if self.reference is not None and self.reference not in levels:
                raise unknown("reference", reference, levels, f"layer {reporter.name!r}")
            self.levels = tuple(sorted(levels, key=lambda level: level != self.reference))

    def check(self, cells: np.ndarray, complete: bool) -> None:
        """Fail early on a map that is continuous, or (if it is the only one) that the options do not fit."""
        distinct = np.unique(cells[~np.isnan(cells)])
        present = self._labels(distinct, strict=False)
        if (
            self.names is None
            and len(distinct) > 25
            and _patchiness(cells) < 0.3
            and not looks_like_classes(cells)
        ):
            raise self._continuous(distinct)
        if not complete:
            return
        self.present = self.order(name for name in present if name is not None)
        if self.names and len(distinct) and not set(self.names).intersection(distinct.tolist()):
            raise self.reporter.error(
                f"holds none of the codes that classes= names ({listing(self.names, 8)}). "
                f"Name the ones it holds: {listing(map(label, distinct))}."
            )
        if self.reference is not None and self.reference not in present:
            raise InputError(
                f"The reference {self.reference!r} is nowhere on layer {self.reporter.name!r}. "
                f"Use one of: {listing(self.present)}."
            )

    def _continuous(self, distinct: np.ndarray) -> InputError:
        return self.reporter.error(
            f"is marked categorical, but holds {len(distinct)} different values, from {distinct.min():g} to "
            f"{distinct.max():g}. If it is continuous, do not mark it categorical; otherwise name and merge "
            "its classes with Layer(source, classes=...)."
        )

    def order(self, levels: Iterable[str]) -> tuple[str, ...]:
        """The reference, then the legend's order; without a legend, by code."""
        rank = {level: position for position, level in enumerate(self.levels)}

        def key(level: str) -> tuple[bool, int, float, str]:
            number = int(level) if level.removeprefix("-").isdecimal() else np.inf
            return level != self.reference, rank.get(level, len(rank)), number, level

        return tuple(sorted(set(levels), key=key))

    def factor(self, values: np.ndarray) -> Factor:
        codes, distinct = pd.factorize(values)
        labels = self._labels(distinct, strict=True)
        levels = self.levels or self.order(name for name in (*labels, self.reference) if name is not None)
        position = {level: code for code, level in enumerate(levels)}
        table = np.array([-1 if name is None else position[name] for name in (*labels, None)], np.int32)
        return Factor(table.take(codes), levels)

    def _labels(self, distinct: np.ndarray, strict: bool) -> list[str | None]:
        if distinct.dtype == object:
            if self.names is not None:
                raise self.reporter.error("returns text, so it has no codes to name. Leave out classes=.")
            return [str(text) for text in distinct]
        if (fractions := distinct[distinct != np.round(distinct)]).size:
            raise self.reporter.error(
                f"is marked categorical, but holds values such as {fractions[0]:.7g} that are not whole "
                "numbers. If it is continuous, do not mark it categorical; if it was resampled, do that "
                "again by nearest neighbour."
            )
        codes = [int(code) for code in distinct]
        if self.names is None:
            if len(codes) > MOST_CLASSES:
                raise self._continuous(distinct)
            return [str(code) for code in codes]
        unnamed = sorted(code for code in codes if code not in self.names)
        if unnamed and strict and self.other is None:
            raise self.reporter.error(
                f"has codes at the points that classes= does not name: {listing(unnamed)}. Name them, map "
                "them to None (no data), or gather them with Layer(..., other='other')."
            )
        return [self.names.get(code, self.other) for code in codes]


def looks_like_classes(cells: np.ndarray) -> bool:
    """Whole numbers in patches, with the codes of neighbouring patches unrelated in rank.

    A continuous map can also have flat parts: where it is rounded, resampled to a finer grid, or zero. But it
    passes through the values in between, or else only one of its values forms patches.
    """
    cells = cells[:: cells.size // _CELLS_JUDGED + 1]
    known = cells[~np.isnan(cells)]
    if len(known) < _FEWEST_CELLS or (known != np.round(known)).any():
        return False
    distinct, counts = np.unique(known, return_counts=True)
    if not 3 <= len(distinct) <= _MOST_CODES:
        return False
    first, second = (np.searchsorted(distinct, side) for side in _neighbours(cells))
    differ, others = first != second, first != counts.argmax()
    if not (differ.any() and others.any()):
        return False
    # Apart from the commonest value, how often a cell is like its neighbour, beyond chance.
    alike = np.mean(~differ[others]) - np.mean(counts[first[others]] / len(known))
    first, second = first[differ], second[differ]
    jumps = np.abs(first - second)
    by_chance = np.abs(first - np.random.default_rng(0).permutation(second)).mean()
    # Land cover's jumps are about as large as by chance; those of rough slopes reach 0.7 of that. Large
    # patches are evidence too, unless they come from repeating columns on a finer grid.
    unrepeated = cells[:, np.r_[True, (np.diff(np.nan_to_num(cells), axis=1) != 0).any(axis=0)]]
    least = 0.5 if alike > 0.5 and _patchiness(unrepeated) > 0.6 else 0.75
    return bool(alike > 0.15 and np.mean(jumps > 1) > 0.25 and jumps.mean() > least * by_chance)


def _patchiness(cells: np.ndarray) -> float:
    """The share of neighbouring cells that are alike."""
    first, second = _neighbours(cells)
    return np.count_nonzero(first == second) / max(len(first), 1)


def _neighbours(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, second = cells[:, :-1], cells[:, 1:]
    known = ~np.isnan(first) & ~np.isnan(second)
    return first[known], second[known]
