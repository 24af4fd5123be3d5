"""The limits that Linux's control groups put on this process, in a container, a Slurm job or a systemd unit.

psutil and `os.cpu_count` report the whole computer. A limit may be set on the process's own group or on any
group above it, under version 1 or 2 of the interface, so all of them are read. The files are described in the
kernel's Documentation/admin-guide/cgroup-v2.rst and cgroup-v1/memory.rst.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def free_memory() -> Iterator[int]:
    """The bytes left under each limit. What other processes of the same job use counts too."""
    for folder in _folders(ROOT, "memory"):
        stat = dict(re.findall(r"(\w+) (\d+)", _text(folder / "memory.stat")))
        if (folder / "memory.limit_in_bytes").exists():  # version 1
            # The second covers groups above the container, which it cannot see.
            limits = _text(folder / "memory.limit_in_bytes"), stat.get("hierarchical_memory_limit", "")
            usage, prefix = _text(folder / "memory.usage_in_bytes"), "total_"
        else:  # above memory.high, a job is slowed almost to a halt
            limits = _text(folder / "memory.max"), _text(folder / "memory.high")
            usage, prefix = _text(folder / "memory.current"), ""
        # Cached files count as used, but are given up on demand.
        cached = sum(int(stat.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
        used = max(int(usage) - cached, 0) if usage.isdigit() else 0
        yield from (int(limit) - used for limit in limits if limit.isdigit())


def core_quotas() -> Iterator[float]:
    """The number of cores that each quota of processor time amounts to."""
    for folder in _folders(ROOT, "cpu"):
        version_1 = f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
        # No quota is written "max" in version 2, and -1 in version 1.
        if found := re.fullmatch(r"(\d+) ([1-9]\d*)", _text(folder / "cpu.max") or version_1):
            yield int(found[1]) / int(found[2])


@functools.cache
def _folders(root: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of those above it. There are none on other systems."""
    groups = {}
    for names, path in re.findall(r"^\d+:([^:]*):(.+)$", _text(root / "proc/self/cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    folders = []
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind in groups and (kind == "cgroup2" or controller in options):
            # A container mounts only its own branch of the tree, so the group's path is taken from there.
            branch, point = map(_unescape, mount[3:5])
            if groups[kind].is_relative_to(branch) and ".." not in groups[kind].parts:
                own = groups[kind].relative_to(branch)
                folders += [root / point.lstrip("/") / group for group in (own, *own.parents)]
    return folders


def _unescape(path: str) -> str:
    """The list of mounts writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
