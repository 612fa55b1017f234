"""Tests a design's `truth` against its outcome. Curved effects, crossing hazards and frailty are all allowed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from koxkit.core import Design, Outcome, Simulation
from koxkit.covariates.scales import normal_scores
from koxkit.covariates.splines import given_with_splines, span_of, with_spline_terms
from koxkit.data.arrays import Bools, Floats, unit_columns
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem, residuals_at
from koxkit.testing.common import require

_TRIALS = 16
_MOST_TRIALS = 200
_ALARM = 0.005  # the chance of one in a cohort, if the truth is right and its model is too
_FALSE_COMFORT = 1e-4  # the chance that signals with no effect are confirmed
_ROWS_PER_TERM = 4
_RIDGE = 1.0  # over the patients; it keeps the fit finite


def _scores(columns: Floats) -> Floats:
    """Normal scores and their squares, so that neither an outlier nor a U-shape misleads."""
    scores = normal_scores(columns.T).T
    return np.hstack([scores, scores**2])


def _martingale(columns: Floats, outcome: Outcome) -> Floats:
    """Observed less expected events, in a Cox model of the columns."""
    n = len(outcome)
    problem = Problem(np.column_stack([np.zeros(n), columns]), outcome, l1_ratio=0.0)
    return residuals_at(problem, fit_one(problem, _RIDGE / n, tol=1e-3)[0])


def _z_values(columns: Floats, beyond: Floats, residuals: Floats) -> Floats:
    """Of each column's product with the residuals, once `beyond` is regressed out of both."""
    span = span_of(beyond)
    left = unit_columns(columns)
    left -= span @ (span.T @ left)
    products = left * (residuals - span @ (span.T @ residuals))[:, None]
    spread = np.linalg.norm(products, axis=0)
    return np.divide(products.sum(axis=0), spread, out=np.zeros(len(spread)), where=spread > 1e-8)


def _true_columns(made: Simulation) -> Bools:
    return np.asarray(made.truth_by_risk.get("hazard", made.truth))[made.covariates.groups] > 0


def _suspect(made: Simulation) -> int | None:
    """A feature that is called null, but clearly bears on the outcome given the signals."""
    X = made.covariates.values
    true = _true_columns(made)
    given = made.covariates.given
    if true.all():
        return None
    known = np.hstack([X[:, true], given_with_splines(given)])
    room = len(X) // _ROWS_PER_TERM - known.shape[1] - true.sum()
    if room > 0:
        known = np.hstack([known, with_spline_terms(normal_scores(X[:, true].T).T, room)])
    z = np.abs(_z_values(_scores(X[:, ~true]), known, _martingale(known, made.outcome)))
    if 2 * stats.norm.sf(z.max()) * len(z) > _ALARM:
        return None
    return int(np.tile(made.covariates.groups[~true], 2)[z.argmax()])


def _p_value_of_signals(made: Simulation) -> float:
    """Of there being no effect, early or at all, of any feature that is called a signal."""
    scores = _scores(made.covariates.values[:, _true_columns(made)])
    given = made.covariates.given
    outcome = made.outcome
    n = len(made.outcome)
    early = replace(outcome, event=outcome.event & (outcome.time <= np.median(outcome.time[outcome.event])))
    z = np.concatenate([_z_values(scores, given, _martingale(given, each)) for each in (outcome, early)])
    return float(-np.expm1(len(z) * np.log1p(-min(2 * stats.t.sf(np.abs(z).max(), n), 1 - 1e-9))))


def _confirmed(design: Design, rng: np.random.Generator) -> bool | None:
    """Whether the signals show an effect, over as many cohorts as that takes. None if there are no signals."""
    p_values = []
    for trial in range(1, _MOST_TRIALS + 1):
        made = design.simulate(rng)
        if np.any(made.truth) and made.outcome.event.any():
            p_values.append(max(_p_value_of_signals(made), 1e-300))
            if stats.combine_pvalues(p_values).pvalue < _FALSE_COMFORT:
                return True
        elif trial >= _TRIALS and not p_values:
            return None
    return False


def check_truth(design: Design, rng: np.random.Generator) -> Iterator[str]:
    suspects = [_suspect(design.simulate(rng)) for _ in range(_TRIALS)]
    found = [feature for feature in suspects if feature is not None]
    require(
        len(found) <= _TRIALS / 2,
        design,
        f"has a wrong truth: in {len(found)} of {_TRIALS} cohorts, a feature that it calls null (such as number "
        f"{found[0] if found else 0}) clearly bore on the outcome given its signals. Every method would be blamed for "
        "finding it. Mark in `truth` each feature that the hazard depends on.",
    )
    yield "calls no feature null that clearly bears on the outcome"
    confirmed = _confirmed(design, rng)
    require(
        confirmed is not False,
        design,
        f"has a wrong truth, or signals too weak to study: in {_MOST_TRIALS} cohorts, the features that it calls "
        "signals showed no effect on the outcome.",
    )
    if confirmed:
        yield "has signals that bear on the outcome"
