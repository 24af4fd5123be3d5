"""The memory and cores of a job, from made-up trees of control groups and from ulimit."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from ssfbayes import InputError
from ssfbayes.machine import cgroups, cores, memory

GB = 10**9
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """36 32 0:33 {0} /sys/fs/cgroup/memory rw,relatime - cgroup cgroup rw,memory
35 32 0:32 {0} /sys/fs/cgroup/cpuset rw,relatime - cgroup cgroup rw,cpuset
33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw,relatime - cgroup cgroup rw,cpu,cpuacct
42 32 0:39 / /sys/fs/cgroup/unified rw,relatime - cgroup2 cgroup2 rw"""
UNLIMITED_V1 = 9223372036854771712

# The process's groups, the mounts, the files under /sys/fs/cgroup, and the free GB and cores that follow.
JOBS = {
    "no control groups": ("", "", {}, 24, 16),
    "version 2, no limit": ("0::/a", V2, {"a/memory.max": "max", "a/cpu.max": "max 100000"}, 24, 16),
    "version 2, a container": (
        "0::/",
        V2,
        {"memory.max": 4 * GB, "memory.current": GB, "cpu.max": "250000 100000"},
        3,
        2,
    ),
    "version 2, Slurm limits the job above the task": (
        "0::/slurm/job_7/step_0/task_0",
        V2,
        {
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/step_0/memory.max": 8 * GB,
            "slurm/job_7/memory.max": 8 * GB,
            "slurm/job_7/memory.current": 7 * GB,
            "slurm/job_7/memory.stat": f"anon {2 * GB}\nactive_file {GB}\ninactive_file {4 * GB}",
            "slurm/job_7/cpu.max": "400000 100000",
            "slurm/job_8/memory.max": GB,
        },
        6,
        4,
    ),
    "version 2, systemd throttles a slice": (
        "0::/user.slice/run.scope",
        V2,
        {"user.slice/memory.high": 2 * GB, "user.slice/run.scope/cpu.max": "50000 100000"},
        2,
        1,
    ),
    "version 2, over its limit": ("0::/", V2, {"memory.high": GB, "memory.current": 2 * GB}, 0, 16),
    "version 1, Slurm": (
        "4:memory:/slurm/job_7/step_0\n3:cpuset:/other\n2:cpu,cpuacct:/slurm/job_7\n0::/",
        V1.format("/"),
        {
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/slurm/job_7/memory.limit_in_bytes": 5 * GB,
            "memory/slurm/job_7/memory.usage_in_bytes": 3 * GB,
            "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 50000,
        },
        3,
        3,
    ),
    "version 1, a container that sees only its branch": (
        "4:memory:/pods/a\\x2db\n2:cpu,cpuacct:/pods/a\\x2db",
        V1.format("/pods/a\\134x2db"),
        {
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/memory.stat": f"hierarchical_memory_limit {GB}",
            "cpu,cpuacct/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        1,
        2,
    ),
    "files that make no sense": ("0::/\n?", V2 + "\n?", {"memory.max": "", "cpu.max": "1 0"}, 24, 16),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "free", "n_cores"), JOBS.values(), ids=JOBS)
def test_a_job_is_told_its_own_limits(tmp_path, monkeypatch, groups, mounts, files, free, n_cores):
    tree = {f"sys/fs/cgroup/{name}": content for name, content in files.items()}
    for name, content in (tree | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=24 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(memory, "_free_under_ulimit", tuple)
    assert (memory.available_bytes(), cores.usable_cores()) == (free * GB, n_cores)
    memory.require_memory(free * GB / 2, "This", "Ask for less.")
    with pytest.raises(InputError, match=r"This would take .* is available\. Ask for less\."):
        memory.require_memory(free * GB / 2 + 1, "This", "Ask for less.")


UNDER_ULIMIT = """
import resource, sys
from ssfbayes.machine.memory import available_bytes
kind = getattr(resource, sys.argv[1])
resource.setrlimit(kind, (300_000_000, resource.getrlimit(kind)[1]))
print(len(bytes(available_bytes() - 5_000_000)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's limits are read")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA", "RLIMIT_RSS"])
def test_what_is_said_to_be_free_under_ulimit_can_be_allocated(kind):
    run = subprocess.run([sys.executable, "-c", UNDER_ULIMIT, kind], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert 100e6 < int(run.stdout) < 295e6
