"""Expectation propagation for a regression with a spike-and-slab prior (Hernández-Lobato and others, 2015).

The log-likelihood is quadratic: ``score @ b - b @ information @ b / 2``. Each coefficient's prior is replaced by a
Gaussian, its site, that gives it the same posterior mean and variance. Unlike a mean-field fit this keeps the
correlations, so neighbours share the credit for an effect that either could have.
"""

import math
from typing import NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Floats
from koxkit.runtime.compiling.jit import kernel

# These move only the power, and `_SWEEPS` the time too.
_SWEEPS = 6
_STEP = 0.7  # the share of the way that a coefficient's moments move
_LEAST_SITE = 0.3  # times the slab's precision: a site must not make the posterior improper
_FIRST_SITE = 0.01  # times the slab's variance, and added to a starting coefficient's square
_FREE_VARIANCE = 25.0  # of the prior of a coefficient that is always in the model
_FIRST_SIGNALS = 10.0
_MOST_SHARE = 1 / 3  # of the columns, that are expected to have an effect
_USUAL_SIGNALS = 15.0  # where columns are many


class Prior(NamedTuple):
    """The spike-and-slab prior.

    Attributes
    ----------
    free
        The coefficients that are always in the model, under a prior that is wide beside their natural `unit`.
    shares
        Each coefficient's chance of an effect, or NaN where it is the columns' share, which is learnt.
    slab
        The variance of an effect.
    columns
        How many there are, in the model or not.
    outside
        The log Bayes factors of any columns that are not fitted, and yet bear on the share.
    """

    free: Bools
    shares: Floats
    slab: float
    columns: int
    unit: float = 1.0
    outside: Floats = np.empty(0)


class Fit(NamedTuple):
    """The approximate posterior.

    Attributes
    ----------
    mean, covariance
        Of the coefficients.
    scores, informations
        For each coefficient, those of the likelihood with the others integrated out.
    share
        The prior chance that a column has an effect, as learnt from the data.
    chances
        Each coefficient's posterior chance of an effect. It is 0 for the free ones.
    """

    mean: Floats
    covariance: Floats
    scores: Floats
    informations: Floats
    share: float
    chances: Floats


@kernel(inner=True, allocates=True)
def _sweep(
    mean: Floats, covariance: Floats, sites: Floats, cavities: Floats, free: Bools, slab: float, prior_log_odds: Floats
) -> Floats:
    """Update each site in turn, in place, and return each coefficient's chance of an effect.

    `sites` and `cavities` are (2, columns): scores, and then informations.
    """
    count = len(mean)
    column = np.empty(count)
    chances = np.zeros(count)
    for k in range(count):
        if free[k]:
            continue
        variance = covariance[k, k]
        score = mean[k] / variance - sites[0, k]
        information = max(1 / variance - sites[1, k], 0.0)
        cavities[0, k] = score
        cavities[1, k] = information

        precision = information + 1 / slab
        size = score / precision
        log_odds = prior_log_odds[k] + (score * size - math.log(slab * precision)) / 2
        chance = (1 + math.tanh(log_odds / 2)) / 2
        chances[k] = chance
        wanted_variance = chance / precision + chance * (1 - chance) * size**2
        wanted_variance = min(wanted_variance, 1 / (information + _LEAST_SITE / slab))

        move = _STEP * (chance * size - mean[k])
        widening = _STEP * (wanted_variance - variance)
        sites[0, k] = (mean[k] + move) / (variance + widening) - score
        sites[1, k] = 1 / (variance + widening) - information
        for i in range(count):
            column[i] = covariance[k, i] / variance
        for i in range(count):
            mean[i] += move * column[i]
            row = covariance[i]
            factor = widening * column[i]
            for j in range(count):
                row[j] += factor * column[j]
    return chances


@kernel(inner=True)
def _share_of(effects: float, outside: Floats, share: float, columns: int) -> float:
    """Estimate the share of the columns that have an effect, if so many are expected beside any `outside`."""
    log_odds = math.log(share / (1 - share))
    for log_factor in outside:
        effects += (1 + math.tanh((log_odds + log_factor) / 2)) / 2
    return min(_MOST_SHARE, (1 + effects) / (2 + columns + columns / _USUAL_SIGNALS))


@kernel(allocates=True)
def _sweeps(
    mean: Floats,
    covariance: Floats,
    sites: Floats,
    cavities: Floats,
    free: Bools,
    shares: Floats,
    slab: float,
    columns: int,
    outside: Floats,
) -> float:
    """Make all the sweeps in place, and return the share that they learn. The last five are as in `Prior`."""
    share = min(_MOST_SHARE, _FIRST_SIGNALS / columns)
    log_odds = np.empty(len(mean))
    for _ in range(_SWEEPS):
        for k in range(len(mean)):
            own = share if math.isnan(shares[k]) else shares[k]
            log_odds[k] = math.log(own / (1 - own))
        chances = _sweep(mean, covariance, sites, cavities, free, slab, log_odds)
        effects = 0.0
        for k in range(len(mean)):
            if math.isnan(shares[k]):
                effects += chances[k]
        share = _share_of(effects, outside, share, columns)
    return share


def log_bayes_factors(scores: Floats, informations: Floats, slab: float) -> Floats:
    """Give the evidence for an effect from a Gaussian slab, for quadratic log-likelihoods.

    With score s, information i and slab variance v, the Bayes factor is exp(s^2 / (2 (i + 1 / v))) / sqrt(1 + i v).
    """
    precisions = informations + 1 / slab
    return (scores**2 / precisions - np.log(slab * precisions)) / 2


def inclusion(scores: Floats, informations: Floats, slab: float, share: float | Floats) -> Floats:
    """Give the posterior chance of an effect under a spike-and-slab prior, in which its chance is `share`."""
    log_odds = np.log(share / (1 - share)) + log_bayes_factors(scores, informations, slab)
    return (1 + np.tanh(log_odds / 2)) / 2


def propagate(score: Floats, information: Floats, start: Floats, prior: Prior) -> Fit:
    """Approximate the posterior by expectation propagation, from the coefficients `start`."""
    free, shares, slab, columns, unit, outside = prior
    precisions = np.where(free, 1 / (_FREE_VARIANCE * unit**2), 1 / (start**2 + _FIRST_SITE * slab))
    sites = np.array([np.where(free, start * precisions, 0.0), precisions])
    covariance = np.linalg.inv(information + np.diag(precisions))
    mean = covariance @ (score + sites[0])
    cavities = np.zeros_like(sites)
    share = _sweeps(mean, covariance, sites, cavities, free, shares, float(slab), columns, outside)
    chances = inclusion(cavities[0], cavities[1], slab, np.where(np.isnan(shares), share, shares))
    return Fit(mean, covariance, cavities[0], cavities[1], share, chances * ~free)
