"""Double selection: a feature's residuals are cleared of the curved terms that it or the outcome is seen to follow.

The bias of a score is about the product of two errors, that of the feature's regression and that of the outcome's
(Shah and Peters, 2020). A term can thus mislead only if both follow it, and is taken out if either plainly does
(Belloni, Chernozhukov and Hansen, 2014).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from koxkit.core import Advice
from koxkit.covariates.curved_terms import CurvedTerms, Screen, Screened
from koxkit.covariates.curves import bends
from koxkit.data.arrays import Bools, Floats, Ints, Reals, among
from koxkit.methods.conditional.conditionals.least_squares import Distilled
from koxkit.methods.conditional.table import Table

# These move the level and the power.
_FOLLOWED = 2.8  # robust standard deviations of a score, from which a feature is taken to follow a term,
_PER_SHORTFALL = 0.7  # and so many more for each by which the outcome's score falls short of the term's penalty
_BEYOND_PENALTY = 1.0  # over its penalty, for any other term. With less, those of chance cost a signal its power.
_MOST_FOLLOWED = 24
_ROWS_PER_FOLLOWED = 20
_LEAST_NEW = 1e-5  # the variance that a standardised term must have beyond the other regressors. Less is rounding.

# This trades power for time.
_NEARLY_IN = 0.9  # of its penalty. A term that scores so much in the guide is tested, as other columns may mask it.

_AT_ONCE = 64  # candidates that share a pass over a large table. It moves only the time.


class Regressors(NamedTuple):
    """What a conditional has regressed every feature on.

    Attributes
    ----------
    beyond_shared
        Takes from (any, rows) values their regression on those.
    weighed
        Multiplies such values by the metric of that regression, in which a row counts for about 1. With None it is
        ordinary least squares.
    """

    beyond_shared: Callable[[Floats], Floats]
    weighed: Callable[[Floats], Floats] | None = None

    def each_beyond_shared(self, blocks: list[Floats]) -> list[Floats]:
        """Apply `beyond_shared` to several blocks of values, in one pass over the regressors."""
        if not any(map(len, blocks)):
            return blocks
        return np.split(self.beyond_shared(np.vstack(blocks)), np.cumsum(list(map(len, blocks[:-1])), dtype=int))


class Terms(NamedTuple):
    """Further (any, rows) regressors with variances of about 1, and what the shared ones leave of them."""

    values: Floats
    beyond_shared: Floats

    def joined(self, other: "Terms") -> "Terms":
        """Give these terms and some others."""
        if not len(other.values):
            return self
        return Terms(np.vstack([self.values, other.values]), np.vstack([self.beyond_shared, other.beyond_shared]))


def standardised(rows: Floats) -> Floats:
    """Centre and scale (any, patients) values, and drop those that are constant."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.einsum("ij,ij->i", centred, centred) / rows.shape[1])
    varies = spreads > _LEAST_NEW * np.abs(rows).max(axis=1, initial=0)
    return centred[varies] / spreads[varies, None]


def terms_of_guide(advice: Advice) -> Floats:
    """Give the (any, rows) terms that a guide has seen the outcome follow, and two curves in its risk.

    Those are uncorrelated with the risk. In a wide table it is overfitted, and would take real effects away with it.
    """
    terms = np.empty((0, len(advice.residuals))) if advice.terms is None else advice.terms.T
    if advice.risk is None:
        return terms
    risk = standardised(advice.risk[None])
    curves = np.vstack(bends(risk))
    return np.vstack([terms, curves - curves @ risk.T @ risk / risk.shape[1]])


class Hints(NamedTuple):
    """The (columns, terms) curves, and the columns' best products, that came near to entering the guide."""

    curves: Bools
    products: Bools


def hints_of(terms: CurvedTerms, screen: Screen) -> Hints:
    """Read the hints from a guide's screen."""
    is_near = np.abs(screen.scores) > _NEARLY_IN * terms.penalties(screen.places)
    return Hints(terms.curves_among(screen.places[is_near]), screen.partner_shares > _NEARLY_IN)


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(_LEAST_NEW)


def _whitening(gram: Floats, least: float) -> Floats:
    """Give the matrix that turns vectors with this Gram matrix into an orthonormal basis of their larger directions."""
    if len(gram) == 1:  # as for most features, where a decomposition would be most of the time
        return gram[gram[:, 0] > least] ** -0.5
    squares, axes = np.linalg.eigh(gram)
    real = squares > least
    return (axes[:, real] / np.sqrt(squares[real])).T


def cleared(distilled: Distilled, terms: Terms, regressors: Regressors) -> Distilled:
    """Add some terms to a feature's regression, by Frisch, Waugh and Lovell's theorem.

    What the feature's other regressors leave of a term is what they and the feature leave of it, plus its regression
    on the feature's residuals.
    """
    residuals, local, freedom = distilled
    if not len(terms.values):
        return distilled
    least = _LEAST_NEW * residuals.shape[1]
    weighed = regressors.weighed or (lambda rows: rows)
    new = terms.beyond_shared - terms.beyond_shared @ local.T @ local
    own = weighed(residuals)
    of_own = _whitening(own @ residuals.T, least / 100)
    rest = new + terms.values @ own.T @ of_own.T @ of_own @ residuals
    of_rest = _whitening(weighed(rest) @ rest.T, least)
    left = residuals - own @ rest.T @ of_rest.T @ of_rest @ rest
    basis = _whitening(new @ new.T, least) @ new
    return Distilled(left, np.vstack([local, basis]), freedom - len(basis))


class Candidates:
    """The screened curves and products of a table, among which each feature finds those that it follows."""

    def __init__(self, table: Table, screened: Screened, regressors: Regressors) -> None:
        screen, values = screened
        places = screen.places
        shortfalls = table.terms.penalties(places) - np.abs(screen.scores)
        self._bars = _FOLLOWED + _PER_SHORTFALL * shortfalls.clip(0)
        self._values = (
            values / np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1]).clip(_LEAST_NEW)[:, None]
        )
        self._owners: Ints = table.terms.owners(places)
        self._terms = table.terms
        self._regressors = regressors
        self._most = min(_MOST_FOLLOWED, len(table.order) // _ROWS_PER_FOLLOWED)
        self._at_once = _AT_ONCE if table.is_large else 1
        self._beyond_shared: dict[int, Floats] = {}

    def _beyond(self, number: int) -> Floats:
        part, place = divmod(number, self._at_once)
        if part not in self._beyond_shared:  # a pass over a tall table, so made once, and only if needed
            values = self._values[part * self._at_once : (part + 1) * self._at_once]
            self._beyond_shared[part] = self._regressors.beyond_shared(values.astype(float))
        return self._beyond_shared[part][place]

    def followed_by(self, withheld: Ints, residuals: Floats) -> Terms:
        """Find the terms, of no `withheld` feature, with which one of some (any, rows) residuals plainly correlates."""
        unit = _unit(residuals)
        scores = np.abs(self._values @ unit.astype(np.float32).T).max(axis=1, initial=0)
        near = np.flatnonzero(scores > self._bars)
        near = near[~among(self._owners[:, near], withheld).any(axis=0)]
        if not len(near):
            return Terms(residuals[:0], residuals[:0])
        chosen = near[self._plainest(self._values[near], unit, self._bars[near])]
        beyond = np.array([self._beyond(number) for number in chosen.tolist()])
        return Terms(self._values[chosen].astype(float), beyond.reshape(len(chosen), residuals.shape[1]))

    def curve_scores(self, residuals: Floats) -> Floats:
        """Score every curve of the table against each of some (any, rows) residuals, at a length of 1."""
        return self._terms.curves.scores_of_many(_unit(residuals))

    def unscreened_followed_by(self, withheld: Ints, residuals: Floats, of_curves: Floats | None) -> Floats:
        """Find, among all terms of no `withheld` feature, the (any, rows) ones that some residuals plainly follow.

        `of_curves` is None, or the `curve_scores` of residuals that are nearly the same.
        """
        unit = _unit(residuals)
        at_hand = [None] * len(unit) if of_curves is None else of_curves
        passing = [self._terms.passing(row, withheld, scores) for row, scores in zip(unit, at_hand, strict=True)]
        places = np.unique(np.concatenate(passing))
        values = self._terms.values(places)
        values /= values.std(axis=1, keepdims=True).clip(_LEAST_NEW)
        return values[self._plainest(values, unit, self._terms.penalties(places) + _BEYOND_PENALTY)]

    def _plainest(self, values: Reals, unit: Floats, bars: Floats) -> Ints:
        """Choose among standardised terms those whose robust scores, against any unit vector, most pass their bars."""
        robust_variances = values**2 @ unit.T**2
        ratios = np.max(np.abs(values @ unit.T) / np.sqrt(robust_variances.clip(1.0)), axis=1, initial=0) / bars
        return np.argsort(-ratios, kind="stable")[: min(np.sum(ratios > 1), self._most)]
