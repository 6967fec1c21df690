"""The memory that this process may use, within the limits that SLURM and containers set."""

import contextlib
import os
from pathlib import Path, PurePosixPath

import psutil

_PYSCF_SHARE = 0.6  # of the free memory; solvers in several threads each count on all of it


def total_memory() -> int:
    total = psutil.virtual_memory().total
    return min(total, memory_limit() or total)


def pyscf_memory() -> float:
    """PySCF's `max_memory`, in MB. PySCF counts all of the process against it, JAX's part too."""
    used = psutil.Process().memory_info().rss
    free = min(psutil.virtual_memory().available, max(total_memory() - used, 0))
    return used / 1e6 + float(os.environ.get("PYSCF_MAX_MEMORY") or _PYSCF_SHARE * free / 1e6)


def memory_limit(root: Path = Path("/")) -> int | None:
    """The tightest limit in bytes, of the process's own control group and all above it."""
    groups = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    limits = []
    for line in groups:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # not mounted here, or "max"
                limits.append(int((mount / level / name).read_text()))
    return min(limits, default=None)
