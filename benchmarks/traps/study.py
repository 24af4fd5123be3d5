"""What one simulated study reports, and the few things that every study asks of a fit."""

from typing import NamedTuple

import ssfbayes as ssf


class Outcome(NamedTuple):
    """A coverage is True or False, the share of several intervals, or None where it has no meaning."""

    fired: bool
    covered: float | None = None  # by the 95% interval of the model that fell into the trap
    cured: float | None = None  # the same, after the cure that the guard names
    more: dict[str, float] | None = None  # other figures to average; one that is absent counts as zero


def fewer(factor):
    """For a study that is slow, or whose result is plain: the runner makes this many times fewer."""

    def mark(study):
        study.fewer = factor
        return study

    return mark


def warned(fit, code):
    return any(warning.code == code for warning in fit.warnings)


def covers(table, truth):
    """The share of `truth`, a dict of row → value, within the table's `lower` and `upper`."""
    inside = [table.loc[row, "lower"] <= value <= table.loc[row, "upper"] for row, value in truth.items()]
    return sum(inside) / len(inside)


def misfits(fit, rng, variables=None):
    """The rows of `check` that raise an alarm, slight or not."""
    table = ssf.check(fit, variables, n_draws=20, seed=rng)
    return table[table["verdict"].str.contains("misfit")]
