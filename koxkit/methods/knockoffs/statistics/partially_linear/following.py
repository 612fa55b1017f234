"""Finds the curves and products of other features that a column plainly follows. It sees no outcome.

Such a column can stand in for the term, and hide it from a search of the residuals. So the term is held in the model
whatever the outcome says, as in double selection (Belloni, Chernozhukov and Hansen, 2014).
"""

import math

import numpy as np

from koxkit.data.arrays import Floats, Reals, Singles
from koxkit.methods.knockoffs.statistics.partially_linear.screening import clipped_singles, unit_rows
from koxkit.methods.knockoffs.statistics.partially_linear.terms import Blocks, Factors, Term

# These move the level and the power.
_PLAIN = 20.0  # the chi-square from which a column follows a term,
_LEAST_SHARE = 0.06  # if that is also this share of its variance. With less it cannot hide a term that matters.
_LEAST_SIGN = 2.0  # standard errors, by which the square of a suspected factor goes with the follower's
_LEAST_VARIANCE = 1e-2  # of a standardised regressor beyond its factors' trends, or it is as good as straight
# These move the time, and the level if they keep out a term that matters.
_MOST_PATIENTS = 1000  # that the rough screen looks at, in whom that least share is plain
_SUSPECTS = 3  # for each follower, the factors whose products with every column are screened
_MOST_TESTED = 12  # terms


def _beyond(rows: Reals, trends: Reals) -> Floats:
    """Give the residuals of centred (any, patients) rows from their regression on a few others."""
    trends = trends.astype(np.float64)
    return np.asarray(rows - rows @ trends.T @ np.linalg.pinv(trends @ trends.T, hermitian=True) @ trends)


def _follows(column: Reals, regressors: Reals, trends: Reals) -> bool:
    """Test a column against a term's regressors, beyond the trends of its factors.

    Each has a Wald test, with the larger of the usual variance and the sandwich, and their chi-squares are summed.
    """
    own = _beyond(column[None], trends)[0]
    new = _beyond(regressors, trends)
    new = new[new.var(axis=1) > _LEAST_VARIANCE]
    unit = new / np.linalg.norm(new, axis=1, keepdims=True)
    scores = unit @ own
    squares = (own - scores[:, None] * unit) ** 2
    variances = np.maximum(squares.mean(axis=1), np.sum(unit**2 * squares, axis=1)).clip(_LEAST_VARIANCE)
    return bool(np.sum(scores**2 / variances) > _PLAIN and scores @ scores > _LEAST_SHARE * (own @ own))


class _Screen:
    """Rough correlations of some columns with the squares and the products of all others."""

    def __init__(self, factors: Factors, followers: list[int]) -> None:
        self._followers = followers
        stride = math.ceil(factors.values.shape[1] / _MOST_PATIENTS)
        self._trends = unit_rows(clipped_singles(factors.values[:, ::stride]))
        self._squares = unit_rows(self._trends * self._trends)
        self._patients = self._trends.shape[1]
        self._own = self._trends[followers]
        self._linear = self._own @ self._trends.T
        self._apart = factors.features[followers, None] != factors.features

    def _plain(self, correlations: Singles) -> list[tuple[int, int, float]]:
        """List the row, the column and the square of each row's largest correlation, if it is nearly plain."""
        shares = correlations**2
        least = 0.75 * max(_PLAIN / self._patients, _LEAST_SHARE)
        best = enumerate(shares.argmax(axis=1).tolist())
        return [(row, column, float(shares[row, column])) for row, column in best if shares[row, column] > least]

    def curves(self) -> list[tuple[float, Term]]:
        """Give each follower's best square, beyond that column's trend, with the share that it explains."""
        skews = np.einsum("ij,ij->i", self._trends, self._squares)
        lengths = np.sqrt((1 - skews**2).clip(_LEAST_VARIANCE))
        correlations = (self._own @ self._squares.T - skews * self._linear) / lengths
        return [(share, Term("curve", (column,))) for _, column, share in self._plain(correlations * self._apart)]

    def products(self) -> list[tuple[float, Term]]:
        """Give the same for products. A follower's square goes with its factors', beyond their own correlation."""
        signs = (self._squares[self._followers] @ self._squares.T - self._linear**2) * self._apart
        bars = np.sort(signs, axis=1)[:, -_SUSPECTS:][:, :1].clip(_LEAST_SIGN / math.sqrt(self._patients))
        rows, suspects = np.nonzero(signs >= bars)
        factors = self._trends[suspects]
        left = self._own[rows] - self._linear[rows, suspects, None] * factors
        weighted = left * factors
        # What the other factor shares with the suspect would be the suspect's square, and is taken out.
        weighted -= np.einsum("ij,ij->i", weighted, factors)[:, None] * factors
        correlations = unit_rows(weighted) @ self._trends.T * self._apart[rows]
        return [
            (share, Term("interaction", tuple(sorted((int(suspects[row]), column)))))
            for row, column, share in self._plain(correlations)
        ]


def followed_terms(factors: Factors, blocks: Blocks, columns: list[int]) -> dict[Term, list[int]]:
    """Give the terms that any of some columns plainly follows, each with those that do."""
    if not columns:
        return {}
    screen = _Screen(factors, columns)
    found = sorted([*screen.curves(), *screen.products()], key=lambda each: -each[0])
    terms = [term for term in dict.fromkeys(term for _, term in found) if factors.allow(term)][:_MOST_TESTED]
    values = factors.values[columns]
    followed = {}
    for term, block in zip(terms, blocks.of(terms), strict=True):
        trends = factors.values[list(term.columns)]
        shares = np.sum((values @ block.values.T / values.shape[1]) ** 2, axis=1)
        apart = ~np.isin(factors.features[columns], factors.features[list(term.columns)])
        near = np.flatnonzero(apart & (shares > _LEAST_SHARE / 2)).tolist()
        if followers := [columns[k] for k in near if _follows(values[k], block.values, trends)]:
            followed[term] = followers
    return followed
