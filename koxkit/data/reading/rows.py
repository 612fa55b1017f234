"""The row filter: ``where``."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools
from koxkit.data.options import several
from koxkit.data.reading.agreement import coded, compared
from koxkit.data.reading.cells import finite_numbers, levels, number, readings, spelled, without_affixes
from koxkit.data.reading.dates import as_days
from koxkit.data.reading.table import Table, fold
from koxkit.errors import DataError, counted, listing, option, suggestion
from koxkit.notes import remark

_EQUALITY = re.compile(r"(.+?)(!=|==?)(.*)", re.DOTALL)
_COMPARISON = re.compile(r"(.+?)([<>]=?)([^<>]+)")
_FIRST = re.compile(r"first\((.+)\)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_COMPARISONS = {
    "<": (np.less, "under"),
    "<=": (np.less_equal, "at most"),
    ">": (np.greater, "over"),
    ">=": (np.greater_equal, "at least"),
}


def _holding(column: pd.Series, wanted_values: list[str], table: Table) -> Bools:
    codes, texts = levels(column, table)
    spellings = [{fold(text), *readings(text)} for text in texts]

    def matches(value: str) -> Bools:
        if "*" in value:
            pattern = re.compile(".*".join(map(re.escape, fold(value).split("*"))))
            return np.array([*(bool(pattern.fullmatch(fold(text))) for text in texts), False])
        wanted = readings(value)[0]
        return np.array([*(wanted in own for own in spellings), not value])

    held = np.zeros(len(texts) + 1, dtype=bool)
    for whole in wanted_values:
        # A comma separates values unless it is part of one.
        values = [whole] if matches(whole).any() else [part.strip() for part in whole.split(",")]
        for value in values:
            found = matches(value)
            if not found.any():
                raise DataError(f"Column '{column.name}' never holds '{value}'. {suggestion(value, texts)}")
            held |= found
    return held[codes]


class Equality(NamedTuple):
    column: Hashable
    values: list[str]  # "" stands for a missing value, and * for any text
    negated: bool = False

    def __str__(self) -> str:
        values = " or ".join(f"'{value}'" if value else "blank" for value in self.values)
        return f"'{self.column}' is {'not ' if self.negated else ''}{values}"

    def apply(self, column: pd.Series, table: Table) -> tuple[Bools, str]:
        """Give the rows to keep, and a sentence on the rest. That lists their values, so that a misspelling shows."""
        keep = _holding(column, self.values, table) != self.negated
        others = levels(column[~keep], table)[1]
        return keep, f" The others hold {listing(others)}." if others else ""


class Comparison(NamedTuple):
    column: Hashable
    sign: str
    limit: str  # a number, or a date
    date_order: str | None = None  # of the column's dates

    def __str__(self) -> str:
        return f"'{self.column}' is {_COMPARISONS[self.sign][1]} {self.limit}"

    def apply(self, column: pd.Series, table: Table) -> tuple[Bools, str]:
        limit = number(self.limit, ".")
        if limit is not None:
            bare = without_affixes(column, table)
            values = finite_numbers(bare[0] if bare else column, table)
        elif _ISO_DATE.fullmatch(self.limit):
            values, limits = as_days([column, pd.Series([self.limit], name=option("where"))], table, self.date_order)
            values = np.floor(values)
            limit = limits[0]
        else:
            raise DataError(
                f"{option('where')} compares '{self.column}' with a number such as 0.5, or with a date such as "
                f"2024-01-31, and not with '{self.limit}'. For levels, list them, as in '{self.column}=II,III'."
            )
        blanks = int(np.isnan(values).sum())
        keep = _COMPARISONS[self.sign][0](values, limit)
        return keep, f" Of the others, {blanks:,} had no value." if blanks else ""


class First(NamedTuple):
    column: Hashable

    def __str__(self) -> str:
        return f"'{self.column}' has its value for the first time"

    def apply(self, column: pd.Series, table: Table) -> tuple[Bools, str]:
        key = coded(column, table)
        keep = ~pd.Series(key.codes).duplicated().to_numpy() | (key.codes < 0)
        differing = [other.label for other in compared(table, ()) if key.splits(other)]
        return keep, f" A patient's rows differed in {listing(differing)}." if differing else ""


Condition = Equality | Comparison | First


def _texts(values: Any) -> list[str]:
    listed = [None] if values is None else several(values)
    return ["" if pd.isna(value) else spelled(value) for value in listed]


def _condition(text: Any, tables: Sequence[Table]) -> Condition:
    """Parse one condition. A column's own name may hold a < or a >, so a name before an = is tried first."""
    written = text.strip() if isinstance(text, str) else ""
    equality = _EQUALITY.fullmatch(written)
    names_a_column = equality and any(_column(table, equality[1].strip()) is not None for table in tables)
    comparison = _COMPARISON.fullmatch(written)
    if comparison and not names_a_column and "=" not in comparison[1]:
        return Comparison(comparison[1].strip(), comparison[2], comparison[3].strip())
    if equality:
        return Equality(equality[1].strip(), [equality[3].strip()], negated=equality[2] == "!=")
    if first := _FIRST.fullmatch(written):
        return First(first[1].strip())
    raise DataError(
        f"{option('where')} takes COLUMN=VALUE or COLUMN!=VALUE, a comparison such as age>=65, or first(COLUMN); "
        f"not '{text}'."
    )


def _conditions(where: Any, tables: Sequence[Table]) -> list[Condition]:
    if isinstance(where, Mapping):
        return [Equality(column, _texts(values)) for column, values in where.items()]
    found: list[Condition] = []
    for each in several(where):
        found += _conditions(each, tables) if isinstance(each, Mapping | list | tuple) else [_condition(each, tables)]
    return sorted(found, key=lambda condition: isinstance(condition, First))  # the first of those that are left


def _column(table: Table, name: Hashable) -> pd.Series | None:
    if table.has(name):
        return table.column(name, option("where"))
    if table.index is not None and table.has_row_names and fold(name) == fold(table.index.name or "index"):
        return table.index_column(name)
    return None


def filtered(tables: Sequence[Table], where: Any, date_order: str | None) -> list[Table]:
    """Give the rows that meet every condition. A condition applies to the first table, or failing that to others."""
    tables = list(tables)
    for condition in _conditions(where, tables):
        if isinstance(condition, Comparison):
            condition = condition._replace(date_order=date_order)
        found = {k: _column(table, condition.column) for k, table in enumerate(tables)}
        columns = {position: column for position, column in found.items() if column is not None}
        if not columns:
            labels = [label for table in tables for label in table.frame.columns]
            raise DataError(
                f"There is no column '{condition.column}' for {option('where')}. {suggestion(condition.column, labels)}"
            )
        for position in [0] if 0 in columns else columns:
            table = tables[position]
            column = columns[position]
            keep, others = condition.apply(column, table)
            if not keep.any():
                raise DataError(f"No row is left in which {condition}. The column holds {listing(column.unique())}.")
            whose = " of a joined table" if position else ""
            statement = f"Kept {keep.sum():,} of {counted(len(keep), 'row')}{whose}, where {condition}.{others}"
            tables[0].notes.append(remark("patients", statement))
            lost = table.count_patients(np.ones_like(keep)) - table.count_patients(keep)
            if not position and lost and not isinstance(condition, First):
                table.left_out.append((f"who did not meet the condition that {condition}", lost))
            tables[position] = table.take(keep)
    return tables
