"""Compile with numba once, and keep the result for as long as its sources are unchanged."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba


def source_digest(name: str) -> str:
    """A hash of a module and of every module of ours whose compiled code it can call."""
    seen: set[str] = set()
    waiting = [name]
    while waiting:
        module = waiting.pop()
        if module in seen:
            continue
        seen.add(module)
        for value in vars(sys.modules[module]).values():
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if isinstance(home, str) and home.startswith("ssfbayes."):
                waiting.append(home)
    sources = (Path(str(sys.modules[module].__file__)).read_bytes() for module in sorted(seen))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, cached on disk and free of the interpreter lock."""
    # numba watches only the function's own file, and would serve stale code when a callee changes.
    function.__qualname__ += "_" + source_digest(function.__module__)
    # Left unset, fastmath is inherited from the first caller, and PyTensor's would reorder our rounding.
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=False, **options)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in each process
        dispatcher.enable_caching()
    return dispatcher


def compiled_borrowing(function: Callable[..., Any]) -> Any:
    """The same for a function that makes no arrays, and so need not count references to them.

    Each count is an atomic write, which stalls a loop and makes threads that share an array wait in turn.
    """
    return compiled(function, _nrt=False)


def compiled_for_c(function: Callable[..., Any], signature: Any) -> Any:
    """`numba.cfunc`, cached as `compiled` is. It compiles at once, so call it when the result is needed."""
    function.__qualname__ = f"{function.__name__}_{source_digest(function.__module__)}"
    options = {"error_model": "numpy", "fastmath": False}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:  # nowhere to write
        return numba.cfunc(signature, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of one `compiled` function. Compiled apart, it would be optimised again in its caller."""
    return numba.njit(inline="always")(function)
