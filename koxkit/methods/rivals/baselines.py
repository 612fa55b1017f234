"""The cross-validated lasso, which people use without knockoffs. It bounds no FDR."""

from typing import ClassVar

import numpy as np

from koxkit.core import AnyModelMethod, Findings
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.results.shapes import TREND
from koxkit.data.cohort import Cohort
from koxkit.data.resampling import balanced_folds
from koxkit.methods.regression import lasso_problem
from koxkit.survival.fitting.path import default_alphas
from koxkit.survival.fitting.tuning import cross_validate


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
