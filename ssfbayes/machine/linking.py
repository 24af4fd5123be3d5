"""Call a compiled function from other compiled code, without compiling it again.

numba copies a callee into its caller and optimises both afresh, which for our kernels takes many seconds.
A call by name or by address costs nothing, and its caller can still be cached.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic


def address_of(result: CompileResult) -> int:
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def by_name(function: Dispatcher, kinds: tuple[types.Array, ...]) -> Any:
    """A stand-in for a `compiled` function of contiguous arrays. It copies those that are not, and gives a
    single result as itself, not in a tuple. Make it before loading any cached code that calls it."""
    function.compile(kinds)
    result, name = function.overloads[kinds], f"ssfbayes_{function.py_func.__qualname__}"
    binding.add_symbol(name, address_of(result))
    returns = result.signature.return_type

    def generate(context: Any, builder: Any, signature: Signature, values: Any) -> Any:
        arguments, copies = cgutils.unpack_tuple(builder, values[0]), []
        for i, (given, kind) in enumerate(zip(signature.args[0], kinds, strict=True)):
            if given.layout != "C":
                arguments[i] = context.compile_internal(builder, _copy, kind(given), [arguments[i]])
                copies.append((kind, arguments[i]))
        callee = cgutils.get_or_insert_function(
            builder.module, context.call_conv.get_function_type(returns, kinds), name
        )
        value = _call(context, builder, callee, result.signature, arguments)
        for copy in copies:
            context.nrt.decref(builder, *copy)
        return builder.extract_value(value, 0) if len(returns) == 1 else value

    @intrinsic
    def call(_: object, *arrays: types.Array) -> tuple | None:
        if [(array.dtype, array.ndim) for array in arrays] != [(kind.dtype, kind.ndim) for kind in kinds]:
            return None
        return (returns[0] if len(returns) == 1 else returns)(types.StarArgTuple.from_types(arrays)), generate

    return call


def by_address(signature: Signature) -> Any:
    """`call(address, arguments)`, for the `address_of` any compiled function with this signature."""

    def generate(context: Any, builder: Any, _: Signature, values: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        return _call(context, builder, callee, signature, cgutils.unpack_tuple(builder, values[1]))

    return intrinsic(
        lambda _, address, arguments: (signature.return_type(address, types.Tuple(signature.args)), generate)
    )


def _call(context: Any, builder: Any, callee: Any, signature: Signature, arguments: list) -> Any:
    status, value = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return value


def _copy(array: np.ndarray) -> np.ndarray:
    return array.copy()
