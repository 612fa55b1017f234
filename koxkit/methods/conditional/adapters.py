"""Puts any conditional and any guide to work on the table, and holds each to its contract."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from koxkit.core import Advice, Cohort, Conditional, Covariates, FeatureLaw, Guide
from koxkit.core.component import label_of
from koxkit.core.guards import blamed, verified
from koxkit.core.results.shapes import SHAPES, TREND
from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.data.arrays import Bools, Floats, Ints, sums_by
from koxkit.data.cohort import with_joined_features
from koxkit.data.outcome import units_of
from koxkit.errors import ComponentError, listing
from koxkit.methods.conditional.association import given_each_other
from koxkit.methods.conditional.conditionals.least_squares import beside_span
from koxkit.methods.conditional.members import leader_of, of_leader
from koxkit.methods.conditional.resampling import aims_of, aims_of_group, in_batches, resampled_p_value
from koxkit.methods.conditional.search import Search, search_beside_span
from koxkit.methods.conditional.table import (
    Aimer,
    CompactConditional,
    CompactGuide,
    GivenOthers,
    Member,
    Shared,
    Table,
    Tested,
    Tester,
    reordered,
)

_SPREAD_DRAWS = 8  # from which a feature's spread is taken, as its own would be a look at it; they move only the power
_PLAINLY = 5.5  # standard errors, by which a feature must stray from its law to draw a warning; it moves no result


def _with_columns(conditional: Conditional, values: Any, shape: tuple[int, ...], meaning: str) -> Floats:
    """Verify an array whose last axis is a feature's columns. That axis may be left out for a single column."""
    if shape[-1] == 1 and np.ndim(values) == len(shape) - 1:
        values = np.expand_dims(values, -1)
    return verified(conditional, values, shape, meaning)


def checked_law(conditional: Conditional, law: Any, shape: tuple[int, int]) -> FeatureLaw:
    """Verify what a conditional gave for a feature of (patients, columns), and every draw that it will make."""
    if not isinstance(law, FeatureLaw):
        raise ComponentError(f"The {label_of(conditional)} must give a FeatureLaw, not {type(law).__name__}.")
    fitted = _with_columns(conditional, law.fitted, shape, "fitted values by patient and column")
    own_draw = law.draw
    if own_draw is None:
        return replace(law, fitted=fitted)

    def draw(rng: np.random.Generator, count: int) -> Floats:
        with blamed(conditional):
            drawn = own_draw(rng, count)
        return _with_columns(conditional, drawn, (count, *shape), "values by draw, patient and column")

    return replace(law, fitted=fitted, draw=draw)


def _check_shares(guide: Guide, shares: Any) -> None:
    if isinstance(shares, Mapping) and TREND in shares and set(shares) <= set(SHAPES):
        numbers = verified(guide, list(shares.values()), (len(shares),), "one share a shape")
        if numbers.min() >= 0 and shares[TREND] > 0:
            return
    raise ComponentError(
        f"The {label_of(guide)} gave shares = {shares!r}. They must be a dict from some of {listing(SHAPES)} to "
        "numbers of 0 or more, with more than 0 for the trend."
    )


def checked_advice(guide: Guide, advice: Any, patients: int) -> Advice:
    """Verify what a guide gave for a feature, and every value that its statistic will return."""
    if not isinstance(advice, Advice):
        raise ComponentError(f"The {label_of(guide)} must give an Advice, not {type(advice).__name__}.")
    weight, rising, others = verified(guide, [advice.weight, advice.rising, advice.others], (3,), "three numbers")
    if not (weight > 0 and 0 < rising < 1 and others >= 0):
        raise ComponentError(
            f"The {label_of(guide)} gave weight = {weight:g}, rising = {rising:g} and others = {others:g}. "
            "They must have weight > 0, 0 < rising < 1 and others >= 0."
        )
    advice = replace(advice, residuals=verified(guide, advice.residuals, (patients,), "one residual a patient"))
    if advice.risk is not None:
        advice = replace(advice, risk=verified(guide, advice.risk, (patients,), "one risk a patient"))
    if advice.terms is not None:
        shape = (patients, np.shape(advice.terms)[-1] if np.ndim(advice.terms) else 1)
        advice = replace(advice, terms=verified(guide, advice.terms, shape, "terms by patient and term"))
    if advice.shares is not None:
        _check_shares(guide, advice.shares)
    if advice.statistic is not None:
        advice = replace(advice, statistic=partial(_checked_statistic, guide, advice.statistic))
    return advice


def _checked_statistic(guide: Guide, statistic: Callable[[Floats], float], values: Floats) -> float:
    with blamed(guide):
        return float(verified(guide, statistic(values), (), "one number from its statistic"))


class _PlainGuide:
    """A guide that is fitted to the cohort as the user gave it."""

    description = ""
    shared = Shared()
    reusable = None

    def __init__(self, guide: Guide, table: Table, cohort: Cohort) -> None:
        self._guide = guide
        self._table = table
        self._order = table.order
        with blamed(guide):
            self._advise = guide.fit(cohort, table.model)

    def for_groups(self, labels: Ints) -> "_PlainGuide":
        """Fit the guide again, to a cohort in which the features with the same label are one."""
        return _PlainGuide(self._guide, self._table, with_joined_features(self._table.cohort, labels))

    def advise(self, own: Ints, fitted: Floats, law: Callable[[], FeatureLaw], rng: np.random.Generator) -> Advice:
        in_own_units = law().fitted.copy()
        with blamed(self._guide):
            advice = self._advise(own, in_own_units, rng)
        return reordered(checked_advice(self._guide, advice, len(self._order)), lambda rows: rows[..., self._order])


class _PlainConditional:
    """A conditional that is fitted to the covariates as the user gave them.

    If it draws, a feature is tested by resampling. Its draws take no account of dependent rows, so those always get
    the score test.
    """

    description = ""
    reusable = None

    def __init__(
        self, conditional: Conditional, table: Table, covariates: Covariates, search: Search, resamples: int
    ) -> None:
        self._conditional = conditional
        self._table = table
        self._resamples = resamples
        self._units = units_of(table.cohort.outcome)
        self._search = search
        with blamed(conditional):
            self._laws = conditional.fit(covariates)

    def for_groups(self, labels: Ints) -> "_PlainConditional":
        """Fit the conditional again, to covariates in which the features with the same label are one."""
        covariates = self._table.covariates
        joined = replace(covariates, groups=labels[covariates.groups])
        return _PlainConditional(self._conditional, self._table, joined, self._search, self._resamples)

    def prepare(self, features: list[Ints], generators: Sequence[np.random.Generator]) -> Iterator[GivenOthers]:
        return map(self._prepare_one, features, generators)

    def _prepare_one(self, own: Ints, rng: np.random.Generator) -> GivenOthers:
        real = self._table.covariates.values[:, own]
        with blamed(self._conditional):
            law = checked_law(self._conditional, self._laws(own), (len(real), len(own)))
        if law.draw is None or self._table.kind.by_unit:
            given = self._for_formula(own, real, law)
        else:
            given = self._for_resampling(own, real, law, partial(law.draw, rng))
        return given._replace(strays=self._strays(own, real, law, deepcopy(rng)))  # a copy, so as to move no test

    def _seen(self, own: Ints) -> Bools:
        """Mark the (patients, columns) values of a feature or a group that are evidence."""
        owners = self._table.columns.features[own]
        return np.column_stack([self._table.tested_rows(own[owners == owner], own) for owner in owners])

    def _strays(self, own: Ints, real: Floats, law: FeatureLaw, rng: np.random.Generator) -> bool:
        """Tell whether a feature's residuals plainly lack the mean of zero, or the size, that its law gives them.

        Each test is of a sum of terms over the root of their squares, summed within the independent units.
        """
        residuals = real - law.fitted
        terms = [residuals, residuals * (law.fitted - law.fitted.mean(axis=0))]
        if law.draw is not None:
            terms.append(np.abs(residuals) - np.abs(law.draw(rng, 1)[0] - law.fitted))
        seen = self._seen(own)
        sums = sums_by(self._units, np.hstack([term * seen for term in terms]))
        return bool(np.any(np.abs(sums.sum(axis=0)) > _PLAINLY * np.linalg.norm(sums, axis=0)))

    def _for_formula(self, own: Ints, real: Floats, law: FeatureLaw) -> GivenOthers:
        table = self._table
        spreads = real.std(axis=0)
        fitted = table.standardised(law.fitted, spreads)
        distilled = beside_span(table.standardised(real - law.fitted, spreads), table.columns.span, law.regressors)
        return GivenOthers(fitted, lambda: law, partial(self._search, own, distilled, fitted))

    def _for_resampling(self, own: Ints, real: Floats, law: FeatureLaw, draw: Callable[[int], Floats]) -> GivenOthers:
        table = self._table
        seen = self._seen(own)

        def as_seen(values: Floats) -> Floats:
            """Give an unobserved value its fitted one in every version alike, so that it is no evidence."""
            return values if seen.all() else np.where(seen, values, law.fitted)

        def versions(count: int) -> Floats:
            return as_seen(draw(count))

        squares = [
            np.mean((batch - law.fitted) ** 2, axis=1) for batch in in_batches(versions, _SPREAD_DRAWS, real.size)
        ]
        left = np.vstack(squares).mean(axis=0)
        spreads = np.sqrt(law.fitted.var(axis=0) + left)
        residuals = table.standardised(as_seen(real) - law.fitted, spreads)
        variance = float(np.max(left / np.where(spreads > 0, spreads, 1.0) ** 2))

        def test(advice: Advice, members: Sequence[Member]) -> Tested:
            means = law.fitted.mean(axis=0)
            if members:
                advice = replace(advice, rising=0.5)  # as they may point either way
                aims = aims_of_group(table, advice, means, spreads, members)
            else:
                aims = aims_of(table, advice, means, spreads)
            p_value, best = resampled_p_value(as_seen(real), versions, aims, advice, self._resamples)
            parts = [residuals[member.places] for member in members] or [residuals]
            trends = [given_each_other(part, part @ advice.residuals) for part in parts]
            leader = best.member if best else 0
            if members and (best is None or best.shape == TREND):
                promises = [np.max(each**2) / np.mean(advice.residuals**2) / 2 for each in trends]
                leader = leader_of(table, own, members, promises)
            placed = of_leader(members, leader, trends[leader]) if members else trends[0]
            if best is None:  # a guide's own statistic, whose evidence may be for another sign, or for none
                placed = np.zeros(len(own))
            # A few draws may all miss a rare level, so they cannot show that nothing is left of the feature.
            return Tested(p_value, best.shape if best else "", max(variance, LEAST_VARIANCE), placed, leader=leader)

        return GivenOthers(table.standardised(law.fitted, spreads), lambda: law, test, is_resampled=True)


def aimer_for(guide: Guide, table: Table, like: Any) -> Aimer:
    """Fit a guide to the table. `like` is None, or what it left to reuse from an earlier imputation."""
    if isinstance(guide, CompactGuide) and type(guide).fit is CompactGuide.fit:
        return guide.on_table(table, like)
    return _PlainGuide(guide, table, table.cohort)


def tester_for(conditional: Conditional, table: Table, shared: Shared, like: Any, resamples: int) -> Tester:
    """Fit a conditional to the table. `shared` is the guide's, and `like` is as for a guide."""
    if isinstance(conditional, CompactConditional) and type(conditional).fit is CompactConditional.fit:
        return conditional.on_table(table, shared, like)
    return _PlainConditional(conditional, table, table.covariates, search_beside_span(table, shared), resamples)


def for_groups(aimer: Aimer, tester: Tester, labels: Ints) -> tuple[Aimer, Tester]:
    """Make a fitted guide and conditional ready for disjoint groups of features, which share their `labels`.

    A plain part is only ever asked about one whole feature, and so is fitted again with each group as one.
    """
    if isinstance(aimer, _PlainGuide):
        aimer = aimer.for_groups(labels)
    if isinstance(tester, _PlainConditional):
        tester = tester.for_groups(labels)
    return aimer, tester
