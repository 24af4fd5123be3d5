"""From the codes in a categorical layer to named levels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, label
from ssfbayes.habitat.source import Voice

MOST_CLASSES = 256


class Classes:
    """With no `names`, each code is a level; a code named None has no data."""

    def __init__(
        self, names: dict[int, str | None] | None, other: str | None, reference: Any, voice: Voice
    ) -> None:
        self.names, self.other, self.voice = names, other, voice
        self.reference = None if reference is None else label(reference)
        self.levels: tuple[str, ...] = ()
        if names is not None:
            levels = [name for name in dict.fromkeys([*names.values(), other]) if name is not None]
            if self.reference not in levels and reference in names:
                self.reference = names[reference]
            if self.reference is not None and self.reference not in levels:
                raise unknown("reference", reference, levels, f"layer {voice.name!r}")
            self.levels = tuple(sorted(levels, key=lambda level: level != self.reference))

    def check(self, cells: np.ndarray) -> None:
        """Fail early on a whole map that is continuous, or lacks the reference class."""
        present = self._labels(np.unique(cells[~np.isnan(cells)]), strict=False)
        if self.reference is not None and self.reference not in present:
            valid = self.order(name for name in present if name is not None)
            raise InputError(
                f"The reference {self.reference!r} is nowhere on layer {self.voice.name!r}. "
                f"Use one of: {listing(valid)}."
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
        table = np.array([-1 if name is None else position[name] for name in (*labels, None)], np.int16)
        return Factor(table.take(codes), levels)

    def _labels(self, distinct: np.ndarray, strict: bool) -> list[str | None]:
        if distinct.dtype == object:
            if self.names is not None:
                raise self.voice.error("returns text, so it has no codes to name. Leave out classes=.")
            return [str(text) for text in distinct]
        remedy = "If it is continuous, do not mark it categorical"
        if (fractions := distinct[distinct != np.round(distinct)]).size:
            raise self.voice.error(
                f"is marked categorical, but holds values such as {fractions[0]:.7g} that are not whole "
                f"numbers. {remedy}; if it was resampled, do that again by nearest neighbour."
            )
        codes = [int(code) for code in distinct]
        if self.names is None:
            if len(codes) > MOST_CLASSES:
                raise self.voice.error(
                    f"is marked categorical, but holds {len(codes)} different values, from {min(codes)} to "
                    f"{max(codes)}. {remedy}; otherwise merge its classes with Layer(source, classes=...)."
                )
            return [str(code) for code in codes]
        unnamed = sorted(code for code in codes if code not in self.names)
        if unnamed and strict and self.other is None:
            raise self.voice.error(
                f"has codes at the points that classes= does not name: {listing(unnamed)}. Name them, map "
                "them to None (no data), or gather them with Layer(..., other='other')."
            )
        return [self.names.get(code, self.other) for code in codes]
