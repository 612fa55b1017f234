"""Names for the array types, and two ways to divide things up."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Calls = NDArray[np.int8]  # (variants, people): counts of the allele, or `MISSING`
MISSING = -9


def runs(count: int, size: int) -> list[slice]:
    """Divide so many things into runs of some size."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def spaced(count: int, most: int) -> Ints:
    """Number at most so many of some things, at even steps."""
    kept = min(count, most)
    return np.arange(kept) * count // max(kept, 1)
