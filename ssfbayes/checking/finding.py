"""One row of the table of checks, before it has a verdict."""

from typing import NamedTuple

import numpy as np

from ssfbayes.inference.results.fit import Fit

SPEED, LENGTH_CONDITIONAL, FIX_SUCCESS = "speed", "length-conditional", "fix success"
# In the table's order. The last three look for a bias in the selection coefficients.
CHECKS = ("calibration", "predictive", "residuals", "memory", SPEED, LENGTH_CONDITIONAL, FIX_SUCCESS)

SLIGHT_SHIFT = 0.5  # a bias of this many standard errors leaves a 95% interval with 92% coverage


class Finding(NamedTuple):
    check: str
    variable: str
    size: float = np.nan
    p_value: float = np.nan
    note: str = ""  # what was found, or why nothing could be
    slight: bool = False
    detail: str = ""  # said only of a misfit
    advice: str = ""  # said once for each variable
    cure: str = ""  # given only for a misfit: an argument of Model, or a call
    can_fail: bool = True  # a row that cannot takes no share of the false alarms


def habitat_errors(fit: Fit) -> np.ndarray:
    """The standard error of each habitat coefficient; infinite where it has no population value, or none."""
    design = fit.layout.design
    errors = fit.coefficient_draws(1000, np.random.default_rng(0)).std(axis=0)[: design.n_habitat]
    fixed = np.isin(np.arange(len(errors)), design.fixed)
    return np.where(fixed & (errors > 0), errors, np.inf)
