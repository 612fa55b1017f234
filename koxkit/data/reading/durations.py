"""Lengths of time: their numbers, and what their type, their text or their name says of their unit."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Floats, non_missing
from koxkit.data.reading.cells import finite_numbers, is_numeric, levels, without_affixes
from koxkit.data.reading.table import Table, fold, words_of

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_SPELLINGS = {
    "hours": re.compile(r"hours?|hrs"),
    "days": re.compile(r"days?|dys"),
    "weeks": re.compile(r"weeks?|wks?"),
    "months": re.compile(r"months?|mos|mths?"),
    "years": re.compile(r"years?|yrs?"),
}
_HORIZON = re.compile(r"\b(\d+|one|two|three|five|six|ten|twelve|thirty|ninety) ?(?:hour|hr|day|week|wk|mo|year|yr)\w*")
_ARITHMETIC = re.compile(r"[/*] *\(?\d")
_TIMEDELTA = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?|-?\d+ days?")  # as pandas and Python write one
_STUDY_DAY = re.compile(r"(a|visit|ae|cm|ds|eg|ex|fa|lb|mb|mh|pc|pr|qs|rs|sv|tr|tu|vs)(st|en)?dy")


class Unit(NamedTuple):
    name: str  # among `DAYS_IN`
    is_certain: bool  # as the values show it, and not only the column's name


DAYS = Unit("days", is_certain=True)


def unit_in(text: Hashable) -> str | None:
    """Name the unit of time that a text mentions, if it mentions just one."""
    words = [word.strip("0123456789") for word in words_of(text)]
    found = [unit for unit, spelling in _SPELLINGS.items() if any(map(spelling.fullmatch, words))]
    return found[0] if len(found) == 1 else None


def unit_described(text: Hashable) -> str | None:
    """Name the unit that a column's name or label gives. Neither "5-year survival" nor "days / 30.4" gives one."""
    if _ARITHMETIC.search(str(text)):
        return None
    return unit_in(_HORIZON.sub("", " ".join(words_of(text))))


def _named_unit(label: Hashable, table: Table) -> Unit | None:
    """Find the unit in a column's name. ADaM gives the unit of AVAL in AVALU, or within PARAM."""
    descriptions = [label]
    if fold(label) == "aval":
        columns = [table.column(name, "the unit") for name in ("avalu", "param") if table.has(name)]
        descriptions = [" ".join(levels(column, table)[1]) for column in columns]
    name = "days" if _STUDY_DAY.fullmatch(fold(label)) else next(filter(None, map(unit_described, descriptions)), None)
    return None if name is None else Unit(name, is_certain=False)


def _written_timedeltas(column: pd.Series, table: Table) -> Floats | None:
    codes, texts = levels(column, table)
    if not any(":" in text for text in texts) or not all(map(_TIMEDELTA.fullmatch, texts)):
        return None
    days = pd.to_timedelta(texts) / pd.Timedelta(days=1)
    return np.append(days, np.nan)[codes]


def read_durations(column: pd.Series, table: Table) -> tuple[Floats, Unit | None]:
    """Read the numbers of a column of times, and their unit if anything shows it. A timedelta counts in days."""
    if column.dtype.kind == "m":
        return finite_numbers(column, table), DAYS
    unit = _named_unit(column.name, table)
    if is_numeric(column.dtype):
        return finite_numbers(column, table), unit
    days = _written_timedeltas(column, table)
    if days is not None:
        return days, DAYS
    if bare := without_affixes(column, table):
        if written := unit_in(levels(column, table)[1][0]):
            unit = Unit(written, is_certain=True)
        column, note = bare
        table.notes.append(note)
    return finite_numbers(column, table), unit


def are_study_days(label: Hashable, values: Floats) -> bool:
    """Tell whether a column counts days as CDISC's ADY and LBDY do: the first is day 1, and the one before is -1."""
    seen = non_missing(values)
    return bool(_STUDY_DAY.fullmatch(fold(label)) and (seen % 1 == 0).all() and (seen != 0).all())


def study_days_begun(values: Floats) -> Floats:
    """Give the time at which each study day begins, in days from the beginning of day 1."""
    return np.where(values > 0, values - 1, values)
