"""From formulas and priors to columns and coefficients."""

from ssfbayes.terms.columns import Columns, Effect
from ssfbayes.terms.formula import Formula, parse
from ssfbayes.terms.learning import learn

__all__ = ["Columns", "Effect", "Formula", "learn", "parse"]
