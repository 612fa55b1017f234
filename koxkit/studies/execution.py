"""Hands replications to joblib or to Dask, a few at a time, and yields them as they finish."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from functools import cache
from itertools import islice
from typing import Any

from joblib import Parallel, delayed

from koxkit.errors import KoxkitError
from koxkit.studies.replication import Row, Task, replicate

_AHEAD = 4  # tasks in flight for each of a cluster's threads
_RECOUNT = 5  # seconds between counts of those, as clusters grow and shrink
Finished = Generator[list[Row], None, None]


@cache
def _leave_with(driver: int) -> None:
    """In a worker, exit once the driver has gone: a killed driver cannot stop its workers."""

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(1)
        os._exit(1)

    if os.getppid() == driver:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the driver to handle
        threading.Thread(target=watch, daemon=True).start()


def _in_worker(task: Task, driver: int) -> list[Row]:
    _leave_with(driver)
    return replicate(task)


def on_joblib(tasks: Iterable[Task], processes: int) -> Finished:
    if processes == 1:
        yield from map(replicate, tasks)
        return
    # Single tasks: batches tuned on quick settings would hold back the results of slow ones.
    parallel = Parallel(processes, return_as="generator_unordered", batch_size=1)
    finished = parallel(delayed(_in_worker)(task, os.getpid()) for task in tasks)
    try:
        # Through an iterator of our own, or an interruption would close joblib's before its warnings are silenced.
        yield from iter(lambda: next(finished, None), None)
    except BrokenExecutor:
        raise KoxkitError(
            "A worker process died, perhaps for lack of memory. Finished replications are stored: "
            "run again to resume, with fewer jobs if it recurs."
        ) from None
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib remarks on the tasks that an interruption cancels
            finished.close()


def on_dask(tasks: Iterable[Task], scheduler: Any) -> Finished:
    """`scheduler` is an address or a client. Dask itself reruns what a lost worker held."""
    try:
        import distributed
    except ImportError:
        raise KoxkitError("A cluster needs koxkit's 'dask' extra: pip install 'dask[distributed]'") from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False, timeout=15))
            except (OSError, ValueError) as error:
                raise KoxkitError(f"Cannot reach the Dask scheduler at '{scheduler}': {error}") from None
        running: dict[Any, Task] = {}
        waiting = iter(tasks)
        arrivals = distributed.as_completed(loop=client.loop)

        @stack.callback
        def cancel_the_rest() -> None:
            if client.status == "running":
                client.cancel(list(running))

        window, measured = 0, 0.0
        while True:
            if time.monotonic() > measured + _RECOUNT:
                threads = max(2, sum(client.nthreads().values()))
                window, measured = _AHEAD * threads, time.monotonic()
            for task in islice(waiting, max(0, window - len(running))):
                future = client.submit(replicate, task, pure=False)
                running[future] = task
                arrivals.add(future)
            if not running:
                return
            future = next(arrivals)
            task = running.pop(future)
            try:
                rows = future.result()
            except distributed.KilledWorker as error:
                rows = task.failed(error)
            except Exception as error:
                raise KoxkitError(
                    f"The cluster could not run a replication ({type(error).__name__}: {error}). Check that its "
                    "workers have koxkit and the study's plugins, then run again to resume."
                ) from error
            yield rows
