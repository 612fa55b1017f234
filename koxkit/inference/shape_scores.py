"""Scores of each column's curve and change with time, and of products of columns, in the model without features.

A term t has the chi-square ``(sum of t r)^2 / V``, for residuals r. V is the larger of the empirical variance and the
one that equal spreads would give, as each alone is too small on one side of a skewed score. So the chi-squares are
cautious far into the tail, and need no permutations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.core.results.shapes import Shape
from koxkit.covariates.scales import normal_scores, wild
from koxkit.data.arrays import Floats, Reals, unit_columns
from koxkit.inference.null_model import NEGLIGIBLE, NullModel
from koxkit.survival.clustered import Leverage, unit_scores
from koxkit.survival.fitting.loss import Expansion

# These move the power and the time. The level is spent as if every pair were tested.
_MOST_PAIRED = 256  # columns
_PAIRED_CELLS = 2**22
_PAIRS_TESTED = 8
_MOST_GIVEN = 12  # adjusted covariates and strata, whose products with the columns are sought

_MOST_LEVERAGE = 0.95  # of a row, beyond which its residual is not scaled up any further

Variances = Callable[[Reals, Floats], Floats]
"""Gives the empirical variances of the scores of (patients, any) terms, with some residuals."""


def variances_by_row(null: NullModel) -> Variances:
    """For independent rows: the sum of ``t^2 r^2 / (1 - h)``, where h is a row's leverage in the span."""
    left = 1 - np.einsum("ij,ij->i", null.span, null.span).clip(max=_MOST_LEVERAGE)

    def variances(terms: Reals, residuals: Floats) -> Floats:
        return np.asarray((residuals**2 / left).astype(terms.dtype) @ terms**2, dtype=float)

    return variances


def variances_by_unit(null: NullModel, leverage: Leverage) -> Variances:
    """For dependent rows: the sum of the units' squared scores, each corrected for its leverage."""
    as_input = leverage._replace(units=leverage.units[np.argsort(null.problem.order)])

    def variances(terms: Reals, residuals: Floats) -> Floats:
        columns = np.ascontiguousarray(terms.T, dtype=float)
        parts = Expansion(residuals, np.empty(0), (columns * residuals).T)
        by_unit = unit_scores(null.problem.objective, parts, columns, as_input)
        return np.einsum("ij,ij->j", by_unit, by_unit)

    return variances


def _tamed(columns: Reals) -> Reals:
    """Put the wild ones among some columns of length 1 on normal scores of that length."""
    chosen = np.flatnonzero(wild(columns.T * float(np.sqrt(len(columns)))))
    if not len(chosen):
        return columns
    tamed = columns.copy()
    tamed[:, chosen] = unit_columns(normal_scores(columns[:, chosen].T.astype(float)).T)
    return tamed


def _bends(columns: Reals) -> Reals:
    """Give each column's U, which is ``z tanh(z / 2)`` for its standardised values z, less its regression on z.

    The columns have length 1 or 0. This is the first term of `Curves`, without the cost of its tables.
    """
    halves = columns * float(np.sqrt(len(columns)) / 2)
    bends = halves * np.tanh(halves)
    bends -= bends.mean(axis=0)
    bends -= columns * np.einsum("ij,ij->j", bends, columns)
    bends[:, np.einsum("ij,ij->j", bends, bends) < NEGLIGIBLE * len(bends)] = 0  # a flag has no curve
    return bends


class ColumnScores(NamedTuple):
    """The chi-squares of some columns, each on one degree of freedom."""

    trend: Floats
    curve: Floats
    time: Floats


class ShapeScores:
    """The score tests of every shape, in one null model."""

    def __init__(self, null: NullModel, variances: Variances) -> None:
        self._null = null
        self._variances = variances
        self._given = unit_columns(null.given[:, :_MOST_GIVEN])

    def _chi_squares(self, terms: Reals, residuals: Floats | None) -> Floats:
        """Test (patients, any) terms of length 1 or 0, which lie outside the span."""
        if residuals is None or not residuals.any():
            return np.zeros(terms.shape[1])
        scaled = residuals / np.sqrt(np.mean(residuals**2))  # so that equal spreads give the variance 1
        scores = scaled.astype(terms.dtype) @ terms
        return scores**2 / self._variances(terms, scaled).clip(1.0)

    def of_columns(self, columns: slice, strip: Reals, trends: Reals) -> ColumnScores:
        """Score some columns, given what the span leaves of them and the chi-squares of their trends."""
        null = self._null
        bends = null.unexplained(_bends(_tamed(strip)), null.missing(columns))
        curves = self._chi_squares(bends, null.residuals)
        return ColumnScores(trends.astype(float), curves, self._chi_squares(strip, null.timed_residuals))

    def _of_products(self, strengths: Floats) -> Floats:
        """Test the products of a strong column with another, or a given one, whose ``x' diag(r) z`` is largest."""
        null = self._null
        count = min(_MOST_PAIRED, max(2, _PAIRED_CELLS // len(null.span)))
        leaders = np.sort(np.argsort(-strengths, kind="stable")[:count])
        unit = unit_columns(null.values(leaders)).astype(np.float32)
        sizes = np.abs((unit.T * null.residuals.astype(np.float32)) @ np.hstack([unit, self._given], dtype=np.float32))
        is_pair = np.ones(sizes.shape, dtype=bool)
        is_pair[:, : len(leaders)] = null.groups[leaders, None] < null.groups[leaders]
        first, second = np.nonzero(is_pair)
        if not len(first):
            return np.zeros(1)
        best = np.argsort(-sizes[first, second])[:_PAIRS_TESTED]
        places, pairs = np.unique(np.r_[first[best], second[best]], return_inverse=True)
        own = leaders[places[places < len(leaders)]]
        given = self._given[:, places[len(own) :] - len(leaders)]
        factors = np.hstack([null.strip(own), given])
        pairs = pairs.reshape(2, -1)
        missing = null.missing(own)
        if missing is not None:
            of_factors = np.pad(missing, ((0, 0), (0, given.shape[1])))
            missing = of_factors[:, pairs[0]] | of_factors[:, pairs[1]]
        return self._chi_squares(null.unexplained(factors[:, pairs].prod(axis=1), missing), null.residuals)

    def log_p_values(self, strips: list[ColumnScores]) -> dict[Shape, float]:
        """Give the logarithm of each shape's p-value, by Bonferroni's rule over all columns, or over all pairs."""
        trend, curve, time = map(np.concatenate, zip(*strips, strict=True))
        count = len(trend)
        found: dict[Shape, float] = {"trend": _log_p_value(trend, count), "curve": _log_p_value(curve, count)}
        if self._null.timed_residuals is not None:
            found["time"] = _log_p_value(time, count)
        if self._null.groups.any() or self._given.size:
            pairs = count * (count - 1) // 2 + count * self._given.shape[1]
            found["interaction"] = _log_p_value(self._of_products(trend + curve), pairs)
        return found


def _log_p_value(chi_squares: Floats, tests: int) -> float:
    return float(np.log(2 * tests) + special.log_ndtr(-np.sqrt(chi_squares.max())))
