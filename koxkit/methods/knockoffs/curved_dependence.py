"""Warns where features plainly follow curves of each other, which copies do not. It never sees the outcome.

Each measurement is regressed on the others, and its residuals are correlated with their curves and products. Each
correlation is tested with a sandwich variance, so that heavy tails and uneven spread pass.
"""

import numpy as np

from koxkit.covariates.curves import bends
from koxkit.covariates.scales import discrete, normal_scores
from koxkit.covariates.splines import given_with_splines, span_of
from koxkit.data.arrays import Bools, Floats, Ints, unit_columns
from koxkit.data.cohort import Cohort
from koxkit.errors import listing
from koxkit.notes import Note, warning

# These move how often it warns.
_PLAIN = 5.5  # a z score, which no one of 100,000 tests should reach by chance
_MATERIAL = 0.04  # the share of a residual's variance that one curve or product explains
_FEWEST_ROWS = 100
_ROWS_PER_COLUMN = 4
# These move the time.
_ROWS = 2000
_COLUMNS = 200
_FACTORS = 30  # the columns whose products are tried

_RIDGE = 1e-6


def _evenly(count: int, most: int) -> Ints:
    return np.arange(0, count, -(-count // most))


def _likeliest_factors(unit: Floats) -> Ints:
    """Choose the columns whose size goes most with another's, beyond what their correlation accounts for."""
    sizes = unit_columns(np.abs(unit))
    excess = sizes.T @ sizes - (unit.T @ unit) ** 2
    return np.argsort(-excess.max(axis=0), kind="stable")[:_FACTORS]


def _follow_curves(table: Floats, span: Floats, features: Ints) -> Bools:
    """Mark the columns of (patients, columns) whose residuals plainly follow a curve or a product of other features."""
    count = table.shape[1]
    unit = unit_columns(table - span @ (span.T @ table))
    residuals = unit_columns(unit @ np.linalg.inv(unit.T @ unit + _RIDGE * np.eye(count)))
    standardised = unit_columns(table) * np.sqrt(len(table))
    first, second = _likeliest_factors(unit)[np.array(np.triu_indices(min(count, _FACTORS), 1))]
    even, odd = bends(standardised)
    odd -= standardised * np.mean(odd * standardised, axis=0)
    terms = unit_columns(np.hstack([even, odd, standardised[:, first] * standardised[:, second]]))

    correlations = terms.T @ residuals
    variances = (terms**2).T @ residuals**2 - correlations**2 / len(table)
    is_plain = correlations**2 > np.maximum(_MATERIAL, _PLAIN**2 * variances)
    for factors in (first, second):
        is_plain &= np.r_[features, features, features[factors]][:, None] != features
    return np.asarray(is_plain.any(axis=0))


def curved_dependence(cohort: Cohort) -> list[Note]:
    """Warn of measurements that follow curves of others, in a sample of a large table's rows and columns.

    They must do so both on their own scale and on normal scores, as skew alone bends a relation on one of the two.
    """
    covariates = cohort.covariates
    rows = _evenly(len(covariates.values), _ROWS)
    if len(rows) < _FEWEST_ROWS:
        return []
    span = span_of(given_with_splines(covariates.given[rows]))
    room = (len(rows) - span.shape[1]) // _ROWS_PER_COLUMN
    columns = _evenly(len(cohort.columns), min(max(room, 1), _COLUMNS))
    table = covariates.values[np.ix_(rows, columns)]
    is_measured = ~discrete(table.T)
    if is_measured.sum() < 2:
        return []
    # The flags are regressors too, or two measurements that one flag shifts would seem to follow a curve.
    span = span_of(np.hstack([span, table[:, ~is_measured]]))
    columns = columns[is_measured]
    table = table[:, is_measured]
    curved = _follow_curves(normal_scores(table.T).T, span, covariates.groups[columns])
    if curved.any():
        curved &= _follow_curves(table, span, covariates.groups[columns])
    if not curved.any():
        return []
    names = [cohort.columns[column] for column in columns[curved]]
    statement = (
        f"the features depend on each other in curves, which the copies do not follow. That is plain in "
        f"{listing(names, 5)}. This statistic sees only straight lines, so if the hazard is curved too, null features "
        "can be selected for standing in for the curve, and the bound may fail. The default recipe and 'guided' allow "
        "for curves."
    )
    return [warning("covariate-model", statement, names)]
