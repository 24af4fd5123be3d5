"""Call a compiled function from other compiled code, without compiling it again.

numba copies a callee into its caller and optimises both afresh. nutpie's wrapper is never cached, so the
kernel would cost seconds in every fit. A call by name costs nothing, and its caller can still be cached.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic


def by_name(function: Any, kinds: tuple[Any, ...]) -> Any:
    """A stand-in for a `compiled` function of contiguous arrays, which takes them as one tuple.

    Make it before loading any cached code that calls it.
    """
    function.compile(kinds)
    result = function.overloads[kinds]
    returns, name = result.signature.return_type, f"ssfbayes_{function.py_func.__qualname__}"
    binding.add_symbol(name, result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(returns, kinds)
        callee = cgutils.get_or_insert_function(builder.module, kind, name)
        arguments = cgutils.unpack_tuple(builder, values[0])
        status, value = convention.call_function(builder, callee, returns, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(_: Any, arrays: Any) -> Any:
        given = tuple(numba.types.Array(array.dtype, array.ndim, array.layout) for array in arrays)
        return (returns(arrays), generate) if given == kinds else None

    return call
