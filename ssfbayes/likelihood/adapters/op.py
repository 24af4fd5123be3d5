"""The likelihood as a PyTensor Op that gives its value and gradient together."""

import itertools
import secrets
import weakref
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ssfbayes.errors import InputError
from ssfbayes.likelihood.adapters import flat
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.machine.compiling import source_digest
from ssfbayes.machine.linking import by_name

_SERIAL = itertools.count()  # nutpie's JAX backend wants every shared variable to have its own name
_CALLBACKS: "weakref.WeakValueDictionary[int, CallbackOp]" = weakref.WeakValueDictionary()


def log_likelihood(likelihood: Likelihood, coefficients: Any) -> Any:
    """The total log-likelihood of `coefficients[unit, term]`, as a scalar tensor with a gradient.

    Data enter as shared variables, so one compiled graph serves every data set. The fused kernel on one
    thread is called natively; any other likelihood is called through Python.
    """
    coefficients = pt.as_tensor_variable(coefficients).astype("float64")
    if coefficients.ndim != 2:
        raise ValueError(f"Expected coefficients[unit, term], not {coefficients.ndim} dimensions.")
    if isinstance(likelihood, FusedLikelihood) and likelihood.threads == 1:
        rest = flat.flatten(likelihood.packed, likelihood.shape)
        return FusedOp(likelihood)(coefficients, _shared(likelihood.packed.points), _shared(rest))[0]
    op = CallbackOp(likelihood)
    return op(coefficients, _shared(op.key))[0]


def _shared(values: Any) -> Any:
    return pytensor.shared(np.asarray(values), name=f"ssfbayes_data_{next(_SERIAL)}", borrow=True)


class _ValueAndGradient(Op):
    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def __str__(self) -> str:
        return "StepSelectionLikelihood"

    def make_node(self, coefficients: Any, *data: Any) -> Any:
        return Apply(self, [coefficients, *data], [pt.dscalar(), coefficients.type()])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), arguments[-1][0]]  # the inputs' shapes come last in every version

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index == 0] * 2 for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            first = cotangents[0] * outputs[1]
        else:
            first = grad_not_implemented(self, 0, inputs[0], "The likelihood has first derivatives only.")
        return [first, *(DisconnectedType()() for _ in inputs[1:])]

    L_op = pullback


class FusedOp(_ValueAndGradient):
    """The fused kernel, whose data are inputs."""

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = flat.total_and_gradient(np.ascontiguousarray(inputs[0]), *inputs[1:])


class CallbackOp(_ValueAndGradient):
    """Any likelihood. Compiled code finds it by a key that is an input, and so can be cached."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.__setstate__({"likelihood": likelihood, "key": secrets.randbits(63)})

    def __setstate__(self, state: dict) -> None:
        self.likelihood, self.key = state["likelihood"], state["key"]
        # A copy keeps the registered twin alive, so the key holds for as long as either does.
        self._registered = _CALLBACKS.setdefault(self.key, self)

    def __getstate__(self) -> dict:
        return {"likelihood": self.likelihood, "key": self.key}

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _call_back(*inputs)


def _call_back(coefficients: np.ndarray, key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    value, gradient = _CALLBACKS[int(key)].likelihood(coefficients)
    return np.array(value.sum(), np.float64), np.ascontiguousarray(gradient, np.float64)


@register_funcify_and_cache_key(FusedOp)
def _fused_for_numba(op: FusedOp, node: Any, **_: Any) -> tuple[Any, str]:
    kinds = tuple(numba.types.Array(getattr(numba, array.dtype), array.ndim, "C") for array in node.inputs)
    total_and_gradient = by_name(flat.total_and_gradient, kinds)

    @numba_njit
    def fused_likelihood(coefficients: np.ndarray, *data: np.ndarray) -> tuple:
        return total_and_gradient((coefficients.copy(), *data))

    return fused_likelihood, f"ssfbayes_fused_{source_digest(__name__)}"


@register_funcify_and_cache_key(CallbackOp)
def _callback_for_numba(op: CallbackOp, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def python_likelihood(coefficients: np.ndarray, key: np.ndarray) -> tuple:
        own, number = coefficients.copy(), key.item()  # the sampler reuses its memory
        with numba.objmode(value=_SCALAR, gradient=_MATRIX):
            value, gradient = _call_back(own, number)
        return value, gradient

    return python_likelihood, f"ssfbayes_callback_{source_digest(__name__)}"


_SCALAR, _MATRIX = (numba.types.Array(numba.float64, ndim, "C") for ndim in (0, 2))


@node_rewriter([FusedOp, CallbackOp])
def _prepare_for_jax(fgraph: Any, node: Any) -> None:
    """Changes nothing. It runs only when a graph is compiled for JAX, so only then is JAX imported."""
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(_ValueAndGradient, _for_jax)


def _for_jax(op: _ValueAndGradient, **_: Any) -> Any:
    from ssfbayes.likelihood.adapters.jax_form import total_and_gradient

    likelihood = op.likelihood
    if not isinstance(likelihood, FusedLikelihood):
        raise InputError(
            "JAX samplers (NumPyro, BlackJAX) need a habitat formula, the built-in step and turn families, "
            "and strata on this machine. Sample a model with your own family or Selection, or on a cluster, "
            "with nutpie or PyMC's NUTS."
        )
    return lambda coefficients, *_data: total_and_gradient(likelihood, coefficients)


if "ssfbayes_jax" not in optdb:  # a reloaded module must not register twice
    optdb.register("ssfbayes_jax", in2out(_prepare_for_jax), "jax", position=100)
