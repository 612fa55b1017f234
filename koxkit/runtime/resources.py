"""Threads and memory."""

import ctypes
import sys
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import psutil

from koxkit.errors import RecipeError

_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller: cgroups 2, and cgroups 1


def workers(n_jobs: int | None) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise RecipeError(f"n_jobs= (--jobs) must be a positive number, or -1 for every core, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:  # which spares the import
        return int(n_jobs)
    from joblib import effective_n_jobs

    return int(effective_n_jobs(n_jobs))


def container_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The memory limits of this process's control group and of those above it, as a batch job has."""
    own = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in groups.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own.update(dict.fromkeys(controllers.split(","), path))
    limits = []
    for controller, name in _LIMIT_FILES.items():
        group = Path(own[controller].lstrip("/"))
        for each in (group, *group.parents):
            with suppress(OSError, ValueError):  # there is no such group here, or it says "max"
                limits.append(int((root / controller / each / name).read_text()))
    return limits


def available_memory() -> int:
    """Free bytes, within the limits of the container and of the process."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    room += [limit - used.rss for limit in container_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space > 0:
            room.append(address_space - used.vms)
    return int(min(room))


def return_freed_memory() -> None:
    """glibc keeps freed memory for small arrays, and so holds it in vain beside one that is large."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
