"""The terms of a partially linear model. Each is made of one or two columns of the design, whatever their version."""

from typing import NamedTuple

import numpy as np

from koxkit.core.results.shapes import Shape
from koxkit.covariates.curves import Curves, terms_for
from koxkit.covariates.scales import normal_scores
from koxkit.data.arrays import Bools, Floats, Reals
from koxkit.methods.knockoffs.statistics.bayes import SLAB
from koxkit.methods.knockoffs.statistics.rescaling import shape_moments

# These move the level, through the scale on which a curve is drawn.
_SKEWNESS = 0.5
_KURTOSIS = (2.3, 4.5)
# This moves the power.
_ROUGHNESS = 2.0  # a curve's k-th spline has 1 / k to this power of the first's prior variance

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
