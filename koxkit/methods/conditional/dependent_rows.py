"""The test of one feature, where the independent units are clusters or patients with several rows."""

import numpy as np

from koxkit.core import Loss, Model
from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.data.arrays import Bools, Floats
from koxkit.data.outcome import units_with_event
from koxkit.methods.conditional.association import SMALLEST_P, Association, given_each_other
from koxkit.survival.clustered import Leverage, score_tests_by_unit

_FEWEST_UNITS = 4  # with an event, in which the feature was seen; this moves the level


def associate_by_unit(
    residuals: Floats, risk: Floats, seen: Bools, loss: Loss, model: Model, leverage: Leverage, timed: bool = False
) -> Association:
    """Test a feature's (its columns, rows) residuals by Lin and Wei's (1989) robust score test, at a linear predictor.

    Only the rows in which it was `seen` count. If `timed`, it is of a change with time.
    `survival.clustered` has the variance and the tail.
    """
    untested = Association(1.0, 0.0, 0.0, np.zeros(len(residuals)))
    variance = float(np.max(np.einsum("ij,ij,j->i", residuals, residuals, seen))) / len(seen)
    if variance <= LEAST_VARIANCE:
        return untested
    if not seen.all():
        if units_with_event(loss.outcome.take(seen)) < _FEWEST_UNITS:
            return untested
        # Their own risk sets, so that a drift in the feature cancels whichever rows lack it.
        loss = model.loss(loss.outcome.take(seen), "efron")
        leverage = leverage._replace(units=leverage.units[seen], regressors=round(leverage.regressors * seen.mean()))
        residuals = residuals[:, seen]
        risk = risk[seen]
    (test,) = score_tests_by_unit(loss, risk, residuals, [np.arange(len(residuals))], leverage, timed)
    if not test.z.any():
        return untested
    sign = float(np.sign(test.z[0])) if len(residuals) == 1 else 0.0
    trends = given_each_other(residuals, test.z * np.linalg.norm(residuals, axis=1))
    return Association(max(test.p_value, SMALLEST_P), sign, variance, trends)
