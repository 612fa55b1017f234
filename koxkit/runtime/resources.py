"""Threads and memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from numbers import Integral
from pathlib import Path
from threading import Lock

import psutil
from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

from koxkit.errors import RecipeError

_controller = cache(ThreadpoolController)
_lock, _limits = Lock(), ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keeps BLAS from fighting our threads, and its rounding the same for any number of them.

    The limit belongs to the process, so the last of several concurrent runs to finish lifts it.
    """
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


def workers(n_jobs: int | None) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise RecipeError(f"n_jobs= (--jobs) must be a positive number, or -1 for every core, not {n_jobs!r}.")
    return int(effective_n_jobs(n_jobs))


def available_memory() -> int:
    """Free bytes, within the limits of the container and of the process."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path("/sys/fs/cgroup", limit).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space > 0:
            room.append(address_space - used.vms)
    return int(min(room))
