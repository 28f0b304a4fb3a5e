"""How many processes may search at once."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def core_count() -> int:
    """Return the cores that we may run on, within any CPU quota and OMP_NUM_THREADS."""
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing and multiprocessing.current_process().daemon:
        return 1  # Its own pool has the other cores.
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_quotas(MEMBERSHIP, CGROUPS)]
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        limits.append(int(asked))
    return max(min(limits), 1)


@cache
def _quotas(membership: Path, cgroups: Path) -> list[int]:
    """Return Linux's quotas on this process, in cores. A container sees every core all the same."""
    quotas = []
    for folder in _own_groups(membership, cgroups):
        # Version 2 of control groups has one file, and version 1 has two. No quota is "max" or -1.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                words = b" ".join((folder / name).read_bytes() for name in names).split()
                quota, period = map(int, words)
                quotas += [math.ceil(quota / period)] if quota > 0 < period else []
    return quotas


def _own_groups(membership: Path, cgroups: Path) -> Iterator[Path]:
    """Yield this process's groups and those above them. In a container, the root is its own."""
    with suppress(OSError, ValueError):
        for line in membership.read_text("utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (cgroups / controllers / each for each in (group, *group.parents))
