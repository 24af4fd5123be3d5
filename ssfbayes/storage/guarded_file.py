"""A file object that C libraries can write to without ever seeing a failure.

When a write fails, HDF5 crashes the interpreter as it closes the file, and GDAL may report nothing at all.
So they are given this file instead of a path. It records the first error, lets the library finish as if all
were well, and raises the error afterwards, from Python.
"""

import contextlib
import io
import os
import signal
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

# After a failure, writes are held in memory, since libraries read their own headers and indexes back. Beyond
# `_MOST_HELD` bytes, only pieces small enough to be those are held, so that a large fit is never copied.
_MOST_HELD, _SMALL_PIECE = 2**25, 2**14


class GuardedFile(io.RawIOBase):
    """Wraps an empty, unbuffered file that is open for reading and writing. Use it inside `guarding`."""

    def __init__(self, raw: io.FileIO) -> None:
        self._raw = raw
        self._position = self._size = self._held_bytes = 0
        self._error: OSError | None = None
        self._held: list[tuple[int, bytes]] = []
        self._signals: list[Callable[[], object]] = []

    @contextlib.contextmanager
    def guarding(self) -> Iterator[Self]:
        """At the end of the block, raise any failure, in place of whatever the library made of it.

        Ctrl-C would raise inside `write`, which is a failed write too. So signals wait for `check`.
        """
        handlers = {}
        try:
            if threading.current_thread() is threading.main_thread():  # Python runs handlers in no other
                for number in signal.valid_signals():
                    if callable(handler := signal.getsignal(number)):
                        handlers[number] = handler
                        signal.signal(number, partial(self._postpone, handler))
            yield self
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            self.check()

    def _postpone(self, handler: Callable[..., object], *arguments: object) -> None:
        self._signals.append(partial(handler, *arguments))

    def check(self) -> None:
        """Raise any Ctrl-C or failure so far. A long writer calls this between its calls of the library."""
        while self._signals:
            self._signals.pop(0)()
        if self._error is not None:
            raise self._error

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # The traceback would keep a view of the library's buffer alive after the buffer is freed.
            self._error = self._error or error.with_traceback(None)

    def write(self, data: "ReadableBuffer") -> int:
        view = memoryview(data).cast("B")
        if self._error is None:
            with self._recording():
                self._raw.seek(self._position)
                done = 0
                while done < len(view):  # a disk that fills takes only a part
                    done += self._raw.write(view[done:])
        if self._error and (len(view) <= _SMALL_PIECE or self._held_bytes + len(view) <= _MOST_HELD):
            self._held.append((self._position, bytes(view)))
            self._held_bytes += len(view)
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        start, stored = self._position, b""
        view = memoryview(buffer).cast("B")[: max(self._size - start, 0)]
        with self._recording():
            self._raw.seek(start)
            stored = self._raw.read(len(view))
        view[:] = stored.ljust(len(view), b"\0")
        for offset, piece in self._held:
            first, last = max(start, offset), min(start + len(view), offset + len(piece))
            if first < last:
                view[first - start : last - start] = piece[first - offset : last - offset]
        self._position += len(view)
        return len(view)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._recording():
            self._raw.truncate(self._size)
        return self._size

    def close(self) -> None:
        """Libraries close what they are given, but the file belongs to whoever opened it."""

    def readable(self) -> bool:
        return True

    writable = seekable = readable
