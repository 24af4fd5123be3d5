"""The conditional coordinates as Ops, and as the transform of every variable in the PyMC model.

`hierarchy.transform` has their equations. A transform changes no density, only the speed of sampling.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorType, TensorVariable

from ssfbayes.distributions.links import IDENTITY, Link
from ssfbayes.inference.hierarchy import transform
from ssfbayes.inference.hierarchy.transform import TRIANGLE, Quadratic, Triangle
from ssfbayes.inference.pymc.store import Store
from ssfbayes.inference.pymc.vectors import times
from ssfbayes.likelihood.adapters.kernel_op import KernelOp
from ssfbayes.terms.parameters.blocks import Block

# As in `distributions.links`: each link, its inverse, and the log of the inverse's derivative.
_LINKS: dict[str, tuple[Callable, Callable, Callable]] = {
    "log": (pt.log, pt.exp, lambda x: x),
    "tanh": (pt.arctanh, pt.tanh, lambda x: math.log(4) + 2 * x - 2 * pt.softplus(2 * x)),
    "logit": (pm.math.logit, pt.sigmoid, lambda x: x - 2 * pt.softplus(x)),
}


def natural(link: Link, value: TensorVariable) -> tuple[TensorVariable, TensorVariable | float]:
    """A value on its natural scale, and the log Jacobian."""
    log_jacobian = 0.0
    for name in link.names:
        value, log_jacobian = _LINKS[name][1](value), log_jacobian + _LINKS[name][2](value)
    return value, log_jacobian


def linked(link: Link, value: TensorVariable) -> TensorVariable:
    for name in reversed(link.names):
        value = _LINKS[name][0](value)
    return value


class CoordinatesOp(KernelOp):
    """One kernel of `hierarchy.transform`. `data` is what its words were packed from."""

    def __init__(self, function: Dispatcher, data: Quadratic | Triangle, *outputs: TensorType) -> None:
        super().__init__(function, outputs)
        self.data = data

    def in_jax(self) -> Callable:
        from ssfbayes.inference.pymc import jax_transform

        function = functools.partial(getattr(jax_transform, self.function_name), self.data)
        return lambda _words, *arguments: function(*arguments)


class Triangular(Transform):
    """From z to `link.inverse(mixing @ v)`, where v is one run of L⁻ᵀ (shift + z).

    A PyMC transform sees only the inputs of its own variable, so `parents` must be the first of those:
    the triangle's words, the entries of v after this run, L, the shift, and any `mixing`, whose determinant
    is one.
    """

    name = "scaled"

    def __init__(self, triangle: Triangle, parents: list[TensorVariable], link: Link = IDENTITY) -> None:
        self.parents, self.link, self.mixed = parents, link, len(parents) > 4
        self._solve = CoordinatesOp(transform.back_substitute, triangle, pt.dvector, pt.dvector)
        self._standardise = CoordinatesOp(transform.standardise, triangle, pt.dvector)

    @classmethod
    def independent(cls, store: Store, block: Block, centre: np.ndarray, scale: np.ndarray) -> "Triangular":
        """centre + scale × z on the block's link scale, within its priors' bounds."""
        bounds = block.link.forward([one.bounds for one in block.priors])
        triangle = Triangle(
            np.arange(len(scale) + 1), np.arange(len(scale)), np.column_stack([bounds, scale])
        )
        arrays = TRIANGLE.pack(triangle), np.empty(0), 1 / scale, centre / scale
        return cls(triangle, list(map(store, arrays)), block.link)

    def _run(self, op: KernelOp, value: TensorVariable, inputs: tuple) -> list[TensorVariable]:
        outputs = op(
            inputs[1], value.ravel(), *inputs[2:5], return_list=True
        )  # the variable's size comes first
        return [
            one if value.ndim == 1 else one.reshape(value.shape) if value.ndim else one[0] for one in outputs
        ]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        latent = self._run(self._solve, value, inputs)[0]
        return natural(self.link, times(inputs[5], latent) if self.mixed else latent)[0]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        latent = linked(self.link, value)
        if self.mixed:  # it is I + N with N² = 0, so its inverse is I − N
            latent = 2 * latent - times(inputs[5], latent)
        return self._run(self._standardise, latent, inputs)[0]

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        latent, log_jacobian = self._run(self._solve, value, inputs)
        return log_jacobian + natural(self.link, latent)[1]


class Conditional(Triangular):
    """The same for standardised effects, whose transformed values go by another name."""

    name = "conditional"
