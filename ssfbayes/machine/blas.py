"""Keep the linear algebra libraries to one thread, so that results do not depend on the machine's cores.

They share a long sum among their threads, which changes its rounding, and a sampler turns any change in
the last digit into different draws. Our own threads add in a fixed order.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_limit = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of any overlapping fits has ended."""
    global _users
    with _LOCK:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _limit.close()


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a library of its own, which must be loaded to be found)

    return ThreadpoolController()
