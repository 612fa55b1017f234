"""All the curves and products of a table's columns, of which only the few that an outcome follows are ever formed.

Each term is divided by its root mean square, or by its robust one at the null residuals if that is larger: these are
the penalty loadings of Belloni, Chen, Chernozhukov and Hansen (2012). So a term that rests on a few patients scores no
more than others do by chance.
"""

from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from koxkit.covariates.columns import ADJUSTED, Columns
from koxkit.covariates.curves import Curves
from koxkit.data.arrays import Bools, Floats, Ints, Reals, Singles, among, in_parts
from koxkit.runtime.setting import in_threads

COLUMN, FIRST_CURVE, FURTHER_CURVE, PRODUCT = range(4)  # the kinds of term
NO_FEATURES: Ints = np.empty(0, dtype=np.int64)

# These move the level and the power.
_ENTRANTS = {FIRST_CURVE: 1.5, FURTHER_CURVE: 1.0, PRODUCT: 0.5}  # how many terms pass their penalty by chance
_LEAST_PENALTY = 1.5  # standard deviations of a noise term's score
_MOST_STRATA = 12  # whose indicators are factors
_KEPT = 64  # the curves, and as many products, that a screen keeps

# These trade power for time. Beyond them, a product needs one of the columns with the largest scores.
_PAIR_WORK = 1e10  # rows times pairs
_MOST_PAIRS = 1e6
_FEWEST_LEADERS = 16
_REPEATED_PAIR_WORK = 3e8  # the same, for a screen that is repeated for many features; it moves the level

_BLOCK_CELLS = 2**22  # it moves only the memory
_TINY = 1e-30
_LEAST_SCALE = 1e-3  # of a product. Any less, and its columns are never both far from their means.


class Screen(NamedTuple):
    """The terms that come nearest to their penalties, or pass them furthest, at some residuals.

    Attributes
    ----------
    places, scores
        Of those terms. Scores are in standard deviations of a noise term's at the null residuals.
    gap
        The least by which any other term's score falls short of its penalty.
    partners, partner_shares
        For each tested column, the factor with which its product scores most, or -1 if there is none; and that score,
        as a share of the penalty.
    residuals
        Those that were screened.
    """

    places: Ints
    scores: Floats
    gap: float
    partners: Ints
    partner_shares: Reals
    residuals: Floats


class Screened(NamedTuple):
    """A screen, and the (terms, rows) values of the terms that it kept."""

    screen: Screen
    values: Singles


class _Kept(NamedTuple):
    places: Ints
    scores: Reals
    gap: float


def _penalty(kind: int, count: int) -> float:
    tail = min(_ENTRANTS[kind] / max(count, 1) / 2, 0.5)
    return max(NormalDist().inv_cdf(1 - tail), _LEAST_PENALTY)


def _indicators(strata: Ints) -> Singles:
    """Give the standardised (any, rows) indicators of a few strata. Of two, one is enough."""
    labels = np.unique(strata)
    if len(labels) > _MOST_STRATA:
        labels = labels[:0]
    indicators = strata == (labels if len(labels) > 2 else labels[1:])[:, None]
    shares = indicators.mean(axis=1, keepdims=True)
    return ((indicators - shares) / np.sqrt(shares * (1 - shares))).astype(np.float32)


def _strongest(excess: Reals, count: int) -> tuple[Ints, float]:
    """Find the places of the largest finite values, in rising order, and the largest of the rest."""
    if len(excess) <= count:
        return np.flatnonzero(np.isfinite(excess)), -np.inf
    order = np.argpartition(-excess, count)
    kept = np.sort(order[:count])
    return kept[np.isfinite(excess[kept])], float(excess[order[count]])


class CurvedTerms:
    """Numbers a table's columns, then the tested columns' curves, and then the products of two columns.

    A term's number is its *place*, which means the same in another imputation of the table. A product is of two
    factors: tested or adjusted columns, or the indicators of strata.

    Parameters
    ----------
    columns
        The table.
    adjusted
        How many of its adjusted covariates are not spline terms. Those come first.
    null_residuals
        The outcome's, in the model without covariates.
    strata
        Each row's. If they are few, their indicators are factors.

    Attributes
    ----------
    noise
        The standard deviation of a noise column's score at those residuals.
    factors
        The numbers of the factors. A column has its own, and the strata follow the last column.
    """

    def __init__(self, columns: Columns, adjusted: int, null_residuals: Floats, strata: Ints) -> None:
        count, rows = columns.tested.shape
        self._columns = columns
        self._width = len(columns.values)
        self._null_residuals = null_residuals
        self.noise = float(np.linalg.norm(null_residuals))
        self._robust_weights = null_residuals**2 / max(self.noise**2, _TINY)
        self._indicators = _indicators(strata)
        self._features = np.r_[columns.features, np.full(len(self._indicators), ADJUSTED)]
        self._stride = len(self._features)
        of_adjusted = np.flatnonzero(columns.features == ADJUSTED)[:adjusted]
        self.factors = np.r_[np.arange(count), of_adjusted, np.arange(self._width, self._stride)]
        self.curves = Curves(columns.tested)
        self._depth = self.curves.exists.shape[1]
        self._first_product = self._width + self.curves.exists.size
        self._leader_count = int(max(min(_PAIR_WORK / rows, _MOST_PAIRS) / len(self.factors), _FEWEST_LEADERS))
        pairs = min(self._leader_count * len(self.factors), len(self.factors) * (len(self.factors) - 1) // 2)
        counts = {FIRST_CURVE: count, FURTHER_CURVE: count * (self._depth - 1), PRODUCT: pairs}
        self._penalties = np.array([np.nan, *(_penalty(kind, number) for kind, number in counts.items())])

    def _parsed(self, places: Ints) -> tuple[Ints, Ints, Ints]:
        """Give each term's kind, its column, and its second column or its number among that column's curves."""
        is_product = places >= self._first_product
        is_column = places < self._width
        first, second = np.where(
            is_product,
            np.divmod(places - self._first_product, self._stride),
            np.divmod(places - self._width, self._depth),
        )
        kinds = np.where(is_column, COLUMN, np.where(is_product, PRODUCT, FIRST_CURVE + (second > 0)))
        return kinds, np.where(is_column, places, first), second

    def kinds(self, places: Ints) -> Ints:
        """Give the kind of each term."""
        return self._parsed(places)[0]

    def penalties(self, places: Ints) -> Floats:
        """Give the score that each term must pass to be used, in standard deviations. A column's is NaN."""
        return self._penalties[self.kinds(places)]

    def partner_scores(self, screen: Screen) -> Reals:
        """Give the score of each tested column's product with its partner, in standard deviations."""
        return screen.partner_shares * self._penalties[PRODUCT]

    def curves_among(self, places: Ints) -> Bools:
        """Mark, as (tested columns, their curve terms), those that are among some places."""
        kinds, columns, terms = self._parsed(places)
        is_curve = (kinds == FIRST_CURVE) | (kinds == FURTHER_CURVE)
        marks = np.zeros_like(self.curves.exists)
        marks[columns[is_curve], terms[is_curve]] = True
        return marks

    def owners(self, places: Ints) -> Ints:
        """Give the (2, terms) features that each term involves. But for a product, the two are the same."""
        kinds, first, second = self._parsed(places)
        return self._features[[first, np.where(kinds == PRODUCT, second, first)]]

    def values(self, places: Ints) -> Floats:
        """Form some terms, as centred (terms, rows)."""
        table = self._columns.values
        if np.all(places < self._width):
            return table[places].astype(float)
        kinds, first, second = self._parsed(places)
        values = np.empty((len(places), table.shape[1]))
        is_column = kinds == COLUMN
        is_product = kinds == PRODUCT
        is_curve = ~(is_column | is_product)
        values[is_column] = table[first[is_column]]
        products = self.factor_values(first[is_product]) * self.factor_values(second[is_product])
        values[is_product] = self._scaled(products.astype(float))
        values[is_curve] = self._scaled(self.curves.values(first[is_curve], second[is_curve]))
        return values

    def factor_values(self, numbers: Ints, rows: slice = slice(None)) -> Singles:
        """Give some factors' (any, rows) values."""
        is_stratum = numbers >= self._width
        values = self._columns.values[np.where(is_stratum, 0, numbers), rows]
        values[is_stratum] = self._indicators[numbers[is_stratum] - self._width, rows]
        return values

    def _scaled(self, formed: Floats) -> Floats:
        """Centre (terms, rows) values, and divide them by their loadings, in place."""
        plain = np.einsum("ij,ij->i", formed, formed) / formed.shape[1]
        robust = np.einsum("ij,ij,j->i", formed, formed, self._robust_weights)
        formed -= formed.mean(axis=1, keepdims=True)
        formed /= np.sqrt(np.maximum(plain, robust)).clip(_LEAST_SCALE)[:, None]
        return formed

    def formed(self, screen: Screen) -> Screened:
        """Form the terms that a screen kept."""
        values = np.empty((len(screen.places), len(screen.residuals)), dtype=np.float32)
        for part in in_parts(*values.shape):
            values[part] = self.values(screen.places[part])
        return Screened(screen, values)

    @cached_property
    def _leaders(self) -> Ints:
        """The factors, by their positions among the factors, whose products with all the others are screened."""
        of_columns = self._columns.values @ self._null_residuals.astype(np.float32)
        scores = np.r_[of_columns, np.full(len(self._indicators), np.inf)][self.factors]
        return np.sort(np.argsort(-np.abs(scores), kind="stable")[: self._leader_count])

    def _pair_sums(self, weights: Floats, power: int) -> Singles:
        """Give the (leaders, factors) weighted sums over the rows of each product, or of its square."""
        is_square = len(self._leaders) == len(self.factors)

        def of_rows(rows: slice) -> Singles:
            block = self.factor_values(self.factors, rows)
            if power == 2:
                block *= block
            if is_square and (weights[rows] >= 0).all():  # a symmetric product takes half the time
                block *= np.sqrt(weights[rows]).astype(np.float32)
                return block @ block.T
            return (block[self._leaders] * weights[rows].astype(np.float32)) @ block.T

        sums = np.zeros((len(self._leaders), len(self.factors)), dtype=np.float32)
        for part in in_threads(of_rows, in_parts(len(weights), len(self.factors), _BLOCK_CELLS)):
            sums += part
        return sums

    @cached_property
    def _pair_scales(self) -> Singles:
        """The (leaders, factors) divisors of the products, which are infinite for a factor with itself."""
        rows = len(self._robust_weights)
        squares = np.maximum(self._pair_sums(np.full(rows, 1 / rows), 2), self._pair_sums(self._robust_weights, 2))
        scales = np.sqrt(squares).clip(_LEAST_SCALE)
        scales[np.arange(len(scales)), self._leaders] = np.inf
        return scales

    @cached_property
    def _is_repeat(self) -> Bools:
        """The (leaders, factors) marks of the products that are none, or that an earlier leader has too."""
        leaders = self._leaders
        is_repeat = np.isinf(self._pair_scales)
        is_repeat[:, leaders] |= leaders[:, None] > leaders
        return is_repeat

    @cached_property
    def _curve_scales(self) -> Floats:
        return np.sqrt(self.curves.robust_variances(np.sqrt(self._robust_weights)).clip(1.0))

    def _partners(self, sizes: Singles) -> tuple[Ints, Reals]:
        best = self._leaders[sizes.argmax(axis=0)]
        best[self._leaders] = sizes.argmax(axis=1)
        largest = sizes.max(axis=0)
        largest[self._leaders] = sizes.max(axis=1)
        tested = slice(len(self._columns.tested))
        return np.where(largest > 0, self.factors[best], -1)[tested], largest[tested] / self._penalties[PRODUCT]

    def _of_curves(self, sums: Floats, is_barred: Bools) -> _Kept:
        scores = sums / self._curve_scales
        excess = np.abs(scores) - self._penalties[FIRST_CURVE + (np.arange(self._depth) > 0)]
        excess[~self.curves.exists | is_barred[: len(scores), None]] = -np.inf
        kept, rest = _strongest(excess.ravel(), _KEPT)
        return _Kept(self._width + kept, scores.ravel()[kept], -rest)

    def _of_products(self, scores: Singles, is_barred: Bools) -> _Kept:
        sizes = np.abs(scores)
        sizes[self._is_repeat] = -np.inf
        sizes[is_barred[self._leaders]] = -np.inf
        sizes[:, is_barred] = -np.inf
        kept, rest = _strongest(sizes.ravel(), _KEPT)
        leaders, others = np.divmod(kept, len(self.factors))
        products = self.factors[self._leaders[leaders]] * self._stride + self.factors[others]
        return _Kept(self._first_product + products, scores.ravel()[kept], self._penalties[PRODUCT] - rest)

    def screen(self, residuals: Floats, barred: Ints = NO_FEATURES) -> Screen:
        """Score every curve and product against residuals that sum to zero, but for those of the features `barred`."""
        scaled = residuals / max(self.noise, _TINY)
        is_barred = among(self._features[self.factors], barred)
        of_pairs = self._pair_sums(scaled, 1) / self._pair_scales
        curves = self._of_curves(self.curves.scores(scaled), is_barred)
        products = self._of_products(of_pairs, is_barred)
        places = np.r_[curves.places, products.places]
        scores = np.r_[curves.scores, products.scores]
        return Screen(
            places, scores, float(min(curves.gap, products.gap)), *self._partners(np.abs(of_pairs)), residuals
        )

    def passing(self, unit: Floats, barred: Ints, of_curves: Floats | None = None) -> Ints:
        """Find the strongest terms that pass their penalties against a centred vector of length 1.

        Those of the features `barred` are left out. So are the products, unless all pairs are cheap to screen.
        `of_curves` are the vector's `Curves.scores`, if those are at hand.
        """
        is_barred = among(self._features[self.factors], barred)
        kept = [self._of_curves(self.curves.scores(unit) if of_curves is None else of_curves, is_barred)]
        if len(unit) * len(self._leaders) * len(self.factors) <= _REPEATED_PAIR_WORK:
            kept.append(self._of_products(self._pair_sums(unit, 1) / self._pair_scales, is_barred))
        return np.concatenate([places[np.abs(scores) > self.penalties(places)] for places, scores, _ in kept])
