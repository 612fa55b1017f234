"""How the run in progress may use the machine. None of it changes a result."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from koxkit.runtime.blas import one_blas_thread
from koxkit.runtime.cluster import Cluster

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")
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
    cluster: Cluster | None = None  # for a knockoff recipe's draws, many outcomes, or a specialist's blocks
    announce: Announcer = _unannounced
    store: Path | None = None  # this run's own folder, for those blocks


_current: ContextVar[Setting | None] = ContextVar("koxkit_setting", default=None)


def current_setting() -> Setting:
    return _current.get() or Setting()


@contextmanager
def running_in(setting: Setting) -> Iterator[None]:
    """Make a setting the current one, and hold BLAS to one thread meanwhile."""
    token = _current.set(setting)
    try:
        with one_blas_thread():
            yield
    finally:
        _current.reset(token)


@contextmanager
def mapping_in(threads: int) -> Iterator[Mapper]:
    """Yield a `map` on so many threads. Work that has not begun when this is left, as by Ctrl-C, is dropped."""
    if threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[Piece], Answer], pieces: Sequence[Piece]) -> Generator[Answer, None, None]:
    """Map work over some pieces, in order, on the run's threads. The work itself sees a setting of one thread."""
    with mapping_in(min(current_setting().threads, max(len(pieces), 1))) as each:
        yield from each(work, pieces)


def for_each(work: Callable[[Piece], object], pieces: Sequence[Piece]) -> None:
    """Do work that writes its own results on each of some pieces, on the run's threads."""
    for _ in in_threads(work, pieces):
        pass


@contextmanager
def meanwhile(work: Callable[[], Answer], worthwhile: bool) -> Iterator[Callable[[], Answer]]:
    """Yields a function that gives the work's answer. With several threads it is begun at once, to fill idle cores."""
    if not worthwhile or current_setting().threads == 1:
        yield work
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(work).result
