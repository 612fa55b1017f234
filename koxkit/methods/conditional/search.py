"""The search for a feature's effect by formula: its trend, its curve, its change with time and its interactions.

Every direction is first given a rough score, which costs one pass over the rows. It is then tested with care if it
could bear on the result. Leaving a test out can only raise the p-value.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from koxkit.core import Advice
from koxkit.core.results.shapes import CURVE, INTERACTION, TIME, TREND
from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.methods.conditional.association import SMALLEST_P, Association
from koxkit.methods.conditional.clearing import (
    Candidates,
    Regressors,
    Terms,
    cleared,
    hints_of,
    standardised,
    terms_of_guide,
)
from koxkit.methods.conditional.conditionals.least_squares import Distilled, beyond
from koxkit.methods.conditional.members import leader_of, over_members
from koxkit.methods.conditional.score_tests import Against, ByRow, ByUnit, ScoreTests, Subject, risk_of
from koxkit.methods.conditional.shares import RISK_SHARE, SMOOTHEST_SHARE, by_sign, claims_of, shares_of, with_share
from koxkit.methods.conditional.table import Member, Shared, Table, Tested

# These trade power for time: a direction is tested if its rough score, made so much larger, gives a p-value under this.
_SLACK = 1.15
_WORTH_TESTING = 0.35
_LOOKED_AT = 8  # members of a group on a large table, by their trends and changes with time, beside any with hints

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


class Case(NamedTuple):
    """A feature or group to test: its columns, its regression and fitted values, its advice, and any members."""

    own: Ints
    distilled: Distilled
    fitted: Floats
    advice: Advice
    members: Sequence[Member]


class _Prepared(NamedTuple):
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


def _promise(direction: _Direction, slack: float = 1.0) -> float:
    """Give minus the log of a direction's rough p-value over its share, with its score made `slack` times as large."""
    return math.log(direction.share / 2) - float(special.log_ndtr(-slack * direction.z))


def _some_columns(subject: Subject, places: Ints | list[int]) -> Subject:
    """Keep some of a subject's columns. The others stay out of its regression, and so keep their degrees of freedom."""
    residuals, local, freedom = subject.distilled
    if len(residuals) == len(places):
        return subject
    distilled = Distilled(residuals[places], local, freedom)
    of_curves = None if subject.of_curves is None else subject.of_curves[places]
    return subject._replace(distilled=distilled, fitted=subject.fitted[places], of_curves=of_curves)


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
            self._partners = screened.screen.partners
            self._hints = hints_of(table.terms, screened.screen)
            hidden = table.hidden_groups
            self._of_groups = self._as_terms(
                np.empty((0, len(table.order))) if hidden is None else hidden.chances.T[1:]
            )
        self._usually = None if shared.usual is None else self._prepare([shared.usual])[0]

    def _as_terms(self, rows: Floats) -> Terms:
        values = standardised(rows)
        return Terms(values, self._regressors.beyond_shared(values) if len(values) else values)

    def _prepare(self, advice: Sequence[Advice]) -> list[_Prepared]:
        against = self._tests.against(advice, TIME in self._sought)
        risks = [standardised(risk_of(each)[None]) for each in advice]
        terms: Sequence[Terms | None] = [None] * len(advice)
        if self._table.scope.clears:
            values = [standardised(terms_of_guide(each)) for each in advice]
            terms = list(map(Terms, values, self._regressors.each_beyond_shared(values)))
        return list(map(_Prepared, against, terms, risks))

    def _prepared_for(self, advice: Sequence[Advice]) -> list[_Prepared]:
        """Prepare each piece of advice, unless its residuals are the usual ones."""
        is_usual = [self._usual is not None and each.residuals is self._usual.residuals for each in advice]
        own = iter(self._prepare([each for each, usual in zip(advice, is_usual, strict=True) if not usual]))
        return [self._usually if usual and self._usually else next(own) for usual in is_usual]

    def __call__(
        self, own: Ints, distilled: Distilled, fitted: Floats, advice: Advice, members: Sequence[Member]
    ) -> Tested:
        """Test the feature with the columns `own`, or the group with those `members`, from its regression."""
        return self._of_case(Case(own, distilled, fitted, advice, members), self._prepared_for([advice])[0], None)

    def of_block(self, cases: list[Case]) -> list[Tested]:
        """Test several features or groups, which share their passes over the table."""
        of_curves: list[Floats | None] = [None] * len(cases)
        singles = [k for k, case in enumerate(cases) if not case.members]  # as few of a group's members are tested
        if self._table.scope.clears and singles:
            scores = self._candidates.curve_scores(np.vstack([cases[k].distilled.residuals for k in singles]))
            for k, own in zip(singles, np.split(scores, np.cumsum([len(cases[k].own) for k in singles])), strict=False):
                of_curves[k] = own
        return list(map(self._of_case, cases, self._prepared_for([case.advice for case in cases]), of_curves))

    def _of_case(self, case: Case, prepared: _Prepared, of_curves: Floats | None) -> Tested:
        own, distilled, fitted, advice, members = case
        if prepared.terms is not None:
            prepared = prepared._replace(terms=prepared.terms.joined(self._of_hidden_groups(own)))
        subject = Subject(distilled, fitted, self._seen(own, own), self._table.features_of(own), of_curves)
        if not members:
            return self._of_feature(own, subject, prepared, advice)

        unsigned = replace(advice, rising=0.5)  # as the members may point either way
        claims = claims_of(advice, self._sought)

        @cache
        def part(number: int) -> tuple[Ints, Subject]:
            places = members[number].places
            return own[places], _some_columns(subject, places)._replace(seen=self._seen(own[places], own))

        promises = [0.0] * len(members)
        for number in self._worth_a_look(own, subject, prepared, members):
            promises[number] = max(map(_promise, self._shared_out(*part(number), prepared, claims)))
        leader = leader_of(self._table, own, members, promises)
        return over_members(members, promises, leader, lambda k: self._of_feature(*part(k), prepared, unsigned))

    def _worth_a_look(self, own: Ints, subject: Subject, prepared: _Prepared, members: Sequence[Member]) -> list[int]:
        """List the members whose every direction gets a rough score. On a large table they are the likeliest few."""
        if not (self._table.is_large and self._table.scope.clears) or len(members) <= _LOOKED_AT:
            return list(range(len(members)))
        residuals = subject.distilled.residuals
        sizes = np.abs(residuals @ standardised(prepared.against.residuals).T).max(axis=1, initial=0)
        sizes /= np.linalg.norm(residuals, axis=1).clip(LEAST_VARIANCE)
        is_hinted = self._hints.curves[own].any(axis=1) | self._hints.products[own]
        strongest = np.argsort([-sizes[member.places].max() for member in members], kind="stable")[:_LOOKED_AT]
        return [k for k, member in enumerate(members) if k in strongest or is_hinted[member.places].any()]

    def _seen(self, own: Ints, tested: Ints) -> Bools:
        return self._table.tested_rows(own, tested)[self._table.order]

    def _of_feature(self, own: Ints, plain: Subject, prepared: _Prepared, advice: Advice) -> Tested:
        if prepared.terms is None:
            return self._tested(own, plain, prepared, advice)
        subject = self._cleared(plain, prepared.terms)
        found = self._tested(own, subject, prepared, advice)
        if found.p_value <= _SECOND_LOOK:
            further = self._candidates.unscreened_followed_by(
                subject.withheld, subject.distilled.residuals, subject.of_curves
            )
            if len(further):
                subject = self._cleared(subject, self._as_terms(further))
                again = self._tested(own, subject, prepared, advice)
                found = again._replace(p_value=max(found.p_value, again.p_value))
        before, after = (np.sum(each.distilled.residuals**2) for each in (plain, subject))
        return found._replace(is_determined=bool(after < _DETERMINED * before))

    def _tested(self, own: Ints, subject: Subject, prepared: _Prepared, advice: Advice) -> Tested:
        trend = self._tests.test(subject, prepared.against)
        p_value = by_sign(trend.p_value, trend.sign, advice.rising)
        shape: str = TREND
        if trend.variance and len(self._sought) > 1:
            p_value, shape = self._over_shapes(own, subject, prepared, claims_of(advice, self._sought), p_value)
        return Tested(p_value, shape, trend.variance, trend.trends)

    def _of_hidden_groups(self, own: Ints) -> Terms:
        """Give the chances of any hidden groups, as told both with the feature and without it.

        Without it, they complete the feature's regression on the others. With it, they complete the outcome's, where
        the groups bear on that. Their difference has mean zero given the others, so it spoils neither.
        """
        hidden = self._table.hidden_groups
        if hidden is None or (without := hidden.without(own)) is hidden.chances:
            return self._of_groups
        return self._of_groups.joined(self._as_terms(without.T[1:]))

    def _cleared(self, subject: Subject, terms: Terms) -> Subject:
        """Clear a subject of some terms, and of any others that it follows."""
        residuals = subject.distilled.residuals
        terms = terms.joined(self._candidates.followed_by(subject.withheld, residuals))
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
        return self._tests.test(self._cleared(of_terms, Terms(expected, of_expected)), against)

    def _curves(
        self, own: Ints, number: int, subject: Subject, against: Against, plain: Floats
    ) -> Iterator[_Direction]:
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
        hints = self._hints.curves[column]
        if len(terms) == 1:
            yield _Direction(CURVE, share, scores[0], partial(test, 1), hints[0])
            return
        yield _Direction(CURVE, share * SMOOTHEST_SHARE, scores[0], partial(test, 1), hints[0])
        together = -special.ndtri(max(special.chdtrc(len(scores), scores @ scores), SMALLEST_P) / 2)
        yield _Direction(CURVE, share * (1 - SMOOTHEST_SHARE), together, partial(test, len(terms)), hints[1:].any())

    def _products(
        self, own: Ints, number: int, subject: Subject, prepared: _Prepared, plain: Floats
    ) -> Iterator[_Direction]:
        """Give the directions of a column's products with the risk, and with the factor that scored most.

        That factor was chosen with the feature in view, and so has only the share of any one of them.
        """
        terms = self._table.terms
        column = int(own[number])

        def direction(share: float, partner: Floats, its_fit: Floats, is_hinted: bool) -> _Direction:
            def test() -> Association:
                product = standardised(self._table.columns.tested[[column]] * partner)
                expected = subject.fitted[[number]] * its_fit
                return self._test_terms(subject, product, expected, prepared.against)

            (z,) = _rough_scores(subject.distilled.residuals[[number]] * partner, plain[None], subject.seen)
            return _Direction(INTERACTION, share / len(own), z, test, is_hinted)

        for risk in prepared.risk:
            yield direction(RISK_SHARE, risk, risk, False)
        if (best := self._partners[column]) >= 0:
            partner = terms.factor_values(np.array([best]))[0].astype(float)
            its_fit = subject.fitted[own == best][0] if best in own else partner
            share = (1 - RISK_SHARE) / (len(terms.factors) - 1)
            yield direction(share, partner, its_fit, self._hints.products[column])

    def _directions(self, own: Ints, subject: Subject, prepared: _Prepared) -> Iterator[_Direction]:
        """List a feature's directions. Those of each shape but the trend have shares that sum to at most 1."""
        against = prepared.against
        of_outcome = self._tests.unexplained(subject.distilled, against)
        for number in range(len(own)):
            alone = _some_columns(subject, [number])
            trend, *timed = _rough_scores(alone.distilled.residuals, of_outcome, subject.seen)
            test = partial(self._tests.test, alone, against)
            yield _Direction(TREND, 1.0, trend, test, False)
            for z in timed:
                yield _Direction(TIME, 1 / len(own), z, partial(test, timed=True), False)
            yield from self._curves(own, number, subject, against, of_outcome[0])
            yield from self._products(own, number, subject, prepared, of_outcome[0])

    def _shared_out(
        self, own: Ints, subject: Subject, prepared: _Prepared, claims: dict[str, float]
    ) -> list[_Direction]:
        """List the directions of the shapes that have claims, each with its share of the feature's whole level."""
        directions = [each for each in self._directions(own, subject, prepared) if each.shape in claims]
        of_shapes = shares_of({each.shape: claims[each.shape] for each in directions})
        return [each._replace(share=each.share * of_shapes[each.shape]) for each in directions]

    def _over_shapes(
        self, own: Ints, subject: Subject, prepared: _Prepared, claims: dict[str, float], of_trend: float
    ) -> tuple[float, str]:
        """Give the least p-value over the directions, each charged for its share of the level, and its shape."""
        directions = sorted(self._shared_out(own, subject, prepared, claims), key=_promise, reverse=True)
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
