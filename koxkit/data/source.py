"""Numeric columns that stay where they are until they are asked for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Floats, Ints, Reals, in_parts
from koxkit.data.outcome import Outcome
from koxkit.errors import DataError

STREAMING = "streaming"  # in the `supports` of a reader that gives a source, and of a method that takes one
BLOCK_CELLS = 2**20  # that are read at once


@dataclass(frozen=True, eq=False)
class Source:
    """A table whose numeric columns are read a few at a time, so that it may be larger than memory.

    A reader may return one, and one may be passed wherever a table or a file is.

    Parameters
    ----------
    rows
        A frame with a row for each of the source's. It has the IDs to join by, and any other columns that are small
        enough to hold. It may have no columns.
    names
        The names of the columns that stream.
    read
        Given the rising positions of some of those, it returns (rows, positions) numbers, masked or NaN where missing.
    about
        A frame with a row for each of `names`, of texts and numbers that a result shows beside each: a variant's
        position, say. A column "label" has the words to show in place of the name.
    if_loaded
        A note for a run that takes its features into memory, as a plain table.

    Examples
    --------
    >>> import pandas as pd
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> values = X[["age", "hr", "bmi"]].to_numpy()
    >>> source = Source(pd.DataFrame(index=X.index), ["age", "hr", "bmi"], lambda columns: values[:, columns])
    >>> "age" in koxkit.select(source, y, recipe="marginal").selected
    True
    """

    rows: pd.DataFrame
    names: Sequence[Hashable]
    read: Callable[[Ints], Reals]
    _: KW_ONLY
    about: pd.DataFrame | None = None
    if_loaded: str = ""


@dataclass(frozen=True, eq=False)
class SourcePart:
    """The part of a source that a cohort has.

    Parameters
    ----------
    source
        As its reader gave it.
    rows
        For each patient, the source's row.
    columns
        The source's columns, in rising order.

    Examples
    --------
    >>> source = Source(pd.DataFrame(index=range(3)), ["a", "b"], lambda columns: np.eye(3)[:, columns])
    >>> part = SourcePart(source, rows=np.array([2, 1]), columns=np.array([1]))
    >>> part.source.read(part.columns)[part.rows].tolist()
    [[0.0], [1.0]]
    """

    source: Source
    rows: Ints
    columns: Ints


@dataclass(frozen=True, eq=False)
class Survey:
    """What a `Specialist` found in the columns of some sources, in turn.

    Parameters
    ----------
    usable
        Which are to be features. They must vary among the patients.
    usual
        The value to show in each one's empty cells, or NaN if it has none.
    digest
        A hash of the values, and of all else in the sources that the result depends on.
    about
        Further facts of each, as in `Source`.

    Examples
    --------
    >>> Survey(np.array([True, False]), np.full(2, np.nan), "a hash").usable.tolist()
    [True, False]
    """

    usable: Bools
    usual: Floats
    digest: str
    about: pd.DataFrame | None = None


Surveyor = Callable[[Sequence[SourcePart], Outcome], Survey]


class Use(NamedTuple):
    """How a run takes a source: whether its columns stay on disk, and who looks them over, if not koxkit."""

    streams: bool
    surveyor: Surveyor | None = None


Uses = Callable[[Source], Use]


def checked_block(source: Source, columns: Ints) -> Floats:
    """Read some columns of a source as doubles, and check their shape."""
    block = np.asarray(np.ma.masked_array(source.read(columns), dtype=np.float64).filled(np.nan))
    shape = (len(source.rows), len(columns))
    if block.shape != shape:
        raise DataError(f"The source gave a block of shape {block.shape}, where {shape} was asked for.")
    return block


@dataclass(frozen=True, eq=False)
class Stream:
    """The columns of a source that a table has not yet read, and where the table's rows are in it."""

    source: Source
    columns: Ints
    labels: pd.Index  # of those
    places: Ints  # for each of `Table.rows`, the source's row
    surveyor: Surveyor | None = None

    def only(self, kept: Bools) -> "Stream":
        return replace(self, columns=self.columns[kept], labels=self.labels[kept])

    def read(self, positions: Ints | slice, rows: Ints) -> Floats:
        """Read some of its columns, by their rising positions, in some of `Table.rows`, as (positions, rows)."""
        return checked_block(self.source, self.columns[positions]).T.take(self.places[rows], axis=1)

    def part(self, rows: Ints) -> SourcePart:
        """Give its part of the source, in some of `Table.rows`."""
        return SourcePart(self.source, self.places[rows], self.columns)

    def parts(self) -> list[slice]:
        """Slice its columns into runs that are small enough to hold."""
        return in_parts(len(self.columns), len(self.source.rows), BLOCK_CELLS)


@dataclass(frozen=True, eq=False)
class StreamedMatrix:
    """Stands in a cohort for a matrix that is too large to hold. It has a shape, and gives ``matrix[:, columns]``."""

    shape: tuple[int, int]
    read: Callable[[Ints], Reals]  # (columns, rows), for rising columns

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, place: tuple[Any, Any]) -> Reals:
        rows, columns = place
        wanted = np.arange(self.shape[1])[columns]
        rising, order = np.unique(wanted, return_inverse=True)
        return self.read(rising)[order.reshape(wanted.shape)].T[rows]

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError("these features stream from disk, so take a few at a time, as values[:, columns]")
