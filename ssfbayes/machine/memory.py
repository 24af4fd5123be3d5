"""Refusing what will not fit, and cutting what will into chunks."""

import sys
from collections.abc import Iterator

from ssfbayes.errors import InputError
from ssfbayes.machine import cgroups

CHUNK_POINTS = 2**16  # points at a time, so that temporary arrays stay in the processor's cache


def chunks(count: int, points_each: int) -> Iterator[slice]:
    """Slices that cover `count` rows, with about `CHUNK_POINTS` points in each."""
    size = max(1, CHUNK_POINTS // points_each)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def available_bytes() -> int:
    """The least of what the computer has free, and of what a container, a job or `ulimit` still allows."""
    import psutil

    return max(0, min([psutil.virtual_memory().available, *cgroups.free_memory(), *_free_under_ulimit()]))


def _free_under_ulimit() -> Iterator[int]:
    """What `ulimit -v`, `-d` and `-m` leave. Linux ignores -m, but schedulers state a job's size in it."""
    if sys.platform != "linux":
        return
    import resource

    import psutil

    used = psutil.Process().memory_info()
    kinds = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.data, resource.RLIMIT_RSS: used.rss}
    for kind, size in kinds.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - size


def size_text(size: float) -> str:
    if size >= 1e18:  # a whole number may be too large for a float
        return "over a billion GB"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse an array of `size` bytes unless twice that is free: using it takes about as much again."""
    require_free(2 * size, f"{what} would take {size_text(size)} of memory, and as much again to use", remedy)


def require_free(size: float, need: str, remedy: str) -> None:
    """Refuse unless `size` bytes are free. Alone, this suits only an array that is never copied."""
    if size > (available := available_bytes()):
        raise InputError(f"{need}, but only {size_text(available)} is available. {remedy}")
