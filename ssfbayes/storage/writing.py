"""Write a file so that a failure leaves the earlier one as it was."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from ssfbayes.errors import InputError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the block has ended well."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise InputError(f"Cannot write '{path}': it is a folder. Give a file name.")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"Cannot write '{path}': {error.strerror or error}. Choose a writable folder with room to spare."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, and not after a long fit. Nothing is written."""
    with contextlib.suppress(_Trial), replacing(path):
        raise _Trial


class _Trial(Exception):
    pass
