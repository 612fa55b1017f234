"""What people do without knockoffs. Neither bounds the FDR for conditional effects."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from koxkit.cox.likelihood import hessian_times
from koxkit.cox.path import default_alphas, fit_one
from koxkit.cox.problem import Problem
from koxkit.cox.tuning import balanced_folds, cross_validate
from koxkit.data.arrays import Bools, Floats, members
from koxkit.data.cohort import Cohort


def _problem(cohort: Cohort) -> Problem:
    values = cohort.covariates.values
    factors = np.r_[np.ones(values.shape[1]), np.zeros(cohort.adjust.shape[1])]
    return Problem(np.vstack([values.T, cohort.adjust.T]).T, cohort.outcome, penalty_factor=factors)


def lasso(cohort: Cohort, level: float, rng: np.random.Generator) -> Bools:
    """The features that the Cox lasso keeps at the penalty of lowest 10-fold deviance."""
    problem, groups = _problem(cohort), cohort.covariates.groups
    tuning = cross_validate(problem, default_alphas(problem), balanced_folds(cohort.outcome, 10, rng))
    return np.bincount(groups, tuning.coef[: len(groups)] != 0) > 0


def marginal_p_values(cohort: Cohort) -> Floats:
    """For each feature alone, beside the adjusted covariates, the Cox score test."""
    problem, groups = _problem(cohort), cohort.covariates.groups
    X, p = problem.X, len(groups)
    eta = np.zeros(len(X))
    if cohort.adjust.size:
        eta = X @ fit_one(problem, 2 * default_alphas(problem, 1)[0])[0]
    curved = hessian_times(problem.tapes.of(), eta, X.T).T
    if cohort.adjust.size:
        curved = (
            curved - curved[:, p:] @ np.linalg.lstsq(X[:, p:].T @ curved[:, p:], curved[:, p:].T @ X, rcond=None)[0]
        )
    score = problem.loss(eta)[1] @ X
    tests = []
    for columns in members(groups):
        solved, _, rank, _ = np.linalg.lstsq(X[:, columns].T @ curved[:, columns], score[columns], rcond=None)
        tests.append((float(score[columns] @ solved), max(int(rank), 1)))
    return stats.chi2.sf(*np.array(tests).T)


def marginal(cohort: Cohort, level: float, rng: np.random.Generator) -> Bools:
    """Benjamini-Hochberg on the marginal tests."""
    return stats.false_discovery_control(marginal_p_values(cohort)) <= level


BASELINES: dict[str, Callable[[Cohort, float, np.random.Generator], Bools]] = {"lasso": lasso, "marginal": marginal}
