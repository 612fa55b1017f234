"""The guide of the fine-mapping: a Cox model of the covariates and of a few variants that stand for the plain signals.

Its residuals are less noisy than the null fit's. They also follow no signal that lies just beyond a window.
"""

from typing import NamedTuple

import numpy as np
import scipy

from koxkit_genetics.arrays import Floats, Ints, runs
from koxkit_genetics.kernels import centred
from koxkit_genetics.study import Study

# These move the power, and the level through signals that the guide misses.
_BY_CHANCE = 0.5  # null variants that enter
_LEAST_Z = 3.0
_SLACK = 1.0  # by which a candidate's own z score may fall short
_TILE = 32  # neighbouring variants,
_FROM_A_TILE = 3  # of which so many are candidates
_LEAST_NEW = 0.05  # the share of a candidate's variance that those before it must leave
_MOST_VARIANTS = 150
_EVENTS_A_VARIANT = 20

# These move the time and the memory.
_MOST_CANDIDATES = 1000
_PEOPLE_A_CANDIDATE = 5
_BLOCK = 64


class Guide(NamedTuple):
    """The fitted model.

    Attributes
    ----------
    variants, coef, z
        Those in it, their log hazard ratios for one allele, and those over their standard errors.
    eta, residuals, risk_sets
        Its linear predictor, its martingale residuals, and sets of people of like risk.
    """

    variants: Ints
    coef: Floats
    z: Floats
    eta: Floats
    residuals: Floats
    risk_sets: Ints


def _candidates(sizes: Floats, bar: float, most: int) -> Ints:
    tiles = np.pad(sizes, (0, -len(sizes) % _TILE)).reshape(-1, _TILE)
    best = (
        np.argsort(-tiles, axis=1, kind="stable")[:, :_FROM_A_TILE] + _TILE * np.arange(len(tiles))[:, None]
    ).ravel()
    best = best[tiles.ravel()[best] > bar - _SLACK]
    return np.sort(best[np.argsort(-sizes[best], kind="stable")[:most]])


def _forward(z: Floats, correlations: Floats, bar: float, most: int) -> list[int]:
    """Take in turn the variant with the largest z score given those taken, from the correlations alone."""
    chosen: list[int] = []
    factor = np.empty((0, len(z)))
    left = np.ones(len(z))
    while len(chosen) < min(most, len(z)):
        sizes = np.where(left > _LEAST_NEW, np.abs(z) / np.sqrt(left.clip(_LEAST_NEW)), 0.0)
        best = int(sizes.argmax())
        if sizes[best] < bar:
            break
        new = (correlations[best] - factor[:, best] @ factor) / np.sqrt(left[best])
        z = z - new * z[best] / np.sqrt(left[best])
        left -= new**2
        factor = np.vstack([factor, new])
        chosen.append(best)
    return chosen


def _chosen(study: Study, of_scan: Floats) -> Ints:
    panel, null, inflation, _ = study
    bar = max(-scipy.special.ndtri(_BY_CHANCE / len(panel) / 2), _LEAST_Z)
    candidates = _candidates(np.abs(of_scan), bar, min(_MOST_CANDIDATES, panel.people // _PEOPLE_A_CANDIDATE))
    values = centred(panel.calls(candidates))[0]
    span = null.span.astype(np.float32)
    for run in runs(len(values), _BLOCK):
        values[run] -= values[run] @ span @ span.T
        values[run] /= np.linalg.norm(values[run], axis=1, keepdims=True)
    z = values @ null.residuals.astype(np.float32) / np.sqrt(np.mean(null.residuals**2) * inflation)
    most = min(_MOST_VARIANTS, int(null.cox.event.sum()) // _EVENTS_A_VARIANT)
    return np.sort(candidates[_forward(z, (values @ values.T).astype(float), bar, most)])


def guide_of(study: Study, of_scan: Floats) -> Guide:
    """Choose the guide's variants among those with the largest z scores in a scan, and fit it."""
    panel, null, inflation, _ = study
    variants = _chosen(study, of_scan)
    values = centred(panel.calls(variants))[0].astype(float)
    spreads = values.std(axis=1)
    start = np.r_[np.zeros(len(variants)), null.fit.coef]
    fit = null.cox.fit(np.vstack([values / spreads[:, None], null.columns]), start=start)
    own = slice(len(variants))
    z = fit.coef[own] / np.sqrt(fit.covariance.diagonal()[own] * inflation)
    residuals = null.cox.residuals(fit.eta)
    return Guide(variants, fit.coef[own] / spreads, z, fit.eta, residuals, null.cox.risk_sets(fit.eta, residuals))
