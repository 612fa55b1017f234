"""Normal scores, and which columns are better modelled on them. Arrays here are (columns, patients)."""

import numpy as np
from scipy import special

from koxkit.data.arrays import Bools, Floats, Reals, in_parts, mean_ranks
from koxkit.runtime.setting import for_each

# The gain in correlation with normal quantiles that counts. A log-normal reaches it at a skewness of about 1.
_WORTHWHILE = 0.025
_CHANCE = 3.0  # over the patients: a gain that a normal sample seldom shows
_WILD = 20.0  # a kurtosis
_TINY = 1e-30
FEW_VALUES = 10


def normal_scores(columns: Floats) -> Floats:
    """Give the rank-based normal scores, the normal quantiles of (rank - 1/2) / n. Ties share their mean rank."""
    return special.ndtri((mean_ranks(columns) - 0.5) / columns.shape[-1])


def shape_moments(columns: Reals) -> tuple[Reals, Reals]:
    """Give the skewness and the kurtosis of standardised (columns, patients)."""
    squares = columns * columns
    skewness = np.einsum("ij,ij->i", squares, columns) / columns.shape[1]
    kurtosis = np.einsum("ij,ij->i", squares, squares) / columns.shape[1]
    return skewness, kurtosis


def wild(columns: Reals) -> Bools:
    """Mark the standardised columns in which a few far values would hide a curve of all the rest."""
    return shape_moments(columns)[1] > _WILD


def _normality(columns: Floats, span: Floats | None, quantiles: Floats) -> Floats:
    """Correlate each column's sorted residuals with normal quantiles, as in Shapiro and Francia's (1972) test."""
    residuals = columns - columns.mean(axis=1, keepdims=True)
    if span is not None:
        residuals -= residuals @ span @ span.T
    lengths = np.linalg.norm(residuals, axis=1)
    residuals /= np.where(lengths > 0, lengths, 1.0)[:, None]
    # Whole numbers are sorted by their digits, which is several times as quick, and exact enough.
    step = np.abs(residuals).max(axis=1).clip(_TINY) / np.iinfo(np.int16).max
    rising = np.sort(np.rint(residuals / step[:, None]).astype(np.int16), axis=1, kind="stable")
    return np.divide(rising @ quantiles * step, np.linalg.norm(quantiles), out=np.ones(len(columns)), where=lengths > 0)


def skewed(columns: Floats, span: Floats | None = None) -> Bools:
    """Mark the columns that are markedly nearer to normal on their scores, once regressed on the orthonormal `span`.

    A two-valued column never is, as its scores only rescale it.
    """
    count, n = columns.shape
    least = max(_WORTHWHILE, _CHANCE / n)
    quantiles = normal_scores(np.arange(float(n)))
    found = np.zeros(count, dtype=bool)

    def judge(part: slice) -> None:
        before = _normality(columns[part], span, quantiles)
        doubted = before < 1 - least
        if doubted.any():
            after = _normality(normal_scores(columns[part][doubted]), span, quantiles)
            found[part][doubted] = after - before[doubted] > least

    for_each(judge, in_parts(count, n))
    return found


def discrete(columns: Floats) -> Bools:
    """Mark the columns that take only a few values."""
    distinct = 1 + np.count_nonzero(np.diff(np.sort(columns, axis=1), axis=1), axis=1)
    return distinct <= min(FEW_VALUES, columns.shape[1] / 3)
