"""The user's own model with more in it, as text that can be pasted into `Model`."""

from collections.abc import Iterable

from ssfbayes.distributions.family import Family


def joined(formula: str, terms: Iterable[str]) -> str:
    return " + ".join([*[formula.strip()] * (formula.strip("~ \t\n") not in ("", "1")), *terms])


def family_argument(family: Family) -> str:
    return f"{family._kind}={'ssf.' * family._builtin}{family!r}"
