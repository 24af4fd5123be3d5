"""Write a file so that a failure gives a clear error and leaves the earlier file as it was.

Every writer in the package goes through `replacing`. The content goes to a hidden partial file in the same
folder, which is renamed once all of it is on the disk.
"""

import contextlib
import errno
import hashlib
import os
import platform
import re
import stat
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from ssfbayes.errors import InputError
from ssfbayes.storage.guarded_file import GuardedFile

# The computer and the process that write it, and a random part. Version 0.1 wrote the random part alone.
_PARTIAL = re.compile(r"\.(?:ssfbayes-(?P<computer>[0-9a-f]{8})-(?P<pid>\d{1,9})-)?[0-9a-f]{32}\.partial")
_ABANDONED_SECONDS = 24 * 3600
_RENAME_WAITS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_ACCESS_LIST = "system.posix_acl_access"


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[GuardedFile]:
    """A binary file that takes the place of `path`, with its permissions, once the block has ended well."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    partial = target.with_name(f".ssfbayes-{_computer()}-{os.getpid()}-{uuid.uuid4().hex}.partial")
    try:
        if (exists := target.exists()) and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"Cannot write '{path}': it is {kind}. Give a file name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        _clear_stale(target.parent)
        mode = 0o600 if exists else 0o666  # fits hold animals' positions, so the earlier file may be private
        with open(partial, "x+b", buffering=0, opener=lambda name, flags: os.open(name, flags, mode)) as raw:
            with GuardedFile(raw).guarding() as file:
                yield file
            os.fsync(raw.fileno())  # network file systems report a full disk only now
            _copy_permissions(target, raw.fileno())
        _rename(partial, target, path)
    except OSError as error:
        raise InputError(
            f"Cannot write '{path}': {error.strerror or error}. Any earlier file of that name is unchanged. "
            "Choose a writable folder with room to spare."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, and not after a long fit. Any file at `path` is left as it is."""
    with contextlib.suppress(_Trial), replacing(path) as file:
        file.write(b"\0")  # a full disk still has room for an empty file
        raise _Trial


class _Trial(Exception):
    pass


def _rename(partial: Path, target: Path, shown: str | os.PathLike[str]) -> None:
    """Windows refuses while another program, such as a virus scanner, reads the target. That soon passes."""
    for wait in (0, *_RENAME_WAITS):
        time.sleep(wait)
        try:
            return os.replace(partial, target)
        except PermissionError as error:
            refusal = error
    raise InputError(
        f"Cannot write '{shown}': {refusal.strerror}. The earlier file is unchanged. Close any program that "
        "has it open, or choose another name."
    ) from refusal


def _copy_permissions(target: Path, descriptor: int) -> None:
    """Give an open file the owner, group, access list and mode of `target`, or else narrower ones."""
    if not hasattr(os, "fchown") or not target.exists():  # on Windows, a file takes its folder's permissions
        return
    earlier = target.stat()
    for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
        with contextlib.suppress(OSError):  # only root may give a file away
            os.fchown(descriptor, owner, group)
    mode = earlier.st_mode & 0o777
    if os.fstat(descriptor).st_gid != earlier.st_gid or not _copy_access_list(target, descriptor):
        mode &= ~stat.S_IRWXG  # these bits would now let in other people
    with contextlib.suppress(OSError):  # FAT and some network drives have no modes
        os.fchmod(descriptor, mode)


def _copy_access_list(target: Path, descriptor: int) -> bool:
    """Whether the file now has the target's POSIX access list, and not one that its folder handed down."""
    if not hasattr(os, "getxattr"):
        return True
    with contextlib.suppress(OSError):
        os.removexattr(descriptor, _ACCESS_LIST)
    try:
        entries = os.getxattr(target, _ACCESS_LIST)
    except OSError as error:
        return error.errno in (errno.ENODATA, errno.ENOTSUP)
    with contextlib.suppress(OSError):
        os.setxattr(descriptor, _ACCESS_LIST, entries)
        return True
    return False


def _computer() -> str:
    """Names the set of processes whose numbers we can look up: a computer, or a container on it."""
    name = platform.node()
    with contextlib.suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:8]


def _clear_stale(folder: Path) -> None:
    """Delete the partial files that killed processes left in a folder."""
    with contextlib.suppress(OSError):
        for match in filter(None, map(_PARTIAL.fullmatch, os.listdir(folder))):
            with contextlib.suppress(OSError):
                if _is_stale(folder / match[0], match):
                    (folder / match[0]).unlink()


def _is_stale(partial: Path, name: re.Match[str]) -> bool:
    import psutil

    if name["computer"] == _computer():
        return not psutil.pid_exists(int(name["pid"]))
    # On a shared disk, the writer may be alive on another computer. Only time can tell.
    return time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS
