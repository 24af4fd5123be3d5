"""Integration weights for points that were drawn elsewhere (Michelot et al. 2024, Equation 6).

For a step with n points, log aₖ = −log n − log h(Lₖ, αₖ), as a [steps, points] array. A table's `log_h` is a
density per m², so log Lₖ is added to it to give the density in length and angle.
"""

from collections.abc import Callable

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.proposals.proposal import COLUMNS, Proposal


def check_proposal(proposal: object) -> None:
    if not isinstance(proposal, Proposal) or proposal._empirical:
        raise InputError(
            "proposal must be a Proposal of parametric families, with the parameters that the available "
            "points were drawn with. For points resampled from the observed steps, leave it out."
        )
    if missing := [key for key in proposal._keys if key not in proposal._given]:
        raise InputError(
            f"The proposal needs {', '.join(missing)}: the values that the available points were drawn with. "
            "They cannot be fitted afterwards. For amt's gamma, step_mean is shape × scale."
        )


def refuse_bad_points(
    strata: StrataData, log_h: np.ndarray | None, columns: dict[str, str], place: Callable[[int, int], str]
) -> None:
    """Weights need a positive length and a direction at every point that counts."""
    checks: list[tuple] = [("log_h", log_h, np.isfinite, "finite")] if log_h is not None else []
    checks.append(("step_length", strata.numbers("step_length"), _positive, "above zero"))
    if "turn_angle" in columns:
        angles = strata.numbers("turn_angle")
        checks.append(("turn_angle", angles, _radians, "an angle in radians"))
    for role, values, valid, need in checks:
        if len(bad := np.argwhere(strata.in_region & ~valid(values))):
            step, point = bad[0]
            raise InputError(
                f"To fit a movement kernel, {columns[role]!r} must be {need} in every row. It is not in "
                f"{len(bad):,} rows, such as {place(step, point)}, where it is {values[step, point]:g}. "
                "Convert it or remove those strata, or leave out proposal= and log_h to fit selection alone."
            )


def _positive(values: np.ndarray) -> np.ndarray:
    return (values > 0) & (values < np.inf)


def _radians(values: np.ndarray) -> np.ndarray:
    return np.abs(values) <= 2 * np.pi + 1e-3


@np.errstate(divide="ignore", invalid="ignore")
def weights_from_log_h(strata: StrataData, log_h: np.ndarray) -> np.ndarray:
    return -log_h - np.log(strata.numbers("step_length") * strata.sizes[:, None])


def weights_from_proposal(strata: StrataData, proposal: Proposal) -> np.ndarray:
    weights = np.zeros(strata.in_region.shape) - np.log(strata.sizes)[:, None]
    for kind, name in COLUMNS.items():
        marginal = proposal._marginal(kind)
        if name not in strata.names:
            if kind == "step" or marginal.family.name != "uniform":
                raise InputError(f"The proposal needs each point's {name}. Name its column with {name}=.")
            weights += np.log(2 * np.pi)
            continue
        weights -= marginal.log_density(strata.numbers(name))
    if not np.isfinite(weights[strata.in_region]).all():
        raise InputError("The proposal has no density at some of the points. Give the one they came from.")
    return weights
