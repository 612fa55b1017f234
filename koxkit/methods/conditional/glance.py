"""A first test of many columns of a large table at once, by normal tails, in a few matrix products.

It has the directions of `search`, and shares the level among them alike. A score is the sum of the products of a
column's residuals r and the outcome's y. Its variance is the larger of the pooled one, sum(r^2) mean(y^2), and a lower
limit of the robust one, sum(r^2 y^2), which may be from a sample of the rows. Only the outcome is cleared of curved
terms, so this is no test for small p-values: those are worked out again with care.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.core.results.shapes import CURVE, INTERACTION, TIME, TREND
from koxkit.data.arrays import Bools, Floats, Ints, Singles
from koxkit.methods.conditional.association import SMALLEST_P, least_robust_variance
from koxkit.methods.conditional.clearing import Regressors, hints_of, standardised, terms_of_guide
from koxkit.methods.conditional.score_tests import risk_of
from koxkit.methods.conditional.shares import RISK_SHARE, SMOOTHEST_SHARE, by_sign, shares_of, with_share
from koxkit.methods.conditional.table import Shared, Table, Tested
from koxkit.methods.conditional.thinning import Rough, chances_of, sample_of

# These move the level and the time. A column that fails any of them is left to the careful test.
_FEWEST_PRODUCTS = 10.0  # (sum of their squares)^2 / sum of their fourth powers: how many a score in effect rests on
_LEAST_VARIANCE = 1e-3  # of its residuals
_CLOSEST_TERM = 0.3  # their correlation with any curve or product that the guide screened,
_ROWS_COMPARED = 2000  # on about so many rows

_TINY = 1e-30


class Glimpse(NamedTuple):
    """One column's scores.

    Attributes
    ----------
    directions
        For each way to look for an effect: its shape, its share of that shape's level, and its two-sided p-value.
    trend
        The sum of the products, over the length of its residuals.
    is_reliable
        Whether the normal tails can stand for the careful ones.
    """

    directions: list[tuple[str, float, float]]
    trend: float
    variance: float
    is_reliable: bool

    def tested(self, claims: Mapping[str, float], rising: float) -> Tested:
        """Give the least p-value over the directions, each charged for its share of the level."""
        directions = [each for each in self.directions if each[0] in claims]
        of_shapes = shares_of({shape: claims[shape] for shape, _, _ in directions})
        charged = [
            (with_share(by_sign(p_value, self.trend * (shape == TREND), rising), share * of_shapes[shape]), shape)
            for shape, share, p_value in directions
        ]
        p_value, shape = min(charged, key=lambda each: each[0])
        return Tested(p_value, shape, self.variance, np.array([self.trend]))


def _two_sided(z: Floats) -> Floats:
    return (2 * special.ndtr(-np.abs(z))).clip(SMALLEST_P)


class Glance:
    """Scores any columns of one table against a guide's usual residuals.

    Every feature has been regressed on the `regressors`, which leave so many degrees of `freedom`.

    Attributes
    ----------
    sample
        Its last vectors are the (any, rows) ones `of_guide`.
    """

    def __init__(self, table: Table, shared: Shared, regressors: Regressors, freedom: int, of_guide: Singles) -> None:
        usual, screened = shared
        assert usual is not None
        assert screened is not None
        self._table = table
        rows = len(table.order)
        risk = risk_of(usual)
        plain = usual.residuals - usual.residuals.mean()
        timed = np.zeros(rows)
        if TIME in table.scope.sought and table.loss.against_time is not None:
            timed = table.loss.against_time.residuals(risk)
        unit_risk = standardised(risk[None])
        outcome = np.array([plain, timed, plain * unit_risk.sum(axis=0)])
        self._has_risk = len(unit_risk) > 0

        terms = standardised(terms_of_guide(usual))
        left, of_terms = regressors.each_beyond_shared([outcome, terms])
        coef = np.linalg.lstsq(of_terms.T, left.T, rcond=_LEAST_VARIANCE)[0].T
        outcome -= coef @ terms
        outcome -= outcome.mean(axis=1, keepdims=True)
        left -= coef @ of_terms
        squares = np.mean(outcome**2, axis=1).clip(_TINY)
        self._unit = np.sqrt(squares[0])
        unit = (outcome / np.sqrt(squares)[:, None]).astype(np.float32)
        count = len(table.columns.tested)
        missing = np.zeros(count) if table.cohort.gaps is None else table.cohort.gaps[:, :count].mean(axis=0)
        self.sample = sample_of(table.columns.tested, chances_of(unit), np.vstack([unit, of_guide]), missing)
        self._outcome = unit[:, self.sample.rows].T
        self._inflation = (np.sum(left**2, axis=1) / (freedom - len(terms)) / squares).clip(_TINY)

        curves = table.terms.curves
        standard = outcome[0] / self._unit
        self._of_curves = curves.scores(standard) / np.sqrt(curves.robust_variances(standard).clip(rows))
        self._of_partners = _two_sided(table.terms.partner_scores(screened.screen))
        self._partners = screened.screen.partners
        hints = hints_of(table.terms, screened.screen)
        self._is_hinted = hints.curves.any(axis=1) | hints.products
        self._compared = slice(None, None, max(len(self._outcome) // _ROWS_COMPARED, 1))
        compared = screened.values[:, self.sample.rows][:, self._compared]
        self._screened = standardised(compared.astype(float)).astype(np.float32)

    def _follows_a_term(self, residuals: Singles) -> Bools:
        some = np.ascontiguousarray(residuals[:, self._compared])
        closest = np.abs(some @ self._screened.T).max(axis=1, initial=0)
        return closest > _CLOSEST_TERM * np.linalg.norm(some, axis=1) * np.sqrt(some.shape[1])

    def _curves(self, column: int) -> list[tuple[str, float, float]]:
        scores = self._of_curves[column, self._table.terms.curves.exists[column]]
        if not len(scores):
            return []
        smoothest = float(_two_sided(scores[0]))
        if len(scores) == 1:
            return [(CURVE, 1.0, smoothest)]
        together = max(float(special.chdtrc(len(scores), scores @ scores)), SMALLEST_P)
        return [(CURVE, SMOOTHEST_SHARE, smoothest), (CURVE, 1 - SMOOTHEST_SHARE, together)]

    def _directions(self, column: int, trend: float, timed: float, with_risk: float) -> list[tuple[str, float, float]]:
        directions = [(TREND, 1.0, trend), (TIME, 1.0, timed), *self._curves(column)]
        if self._has_risk:
            directions.append((INTERACTION, RISK_SHARE, with_risk))
        if self._partners[column] >= 0:
            share = (1 - RISK_SHARE) / (len(self._table.terms.factors) - 1)
            directions.append((INTERACTION, share, float(self._of_partners[column])))
        return directions

    def _sums(self, rough: Rough, missing: Bools | None) -> tuple[Floats, Floats, Floats]:
        """Give the scores, the squares of the residuals, and the outcome's mean squares, but for some missing cells."""
        scores = rough.products[:, : self._outcome.shape[1]].astype(float)
        if missing is None:
            return scores, rough.squares, np.ones(scores.shape)
        rows = len(self._table.order)
        counts = (rows - np.count_nonzero(missing, axis=1))[:, None].clip(1)
        marks = missing.astype(np.float32)
        lost = rough.residuals * marks
        sums = lost.sum(axis=1, keepdims=True)  # which is minus that of the others, as is the outcome's
        scores -= lost @ self._outcome + sums * (marks @ self._outcome) / counts
        lengths = rough.squares - np.einsum("ij,ij->i", lost, lost) - (sums**2 / counts)[:, 0]
        return scores, lengths.clip(0), (rows - marks @ self._outcome**2).clip(0) / counts

    def __call__(self, columns: Ints, rough: Rough, missing: Bools | None) -> list[Glimpse]:
        """Score the residuals of some columns, but for their (columns, rows of the sample) `missing` cells."""
        rows = len(self._table.order)
        scores, lengths, mean_squares = self._sums(rough, missing)
        residuals = rough.residuals if missing is None else rough.residuals * ~missing
        outcome_squares = self._outcome**2 * self.sample.weights[:, None]
        powers = residuals * residuals
        robust = (powers @ outcome_squares).astype(float)
        powers *= powers
        fourths = (powers @ outcome_squares**2).astype(float)

        variances = np.maximum(lengths[:, None] * mean_squares, least_robust_variance(robust, fourths))
        p_values = _two_sided(scores / np.sqrt(variances.clip(_TINY) * self._inflation))
        is_reliable = (robust[:, 0] ** 2 > _FEWEST_PRODUCTS * fourths[:, 0]) & (lengths > _LEAST_VARIANCE * rows)
        is_reliable &= self.sample.can_judge[columns] & ~self._is_hinted[columns] & ~self._follows_a_term(residuals)
        trends = scores[:, 0] * self._unit / np.sqrt(lengths.clip(_TINY))
        directions = [self._directions(column, *own) for column, own in zip(columns, p_values.tolist(), strict=True)]
        return list(map(Glimpse, directions, trends.tolist(), (lengths / rows).tolist(), is_reliable.tolist()))
