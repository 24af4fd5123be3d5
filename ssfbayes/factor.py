"""Categorical values of any shape."""

from dataclasses import dataclass
from types import EllipsisType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_Axis = int | slice | list[int] | np.ndarray | EllipsisType | None
Index = _Axis | tuple[_Axis, ...]


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into `levels`, with -1 for a missing value. The first level is the reference.

    Codes mean nothing outside their own Factor: match two of them by label, with `recode`.
    """

    codes: np.ndarray
    levels: tuple[str, ...]

    @classmethod
    def from_values(cls, values: ArrayLike) -> "Factor":
        """From a column of labels. A pandas Categorical keeps its order; other labels are sorted."""
        column = pd.Categorical(values)
        return cls(np.asarray(column.codes), tuple(label(level) for level in column.categories))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __getitem__(self, index: Index) -> "Factor":
        return Factor(self.codes[index], self.levels)

    def recode(self, levels: tuple[str, ...]) -> np.ndarray:
        """Codes into other levels: -1 where missing, and -2 where the label is not among them."""
        position = {level: code for code, level in enumerate(levels)}
        table = np.array([*(position.get(level, -2) for level in self.levels), -1], dtype=np.int32)
        return table[self.codes]

    def to_pandas(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes.ravel(), list(self.levels))


Values = np.ndarray | Factor


def label(value: object) -> str:
    """A level's name. A class stored as 3.0 is the class "3"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)
