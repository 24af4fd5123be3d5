"""A PyTensor Op around one of our compiled functions, for PyTensor's Python, numba and JAX backends."""

import functools
from collections.abc import Callable, Sequence
from importlib import import_module

import numba
import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorType, TensorVariable

from ssfbayes.machine.compiling import source_digest
from ssfbayes.machine.linking import by_name

Tensors = Sequence[TensorVariable]


class KernelOp(Op):
    """outputs = function(*data, *arguments), on contiguous arrays.

    The `n_data` first inputs hold data, and have no gradient. As inputs they stay out of the compiled graph,
    which then serves every data set. If the function's module has `<name>_reverse`, that gives the gradient:
    it takes the inputs, the outputs and their cotangents, and returns a cotangent for each argument.
    """

    def __init__(self, function: Dispatcher, outputs: Sequence[TensorType], n_data: int = 1) -> None:
        # Held by name, since a compiled function would lose its cache if it were pickled.
        self.module, self.function_name = function.py_func.__module__, function.py_func.__name__
        self.output_types, self.n_data = list(outputs), n_data

    @property
    def function(self) -> Dispatcher:
        return getattr(import_module(self.module), self.function_name)

    @property
    def reverse(self) -> Dispatcher | None:
        return getattr(import_module(self.module), f"{self.function_name}_reverse", None)

    def __str__(self) -> str:
        return self.function_name.title().replace("_", "")

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(map(pt.as_tensor_variable, inputs)), [kind() for kind in self.output_types])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list]) -> None:
        for cell, value in zip(outputs, self.function(*map(np.ascontiguousarray, inputs)), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index >= self.n_data] * len(node.outputs) for index in range(len(node.inputs))]

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[TensorVariable]:
        return [DisconnectedType()() for _ in range(self.n_data)] + self.gradients(
            inputs, outputs, cotangents
        )

    L_op = pullback  # its name before PyTensor 3

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[TensorVariable]:
        arguments = inputs[self.n_data :]
        if self.reverse is None:
            reason = "The step selection model has first derivatives only."
            return [grad_not_implemented(self, self.n_data + i, x, reason) for i, x in enumerate(arguments)]
        given = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return _ReverseOp(self, arguments)(*inputs, *outputs, *given, return_list=True)

    def link(self, node: Apply) -> None:
        """Let cached code that holds this node, or its gradient, find the compiled functions."""
        by_name(self.function, _numba_types(node.inputs))
        if self.reverse:
            by_name(self.reverse, _numba_types([*node.inputs, *node.outputs, *node.outputs]))

    def in_jax(self) -> Callable:
        """The function in JAX. It is given the data too, but JAX needs their shapes, so it uses the Op's
        own."""
        raise NotImplementedError


class _ReverseOp(KernelOp):
    def __init__(self, forward: KernelOp, arguments: Tensors) -> None:
        super().__init__(forward.reverse, [argument.type for argument in arguments], forward.n_data)
        self.forward = forward

    def in_jax(self) -> Callable:
        import jax

        function, first, count = self.forward.in_jax(), self.n_data, len(self.output_types)

        def reverse(*inputs: jax.Array) -> tuple:
            pullback = jax.vjp(functools.partial(function, *inputs[:first]), *inputs[first : first + count])[
                1
            ]
            return pullback(inputs[-len(self.forward.output_types) :])

        return reverse


def _numba_types(variables: Tensors) -> tuple[numba.types.Array, ...]:
    return tuple(numba.types.Array(getattr(numba, one.dtype), one.ndim, "C") for one in variables)


@register_funcify_and_cache_key(KernelOp)
def _for_numba(op: KernelOp, node: Apply, **_: object) -> tuple[Callable, str]:
    key = f"ssfbayes_{op.function.py_func.__qualname__}_{source_digest(__name__)}"
    return by_name(op.function, _numba_types(node.inputs)), key


@node_rewriter([KernelOp])
def _prepare_for_jax(fgraph: object, node: Apply) -> None:
    """Changes nothing. It runs only when a graph is compiled for JAX, so only then is JAX imported."""
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(KernelOp, _for_jax)


def _for_jax(op: KernelOp, **_: object) -> Callable:
    function = op.in_jax()
    return function if len(op.output_types) > 1 else lambda *inputs: function(*inputs)[0]


if "ssfbayes_jax" not in optdb:  # a reloaded module must not register twice
    optdb.register("ssfbayes_jax", in2out(_prepare_for_jax), "jax", position=100)
