"""Notes on columns that repeat each other. Nothing here changes the data."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from koxkit.data.arrays import Floats, unit_columns
from koxkit.errors import listing, option

_COLUMNS = 2000  # the search for collinear sets is cubic in this


def repeats(X: Floats, owners: Sequence[str]) -> Iterator[str]:
    """Name duplicate and collinear columns. `owners` gives each column's variable."""
    n, p = X.shape
    unit = unit_columns(X)
    # Duplicates have the same product, up to sign, with any vector, so sorting by one brings them together.
    key = np.abs(np.sin(np.arange(1.0, n + 1) ** 2) @ unit)
    order = np.argsort(key)
    matched: Counter[tuple[str, str]] = Counter()
    distinct = np.ones(p, dtype=bool)
    for k in np.flatnonzero(np.diff(key[order]) < 1e-8):
        a, b = sorted(order[k : k + 2])
        if abs(unit[:, a] @ unit[:, b]) > 1 - 1e-12:
            matched[owners[a], owners[b]] += 1
            distinct[order[k + 1]] = False
    widths = Counter(owners)
    twins: list[str] = []
    overlapping: list[str] = []
    for (first, second), count in matched.items():
        whole = count == widths[first] == widths[second]
        (twins if whole else overlapping).append(f"'{first}' and '{second}'")
    if overlapping:
        yield f"These share a level, whose effect cannot be credited to either: {'; '.join(overlapping[:8])}."
    advice = f"The data cannot tell which of them matters. Keep one, or join them with {option('groups')}."
    if twins:
        more = f"; {len(twins) - 8} more pairs" if len(twins) > 8 else ""
        yield f"Warning: duplicate columns, up to scale: {'; '.join(twins[:8])}{more}. {advice}"
    if distinct.sum() < min(n - 1, _COLUMNS):
        gram = unit.T @ unit if not matched else unit[:, distinct].T @ unit[:, distinct]
        if linalg.lapack.dpstrf(gram, tol=1e-10)[2] < len(gram):
            flat = linalg.eigh(gram, subset_by_value=(-1, 1e-9))[1]
            involved = np.flatnonzero(distinct)[np.linalg.norm(flat, axis=1) > 1e-4]
            yield f"Warning: collinear columns: {listing(dict.fromkeys(owners[j] for j in involved), 12)}. {advice}"
