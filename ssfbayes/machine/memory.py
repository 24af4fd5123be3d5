"""Refusing what will not fit, and cutting what will into chunks."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ssfbayes.errors import InputError

CHUNK_POINTS = 2**16  # points at a time, so that temporary arrays stay in the processor's cache


def chunks(count: int, points_each: int) -> Iterator[slice]:
    """Slices that cover `count` rows, with about `CHUNK_POINTS` points in each."""
    size = max(1, CHUNK_POINTS // points_each)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def available_bytes() -> int:
    import psutil

    available = psutil.virtual_memory().available
    # In a container, psutil reports the whole host's memory.
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return max(available, 0)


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
