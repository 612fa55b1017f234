"""The lasso that picks the candidates of `sparse-bayes`, among a table's columns, their curves and their products.

It is fitted on a working set, which grows until no term outside it would enter. Where it uses neither a feature nor
that feature's fitted values, it has the same solution with either, so most features share one fit.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from koxkit.covariates.columns import ADJUSTED
from koxkit.covariates.curved_terms import NO_FEATURES, Screen
from koxkit.data.arrays import Floats, Ints, Reals, among
from koxkit.methods.conditional.table import Table
from koxkit.survival.fitting.path import fit_one

_LEAST_FACTOR = 0.7  # of the penalty, for fitted values; it moves only the power

# These trade power for time.
_MOST_ENTRANTS = 150  # noise columns in the lasso, each of which needs a fit of its own,
_ENTRANT_WORK = 1e10  # or as many as keep the patients times their cube within this
_FULLEST = 0.6  # the columns of a wide table's lasso, for each event

# These could move the level. Each refit starts from a fit that saw the feature, and forgets it only as it converges.
_TOLERANCE = 1e-4  # of the lasso's KKT conditions, as a share of the penalty
# Beyond this many rows times pairs of columns, a refit looks only among the terms that the shared fit screened.
_RESCREENED_WORK = 4e7

# These move only the time.
_NEARLY_IN = 0.8  # of the penalty: a score from which a column is kept at hand
_FEWEST_ADDED = 30  # columns that join the working set at a time
_FEWEST_TERMS_ADDED = 8


class Solution(NamedTuple):
    """A lasso's non-zero part, the largest coefficient first."""

    places: Ints  # as in `CurvedTerms`; the fitted values of a feature have the places of its own columns
    values: Floats  # (places, patients)
    coef: Floats
    residuals: Floats
    scores: Floats  # of all the columns


class _Swap(NamedTuple):
    """The features that are left out, and the (own, patients) fitted values that take their columns' places."""

    features: Ints
    own: Ints
    fitted: Floats


def _penalty(patients: int, events: int, columns: int) -> float:
    """Choose a column's penalty, in standard deviations of a noise score: 1, or more if too many would enter."""
    affordable = min(_MOST_ENTRANTS, (_ENTRANT_WORK / patients) ** (1 / 3))
    if min(_FULLEST * events, columns) <= affordable:
        return 1.0
    return max(1.0, NormalDist().inv_cdf(1 - affordable / columns / 2))


def factors_of_fitted(fitted: Reals) -> Floats:
    """Lighten the penalty on fitted values, which vary less than a column, or the lasso would take their neighbours."""
    return np.maximum(fitted.std(axis=1), _LEAST_FACTOR)


def _worst_first(places: Ints, excess: Floats, count: int) -> Ints:
    over = np.flatnonzero(excess > 0)
    return places[over[np.argsort(-excess[over], kind="stable")[:count]]]


class WorkingLasso:
    """The lasso on one table. Its methods may be called from several threads.

    Attributes
    ----------
    shared
        The solution with every feature.
    screened
        The curves and products that are strongest at that solution's residuals.
    """

    def __init__(self, table: Table) -> None:
        self._columns = table.columns
        self._terms = table.terms
        self._problem = table.problem
        count, patients = self._columns.tested.shape
        self._deviations = _penalty(patients, table.outcome.n_events, count)
        self._penalty = self._terms.noise * self._deviations
        self._rescreens = patients * count**2 <= _RESCREENED_WORK

        free = np.flatnonzero(self._columns.features == ADJUSTED)
        nothing = _Swap(NO_FEATURES, np.empty(0, dtype=np.int64), np.empty((0, patients)))
        self._screen: Screen
        self.shared = self._solve(free, np.zeros(len(free)), nothing)
        self.screened = self._terms.formed(self._screen)
        self._used = set(self._terms.owners(self.shared.places).ravel().tolist())
        nearly_in = np.flatnonzero(np.abs(self.shared.scores) > _NEARLY_IN * self._penalty)
        self._at_hand = np.unique(np.r_[free, nearly_in, self.shared.places])
        self._start = np.zeros(len(self._at_hand))
        self._start[np.searchsorted(self._at_hand, self.shared.places)] = self.shared.coef
        self._owners_at_hand = self._terms.owners(self._at_hand)

    def without(self, features: Ints, own: Ints, fitted: Floats) -> Solution:
        """Fit with the `fitted` values in place of some features' columns, and none of their other terms."""
        would_enter = np.any(np.abs(fitted @ self.shared.residuals) > self._penalty * factors_of_fitted(fitted))
        if not would_enter and self._used.isdisjoint(features.tolist()):
            return self.shared
        kept = ~among(self._owners_at_hand, features).any(axis=0)
        places = np.r_[own, self._at_hand[kept]]
        start = np.r_[np.zeros(len(own)), self._start[kept]]
        return self._solve(places, start, _Swap(features, own, fitted))

    def _factors(self, places: Ints) -> Floats:
        features = self._columns.features
        is_column = places < len(features)
        factors = np.empty(len(places))
        factors[is_column] = features[places[is_column]] != ADJUSTED
        if not is_column.all():
            factors[~is_column] = self._terms.penalties(places[~is_column]) / self._deviations
        return factors

    def _solve(self, places: Ints, coef: Floats, swap: _Swap) -> Solution:
        """Fit from a working set whose first places are the swap's, and add to it what was overlooked."""
        table = self._columns.values
        values = self._terms.values(places)
        values[: len(swap.own)] = swap.fitted
        while True:
            if len(places):
                factors = self._factors(places)
                factors[: len(swap.own)] = factors_of_fitted(swap.fitted)
                problem = self._problem.with_columns(values.T, factors)
                coef = fit_one(problem, self._penalty / table.shape[1], coef, _TOLERANCE)[0]
            residuals = self._problem.objective.residuals(coef @ values)
            scores = (table @ residuals.astype(np.float32)).astype(float)
            overlooked = self._overlooked_columns(scores, places, swap.features)
            if not len(overlooked):
                overlooked = self._overlooked_terms(residuals, places, swap.features)
            if not len(overlooked):
                break
            places = np.r_[places, overlooked]
            values = np.vstack([values, self._terms.values(overlooked)])
            coef = np.r_[coef, np.zeros(len(overlooked))]
        used = np.argsort(-np.abs(coef), kind="stable")[: np.count_nonzero(coef)]
        return Solution(places[used], values[used], coef[used], residuals, scores)

    def _overlooked_columns(self, scores: Floats, working: Ints, barred: Ints) -> Ints:
        excess = np.abs(scores) - self._penalty * (1 + _TOLERANCE)
        excess[working[working < len(scores)]] = 0.0
        excess[among(self._columns.features, barred)] = 0.0
        return _worst_first(np.arange(len(scores)), excess, max(_FEWEST_ADDED, len(working)))

    def _term_scores(self, residuals: Floats, barred: Ints) -> tuple[Ints, Reals]:
        """Score the curves and products that might enter.

        By the Cauchy-Schwarz inequality, no score moves by more than the root of the rows times the change in the
        residuals. Within the screen's gap, the terms that it left out are therefore still out.
        """
        if not len(barred):
            self._screen = self._terms.screen(residuals)
            return self._screen.places, self._screen.scores
        moved = np.sqrt(len(residuals)) * np.linalg.norm(residuals - self._screen.residuals)
        if self._rescreens and moved > self._screen.gap * self._terms.noise:
            return self._terms.screen(residuals, barred)[:2]
        return self._screen.places, self.screened.values @ residuals.astype(np.float32) / self._terms.noise

    def _overlooked_terms(self, residuals: Floats, working: Ints, barred: Ints) -> Ints:
        places, scores = self._term_scores(residuals, barred)
        excess = np.abs(scores) - self._terms.penalties(places) * (1 + _TOLERANCE)
        over = np.flatnonzero(excess > 0)
        if not len(over):
            return over
        is_new = ~np.isin(places[over], working) & ~among(self._terms.owners(places[over]), barred).any(axis=0)
        in_use = int(np.sum(working >= len(self._columns.values)))
        return _worst_first(places[over], excess[over] * is_new, max(_FEWEST_TERMS_ADDED, in_use))
