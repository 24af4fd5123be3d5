"""Does the length of a step depend on the habitat where it starts?

An animal that slows down in forest ends more of its steps there, and a model with one kernel reports that as
selection. Let g[s, k] be the normal score of point k's length among those predicted for step s, centred, and
x[s] the columns of `<layer>_start`. The score for adding x g to the model, and its variance, are

    d = Σₛ x[s] g[s, 0],    V = Σₛ x[s] x[s]ᵀ Var g[s].

As in `counts`, what the coefficients explain is taken out: e = d − Cᵀ I⁻¹ U, with variance W = V − Cᵀ I⁻¹ C.
One Newton step then says how far the coefficients would move if the term were added: −I⁻¹ C W⁻¹ e.
"""

import numpy as np
from scipy import special

from ssfbayes.checking.choices import Choices
from ssfbayes.checking.counts import Information
from ssfbayes.checking.finding import SLIGHT_SHIFT, SPEED, Finding, habitat_errors
from ssfbayes.errors import InputError
from ssfbayes.factor import Factor, Values
from ssfbayes.inference.score_test import FEWEST_IN_CLASS, centred_columns, score_p_value
from ssfbayes.prediction.conditions import value_text

_LEAST_LEFT = 0.1  # of a column's variance; the model's own terms leave less


class _Tilt:
    """For one function g of the length: each step's centred g, variance, and covariance with the scores."""

    def __init__(self, steps: int, size: int) -> None:
        self.observed, self.variance = np.zeros((2, steps))
        self.covariance = np.zeros((steps, size))

    def add(self, rows: slice, g: np.ndarray, probabilities: np.ndarray, weighted: np.ndarray) -> None:
        g = g - (g * probabilities).sum(axis=1, keepdims=True)
        self.observed[rows], self.variance[rows] = g[:, 0], (g * g * probabilities).sum(axis=1)
        self.covariance[rows] = np.einsum("tsk,sk->st", weighted.reshape(-1, *g.shape), g)

    def test(self, x: np.ndarray, information: Information) -> tuple[float, np.ndarray] | None:
        """The p-value and the coefficients' shift, or None if the model has these terms already."""
        scales, axes = np.linalg.eigh(x.T * self.variance @ x)
        kept = scales > 1e-10 * scales.max(initial=0)
        x = x @ (axes[:, kept] / np.sqrt(scales[kept]))  # so that V is the identity
        covariance = self.covariance.T @ x
        explained = information.inverse() @ covariance
        left, axes = np.linalg.eigh(np.eye(x.shape[1]) - covariance.T @ explained)
        if not (kept := left > _LEAST_LEFT).any():
            return None
        contributions = (x * self.observed[:, None] - information.scores @ explained) @ axes[:, kept]
        shift = -explained @ axes[:, kept] @ (contributions.sum(axis=0) / left[kept])
        return score_p_value(contributions, np.diag(left[kept])), shift


class Speed:
    """Normal scores give the test, which outlasts a wrong family. The mean's own score gives the shift;
    with states, that for changing all their means together."""

    def __init__(self, choices: Choices) -> None:
        self.choices, design = choices, choices.fit.layout.design
        self._ranks, self._means = (_Tilt(len(choices), design.size) for _ in range(2))
        self._mean = [index for index, one in design.intercepts.items() if one.name == "step_mean"]

    def add(
        self,
        rows: slice,
        quantiles: np.ndarray,
        probabilities: np.ndarray,
        scores: np.ndarray,
        weighted: np.ndarray,
    ) -> None:
        g = special.ndtri(np.clip(np.nan_to_num(quantiles, nan=0.5), 1e-3, 1 - 1e-3))
        self._ranks.add(rows, g, probabilities, weighted)
        self._means.add(rows, scores[self._mean].sum(axis=0) if self._mean else g, probabilities, weighted)

    def findings(self, layers: list[str], information: Information) -> list[Finding]:
        known = [name for name in layers if f"{name}_start" in self.choices.strata.names]
        if layers and not (known and self._ranks.variance.any()):
            raise InputError("The table does not have both step lengths and columns called <layer>_start.")
        errors = habitat_errors(self.choices.fit)
        return [self._test(name, information, errors) for name in known]

    def _test(self, layer: str, information: Information, errors: np.ndarray) -> Finding:
        fit, name = self.choices.fit, f"{layer}_start"
        values = self.choices.values(name)[:, 0]
        x = centred_columns(values)
        if not x.size:
            return Finding(SPEED, layer, note=f"Too few steps differ in {name}.")
        ranks, means = self._ranks.test(x, information), self._means.test(x, information)
        if ranks is None or means is None:
            return Finding(SPEED, layer, 0.0, 1.0, "The model's terms allow for this.", can_fail=False)
        p, shift = ranks[0], np.abs(means[1][: len(errors)]) / errors
        size = float(shift.max(initial=0))
        switching = ", and the changes of state," * bool(fit.model.states)
        detail = f"Let the steps' length{switching} depend on {name}."
        if size >= SLIGHT_SHIFT:
            worst = fit.layout.design.label(int(shift.argmax()))
            detail = (
                f"A change of speed is being reported as selection: allowing for it would move "
                f"{worst} by about {size:.1f} standard errors. {detail}"
            )
        note = _contrast(name, values, self.choices.strata.observed().numbers("step_length")[:, 0])
        return Finding(SPEED, layer, size, p, note, size < SLIGHT_SHIFT, detail)


def _contrast(name: str, values: Values, lengths: np.ndarray) -> str:
    """The observed mean length in the slowest and the fastest class, or in the outer thirds of a number."""
    if isinstance(values, Factor):
        groups = {f"is {level}": values.codes == code for code, level in enumerate(values.levels)}
    elif len(distinct := np.unique(values[~np.isnan(values)])) == 2:
        groups = {f"is {value_text(value)}": values == value for value in distinct}
    else:
        low, high = np.nanquantile(values, [1 / 3, 2 / 3])
        groups = {
            f"is at most {value_text(low)}": values <= low,
            f"is above {value_text(high)}": values > high,
        }
    means = sorted(
        (lengths[own].mean(), text) for text, own in groups.items() if own.sum() >= FEWEST_IN_CLASS
    )
    if len(means) < 2:
        return f"Step lengths were compared with {name}."
    (short, slow), (long, fast) = means[0], means[-1]
    return (
        f"Steps average {value_text(short)} m where {name} {slow}, and {value_text(long)} m where it {fast}."
    )
