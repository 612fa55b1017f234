"""The search for a feature's effect by formula: its trend, its curve, its change with time and its interactions.

Every direction is first given a rough score, which costs one pass over the rows. It is then tested with care if it
could bear on the result. Leaving a test out can only raise the p-value.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.core import Advice
from koxkit.core.results.shapes import CURVE, INTERACTION, TIME, TREND
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.methods.conditional.association import SMALLEST_P, Association
from koxkit.methods.conditional.clearing import Candidates, Regressors, Terms, cleared, standardised, terms_of_guide
from koxkit.methods.conditional.conditionals.least_squares import LEAST_VARIANCE, Distilled, beyond
from koxkit.methods.conditional.score_tests import Against, ByRow, ByUnit, ScoreTests, Subject, risk_of
from koxkit.methods.conditional.shares import by_sign, claims_of, shares_of, with_share
from koxkit.methods.conditional.table import Shared, Table, Tested, observed_rows

# These move only the power.
_CURVE_SHARES = np.array([0.75, 0.17, 0.08])  # of a curve's level, for its smoothest terms
_RISK_SHARE = 0.3  # of an interaction's level, for the product with the risk. The other columns divide the rest.

# These trade power for time: a direction is tested if its rough score, made so much larger, gives a p-value under this.
_SLACK = 1.15
_WORTH_TESTING = 0.35
_NEARLY_IN = 0.9  # of its penalty. A curve that scores so much in the guide is tested, as other columns may mask it.

# This moves the level and the time: the p-value up to which a feature is searched for every term that it follows.
_SECOND_LOOK = 0.05

_UNDERFLOW = 100 * SMALLEST_P  # which allows for the share of a sign
_DETERMINED = 0.15  # of a feature's residual variance. If curved terms leave no more, a warning says so.


_Test = Callable[[], Association]


class _Direction(NamedTuple):
    """One way to look for an effect: its shape, its share of that shape's level, its rough score and its test.

    If it `is_hinted`, it is tested whatever that score.
    """

    shape: str
    share: float
    z: float
    test: _Test
    is_hinted: bool


class _Prepared(NamedTuple):
    """What a guide's advice gives to the tests of any feature."""

    against: Against
    terms: Terms | None
    risk: Floats  # (0 or 1, rows), standardised


def _rough_scores(own: Floats, outcome: Floats, seen: Bools) -> Floats:
    """Give the size of each row's sum of products, over the root of the larger of its robust and pooled variances."""
    if not seen.all():
        own = own[:, seen] - own[:, seen].mean(axis=1, keepdims=True)
        outcome = outcome[:, seen] - outcome[:, seen].mean(axis=1, keepdims=True)
    products = own * outcome
    pooled = np.einsum("ij,ij->i", own, own) * np.einsum("ij,ij->i", outcome, outcome) / own.shape[1]
    variances = np.maximum(np.einsum("ij,ij->i", products, products), pooled)
    return np.abs(products.sum(axis=1)) / np.sqrt(variances.clip(SMALLEST_P))


def _promise(direction: _Direction, slack: float = 1.0) -> float:
    """Give minus the log of a direction's rough p-value over its share, with its score made `slack` times as large."""
    return math.log(direction.share / 2) - float(special.log_ndtr(-slack * direction.z))


def _one_column(subject: Subject, number: int) -> Subject:
    """Keep one of a feature's columns. The others stay out of its regression, and so keep their degrees of freedom."""
    residuals, local, freedom = subject.distilled
    if len(residuals) == 1:
        return subject
    return Subject(Distilled(residuals[[number]], local, freedom), subject.fitted[[number]], subject.seen)


class Search:
    """Tests any feature of one table, under a guide's advice. It may be called from several threads."""

    def __init__(self, tests: ScoreTests, shared: Shared) -> None:
        table = tests.table
        self._table = table
        self._tests = tests
        self._regressors = tests.regressors
        self._usual = shared.usual
        self._sought = table.scope.sought
        if table.scope.clears:
            screened = shared.screened or table.terms.formed(table.terms.screen(table.null_residuals))
            self._candidates = Candidates(table, screened, self._regressors)
            places, scores, _, self._partners, _ = screened.screen
            self._hinted = table.terms.curves_among(places[np.abs(scores) > _NEARLY_IN * table.terms.penalties(places)])
            hidden = table.hidden_groups
            self._of_groups = self._as_terms(
                np.empty((0, len(table.order))) if hidden is None else hidden.chances.T[1:]
            )
        self._usually = None if shared.usual is None else self._prepare(shared.usual)

    def _as_terms(self, rows: Floats) -> Terms:
        values = standardised(rows)
        return Terms(values, self._regressors.beyond_shared(values) if len(values) else values)

    def _prepare(self, advice: Advice) -> _Prepared:
        against = self._tests.against(advice, TIME in self._sought)
        risk = standardised(risk_of(advice)[None])
        if not self._table.scope.clears:
            return _Prepared(against, None, risk)
        return _Prepared(against, self._as_terms(terms_of_guide(advice)), risk)

    def __call__(self, own: Ints, distilled: Distilled, fitted: Floats, advice: Advice) -> Tested:
        """Test the feature with the columns `own`, from its residuals and fitted values."""
        is_usual = self._usual is not None and advice.residuals is self._usual.residuals
        prepared = self._usually if is_usual and self._usually else self._prepare(advice)
        subject = Subject(distilled, fitted, observed_rows(self._table.cohort, own)[self._table.order])
        if prepared.terms is None:
            return self._tested(own, subject, prepared, advice)
        subject = self._cleared(own, subject, prepared.terms.joined(self._of_hidden_groups(own)))
        found = self._tested(own, subject, prepared, advice)
        if found.p_value <= _SECOND_LOOK:
            further = self._candidates.unscreened_followed_by(self._feature_of(own), subject.distilled.residuals)
            if len(further):
                subject = self._cleared(own, subject, self._as_terms(further))
                again = self._tested(own, subject, prepared, advice)
                found = again._replace(p_value=max(found.p_value, again.p_value))
        before, after = (np.sum(each.residuals**2) for each in (distilled, subject.distilled))
        return found._replace(is_determined=bool(after < _DETERMINED * before))

    def _tested(self, own: Ints, subject: Subject, prepared: _Prepared, advice: Advice) -> Tested:
        trend = self._tests.test(subject, prepared.against)
        p_value = by_sign(trend.p_value, trend.sign, advice.rising)
        shape: str = TREND
        if trend.variance and len(self._sought) > 1:
            p_value, shape = self._over_shapes(own, subject, prepared, claims_of(advice, self._sought), p_value)
        return Tested(p_value, shape, trend.variance, trend.trends)

    def _feature_of(self, own: Ints) -> int:
        return int(self._table.columns.features[own[0]])

    def _of_hidden_groups(self, own: Ints) -> Terms:
        """Give the chances of any hidden groups, as told both with the feature and without it.

        Without it, they complete the feature's regression on the others. With it, they complete the outcome's, where
        the groups bear on that. Their difference has mean zero given the others, so it spoils neither.
        """
        hidden = self._table.hidden_groups
        if hidden is None or (without := hidden.without(own)) is hidden.chances:
            return self._of_groups
        return self._of_groups.joined(self._as_terms(without.T[1:]))

    def _cleared(self, own: Ints, subject: Subject, terms: Terms) -> Subject:
        """Clear a subject of some terms, and of any others that it follows."""
        residuals = subject.distilled.residuals
        terms = terms.joined(self._candidates.followed_by(self._feature_of(own), residuals))
        distilled = cleared(subject.distilled, terms, self._regressors)
        return Subject(distilled, subject.fitted + residuals - distilled.residuals, subject.seen)

    def _test_curve(self, column: int, term: Floats, subject: Subject, fitted: Floats, against: Against) -> Association:
        """Test a curve term given the feature's trend, its regressors, and what its `fitted` values say of the term."""
        _, local, freedom = subject.distilled
        new = self._regressors.beyond_shared(term[None])
        new -= new @ local.T @ local
        length = float(np.linalg.norm(new))
        if length**2 <= LEAST_VARIANCE * len(term):
            return Association(1.0, 0.0, 0.0, np.zeros(1))
        curve = Subject(Distilled(new, np.vstack([local, new / length]), freedom - 1), term - new, subject.seen)
        expected = self._as_terms(np.vstack([self._table.terms.curves.at(column, fitted), fitted**2]))
        return self._tests.test(self._cleared(np.array([column]), curve, expected), against)

    def _directions(self, own: Ints, subject: Subject, prepared: _Prepared) -> list[_Direction]:
        """List a feature's directions. Those of each shape have shares that sum to at most 1."""
        tests = self._tests
        against = prepared.against
        terms = self._table.terms
        plain, *timed = tests.unexplained(subject.distilled, against)
        curved = terms.curves.exists[own, : len(_CURVE_SHARES)]
        curve_total = np.sum(curved * _CURVE_SHARES[: curved.shape[1]])
        directions = []
        sides = []

        def add(shape: str, share: float, pair: tuple[Floats, Floats], test: _Test, is_hinted: bool = False) -> None:
            directions.append(_Direction(shape, share, 0.0, test, is_hinted))
            sides.append(pair)

        for number, column in enumerate(own.tolist()):
            alone = _one_column(subject, number)
            (residuals,) = alone.distilled.residuals
            add(TREND, 1.0, (residuals, plain), partial(tests.test, alone, against))
            smoothest = np.flatnonzero(curved[number])
            for k, term in zip(smoothest, terms.curves.values(np.full(len(smoothest), column), smoothest), strict=True):
                test = partial(self._test_curve, column, term, subject, subject.fitted[number], against)
                add(CURVE, _CURVE_SHARES[k] / curve_total, (term, plain), test, self._hinted[column, k])
            for over_time in timed:
                add(TIME, 1 / len(own), (residuals, over_time), partial(tests.test, alone, against, timed=True))
            for share, partner in self._partners_of(column, len(own), prepared):
                test = partial(tests.test_product, alone, against, partner)
                add(INTERACTION, share / len(own), (residuals, plain * partner), test)
        of_feature, of_outcome = np.array(sides).swapaxes(0, 1)
        scores = _rough_scores(of_feature, of_outcome, subject.seen)
        return [direction._replace(z=z) for direction, z in zip(directions, scores.tolist(), strict=True)]

    def _partners_of(self, column: int, own_count: int, prepared: _Prepared) -> list[tuple[float, Floats]]:
        """List what a column's interactions are sought with, each with its share of their level.

        The best column was chosen with the feature in view, and so has only the share of any one of them.
        """
        partners = [(_RISK_SHARE, risk) for risk in prepared.risk]
        if (best := self._partners[column]) >= 0:
            share = (1 - _RISK_SHARE) / (len(self._table.terms.factors) - own_count)
            partners.append((share, self._table.columns.values[best].astype(float)))
        return partners

    def _over_shapes(
        self, own: Ints, subject: Subject, prepared: _Prepared, claims: dict[str, float], of_trend: float
    ) -> tuple[float, str]:
        """Give the least p-value over the directions, each charged for its share of the level, and its shape."""
        directions = [each for each in self._directions(own, subject, prepared) if each.shape in claims]
        of_shapes = shares_of({each.shape: claims[each.shape] for each in directions})
        directions = [each._replace(share=each.share * of_shapes[each.shape]) for each in directions]
        directions.sort(key=_promise, reverse=True)
        best = next(each for each in directions if each.shape == TREND)
        p_value = with_share(of_trend, best.share)
        has_underflowed = of_trend <= _UNDERFLOW
        for direction in directions:
            if direction.shape == TREND:
                continue
            if not (direction.is_hinted or math.exp(-_promise(direction, _SLACK)) <= min(p_value, _WORTH_TESTING)):
                continue
            found = direction.test().p_value
            if has_underflowed and found <= _UNDERFLOW:  # only the rough scores can tell which has more evidence
                is_better = _promise(direction) > _promise(best)
            else:
                is_better = with_share(found, direction.share) < p_value
            if is_better:
                best = direction
                p_value = min(p_value, with_share(found, direction.share))
                has_underflowed = found <= _UNDERFLOW
        return p_value, best.shape


def search_beside_span(table: Table, shared: Shared) -> Search:
    """Make the search for a conditional whose regressors are unknown, but for what is conditioned on."""
    span = table.columns.span
    regressors = Regressors(partial(beyond, basis=span))
    if table.kind.by_unit:
        return Search(ByUnit(table, regressors, [span.T * np.sqrt(len(span))]), shared)
    return Search(ByRow(table, regressors), shared)
