"""Link functions, which take a parameter from its own range to the whole real line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


class _Functions(NamedTuple):
    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    log_jacobian: Callable[[np.ndarray], np.ndarray]  # the log of the inverse's derivative


FUNCTIONS = {
    "log": _Functions(np.log, np.exp, np.positive),
    "identity": _Functions(np.positive, np.positive, np.zeros_like),
    "tanh": _Functions(np.arctanh, np.tanh, lambda x: np.log(4) - 2 * np.logaddexp(x, -x)),
    "logit": _Functions(special.logit, special.expit, lambda x: x - 2 * np.logaddexp(0, x)),
}


@dataclass(frozen=True)
class Link:
    """A link, or several in a row. `names` are in the order that leads back to the natural scale."""

    names: tuple[str, ...] = ()

    def forward(self, natural: ArrayLike) -> np.ndarray:
        value = np.asarray(natural, float)
        with np.errstate(divide="ignore"):  # the end of a range is infinitely far on the link scale
            for name in reversed(self.names):
                value = FUNCTIONS[name].forward(value)
        return value

    def inverse(self, linked: ArrayLike) -> np.ndarray:
        value = np.asarray(linked, float)
        for name in self.names:
            value = FUNCTIONS[name].inverse(value)
        return value

    def log_jacobian(self, linked: ArrayLike) -> np.ndarray:
        """The log of the derivative of `inverse`."""
        value, total = np.asarray(linked, float), np.zeros(np.shape(linked))
        for name in self.names:
            value, total = FUNCTIONS[name].inverse(value), total + FUNCTIONS[name].log_jacobian(value)
        return total


IDENTITY, LOG, TANH = Link(), Link(("log",)), Link(("tanh",))
