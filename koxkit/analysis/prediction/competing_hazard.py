"""The terms of the competing hazard, which has features of its own."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import special

from koxkit.core import Cohort
from koxkit.data.arrays import Floats, in_parts, sums_by, unit_columns
from koxkit.data.observed import adjusted_labels, variables_of
from koxkit.data.outcome import units_of
from koxkit.inference.regression.choice import fixed_terms
from koxkit.inference.regression.fitter import Fitter
from koxkit.survival.fitting.problem import residuals_at

_FALSE_ALARM = 0.01  # over all the columns
_MOST_ADDED = 20
_MOST_NAMED = 8  # of those that are then left
_PRIOR_SPREAD = 1.0
_CLIP = 3.0  # standard deviations


def _scores(cohort: Cohort, residuals: Floats) -> Floats:
    """Give the larger of each column's robust z scores, for a trend and for its distance from its mean."""
    units = units_of(cohort.outcome)
    values = cohort.covariates.values
    scores = np.zeros(values.shape[1])
    for part in in_parts(*values.T.shape):
        trends = (unit_columns(values[:, part]) * np.sqrt(len(values))).clip(-_CLIP, _CLIP)
        for columns in (trends, np.abs(trends)):
            terms = sums_by(units, residuals[:, None] * unit_columns(columns))
            sizes = np.abs(terms.sum(axis=0)) / np.linalg.norm(terms, axis=0).clip(np.finfo(float).tiny)
            scores[part] = np.maximum(scores[part], sizes)
    return scores


def _overlooked(cohort: Cohort, labels: list[Any], fitter: Fitter) -> list[Any]:
    """List the columns outside a model that plainly bear on its outcome, the plainest first."""
    values = {variable.label: variable.values for variable in variables_of(cohort, labels)}
    X = fixed_terms(cohort, labels).columns(values, fitter.stack(()))
    scores = _scores(cohort, residuals_at(*fitter.fit(X, spread=_PRIOR_SPREAD)))
    plain = np.argsort(-scores)[: np.sum(scores > -special.ndtri(_FALSE_ALARM / (4 * len(scores))))]
    found = dict.fromkeys(cohort.terms[column].label for column in plain)
    return [label for label in found if label not in values]


def bearing_on(cohort: Cohort, labels: Collection[Any], fitter: Fitter) -> tuple[list[Any], list[Any]]:
    """Add to some columns those that bear on the fitter's outcome, by forward selection on robust score tests.

    It gives the new columns before the old, and then any that were still plain when the limit was reached.
    """
    added: list[Any] = []
    while overlooked := _overlooked(cohort, [*adjusted_labels(cohort), *added, *labels], fitter):
        if len(added) == _MOST_ADDED:
            break
        added.append(overlooked[0])
    return [*added, *labels], overlooked[:_MOST_NAMED]
