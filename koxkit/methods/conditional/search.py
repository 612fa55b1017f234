"""The search for a feature's effect by formula: its trend, its curve, its change with time and its interactions.

Every direction is first given a rough score, which costs one pass over the rows. It is then tested with care if it
could bear on the result. Leaving a test out can only raise the p-value.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from koxkit.core import Advice
from koxkit.core.results.shapes import TIME, TREND
from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.methods.conditional.association import SMALLEST_P
from koxkit.methods.conditional.clearing import (
    Regressors,
    Terms,
    standardised,
    terms_of_guide,
)
from koxkit.methods.conditional.conditionals.least_squares import Distilled, beyond
from koxkit.methods.conditional.directions import Directions, Prepared, promise, some_columns
from koxkit.methods.conditional.members import leader_of, over_members
from koxkit.methods.conditional.score_tests import ByRow, ByUnit, ScoreTests, Subject, risk_of
from koxkit.methods.conditional.shares import by_sign, claims_of, with_share
from koxkit.methods.conditional.table import Member, Shared, Table, Tested

# These trade power for time: a direction is tested if its rough score, made so much larger, gives a p-value under this.
_SLACK = 1.15
_WORTH_TESTING = 0.35
_LOOKED_AT = 8  # members of a group on a large table, by their trends and changes with time, beside any with hints

# This moves the level and the time: the p-value up to which a feature is searched for every term that it follows.
_SECOND_LOOK = 0.05

_UNDERFLOW = 100 * SMALLEST_P  # which allows for the share of a sign
_DETERMINED = 0.15  # of a feature's residual variance. If curved terms leave no more, a warning says so.


class Case(NamedTuple):
    """A feature or group to test: its columns, its regression and fitted values, its advice, and any members."""

    own: Ints
    distilled: Distilled
    fitted: Floats
    advice: Advice
    members: Sequence[Member]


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
            self._directions = Directions(tests, screened)
            hidden = table.hidden_groups
            self._of_groups = self._as_terms(
                np.empty((0, len(table.order))) if hidden is None else hidden.chances.T[1:]
            )
        self._usually = None if shared.usual is None else self._prepare([shared.usual])[0]

    def _as_terms(self, rows: Floats) -> Terms:
        values = standardised(rows)
        return Terms(values, self._regressors.beyond_shared(values) if len(values) else values)

    def _prepare(self, advice: Sequence[Advice]) -> list[Prepared]:
        against = self._tests.against(advice, TIME in self._sought)
        risks = [standardised(risk_of(each)[None]) for each in advice]
        terms: Sequence[Terms | None] = [None] * len(advice)
        if self._table.scope.clears:
            values = [standardised(terms_of_guide(each)) for each in advice]
            terms = list(map(Terms, values, self._regressors.each_beyond_shared(values)))
        return list(map(Prepared, against, terms, risks))

    def _prepared_for(self, advice: Sequence[Advice]) -> list[Prepared]:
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
            residuals = np.vstack([cases[k].distilled.residuals for k in singles])
            scores = self._directions.candidates.curve_scores(residuals)
            for k, own in zip(singles, np.split(scores, np.cumsum([len(cases[k].own) for k in singles])), strict=False):
                of_curves[k] = own
        return list(map(self._of_case, cases, self._prepared_for([case.advice for case in cases]), of_curves))

    def _of_case(self, case: Case, prepared: Prepared, of_curves: Floats | None) -> Tested:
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
            return own[places], some_columns(subject, places)._replace(seen=self._seen(own[places], own))

        promises = [0.0] * len(members)
        for number in self._worth_a_look(own, subject, prepared, members):
            promises[number] = max(map(promise, self._directions.shared_out(*part(number), prepared, claims)))
        leader = leader_of(self._table, own, members, promises)
        return over_members(members, promises, leader, lambda k: self._of_feature(*part(k), prepared, unsigned))

    def _worth_a_look(self, own: Ints, subject: Subject, prepared: Prepared, members: Sequence[Member]) -> list[int]:
        """List the members whose every direction gets a rough score. On a large table they are the likeliest few."""
        if not (self._table.is_large and self._table.scope.clears) or len(members) <= _LOOKED_AT:
            return list(range(len(members)))
        residuals = subject.distilled.residuals
        sizes = np.abs(residuals @ standardised(prepared.against.residuals).T).max(axis=1, initial=0)
        sizes /= np.linalg.norm(residuals, axis=1).clip(LEAST_VARIANCE)
        hints = self._directions.hints
        is_hinted = hints.curves[own].any(axis=1) | hints.products[own]
        strongest = np.argsort([-sizes[member.places].max() for member in members], kind="stable")[:_LOOKED_AT]
        return [k for k, member in enumerate(members) if k in strongest or is_hinted[member.places].any()]

    def _seen(self, own: Ints, tested: Ints) -> Bools:
        return self._table.tested_rows(own, tested)[self._table.order]

    def _of_feature(self, own: Ints, plain: Subject, prepared: Prepared, advice: Advice) -> Tested:
        if prepared.terms is None:
            return self._tested(own, plain, prepared, advice)
        subject = self._directions.cleared(plain, prepared.terms)
        found = self._tested(own, subject, prepared, advice)
        if found.p_value <= _SECOND_LOOK:
            further = self._directions.candidates.unscreened_followed_by(
                subject.withheld, subject.distilled.residuals, subject.of_curves
            )
            if len(further):
                subject = self._directions.cleared(subject, self._as_terms(further))
                again = self._tested(own, subject, prepared, advice)
                found = again._replace(p_value=max(found.p_value, again.p_value))
        before, after = (np.sum(each.distilled.residuals**2) for each in (plain, subject))
        return found._replace(is_determined=bool(after < _DETERMINED * before))

    def _tested(self, own: Ints, subject: Subject, prepared: Prepared, advice: Advice) -> Tested:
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

    def _over_shapes(
        self, own: Ints, subject: Subject, prepared: Prepared, claims: dict[str, float], of_trend: float
    ) -> tuple[float, str]:
        """Give the least p-value over the directions, each charged for its share of the level, and its shape."""
        directions = sorted(self._directions.shared_out(own, subject, prepared, claims), key=promise, reverse=True)
        best = next(each for each in directions if each.shape == TREND)
        p_value = with_share(of_trend, best.share)
        has_underflowed = of_trend <= _UNDERFLOW
        for direction in directions:
            if direction.shape == TREND:
                continue
            if not (direction.is_hinted or math.exp(-promise(direction, _SLACK)) <= min(p_value, _WORTH_TESTING)):
                continue
            found = direction.test().p_value
            if has_underflowed and found <= _UNDERFLOW:  # only the rough scores can tell which has more evidence
                is_better = promise(direction) > promise(best)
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
