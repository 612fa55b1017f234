"""Scores a result's model on an outside cohort."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.clinical.survival_curves import time_grid
from koxkit.core import Model, Outcome
from koxkit.core.component import coerce
from koxkit.data.arrays import Floats, Ints
from koxkit.data.options import ROLES, checked, several
from koxkit.data.outcome import count_patients, has_competing, has_intervals, simplified, weights_of
from koxkit.data.preparation import rows_with_outcome
from koxkit.data.tables.table import Table, fold
from koxkit.errors import DataError, counted, option
from koxkit.notes import Note, action, remark, warning
from koxkit.results.predictor import Predictor
from koxkit.results.record import Record
from koxkit.results.validation import Assessment
from koxkit.runtime.seeds import stream
from koxkit.validation.new_patients import chosen_times, predictor_of, risks_of, strata_among, with_codes
from koxkit.validation.scoring import predicted_by, scores_of, usual_times

_OF_FEATURES = ("adjust", "include", "categorical", "groups", "missing")
_OF_THE_EVENT = ("event_value", "competing", "blank_censored")
_OTHER_UNIT = 6.0  # a ratio of the median times of events
_ENOUGH_EVENTS = 100  # after Collins, Ogundimu and Altman (2016)


def _inherited(predictor: Predictor, y: Any, options: dict[str, Any]) -> dict[str, Any]:
    """With no outcome named, it is where the first cohort's was. Its codes hold for a column of the same name."""
    if unused := [name for name in _OF_FEATURES if options.get(name)]:
        raise DataError(f"{option(unused[0])} has no use here, as the columns are read as the model's were.")
    first = predictor.reading["options"]
    names = ["landmark"]
    if y is None and not options.keys() & set(ROLES):
        names = list(first)
    elif "event" in first and isinstance(options.get("event"), str) and fold(options["event"]) == fold(first["event"]):
        names += [name for name in _OF_THE_EVENT if "event_value" not in options]
    return with_codes(predictor, {name: first[name] for name in names if name in first} | options)


def times_for(outcome: Outcome, times: Any, last: float) -> Floats:
    if has_intervals(outcome):
        if several(times):
            raise DataError(
                f"Intervals are scored only by concordance and slope. For {option('times')}, set a "
                f"{option('landmark')}."
            )
        return np.empty(0)
    if several(times):
        return np.sort(chosen_times(times, min(last, float(outcome.time.max()))))
    return usual_times(outcome, last)


def _with_strata(predictor: Predictor, table: Table, outcome: Outcome) -> Outcome:
    """Stratified by the same columns as the first cohort, if the table has them and no others were named."""
    names = predictor.reading["strata"]
    if outcome.strata is not None or not names or not all(map(table.has, names)):
        return outcome
    labels = [table.find(name, "the strata") for name in names]
    return replace(outcome, strata=table.frame.groupby(labels, dropna=False, observed=True).ngroup().to_numpy())


def _strata(predictor: Predictor, table: Table, outcome: Outcome) -> Ints | None:
    """The numbers of the baseline hazards; or None, with a note, if there can be no chances."""
    why = predictor.why_no_curves
    if predictor.baselines is not None and not has_intervals(outcome):
        if predictor.baselines.gives == "incidence" and outcome.causes is None:
            raise DataError(
                f"The model predicts an incidence, so name this cohort's competing events with {option('competing')}."
            )
        try:
            return strata_among(predictor, predictor.baselines, table)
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


def assessed_outside(result: Record, X: Any, y: Any, times: Any, seed: int, given: Mapping[str, Any]) -> Assessment:
    predictor = predictor_of(result)
    options = _inherited(predictor, y, checked(given))
    table, outcome, _, _, how, landmark, _ = rows_with_outcome(X, y, options)
    outcome = _with_strata(predictor, table, simplified(replace(outcome, time=outcome.time - landmark)))
    sample = f"{counted(outcome.n_events, 'event')} among {counted(count_patients(outcome), 'patient')}"
    table.notes.insert(0, action("outcome", f"read {sample}, {how}."))

    risks = risks_of(predictor, table, options.get("date_order"))
    strata = _strata(predictor, table, outcome)
    last = predictor.baselines.last_time if predictor.baselines else np.inf
    chosen = times_for(outcome, times, last)
    grid = time_grid(outcome)
    predicted = predicted_by(predictor, risks, strata, weights_of(outcome), chosen, grid[grid <= last])
    model = coerce(Model, result.recipe.get("model") or "cox")
    scores = scores_of(predicted, outcome, chosen, grid, model, stream(seed))
    return Assessment(result, scores, seed, [*table.notes, *_doubts(result, predictor, outcome)])
