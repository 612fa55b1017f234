"""What the methods that are one regression, or a set of tests, have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from koxkit.core import Cohort, Findings, Model
from koxkit.core.results.regression import Question
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tape import Ties

BH_SOURCE = "Benjamini and Hochberg (1995), JRSS B 57, 289-300"


class Scanned(NamedTuple):
    """A scan's coefficient and standard error of each column, and what a result stores of them."""

    coef: Floats
    errors: Floats
    stored: dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer(Findings):
    """The findings of a method that asks another `question` than which features matter given the rest.

    `scan` makes a scan's estimates, which a study has no need of.
    """

    question: Question
    scan: Callable[[], Scanned] | None = None


def lasso_problem(cohort: Cohort, model: Model, ties: Ties = "breslow") -> Problem:
    """Set up a lasso on the features' columns and then the adjusted covariates, which are not penalised."""
    values = cohort.covariates.values
    factors = np.r_[np.ones(values.shape[1]), np.zeros(cohort.adjust.shape[1])]
    return Problem(
        np.vstack([values.T, cohort.adjust.T]).T, cohort.outcome, ties=ties, penalty_factor=factors, model=model
    )


def evidence_from(p_values: Floats) -> dict[str, Floats]:
    """Give p-values as columns of evidence, of which the first must be larger where the evidence is stronger."""
    return {"minus_log10_p": 0.0 - np.log10(p_values.clip(np.finfo(float).tiny)), "p_value": p_values}


def by_benjamini_hochberg(p_values: Floats, level: float, effects: Floats | None = None) -> Findings:
    """Select by Benjamini and Hochberg's (1995) rule, from the p-values of trends.

    Of m p-values it takes the k smallest, for the largest k with p(k) <= level k / m.
    """
    adjusted = scipy.stats.false_discovery_control(p_values)
    why_empty = f"The smallest p-value is {p_values.min():.2g}, or {adjusted.min():.2g} after the correction."
    evidence = evidence_from(p_values)
    return Findings(adjusted <= level, evidence, effects, why_empty, smallest_levels=adjusted, sought=[TREND])
