"""The two loops of a Gaussian draw that NumPy is slow at."""

import numpy as np

from koxkit.cox.jit import kernel
from koxkit.data.arrays import Floats, Ints

_BINS_PER_VALUE = 4


@kernel(reorder=False)
def fill_normal(rng: np.random.Generator, out: Floats) -> None:
    """Fill `out` (any,) with the deviates that ``rng.standard_normal`` would give."""
    for i in range(len(out)):
        out[i] = rng.standard_normal()


@kernel()
def match_ranks(columns: Floats, chosen: Ints, rising: Floats) -> None:
    """Replace, in place, the k-th smallest value of ``columns[chosen[j]]`` with ``rising[j, k]``.

    The values are near normal, so a counting sort into fine bins leaves little for an insertion sort to do.
    """
    n = columns.shape[1]
    bins = _BINS_PER_VALUE * n
    starts, own_bin, order = np.empty(bins + 2, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint32)
    for j in range(len(chosen)):
        x = columns[chosen[j]]
        low = high = x[0]
        for i in range(n):
            low, high = min(low, x[i]), max(high, x[i])
        scale = bins / (high - low) if high > low else 0.0
        for b in range(bins + 2):
            starts[b] = 0
        for i in range(n):
            own_bin[i] = np.uint32((x[i] - low) * scale)
            starts[own_bin[i] + 1] += 1
        for b in range(bins):
            starts[b + 1] += starts[b]
        for i in range(n):
            order[starts[own_bin[i]]] = i
            starts[own_bin[i]] += 1
        for k in range(1, n):
            moving, place = order[k], k
            while place > 0 and x[order[place - 1]] > x[moving]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = moving
        for k in range(n):
            x[order[k]] = rising[j, k]
