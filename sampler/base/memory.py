"""How much memory there is to work in."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil


@cache
def memory_at_hand() -> int:
    """In bytes: the machine's, or less if a container or `ulimit` allows less."""
    return min([psutil.virtual_memory().total, *cgroup_limits(Path("/")), *_process_limits()])


def cgroup_limits(root: Path) -> Iterator[int]:
    """Those of our own group and of each above it, in either version of cgroups."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            own, name = Path(group.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # a container sees only its own part, and "max" is no limit
                    yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())


def _process_limits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield most


def first_to_go() -> None:
    """If Linux runs out of memory, it is to kill the largest of the processes that have called this."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.{1 if n_bytes >= 1e9 else 2}f} GB"
