"""What the sparse Bayesian guide says of a feature, and how that changes on another imputation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.core import Advice
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats, Ints, Reals, members
from koxkit.methods.conditional.guides.propagation import Fit, inclusion
from koxkit.methods.conditional.shares import USUAL_CLAIMS
from koxkit.methods.conditional.table import Table

# These move only the power.
SURE = 0.5  # the inclusion probability from which a term is taken to have an effect
_FLOOR = 0.1  # times the prior chance of an effect: the weight of a feature that the guide has no faith in
_LEAST_SIDE = 0.03  # the share of a p-value's level that goes to the less likely sign
_PRIOR_EXAMPLES = 3.0  # of trends. The other shapes have as many beside them as `USUAL_CLAIMS` says.


class Approximation(NamedTuple):
    """A posterior in a quadratic approximation, without any array over the patients.

    Attributes
    ----------
    places
        Its columns.
    centre, slopes
        The coefficients at which the likelihood was expanded, and its slopes there.
    coef
        Those of the outcome's residuals.
    inflation
        The divisor of the likelihood.
    """

    places: Ints
    centre: Floats
    slopes: Floats
    coef: Floats
    fit: Fit
    inflation: float


class Grounds(NamedTuple):
    """What one feature's chances rest on.

    Attributes
    ----------
    slab, share
        The variance of an effect, and the prior chance of one.
    owners
        The feature of each of its columns. There are several if a group is tested.
    informations
        Those of its fitted values, given the other columns.
    sure
        How many other features probably have an effect.
    examples
        For each shape, how many of them plainly have it.
    """

    slab: float
    share: float
    owners: Ints
    informations: Floats
    sure: int
    examples: dict[str, float]


def further_terms(table: Table, places: Ints, values: Reals, chances: Floats) -> Floats:
    """Give those of a fit's (places, patients) terms that a test should be cleared of.

    They are the likely ones that are no tested columns. The unlikely were chosen for fitting what is left of the
    outcome, of which the feature's own effect is part.
    """
    return values[(places >= len(table.columns.tested)) & (chances > SURE)].astype(float)


def outcome_of(table: Table, places: Ints, values: Reals, coef: Floats, chances: Floats) -> Advice:
    """Give a fit's residuals, its risk and its `further_terms`."""
    risk = coef @ values
    return Advice(table.loss.guiding_residuals(risk), risk=risk, terms=further_terms(table, places, values, chances).T)


def _mean_chance(of_columns: Floats, owners: Ints) -> float:
    """Average over some features the chance of each one's likeliest column."""
    if len(owners) == 1:
        return float(of_columns[0])
    return float(np.mean([of_columns[own].max() for own in members(owners)]))


def advice_from(scores: Floats, of_outcome: Advice, grounds: Grounds) -> Advice:
    """Turn the scores of a feature's fitted values, given the other columns, into its claims and its likelier sign.

    The trend's claim is the posterior chance of an effect, plus a floor. With score s, information i and slab variance
    v, an effect is positive with the chance Phi(s / sqrt(i + 1 / v)); the floor is shared evenly between the signs.
    Another shape claims the prior chance of a trend, times its odds against a trend among the other features. A group
    gets its members' mean.
    """
    slab = grounds.slab
    share = grounds.share
    chance = _mean_chance(inclusion(scores, grounds.informations, slab, share), grounds.owners)
    positive = float(special.ndtr(scores[0] / np.sqrt(grounds.informations[0] + 1 / slab)))
    floor = _FLOOR * share
    weight = chance + floor
    rising = (chance * positive + floor / 2) / weight
    rising = min(max(rising, _LEAST_SIDE), 1 - _LEAST_SIDE)
    counts = {shape: _PRIOR_EXAMPLES * USUAL_CLAIMS[shape] + seen for shape, seen in grounds.examples.items()}
    claims = {shape: share * count / counts[TREND] for shape, count in counts.items()}
    claims[TREND] = weight
    return replace(of_outcome, weight=sum(claims.values()), rising=rising, others=grounds.sure, shares=claims)


def on_another_imputation(first: Approximation, grounds: Grounds, table: Table, own: Ints, fitted: Floats) -> Advice:
    """Advise by one Newton step from the first imputation's fit, with its curvature and its choice of columns."""
    places, centre, slopes, coef, fit, inflation = first
    loss = table.loss
    values = table.terms.values(places)
    inside, positions = np.nonzero(own[:, None] == places)
    values[positions] = fitted[inside]
    eta = centre @ values
    residuals = loss.residuals(eta) / inflation
    change = fit.covariance @ (values @ residuals - slopes)

    step = (fit.mean + change - centre) @ values
    scores = fitted @ (residuals - loss.hessian_times(eta, step[None])[0] / inflation)
    scores[inside] = (fit.scores + change / np.diag(fit.covariance))[positions]
    return advice_from(scores, outcome_of(table, places, values, coef, fit.chances), grounds)
