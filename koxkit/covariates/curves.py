"""A basis of curves for each of many columns, which costs one pass over the table and no copy of it.

A column z is cut into narrow bins, so that each of its terms is a look-up table. With s = tanh(z / 2), the terms come
from z s, and then from Legendre's polynomials in s, by Gram and Schmidt's method under the column's own distribution.
So they are bounded or straight in the tails, and the first is a U that lies between |z| and z^2.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from koxkit.data.arrays import Bools, Floats, Ints, Reals, Singles, in_parts
from koxkit.runtime.compiling.jit import kernel
from koxkit.runtime.setting import in_threads

# These move the level, through how closely a curve can be followed.
_BINS = 128
_REACH = 4.0  # standard deviations, beyond which the values share the outer bins
_FEWEST_TERMS = 2
_MOST_TERMS = 8
_TERMS_BY_ROOT = 1.0  # times the fifth root of the rows, as for a spline's knots: 4 terms at 1,000 rows

# These move only the time.
_LANES = 8  # values that one instruction adds
_PART_CELLS = 2**22  # for one thread

_LEAST_VARIANCE = 1e-9  # of a term beyond the earlier ones. Any less is rounding, as the column has too few values.
_PER_DEVIATION = _BINS / (2 * _REACH)


@kernel(inner=True)
def _bin_of(value: float) -> np.uint64:
    return np.uint64(min(max(value * _PER_DEVIATION + _BINS / 2, 0.0), _BINS - 1.0))


@kernel(allocates=True)
def _binned_sums(columns: Reals, values: Floats) -> Floats:
    """Sum one value a row within each bin of each column, to give (columns, bins)."""
    sums = np.zeros((len(columns), _BINS))
    for j in range(len(columns)):
        for i in range(len(values)):
            sums[j, _bin_of(columns[j, i])] += values[i]
    return sums


@kernel()
def _add_by_bin(columns: Reals, values: Singles, sums: Singles) -> None:
    """Add (rows, any) values to the (columns, bins, any) sums within each bin of each column."""
    for j in range(len(columns)):
        for i in range(len(values)):
            place = _bin_of(columns[j, i])
            for lane in range(values.shape[1]):
                sums[j, place, lane] += values[i, lane]


@kernel(allocates=True)
def _sizes_and_sums(columns: Reals) -> Floats:
    """Give the (2, columns, bins) counts of the values in each bin, and their sums."""
    totals = np.zeros((2, len(columns), _BINS))
    for j in range(len(columns)):
        for value in columns[j]:
            place = _bin_of(value)
            totals[0, j, place] += 1.0
            totals[1, j, place] += value
    return totals


@kernel()
def _look_up(columns: Reals, chosen: Ints, tables: Floats, out: Floats) -> None:
    """Write each chosen column's values under its own table."""
    for k in range(len(chosen)):
        column = columns[chosen[k]]
        for i in range(len(column)):
            out[k, i] = tables[k, _bin_of(column[i])]


def _bins_of(values: Reals) -> Ints:
    return (values.astype(float) * _PER_DEVIATION + _BINS / 2).clip(0, _BINS - 1).astype(np.int64)


def bends(z: Reals) -> tuple[Reals, Reals]:
    """Give an even and an odd function of standardised values, which span the first two terms with them."""
    bounded = np.tanh(z / 2)
    return z * bounded, bounded


def _tables(columns: Reals, terms: int) -> Floats:
    """Give the (columns, terms, bins) values of the terms. A bin stands at the mean of the values in it."""
    sizes, sums = _sizes_and_sums(columns)
    z = sums / sizes.clip(1)
    even, bounded = bends(z)
    constant, *polynomials = np.moveaxis(legvander(bounded, terms - 1), 2, 0)
    basis = np.stack([constant, z, even, *polynomials], axis=1)
    shares = sizes / columns.shape[1]
    for k in range(basis.shape[1]):
        term = basis[:, k]
        for earlier in np.moveaxis(basis[:, :k], 1, 0):
            term -= np.einsum("jb,jb,jb->j", term, earlier, shares)[:, None] * earlier
        variances = np.einsum("jb,jb,jb->j", term, term, shares)
        term /= np.sqrt(np.where(variances > _LEAST_VARIANCE, variances, np.inf))[:, None]
    return basis[:, 2:]


def terms_for(rows: int) -> int:
    """Give the number of curve terms that a column of so many rows gets."""
    return min(max(round(_TERMS_BY_ROOT * rows**0.2), _FEWEST_TERMS), _MOST_TERMS)


class Curves:
    """The curve terms of standardised (columns, rows), of which any skewed ones should be on their normal scores.

    A column's terms have mean 0 and variance 1, and are uncorrelated with it and with each other. The smoothest is
    first. A column of k values has at most k - 2, and its others are zero.

    Attributes
    ----------
    exists
        (columns, terms): which are not zero.
    """

    def __init__(self, columns: Reals, terms: int | None = None) -> None:
        count, rows = columns.shape
        terms = terms or terms_for(rows)
        self._columns = columns
        self._tables = np.empty((count, terms, _BINS))
        for part in in_parts(count, _BINS * terms):
            self._tables[part] = _tables(columns[part], terms)
        self.exists: Bools = np.asarray(self._tables.any(axis=2))

    def values(self, columns: Ints, terms: Ints) -> Floats:
        """Give the (any, rows) values of some terms, each of which is named by its column and its number."""
        values = np.empty((len(columns), self._columns.shape[1]))
        _look_up(self._columns, columns, self._tables[columns, terms], values)
        return values

    def at(self, column: int, values: Reals) -> Floats:
        """Evaluate all of a column's terms at other values on its scale, to give (terms, *values.shape).

        A value in a bin that the column leaves empty takes that of the nearest bins that it fills.
        """
        filled = np.flatnonzero(np.bincount(_bins_of(self._columns[column])))
        tables = np.array([np.interp(np.arange(_BINS), filled, table[filled]) for table in self._tables[column]])
        return tables[:, _bins_of(values)]

    def _sums(self, values: Floats) -> Floats:
        parts = in_parts(len(self._columns), len(values), _PART_CELLS)
        return np.vstack(list(in_threads(lambda part: _binned_sums(self._columns[part], values), parts)))

    def scores(self, residuals: Floats) -> Floats:
        """Give the (columns, terms) sums of each term times the residuals."""
        return np.einsum("jkb,jb->jk", self._tables, self._sums(residuals))

    def scores_of_many(self, residuals: Floats) -> Floats:
        """Give the `scores` of (any, rows) residuals, in single precision and in one pass."""
        count, rows = residuals.shape
        lanes = np.zeros((rows, -(-count // _LANES) * _LANES), dtype=np.float32)
        lanes[:, :count] = residuals.T
        sums = np.zeros((len(self._columns), _BINS, lanes.shape[1]), dtype=np.float32)
        _add_by_bin(self._columns, lanes, sums)
        return np.moveaxis(self._tables.astype(np.float32) @ sums, 2, 0)[:count].astype(float)

    def robust_variances(self, residuals: Floats) -> Floats:
        """Give the (columns, terms) sums of each term's square times the residuals' squares."""
        return np.einsum("jkb,jkb,jb->jk", self._tables, self._tables, self._sums(residuals**2))
