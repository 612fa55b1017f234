"""How the run in progress may use the machine. None of it changes a result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from koxkit.runtime.blas import one_blas_thread
from koxkit.runtime.cluster import Cluster

Watcher = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Given a label and the number of pieces of work, it yields a function to call as each is done."""
Announcer = Callable[[str], AbstractContextManager[None]]
"""Given a label, it says what is being waited for, should that last."""
Mapper = Callable[..., Iterable[Any]]
"""Like `map`."""


def _unwatched(label: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def _unannounced(label: str) -> AbstractContextManager[None]:
    return nullcontext()


@dataclass(frozen=True)
class Setting:
    threads: int = 1
    watch: Watcher = _unwatched
    cluster: Cluster | None = None  # for the draws of a knockoff recipe
    announce: Announcer = _unannounced


_current: ContextVar[Setting | None] = ContextVar("koxkit_setting", default=None)


def current_setting() -> Setting:
    return _current.get() or Setting()


@contextmanager
def running_in(setting: Setting) -> Iterator[None]:
    token = _current.set(setting)
    try:
        with one_blas_thread():
            yield
    finally:
        _current.reset(token)


@contextmanager
def mapping_in(threads: int) -> Iterator[Mapper]:
    """Work that has not begun when this is left, as by Ctrl-C, is dropped."""
    if threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
