"""Splines of what is conditioned on, so that features and the hazard may bend in it."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import linalg

from koxkit.covariates.scales import FEW_VALUES
from koxkit.data.arrays import Floats, unit_columns
from koxkit.data.cohort import Cohort
from koxkit.data.outcome import Outcome, entry_to_condition_on

_TAIL = 0.01  # the share of patients beyond each outer knot
_SAME = 0.99  # a correlation
_ROWS_PER_TERM = 10
_EVENTS_PER_TERM = 15


def span_of(given: Floats) -> Floats:
    """Give (patients, any) an orthonormal basis of the intercept and the columns."""
    n = len(given)
    return linalg.orth(np.column_stack([np.full(n, n**-0.5), unit_columns(given)]), 1e-9)


def knots_of(column: Floats, quantiles: Floats) -> Floats:
    """Give the distinct knots at some quantiles, or the column's values if it has no more."""
    count = len(quantiles)
    values, counts = np.unique(column, return_counts=True)
    if len(values) <= count:
        return values
    # Capped, or one common value would take most of the knots.
    capped = np.repeat(values, counts.clip(max=1 + len(column) // (4 * (count - 2))))
    return np.unique(np.quantile(capped, quantiles))


def _spline_terms(column: Floats, terms: int) -> Floats:
    """Give up to `terms` columns that make a natural cubic spline, with the column itself and an intercept.

    The knots are at evenly spaced quantiles, and the spline is linear beyond the outer two knots.
    """
    knots = knots_of(column, np.linspace(_TAIL, 1 - _TAIL, terms + 2))
    if len(knots) < 3:
        return np.empty((len(column), 0))
    cardinal = scipy.interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:-1], bc_type="natural")
    inside = column.clip(knots[0], knots[-1])
    return cardinal(inside) + cardinal(inside, 1) * (column - inside)[:, None]


def with_spline_terms(columns: Floats, room: int, fewest_values: int = 3) -> Floats:
    """Give the columns, and then up to `room` spline terms for those that have enough distinct values."""
    continuous = [column for column in columns.T if len(np.unique(column)) >= fewest_values]
    # A spline's best number of knots grows as the fifth root of the rows: 4 terms at 500 rows, and 11 at 50,000.
    terms = min(round(1.25 * len(columns) ** 0.2), room // max(len(continuous), 1))
    if not continuous or not terms:
        return columns
    return np.hstack([columns, *(_spline_terms(column, terms) for column in continuous)])


def given_with_splines(given: Floats) -> Floats:
    """Add spline terms to what is conditioned on, as many as the rows allow."""
    return with_spline_terms(given, len(given) // _ROWS_PER_TERM)


def adjust_with_splines(adjust: Floats, outcome: Outcome) -> Floats:
    """Add spline terms to the adjusted covariates. They are not penalised, so the events limit their number.

    A column of few values gets none, as a value without events would send one to infinity.
    """
    return with_spline_terms(adjust, outcome.n_events // _EVENTS_PER_TERM, FEW_VALUES + 1)


def entry_is_a_feature(cohort: Cohort) -> bool:
    """Tell whether a feature repeats the entry time, as age at entry does. To adjust for it would hide its effect."""
    if cohort.outcome.entry is None:
        return False
    correlations = unit_columns(cohort.outcome.entry[:, None]).T @ unit_columns(cohort.covariates.values)
    return bool(np.abs(correlations).max() >= _SAME)


def adjusted_for_entry(cohort: Cohort) -> Cohort:
    """Put entry time in the cohort's hazard. Features that follow it would otherwise stand in for its effect."""
    entry = entry_to_condition_on(cohort.outcome)
    if entry is None or np.ptp(entry) == 0:
        return cohort
    return replace(cohort, adjust=np.column_stack([cohort.adjust, entry]))


def terms_beside_features(cohort: Cohort) -> Floats:
    """Give what a Cox model of the features must also hold: splines of the adjusted covariates and of entry time."""
    if not entry_is_a_feature(cohort):
        cohort = adjusted_for_entry(cohort)
    return adjust_with_splines(cohort.adjust, cohort.outcome)


def with_splines(cohort: Cohort) -> Cohort:
    """Give the cohort splines, both for the covariates' model to condition on and for the hazard.

    Either alone keeps a curve from being taken for an effect.
    """
    covariates = replace(cohort.covariates, given=given_with_splines(cohort.covariates.given))
    return replace(cohort, covariates=covariates, adjust=adjust_with_splines(cohort.adjust, cohort.outcome))
