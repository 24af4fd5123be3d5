"""Refusing what will not fit, and cutting what will into chunks."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ssfbayes.errors import InputError

CHUNK_POINTS = 2**16


def chunks(n_steps: int, n_points: int) -> Iterator[slice]:
    size = max(1, CHUNK_POINTS // n_points)
    return (slice(start, min(start + size, n_steps)) for start in range(0, n_steps, size))


def available_bytes() -> int:
    import psutil

    available = psutil.virtual_memory().available
    # In a container, psutil reports the whole host's memory.
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return max(available, 0)


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Using an array takes about as much again, so twice its size must be free."""
    if 2 * size > (available := available_bytes()):
        raise InputError(
            f"{what} would take {size_text(size)} of memory, and as much again to use, but only "
            f"{size_text(available)} is available. {remedy}"
        )
