"""The conditional coordinates as Ops, and as the transform of every variable in the PyMC model.

`hierarchy.transform` has their equations. A transform changes no density, only the speed of sampling.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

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


class Parents(NamedTuple):
    """What a transform needs. It sees only the inputs of its own variable, so these are the first of
    those."""

    words: TensorVariable  # of the triangle
    later: TensorVariable  # the entries of v after this variable's
    factor: TensorVariable
    shift: TensorVariable
    mixing: TensorVariable | None = None  # whose determinant is one


class Triangular(Transform):
    """From z to `link.inverse(mixing @ v)`, where v is one run of L⁻ᵀ (shift + z)."""

    name = "scaled"

    def __init__(self, triangle: Triangle, parents: Parents, link: Link = IDENTITY) -> None:
        self.parents, self.link = [one for one in parents if one is not None], link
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
        return cls(triangle, Parents(*map(store, arrays)), block.link)

    def _parents(self, inputs: tuple) -> Parents:
        return Parents(*inputs[1 : 1 + len(self.parents)])  # the variable's size comes before them

    def _run(self, op: KernelOp, value: TensorVariable, inputs: tuple) -> list[TensorVariable]:
        words, later, factor, shift, _ = self._parents(inputs)
        outputs = op(words, value.ravel(), later, factor, shift, return_list=True)
        return [
            one if value.ndim == 1 else one.reshape(value.shape) if value.ndim else one[0] for one in outputs
        ]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        latent, mixing = self._run(self._solve, value, inputs)[0], self._parents(inputs).mixing
        return natural(self.link, latent if mixing is None else times(mixing, latent))[0]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        latent, mixing = linked(self.link, value), self._parents(inputs).mixing
        if mixing is not None:  # it is I + N with N² = 0, so its inverse is I − N
            latent = 2 * latent - times(mixing, latent)
        return self._run(self._standardise, latent, inputs)[0]

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        latent, log_jacobian = self._run(self._solve, value, inputs)
        return log_jacobian + natural(self.link, latent)[1]


class Conditional(Triangular):
    """The same for standardised effects, whose transformed values go by another name."""

    name = "conditional"
