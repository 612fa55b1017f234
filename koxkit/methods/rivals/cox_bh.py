"""The full Cox model, with a test of each feature."""

from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

import numpy as np
import scipy
from pydantic import PositiveFloat
from scipy import linalg

from koxkit.core import AnyModelMethod, Cohort, Findings, Model, note
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.model_kind import Cox
from koxkit.covariates.columns import columns_of
from koxkit.covariates.completion import TO_POOL, completed_tables
from koxkit.covariates.leverage import flat_beyond_bulk
from koxkit.covariates.splines import adjusted_for_entry, with_splines
from koxkit.data.arrays import Bools, Floats, Ints, members
from koxkit.data.cohort import complete_rows, needs_imputing
from koxkit.data.resampling import independent_units, joins_strata
from koxkit.errors import DataError, counted, listing
from koxkit.inference.kinds import kind_of
from koxkit.inference.kinds.ordinary import StudyKind
from koxkit.inference.linearity import may_be_curved, may_follow_entry
from koxkit.methods.conditional.association import OutcomeResiduals, associate
from koxkit.methods.conditional.conditionals.least_squares import OnAllOthers
from koxkit.methods.conditional.found import pooled_p_values
from koxkit.methods.missing_wording import imputed
from koxkit.methods.regression import BH_SOURCE, by_benjamini_hochberg
from koxkit.methods.rivals.cox_by_unit import tests_by_unit
from koxkit.methods.rivals.rarity import WORTH_RESAMPLING, rare_features
from koxkit.notes import remark, warning
from koxkit.runtime.setting import current_setting
from koxkit.survival.design_effects import informative_events
from koxkit.survival.fitting.loss import predictor_unit
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem, in_input_order
from koxkit.survival.unpenalised import (
    by_rubins_rules,
    estimate_of,
    needs_sandwich,
    ordinary_fit,
)

_COLLINEAR = 1e-9  # the share of the largest variance below which a direction has none
_REFIT_TOL = 1e-6
_PLENTY = 10  # events a column, from which the tests need no check (Peduzzi and others, 1995)


def _testable(problem: Problem, features: list[Ints]) -> Ints:
    """Count, for each feature, the directions that it adds to the other columns and the strata."""
    X = problem.X
    strata = problem.outcome.strata
    if strata is not None:
        indicators = (strata[:, None] == np.unique(strata)).astype(float)
        X = X - indicators @ (indicators.T @ X / indicators.sum(axis=0)[:, None])
    variances, axes = linalg.eigh(X.T @ X)
    flat = axes[:, variances < _COLLINEAR * len(X)]
    lost = [np.sum(np.linalg.svd(flat[columns], compute_uv=False) ** 2 > _COLLINEAR) for columns in features]
    return np.array([len(columns) for columns in features]) - lost


def _risk_without(problem: Problem, coef: Floats, columns: Ints) -> Floats:
    """Give the linear predictor of the model that lacks some columns, in the problem's order."""
    rest = np.delete(np.arange(len(coef)), columns)
    if not len(rest):
        return np.zeros(len(problem.X))
    unpenalised = np.zeros(len(rest))
    without = Problem(
        problem.X[:, rest], problem.outcome, ties="efron", penalty_factor=unpenalised, model=problem.model
    )
    return in_input_order(without, without.X @ fit_one(without, 1.0, coef[rest], _REFIT_TOL)[0])


def _likelihood_ratios(problem: Problem, coef: Floats, features: list[Ints]) -> Floats:
    """Give each feature's likelihood-ratio statistic: twice the log partial likelihood that is lost without it."""
    least = problem.loss(problem.X @ coef)[0]
    statistics = []
    with current_setting().watch("Testing features", len(features)) as advance:
        for columns in features:
            statistics.append(2 * (problem.loss(_risk_without(problem, coef, columns))[0] - least))
            advance()
    return np.array(statistics)


def _resampled_p_values(cohort: Cohort, model: Model, features: list[Ints]) -> list[float]:
    """Give the p-value of each feature's score test, with the tail that its own residuals give when resampled."""
    cohort = with_splines(adjusted_for_entry(cohort))
    problem, coef = _fitted(cohort, model)
    table = columns_of(cohort, problem.order)
    distiller = OnAllOthers(table, map)
    units = independent_units(problem.outcome) if joins_strata(problem.outcome) else None
    unit = predictor_unit(problem.objective)
    p_values = []
    for columns, distilled in zip(features, distiller.distil(features), strict=True):
        risk = _risk_without(problem, coef, columns)
        residuals = problem.objective.residuals(risk)
        of_outcome = OutcomeResiduals(residuals, distiller.beyond_shared(residuals), risk, unit)
        seen = complete_rows(cohort, columns)[problem.order]
        fitted = table.tested[columns] - distilled.residuals
        p_values.append(associate(distilled, fitted, of_outcome, seen, units).p_value)
    return p_values


def _checked(cohort: Cohort, model: Model, problem: Problem, coef: Floats, p_values: Floats) -> Floats:
    """Raise the p-values to those of a test that needs no right model, wherever the Cox model's are in doubt."""
    doubted = p_values < WORTH_RESAMPLING
    if not problem.objective.is_likelihood:
        reason = "Wald's test by the sandwich is too bold in small samples"
    elif informative_events(cohort.outcome) < _PLENTY * len(coef):
        reason = "Events are few for so many columns"
    elif may_follow_entry(cohort):
        reason = "The hazard may depend on the time of entry"
    elif may_be_curved(problem, coef):
        reason = "The log hazard may not be linear in every column"
    else:
        doubted &= rare_features(cohort)
        reason = "Some values are rare"
    places = np.flatnonzero(doubted)
    if not len(places):
        return p_values
    names = [cohort.features[k] for k in places]
    statement = (
        f"{reason}. So for {listing(names)} the p-value is the larger of the model's "
        "and that of a resampled score test."
    )
    note(remark("survival-model", statement, names))
    features = list(members(cohort.covariates.groups))
    raised = p_values.copy()
    raised[places] = np.maximum(p_values[places], _resampled_p_values(cohort, model, [features[k] for k in places]))
    return raised


def _fitted(cohort: Cohort, model: Model) -> tuple[Problem, Floats]:
    return ordinary_fit(np.hstack([cohort.covariates.values, cohort.adjust]), cohort.outcome, model)


def wald_statistics(estimates: Iterable[tuple[Floats, Floats]], features: list[Ints]) -> tuple[Floats, Floats]:
    """Give each feature's Wald statistic b' inv(V) b and each column's z, pooling any imputations by Rubin's rules."""
    coef, covariance = by_rubins_rules(estimates)
    errors = np.sqrt(covariance.diagonal().clip(np.finfo(float).tiny))
    z = coef / errors
    correlation = covariance / np.outer(errors, errors)
    return np.array([z[own] @ linalg.pinvh(correlation[np.ix_(own, own)]) @ z[own] for own in features]), z


def _walds(completed: Iterable[Cohort], model: Model, features: list[Ints]) -> tuple[Floats, Floats]:
    return wald_statistics((estimate_of(*_fitted(cohort, model)) for cohort in completed), features)


def _warn_of_untested(cohort: Cohort, tested: Bools) -> None:
    if untested := [cohort.features[k] for k in np.flatnonzero(~tested)]:
        statement = f"{listing(untested, 5)} cannot be tested, being determined by the other columns."
        note(warning("redundancy", statement, untested))


def _by_robust_tests(kind: StudyKind, model: Model, level: float, rng: np.random.Generator) -> Findings:
    """Select by score tests by unit: for dependent rows, weights in small strata, or the modifiers of a treatment."""
    cohort = kind.cohort
    words = kind.wording()
    sentences = list(words.handling)
    tables = completed_tables(cohort, TO_POOL, rng)
    if tables.imputations:
        sentences.append(f"{imputed(len(tables))}. Each feature's score was from the rows in which it was observed.")
    least_p_values = np.zeros(len(cohort.features))
    if kind.wald_check:
        features = list(members(cohort.covariates.groups))
        statistics, _ = wald_statistics(kind.wald_estimates(tables), features)
        least_p_values = scipy.stats.chi2.sf(statistics, list(map(len, features)))
        sentences.append(f"Each p-value is the larger of that test's and of Wald's for {kind.wald_check}.")
    model = kind.working_model(model)
    p_values, trends = zip(*(tests_by_unit(table, model) for table in kind.recast(tables)), strict=True)
    effects = np.mean(trends, axis=0)
    _warn_of_untested(cohort, np.bincount(cohort.covariates.groups, effects != 0) > 0)
    findings = by_benjamini_hochberg(np.maximum(pooled_p_values(p_values), least_p_values), level, effects)
    return replace(findings, handling=" ".join(sentences), assumptions=words.assumptions, citations=words.sources)


class CoxBH(AnyModelMethod):
    """Likelihood-ratio tests in the Cox model of all the features, with Benjamini-Hochberg.

    With case weights, case-cohort entry or another model they are Wald tests on the robust covariance, and with missing
    values Wald tests pooled over imputations. Under another model, with scarce events, or if the hazard may be curved
    or follow entry time, a resampled score test must agree. With intervals, clusters, or weights in small strata they
    are robust score tests. With a treatment they are Wald tests of its interactions, with which a robust score test
    must agree. With too few events it refuses.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=CoxBH(), seed=0).selected
    True
    """

    name = "cox-bh"
    revision: ClassVar[int] = 3
    first_revision: ClassVar[int] = 2
    error_rate = "fdr"
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {"gaps", "treatment"}
    citation = BH_SOURCE
    events_per_column: PositiveFloat = 5.0
    """The fewest with which the tests are trusted, after Vittinghoff and McCulloch (2007)."""

    def describe(self) -> str:
        return "a test of each feature in the Cox model of them all, with Benjamini and Hochberg's correction"

    def assumption(self) -> str:
        shape = "the log hazard is linear in the features, with proportional hazards"
        if self.survival_model != Cox():
            shape = f"{self.survival_model.describe()} holds, with linear effects"
        return (
            f"{shape}, and events are plentiful (the "
            "p-values are approximate, and the correction is proved only for independent or positively dependent ones)"
        )

    def _refuse_few_events(self, events: int, columns: int) -> None:
        if events < self.events_per_column * columns:
            raise DataError(
                f"The method 'cox-bh' needs {self.events_per_column:g} events for each column, and there are "
                f"{counted(events, 'event')} for {counted(columns, 'column')}. Its p-values would be too small. "
                "Use the recipe 'guided', or keep fewer columns (chosen without the outcome)."
            )

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        model = self.survival_model
        groups = cohort.covariates.groups
        self._refuse_few_events(cohort.outcome.n_events, kind_of(cohort).full_model_columns())
        cohort, of_outliers = flat_beyond_bulk(cohort)
        for each in of_outliers:
            note(each)
        kind = kind_of(cohort)
        if kind.by_unit:
            return _by_robust_tests(kind, model, level, rng)
        problem, coef = _fitted(cohort, model)
        features = list(members(groups))
        if needs_imputing(cohort):
            tables = completed_tables(cohort, TO_POOL, rng)
            note(remark("missing-values", f"{imputed(len(tables))}. The tests are Wald's, pooled by Rubin's rules."))
            statistics, effects = _walds(tables, model, features)
            cohort = tables[0]
            problem, coef = _fitted(cohort, model)
        elif needs_sandwich(problem):
            statistics, effects = _walds([cohort], model, features)
        else:
            statistics = _likelihood_ratios(problem, coef, features)
            effects = coef

        freedom = _testable(problem, features)
        _warn_of_untested(cohort, freedom > 0)
        p_values = np.where(freedom > 0, scipy.stats.chi2.sf(statistics, freedom.clip(1)), 1.0)
        p_values = _checked(cohort, model, problem, coef, p_values)
        return by_benjamini_hochberg(p_values, level, effects[: len(groups)] * (freedom > 0)[groups])
