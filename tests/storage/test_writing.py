"""Replacing a file: its permissions, partial files, and failures along the way."""

import errno
import io
import os
import signal
import stat
import struct
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from ssfbayes import InputError
from ssfbayes.storage import guarded_file, netcdf, writing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")
ACCESS_LIST = "system.posix_acl_access"
WRITER = """
import sys
from ssfbayes.storage.writing import replacing
with replacing(sys.argv[1]) as file:
    file.write(b"theirs")
    print(flush=True)
    input()
"""


def save(path, content=b"new"):
    with writing.replacing(path) as file:
        file.write(content)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "fit.nc").write_bytes(b"earlier")
    return tmp_path / "fit.nc"


@posix
@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o664, 0o400])
def test_permissions_are_kept_and_the_partial_file_is_private(earlier, permissions):
    earlier.chmod(permissions)
    with writing.replacing(earlier) as file:
        file.write(b"new")
        (partial,) = earlier.parent.glob(".*.partial")
        assert mode(partial) & 0o077 == 0
    assert (earlier.read_bytes(), mode(earlier)) == (b"new", permissions)


def test_a_new_file_has_the_usual_permissions(earlier):
    save(earlier.with_name("new.nc"))
    assert mode(earlier.with_name("new.nc")) == mode(earlier)


@posix
@pytest.mark.parametrize("allowed", [True, False])
def test_the_group_is_kept_or_else_loses_its_rights(earlier, monkeypatch, allowed):
    def refuse(*_):
        raise PermissionError

    others = ({4321} if os.geteuid() == 0 else set(os.getgroups())) - {earlier.stat().st_gid}
    if not others:
        pytest.skip("this user has only one group")
    os.chown(earlier, -1, min(others))
    earlier.chmod(0o640)
    if not allowed:
        monkeypatch.setattr(os, "fchown", refuse)
    save(earlier)
    assert (earlier.stat().st_gid in others, mode(earlier)) == (allowed, 0o640 if allowed else 0o600)


def test_an_access_list_is_kept_and_none_is_inherited(earlier):
    # Linux's form: the owner may read and write, user 4321 may read, and the group and others may not.
    entries = [(0x01, 6, -1), (0x02, 4, 4321), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(earlier.parent, "system.posix_acl_default", access)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    save(earlier)
    assert ACCESS_LIST not in os.listxattr(earlier)
    os.setxattr(earlier, ACCESS_LIST, access)
    save(earlier)
    assert os.getxattr(earlier, ACCESS_LIST) == access


@posix
def test_a_link_is_followed_and_a_pipe_is_not_replaced(earlier):
    (link := earlier.with_name("link.nc")).symlink_to(earlier)
    save(link)
    assert link.is_symlink() and earlier.read_bytes() == b"new"
    os.mkfifo(pipe := earlier.with_name("pipe"))
    with pytest.raises(InputError, match="not an ordinary file"):
        save(pipe)


def test_a_killed_writers_partial_file_is_cleared_but_never_a_live_ones(earlier):
    command = [sys.executable, "-c", WRITER, earlier]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        (partial,) = earlier.parent.glob(".*.partial")
        os.utime(partial, (0, 0))  # however long it has been waiting
        save(earlier)
        assert partial.read_bytes() == b"theirs"
        other.kill()
    save(earlier)
    assert os.listdir(earlier.parent) == [earlier.name]


@pytest.mark.parametrize(
    ("name", "hours", "kept"),
    [
        (f".ssfbayes-00000000-999999999-{'a' * 32}.partial", 23, True),
        (f".ssfbayes-00000000-1-{'a' * 32}.partial", 25, False),
        (f".{'a' * 32}.partial", 25, False),
        (".download.partial", 1000, True),
    ],
)
def test_partial_files_of_other_computers_are_cleared_after_a_day(earlier, name, hours, kept):
    (partial := earlier.with_name(name)).touch()
    os.utime(partial, (time.time() - 3600 * hours,) * 2)
    save(earlier)
    assert partial.exists() == kept


@pytest.mark.parametrize("refusals", [3, 100])
def test_a_file_that_a_reader_holds_open_is_tried_again(earlier, monkeypatch, refusals):
    left, replace = iter(range(refusals)), os.replace

    def as_on_windows(*paths):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    if refusals == 3:
        save(earlier)
    else:
        with pytest.raises(InputError, match=r"Access is denied.*Close any program"):
            save(earlier)
    assert earlier.read_bytes() == (b"new" if refusals == 3 else b"earlier")
    assert os.listdir(earlier.parent) == [earlier.name]


class SmallDisk(io.BytesIO):
    def __init__(self, room):
        self.room = room

    def write(self, data):
        if self.tell() >= self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return super().write(data[: self.room - self.tell()])


@given(st.integers(0, 60), st.lists(st.tuples(st.integers(0, 50), st.binary(min_size=1, max_size=20))))
def test_a_library_reads_back_what_it_wrote_even_after_a_failure(room, writes):
    file, expected = guarded_file.GuardedFile(SmallDisk(room)), io.BytesIO()
    for offset, data in writes:
        for one in (file, expected):
            one.seek(offset)
            assert one.write(data) == len(data)
    file.seek(0)
    assert file.read() == expected.getvalue()
    if len(expected.getvalue()) > room:
        with pytest.raises(OSError, match="No space"):
            file.check()
    else:
        file.check()


@pytest.mark.parametrize("full", [False, True])
def test_a_large_array_is_saved_without_a_copy(earlier, monkeypatch, full):
    groups = {"a": xr.Dataset({"v": (("n", "m"), np.ones((4000, 1000)))})}
    netcdf.write(earlier, "fit", {"a": groups["a"].isel(n=[0])}, {})  # so that imports are not counted
    monkeypatch.setattr(guarded_file, "_MOST_HELD", 2**20)
    if full:
        monkeypatch.setattr(writing, "GuardedFile", lambda _: guarded_file.GuardedFile(SmallDisk(10**5)))
    tracemalloc.start()
    try:
        if full:
            with pytest.raises(InputError, match="No space left"):
                netcdf.write(earlier, "fit", groups, {})
        else:
            netcdf.write(earlier, "fit", groups, {})
        assert tracemalloc.get_traced_memory()[1] < groups["a"].nbytes / 4
    finally:
        tracemalloc.stop()
    assert netcdf.read(earlier)[1]["a"].sizes["n"] == (1 if full else 4000)


def test_ctrl_c_waits_until_the_library_has_returned(earlier):
    handler, reached = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), writing.replacing(earlier) as file:
        signal.raise_signal(signal.SIGINT)
        reached.append(file.write(b"new"))
    assert reached == [3] and signal.getsignal(signal.SIGINT) is handler
    assert earlier.read_bytes() == b"earlier" and os.listdir(earlier.parent) == [earlier.name]


def test_a_full_disk_is_found_before_the_work(earlier, monkeypatch):
    writing.require_writable(earlier)
    assert earlier.read_bytes() == b"earlier"
    monkeypatch.setattr(writing, "GuardedFile", lambda _: guarded_file.GuardedFile(SmallDisk(0)))
    with pytest.raises(InputError, match="No space left"):
        writing.require_writable(earlier)
