"""Normal scores, and which columns are better modelled on them. Arrays here are (columns, patients)."""

import numpy as np
from scipy import special, stats

from koxkit.data.arrays import Bools, Floats

# The gain in correlation with normal quantiles that counts. A log-normal reaches it at a skewness of about 1.
_WORTHWHILE = 0.025
_CHANCE = 3.0  # over the patients: a gain that a normal sample seldom shows
FEW_VALUES = 10


def normal_scores(columns: Floats) -> Floats:
    """The normal quantile of each value's rank. Ties share one."""
    return special.ndtri((stats.rankdata(columns, axis=-1) - 0.5) / columns.shape[-1])


def _normality(columns: Floats, span: Floats | None) -> Floats:
    """The correlation of each column's sorted residuals with normal quantiles, as in Shapiro and Francia's test."""
    residuals = columns - columns.mean(axis=1, keepdims=True)
    if span is not None:
        residuals -= residuals @ span @ span.T
    residuals.sort(axis=1)
    quantiles = normal_scores(np.arange(float(columns.shape[1])))
    lengths = np.linalg.norm(residuals, axis=1) * np.linalg.norm(quantiles)
    return np.divide(residuals @ quantiles, lengths, out=np.ones(len(columns)), where=lengths > 0)


def skewed(columns: Floats, span: Floats | None = None) -> Bools:
    """Which columns are markedly nearer to normal on their scores, once regressed on the orthonormal `span`.

    A two-valued column never is, as its scores only rescale it.
    """
    least = max(_WORTHWHILE, _CHANCE / columns.shape[1])
    before = _normality(columns, span)
    found = before < 1 - least
    if found.any():
        found[found] = _normality(normal_scores(columns[found]), span) - before[found] > least
    return found


def discrete(columns: Floats) -> Bools:
    """Which columns take only a few values."""
    distinct = 1 + np.count_nonzero(np.diff(np.sort(columns, axis=1), axis=1), axis=1)
    return distinct <= min(FEW_VALUES, columns.shape[1] / 3)
