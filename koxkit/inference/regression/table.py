"""The table that journals print, and the curves and their bands, as plain data."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from koxkit.core.results.regression import MULTIVARIABLE, UNIVARIABLE, as_effects
from koxkit.data.arrays import Floats
from koxkit.data.cohort import naming_in, observed_values
from koxkit.inference.refit import Refit
from koxkit.inference.regression.comparisons import Comparison, comparisons_of, reference_of, shapes_of
from koxkit.inference.regression.fitter import Estimate
from koxkit.inference.regression.forms import Form, rounded_like
from koxkit.inference.regression.terms import ModelTerms

MOST_ALONE = 200  # variables, each of which takes a fit for each imputation
_DRAWN = (0.025, 0.975)  # the quantiles between which a curve is drawn
_POINTS = 41
_RUG = np.arange(1, 200) / 200  # quantiles
_FINE_DIGITS = 3


def _step(form: Form, comparison: Comparison, asked: float | str | None) -> tuple[float, str]:
    """Give what a comparison's weights are multiplied by, and that in words."""
    own = form.input
    if comparison.against:
        return 1.0, f"against {comparison.against}"
    if own.shift is not None:
        return math.log(2), form.per_doubling
    if asked is None and len(own.typical) == 2:
        low, high = own.typical
        return high - low, f"{high:.12g} against {low:.12g}"
    step = float(asked or 1)
    return step, f"per {step:g}"


def _rows(refit: Refit, terms: ModelTerms, form: Form, estimate: Estimate, model: str) -> Iterator[dict[str, Any]]:
    label = form.input.label
    naming = naming_in(refit.cohort)
    seen = observed_values(refit.cohort, refit.columns[label])
    for comparison in comparisons_of(terms, form, seen, naming.time_unit):
        step, unit = _step(form, comparison, dict(naming.steps).get(label))
        *limits, p_value = estimate.intervals(step * comparison.weights[None], terms.places[label])
        numbers = [*as_effects(np.concatenate(limits), refit.fitter.ratios).tolist(), p_value.item()]
        row: dict[str, Any] = {"variable": label, "term": comparison.term, "at": comparison.at, "unit": unit}
        row |= {"model": model, "period": comparison.period}
        names = ("estimate", "lower", "upper", "p_value")
        yield row | {name: None if math.isnan(number) else number for name, number in zip(names, numbers, strict=True)}


def _along(form: Form, seen: Floats) -> list[float]:
    """Give the values at which a curve is drawn, evenly on its own scale."""
    own = form.input
    if own.typical:
        return own.typical
    low, high = np.quantile(seen, _DRAWN)
    if own.shift is None:
        points = np.linspace(low, high, _POINTS)
    else:
        points = (np.geomspace(low + own.shift, high + own.shift, _POINTS) - own.shift).clip(low)
    return sorted({*rounded_like(points, seen, _FINE_DIGITS), reference_of(form, seen)})


def _curve(refit: Refit, form: Form, estimate: Estimate) -> dict[str, Any] | None:
    """Give a curve against its reference, with pointwise limits. If the effect changes, it is the mean over time."""
    label = form.input.label
    seen = observed_values(refit.cohort, refit.columns[label])
    values = _along(form, seen)
    reference = reference_of(form, seen)
    weights = refit.terms.difference(form, np.array(values), reference)
    limits = np.array(estimate.intervals(weights, refit.terms.places[label])[:3])
    if np.isnan(limits).any() or len(values) < 2:
        return None
    centiles = np.quantile(seen, _RUG, method="nearest")
    rug = rounded_like(centiles[(centiles >= values[0]) & (centiles <= values[-1])], seen)
    named = zip(("estimate", "lower", "upper"), as_effects(limits, refit.fitter.ratios).tolist(), strict=True)
    return {"variable": label, "reference": reference, "values": values, **dict(named), "rug": sorted(set(rug))}


def _described(refit: Refit, form: Form) -> dict[str, Any]:
    own = form.input
    feature = refit.features.get(own.label)
    return {
        "label": own.label,
        "feature": feature,
        "is_logged": own.shift is not None,
        "knots": len(own.knots or []),
        "shapes": shapes_of(form),
    }


def regression_of(refit: Refit) -> dict[str, Any]:
    """Tabulate each variable alone, and all together if the events allow. The features come first."""
    terms = refit.terms
    forms = sorted(terms.forms, key=lambda form: form.input.label not in refit.features)
    together = refit.multivariable
    rows: list[dict[str, Any]] = []
    for form in forms[:MOST_ALONE]:
        alone = terms.only([form.input.label])
        rows += _rows(refit, alone, form, refit.estimate(alone), UNIVARIABLE)
    curves = []
    if together is not None:
        rows += [row for form in forms for row in _rows(refit, terms, form, together, MULTIVARIABLE)]
        # The mean of a slope that changes with time would show nothing of it.
        drawn = [form for form in forms if form.input.knots or (form.is_curved and not form.changing)]
        curves = [_curve(refit, form, together) for form in drawn]
    return {
        "variables": [_described(refit, form) for form in forms],
        "rows": rows,
        "curves": [curve for curve in curves if curve],
        "cuts": list(terms.cuts),
        "imputations": 1 if together is None else together.imputations,
        "ties": refit.fitter.ties,
        "is_robust": refit.fitter.is_robust,
    }
