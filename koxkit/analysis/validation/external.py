"""Scores a result's model on an outside cohort."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.analysis.clinical.survival_curves import time_grid
from koxkit.analysis.prediction.new_patients import predictor_of
from koxkit.analysis.prediction.new_values import strata_among, values_of, with_first_codes
from koxkit.analysis.validation.inheritance import design_notes, inherited, status_notes
from koxkit.analysis.validation.observation import window_of
from koxkit.analysis.validation.outside_cohort import outside_description
from koxkit.analysis.validation.scoring import predicted_by, scores_of
from koxkit.core import Model, Outcome
from koxkit.core.component import coerce
from koxkit.core.results.predictor import Predictor
from koxkit.core.results.record import Record
from koxkit.core.results.validation import Assessment
from koxkit.data.arrays import Ints
from koxkit.data.options import checked
from koxkit.data.outcome import count_patients, has_competing, has_intervals, simplified
from koxkit.data.preparation import rows_with_outcome
from koxkit.data.reading.durations import unit_in
from koxkit.data.reading.table import Table
from koxkit.errors import DataError, counted, option
from koxkit.notes import Note, action, remark, warning
from koxkit.runtime.seeds import stream

_OTHER_UNIT = 6.0  # a ratio of the median times of events
_ENOUGH_EVENTS = 100  # after Collins, Ogundimu and Altman (2016)


def _strata(predictor: Predictor, table: Table, outcome: Outcome, named: Any) -> Ints | None:
    """Number each row's baseline hazard; or give None, with a note, if there can be no chances."""
    why = predictor.why_no_curves
    if predictor.baselines is not None and not has_intervals(outcome):
        if predictor.baselines.gives == "incidence" and outcome.causes is None:
            raise DataError(
                f"The model predicts an incidence, so name this cohort's competing events with {option('competing')}."
            )
        try:
            return strata_among(predictor, predictor.baselines, table, named)
        except DataError as error:  # other centres, most often
            why = str(error)
    table.notes.append(remark("survival-model", f"Only the risks were scored, and no chances. {why}".strip()))
    return None


def _doubts(result: Record, predictor: Predictor, outcome: Outcome) -> Iterator[Note]:
    if (count_patients(outcome), outcome.n_events) == (result.n_samples, result.n_events):
        statement = (
            "this cohort has as many patients and events as the model's own. If it is the same, the measures are too "
            "good: use koxkit.validate."
        )
        yield warning("patients", statement)
    median = float(np.median(outcome.time[outcome.event]))
    shorter, longer = sorted([median, predictor.median_event_time])
    if longer > _OTHER_UNIT * shorter > 0:
        statement = (
            f"time seems to be in another unit. Half of the events here come by {median:.3g}, and did by "
            f"{predictor.median_event_time:g} when the model was fitted. If so, convert it: the Brier score and the "
            "calibration are wrong."
        )
        yield warning("outcome", statement)
    if predictor.baselines and predictor.baselines.gives == "survival" and has_competing(outcome):
        yield warning(
            "competing-events", "the model knew of no competing events, so its chances overstate the incidence."
        )
    if outcome.n_events < _ENOUGH_EVENTS:
        yield remark("power", f"With under {_ENOUGH_EVENTS} events, the measures are imprecise.")


def _of_the_unit(result: Record, time_unit: str) -> Iterator[Note]:
    first, own = unit_in(result.details.time_unit), unit_in(time_unit)
    if first and own and first != own:
        statement = f"time counts in {own} here, and in {first} in the model. Convert it: the chances are wrong."
        yield warning("outcome", statement)


def _model_for(result: Record, outcome: Outcome) -> Model:
    """Gives the result's model, which must serve this cohort too, as the slope is fitted under it."""
    model = coerce(Model, result.recipe.get("model") or "cox")
    if outcome.entry is not None and "entry" not in model.supports:
        raise DataError(
            f"This cohort has delayed entry, which {model.describe()} does not take. Validate a Cox model on it, or "
            "keep the patients who were followed from the start."
        )
    return model


def assessed_outside(result: Record, X: Any, y: Any, times: Any, seed: int, named: Mapping[str, Any]) -> Assessment:
    """Read an outside cohort as the model's own was, and score the model's predictions on it with no refit."""
    predictor = predictor_of(result)
    options = inherited(predictor, X, y, checked(named))
    followed = rows_with_outcome(X, y, options)
    table = followed.table
    outcome = replace(followed.outcome, time=followed.outcome.time - followed.landmark)
    if "event_value" in options and named.get("event_value") is None:
        table.notes.extend(status_notes(predictor, followed.roles["event"], table))
    if "competing" in predictor.reading["options"] and "competing" not in options and "event_value" in options:
        outcome = replace(outcome, causes=outcome.event.astype(np.int64))
        statement = f"this cohort shows no competing event. If it has any, name them with {option('competing')}."
        table.notes.append(warning("competing-events", statement))
    table.notes.extend(design_notes(result, predictor, outcome))
    outcome = simplified(outcome)
    sample = f"{counted(outcome.n_events, 'event')} among {counted(count_patients(outcome), 'patient')}"
    table.notes.insert(0, action("outcome", f"read {sample}, {followed.how}."))

    model = _model_for(result, outcome)
    values = values_of(predictor, table, options.get("date_order"))
    risks = predictor.risks(values, len(table))
    strata = _strata(predictor, table, outcome, options.get("strata"))
    window = window_of(outcome, risks[0], times, None if strata is None else predictor.baselines)
    grid = time_grid(outcome)
    predicted = predicted_by(predictor, risks, strata, outcome, window, grid)
    if predictor.clinical:
        predicted = predicted._replace(without_features=predictor.clinical_course(values, len(table)))
    scores, notes = scores_of(predicted, outcome, window, grid, model, stream(seed))
    remarks = [*table.notes, *notes, *_doubts(result, predictor, outcome), *_of_the_unit(result, followed.time_unit)]
    coded = with_first_codes(predictor, replace(table, notes=[]))
    described = outside_description(result.details.cohort or {}, coded, outcome, options.get("date_order"))
    return Assessment(result, scores, seed, remarks, outside=described)
