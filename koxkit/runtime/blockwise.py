"""Work in numbered blocks: on the run's threads or its cluster, with progress, and resumed from its store."""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from koxkit.errors import KoxkitError
from koxkit.runtime.apart import Died
from koxkit.runtime.setting import Setting, current_setting, in_threads, running_in
from koxkit.runtime.writing import write_atomically

Arrays = Mapping[str, NDArray[Any]]
_DIGITS = 12  # of a label's digest


def _file(label: str, number: int) -> Path | None:
    store = current_setting().store
    return store and store / f"{sha256(label.encode()).hexdigest()[:_DIGITS]}-{number}.npz"


def _kept(file: Path | None) -> Arrays | None:
    """Read a finished block. One that is absent or damaged is to be done again."""
    if file is not None:
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            np.load(io.BytesIO(file.read_bytes())) as kept,
        ):
            return dict(kept)
    return None


def _keep(file: Path | None, arrays: Arrays) -> None:
    if file is not None:
        if any(np.asarray(each).dtype.hasobject for each in arrays.values()):
            raise TypeError("a block's arrays must hold numbers or texts, and no other objects")
        contents = io.BytesIO()
        named: dict[str, Any] = dict(arrays)
        np.savez(contents, **named)
        write_atomically({file: contents.getvalue()}, overwrite=True)


def _on_worker(work: Callable[[int], Arrays], number: int) -> Arrays:
    with running_in(Setting()):
        return work(number)


def _done(work: Callable[[int], Arrays], numbers: list[int]) -> Iterator[tuple[int, Arrays]]:
    cluster = current_setting().cluster
    if cluster is None or not numbers:
        yield from zip(numbers, in_threads(work, numbers), strict=True)
        return
    held = cluster.held(work)
    for number, answer in cluster.completed(_on_worker, numbers, lambda number: (held, number)):
        if isinstance(answer, Died):
            raise KoxkitError("A worker died, perhaps for want of memory. Give each more, or fewer threads.")
        yield number, answer


def blockwise(label: str, work: Callable[[int], Arrays], count: int) -> list[Arrays]:
    """Do a method's work in blocks, on the run's threads or, for a `Specialist`, on its cluster and from its store.

    Parameters
    ----------
    label
        What the user sees with the progress. No two calls in one run may have the same.
    work
        Given a block's number, it returns a dict of arrays. It must depend on nothing but the run's data, recipe and
        seed, and be fit to pickle. It cannot call `note`.
    count
        The number of blocks.

    Returns
    -------
    list of dict
        The answers, in order.

    Examples
    --------
    >>> import numpy as np
    >>> [block["square"].item() for block in blockwise("Squaring", lambda k: {"square": np.array(k * k)}, 3)]
    [0, 1, 4]
    """
    answers = {number: kept for number in range(count) if (kept := _kept(_file(label, number))) is not None}
    waiting = [number for number in range(count) if number not in answers]
    with current_setting().watch(label, len(waiting)) as advance:
        for number, answer in _done(work, waiting):
            _keep(_file(label, number), answer)
            answers[number] = answer
            advance()
    return [answers[number] for number in range(count)]
