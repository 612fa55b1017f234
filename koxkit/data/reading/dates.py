"""Dates: recognising them, and reading them as days."""

import re
from collections.abc import Hashable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from koxkit.data.arrays import Floats, Ints, non_missing
from koxkit.data.reading.cells import is_numeric, levels, read_numbers
from koxkit.data.reading.table import Table, words_of
from koxkit.errors import DataError, option

SECONDS_A_DAY = 86_400
_CLOCK = r"(?P<clock>[T :]\s*\d{1,2}:\d\d.*)?"
_PACKED = re.compile(r"(18|19|20|21)\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}" + _CLOCK + "|" + _PACKED.pattern)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)" + _CLOCK)
_WORDED = re.compile(r"(\d{1,2}[-/ ]?(?!day)[A-Za-z]{3,9}\.?[-/ ,]*|[A-Za-z]{3,9}\.? \d{1,2},? )(\d{4}|\d\d)" + _CLOCK)
_DATE_WORDS = frozenset({"date", "dt", "dob", "dod", "datum", "fecha"})
_ADAM_DATE = re.compile(r"[A-Z]{2,6}DT")
_DURATION_WORDS = frozenset({"age", "days", "since"})
_LINKING_WORDS = frozenset({"to", "from", "at"})  # as in time_to_date
_COUNTED_DAYS = (7_000, 73_050)  # as Excel counts them from 1900, SAS and Stata from 1960, and R from 1970
PACKED_DAYS = (18_000_101, 21_991_231)
_PLACEHOLDER = 340_000  # days since 1970, which reach the year 2900
_SAMPLED = 200  # cells, that show whether a column holds dates
_DIGITS = 6  # of the days between two dates
_HOUR = 1 / 24


class Dates(NamedTuple):
    """A column of dates."""

    name: Hashable
    days: Floats  # since 1970, by the local clock
    offsets: Floats  # of that clock from UTC, in days, or NaN where no zone is given
    are_numbers: bool = False  # if so, the days count from a date that is not known

    def take(self, rows: Ints) -> "Dates":
        return self._replace(days=self.days[rows], offsets=self.offsets[rows])

    @property
    def has_hours(self) -> bool:
        return bool((self.days % 1 > 0).any())


def dates_from(values: Any, origin: str, seconds: float) -> np.ndarray:
    """Turn numbers that count from `origin`, in units of so many `seconds`, into dates."""
    elapsed = np.asarray(values, dtype=float) * seconds
    dates = np.datetime64(origin, "s") + np.nan_to_num(elapsed).round().astype("timedelta64[s]")
    return np.where(np.isfinite(elapsed), dates, np.datetime64("NaT", "s"))


def _is_named_as_date(label: Hashable) -> bool:
    words = set(words_of(label))
    return bool(words & _DATE_WORDS or _ADAM_DATE.fullmatch(str(label))) and not words & _DURATION_WORDS


def _mostly_within(values: Floats, limits: tuple[int, int]) -> bool:
    seen = non_missing(values)
    return len(seen) > 0 and bool(limits[0] <= np.median(seen) <= limits[1])


def are_day_numbers(label: Hashable, values: Floats) -> bool:
    """Tell whether a column is named as a date, and holds days as Excel, SAS or R counts them, or as 20240131."""
    if not _is_named_as_date(label) or _LINKING_WORDS.intersection(words_of(label)):
        return False
    return _mostly_within(values, _COUNTED_DAYS) or _mostly_within(values, PACKED_DAYS)


def _holds_written_dates(column: pd.Series, table: Table) -> bool:
    seen = column.dropna()
    texts = levels(seen.iloc[:: 1 + len(seen) // _SAMPLED], table)[1]
    return sum(looks_like_date(text) or bool(_PACKED.fullmatch(text)) for text in texts) > len(texts) / 2


def _plain_numbers(column: pd.Series, table: Table) -> Floats | None:
    """Give the numbers of a column that holds nothing else, and no dates such as 20240131."""
    if column.dtype.kind in "mM" or _holds_written_dates(column, table):
        return None
    values, foreign = read_numbers(column, table)
    return None if foreign.any() or (np.isnan(values).all() and not is_numeric(column.dtype)) else values


def could_be_day_numbers(column: pd.Series, table: Table) -> bool:
    """Tell whether a column's numbers are the size of recent dates in Excel, SAS, Stata or R, and are no ages."""
    values = _plain_numbers(column, table)
    is_length = "age" in words_of(column.name)
    return values is not None and not is_length and _mostly_within(values, _COUNTED_DAYS)


def holds_dates(column: pd.Series, table: Table) -> bool:
    """Tell whether a column that is meant as times holds dates, in any form, rather than lengths of time."""
    return _holds_written_dates(column, table) or (
        _is_named_as_date(column.name) and could_be_day_numbers(column, table)
    )


def looks_like_date(text: str) -> bool:
    return not text.isdigit() and any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _WORDED))


def are_dates(texts: list[str]) -> bool:
    return sum(map(looks_like_date, texts)) > len(texts) / 2


def date_order_of(columns: list[pd.Series], table: Table, chosen: str | None, usual: str | None = None) -> str | None:
    """Tell whether the day or the month comes first, if any date needs that to be known.

    The order that the user has `chosen` always holds. The `usual` one does unless the dates show theirs.
    """
    if chosen:
        return chosen
    texts = [text for column in columns if column.dtype.kind in "OU" for text in levels(column, table)[1]]
    matches = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    if not matches:
        return usual
    names = "the dates of " + " and ".join(f"'{column.name}'" for column in columns)
    day_first = next((match[0] for match in matches if int(match[1]) > 12), None)
    month_first = next((match[0] for match in matches if int(match[2]) > 12), None)
    if day_first and month_first:
        raise DataError(
            f"Two date orders are mixed in {names}: '{day_first}' and '{month_first}'. Write them as 2024-01-31."
        )
    short = next((match[0] for match in matches if len(match[3]) == 2), None)
    if not short and (day_first or month_first):
        return "dmy" if day_first else "mdy"
    if usual:
        return usual
    raise DataError(
        f"The order of day and month in {names} is ambiguous, as in '{short or matches[0][0]}'. "
        f"Set {option('date_order')} to 'dmy' or 'mdy', or write the dates as 2024-01-31."
    )


def _in_year_first_form(match: re.Match[str], order: str | None) -> str:
    day, month = (match[1], match[2]) if order == "dmy" else (match[2], match[1])
    year = match[3] if len(match[3]) == 4 else datetime.strptime(match[3], "%y").year
    date = f"{year}-{int(month):02}-{int(day):02}"
    datetime.strptime(date, "%Y-%m-%d")  # pandas would swap an impossible month with the day
    return f"{date} {(match['clock'] or ' ')[1:]}"


def _day(text: str, order: str | None) -> tuple[float, float]:
    """Read a text as days since 1970 by the local clock, or NaN if it is no date, and that clock's offset from UTC."""
    try:
        if match := _YEAR_LAST.fullmatch(text):
            text = _in_year_first_form(match, order)
        elif match := _YEAR_FIRST.fullmatch(text) or _WORDED.fullmatch(text):
            if (match["clock"] or "").startswith(":"):  # as SAS writes 31JAN2024:10:30:00
                text = text.replace(":", " ", 1)
        else:
            return np.nan, np.nan
        moment = pd.Timestamp(text)
    except ValueError:
        return np.nan, np.nan
    offset = moment.utcoffset()
    if offset is None:
        return moment.timestamp() / SECONDS_A_DAY, np.nan
    return (moment.timestamp() + offset.total_seconds()) / SECONDS_A_DAY, offset.total_seconds() / SECONDS_A_DAY


def _written_dates(column: pd.Series, table: Table, order: str | None) -> Dates:
    if types.is_datetime64_dtype(column.dtype) and not table.declared_missing(column.name):
        days = (column.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
        return Dates(column.name, days, np.full(len(days), np.nan))
    codes, texts = levels(column, table)
    days, offsets = np.array([*(_day(text, order) for text in texts), (np.nan, np.nan)])[codes].T
    unread = np.isnan(days) & (codes >= 0)
    if unread.any():
        remedy = f"Write it as 2024-01-31, or declare it missing with {option('missing_values')}."
        raise table.fault(column, unread, "is not a date", remedy)
    return Dates(column.name, days, offsets)


def as_days(dated: list[pd.Series], table: Table, order: str | None) -> list[Floats]:
    """Give each column as days since 1970. They share one order of day and month."""
    order = date_order_of(dated, table, order)
    return [_written_dates(column, table, order).days for column in dated]


def read_dates(column: pd.Series, table: Table, order: str | None) -> Dates:
    """Read a column that is known to hold dates. Plain numbers are then days, counted as some program counts them."""
    numbers = _plain_numbers(column, table)
    if numbers is not None and not np.isnan(numbers).all():
        dates = Dates(column.name, numbers, np.full(len(numbers), np.nan), are_numbers=True)
    else:
        dates = _written_dates(column, table, order)
    if (never := np.abs(dates.days) > _PLACEHOLDER).any():
        remedy = f"Put the true date in its place, or declare it missing with {option('missing_values')}."
        raise table.fault(column, never, "is no real date", remedy)
    return dates


def days_between(start: Dates, end: Dates) -> Floats:
    """Give the days from each start to its end.

    Zones count where both have one; summer time adds no hour to whole days.
    """
    if start.are_numbers != end.are_numbers and not np.isnan(end.days - start.days).all():
        numbered, written = (start, end) if start.are_numbers else (end, start)
        raise DataError(
            f"Column '{numbered.name}' holds numbers and '{written.name}' holds dates. Excel, SAS and R each count "
            f"days from another year, so the two cannot be compared. Write '{numbered.name}' as dates too, such as "
            "2024-01-31."
        )
    days = end.days - start.days - np.nan_to_num(end.offsets - start.offsets)
    whole = np.round(days)
    hours_off = np.round(np.abs(days - whole) / _HOUR, _DIGITS - 2)
    if np.isin(hours_off[~np.isnan(days)], (0, 1)).all() and (np.abs(whole) > 1).any():
        return whole
    return np.round(days, _DIGITS)
