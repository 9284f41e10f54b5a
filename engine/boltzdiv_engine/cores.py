"""How many cores and how much memory this process may use.

On Linux, a container or a service may be limited by its control group (cgroup), of version 1 or 2.
"""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that the process may run on, or its CPU quota, rounded up, if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _limits("", "cpu.max") + _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory() -> float:
    """The machine's memory in bytes, or the cgroup's limit if that is less."""
    machine = math.inf
    with suppress(AttributeError, OSError, ValueError):
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = _limits("", "memory.max") + _limits("memory", "memory.limit_in_bytes")
    return min([machine, *(limit for (limit,) in limits)])


@cache
def _limits(controller: str, *files: str) -> list[list[int]]:
    """The numbers in these files, for the process's cgroup and each one above it that sets a limit.

    Version 2 has no controller's name. Version 1 writes "no limit" as -1, and version 2 as "max".
    """
    own, limits = Path(), []
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(path.lstrip("/"))
    for group in (own, *own.parents):  # a container may see only its own group, as the root
        with suppress(OSError):
            words = " ".join(
                (CGROUP_ROOT / controller / group / f).read_text() for f in files
            ).split()
            if words and all(map(str.isdigit, words)):
                limits.append(list(map(int, words)))
    return limits
