"""What follows from a selection's model: its effects, its table of regression and its predictor."""

from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.analysis.prediction.prediction_model import fitted_predictor
from koxkit.analysis.selected_model import SelectedModel
from koxkit.core import Cohort
from koxkit.core.results.details import Details
from koxkit.core.results.recorded import has_groups
from koxkit.data.arrays import Floats
from koxkit.errors import listing
from koxkit.inference.effect_rows import Effects, effect_rows, is_bounded, refitted_effects
from koxkit.inference.kinds import kind_of
from koxkit.inference.refit import Refit, labels_of
from koxkit.inference.regression.choice import fixed_terms
from koxkit.inference.regression.fitter import Estimate
from koxkit.inference.regression.table import MOST_ALONE, regression_of
from koxkit.methods.recording import Account
from koxkit.notes import Note, remark, warning
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import current_setting
from koxkit.survival.case_cohort import NO_ABSOLUTE_RISK, is_in_prentice_form

_EFFECTS_STREAM = 2**20 + 1  # beyond any generator that a method spawns
_REFIT_STREAM = 2**20 + 2
_SPARE_EFFECTS = 100  # features beyond the selection, in case it is refiltered
_NO_EFFECTS = "A signature's weights are shrunk for prediction, and are no effects. They are in its coefficients."


def _of_a_scan(chosen: SelectedModel, refit: Refit, coef: Floats, errors: Floats) -> Effects:
    """Give a scan's own estimates of each column as rows of effects."""
    features = labels_of(chosen.tested, chosen.ranked[: len(chosen.selected) + _SPARE_EFFECTS])

    def limits(label: Any, weights: Floats) -> Floats:
        own = refit.columns[label]
        alone = Estimate(coef[own], np.diag(errors[own] ** 2), np.where(np.isnan(errors[own]), np.nan, np.inf))
        return np.concatenate(alone.intervals(weights[None], slice(None))[:3])

    terms = fixed_terms(chosen.tested, features, features)
    return list(filter(is_bounded, effect_rows(chosen.tested, terms, features, chosen.fitter, limits))), []


def _effects(chosen: SelectedModel, refit: Refit, account: Account | None, rng: np.random.Generator) -> Effects:
    question = chosen.record.details.question
    if question == "signature":
        return [], [remark("method", _NO_EFFECTS)]
    if not len(chosen.features):
        return [], []
    if account and account.estimates is not None:
        return _of_a_scan(chosen, refit, *account.estimates)
    if question == "fixed" or has_groups(chosen.record):  # a posterior would share a group's effect among its members
        return refitted_effects(refit)
    ranked = chosen.ranked[: len(chosen.features) + _SPARE_EFFECTS]
    return kind_of(chosen.tested).effects(refit, ranked, rng, account.draws if account else None)


def _regression_notes(regression: dict[str, Any], refit: Refit) -> list[Note]:
    notes = []
    if unbounded := list(dict.fromkeys(row["term"] for row in regression["rows"] if row["estimate"] is None)):
        statement = (
            f"the regression has no estimate for {listing(unbounded)}, as the data set no bounds on it. Some level has "
            "no events, or other columns determine it. Pool rare levels, or leave out columns that repeat each other."
        )
        notes.append(warning("survival-model", statement))
    if refit.multivariable is None:
        why = f"{refit.terms.width:,} terms are too many, on {refit.cohort.outcome.n_events:,} events"
        notes.append(remark("survival-model", f"No multivariable model was fitted: {why}."))
    if len(refit.terms.forms) > MOST_ALONE:
        notes.append(remark("survival-model", f"Only the strongest {MOST_ALONE} variables have a univariable model."))
    return [*refit.notes, *notes]


def with_estimates(
    details: Details, cohort: Cohort, chosen: SelectedModel, account: Account | None, seed: int
) -> Details:
    """Add the effects; and the regression and the predictor, if the selected features make a prognosis."""
    announce = current_setting().announce
    predicts = kind_of(cohort).predicts
    refit = chosen.refit(stream(seed, _REFIT_STREAM))
    regression = None
    rows: list[dict[str, Any]] = []
    if not chosen.fitter.ratios and is_in_prentice_form(cohort.outcome):
        notes = [warning("survival-model", f"no {chosen.model.effect} is given. {NO_ABSOLUTE_RISK}")]
    else:
        with announce("Estimating the effects"):
            rows, notes = _effects(chosen, refit, account, stream(seed, _EFFECTS_STREAM))
            if predicts and refit.terms.forms and details.question != "signature":
                regression = regression_of(refit)
                notes = [*notes, *_regression_notes(regression, refit), *chosen.departures()]
    predictor = None
    if predicts:
        with announce("Fitting the predictor"):
            predictor = fitted_predictor(cohort, chosen, refit)
    remarks = list(dict.fromkeys([*details.remarks, *notes]))
    return replace(details, effects=rows, regression=regression, predictor=predictor, remarks=remarks)
