"""Reads the columns of a new table as those of an earlier one were read."""

from collections.abc import Hashable, Sequence

import numpy as np

from koxkit.data.arrays import Floats
from koxkit.data.tables.cells import finite_numbers, is_numeric, levels, readings, without_affixes
from koxkit.data.tables.dates import are_dates, as_days
from koxkit.data.tables.table import Table
from koxkit.errors import DataError, counted, listing, option, suggestion

_TRUTH = {"true": 1.0, "false": 0.0}


def refuse_absent(table: Table, labels: Sequence[Hashable]) -> None:
    if absent := [label for label in labels if not table.has(label)]:
        raise DataError(
            f"The model needs {counted(len(absent), 'column')} that this table lacks: {listing(absent, 30)}. "
            f"Columns are matched by name: add or rename them. {suggestion(absent[0], table.frame.columns)}"
        )


def known_numbers(table: Table, label: Hashable, date_order: str | None) -> Floats:
    column = table.frame[table.find(label, "the model")]
    if is_numeric(column.dtype):
        return finite_numbers(column, table)
    codes, texts = levels(column, table)
    if texts and are_dates(texts):
        return as_days([column], table, date_order)[0][0]
    if texts and all(text.casefold() in _TRUTH for text in texts):
        return np.array([*(_TRUTH[text.casefold()] for text in texts), np.nan])[codes]
    if bare := without_affixes(column, table):
        column, note = bare
        table.notes.append(note)
    return finite_numbers(column, table)


def known_levels(table: Table, label: Hashable, known: Sequence[str]) -> Floats:
    """Each row's position among the known levels, or NaN. Case may differ, and so may a code from its label."""
    column = table.frame[table.find(label, "the model")]
    codes, texts = levels(column, table)
    positions = []
    for code, text in enumerate(texts):
        alike = [k for k, level in enumerate(known) if level == text]
        alike = alike or [k for k, level in enumerate(known) if {*readings(level)} & {*readings(text)}]
        if len(alike) != 1:
            remedy = f"It knows {listing(known, 12)}. Recode it, or declare it missing with {option('missing_in')}."
            raise table.fault(column, codes == code, "is a level that the model never saw", remedy)
        positions.append(alike[0])
    return np.array([*positions, np.nan], dtype=float)[codes]
