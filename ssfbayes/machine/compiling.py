"""Compile with numba once, and keep the result for as long as its sources are unchanged."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, codegen
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature

# PyTensor's settings and PyMC's rewrites are global, so one thread at a time builds or compiles a graph.
GRAPH_LOCK = threading.RLock()
_BY_KEY: dict[str, CompileResult] = {}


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


def compiled(function: Callable[..., object], **options: object) -> Dispatcher:
    """`numba.njit`, cached on disk and free of the interpreter lock."""
    # numba watches only the function's own file, and would serve stale code when a callee changes.
    function.__qualname__ += "_" + source_digest(function.__module__)
    # Left unset, fastmath is inherited from the first caller, and PyTensor's would reorder our rounding.
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=False, **options)(function)
    try:
        dispatcher._cache = _DiskCache(function)  # as `enable_caching` does with numba's own class
    except RuntimeError:  # numba found no folder that it can write in
        dispatcher._cache = _NoCache()
    return dispatcher


def compiled_borrowing(function: Callable[..., object]) -> Dispatcher:
    """The same for a function that makes no arrays, and so need not count references to them.

    Each count is an atomic write, which stalls a loop and makes threads that share an array wait in turn.
    """
    return compiled(function, _nrt=False)


def c_address(function: Callable[..., Any], signature: Signature) -> int:
    """The address of a C function, which is compiled now, or loaded."""
    result = load_or_compile(
        f"{function.__name__}_{source_digest(function.__module__)}", lambda: function, signature
    )
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def load_or_compile(key: str, make: Callable[[], Callable[..., Any]], signature: Signature) -> CompileResult:
    """The function that `make` gives, compiled. `make` is called only if nothing is kept under `key`.

    The result lasts as long as the process does.
    """
    if key not in _BY_KEY:
        # numba files compiled code under a function's name, so an empty function of that name stands in.
        stand_in = FunctionType((lambda: None).__code__, sys.modules[make.__module__].__dict__)
        stand_in.__qualname__ = f"compiled_{key}"
        holder = compiled(stand_in)
        holder.targetctx.refresh()
        if (result := holder._cache.load_overload(signature, holder.targetctx)) is None:
            dispatcher = numba.njit(signature, fastmath=False, no_cpython_wrapper=True)(make())
            result = dispatcher.overloads[signature.args]
            # PyTensor 2 calls some of SciPy's functions by address, which holds in this process alone.
            if not result.library.has_dynamic_globals:
                holder._cache.save_overload(signature, result)
        _BY_KEY[key] = result
    return _BY_KEY[key]


def inlined(function: Callable[..., object]) -> Dispatcher:
    """A part of one `compiled` function. Compiled apart, it would be optimised again in its caller."""
    return numba.njit(inline="always")(function)


@functools.cache
def _target_digest() -> str:
    """A hash of the processor's name and features, as numba compiles for them, and of numba's version."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    target = (
        binding.get_host_cpu_name() if name is None else name,
        codegen.get_host_cpu_features() if features is None else features,
        numba.__version__,
    )
    return hashlib.sha256(repr(target).encode()).hexdigest()[:8]


class _FilesByProcessor(caching.CompileResultCacheImpl):
    """Gives each kind of processor its own files.

    numba lists them all in one index, and numbers their files without a lock. Two nodes of a cluster that
    compile at once can take the same number, and one is then served instructions that it does not have.
    """

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_target_digest()}"


class _DiskCache(caching.FunctionCache):
    """numba's cache, except that a file that cannot be read or written only costs a compilation."""

    _impl_class = _FilesByProcessor

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except (EOFError, pickle.UnpicklingError):
            self._drop_index()  # it is damaged, and the next run writes a new one
        except OSError:
            self._drop_index()  # it was written first, and may now point at other code
            _report_no_cache()

    def _drop_index(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._cache_file._index_path)


class _NoCache(caching.NullCache):
    def save_overload(self, signature: object, result: object) -> None:
        _report_no_cache()


@functools.cache
def _report_no_cache() -> None:
    logging.getLogger("ssfbayes").warning(
        "numba's cache folder is full or read-only, so the numerical code is compiled again in every run. To "
        "keep it, set the environment variable NUMBA_CACHE_DIR to a writable folder."
    )
