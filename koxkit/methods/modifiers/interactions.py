"""The Cox model with interaction terms, as a trial statistician would fit it."""

import numpy as np

from koxkit.core import Cohort
from koxkit.cox.inference import estimate_of, ordinary_fit
from koxkit.data.arrays import Floats
from koxkit.modelling.splines import terms_beside_features


def interaction_estimates(cohort: Cohort) -> tuple[Floats, Floats]:
    """Those of each column with the arm, and their covariance."""
    assert cohort.treatment is not None
    arm = (cohort.treatment.treated - cohort.treatment.treated.mean())[:, None]
    own = cohort.covariates.values
    interacting = np.hstack([own, cohort.adjust])
    terms = [(interacting - interacting.mean(axis=0)) * arm, arm, own, terms_beside_features(cohort)]
    coef, covariance = estimate_of(*ordinary_fit(np.hstack(terms), cohort.outcome))
    count = own.shape[1]
    return coef[:count], covariance[:count, :count]
