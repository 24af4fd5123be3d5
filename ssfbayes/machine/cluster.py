"""Run work on a Dask cluster."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from ssfbayes.errors import InputError
from ssfbayes.machine.cores import usable_cores

if TYPE_CHECKING:
    from distributed import Client, Future

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def require_client(client: "Client") -> None:
    if not all(hasattr(client, name) for name in ("submit", "gather", "nthreads")):
        raise InputError(
            f"client must be a dask.distributed.Client, not {type(client).__name__}. Install Dask with: "
            'pip install "ssfbayes[dask]"'
        )
    if client.status != "running" or not client.nthreads():
        raise InputError(
            "The Dask client is closed or has no workers. Start a cluster, and wait for it with "
            "client.wait_for_workers(1)."
        )


@dataclass(frozen=True, eq=False)
class Heavy(Generic[Result]):
    """A result that says how large it is, so that Dask brings tasks to it and does not move it."""

    value: Result
    nbytes: int

    def __sizeof__(self) -> int:
        return self.nbytes


def submit(
    client: "Client", function: Callable[..., object], *arguments: object, worker: str | None = None
) -> "Future":
    """The scheduler keeps the arguments, and so can do the task again if its worker dies."""
    place = {"workers": [worker], "allow_other_workers": True} if worker else {}
    with warnings.catch_warnings():
        # Dask's advice is to scatter large arguments, but scattered data die with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(
            _Opaque(function, arguments), *filter(_is_future, arguments), pure=False, **place
        )


def _is_future(value: object) -> bool:
    from distributed import Future

    return isinstance(value, Future)


class _Opaque:
    """Hides arguments from Dask, which would take tuples and dataclasses apart in search of futures."""

    def __init__(self, function: Callable[..., object], arguments: tuple) -> None:
        self.function, self.__name__ = function, function.__name__.strip("_")
        self.arguments = [... if _is_future(one) else one for one in arguments]

    def __call__(self, *results: object) -> object:
        found = iter(results)
        return self.function(*(next(found) if one is ... else one for one in self.arguments))


@contextlib.contextmanager
def running(
    client: "Client", function: Callable[[Shared, Item], object], shared: Shared, items: Iterable[Item]
) -> "Iterator[list[Future]]":
    """Futures of `function(shared, item)`, with `shared` sent once. Any left at the end are cancelled."""
    require_client(client)
    held = submit(client, _hold, shared)
    futures = [submit(client, function, held, item) for item in items]
    try:
        yield futures
    finally:
        client.cancel([held, *futures])


def _hold(value: Shared) -> Shared:
    return value


def each(
    client: "Client | None",
    function: Callable[[Shared, Item, int], Result],
    shared: Shared,
    items: Iterable[Item],
) -> list[Result]:
    """`function(shared, item, cores)` for each item: here in turn, or side by side on the workers."""
    if client is None:
        return [function(shared, item, usable_cores()) for item in items]
    with running(client, lambda held, item: function(held, item, 1), shared, items) as futures:
        return client.gather(futures)


def worker_threads() -> int:
    """The threads that Dask gave the worker that runs this task."""
    from distributed import get_worker

    return min(get_worker().state.nthreads, usable_cores())
