"""What people do without knockoffs. Neither bounds the FDR for conditional effects."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import scipy

from koxkit.core import AnyModelMethod, Findings, Model
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.model_kind import Cox
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats, Reals, in_parts, members
from koxkit.data.cohort import Cohort, Covariates, is_streamed
from koxkit.data.outcome import has_dependent_rows
from koxkit.data.resampling import balanced_folds
from koxkit.data.source import BLOCK_CELLS, STREAMING
from koxkit.methods.regression import BH_SOURCE, by_benjamini_hochberg, lasso_problem
from koxkit.survival.clustered import leverage_of, score_tests_by_unit
from koxkit.survival.fitting.path import default_alphas, fit_one
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tuning import cross_validate


def _blocks(cohort: Cohort) -> Iterator[Cohort]:
    """The cohort itself or, if its features stream, a cohort of each few of them in turn."""
    if not is_streamed(cohort):
        yield cohort
        return
    whole = cohort.covariates
    for part in in_parts(len(cohort.features), len(cohort.outcome), BLOCK_CELLS):
        columns = np.flatnonzero((whole.groups >= part.start) & (whole.groups < part.stop))
        block = Covariates(
            whole.values[:, columns], whole.groups[columns] - part.start, whole.variables[columns], whole.given
        )
        yield Cohort.of(block, cohort.outcome, cohort.adjust)


def marginal_p_values(cohort: Cohort, model: Model | None = None) -> Floats:
    """Rao's score test of each feature alone, beside the adjusted covariates. The model is Cox's by default.

    The statistic is U' V^-1 U, where U is the score of the feature's columns at the fit of the adjusted covariates,
    and V is its information less what those explain. It is held to the chi-square law on the rank of V. With weights
    or dependent rows, `score_tests_by_unit` gives the variance.
    """
    eta = None
    p_values = []
    for block in _blocks(cohort):
        problem = lasso_problem(block, model or Cox())
        if eta is None:
            eta = _without_features(problem, block)
        p_values.append(_score_tests(problem, block, eta))
    return np.concatenate(p_values)


def _without_features(problem: Problem, cohort: Cohort) -> Floats:
    """The linear predictor of the adjusted covariates alone."""
    if not cohort.adjust.size:
        return np.zeros(len(problem.X))
    keeps_features_out = 2 * default_alphas(problem, 1)[0]
    return problem.X @ fit_one(problem, keeps_features_out)[0]


def _score_tests(problem: Problem, cohort: Cohort, eta: Floats) -> Floats:
    groups = cohort.covariates.groups
    X = problem.X
    p = len(groups)
    # X' curved is the information, less what the adjusted covariates explain of it.
    curved = problem.objective.hessian_times(eta, X.T).T
    explained: Reals = np.empty((0, X.shape[1]))
    if cohort.adjust.size:
        explained = np.linalg.lstsq(X[:, p:].T @ curved[:, p:], curved[:, p:].T @ X, rcond=None)[0]
        curved = curved - curved[:, p:] @ explained
    if has_dependent_rows(cohort.outcome) or cohort.outcome.weights is not None:
        leverage = leverage_of([X[:, p:].T], problem.outcome)
        tests = score_tests_by_unit(problem.objective, eta, (X - X[:, p:] @ explained).T, members(groups), leverage)
        return np.array([test.p_value for test in tests])

    residuals = problem.objective.residuals(eta)
    score = residuals @ X
    if not problem.objective.is_likelihood:
        curved = curved * problem.objective.dispersion(residuals)
    statistics = []
    freedoms = []
    for columns in members(groups):
        solved, _, rank, _ = np.linalg.lstsq(X[:, columns].T @ curved[:, columns], score[columns], rcond=None)
        statistics.append(score[columns] @ solved)
        freedoms.append(max(rank, 1))
    return scipy.stats.chi2.sf(statistics, freedoms)


class Lasso(AnyModelMethod):
    """The features that the Cox lasso keeps at the penalty of lowest 10-fold deviance. It ignores the level.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=Lasso(), seed=0).selected
    True
    """

    name = "lasso"
    revision: ClassVar[int] = 2
    first_revision: ClassVar[int] = 1
    supports = EVERY_DESIGN | DEPENDENT_ROWS
    citation = "Tibshirani (1997), Statistics in Medicine 16, 385-395"

    def describe(self) -> str:
        return "the Cox lasso, tuned by 10-fold cross-validation"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        problem = lasso_problem(cohort, self.survival_model)
        groups = cohort.covariates.groups
        folds = balanced_folds(cohort.outcome, 10, rng)
        fitted = cross_validate(problem, default_alphas(problem), folds).coef
        coef = fitted[: len(groups)]
        sizes = np.bincount(groups, np.abs(coef)).astype(float)
        evidence = {"coefficient_size": sizes}
        return Findings(sizes > 0, evidence, coef, coefficients=fitted / problem.scale, sought=[TREND])


class Marginal(AnyModelMethod):
    """Cox score tests of one feature at a time, with Benjamini-Hochberg.

    It also finds features that are merely correlated with a signal, so it bounds no FDR for conditional effects.
    It can stream a table that is larger than memory.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=Marginal(), seed=0).selected
    True
    """

    name = "marginal"
    revision: ClassVar[int] = 2
    first_revision: ClassVar[int] = 1
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {STREAMING}
    citation = BH_SOURCE

    def describe(self) -> str:
        return "marginal Cox score tests, with Benjamini and Hochberg's correction"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        return by_benjamini_hochberg(marginal_p_values(cohort, self.survival_model), level)
