"""The method `all`, for a model that was fixed in advance."""

from typing import Literal

import numpy as np

from koxkit.core import AnyModelMethod, Cohort, Findings
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.results.shapes import CURVE, TIME, TREND
from koxkit.methods.regression import Answer


class All(AnyModelMethod):
    """Every feature, with no selection and no guarantee: for the tables and figures of a model fixed in advance.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, include=["karno", "age"], recipe=All(), effects=True)
    >>> result.regression.query("model == 'multivariable'")["hazard_ratio"].round(3).tolist()
    [0.967, 0.998]
    """

    name = "all"
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {"gaps"}
    shapes: Literal["trend", "all"] = "trend"
    """With "trend", every number is a straight line, as in R's coxph; in its logarithm, if its unit is a doubling.
    With "all", the data choose logarithms, splines and changes with time, as they do after a selection."""

    def describe(self) -> str:
        return "no rule, as the model was fixed in advance"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        sought = [TREND] if self.shapes == TREND else [TREND, CURVE, TIME]
        return Answer(np.ones(len(cohort.features), dtype=bool), sought=sought, question="fixed")
