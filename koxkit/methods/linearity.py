"""A check of the posterior's weakest assumption: that a skewed feature acts on its own scale."""

import numpy as np

from koxkit.bayes.model import design_effect
from koxkit.core import Cohort
from koxkit.cox.inference import information, ordinary_fit, score_tests
from koxkit.data.arrays import Bools
from koxkit.data.cohort import complete_rows
from koxkit.errors import listing
from koxkit.modelling.curves import bent_adjust
from koxkit.modelling.scales import normal_scores, skewed

_FALSE_ALARM = 0.01  # over all the skewed columns


def curvature_warnings(cohort: Cohort, selected: Bools) -> list[str]:
    """Whether the normal scores of a selected column would improve the Cox model of the selection."""
    columns = np.flatnonzero(selected[cohort.covariates.groups])
    values, adjust = cohort.covariates.values[:, columns], cohort.adjust
    # A median in a gap is itself a departure from the line.
    rows = complete_rows(cohort, columns)
    outcome = cohort.outcome.take(rows)
    if not len(columns) or outcome.event.sum() <= 2 * len(columns):
        return []
    doubted = np.flatnonzero(skewed(values[rows].T))
    if not len(doubted):
        return []

    problem, coef = ordinary_fit(np.hstack([values[rows], bent_adjust(adjust[rows], outcome)]), outcome)
    eta = problem.X @ coef
    terms = np.hstack([problem.X, normal_scores(problem.X[:, doubted].T).T])
    residuals = problem.loss(eta)[1]
    info = information(problem, eta, terms) * design_effect(problem, residuals)
    tests = score_tests(residuals @ terms, info, len(coef), np.arange(len(doubted))[:, None])
    curved = [j for j, (*_, p) in zip(columns[doubted], tests, strict=True) if p * len(doubted) <= _FALSE_ALARM]
    if not curved:
        return []
    return [
        f"Warning: the log hazard is not linear in the skewed {listing(cohort.columns[j] for j in curved)}, as this "
        "method assumes. Correlated features can then be selected to make up the curve. Put skewed assays on the log "
        "scale, or use the default recipe, which assumes no shape."
    ]
