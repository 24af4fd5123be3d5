"""A PyMC model's log density and gradient as one C function of a flat vector, compiled once for its graph.

Compiling a model with nutpie's own tools takes ten seconds or more in every fit. Here the compiled graph is
kept on disk under its digest, so a model of a known structure is neither differentiated nor rewritten again.
It calls no Python unless the likelihood does, so chains do not queue for the interpreter.
"""

import ctypes
import functools
import hashlib
import logging
import math
from collections.abc import Callable, Sequence

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorVariable

from ssfbayes.compat import compiling_without_c
from ssfbayes.inference.pymc.vectors import joined, parts
from ssfbayes.likelihood.adapters.kernel_op import KernelOp
from ssfbayes.likelihood.adapters.native import LEFT_OUT, NativeLikelihood
from ssfbayes.likelihood.adapters.op import LikelihoodOp
from ssfbayes.machine.bundles import Bundle, arrays
from ssfbayes.machine.compiling import GRAPH_LOCK, c_address, load_or_compile
from ssfbayes.machine.linking import address_of, by_address

DONE, REJECTED, FAILED = 0, 1, -1  # nutpie goes on after a positive code, and stops at a negative one
(_VECTOR,), _DOUBLES = arrays(types.float64, 1), types.CPointer(types.float64)
# After z, a graph takes the variables' edges in z, their first dimensions, the store, and the likelihood's
# data.
_DATA = [*arrays(types.int64, 1, 1, 1), *arrays(types.float32, 5), *arrays(types.int64, 1)]
_GRAPH = types.UniTuple(_VECTOR, 1)(_VECTOR, *_DATA)
_TABLE = Bundle(types.Tuple([types.int64, types.Tuple(_DATA), _VECTOR]))
_unpack, _call_graph = _TABLE.unpack, by_address(_GRAPH)


class FlatModel:
    """A model whose free variables, transformed, lie end to end in one vector z."""

    def __init__(self, model: pm.Model) -> None:
        self.model, dims = model, model.named_vars_to_dims
        self.shapes = {
            rv.name: tuple(len(model.coords[d]) for d in dims.get(rv.name, ())) for rv in model.free_RVs
        }
        self.edges = np.cumsum([0, *map(math.prod, self.shapes.values())])
        self.size = int(self.edges[-1])

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable's part of the last axis."""
        pieces = zip(self.shapes.items(), self.edges, self.edges[1:], strict=False)
        return {name: flat[..., a:b].reshape(flat.shape[:-1] + shape) for (name, shape), a, b in pieces}

    def untransformed(self) -> list[TensorVariable]:
        """The free variables, from their transformed values."""
        return [one.ravel() for one in self.model.replace_rvs_by_values(self.model.free_RVs)]


class Density(FlatModel):
    """Keep this for as long as anything may call `address` with `table`."""

    def __init__(self, model: pm.Model, threads: int = 1) -> None:
        super().__init__(model)
        self.failures: list[BaseException] = []  # errors of a likelihood in Python
        with GRAPH_LOCK:
            logp = model.logp()
            nodes = {x.owner for x in ancestors([logp]) if x.owner and isinstance(x.owner.op, KernelOp)}
            (likelihood,) = (node for node in nodes if isinstance(node.op, LikelihoodOp))
            (self._store,) = {x for x in ancestors([logp]) if isinstance(x, SharedVariable)} - set(
                likelihood.inputs
            )
            self._graph = self._compiled(logp, nodes, [self._store, *likelihood.inputs[:2]])
            self.address = _address()
        pointers = [ctypes.c_void_p] * 4
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *pointers)(self.address)
        self._native = NativeLikelihood(likelihood.op.native.likelihood.threaded(threads), self.failures)
        self._rows = np.array([shape[0] if shape else 1 for shape in self.shapes.values()])
        self.table = self._table(self._native.data, np.empty(0))

    def _table(self, likelihood: Sequence[np.ndarray], variables: np.ndarray) -> np.ndarray:
        data = self.edges, self._rows, self._store.get_value(borrow=True), *likelihood
        return _TABLE.point_to((self._graph, data, variables))

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient: −inf and zero where they cannot be computed."""
        z, gradient, value = (
            np.ascontiguousarray(z, float).reshape(self.size),
            np.empty(self.size),
            np.empty(1),
        )
        code = self._function(self.size, *(array.ctypes.data for array in (z, gradient, value, self.table)))
        if code == FAILED:
            raise self.failures[0] if self.failures else MemoryError("The posterior could not be computed.")
        return (float(value[0]), gradient) if code == DONE else (-np.inf, np.zeros(self.size))

    def values(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The free variables at each of `z[draw]`. The likelihood is left out, which makes this quick."""
        found, (row, unused) = np.array(z, float, order="C"), np.empty((2, self.size))
        table = self._table(LEFT_OUT, row)
        rest = unused.ctypes.data, unused.ctypes.data, table.ctypes.data
        for point in found:
            if self._function(self.size, point.ctypes.data, *rest) == FAILED:
                raise MemoryError("The draws could not be transformed.")
            point[:] = row
        return self.split(found)

    def _compiled(self, logp: TensorVariable, nodes: set[Apply], shared: list[SharedVariable]) -> int:
        z, edges, rows, value_vars = pt.dvector(), pt.lvector(), pt.lvector(), self.model.value_vars
        flat = parts(z, edges, len(value_vars))
        for node in (*nodes, flat[0].owner, joined([z, z]).owner):
            node.op.link(node)

        def rewritten() -> Callable:
            """The graph of the density, its gradient and the variables, end to end, for numba to compile."""
            logging.getLogger("ssfbayes").warning(
                "Compiling this kind of model, which takes several seconds. Later fits with the same kinds "
                "of parameters and priors reuse it, whatever their formulas and data."
            )
            total = rewrite_pregrad(logp)
            output = joined(
                [total[None], *(one.ravel() for one in pt.grad(total, value_vars)), *self.untransformed()]
            )
            shaped = [
                part.reshape((rows[i], -1)) if one.ndim == 2 else part if one.ndim else part[0]
                for i, (one, part) in enumerate(zip(value_vars, flat, strict=True))
            ]
            data = [one.type() for one in shared]
            output = clone_replace(output, dict(zip([*value_vars, *shared], [*shaped, *data], strict=True)))
            # Checks that shapes agree would be half of the graph, and ours agree by construction.
            mode = get_mode("NUMBA").including("local_remove_all_assert")
            function = pm.compile([z, edges, rows, *data], [output], mode=mode, on_unused_input="ignore")
            return numba_funcify(function.maker.fgraph).py_func

        known = {
            one: f"{i} {one.type} {pm.__version__} {pytensor.__version__}"
            for i, one in enumerate([*value_vars, *shared])
        }
        # Reordered sums would let the draws for a seed depend on what had been compiled before.
        with pytensor.config.change_flags(numba__fastmath=False), compiling_without_c():
            return address_of(load_or_compile(_digest(logp, known), rewritten, _GRAPH))


def _digest(variable: Variable, known: dict[Variable, str]) -> str:
    """Of all that decides what a variable computes from the `known` ones."""
    if variable not in known:
        facts: list[object] = [variable.type]
        if node := variable.owner:
            op, inner = node.op, getattr(node.op, "fgraph", None)
            facts += [
                type(op).__name__,
                op,
                node.outputs.index(variable),
                *(_digest(x, known) for x in node.inputs),
            ]
            facts += [getattr(op, name) for name in getattr(op, "__props__", ()) if name != "fgraph"]
            if inner is not None:
                facts += [_digest(x, {y: str(i) for i, y in enumerate(inner.inputs)}) for x in inner.outputs]
            if isinstance(op, KernelOp):
                facts.append(op.function.py_func.__qualname__)  # which holds a digest of its source
        elif isinstance(variable, Constant):
            facts.append(np.asarray(variable.data).tolist())
        known[variable] = hashlib.sha256(" ".join(map(str, facts)).encode()).hexdigest()[:20]
    return known[variable]


def _log_density(size: int, z: np.ndarray, gradient: np.ndarray, value: np.ndarray, table: int) -> int:
    graph, data, variables = _unpack(table)
    inputs = (numba.carray(z, size), *data)
    try:
        (results,) = _call_graph(graph, inputs)
    except Exception:  # a C function cannot raise
        return FAILED
    finite = math.isfinite(results[0])
    for i in range(len(inputs[0])):
        gradient[i] = results[1 + i]
        finite &= math.isfinite(gradient[i])
    for i in range(len(variables)):
        variables[i] = results[1 + len(variables) + i]
    value[0] = results[0]
    return DONE if finite else REJECTED


@functools.cache
def _address() -> int:
    return c_address(_log_density, types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
