"""The terms of a partially linear model. Each is made of one or two columns of the design, whatever their version."""

from typing import NamedTuple

import numpy as np

from koxkit.core import Augmented
from koxkit.core.results.shapes import Shape
from koxkit.covariates.curves import Curves, terms_for
from koxkit.covariates.scales import normal_scores, shape_moments
from koxkit.data.arrays import Bools, Floats, Reals
from koxkit.methods.knockoffs.statistics.bayes import SLAB
from koxkit.survival.fitting.problem import Problem

# These move the level, through the scale on which a curve is drawn.
_SKEWNESS = 0.5
_KURTOSIS = (2.3, 4.5)
# This moves the power.
_ROUGHNESS = 2.0  # a curve's k-th spline has 1 / k to this power of the first's prior variance
# These move the time and the memory, and the level if the hazard has a product with a stratum.
_MOST_STRATA = 6
_MOST_COPIED_CELLS = 2**25

_LEAST_SPREAD = 1e-3  # of a column that is more than rounding


class Term(NamedTuple):
    """A trend or a curve in one column of the design, or the interaction of two, the lower of which comes first."""

    shape: Shape
    columns: tuple[int, ...]


class Block(NamedTuple):
    """The regressors of a term, which enter and leave a model together."""

    values: Reals  # (regressors, patients), each standardised or zero
    variances: Floats  # of their coefficients under the prior, times the information


def not_normal(columns: Reals) -> Bools:
    """Mark the standardised (columns, patients) that are skewed, or have heavy or light tails.

    Their curves and products are taken on normal scores. Splines of a bounded column's own values would miss a curve
    among the many patients near a bound.
    """
    skewness, kurtosis = shape_moments(columns)
    return (np.abs(skewness) > _SKEWNESS) | (kurtosis < _KURTOSIS[0]) | (kurtosis > _KURTOSIS[1])


def _standardised(rows: Reals) -> Reals:
    centred = rows - rows.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.einsum("ij,ij->i", centred, centred) / rows.shape[1])
    return centred / np.where(spreads > _LEAST_SPREAD, spreads, np.inf)[:, None]


def _indicators(problem: Problem) -> Reals:
    """Give a standardised indicator of each stratum, or one for two. Many strata, or a huge design, get none."""
    strata = problem.outcome.strata
    if strata is None or problem.X.size > _MOST_COPIED_CELLS or len(levels := np.unique(strata)) > _MOST_STRATA:
        return problem.X.T[:0]
    marked = levels if len(levels) > 2 else levels[1:]
    return _standardised((strata == marked[:, None]).astype(problem.X.dtype))


class Factors:
    """The columns that terms can be made of: features and copies, then adjusted covariates, then strata.

    Attributes
    ----------
    values
        (columns, patients), standardised.
    width
        How many are those of features and copies. The rest are given: they have no versions, and get no score.
    features
        The feature of each column. Each given one counts as a feature of its own.
    """

    def __init__(self, problem: Problem, design: Augmented) -> None:
        indicators = _indicators(problem)
        self.values: Reals = np.vstack([problem.X.T, indicators]) if len(indicators) else problem.X.T
        self._count = len(design.groups)
        self.width = design.versions * self._count
        given = np.arange(self.width, len(self.values))
        self.features = np.r_[np.tile(design.groups, design.versions), given]

    def versions_of(self, column: int) -> Reals:
        """Give the (versions, patients) of a feature's column."""
        return self.values[column % self._count : self.width : self._count]

    def is_within_a_feature(self, term: Term) -> bool:
        return term.shape == "interaction" and len(set(self.features[list(term.columns)])) == 1

    def allow(self, term: Term) -> bool:
        """Tell whether a term may be in a model.

        A product within a feature must be of two columns of one version. It must not be straight in them in any
        version, as that of two levels' indicators is.
        """
        if not self.is_within_a_feature(term):
            return True
        first, second = term.columns
        if first == second or first // self._count != second // self._count:
            return False
        pairs = np.stack([self.versions_of(first), self.versions_of(second)], axis=2).astype(np.float64)
        products = _standardised(pairs.prod(axis=2))[:, :, None]
        left = products - pairs @ (np.linalg.pinv(pairs) @ products)
        return bool(left.std(axis=1).min() > _LEAST_SPREAD)


class Blocks:
    """Makes the blocks of terms from a design's standardised (columns, patients), as they are asked for."""

    def __init__(self, Z: Reals) -> None:
        self._Z = Z
        self._splines = terms_for(Z.shape[1])
        self._scores: dict[int, Reals | None] = {}  # a column's normal scores, if it is not normal
        self._made: dict[Term, Block] = {}

    def of(self, terms: list[Term]) -> list[Block]:
        """Give the block of each term. If any is new, those of all other terms are forgotten."""
        new = [term for term in terms if term not in self._made]
        if not new:
            return [self._made[term] for term in terms]
        self._made = {term: self._made[term] for term in terms if term in self._made}
        self._find_scores([column for term in new if term.shape != "trend" for column in term.columns])
        self._make_curves([term for term in new if term.shape == "curve"])
        for term in new:
            if term.shape == "trend":
                (column,) = term.columns
                self._made[term] = Block(self._Z[column : column + 1], np.array([SLAB]))
            elif term.shape == "interaction":
                first, second = map(self._even, term.columns)
                self._made[term] = Block(_standardised((first * second)[None]), np.array([SLAB]))
        return [self._made[term] for term in terms]

    def _find_scores(self, columns: list[int]) -> None:
        new = np.array([column for column in dict.fromkeys(columns) if column not in self._scores], dtype=np.int64)
        self._scores |= dict.fromkeys(new.tolist())
        chosen = new[not_normal(self._Z[new])]
        if len(chosen):
            scores = _standardised(normal_scores(self._Z[chosen])).astype(self._Z.dtype)
            self._scores |= zip(chosen.tolist(), scores, strict=True)

    def _even(self, column: int) -> Reals:
        """Give a column's normal scores if it is not normal, and otherwise the column."""
        scores = self._scores[column]
        return self._Z[column] if scores is None else scores

    def _make_curves(self, terms: list[Term]) -> None:
        if not terms:
            return
        curves = Curves(np.array([self._even(term.columns[0]) for term in terms]))
        numbers = np.arange(self._splines)
        for place, term in enumerate(terms):
            (column,) = term.columns
            values = curves.values(np.full(len(numbers), place), numbers).astype(self._Z.dtype)
            variances = SLAB / (1.0 + numbers) ** _ROUGHNESS
            scores = self._scores[column]
            if scores is not None:
                # The splines lack the trend in the scores, and the column's own trend is another.
                measured = self._Z[column]
                between = scores - measured * (measured @ scores / len(scores))
                values = np.vstack([values, _standardised(between[None])])
                variances = np.r_[variances, SLAB]
            self._made[term] = Block(values, variances)
