"""The Cox model of one outcome, with everyone in the order given, and its fit without the variant under test."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from koxkit.core import Outcome
from koxkit.cox import Problem
from koxkit_genetics.arrays import Bools, Floats, Ints

_MOST_STEPS = 30
_HALVINGS = 12
_TOLERANCE = 1e-6  # of the log-likelihood
_RIDGE = 1e-4  # which keeps a standardised column's coefficient finite, and collinear ones' too
_RISK_SETS = 6  # of people of like risk, within which a variant is resampled. It moves the level.
_DIGITS = 6  # of a risk, beyond which is rounding
MOST_STRATA = 50  # that variants are regressed on


class Fit(NamedTuple):
    """Some coefficients, the linear predictor, and the inverse of their information."""

    coef: Floats
    eta: Floats
    covariance: Floats


class Cox:
    """The partial likelihood, with Efron's rule for ties. Its methods may be called from several threads."""

    def __init__(self, outcome: Outcome) -> None:
        problem = Problem(np.empty((len(outcome), 0)), outcome, ties="efron")
        self._loss = problem.objective
        self._order = problem.order
        self._places = np.argsort(problem.order)
        self.event = outcome.event
        self.strata: Ints = np.zeros(len(outcome), dtype=np.int64)
        if outcome.strata is not None:
            self.strata = np.unique(outcome.strata, return_inverse=True)[1]

    def residuals(self, eta: Floats) -> Floats:
        """Give the martingale residuals: each person's events, less those expected."""
        return self._loss.residuals(eta[self._order])[self._places]

    def curved(self, eta: Floats, columns: Floats) -> Floats:
        """Multiply (any, people) values by minus the Hessian of the log-likelihood in the linear predictor."""
        if not len(columns):
            return columns
        return self._loss.hessian_times(eta[self._order], columns.take(self._order, axis=1)).take(self._places, axis=1)

    def fit(
        self, columns: Floats, offset: Floats | float = 0.0, start: Floats | None = None, rows: Bools | None = None
    ) -> Fit:
        """Fit (any, people) values of about unit variance, in everyone or in some rows, by Newton's method."""
        ordered = columns.take(self._order, axis=1)
        fixed = np.broadcast_to(offset, len(self._order))[self._order]
        rows = None if rows is None else rows[self._order]
        coef = np.zeros(len(columns)) if start is None else start
        covariance: Any = np.eye(len(columns))
        for _ in range(_MOST_STEPS if len(columns) else 0):
            eta = fixed + coef @ ordered
            value, gradient = self._loss.evaluate(eta, rows)
            information = self._loss.hessian_times(eta, ordered, rows) @ ordered.T
            covariance = np.linalg.inv(information + _RIDGE * np.eye(len(coef)))
            score = -ordered @ gradient - _RIDGE * coef
            step = covariance @ score
            if step @ score < _TOLERANCE:
                break
            for _ in range(_HALVINGS):
                if self._loss.evaluate(eta + step @ ordered, rows)[0] <= value:
                    break
                step /= 2
            coef = coef + step
        return Fit(coef, offset + coef @ columns, covariance)

    def risk_sets(self, eta: Floats, residuals: Floats) -> Ints:
        """Put people of like risk together, by their linear predictors and their strata's rates.

        The sets are finer where the risk is high. Small strata's rates would tell the outcomes, and are not used.
        """
        risk = np.exp(eta - eta.max())
        if self.strata.max() < MOST_STRATA:
            rates = np.bincount(self.strata, self.event - residuals) / np.bincount(self.strata, risk)
            risk *= rates[self.strata]
        risk = (risk / risk.mean()).round(_DIGITS)
        rising = np.sort(risk)
        shares = np.cumsum(rising + 1) / np.sum(rising + 1)
        cuts = rising[np.searchsorted(shares, np.arange(1, _RISK_SETS) / _RISK_SETS)]
        return np.unique(np.searchsorted(np.unique(cuts), risk), return_inverse=True)[1]


class Null:
    """The fit of some (any, people) covariates.

    Attributes
    ----------
    columns
        The covariates, standardised.
    span
        (people, any): an orthonormal basis of those, and of a constant or the indicators of a few strata.
    """

    def __init__(self, cox: Cox, covariates: Floats) -> None:
        spreads = covariates.std(axis=1, keepdims=True)
        self.cox = cox
        self.columns = (covariates - covariates.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1.0)
        self.fit = cox.fit(self.columns)
        self.residuals = cox.residuals(self.fit.eta)
        self.risk_sets = cox.risk_sets(self.fit.eta, self.residuals)
        self.span = self.span_without(0)

    def span_without(self, last: int) -> Floats:
        """Give the span, but for so many of the last covariates."""
        strata = self.cox.strata if self.cox.strata.max() < MOST_STRATA else np.zeros_like(self.cox.strata)
        kept = self.columns[: len(self.columns) - last]
        return scipy.linalg.orth(np.vstack([strata == np.unique(strata)[:, None], kept]).T)
