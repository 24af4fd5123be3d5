"""A fit's summary as the report and the command show it: with robust intervals, and with its rows' notes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfbayes.checking.robust import robust_errors
from ssfbayes.errors import InputError
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.meanings import changed_meanings

_ROBUST = {"robust_se": "robust_se", "lower": "robust_lower", "upper": "robust_upper"}


@dataclass(frozen=True, eq=False)
class Summary:
    table: pd.DataFrame
    robust: pd.DataFrame  # the rows that have a robust error; perhaps none
    about_robust: str  # what they allow for, or why there are none
    meanings: dict[str, str]

    @classmethod
    def of(cls, fit: Fit, animals: bool = False) -> "Summary":
        try:
            robust = robust_errors(fit)
            about = f"Robust intervals allow for dependence within each of {robust.attrs['clusters']}."
        except (InputError, np.linalg.LinAlgError) as error:
            robust = pd.DataFrame(columns=["ratio", *_ROBUST], dtype=float)
            about = f"There are no robust intervals. {error}"
        robust = robust.dropna(subset="robust_se").rename_axis(columns=None)
        return cls(
            fit.summary(animals=animals), robust, about, changed_meanings(fit.layout.design, fit.strata)
        )

    @property
    def ratio(self) -> float:
        """The most by which a selection coefficient's robust error exceeds the model's."""
        return max([1.0, *(r for row, r in self.robust["ratio"].items() if str(row).startswith("beta_h["))])

    def to_frame(self) -> pd.DataFrame:
        """Everything in one table, with the same columns for every fit of a kind."""
        table = self.table.join(self.robust[list(_ROBUST)].rename(columns=_ROBUST))
        return table.assign(note=[self.meanings.get(row, "") for row in table.index])
