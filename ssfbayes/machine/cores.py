"""How many cores this process may keep busy."""

import os

from ssfbayes.machine import cgroups


def usable_cores() -> int:
    """The cores that the scheduler allows, within any quota of a container or a job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min([cores, *cgroups.core_quotas()])))
