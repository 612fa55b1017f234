"""The steps from a user's table to a cohort."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data import patients
from koxkit.data.cells import spelled
from koxkit.data.choice import choose
from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.encoding import assemble, stack
from koxkit.data.files import read_file
from koxkit.data.followup import ROLES, outcome_columns, read_outcome
from koxkit.data.options import checked, several
from koxkit.data.outcome import Outcome
from koxkit.data.table import Table, fold, from_memory
from koxkit.data.variables import handle_missing, read_variables, varying
from koxkit.errors import DataError, counted, listing, option


def _open(source: Any, options: Mapping[str, Any], main: bool) -> Table:
    if isinstance(source, str | PathLike):
        expected = [name for role in ROLES if main and isinstance(name := options.get(role), str)]
        sheet = options.get("sheet") if main else None
        table = read_file(source, expected, options.get("encoding"), options.get("decimal"), sheet)
    else:
        table = replace(from_memory(source), decimal=options.get("decimal"))
    if not len(table):
        raise DataError("The table has no rows.")
    return replace(table, missing_values=frozenset(fold(spelled(v)) for v in several(options.get("missing_values"))))


def indexed_like(table: Table, *inputs: Any) -> Table:
    """Give a table without an index that of the first pandas input, so that the rest are checked against it."""
    parts = [part for value in inputs for part in (value if isinstance(value, tuple) else [value])]
    labels = [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame) and len(part) == len(table)]
    return replace(table, index=labels[0]) if labels and table.index is None and not table.from_file else table


def _id_is_index(table: Table, options: Mapping[str, Any]) -> bool:
    return "id" in options and table.index is not None and table.index.name == options["id"]


def _identify(table: Table, options: Mapping[str, Any]) -> list[Hashable]:
    """The columns of patient IDs, which must not repeat."""
    patients.refuse_repeated_index(table, _id_is_index(table, options))
    spared = {fold(name) for key in ("include", "adjust", "categorical") for name in several(options.get(key))}
    spared |= {fold(name) for name in several(options.get("strata")) if isinstance(name, str)}
    found = [label for label in patients.patient_columns(table) if fold(label) not in spared]
    if "id" in options and not _id_is_index(table, options):
        found = list(dict.fromkeys([table.find(options["id"], option("id")), *found]))
    for label in found:
        patients.refuse_repeats(table.frame[label], table)
    if found:
        table.notes.append(f"Left out {counted(len(found), 'column')} of patient IDs: {listing(found)}.")
    return found


def read_features(X: Any, exclude: Sequence[str]) -> Covariates:
    """The covariates of a table whose outcome is of no interest."""
    table = _open(X, {}, main=True)
    barred = {*_identify(table, {}), *(table.find(name, "exclude") for name in exclude)}
    variables = read_variables(table, [label for label in table.frame.columns if label not in barred], (), ())
    variables = varying(handle_missing(variables, table, "median", ())[0], table.notes)
    values, _, source = stack(variables, len(table))
    return Covariates(values, source, source, values[:, :0])


def prepare(X: Any, y: Any = None, options: Mapping[str, Any] | None = None) -> Cohort:
    """Read a cohort, noting all that is guessed, left out or imputed. The inputs are not changed."""
    options = checked(options or {})
    table = indexed_like(_open(X, options, main=True), y, *(options.get(role) for role in (*ROLES, "strata")))
    roles, taken = outcome_columns(table, y, options)
    ids, given_rows = _identify(table, options), len(table)
    outcome, whole, how = read_outcome(table, roles, options.get("date_order"))
    if not whole.all():
        table, outcome = table.take(whole), outcome.take(whole)
    _enough(outcome)
    if "join" in options:
        key = ids[0] if ids and not _id_is_index(table, options) else None
        table, rows = patients.join(table, _open(options["join"], options, main=False), key)
        outcome = outcome.take(rows)

    choice = choose(table, options, {*taken, *ids}, given_rows)
    variables = read_variables(table, choice.labels, choice.categorical, choice.wanted)
    policy = options.get("missing", "impute")
    variables, keep = handle_missing(variables, table, policy, choice.adjust)
    outcome = outcome.take(keep)
    _enough(outcome)
    events = f"Read {counted(int(outcome.event.sum()), 'event')} among {counted(len(outcome), 'patient')}, {how}."
    table.notes.insert(0, events)
    table.notes.extend(_model_notes(roles, list(choice.adjust), outcome))
    cohort = assemble(varying(variables, table.notes), choice.adjust, choice.groups, outcome, table.notes)
    return replace(cohort, medians=policy == "median")


def _enough(outcome: Outcome) -> None:
    if len(outcome) < 3 or not outcome.event.any():
        left = f"{counted(len(outcome), 'patient')} and {counted(int(outcome.event.sum()), 'event')}"
        raise DataError(f"Only {left} are left once incomplete rows are set aside. Check the missing values.")
    if outcome.strata is not None and len(np.unique(outcome.strata)) > len(outcome) / 2:
        raise DataError(
            f"Most strata hold a single patient, who is compared with nobody. Use coarser {option('strata')}."
        )


def _model_notes(roles: Mapping[str, Any], adjust: list[Hashable], outcome: Outcome) -> list[str]:
    notes = [f"Adjusted for {listing(adjust, 30)}."] if adjust else []
    if outcome.strata is not None:
        count = len(np.unique(outcome.strata))
        notes.append(f"Stratified by {listing(column.name for column in roles['strata'])} ({count} strata).")
    spoken = {"entry": "Entry times", "weights": "Case weights"}
    return notes + [f"{words} are from '{roles[role].name}'." for role, words in spoken.items() if role in roles]
