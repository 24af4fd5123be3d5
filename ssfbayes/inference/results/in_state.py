"""One state of a fit, for whatever needs a single kernel and a single selection function."""

import numpy as np

from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.design import Design
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.state_names import state_number


class InState(Fit):
    """`model`, `design` and the coefficients are the state's. `layout` and `draws` stay the whole fit's."""

    def __init__(self, whole: Fit, number: int) -> None:
        model = whole.model._of_state(number)
        super().__init__(model, whole.strata, whole.draws, whole.warnings, method=whole.method)
        self._whole, self.state = whole, whole.layout.design.states[number]

    @property
    def whole(self) -> Fit:
        return self._whole

    @property
    def design(self) -> Design:
        return self.state.design

    @property
    def problem(self) -> Problem:
        raise TypeError("A state has no likelihood of its own. Use that of the whole fit.")

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        return self._whole.random_draws(n, rng)

    def _own(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[..., self.state.indices]


def in_state(fit: Fit, state: object) -> Fit:
    """The state that a user named with `state=`. A plain fit takes None, and is given back."""
    if state is None:
        fit.design  # noqa: B018  (with states, it raises the error that asks for one)
        return fit
    return InState(fit, state_number(fit.model.states, state))


def each_state(fit: Fit) -> dict[str, Fit]:
    """Every state by name. A plain fit is its own one state, whose name is empty."""
    return {name: InState(fit, number) for number, name in enumerate(fit.model.states)} or {"": fit}
