"""The prior odds of terms, and the few that rough tests put forward. No step can tell a feature from its copies."""

import math
from collections.abc import Collection

import numpy as np

from koxkit.core import Augmented
from koxkit.data.arrays import Floats, Ints, Reals
from koxkit.methods.knockoffs.statistics.bayes import SLAB
from koxkit.methods.knockoffs.statistics.partially_linear.screening import of_powers, of_products, strong_pairs
from koxkit.methods.knockoffs.statistics.partially_linear.terms import Term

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
_PLAIN_BEND = 25.0  # the chi-square, with no model, from which a curve is put forward, as a proxy may hide it in one
_MOST_OF_A_SHAPE = 10  # in one round
_MOST_PARTNERS = 12  # the leaders whose products with every column are screened

_COST = math.log1p(SLAB) / 2  # what one coefficient takes from a log Bayes factor


def _best(values: Floats, least: float) -> Ints:
    """List the places of the few largest values above `least`, the largest first."""
    places = np.flatnonzero(values > least)
    return places[np.argsort(-values[places], kind="stable")[:_MOST_OF_A_SHAPE]]


class Shortlist:
    """Puts forward terms of a design's standardised (columns, patients), which are those of features and copies."""

    def __init__(self, Z: Reals, design: Augmented) -> None:
        self._Z = Z
        self._versions = design.versions
        self._features = np.tile(design.groups, design.versions)
        self._of_trends = min(math.log(_TRENDS / len(Z)), 0.0)

    def log_priors(self, terms: list[Term], leaders: Collection[int]) -> Floats:
        """Give each term's log prior odds, which are higher if its columns are among the leaders."""
        by_shape = {
            "trend": np.full(2, self._of_trends),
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

    def _bends(self, powers: Floats) -> Floats:
        """Give each column's chi-square for a curve, or 0 if any of its versions has too few values for one.

        The Gaussian copies of a flag would otherwise have chances that it lacks.
        """
        bendable = (powers[1].reshape(self._versions, -1) > 0).all(axis=0)
        return (powers[1] + powers[2]) * np.tile(bendable, self._versions)

    def _first_of_each(self, chi_squares: Floats) -> Floats:
        """Keep the largest chi-square among each column's versions, and put 0 for the others."""
        by_version = chi_squares.reshape(self._versions, -1)
        return np.where(by_version == by_version.max(axis=0), by_version, 0.0).ravel()

    def _interactions(self, pairs: Ints, log_odds: Floats) -> list[Term]:
        apart = self._features[pairs[:, 0]] != self._features[pairs[:, 1]]
        chosen = pairs[_best(np.where(apart, log_odds, -np.inf), -_MARGIN)]
        return [Term("interaction", tuple(sorted(pair))) for pair in chosen.tolist()]

    def plain_curves(self, residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward the curves that are plain in the residuals of a model of no features."""
        bends = self._first_of_each(self._bends(of_powers(self._Z, residuals, curvature)))
        return [Term("curve", (column,)) for column in _best(bends, _PLAIN_BEND).tolist()]

    def any_pairs(self, residuals: Floats) -> list[Term]:
        """Put forward the strongest products of any two columns."""
        cost = _COST - self._of_pairs(0)[0]
        pairs, chi_squares = strong_pairs(self._Z, residuals, 2 * (cost - _MARGIN))
        return self._interactions(pairs, chi_squares / 2 - cost)

    def beside(self, leaders: list[int], residuals: Floats, curvature: Floats) -> list[Term]:
        """Put forward trends, curves and products with the leaders, by the residuals of the leaders' model."""
        leading = np.zeros(len(self._Z), dtype=np.int64)
        leading[leaders] = 1
        powers = of_powers(self._Z, residuals, curvature)
        of_trends = self._first_of_each(powers[0]) / 2 - _COST + self._of_trends
        terms = [Term("trend", (column,)) for column in _best(of_trends, 0.0).tolist()]
        bends = self._bends(powers)
        bends = np.where(leading, bends, self._first_of_each(bends))
        of_curves = bends / 2 - 2 * _COST + self._of_curves(len(leaders))[leading]
        terms += [Term("curve", (column,)) for column in _best(of_curves, -_MARGIN).tolist()]
        if not leaders:
            return terms
        partners = np.array(leaders[:_MOST_PARTNERS])
        chi_squares = of_products(self._Z, self._Z[partners], residuals, curvature)
        log_odds = chi_squares / 2 - _COST + self._of_pairs(len(leaders))[1 + leading]
        rows, others = np.nonzero(log_odds > -_MARGIN)
        return terms + self._interactions(np.column_stack([partners[rows], others]), log_odds[rows, others])
