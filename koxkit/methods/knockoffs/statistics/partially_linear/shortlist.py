"""The prior odds of terms, and the few that rough tests put forward. No step can tell a feature from its copies."""

import math
from collections.abc import Collection
from itertools import islice

import numpy as np

from koxkit.core import Augmented
from koxkit.covariates.scales import wild
from koxkit.data.arrays import Floats, Ints, Reals, Singles
from koxkit.methods.knockoffs.statistics.bayes import SLAB
from koxkit.methods.knockoffs.statistics.partially_linear.screening import (
    can_search_pairs,
    of_powers,
    of_products,
    signs_of_factors,
    strong_pairs,
)
from koxkit.methods.knockoffs.statistics.partially_linear.terms import Factors, Term, not_normal
from koxkit.methods.knockoffs.statistics.rescaling import in_every_version, on_scores

# These move the power. A leader is a column that is in the model. Each is the sum of the prior odds of all such terms:
_TRENDS = 30.0
_CURVES = 5.0
_CURVES_OF_LEADERS = 1.0
_PAIRS = 0.5
_PAIRS_WITH_A_LEADER = 0.5
_PAIRS_OF_LEADERS = 0.5
_MOST_ODDS = 0.2  # of any one curve or pair
# These move the time, and the level if they keep out a term that matters.
_MARGIN = 1.0  # by which a term's rough log odds may fall short of 0
_BEHIND_PROXIES = 4.0  # what a product's rough log odds may have lost to leaders that follow it
_PLAIN_BEND = 25.0  # the chi-square, with no model, from which a curve is put forward, as a proxy may hide it in one
_COULD_WIN = 4.0  # the chi-square of a trend, from which the terms that its column follows are sought
_MOST_OF_A_SHAPE = 10  # in one round
_MOST_PARTNERS = 12  # the leaders whose products with every column are screened
_SUSPECTS = 20  # the columns of a wide design whose products are screened, for each of two signs of being a factor

_COST = math.log1p(SLAB) / 2  # what one coefficient takes from a log Bayes factor


def _best(values: Floats, least: float, most: int = _MOST_OF_A_SHAPE) -> Ints:
    """List the places of the few largest values above `least`, the largest first."""
    places = np.flatnonzero(values > least)
    return places[np.argsort(-values[places], kind="stable")[:most]]


def _rough_scores(columns: Reals) -> Reals:
    shares = np.full(columns.shape[1], 1 / columns.shape[1])
    return on_scores(np.ascontiguousarray(columns), shares).astype(columns.dtype, copy=False)


def _tamed(factors: Factors, versions: int) -> Singles:
    """Give the columns in single precision, which is enough for rough tests, with the wild ones on normal scores."""
    count = factors.width // versions
    chosen = in_every_version(wild, factors.values[: factors.width].reshape(versions, count, -1))
    columns = factors.values.astype(np.float32, copy=len(chosen) > 0)
    for column in chosen:
        columns[column : factors.width : count] = _rough_scores(factors.versions_of(column))
    return columns


class Shortlist:
    """Puts forward terms of a design's columns."""

    def __init__(self, factors: Factors, design: Augmented) -> None:
        self._factors = factors
        self._all = _tamed(factors, design.versions)
        self._Z = self._all[: factors.width]
        self._given = np.arange(factors.width, len(self._all))
        self._versions = design.versions
        self.of_trends = min(math.log(_TRENDS / factors.width), 0.0)
        self._scores: dict[int, Reals | None] = {}

    def log_priors(self, terms: list[Term], leaders: Collection[int]) -> Floats:
        """Give each term's log prior odds, which are higher if its columns are among the leaders, or are given."""
        leaders = {*leaders, *self._given[:_MOST_PARTNERS].tolist()}
        by_shape = {
            "trend": np.full(2, self.of_trends),
            "curve": self._of_curves(len(leaders)),
            "interaction": self._of_pairs(len(leaders)),
        }
        return np.array([by_shape[term.shape][sum(column in leaders for column in term.columns)] for term in terms])

    def _of_curves(self, leaders: int) -> Floats:
        """Give the log prior odds of the curve of a column that is no leader, and of one that is."""
        odds = np.cumsum([_CURVES / len(self._Z), _CURVES_OF_LEADERS / max(leaders, 1)])
        return np.log(odds.clip(max=_MOST_ODDS))

    def _of_pairs(self, leaders: int) -> Floats:
        """Give the log prior odds of a pair that holds no leader, one or two."""
        width = len(self._Z)
        leaders = max(leaders, 1)
        odds = np.cumsum(
            [2 * _PAIRS / width**2, _PAIRS_WITH_A_LEADER / (leaders * width), 2 * _PAIRS_OF_LEADERS / leaders**2]
        )
        return np.log(odds.clip(max=_MOST_ODDS))

    def _versions_of(self, column: int) -> Reals:
        count = len(self._Z) // self._versions
        return self._Z[column % count :: count]

    def _scores_of(self, column: int) -> Reals | None:
        """Give the rough normal scores of all a column's versions, or None if any one of them is near to normal."""
        place = column % (len(self._Z) // self._versions)
        if place not in self._scores:
            versions = self._factors.versions_of(column)
            self._scores[place] = _rough_scores(versions.astype(np.float32)) if not_normal(versions).all() else None
        return self._scores[place]

    def of_rivals(self, term: Term, column: int, residuals: Floats, curvature: Floats) -> Floats:
        """Give the rough chi-square of a curve or a product, with each version of one of its columns in its place."""
        if self._factors.is_within_a_feature(term):
            first, second = map(self._versions_of, term.columns)
            pairs = zip(first[:, None], second[:, None], strict=True)
            return np.array([of_products(one, other, residuals, curvature).item() for one, other in pairs])
        if partners := [other for other in term.columns if other != column]:
            return np.asarray(of_products(self._versions_of(column), self._all[partners], residuals, curvature)[0])
        scores = self._scores_of(column)
        if scores is None:
            return of_powers(np.ascontiguousarray(self._versions_of(column)), residuals, curvature)[1:].sum(axis=0)
        return of_powers(scores, residuals, curvature)[1:].sum(axis=0)

    def _bends(self, powers: Floats) -> Floats:
        """Give each column's chi-square for a curve, or 0 if any of its versions has too few values for one.

        The Gaussian copies of a flag would otherwise have chances that it lacks.
        """
        bendable = (powers[1].reshape(self._versions, -1) > 0).all(axis=0)
        return (powers[1] + powers[2]) * np.tile(bendable, self._versions)

    def _curves(self, columns: Ints, residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward the columns' curves. Of one that is not normal, take the version that is best on normal scores.

        On their own scale, the test misses so much of a curve that a close copy can beat the feature by chance.
        """
        count = len(self._Z) // self._versions
        terms = []
        for column in columns.tolist():
            term = Term("curve", (column,))
            if self._scores_of(column) is not None:
                best = int(self.of_rivals(term, column, residuals, curvature).argmax())
                term = Term("curve", (best * count + column % count,))
            terms.append(term)
        return terms

    def _first_of_each(self, chi_squares: Floats) -> Floats:
        """Keep the largest chi-square among each column's versions, and put 0 for the others."""
        by_version = chi_squares.reshape(self._versions, -1)
        return np.where(by_version == by_version.max(axis=0), by_version, 0.0).ravel()

    def _interactions(self, pairs: Ints, log_odds: Floats) -> list[Term]:
        ranked = pairs[_best(log_odds, -_MARGIN, len(pairs))]
        terms = (Term("interaction", tuple(sorted(pair.tolist()))) for pair in ranked)
        return list(islice(filter(self._factors.allow, terms), _MOST_OF_A_SHAPE))

    def _products_with(self, partners: Ints, log_priors: Floats, residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward products of a few columns with any other. `log_priors` are by that other."""
        log_odds = of_products(self._all, self._all[partners], residuals, curvature) / 2 - _COST + log_priors
        rows, others = np.nonzero(log_odds > -_MARGIN)
        return self._interactions(np.column_stack([partners[rows], others]), log_odds[rows, others])

    def plain_curves(self, residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward the curves that are plain in the residuals of a model of no features."""
        bends = self._first_of_each(self._bends(of_powers(self._Z, residuals, curvature)))
        return self._curves(_best(bends, _PLAIN_BEND), residuals, curvature)

    def any_pairs(self, leaders: list[int], residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward the strongest products of any two columns, by the residuals of the leaders' model.

        A wide design has too many to try. There one of the two must show signs of being a factor.
        """
        log_prior = self._of_pairs(0)[0] + (_BEHIND_PROXIES if leaders else 0.0)
        if can_search_pairs(*self._Z.shape):
            pairs, chi_squares = strong_pairs(self._Z, residuals, 2 * (_COST - log_prior - _MARGIN))
            return self._interactions(pairs, chi_squares / 2 - _COST + log_prior)
        signs = signs_of_factors(self._Z, self._Z[leaders[:_MOST_PARTNERS]], residuals**2 - curvature)
        # Those with no sign are left out, or the order of the columns would choose among them.
        suspects = np.array(list(dict.fromkeys(k for sign in signs for k in _best(sign, 0.0, _SUSPECTS))), np.int64)
        return self._products_with(suspects, log_prior, residuals, curvature)

    def could_win(self, residuals: Floats, curvature: Floats) -> list[int]:
        """List the few columns whose trends in some residuals could win."""
        chi_squares = self._first_of_each((self._Z @ residuals.astype(np.float32)) ** 2 / curvature.sum())
        return list(_best(chi_squares, _COULD_WIN).tolist())

    def beside(self, leaders: list[int], residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward trends, curves and products with leaders or given columns, by the model's residuals."""
        leading = np.zeros(len(self._Z), dtype=np.int64)
        leading[leaders] = 1
        powers = of_powers(self._Z, residuals, curvature)
        of_trends = self._first_of_each(powers[0]) / 2 - _COST + self.of_trends
        terms = [Term("trend", (column,)) for column in _best(of_trends, 0.0).tolist()]
        bends = self._bends(powers)
        bends = np.where(leading, bends, self._first_of_each(bends))
        of_curves = bends / 2 - 2 * _COST + self._of_curves(len(leaders))[leading]
        terms += self._curves(_best(of_curves, -_MARGIN), residuals, curvature)
        given = self._given[:_MOST_PARTNERS]
        if not leaders and not len(given):
            return terms
        partners = np.array(leaders[:_MOST_PARTNERS], dtype=np.int64)
        # On its own scale a skewed column's lower arm is too short for the rough test to see.
        skewed = partners[not_normal(self._factors.values[partners]) & (bends[partners] > 0)]
        terms += [Term("curve", (column,)) for column in skewed.tolist()]
        log_priors = self._of_pairs(len(leaders) + len(given))[1 + np.r_[leading, np.ones_like(self._given)]]
        return terms + self._products_with(np.r_[partners, given], log_priors, residuals, curvature)
