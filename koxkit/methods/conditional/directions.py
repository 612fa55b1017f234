"""The ways to look for a feature's effect: its trend, its curves, its change with time and its products.

Each has a share of the feature's level, a rough score that costs one pass over the rows, and a careful test.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from koxkit.core.results.shapes import CURVE, INTERACTION, TIME, TREND
from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.covariates.curved_terms import Screened
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.methods.conditional.association import SMALLEST_P, Association
from koxkit.methods.conditional.clearing import Candidates, Terms, cleared, hints_of, standardised
from koxkit.methods.conditional.conditionals.least_squares import Distilled
from koxkit.methods.conditional.score_tests import Against, ScoreTests, Subject
from koxkit.methods.conditional.shares import RISK_SHARE, SMOOTHEST_SHARE, shares_of

_Test = Callable[[], Association]


class Direction(NamedTuple):
    """One way to look for an effect: its shape, its share of that shape's level, its rough score and its test.

    If it `is_hinted`, it is tested whatever that score.
    """

    shape: str
    share: float
    z: float
    test: _Test
    is_hinted: bool


class Prepared(NamedTuple):
    """What a guide's advice gives to the tests of any feature."""

    against: Against
    terms: Terms | None
    risk: Floats  # (0 or 1, rows), standardised


def _rough_scores(own: Floats, outcome: Floats, seen: Bools) -> Floats:
    """Give the size of each row's sum of products, over the root of the larger of its robust and pooled variances.

    Either side may have one row for all.
    """
    if not seen.all():
        own = own[:, seen] - own[:, seen].mean(axis=1, keepdims=True)
        outcome = outcome[:, seen] - outcome[:, seen].mean(axis=1, keepdims=True)
    products = own * outcome
    pooled = np.einsum("ij,ij->i", own, own) * np.einsum("ij,ij->i", outcome, outcome) / own.shape[1]
    variances = np.maximum(np.einsum("ij,ij->i", products, products), pooled)
    return np.abs(products.sum(axis=1)) / np.sqrt(variances.clip(SMALLEST_P))


def promise(direction: Direction, slack: float = 1.0) -> float:
    """Give minus the log of a direction's rough p-value over its share, with its score made `slack` times as large."""
    return math.log(direction.share / 2) - float(special.log_ndtr(-slack * direction.z))


def some_columns(subject: Subject, places: Ints | list[int]) -> Subject:
    """Keep some of a subject's columns. The others stay out of its regression, and so keep their degrees of freedom."""
    residuals, local, freedom = subject.distilled
    if len(residuals) == len(places):
        return subject
    distilled = Distilled(residuals[places], local, freedom)
    of_curves = None if subject.of_curves is None else subject.of_curves[places]
    return subject._replace(distilled=distilled, fitted=subject.fitted[places], of_curves=of_curves)


class Directions:
    """The directions of any feature of one table, from a screen of its curved terms.

    Attributes
    ----------
    candidates
        The curves and products that a feature may follow.
    hints
        Those of a feature's own that are tested whatever their rough scores.
    """

    def __init__(self, tests: ScoreTests, screened: Screened) -> None:
        self._table = tests.table
        self._tests = tests
        self._regressors = tests.regressors
        self._partners = screened.screen.partners
        self.candidates = Candidates(tests.table, screened, tests.regressors)
        self.hints = hints_of(tests.table.terms, screened.screen)

    def cleared(self, subject: Subject, terms: Terms) -> Subject:
        """Clear a subject of some terms, and of any others that it follows."""
        residuals = subject.distilled.residuals
        terms = terms.joined(self.candidates.followed_by(subject.withheld, residuals))
        distilled = cleared(subject.distilled, terms, self._regressors)
        return subject._replace(distilled=distilled, fitted=subject.fitted + residuals - distilled.residuals)

    def _test_terms(self, subject: Subject, terms: Floats, expected: Floats, against: Against) -> Association:
        """Test (any, rows) curves or products of a feature, given its trend and its regressors.

        They are also cleared of the `expected` terms, which are what its fitted values say of them.
        """
        _, local, freedom = subject.distilled
        expected = standardised(expected)
        new, of_expected = self._regressors.each_beyond_shared([terms, expected])
        new -= new @ local.T @ local
        is_left = np.einsum("ij,ij->i", new, new) > LEAST_VARIANCE * new.shape[1]
        if not is_left.any():
            return Association(1.0, 0.0, 0.0, np.zeros(1))
        new = new[is_left]
        basis = linalg.orth(new.T).T
        distilled = Distilled(new, np.vstack([local, basis]), freedom - len(basis))
        of_terms = subject._replace(distilled=distilled, fitted=terms[is_left] - new)
        return self._tests.test(self.cleared(of_terms, Terms(expected, of_expected)), against)

    def _curves(self, own: Ints, number: int, subject: Subject, against: Against, plain: Floats) -> Iterator[Direction]:
        """Give the directions of one of a feature's columns: its smoothest curve, and all its curves together."""
        curves = self._table.terms.curves
        column = int(own[number])
        numbers = np.flatnonzero(curves.exists[column])
        if not len(numbers):
            return
        terms = curves.values(np.full(len(numbers), column), numbers)
        fitted = subject.fitted[number]

        def test(count: int) -> Association:
            expected = np.vstack([curves.at(column, fitted), fitted**2])
            return self._test_terms(subject, terms[:count], expected, against)

        share = 1 / np.count_nonzero(curves.exists[own].any(axis=1))
        scores = _rough_scores(terms, plain[None], subject.seen)
        hints = self.hints.curves[column]
        if len(terms) == 1:
            yield Direction(CURVE, share, scores[0], partial(test, 1), hints[0])
            return
        yield Direction(CURVE, share * SMOOTHEST_SHARE, scores[0], partial(test, 1), hints[0])
        together = -special.ndtri(max(special.chdtrc(len(scores), scores @ scores), SMALLEST_P) / 2)
        yield Direction(CURVE, share * (1 - SMOOTHEST_SHARE), together, partial(test, len(terms)), hints[1:].any())

    def _products(
        self, own: Ints, number: int, subject: Subject, prepared: Prepared, plain: Floats
    ) -> Iterator[Direction]:
        """Give the directions of a column's products with the risk, and with the factor that scored most.

        That factor was chosen with the feature in view, and so has only the share of any one of them.
        """
        terms = self._table.terms
        column = int(own[number])

        def direction(share: float, partner: Floats, its_fit: Floats, is_hinted: bool) -> Direction:
            def test() -> Association:
                product = standardised(self._table.columns.tested[[column]] * partner)
                expected = subject.fitted[[number]] * its_fit
                return self._test_terms(subject, product, expected, prepared.against)

            (z,) = _rough_scores(subject.distilled.residuals[[number]] * partner, plain[None], subject.seen)
            return Direction(INTERACTION, share / len(own), z, test, is_hinted)

        for risk in prepared.risk:
            yield direction(RISK_SHARE, risk, risk, False)
        if (best := self._partners[column]) >= 0:
            partner = terms.factor_values(np.array([best]))[0].astype(float)
            its_fit = subject.fitted[own == best][0] if best in own else partner
            share = (1 - RISK_SHARE) / (len(terms.factors) - 1)
            yield direction(share, partner, its_fit, self.hints.products[column])

    def _directions(self, own: Ints, subject: Subject, prepared: Prepared) -> Iterator[Direction]:
        """List a feature's directions. Those of each shape but the trend have shares that sum to at most 1."""
        against = prepared.against
        of_outcome = self._tests.unexplained(subject.distilled, against)
        for number in range(len(own)):
            alone = some_columns(subject, [number])
            trend, *timed = _rough_scores(alone.distilled.residuals, of_outcome, subject.seen)
            test = partial(self._tests.test, alone, against)
            yield Direction(TREND, 1.0, trend, test, False)
            for z in timed:
                yield Direction(TIME, 1 / len(own), z, partial(test, timed=True), False)
            yield from self._curves(own, number, subject, against, of_outcome[0])
            yield from self._products(own, number, subject, prepared, of_outcome[0])

    def shared_out(self, own: Ints, subject: Subject, prepared: Prepared, claims: dict[str, float]) -> list[Direction]:
        """List the directions of the shapes that have claims, each with its share of the feature's whole level."""
        directions = [each for each in self._directions(own, subject, prepared) if each.shape in claims]
        of_shapes = shares_of({each.shape: claims[each.shape] for each in directions})
        return [each._replace(share=each.share * of_shapes[each.shape]) for each in directions]
