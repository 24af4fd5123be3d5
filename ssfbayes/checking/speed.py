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
from ssfbayes.factor import Factor, Values
from ssfbayes.inference.score_test import FEWEST_IN_CLASS, centred_columns, scaled_inverse, score_p_value
from ssfbayes.prediction.conditions import value_text

_LEAST_LEFT = 0.1  # of a column's variance; the model's own terms leave less


class Speed:
    """Each step's g at the observed point, its variance, and its covariance with the scores."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.observed, self.variance = np.zeros((2, len(choices)))
        self.covariance = np.zeros((len(choices), choices.fit.design.size))

    def add(
        self, rows: slice, quantiles: np.ndarray, probabilities: np.ndarray, weighted: np.ndarray
    ) -> None:
        g = special.ndtri(np.clip(np.nan_to_num(quantiles, nan=0.5), 1e-3, 1 - 1e-3))
        g -= (g * probabilities).sum(axis=1, keepdims=True)
        self.observed[rows], self.variance[rows] = g[:, 0], (g * g * probabilities).sum(axis=1)
        self.covariance[rows] = np.einsum("tsk,sk->st", weighted.reshape(-1, *g.shape), g)

    def findings(self, layers: list[str], information: Information) -> list[Finding]:
        known = [name for name in layers if f"{name}_start" in self.choices.strata.names]
        errors = habitat_errors(self.choices.fit)
        return [self._test(name, information, errors) for name in known]

    def _test(self, layer: str, information: Information, errors: np.ndarray) -> Finding:
        fit, name = self.choices.fit, f"{layer}_start"
        values = self.choices.values(name)[:, 0]
        x = centred_columns(values)
        # Columns whose scores have unit variance and no correlation.
        scales, axes = np.linalg.eigh(x.T * self.variance @ x)
        kept = scales > 1e-10 * scales.max(initial=0)
        if not kept.any():
            return Finding(SPEED, layer, note=f"Too few steps differ in {name}.")
        x = x @ (axes[:, kept] / np.sqrt(scales[kept]))
        covariance = self.covariance.T @ x
        explained = information.inverse() @ covariance
        left, axes = np.linalg.eigh(np.eye(x.shape[1]) - covariance.T @ explained)
        if not (kept := left > _LEAST_LEFT).any():
            return Finding(SPEED, layer, 0.0, 1.0, "The model's terms allow for this.")
        contributions = (x * self.observed[:, None] - information.scores @ explained) @ axes[:, kept]
        variance = np.diag(left[kept])
        shift = -explained @ axes[:, kept] @ scaled_inverse(variance)[0] @ contributions.sum(axis=0)
        shift = np.abs(shift[: len(errors)]) / errors
        size = float(shift.max(initial=0))
        detail = f"Let the steps' length depend on {name}."
        if size >= SLIGHT_SHIFT:
            detail = (
                f"A change of speed is being reported as selection: allowing for it would move "
                f"{fit.design.label(int(shift.argmax()))} by about {size:.1f} standard errors. {detail}"
            )
        if gaps := np.count_nonzero(values.codes < 0 if isinstance(values, Factor) else np.isnan(values)):
            detail += (
                f" First fill the layer's gaps, or leave out the fixes in them: {gaps:,} steps start there."
            )
        note = _contrast(name, values, self.choices.strata.observed().numbers("step_length")[:, 0])
        p = score_p_value(contributions, variance)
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
