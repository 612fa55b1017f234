"""Predictions for the rows of a new table, which is read as the first one was."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.arrays import Floats, Ints
from koxkit.data.cohorts.known_columns import known_levels, known_numbers, refuse_absent
from koxkit.data.options import checked, several
from koxkit.data.tables.cells import spelled, texts_of
from koxkit.data.tables.gathering import gather, open_table
from koxkit.data.tables.table import Table, fold
from koxkit.errors import DataError, RecipeError, listing, option
from koxkit.notes import Note, action, warning
from koxkit.results.predictor import Baselines, Input, Predictor
from koxkit.results.record import Record, trial_of

_OF_A_FILE = (
    "id",
    "join",
    "samples",
    "where",
    "missing_values",
    "missing_in",
    "date_order",
    "decimal",
    "encoding",
    "sheet",
)
NO_PROGNOSIS = (
    "A selection of modifiers is no model of prognosis, so it cannot predict or be validated. For that, run it without "
    f"{option('treatment')}, and put the arm in {option('adjust')}. To confirm modifiers in other trials, use "
    "replicate."
)
_FEWEST_FOR_QUARTILES = 10  # values
_OTHER_SPREAD = 4.0  # a ratio


def predictor_of(result: Record) -> Predictor:
    if trial_of(result):
        raise RecipeError(NO_PROGNOSIS)
    if result.details.predictor is None:
        raise RecipeError(
            "This result holds no model to predict by: it was made without effects, by an earlier release, or by "
            f"refiltering to another selection. Run the selection again on its cohort with {option('effects')}, "
            f"the same recipe, the level {result.details.verdict.level:g} and the seed {result.seed}."
        )
    return result.details.predictor


def with_codes(predictor: Predictor, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the first table's codes for missing values added."""
    codes = [*predictor.reading["options"].get("missing_values", []), *several(options.get("missing_values"))]
    return {**options, "missing_values": codes}


def _looks_rescaled(own: Input, seen: Floats) -> bool:
    least, lower, _, upper, most = own.quantiles
    if len(seen) < _FEWEST_FOR_QUARTILES:
        median = np.median(seen)
        room = (most - least) / 2
        return bool(not least - room <= median <= most + room or 0 < median < least / 2)
    new_lower, new_upper = np.quantile(seen, [0.25, 0.75])
    spreads = sorted([upper - lower, new_upper - new_lower])
    return bool(new_lower > upper or new_upper < lower or spreads[1] > _OTHER_SPREAD * spreads[0] > 0)


def _doubts(own: Input, values: Floats) -> Iterator[Note]:
    seen = values[~np.isnan(values)]
    if own.levels or not len(seen):
        return
    if own.typical and (unknown := np.setdiff1d(seen, own.typical).tolist()):
        held = listing(map(spelled, own.typical))
        statement = (
            f"'{own.label}' holds {listing(map(spelled, unknown), 4)}, but held only {held} when the model was "
            "fitted. Check that it is coded alike."
        )
        yield warning("odd-values", statement, [own.label])
    elif own.quantiles and _looks_rescaled(own, seen):
        _, lower, median, upper, _ = own.quantiles
        statement = (
            f"'{own.label}' seems to be in other units. Its median is {np.median(seen):.4g}, and was {median:g} "
            f"(quartiles {lower:g} to {upper:g}) when the model was fitted. If so, convert it: every prediction is "
            "wrong."
        )
        yield warning("odd-values", statement, [own.label])


def risks_of(predictor: Predictor, table: Table, date_order: str | None) -> Floats:
    """(causes, rows). What was filled in or doubted joins the table's notes."""
    refuse_absent(table, [each.label for each in predictor.inputs])
    missing_in = dict(table.missing_in)
    for name, codes in predictor.reading["missing_in"]:
        if table.has(name):
            label = table.find(name, "the model")
            missing_in[label] = table.declared_missing(label) | frozenset(map(fold, codes))
    table = replace(table, missing_in=missing_in)

    values = []
    filled = []
    for each in predictor.inputs:
        if each.levels:
            values.append(known_levels(table, each.label, each.levels))
        else:
            values.append(known_numbers(table, each.label, date_order))
        table.notes.extend(_doubts(each, values[-1]))
        if count := int(np.isnan(values[-1]).sum()):
            usual = each.levels[int(each.usual)] if each.levels else f"{each.usual:g}"
            filled.append(f"'{each.label}' ({count:,} of {len(table):,}, with {usual})")
    if filled:
        statement = f"filled missing values with the first cohort's median or commonest level: {', '.join(filled)}."
        table.notes.append(action("missing-values", statement, severity="warning"))
    return predictor.risks(values, len(table))


def strata_among(predictor: Predictor, baselines: Baselines, table: Table) -> Ints:
    """The number of each row's baseline hazard."""
    names = predictor.reading["strata"]
    if len(baselines.strata) == 1:
        return np.zeros(len(table), dtype=np.int64)
    refuse_absent(table, names)
    columns = [table.frame[table.find(name, "the strata")] for name in names]
    numbers = {tuple(values): number for number, values in enumerate(baselines.strata)}
    strata = np.array(
        [numbers.get(values, -1) for values in zip(*(texts_of(column, table) for column in columns), strict=True)]
    )
    if (strata < 0).any():
        known = listing((", ".join(values) for values in baselines.strata), 12)
        raise table.fault(
            columns[0], strata < 0, "is in a stratum that has no baseline hazard", f"The model has {known}."
        )
    return strata


def chosen_times(times: Any, last: float) -> Floats:
    try:
        chosen = np.array(several(times), dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{option('times')} takes numbers, in the unit of the follow-up, not {times!r}.") from None
    outside = ~((chosen >= 0) & (chosen <= last))
    if outside.any():
        raise DataError(
            f"The time {chosen[outside][0]:g} is outside the follow-up, which runs from 0 to {last:g}. Choose others."
        )
    return pd.unique(chosen)


def predictions(result: Record, X: Any, times: Any, options: Mapping[str, Any]) -> tuple[pd.DataFrame, list[Note]]:
    predictor = predictor_of(result)
    options = checked(options)
    if unused := [name for name, value in options.items() if name not in _OF_A_FILE and value]:
        raise DataError(f"{option(unused[0])} has no use in a prediction, whose columns are read as the model's were.")
    options = with_codes(predictor, options) | {"independent_rows": True}
    table, ids, _ = gather(open_table(X, options), options)
    risks = risks_of(predictor, table, options.get("date_order"))
    predicted = {label: table.frame[label].to_numpy() for label in ids[:1]} | {"risk": risks[0]}
    if several(times):
        baselines = predictor.baselines
        if baselines is None:
            raise RecipeError(f"This model gives a risk, but no chance by a time. {predictor.why_no_curves}")
        chosen = chosen_times(times, baselines.last_time)
        chances = baselines.chances(risks, strata_among(predictor, baselines, table), chosen)
        if baselines.gives == "survival":
            chances = 1 - chances
        predicted |= {f"{baselines.gives}_{time:.10g}": column for time, column in zip(chosen, chances.T, strict=True)}
    index = table.rows if table.index is None else table.index[table.rows]
    return pd.DataFrame(predicted, index=index), table.notes
