"""The labels and the unit of time, in the words that tables and figures show."""

from typing import Any

import pandas as pd

from koxkit.core.results.record import Record

_NAMING_COLUMNS = ("feature", "variable", "column")  # of an exported table
_TIMED_COLUMNS = ("time", "up_to")
_LOG = "log("


def shown(result: Record, name: Any) -> str:
    """Give a column's or a feature's label, or else its name."""
    return result.details.labels.get(str(name), str(name))


def shown_term(result: Record, term: str, columns: list[Any]) -> str:
    """Put a label in a term that is made of one of some columns, such as ``stage=III`` or ``log(bili)``."""
    for opening in ("", _LOG):
        names = [str(column) for column in columns if term.startswith(f"{opening}{column}")]
        if names:
            name = max(names, key=len)
            return opening + shown(result, name) + term[len(opening + name) :]
    return term


def time_heading(result: Record, word: str = "Time") -> str:
    unit = result.details.time_unit
    return f"{word} ({unit})" if unit else word


def time_text(result: Record, time: float) -> str:
    """Write a time with its unit, or else with the word "time" before it."""
    unit = result.details.time_unit
    return f"{time:g} {unit}" if unit else f"time {time:g}"


def with_labels(result: Record, table: pd.DataFrame) -> pd.DataFrame:
    """Add to an exported table the labels of its first column, and the unit of its times, where those are known."""
    first = table.columns[0]
    if result.details.labels and first in _NAMING_COLUMNS and "label" not in table:
        table = table.assign(label=[shown(result, name) for name in table[first]])
    if result.details.time_unit and any(column in table for column in _TIMED_COLUMNS):
        table = table.assign(time_unit=result.details.time_unit)
    return table
