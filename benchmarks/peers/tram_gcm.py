"""The TRAM-GCM test, from the parts of a conditional test.

It follows `gcm` in Kook's R package comets, with that package's regressions "rf" for the feature and "cox" for the
outcome. The statistic is Shah and Peters's generalised covariance measure: the sum of the products of the feature's
residuals and the outcome's score residuals, each given the other features. Here the forest is smaller, its predictions
are out of bag, and the tail is that of `guided`'s score test.
"""

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from koxkit.core import Advice, Cohort, Conditional, Covariates, FeatureLaw, Guide, Model
from koxkit.core.conditional_kinds import Adviser, Laws
from koxkit.data.arrays import Floats, Ints
from koxkit.survival.fitting.problem import residuals_at
from koxkit.survival.unpenalised import ordinary_fit

_TREES = 50
_LEAF = 5  # patients


class Forest(Conditional):
    """A random forest of each feature on the others."""

    name = "forest-regression"

    def fit(self, covariates: Covariates) -> Laws:
        values = covariates.values

        def law(columns: Ints) -> FeatureLaw:
            forest = RandomForestRegressor(
                _TREES, max_features="sqrt", min_samples_leaf=_LEAF, oob_score=True, random_state=int(columns[0])
            )
            forest.fit(np.delete(values, columns, axis=1), values[:, columns[0]])
            return FeatureLaw(forest.oob_prediction_)

        return law


class ScoreResiduals(Guide):
    """The martingale residuals of the unpenalised Cox model of all the other features."""

    name = "score-residuals"

    def fit(self, cohort: Cohort, model: Model) -> Adviser:
        def advise(columns: Ints, fitted: Floats, rng: np.random.Generator) -> Advice:
            others = np.delete(cohort.covariates.values, columns, axis=1)
            return Advice(residuals_at(*ordinary_fit(others, cohort.outcome, model)))

        return advise
