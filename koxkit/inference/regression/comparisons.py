"""What a variable's effects compare: levels, steps along a slope, or points of a curve, in each period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from koxkit.core.results.regression import period_names
from koxkit.core.results.shapes import CURVE, TIME, Shape
from koxkit.data.arrays import Floats
from koxkit.inference.regression.forms import Form, rounded_like
from koxkit.inference.regression.terms import ModelTerms

_POINTS = (0.1, 0.25, 0.75, 0.9)  # quantiles, at which a curve is compared with the median
_POINTS_BY_PERIOD = (0.1, 0.9)
_DIGITS = 1  # beyond the first of the spread


class Comparison(NamedTuple):
    """One row of effects.

    Attributes
    ----------
    term
        Such as ``stage=III``, ``log(bili)`` or ``bmi=20, after 2 years``.
    at, against
        The two levels or values that are compared. They are empty for a slope, whose weights are for one unit.
    weights
        Of the variable's coefficients.
    period
        The number of the period that it holds in, if it does not hold in all.
    """

    term: str
    at: str
    against: str
    weights: Floats
    period: int | None = None


def shapes_of(form: Form) -> list[Shape]:
    """List the shapes beyond a trend that a form describes."""
    return [shape for shape, is_there in ((CURVE, form.is_curved), (TIME, form.changing)) if is_there]


def reference_of(form: Form, seen: Floats) -> float:
    """Give the value against which a curve is drawn: the median, rounded."""
    return form.input.usual if form.input.typical else rounded_like(np.array([form.input.usual]), seen, _DIGITS)[0]


def _of_levels(form: Form) -> Iterator[Comparison]:
    own = form.input
    for level in np.flatnonzero(form.weights.any(axis=1)).tolist():
        yield Comparison(own.terms[level], own.levels[level], own.levels[int(own.usual)], form.weights[level])


def _over_all_follow_up(form: Form, seen: Floats) -> Iterator[Comparison]:
    """Give the comparisons, with weights of the form's terms alone."""
    own = form.input
    if own.levels:
        yield from _of_levels(form)
    elif not own.knots:
        yield Comparison(own.on_its_scale(str(own.label)), "", "", np.ones(1))
    else:
        reference = reference_of(form, seen)
        quantiles = np.quantile(seen, _POINTS_BY_PERIOD if form.changing else _POINTS)
        points = set(own.typical or rounded_like(quantiles, seen, _DIGITS)) - {reference}
        for point in sorted(points or {own.quantiles[0], own.quantiles[-1]} - {reference}):
            at_point, at_reference = form.terms(np.array([point, reference]))
            yield Comparison(f"{own.label}={point:.12g}", f"{point:.12g}", f"{reference:.12g}", at_point - at_reference)


def comparisons_of(terms: ModelTerms, form: Form, seen: Floats, time_unit: str) -> Iterator[Comparison]:
    """List the comparisons of one of a model's variables, whose observed values are `seen`."""
    for each in _over_all_follow_up(form, seen):
        if not form.changing:
            yield each
            continue
        for period, name in enumerate(period_names(terms.cuts, time_unit)):
            weights = terms.in_period(form, each.weights[None], period)[0]
            yield each._replace(term=f"{each.term}, {name}", weights=weights, period=period)


def summaries_of(terms: ModelTerms, form: Form) -> Iterator[Comparison]:
    """Give one comparison for each level or number: the mean over all follow-up, and of a spline its average slope."""
    own = form.input
    slope = Comparison(own.on_its_scale(str(own.label)), "", "", np.eye(form.weights.shape[1])[0])
    for each in _of_levels(form) if own.levels else [slope]:
        yield each._replace(weights=terms.in_period(form, each.weights[None], None)[0])
