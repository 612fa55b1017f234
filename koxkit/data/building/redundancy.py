"""Notes on columns that repeat each other. Nothing here changes the data."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from koxkit.data.arrays import Bools, Floats, unit_columns
from koxkit.data.reading.table import abridged
from koxkit.errors import listing, option
from koxkit.notes import Note, remark, warning

_NAMED = 8  # pairs
_COLUMNS = 2000  # the search for collinear sets is cubic in this
_ROWS_A_COLUMN = 4
_ROWS_FOR_DUPLICATES = 2000


def _duplicates(unit: Floats) -> Iterator[tuple[int, int]]:
    """Find the pairs of equal columns, up to sign. The second of each may be dropped."""
    # Duplicates have the same product with any vector, so sorting by one brings them together.
    arbitrary = np.sin(np.arange(1.0, len(unit) + 1) ** 2)
    key = np.abs(arbitrary @ unit)
    order = np.argsort(key)
    for k in np.flatnonzero(np.diff(key[order]) < 1e-8):
        first, second = order[k : k + 2]
        if abs(unit[:, first] @ unit[:, second]) > 1 - 1e-12:
            yield first, second


def _collinear(unit: Floats) -> Bools:
    """Find which columns take part in a combination that is constant."""
    gram = unit.T @ unit
    rank = linalg.lapack.dpstrf(gram, tol=1e-10)[2]
    if rank == len(gram):
        return np.zeros(len(gram), dtype=bool)
    flat = linalg.eigh(gram, subset_by_value=(-1, 1e-9))[1]
    return np.linalg.norm(flat, axis=1) > 1e-4


def _told_apart_by_some_rows(X: Floats) -> bool:
    """Tell whether a sample of the rows shows that no columns are collinear, or in a wider table equal.

    A relation among the columns would hold in any rows, so on a tall table a few can rule one out.
    """
    is_searched = X.shape[1] < _COLUMNS
    step = len(X) // (_ROWS_A_COLUMN * X.shape[1] if is_searched else _ROWS_FOR_DUPLICATES)
    if step <= 1:
        return False
    unit = unit_columns(X[::step])
    if is_searched:
        return not _collinear(unit).any()
    return bool(unit.any(axis=0).all()) and not any(_duplicates(unit))


def redundancy_notes(X: Floats, owners: Sequence[str]) -> Iterator[Note]:
    """Name duplicate and collinear columns. `owners` gives each column's variable."""
    if _told_apart_by_some_rows(X):
        return
    unit = unit_columns(X)
    shared: Counter[tuple[str, str]] = Counter()
    distinct = np.ones(X.shape[1], dtype=bool)
    for pair in _duplicates(unit):
        shared[owners[min(pair)], owners[max(pair)]] += 1
        distinct[pair[1]] = False

    widths = Counter(owners)
    twins: list[str] = []
    overlapping: list[str] = []
    for (first, second), count in shared.items():
        pairs = twins if count == widths[first] == widths[second] else overlapping
        pairs.append(f"'{first}' and '{second}'")
    if overlapping:
        listed = "; ".join(overlapping[:_NAMED])
        yield remark("redundancy", f"These share a level, whose effect cannot be credited to either: {listed}.")
    advice = f"The data cannot tell which of them matters. Keep one, or join them with {option('groups')}."
    if twins:
        listed = abridged(twins, _NAMED, "; ", "; {} more pairs")
        names = dict.fromkeys(name for pair in shared for name in pair)
        yield warning("redundancy", f"duplicate columns, up to scale: {listed}. {advice}", names)

    if distinct.sum() < min(len(X) - 1, _COLUMNS):
        kept = unit[:, distinct] if shared else unit
        involved = np.flatnonzero(distinct)[_collinear(kept)]
        if len(involved):
            names = dict.fromkeys(owners[j] for j in involved)
            yield warning("redundancy", f"collinear columns: {listing(names, 12)}. {advice}", names)
