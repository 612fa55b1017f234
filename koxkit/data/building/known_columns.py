"""Remembers how a table was read, and reads the columns of a new table alike."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from koxkit.data.arrays import Floats
from koxkit.data.building.events import codes_to_store
from koxkit.data.building.landmark import landmark_time
from koxkit.data.building.level_names import parts_of, places_among, rests_on_a_code
from koxkit.data.building.variables import Variable
from koxkit.data.cohort import Reading
from koxkit.data.options import ROLES, several
from koxkit.data.reading.cells import finite_numbers, is_numeric, levels, spelled, without_affixes, written_unit
from koxkit.data.reading.dates import are_dates, as_days
from koxkit.data.reading.table import Table
from koxkit.errors import DataError, counted, listing, option, suggestion
from koxkit.notes import action

_MOST_STATUSES = 50  # that a result keeps
_OF_THE_OUTCOME = (*ROLES, "blank_censored", "id", "cluster_by", "visit_time")
_CHECK = "Check that it is coded alike."
_TRUTH = {"true": 1.0, "false": 0.0}


def unnamed_columns(table: Table) -> int:
    """Counts the columns that are known only by their numbers, as an array's are."""
    return sum(isinstance(label, int) for label in table.frame.columns)


def units_in(table: Table, variables: list[Variable]) -> tuple[tuple[str, str], ...]:
    as_text = {label for label, dtype in table.frame.dtypes.items() if not is_numeric(dtype)}
    numbers = [each.label for each in variables if each.label in as_text and not each.levels]
    units = {str(label): written_unit(table.frame[label], table) for label in numbers}
    return tuple((label, unit) for label, unit in units.items() if unit)


def reading_of(
    table: Table,
    roles: Mapping[str, Any],
    strata: dict[int, list[str]],
    variables: list[Variable],
    options: Mapping[str, Any],
) -> Reading:
    """Gathers the options, codes and units that the `variables` and the outcome were read by."""
    named = {role: options[role] for role in _OF_THE_OUTCOME if isinstance(options.get(role), str | int)}
    if "landmark" in options:
        named["landmark"] = landmark_time(options["landmark"])
    codes = codes_to_store(roles, options)
    if "missing_values" in options:
        codes["missing_values"] = list(map(spelled, several(options["missing_values"])))
    missing_in = [[name, list(map(spelled, several(values)))] for name, values in options.get("missing_in", {}).items()]
    strata_columns = [str(column.name) for column in roles.get("strata", [])]
    flags = tuple(map(str, roles["flags"]))
    statuses = tuple(sorted(levels(roles["event"], table)[1])) if "event_value" in codes else ()
    return Reading(
        options=named | codes,
        missing_in=missing_in,
        strata_columns=strata_columns,
        strata=strata,
        flags=flags,
        statuses=statuses[:_MOST_STATUSES],
        units=units_in(table, variables),
        width=unnamed_columns(table),
    )


def refuse_absent(table: Table, labels: Sequence[Hashable]) -> None:
    if absent := [label for label in labels if not table.has(label)]:
        raise DataError(
            f"The model needs {counted(len(absent), 'column')} that this table lacks: {listing(absent, 30)}. "
            f"Columns are matched by name: add or rename them. {suggestion(absent[0], table.frame.columns)}"
        )


def _codes_of_labels(texts: list[str]) -> Floats | None:
    """Give the codes of values such as 1:Male, and NaN last; or None if none is so, or a label could be the number."""
    parts = list(map(parts_of, texts))
    labels = [label for _, label in parts if label]
    if not labels or not all(code for code, _ in parts) or any(label[0].isdigit() for label in labels):
        return None
    return np.array([*(code for code, _ in parts), np.nan], dtype=float)


def known_numbers(table: Table, label: Hashable, date_order: str | None) -> Floats:
    column = table.column(label, "the model")
    if is_numeric(column.dtype):
        return finite_numbers(column, table)
    codes, texts = levels(column, table)
    if texts and are_dates(texts):
        return as_days([column], table, date_order)[0]
    if texts and all(text.casefold() in _TRUTH for text in texts):
        return np.array([*(_TRUTH[text.casefold()] for text in texts), np.nan])[codes]
    if (numbers := _codes_of_labels(texts)) is not None:
        statement = f"read '{column.name}' by its codes alone, as the model knew no labels: {listing(sorted(texts))}."
        table.notes.append(action("columns", statement, _CHECK, columns=[column.name], severity="warning"))
        return numbers[codes]
    if bare := without_affixes(column, table):
        column, note = bare
        table.notes.append(note)
    return finite_numbers(column, table)


def _stranger(texts: list[str], places: list[int | None], known: Sequence[str]) -> int:
    """Give the level to name in an error. One foreign code puts the others in doubt, so it comes before them."""
    unplaced = [k for k, place in enumerate(places) if place is None]
    return next((k for k in unplaced if places_among([texts[k]], known) == [None]), unplaced[0])


def known_levels(table: Table, label: Hashable, known: Sequence[str]) -> Floats:
    """Gives each row's position among the known levels, or NaN. A labelled code goes by its label."""
    column = table.column(label, "the model")
    codes, texts = levels(column, table)
    places = places_among(texts, known)
    if None in places:
        stranger = _stranger(texts, places, known)
        remedy = f"It knows {listing(known, 12)}. Recode it, or declare it missing with {option('missing_in')}."
        if all(parts_of(texts[stranger])):
            remedy += " A labelled code goes by its label, as another table may number the levels otherwise."
        raise table.fault(column, codes == stranger, "is a level that the model never saw", remedy)
    pairs = sorted((text, known[place]) for text, place in zip(texts, places, strict=True) if place is not None)
    if by_code := [f"'{text}' as '{level}'" for text, level in pairs if rests_on_a_code(text, level)]:
        statement = f"read the levels of '{column.name}' by their codes alone: {', '.join(by_code)}."
        table.notes.append(action("columns", statement, _CHECK, columns=[column.name]))
    return np.array([*places, np.nan], dtype=float)[codes]
