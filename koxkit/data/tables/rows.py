"""The row filter: ``where``."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools
from koxkit.data.options import several
from koxkit.data.tables.cells import levels, readings, spelled
from koxkit.data.tables.table import Table, fold
from koxkit.errors import DataError, counted, listing, option, suggestion


class Condition(NamedTuple):
    column: Hashable
    values: list[str]  # "" stands for a missing value, and * for any text
    negated: bool = False

    def __str__(self) -> str:
        values = " or ".join(f"'{value}'" if value else "blank" for value in self.values)
        return f"'{self.column}' is {'not ' if self.negated else ''}{values}"


def _texts(values: Any) -> list[str]:
    listed = [None] if values is None else several(values)
    return ["" if pd.isna(value) else spelled(value) for value in listed]


def conditions(where: Any) -> list[Condition]:
    """From a mapping of columns to values, or from texts such as ``PARAMCD=OS`` and ``stage!=IV``."""
    if isinstance(where, Mapping):
        return [Condition(column, _texts(values)) for column, values in where.items()]
    found = []
    for text in several(where):
        parts = re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL) if isinstance(text, str) else None
        if parts is None or parts[1].endswith(("<", ">")):
            raise DataError(f"{option('where')} takes COLUMN=VALUE or COLUMN!=VALUE, not '{text}'.")
        found.append(Condition(parts[1].strip(), [parts[3].strip()], negated=parts[2] == "!="))
    return found


def _column(table: Table, name: Hashable) -> pd.Series | None:
    if table.has(name):
        return table.frame[table.find(name, option("where"))]
    if table.index is not None and table.has_row_names and fold(name) == fold(table.index.name or "index"):
        return pd.Series(table.index[table.rows], name=name)
    return None


def _holding(column: pd.Series, condition: Condition, table: Table) -> Bools:
    codes, texts = levels(column, table)
    spellings = [{fold(text), *readings(text)} for text in texts]

    def matches(value: str) -> Bools:
        if "*" in value:
            pattern = re.compile(".*".join(map(re.escape, fold(value).split("*"))))
            return np.array([*(bool(pattern.fullmatch(fold(text))) for text in texts), False])
        wanted = readings(value)[0]
        return np.array([*(wanted in own for own in spellings), not value])

    held = np.zeros(len(texts) + 1, dtype=bool)
    for whole in condition.values:
        # A comma separates values unless it is part of one.
        values = [whole] if matches(whole).any() else [part.strip() for part in whole.split(",")]
        for value in values:
            found = matches(value)
            if not found.any():
                raise DataError(f"Column '{column.name}' never holds '{value}'. {suggestion(value, texts)}")
            held |= found
    return held[codes] != condition.negated


def _what_went(dropped: pd.Series, table: Table) -> str:
    """The values of the rows left out, so that a misspelling of the wanted one shows."""
    texts = levels(dropped, table)[1]
    return f" The others hold {listing(texts)}." if texts else ""


def filtered(tables: Sequence[Table], where: Any) -> list[Table]:
    """The rows that meet every condition. A condition applies to the first table, or failing that to others."""
    tables = list(tables)
    for condition in conditions(where):
        columns = [_column(table, condition.column) for table in tables]
        if all(column is None for column in columns):
            labels = [label for table in tables for label in table.frame.columns]
            raise DataError(
                f"There is no column '{condition.column}' for {option('where')}. {suggestion(condition.column, labels)}"
            )
        if columns[0] is not None:
            columns[1:] = [None] * (len(tables) - 1)
        for position, (table, column) in enumerate(zip(tables, columns, strict=True)):
            if column is None:
                continue
            keep = _holding(column, condition, table)
            if not keep.any():
                raise DataError(f"No row is left in which {condition}. The column holds {listing(column.unique())}.")
            whose = " of a joined table" if position else ""
            tables[0].notes.append(
                f"Kept {keep.sum():,} of {counted(len(keep), 'row')}{whose}, where {condition}."
                + _what_went(column[~keep], table)
            )
            if not position and not keep.all():
                table.left_out.append((f"who did not meet the condition that {condition}", int((~keep).sum())))
            tables[position] = table.take(keep)
    return tables
