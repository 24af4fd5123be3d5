"""The error that a finite number of points causes."""

from ssfbayes.inference.fit import Fit


def too_few_points(fit: Fit) -> list[str]:
    return []
