"""Predictions for the rows of a new table, which is read as the first one was."""

from collections.abc import Hashable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from koxkit.analysis.prediction.chances import chance_columns
from koxkit.analysis.prediction.earlier_models import with_follow_up
from koxkit.analysis.prediction.new_values import values_of
from koxkit.core.results.caveats import unpredicted
from koxkit.core.results.predictor import Predictor
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import trial_of
from koxkit.core.results.shapes import beyond_the_predictor
from koxkit.data.building.visits import latest_values
from koxkit.data.options import checked, several
from koxkit.data.reading.gathering import gather, open_table
from koxkit.data.reading.table import Table
from koxkit.errors import DataError, RecipeError, option
from koxkit.notes import Note, warning

_OF_A_FILE = (
    "id",
    "start",
    "visits",
    "visit_time",
    "join",
    "samples",
    "where",
    "missing_values",
    "missing_in",
    "date_order",
    "decimal",
    "encoding",
    "sheet",
    "reader",
)
NO_PROGNOSIS = (
    "A selection of modifiers is no model of prognosis, so it cannot predict or be validated. For that, run it without "
    f"{option('treatment')}, and put the arm in {option('adjust')}. To confirm modifiers in other trials, use "
    "replicate."
)


def predictor_of(result: Record) -> Predictor:
    if trial_of(result):
        raise RecipeError(NO_PROGNOSIS)
    if result.details.predictor is None:
        raise RecipeError(
            "This result holds no model to predict by: it was made without effects, by an earlier release, or by "
            f"refiltering to another selection. Run the selection again on its cohort with {option('effects')}, "
            f"the same recipe, the level {result.details.verdict.level:g} and the seed {result.seed}."
        )
    return with_follow_up(result.details.predictor, result.details.cohort or {})


def with_codes(predictor: Predictor, options: Mapping[str, Any]) -> dict[str, Any]:
    """Add the first table's codes for missing values to the options."""
    codes = [*predictor.reading["options"].get("missing_values", []), *several(options.get("missing_values"))]
    return {**options, "missing_values": codes}


def is_set(value: Any) -> bool:
    """Tells whether an option was used. The command line gives empty ones for the flags that were not."""
    return value is not False and not (isinstance(value, Sized) and not len(value))


def _as_rows(X: Any) -> Any:
    """Makes a table of one patient's values, in a row or a dict, or of a list of such dicts."""
    if isinstance(X, pd.Series):
        return pd.DataFrame([X.tolist()], columns=X.index, index=None if X.name is None else [X.name])
    if isinstance(X, Mapping) and X and not any(map(np.ndim, X.values())):
        return pd.DataFrame([dict(X)])
    if isinstance(X, list) and X and all(isinstance(row, Mapping) for row in X):
        return pd.DataFrame(X)
    if isinstance(X, np.ndarray) and X.ndim == 1 and not X.dtype.names:
        return X[None]
    return X


def _of_several_rows(first: Mapping[str, Any], source: Table, options: Mapping[str, Any]) -> dict[str, Any]:
    """Gives the options that read a landmark model's own sort of table, which has a row for each visit or interval."""
    patient = options.get("id", first.get("id"))
    when = first.get("visit_time", first.get("entry"))
    if "landmark" not in first or "visits" in options or patient is None or when is None:
        return {}
    if not source.has(patient) or not source.has(when) or source.frame[source.find(patient, option("id"))].is_unique:
        return {}
    return {"id": patient, "visit_time": when}


def _opened(predictor: Predictor, X: Any, options: Mapping[str, Any]) -> tuple[Table, list[Hashable], dict[str, Any]]:
    """Gives the table with one row for each prediction, its columns of IDs, and the options that it was read with."""
    if unused := [name for name, value in options.items() if name not in _OF_A_FILE and is_set(value)]:
        raise DataError(f"{option(unused[0])} has no use in a prediction, whose columns are read as the model's were.")
    options = with_codes(predictor, options) | {"independent_rows": True}
    first = predictor.reading["options"]
    source = open_table(_as_rows(X), options)
    if "start" in first and source.has(first["start"]):
        options = {"start": first["start"]} | options
    options = _of_several_rows(first, source, options) | options
    if not options.keys() & {"visits", "visit_time"}:
        table, ids, _ = gather(source, options)
        return table, ids, options
    if "landmark" not in first:
        raise DataError(
            f"This model has no {option('landmark')}, so nothing says which visit to predict from. Give one row for "
            f"each prediction, with its values at that time, and leave out {option('visit_time')}."
        )
    options = {name: first[name] for name in ("id", "visit_time") if name in first} | options
    gathered = gather(source, options)
    table = latest_values(gathered, first["landmark"], options, predictor.reading.get("flags", []))
    return table, gathered.ids, options


def predictions(
    result: Record, X: Any, times: Any, given: Any, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[Note]]:
    """Gives each row's risk, and its chances by some times if it is free of any event at the time `given`."""
    predictor = predictor_of(result)
    table, ids, options = _opened(predictor, X, checked(options))
    values = values_of(predictor, table, options.get("date_order"), for_chances=bool(several(times)))
    risks = predictor.risks(values, len(table))
    predicted: dict[Any, Any] = {label: table.frame[label].to_numpy() for label in ids[:1]}
    predicted["risk"] = risks[0]
    if several(times):
        predicted |= chance_columns(predictor, table, risks, times, given, options)
    elif given is not None:
        raise DataError(f"{option('given')} says when a chance counts from, so it needs {option('times')}.")
    if shapes := unpredicted(result):
        table.notes.append(warning("survival-model", beyond_the_predictor(shapes), shapes))
    index = table.rows if table.index is None else table.index[table.rows]
    return pd.DataFrame(predicted, index=index), table.notes
