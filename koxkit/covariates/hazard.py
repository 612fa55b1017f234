"""A sparse Cox model of each cause, which tells the imputation what the outcome says of a missing value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints, Reals
from koxkit.data.outcome import Outcome
from koxkit.survival.fitting.partial_likelihood import expected_events
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem, in_input_order, noise_penalty, residuals_at
from koxkit.survival.periods import Period, within

# Penalties, in standard deviations of a null column's score.
_SCREENING = 0.7  # times the bar for staying in
_TESTING = 0.1  # next to none, but it keeps the coefficients finite
_KEEPING = 0.8  # about what selection and the earlier imputations add to an effect
_LEAST_BAR = 2.5
_NEARLY_IN = 0.85  # of the penalty: a score from which a term is fitted, as it may yet enter
_EVENTS_PER_PERIOD = 80  # of an effect that changes with time
_MOST_PERIODS = 6
_TOLERANCE = 1e-3
_LARGEST_STEP = 30.0  # in a log hazard, so that its exponential is finite


@dataclass(eq=False)
class Hazard:
    """The coefficient of each term, and the events that the model expects of each patient."""

    coef: Floats
    expected: Floats
    event: Bools

    def among(self, rows: Bools) -> "Hazard":
        """Place the model in a larger cohort, of which it covers some rows. It says nothing of the rest."""
        expected = np.zeros(len(rows))
        event = np.zeros(len(rows), dtype=bool)
        expected[rows] = self.expected
        event[rows] = self.event
        return Hazard(self.coef, expected, event)


def accept(
    hazards: list[Hazard], rows: Ints, terms: Ints, change: Reals, gain: Floats, rng: np.random.Generator
) -> Bools:
    """Accept or reject a change in some patients' terms by Metropolis's rule, with the baseline hazards held fixed.

    A shift s in the log hazard adds d s - E (exp(s) - 1) to the log likelihood of a patient with d events of E
    expected. The proposal is the covariates' own law, so nothing else enters the log ratio but any `gain`.
    """
    shifts = [(change @ hazard.coef[terms]).clip(-_LARGEST_STEP, _LARGEST_STEP) for hazard in hazards]
    for hazard, shift in zip(hazards, shifts, strict=True):
        gain = gain + hazard.event[rows] * shift - hazard.expected[rows] * np.expm1(shift)
    accepted = -rng.exponential(size=len(rows)) < gain
    for hazard, shift in zip(hazards, shifts, strict=True):
        hazard.expected[rows[accepted]] *= np.exp(shift[accepted])
    return accepted


def _lasso(problem: Problem, penalty: float) -> Floats:
    return fit_one(problem, penalty * noise_penalty(problem), tol=_TOLERANCE)[0]


def _screened(terms: Reals, outcome: Outcome, penalty: float) -> Bools:
    """Mark the terms that the lasso uses. Each has unit variance, so only those whose scores call for it are fitted."""
    working = np.zeros(terms.shape[1], dtype=bool)
    problem = Problem(terms[:, :0], outcome)
    coef = np.zeros(0)
    while True:
        scores = residuals_at(problem, coef).astype(terms.dtype) @ terms
        overlooked = ~working & (np.abs(scores) > penalty * problem.objective.score_spread)
        if not overlooked.any():
            break
        working |= np.abs(scores) > _NEARLY_IN * penalty * problem.objective.score_spread
        problem = Problem(terms.compress(working, axis=1), outcome)
        coef = _lasso(problem, penalty)
    working[working] = coef != 0
    return working


def _variance(problem: Problem, coef: Floats) -> Floats:
    """Approximate the coefficients' covariance as inv(X' W X + I), where W holds the expected events.

    The columns are centred under W. The identity is a standard normal prior, which keeps the matrix regular.
    """
    expected = expected_events(problem.objective, problem.X @ coef)
    centred = problem.X - expected @ problem.X / expected.sum()
    return np.linalg.inv((centred.T * expected) @ centred + np.eye(len(coef)))


def significant(problem: Problem, kept: Bools, bar: float | Floats) -> Bools:
    """Eliminate terms backwards by Wald's test, in a quadratic approximation, until all reach `bar` standard errors."""
    coef = _lasso(problem, _TESTING)
    variance = _variance(problem, coef)
    stays = np.ones(len(coef), dtype=bool)
    while (stays & ~kept).any():
        candidates = np.flatnonzero(stays & ~kept)
        wald = (coef / bar)[candidates] ** 2 / np.diag(variance)[candidates]
        if wald.min() >= 1:
            break
        weakest = candidates[wald.argmin()]
        leaning = variance[weakest] / variance[weakest, weakest]
        coef = coef - leaning * coef[weakest]
        variance = variance - np.outer(leaning, variance[weakest])
        stays[weakest] = False
    return stays


def draw_hazard(terms: Reals, outcome: Outcome, kept: Bools, shrunk: Bools, rng: np.random.Generator) -> Hazard | None:
    """Screen by the lasso, prune, refit, and draw coefficients about the fit. None if no term is left.

    The terms in `kept` always stay. The screen's own coefficients would not do: their shrinkage leaves part of a
    signal for its neighbours to claim, and a null term among them would be written into the imputations. Case weights
    are ignored, since this model, like that of the covariates, describes the patients who were sampled.

    A selection wants the terms `shrunk` a little, so that no chance effect is imputed. An estimate does
    not: each sweep would pass the shrinkage on to the next.
    """
    outcome = replace(outcome, weights=None)
    bar = max(_LEAST_BAR, np.sqrt(2 * np.log(terms.shape[1])))
    active = np.flatnonzero(kept | _screened(terms, outcome, _SCREENING * bar))
    if len(active):
        active = active[significant(Problem(terms[:, active], outcome), kept[active], bar)]
    if not len(active):
        return None
    return _drawn(terms, active, outcome, shrunk[active], rng)


def _drawn(terms: Reals, active: Ints, outcome: Outcome, shrunk: Bools, rng: np.random.Generator) -> Hazard:
    """Fit some of the terms, and draw their coefficients from the normal approximation to their posterior."""
    problem = Problem(terms[:, active], outcome, penalty_factor=np.where(shrunk, 1.0, _TESTING / _KEEPING))
    fitted = _lasso(problem, _KEEPING)
    drawn = rng.multivariate_normal(fitted, _variance(problem, fitted), method="eigh", check_valid="ignore")
    coef = np.zeros(terms.shape[1])
    coef[active] = drawn / problem.scale
    expected = expected_events(problem.objective, problem.X @ drawn)
    return Hazard(coef, in_input_order(problem, expected), outcome.event)


def _expected(outcome: Outcome, log_hazards: Floats) -> Floats:
    """Give the events that are expected of each patient, with Breslow's baseline hazard."""
    problem = Problem(np.empty((len(outcome), 0)), replace(outcome, weights=None))
    return in_input_order(problem, expected_events(problem.objective, log_hazards[problem.order]))


def flat_hazard(terms: int, outcome: Outcome) -> Hazard:
    """Give the model in which no term acts."""
    return Hazard(np.zeros(terms), _expected(outcome, np.zeros(len(outcome))), outcome.event)


def _periods(outcome: Outcome, count: int) -> Iterator[Period]:
    """Cut the follow-up into periods of equally many events, and give who is at risk in each, and their outcome."""
    cuts = np.unique(np.quantile(outcome.time[outcome.event], np.arange(1, count) / count, method="lower"))
    periods = (within(outcome, start, end) for start, end in pairwise([-np.inf, *cuts, np.inf]))
    return (period for period in periods if period.outcome.n_events)


def early_less_late(terms: Reals, outcome: Outcome, hazard: Hazard) -> Floats:
    """Give each patient's martingale residual before the median event time, less that after it."""
    active = np.flatnonzero(hazard.coef)
    log_hazards = terms[:, active] @ hazard.coef[active]
    periods = list(_periods(outcome, 2))
    contrast = np.zeros(len(outcome))
    if len(periods) == 2:
        for sign, (rows, period) in zip((1, -1), periods, strict=True):
            contrast[rows] += sign * (period.event - _expected(period, log_hazards[rows]))
    return contrast


def by_period(
    terms: Reals, outcome: Outcome, hazard: Hazard | None, changing: Ints, rng: np.random.Generator
) -> Iterator[Hazard]:
    """Draw a hazard for each period, in which the `changing` terms have their own effects and the rest one factor."""
    rest = np.zeros(terms.shape[1]) if hazard is None else hazard.coef.copy()
    rest[changing] = 0.0
    active = np.flatnonzero(rest)
    columns = np.column_stack([terms[:, changing], terms[:, active] @ rest[active]])
    fitted = np.arange(len(changing) + bool(len(active)))
    count = min(max(outcome.n_events // _EVENTS_PER_PERIOD, 2), _MOST_PERIODS)
    for rows, period in _periods(outcome, count):
        drawn = _drawn(columns[rows], fitted, period, np.zeros(len(fitted), dtype=bool), rng)
        coef = rest * drawn.coef[-1]
        coef[changing] = drawn.coef[:-1]
        yield replace(drawn, coef=coef).among(rows)
