"""Refusing a file that would not fit in memory, before the system ends the process for it."""

import contextlib
import os
from pathlib import Path

from jaxasr.core._errors import InputError

_SHARE = 4  # Working on the audio takes copies of it.
_GROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def require_memory(size: int, name: str) -> None:
    if size > (limit := usable_memory() // _SHARE):
        raise InputError(
            f"{name} takes {size >> 20:,} MiB, and the limit is {limit >> 20:,} MiB, which is a quarter of the memory "
            "that this process may use; split it, or allow more memory"
        )


def usable_memory() -> int:
    """In bytes: the least of the machine's memory, a container's limit, and the limit on the address space."""
    limits = [2**62]
    with contextlib.suppress(AttributeError, ImportError, OSError, ValueError):  # Windows has neither.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)
