"""Fits of a few columns to one outcome, with the variance that its design calls for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from koxkit.core import Model, Outcome, PartialLikelihood
from koxkit.data.arrays import Floats
from koxkit.data.outcome import entries_of, has_dependent_rows
from koxkit.data.resampling import independent_units, joins_strata
from koxkit.survival.fitting.loss import predictor_unit
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tape import Ties
from koxkit.survival.periods import Edge, Period, Stacked, events_within, stacked, within
from koxkit.survival.unpenalised import (
    by_rubins_rules,
    corrected_covariance,
    information,
    needs_sandwich,
    robust_covariance,
)

EVENTS_PER_COLUMN = 3  # below which no unpenalised fit is made
_NO_INFORMATION = 1e-6  # of a direction, relative to that of a noise column
_INVOLVED = 1e-3  # the weight of a coefficient in such a direction
_GRADIENT = 1e-8  # at which a fit beside an offset ends, as a step in a standardised coefficient
_FEWEST_BEHIND = 20  # events over a column's kurtosis: for a flag, about those expected of its holders
_UPPER = 0.975  # the quantile of a limit


class Interval(NamedTuple):
    """Estimates with their 95% limits and two-sided p-values, which are all NaN where the data set no bounds."""

    estimate: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


class Estimate(NamedTuple):
    """Some coefficients in their columns' own units, and their covariance.

    Attributes
    ----------
    freedom
        Each one's degrees of freedom in a complete table. It is NaN if the coefficient is infinite, or if others
        determine it.
    between, imputations
        The part of the covariance that lies between so many imputations.
    """

    coef: Floats
    covariance: Floats
    freedom: Floats
    between: Floats | None = None
    imputations: int = 1

    def intervals(self, weights: Floats, place: slice | Sequence[int]) -> Interval:
        """Give Wald's intervals of (any, coefficients) weighted sums of the coefficients in a `place`.

        With a share r of a variance between m imputations, 1 / df gains r^2 / (m - 1) (Rubin, 1987).
        """
        own = np.arange(len(self.coef))[place]

        def variances(covariance: Floats) -> Floats:
            return np.sum(weights @ covariance[np.ix_(own, own)] * weights, axis=1).clip(np.finfo(float).tiny)

        errors = np.sqrt(variances(self.covariance))
        inverse = np.max(np.where(weights != 0, 1 / self.freedom[own], 0.0), axis=1)
        if self.between is not None:
            inverse = inverse + (variances(self.between) / errors**2).clip(max=1) ** 2 / (self.imputations - 1)
        freedom = 1 / inverse.clip(np.finfo(float).eps)
        estimate = np.where(np.isnan(freedom), np.nan, weights @ self.coef[own])
        margin = special.stdtrit(freedom, _UPPER) * errors
        p_value = 2 * special.stdtr(freedom, -np.abs(estimate) / errors)
        return Interval(estimate, estimate - margin, estimate + margin, p_value)


def pooled(estimates: list[Estimate]) -> Estimate:
    """Pool the estimates of some imputations by Rubin's rules."""
    if len(estimates) == 1:
        return estimates[0]
    coef, covariance = by_rubins_rules((each.coef, each.covariance) for each in estimates)
    between = covariance - np.mean([each.covariance for each in estimates], axis=0)
    return Estimate(coef, covariance, np.min([each.freedom for each in estimates], axis=0), between, len(estimates))


def _least_score_variances(problem: Problem) -> Floats:
    """Give a floor for the variance of each rare column's score, and zero for the others.

    A few patients' own residuals are fitted away, so the sandwich knows nothing of their spread. The floor is the
    greater of the sum of squares that the events have, and that which they would have with no effect.
    """
    outcome = problem.outcome
    loss = problem.objective
    squares = problem.X**2
    is_rare = outcome.n_events < _FEWEST_BEHIND * np.mean(squares**2, axis=0)
    null = np.zeros(len(squares))
    at_null = np.sum(loss.hessian_times(null, problem.X.T) * problem.X.T, axis=1) * loss.dispersion(
        loss.residuals(null)
    )
    of_events = (problem.weights**2 * outcome.event) @ squares if loss.is_additive else 0.0
    return np.where(is_rare, np.maximum(at_null, of_events), 0.0)


class Fitter:
    """Fits one outcome under one model, over all follow-up or in periods.

    Ties are Efron's, as in R's coxph; but in a model of the incidence Breslow's, as in Fine and Gray's own crr.
    """

    def __init__(self, outcome: Outcome, model: Model) -> None:
        self.outcome = outcome
        self.model = model
        self.ties: Ties = "breslow" if model.risk == "incidence" else "efron"
        self._null = Problem(np.empty((len(outcome), 0)), outcome, model=model)
        self.ratios = isinstance(self._null.objective, PartialLikelihood)
        self.is_additive = self._null.objective.is_additive
        whole = Stacked(np.arange(len(outcome)), np.zeros(len(outcome), dtype=np.int64), outcome)
        self._stacks: dict[tuple[float, ...], Stacked] = {(): whole}

    @cached_property
    def is_robust(self) -> bool:
        """Whether variances are by the sandwich."""
        return needs_sandwich(self._null)

    @cached_property
    def _has_few_units(self) -> bool:
        return has_dependent_rows(self.outcome) or (self.is_robust and joins_strata(self.outcome))

    @property
    def allows_periods(self) -> bool:
        """Whether the model can test for a change with time, and fit one."""
        can_divide = "strata" in self.model.supports and (self.ratios or "entry" in self.model.supports)
        return can_divide and self._null.objective.against_time is not None

    def periods(self, cuts: Sequence[Edge]) -> list[Period]:
        """Divide the outcome at some times."""
        outcome = self.outcome
        if not len(cuts):
            return [Period(np.ones(len(outcome), dtype=bool), outcome)]
        if not self.ratios:  # such a loss may count the time at risk, and not only the events
            outcome = replace(outcome, entry=entries_of(outcome))
        cut = events_within if self.model.risk == "incidence" else within
        return [cut(outcome, start, end) for start, end in pairwise([-np.inf, *cuts, np.inf])]

    def stack(self, cuts: tuple[float, ...]) -> Stacked:
        """Give the rows of a model whose effects change at some times. A sandwich sums each unit's over the periods."""
        if cuts not in self._stacks:
            stack = stacked(self.periods(cuts))
            if self.is_robust:
                units = independent_units(self.outcome)[stack.rows]
                stack = stack._replace(outcome=replace(stack.outcome, clusters=units))
            self._stacks[cuts] = stack
        return self._stacks[cuts]

    def fit(self, X: Floats, cuts: tuple[float, ...] = (), spread: float = np.inf) -> tuple[Problem, Floats]:
        """Fit columns on the rows of a `stack`. The coefficients are those of ``problem.X``.

        Under Cox's model, each has a normal prior of that `spread`. Under any, the prior says as much as 1 / spread^2
        events.
        """
        factors = np.full(X.shape[1], float(np.isfinite(spread)))
        outcome = self.stack(cuts).outcome
        problem = Problem(X, outcome, ties=self.ties, l1_ratio=0.0, penalty_factor=factors, model=self.model)
        if not X.shape[1]:
            return problem, factors
        of_an_event = problem.objective.information / outcome.n_events
        return problem, fit_one(problem, of_an_event / spread**2 / len(X) or 1.0)[0]

    def beside(self, offset: Floats, X: Floats, cuts: tuple[float, ...] = ()) -> Floats:
        """Fit columns beside a fixed part of the linear predictor, both on the rows of a `stack`."""
        problem = Problem(X, self.stack(cuts).outcome, ties=self.ties, model=self.model)
        known = offset[problem.order] - offset.mean()
        unit = predictor_unit(problem.objective)

        def loss_and_gradient(coef: Floats) -> tuple[float, Floats]:
            loss, gradient = problem.loss(known + problem.X @ coef * unit)
            size = problem.objective.information * unit**2
            return loss / size, gradient @ problem.X * unit / size

        fit = scipy.optimize.minimize(loss_and_gradient, np.zeros(X.shape[1]), jac=True, method="BFGS", tol=_GRADIENT)
        return np.asarray(fit.x * unit / problem.scale)

    def estimate(self, X: Floats, cuts: tuple[float, ...] = ()) -> Estimate:
        """Fit without a penalty. The covariance is the inverse of the information, or the sandwich where needed.

        Dependent rows and small strata get the sandwich that is corrected for few units.
        """
        problem, coef = self.fit(X, cuts)
        sizes, axes = np.linalg.eigh(information(problem, problem.X @ coef, problem.X))
        is_flat = sizes <= _NO_INFORMATION * problem.objective.information
        freedom = np.full(len(coef), np.inf)
        if self._has_few_units:
            covariance, freedom = corrected_covariance(problem, coef)
        elif self.is_robust:
            covariance = robust_covariance(problem, coef)
        else:
            covariance = axes[:, ~is_flat] / sizes[~is_flat] @ axes[:, ~is_flat].T
        if not self.ratios:
            inverse = (axes[:, ~is_flat] ** 2) @ (1 / sizes[~is_flat])
            lacking = _least_score_variances(problem) * inverse**2 - covariance.diagonal()
            covariance = covariance + np.diag(lacking.clip(0))
        freedom[np.linalg.norm(axes[:, is_flat], axis=1) > _INVOLVED] = np.nan
        return Estimate(coef / problem.scale, covariance / np.outer(problem.scale, problem.scale), freedom)
