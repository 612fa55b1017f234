"""Fits the model that predicts, on the terms of the selection's regression."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from koxkit.analysis.clinical.survival_curves import curves_of_groups, time_grid
from koxkit.analysis.prediction.baseline_curves import baselines_of, causes_under
from koxkit.analysis.prediction.competing_hazard import bearing_on
from koxkit.analysis.selected_model import SelectedModel
from koxkit.core import Cohort
from koxkit.core.results.inputs import Input
from koxkit.core.results.predictor import RISK_GROUPS, Predictor, risks_by
from koxkit.data.arrays import Floats
from koxkit.data.observed import adjusted_labels, rounded, variables_of
from koxkit.data.outcome import end_rows, weights_of
from koxkit.inference.refit import MOST_COLUMNS, Refit, labels_of
from koxkit.inference.regression.choice import chosen_terms, fixed_terms
from koxkit.inference.regression.comparisons import shapes_of
from koxkit.inference.regression.fitter import Fitter
from koxkit.inference.regression.forms import straight
from koxkit.inference.regression.terms import ModelTerms, periods_at, periods_of

_PRIOR_SPREAD = 0.5  # of a log hazard ratio for one standard deviation
_AMPLE_EVENTS = 10  # for each term, from which a fit needs no penalty
_CUTS = (0.16, 0.5, 0.84)  # as in Royston and Altman (2013)
_ORDINARY = "the multivariable model"
_RIDGE = "the multivariable model's terms under a weak ridge penalty, as the events are too few to do without"
_OWN = "the method's own penalised fit"


class _Fit(NamedTuple):
    """One cause's inputs, the times at which their coefficients change, and a clause on where those are from."""

    inputs: list[Input]
    cuts: tuple[float, ...]
    fitting: str


def _fitted(refit: Refit, terms: ModelTerms, fitter: Fitter) -> _Fit:
    """Fit some terms without a penalty if the events are ample and bound them all, and otherwise with a weak ridge."""
    if 0 < terms.width <= min(MOST_COLUMNS, fitter.outcome.n_events / _AMPLE_EVENTS):
        estimate = refit.multivariable if terms is refit.terms else refit.estimate(terms, fitter)
        if estimate is not None and not np.isnan(estimate.freedom).any():
            return _Fit(terms.inputs(estimate.coef), terms.cuts, _ORDINARY)
    fits = (fitter.fit(X, terms.cuts, _PRIOR_SPREAD) for X in refit.designs(terms, fitter))
    return _Fit(terms.inputs(np.mean([coef / problem.scale for problem, coef in fits], axis=0)), terms.cuts, _RIDGE)


def _on_lines(chosen: SelectedModel, refit: Refit, labels: list[Any], coefficients: Floats) -> list[Input]:
    terms = ModelTerms(tuple(straight(variable, as_given=True) for variable in variables_of(chosen.tested, labels)))
    return terms.inputs(coefficients[[column for label in labels for column in refit.columns[label]]])


def _as_given(chosen: SelectedModel, refit: Refit, coefficients: Floats) -> _Fit:
    """Give a method's own coefficients to straight lines.

    The adjusted covariates must have the clinical model's terms, or the gain over it would be understated. So where
    those are more than straight lines, they are fitted beside the features' sum.
    """
    inputs = _on_lines(chosen, refit, list(labels_of(chosen.tested, chosen.selected)), coefficients)
    clinical = refit.terms.only(adjusted_labels(chosen.tested))
    if not any(map(shapes_of, clinical.forms)):
        return _Fit([*inputs, *_on_lines(chosen, refit, clinical.labels, coefficients)], (), _OWN)
    offset = risks_by(inputs, _values(inputs, chosen.tested, refit), len(chosen.tested.outcome), 1)[0]
    stack = chosen.fitter.stack(clinical.cuts)
    X = clinical.columns(refit.values(clinical.labels)[0], stack)
    coef = chosen.fitter.beside(offset[stack.rows], X, clinical.cuts)
    return _Fit([*inputs, *clinical.inputs(coef)], clinical.cuts, _OWN)


def _competing(chosen: SelectedModel, refit: Refit, fitter: Fitter, cuts: tuple[float, ...]) -> tuple[_Fit, list[Any]]:
    """Fit the competing hazard, in the event's own periods if it has any. Also list the columns that it still lacks."""
    labels, lacking = bearing_on(chosen.tested, refit.features, fitter)
    if chosen.is_fixed:
        terms = fixed_terms(chosen.tested, [*adjusted_labels(chosen.tested), *labels], set(refit.terms.labels))
    else:
        periods = periods_at(cuts, fitter.outcome) if cuts else periods_of(fitter.outcome)
        terms = chosen_terms(chosen.tested, labels, fitter, as_given=chosen.modules, periods=periods)
    return _fitted(refit, terms, fitter), lacking


def _through_members(own: Input, cohort: Cohort, chosen: SelectedModel) -> list[Input]:
    """Pass a module's coefficient to its members, by the regression of its summary on their weighted sum."""
    if own.label not in chosen.modules:
        return [own]
    number = chosen.modules[own.label]
    members = list(variables_of(cohort, chosen.tested.members[number]))
    values = np.array([member.values for member in members])
    weights = chosen.record.details.loadings[number] / values.std(axis=1)
    (summary,) = variables_of(chosen.tested, [own.label])
    (variance, shared), _ = np.cov(weights @ values, summary.values)
    coef = own.coef[0][0] * weights * shared / variance
    return [replace(straight(member).input, coef=[[each]]) for member, each in zip(members, coef.tolist(), strict=True)]


def _together(of_causes: list[list[Input]], periods: int) -> list[Input]:
    """Give every input a set of coefficients for each cause. A column is there twice only if it has two forms."""
    forms: dict[str, Input] = {}
    coefs: dict[str, Floats] = {}
    for cause, inputs in enumerate(of_causes):
        for own in inputs:
            key = repr([own.label, own.terms])
            forms.setdefault(key, own)
            coef = coefs.setdefault(key, np.zeros((1 + periods, len(of_causes), len(own.terms))))
            coef[0, cause] += own.coef[0]
            if own.changes:
                coef[1:, cause] += np.array(own.changes)[:, 0]
    return [
        replace(forms[key], coef=coef[0].tolist(), changes=coef[1:].tolist() if coef[1:].any() else None)
        for key, coef in coefs.items()
    ]


def _reading(cohort: Cohort) -> dict[str, Any]:
    if cohort.reading is None:
        return {"options": {}, "missing_in": [], "strata": []}
    reading = cohort.reading
    return {
        "options": reading.options,
        "missing_in": reading.missing_in,
        "strata": reading.strata_columns,
        "flags": list(reading.flags),
        "statuses": list(reading.statuses),
        "units": dict(reading.units),
        "width": reading.width,
    }


def _values(inputs: list[Input], cohort: Cohort, refit: Refit) -> list[Floats]:
    """Give the inputs' values in one imputation, as the mean of several would spread too little for a baseline."""
    labels = [each.label for each in inputs]
    values = dict(refit.values([label for label in labels if label in refit.columns])[0])
    values |= {each.label: each.values for each in variables_of(cohort, set(labels) - values.keys())}
    return [values[label] for label in labels]


def fitted_predictor(cohort: Cohort, chosen: SelectedModel, refit: Refit) -> Predictor:
    """Fit the model of the chosen features for each cause, with coefficients averaged over any imputations."""
    outcome = cohort.outcome
    fitters = [chosen.fitter, *(Fitter(cause, chosen.model) for cause in causes_under(chosen.model, outcome)[1:])]
    if chosen.coefficients is None:
        fits = [_fitted(refit, refit.terms, chosen.fitter)]
    else:
        fits = [_as_given(chosen, refit, chosen.coefficients)]
    unmodelled: list[Any] = []
    if len(fitters) > 1:
        competing, unmodelled = _competing(chosen, refit, fitters[1], fits[0].cuts)
        fits.append(competing)
    periods = max((fit.cuts for fit in fits), key=len)
    of_causes = [[each for own in fit.inputs for each in _through_members(own, cohort, chosen)] for fit in fits]
    inputs = _together(of_causes, len(periods) + 1 if periods else 0)

    risks = risks_by(inputs, _values(inputs, cohort, refit), len(outcome), len(fits), periods)
    centres = np.average(risks[: len(fits)], axis=1, weights=weights_of(outcome))
    risks[: len(fits)] -= centres[:, None]
    baselines = baselines_of(cohort, fitters, risks, periods)
    at_first = risks[0, end_rows(outcome)[0]]
    cuts = [rounded(cut) for cut in np.quantile(at_first, _CUTS)]
    groups = {name: np.searchsorted(cuts, at_first) == number for number, name in enumerate(RISK_GROUPS)}
    clinical = _fitted(refit, refit.terms.only(adjusted_labels(cohort)), chosen.fitter).inputs
    return Predictor(
        inputs=inputs,
        centres=centres.tolist(),
        baselines=None if isinstance(baselines, str) else baselines,
        why_no_curves=baselines if isinstance(baselines, str) else "",
        cuts=cuts,
        groups=curves_of_groups(groups, outcome, time_grid(outcome)) if fits[0].inputs else [],
        median_event_time=rounded(float(np.median(outcome.time[outcome.event])), 2),
        fitting=fits[0].fitting,
        reading=_reading(cohort),
        unmodelled=unmodelled,
        periods=list(periods),
        clinical=clinical,
    )
