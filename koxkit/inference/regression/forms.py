"""The forms that a variable can take in a model: levels, a straight line, a logarithm or a spline."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koxkit.core.results.inputs import Input
from koxkit.core.results.regression import curve_in_words
from koxkit.covariates.splines import knots_of
from koxkit.data.arrays import Floats
from koxkit.data.cohort import DOUBLING
from koxkit.data.observed import Variable, rounded
from koxkit.data.outliers import bulk_of

_MOST_LISTED = 6  # values of a number, such as a stage or a grade
_QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)
_DIGITS = 2  # beyond the first of the spread
_SIGNIFICANT = 3  # digits
_FEWEST_KNOTS = 3
# The quantiles of the knots, from so many events. The outer ones lie far out, as straight tails would distort a U
# everywhere, and the median is one, as a bend is often there.
_KNOTS = {
    0: (0.002, 0.5, 0.998),
    100: (0.002, 0.2, 0.5, 0.8, 0.998),
    1000: (0.002, 0.1, 0.3, 0.5, 0.7, 0.9, 0.998),
}
_NOTHING_NEW = 1e-6  # the size of a spline's term beyond the earlier ones, relative to its own


class Form(NamedTuple):
    """How one variable enters a model.

    Attributes
    ----------
    weights
        (columns of the input, terms): what makes the terms that are fitted. The first of those stand for the cohort's
        own columns of the variable, in their order, and any others bend it.
    changing
        How many of the first terms have an effect for each period.
    """

    input: Input
    weights: Floats
    changing: int = 0

    def terms(self, values: Floats) -> Floats:
        """Give (rows, terms) for some numbers, or positions among the levels."""
        return self.input.columns(values) @ self.weights

    @property
    def is_curved(self) -> bool:
        """Whether it is a logarithm or a spline."""
        return self.input.shift is not None or bool(self.input.knots)

    @property
    def per_doubling(self) -> str:
        """What a step of log(2) in a logarithm is, in words."""
        own = self.input
        return f"per {DOUBLING}" + (f" of {own.label} + {own.shift:g}" if own.shift else "")

    @property
    def name(self) -> str:
        """What it is, in words, if it is curved."""
        return curve_in_words(self.input.shift is not None, len(self.input.knots or []))


def rounded_like(values: Floats, seen: Floats, digits: int = _DIGITS) -> list[float]:
    """Round values to so many digits beyond the first of a variable's spread. A small one keeps its logarithm."""
    decimals = _decimals(seen, digits)
    return [
        rounded(value, digits + 1) if 0 < value < 10.0 ** (digits + 1 - decimals) else round(value, decimals) + 0.0
        for value in values.tolist()
    ]


def _decimals(seen: Floats, digits: int) -> int:
    spread = np.subtract(*np.quantile(seen, [0.75, 0.25])) or seen.std()
    return digits - math.floor(math.log10(spread))


def _of_levels(variable: Variable) -> Form:
    indicated = variable.values[variable.matrix.argmax(axis=0)].astype(np.int64)
    reference = float(variable.values[variable.matrix.sum(axis=1).argmin()])
    own = Input(variable.label, list(variable.levels), reference, [], [], None, None, [], knots=[])
    return Form(own, np.eye(len(variable.levels))[:, indicated])


def straight(variable: Variable, as_given: bool = False) -> Form:
    """Give a variable its levels, or one slope. Unless it is to be `as_given`, the line is flat beyond any outliers.

    What is kept of its values is rounded, to be no patient's own.
    """
    if variable.levels:
        return _of_levels(variable)
    seen = variable.values[variable.seen]
    bulk = None if as_given else bulk_of(seen)
    distinct = np.unique(seen if bulk is None else seen.clip(*bulk))
    if len(distinct) <= _MOST_LISTED:
        median = float(np.sort(seen)[len(seen) // 2])
        own = Input(variable.label, [], median, distinct.tolist(), [], bulk and list(bulk), None, [], knots=[])
        return Form(own, np.eye(1))
    quantiles = rounded_like(np.quantile(seen, _QUANTILES), seen)
    limits = None if bulk is None else rounded_like(np.array(bulk), seen)
    low, high = bulk or (seen.min(), seen.max())
    decimals = _decimals(seen, _DIGITS)
    unit = 10.0 ** (1 - decimals)
    extent = [round(math.floor(low / unit) * unit, decimals), round(math.ceil(high / unit) * unit, decimals)]
    median = quantiles[len(quantiles) // 2]
    return Form(Input(variable.label, [], median, [], quantiles, limits, None, [], extent, knots=[]), np.eye(1))


def logarithmic(variable: Variable, as_given: bool = False) -> Form:
    """Give a slope in the logarithm of a number that is never negative. If any is zero, the least other is added."""
    form = straight(variable, as_given)
    own = form.input
    seen = variable.values[variable.seen]
    shift = 0.0 if seen.min() > 0 else rounded(float(seen[seen > 0].min()), _SIGNIFICANT)
    if own.extent is None:
        return form._replace(input=replace(own, shift=shift))
    limits = own.limits
    if not as_given and (bulk := bulk_of(np.log(seen + shift))):
        low, high = limits or (0.0, np.inf)
        limits = rounded_like((np.exp(bulk) - shift).clip(low, high), seen)
    least = float(seen.min()) if limits is None else limits[0]
    if least > 0:
        unit = 10.0 ** (math.floor(math.log10(least)) - 1)
        least = rounded(math.floor(least / unit) * unit)
    return form._replace(input=replace(own, shift=shift, limits=limits, extent=[least, own.extent[1]]))


def _restricted(knots: Floats) -> Floats:
    """Give (1 + knots, knots - 1) the weights of a number and its truncated cubes, in a spline with straight tails.

    Each term is the cube at one knot, less the mixture of those at the last two that cancels its square and its cube
    (Harrell, Regression Modeling Strategies, 2015, section 2.4.5).
    """
    weights = np.eye(len(knots) + 1, len(knots) - 1)
    gap = knots[-1] - knots[-2]
    weights[-2, 1:] = -(knots[-1] - knots[:-2]) / gap
    weights[-1, 1:] = (knots[-2] - knots[:-2]) / gap
    return weights


def splined(form: Form, variable: Variable, events: int) -> Form | None:
    """Give a restricted cubic spline on a slope's scale, with more knots for more events, or None.

    It is None if the values are too few. Its further terms are made uncorrelated with the slope's and each other, and
    as wide, so that one prior suits them all.
    """
    if variable.levels:
        return None
    seen = variable.values[variable.seen]
    scaled = form.terms(seen)[:, 0]
    quantiles = _KNOTS[max(least for least in _KNOTS if least <= events)]
    knots = np.unique(np.round(knots_of(scaled, np.array(quantiles)), _decimals(scaled, _DIGITS)))
    if len(knots) < _FEWEST_KNOTS:
        return None
    bent = Form(replace(form.input, knots=knots.tolist()), _restricted(knots))
    terms = bent.terms(seen)
    terms -= terms.mean(axis=0)
    root = np.asarray(np.linalg.qr(terms, mode="r"))
    if (np.abs(root.diagonal()) <= _NOTHING_NEW * np.linalg.norm(terms, axis=0)).any():
        return None
    return bent._replace(weights=bent.weights @ np.linalg.inv(root) * root[0, 0])
