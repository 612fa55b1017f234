"""The steps from a user's table to a cohort."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data import hindsight, patients, repeats
from koxkit.data.cells import spelled
from koxkit.data.choice import Choice, choose, with_whole_names
from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.encoding import assemble, stack
from koxkit.data.files import read_file
from koxkit.data.followup import ROLES, outcome_columns, read_outcome
from koxkit.data.gaps import handle_missing
from koxkit.data.joins import join
from koxkit.data.options import checked, several
from koxkit.data.outcome import Outcome
from koxkit.data.rows import filtered
from koxkit.data.table import Fates, Table, fold, from_memory
from koxkit.data.variables import Variable, read_variables, undated, varying
from koxkit.errors import DataError, counted, listing, option


def _folded(values: Any) -> frozenset[str]:
    return frozenset(fold(spelled(value)) for value in several(values))


def _open(source: Any, options: Mapping[str, Any], main: bool) -> Table:
    if isinstance(source, str | PathLike):
        expected = [name for role in ROLES if main and isinstance(name := options.get(role), str)]
        sheet = options.get("sheet") if main else None
        table = read_file(source, expected, options.get("encoding"), options.get("decimal"), sheet)
    else:
        table = replace(from_memory(source), decimal=options.get("decimal"))
    if not len(table):
        raise DataError("The table has no rows.")
    return replace(table, missing_values=_folded(options.get("missing_values")))


def indexed_like(table: Table, *inputs: Any) -> Table:
    """Give a table without an index that of the first pandas input, so that the rest are checked against it."""
    parts = [part for value in inputs for part in (value if isinstance(value, tuple) else [value])]
    labels = [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame) and len(part) == len(table)]
    return replace(table, index=labels[0]) if labels and table.index is None and not table.from_file else table


def _id_is_index(table: Table, options: Mapping[str, Any]) -> bool:
    return "id" in options and table.index is not None and table.index.name == options["id"]


def _covariates(options: Mapping[str, Any]) -> set[str]:
    """The columns that the user has named as covariates, folded. They are not taken for IDs."""
    named = {fold(name) for key in ("include", "adjust", "categorical") for name in several(options.get(key))}
    return named | {fold(name) for name in several(options.get("strata")) if isinstance(name, str)}


def _identify(table: Table, options: Mapping[str, Any]) -> list[Hashable]:
    """The columns that are named as patient IDs, which must not repeat."""
    spared = _covariates(options)
    found = [label for label in patients.patient_columns(table) if fold(label) not in spared]
    if "id" in options and not _id_is_index(table, options):
        found = list(dict.fromkeys([table.find(options["id"], option("id")), *found]))
    if not options.get("independent_rows"):
        patients.refuse_repeated_index(table, _id_is_index(table, options))
        names = [name for role in ROLES if isinstance(name := options.get(role), str) and table.has(name)]
        outcome = {table.find(name, "the outcome") for name in names}
        for label in found:
            repeats.refuse_repeated_id(table.frame[label], table, outcome, optional=True)
    table.leave_out(found, "of patient IDs")
    return found


def _gather(source: Table, options: Mapping[str, Any]) -> tuple[Table, list[Hashable]]:
    """The rows that were asked for, with the columns of every table; and the columns of patient IDs."""
    joined = options.get("join", [])
    sources = list(joined) if isinstance(joined, list | tuple) else [joined]
    table, *others = filtered([source, *(_open(each, options, main=False) for each in sources)], options.get("where"))
    ids = _identify(table, options)
    key = ids[0] if ids and not _id_is_index(table, options) else None
    samples = [str(pattern) for pattern in several(options.get("samples"))]
    for number, (given, other) in enumerate(zip(sources, others, strict=True), 1):
        name = Path(given).name if isinstance(given, str | PathLike) else f"table {number}"
        start = len(table.notes)
        try:
            table = join(table, other, name, key, samples, _folded(options.get("exclude")))
        except DataError as error:
            raise DataError(f"{name}: {error}" if len(others) > 1 else str(error)) from None
        if len(others) > 1:
            table.notes[start:] = [f"{note.removesuffix('.')} ({name})." for note in table.notes[start:]]
    declared = options.get("missing_in", {}).items()
    missing_in = {table.find(name, option("missing_in")): _folded(values) for name, values in declared}
    return replace(table, missing_in=missing_in), ids


def _from_baseline(
    variables: list[Variable], outcome: Outcome, choice: Choice, table: Table
) -> tuple[list[Variable], dict[Hashable, str]]:
    """The variables less those measured after baseline, and the doubts about some that stay."""
    found = hindsight.screen(variables, outcome)
    left_out = {label: reason for label, reason in found.after.items() if label not in choice.wanted}
    if left_out:
        reasons = "; ".join(f"'{label}' {reason}" for label, reason in left_out.items())
        table.notes.append(
            f"Warning: left out {counted(len(left_out), 'column')} measured after baseline: {reasons}. To keep one "
            f"beside the rest, use {option('include')}, as in --include '*,{next(iter(left_out))}'."
        )
        table.fates.update({label: ("left out", f"after baseline: it {why}") for label, why in left_out.items()})
    for label in [label for label in found.after if label in choice.wanted]:
        table.notes.append(
            f"Warning: '{label}' {found.after[label]}, and so is not from baseline. It was kept as asked."
        )
    doubts = {label: reason for label, reason in (found.doubts | found.after).items() if label not in left_out}
    return [variable for variable in variables if variable.label not in left_out], doubts


def read_features(X: Any, exclude: Sequence[str]) -> Covariates:
    """The covariates of a table whose outcome is of no interest."""
    table = _open(X, {}, main=True)
    barred = {*_identify(table, {}), *(table.find(name, "exclude") for name in exclude)}
    variables = read_variables(table, [label for label in table.frame.columns if label not in barred], (), ())
    variables = varying(handle_missing(undated(variables, table, ()), table, "median", ())[0], table)
    values, _, source = stack(variables, len(table))
    return Covariates(values, source, source, values[:, :0])


def prepare(X: Any, y: Any = None, options: Mapping[str, Any] | None = None, fates: Fates | None = None) -> Cohort:
    """Read a cohort, noting all that is guessed, left out or imputed. The inputs are not changed.

    `fates` is filled in with how each column is read and why, as far as the reading gets.
    """
    options = checked(options or {})
    source = indexed_like(_open(X, options, main=True), y, *(options.get(role) for role in (*ROLES, "strata")))
    source = replace(source, fates={} if fates is None else fates)
    table, ids = _gather(source, with_whole_names(options, source))
    table.list_columns()
    options = with_whole_names(options, table)
    roles, taken = outcome_columns(source, table, y, options)
    outcome, whole, how = read_outcome(table, roles, options)
    if options.get("independent_rows"):
        table.notes.append("The rows were taken to be different patients, as asked, and not checked for repeats.")
    else:
        repeats.refuse_repeats(table, outcome, taken, _covariates(options))
    if not whole.all():
        table, outcome = table.take(whole), outcome.take(whole)
    _enough(outcome)

    choice = choose(table, options, {*taken, *ids}, len(source))
    variables = read_variables(table, choice.labels, choice.categorical, choice.wanted, options.get("date_order"))
    variables, doubts = _from_baseline(variables, outcome, choice, table)
    policy = options.get("missing", "impute")
    variables, keep = handle_missing(undated(variables, table, choice.wanted), table, policy, choice.adjust)
    outcome = outcome.take(keep)
    _enough(outcome)
    events = f"Read {counted(int(outcome.event.sum()), 'event')} among {counted(len(outcome), 'patient')}, {how}."
    table.notes.insert(0, events)
    table.notes.extend(_model_notes(roles, list(choice.adjust), outcome))
    variables = varying(variables, table)
    _record(variables, choice, doubts, table.fates)
    cohort = assemble(variables, choice.adjust, choice.groups, outcome, table.notes)
    return replace(cohort, medians=policy == "median", doubts=doubts)


def _record(variables: list[Variable], choice: Choice, doubts: Mapping[Hashable, str], fates: Fates) -> None:
    for variable in variables:
        label, (kind, why) = variable.label, fates[variable.label]
        details = [why]
        if variable.gaps is not None:
            details.append(f"{variable.gaps.sum():,} missing")
        if label in choice.groups:
            details.append(f"in the group '{choice.groups[label]}'")
        if label in doubts:
            details.append(f"it {doubts[label]}")
        fates[label] = (f"{kind}, adjusted for" if label in choice.adjust else f"{kind} feature"), "; ".join(details)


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
