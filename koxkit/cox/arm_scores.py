"""Each patient's score for their own treatment effect, in a form that errors in their prognosis do not shift.

A treatment that works keeps more of its arm at risk, and most of all where the prognosis is poor. So the arm is centred
on its chance among the events of each moment, and not on the chance of its allocation (after Gao and Hastie, 2021).
Counted in a control's cumulative hazard u, the log odds of that chance are ``start - (ratio - 1) * u``.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from koxkit.data.arrays import Bools, Floats
from koxkit.data.outcome import Outcome, weights_of

_NODES = 12  # of the quadrature over a patient's follow-up
_EXPECTED_SHARE = 2 / 3  # of the information; the rest is observed
_LEAST_INFORMATION = 1e-6
_LARGEST_EFFECT = 5.0  # a log hazard ratio


def arm_scores(
    outcome: Outcome, treated: Bools, chances: Floats, effect: Floats, exposure: Floats
) -> tuple[Floats, Floats]:
    """The integral of the centred arm against each patient's martingale, and its information.

    `chances` are of allocation to the treatment, `effect` is its log hazard ratio, and `exposure` a control's
    cumulative hazard over the same follow-up.
    """
    expected = exposure * np.exp(effect * treated)
    effect = effect.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
    start = special.logit(chances) + effect
    fall = np.expm1(effect) * exposure
    nodes, widths = leggauss(_NODES)
    along = treated[:, None] - special.expit(start[:, None] - fall[:, None] * (nodes + 1) / 2)
    at_end = treated - special.expit(start - fall)
    scores = outcome.event * at_end - expected * (along @ widths / 2)
    information = (
        _EXPECTED_SHARE * expected * (along**2 @ widths / 2) + (1 - _EXPECTED_SHARE) * outcome.event * at_end**2
    )
    weights = weights_of(outcome) / weights_of(outcome).mean()
    return weights * scores, weights * information.clip(_LEAST_INFORMATION)
