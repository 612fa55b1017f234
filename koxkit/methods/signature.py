"""The method `ridge`: a signature of all the features, which is for prediction and selects nothing."""

from typing import Annotated

import numpy as np
from pydantic import Field

from koxkit.core import AnyModelMethod, Cohort, Findings
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats, unit_columns
from koxkit.data.resampling import balanced_folds
from koxkit.inference.regression.choice import adjusted_columns
from koxkit.inference.regression.fitter import Fitter
from koxkit.methods.regression import Answer
from koxkit.survival.fitting.path import default_alphas
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tuning import cross_validate

_FOLDS = 10
_PENALTIES = 50
_LEAST_PENALTY = 1e-5  # of a ridge, as a share of the first
_NO_VARIANCE = 1e-10  # of a principal component, as a share of the first's


def _axes(standardised: Floats) -> Floats:
    """Give (columns, components) the principal axes of a table that is wider than it is long."""
    variances, patterns = np.linalg.eigh(standardised @ standardised.T)
    is_real = variances > _NO_VARIANCE * variances[-1]
    return np.asarray(standardised.T @ (patterns[:, is_real] / np.sqrt(variances[is_real])))


class Ridge(AnyModelMethod):
    """A signature: a ridge or elastic-net regression on all the features, tuned by 10-fold cross-validation.

    It is for prediction, where many features each say a little. It ignores the level, and its weights are no evidence
    that any one feature matters. The adjusted covariates are not penalised.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("nki70")
    >>> result = koxkit.select(X[:100], y[:100], recipe=Ridge(), effects=True, seed=0)
    >>> result.validate(X[100:], y[100:]).concordance > 0.6
    True
    """

    name = "ridge"
    supports = EVERY_DESIGN | DEPENDENT_ROWS
    citation = "Verweij and van Houwelingen (1994), Statistics in Medicine 13, 2427-2436"
    l1_ratio: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The lasso's share of the penalty, which is glmnet's alpha. Above 0 it is an elastic net, and drops features."""

    def describe(self) -> str:
        penalty = f"an elastic net with a lasso share of {self.l1_ratio:g}" if self.l1_ratio else "a ridge penalty"
        return f"{penalty} on the standardised features, tuned by {_FOLDS}-fold cross-validation"

    def _fitted(self, columns: Floats, cohort: Cohort, rng: np.random.Generator) -> Floats:
        """Give the coefficients of some penalised columns, as they are scaled."""
        adjusted = adjusted_columns(cohort, Fitter(cohort.outcome, self.survival_model))
        problem = Problem(
            np.hstack([columns, adjusted]),
            cohort.outcome,
            ties="efron",
            l1_ratio=self.l1_ratio,
            penalty_factor=np.r_[np.ones(columns.shape[1]), np.zeros(adjusted.shape[1])],
            standardize=False,
            model=self.survival_model,
        )
        alphas = default_alphas(problem, _PENALTIES, None if self.l1_ratio else _LEAST_PENALTY)
        coef = cross_validate(problem, alphas, balanced_folds(cohort.outcome, _FOLDS, rng)).coef / problem.scale
        return coef[: columns.shape[1]]

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        values = cohort.covariates.values
        rows, count = values.shape
        standardised = unit_columns(values) * np.sqrt(rows)
        if self.l1_ratio or count <= rows:
            weights = self._fitted(standardised, cohort, rng)
        else:  # a ridge's solution lies in the span of the rows (Hastie and Tibshirani, 2004)
            axes = _axes(standardised)
            weights = axes @ self._fitted(standardised @ axes, cohort, rng)
        sizes = np.bincount(cohort.covariates.groups, np.abs(weights)).astype(float)
        coefficients = weights / values.std(axis=0)
        if cohort.adjust.size:
            fitter = Fitter(cohort.outcome, self.survival_model)
            coefficients = np.r_[coefficients, fitter.beside(values @ coefficients, cohort.adjust)]
        evidence = {"coefficient_size": sizes}
        return Answer(sizes > 0, evidence, weights, coefficients=coefficients, sought=[TREND], question="signature")
