"""Outcomes as biobanks hold them: a baseline date, each disease's first occurrence, death and a closing date."""

from collections.abc import Hashable, Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Floats
from koxkit.data.building.doubtful_dates import doubt_censoring_dates, doubt_closing, doubt_placeholder, doubt_registry
from koxkit.data.building.landmark import landmark_time
from koxkit.data.options import several
from koxkit.data.reading.cells import is_numeric, number
from koxkit.data.reading.dates import (
    PACKED_DAYS,
    could_be_day_numbers,
    date_order_of,
    days_between,
    looks_like_date,
    read_dates,
)
from koxkit.data.reading.durations import DAYS_IN, unit_in
from koxkit.data.reading.table import Table, fold
from koxkit.data.reading.wildcards import is_wildcard, matching
from koxkit.errors import DataError, counted, listing, option, suggestion
from koxkit.notes import fact, remark, warning

PREVALENT = "who had it at baseline"
DATE_OPTIONS = ("start", "death", "closing", "birth")
_REGISTERED_WITHIN = 1.0  # years after a death, in which a disease may still be recorded
_MOST_YEARS = 130  # of anyone's follow-up
_CENSORED, _EVENT, _DEATH = range(3)


class Incident(NamedTuple):
    """A table without one disease's prevalent cases, and the options that name its follow-up there."""

    table: Table
    options: dict[str, Any]


class _Course(NamedTuple):
    """Some patients' times from baseline to the close and to death, or NaN; and any ages at baseline."""

    has_start: Bools
    closing: Floats
    death: Floats
    age: Floats | None

    def take(self, rows: Bools) -> "_Course":
        age = None if self.age is None else self.age[rows]
        return _Course(self.has_start[rows], self.closing[rows], self.death[rows], age)


def _closing_column(given: Any, start: pd.Series, table: Table) -> pd.Series:
    """Find a column of closing dates, or make one of a single date."""
    if isinstance(given, str) and not table.has(given) and (value := number(given, ".")) is not None:
        given = int(value) if value.is_integer() else value
    is_date = isinstance(given, date | np.datetime64 | float) or (isinstance(given, str) and looks_like_date(given))
    is_number = isinstance(given, int | float) and not table.has(given)
    if is_number and not is_numeric(start.dtype) and given < PACKED_DAYS[0]:
        raise DataError(f"{option('closing')} is {given:g}, which is no date. Write it as 2022-12-31.")
    if (isinstance(given, str | int) and table.has(given)) or not (is_date or isinstance(given, int)):
        return table.column(given, option("closing"))
    return pd.Series(given, index=table.frame.index, name=str(given))


def _landmark(given: Any, day: float) -> float:
    """Read a landmark, which counts in years from baseline, on a clock with such a day. A timedelta has its unit."""
    days = landmark_time(given) * (1.0 if isinstance(given, timedelta | np.timedelta64) else DAYS_IN["years"])
    return days * day


def _date_columns(table: Table, options: Mapping[str, Any]) -> dict[str, list[pd.Series]]:
    if "start" not in options or "closing" not in options:
        raise DataError(
            f"Dates of first occurrence need {option('start')}, the column of baseline dates, and {option('closing')}, "
            "the date up to which the records are complete or a column of such dates."
        )
    named = {key: several(options.get(key)) for key in DATE_OPTIONS}
    if crowded := [key for key in ("start", "death", "birth") if len(named[key]) > 1]:
        raise DataError(f"{option(crowded[0])} takes the name of one column.")
    columns = {key: [table.column(name, option(key)) for name in named[key]] for key in named if key != "closing"}
    return columns | {"closing": [_closing_column(each, columns["start"][0], table) for each in named["closing"]]}


def _diseases(names: Any, table: Table, taken: set[Hashable]) -> list[Hashable]:
    found: list[Hashable] = []
    for name in several(names):
        if table.has(name) or not is_wildcard(name):
            found.append(table.find(name, option("outcomes")))
        elif matched := [label for label in matching(str(name), table.frame.columns) if label not in taken]:
            found += matched
        else:
            raise DataError(
                f"No column matches '{name}' in {option('outcomes')}. {suggestion(name, table.frame.columns)}"
            )
    return list(dict.fromkeys(found))


class FirstDates:
    """Each patient's follow-up, in which any of some diseases may first occur.

    Follow-up ends at the disease, at death, or at the earliest closing date. Death is a competing event.

    Attributes
    ----------
    diseases
        The labels of their columns.
    taken
        Those and the other dates' labels, but for any that is also to be a covariate.
    """

    def __init__(self, table: Table, names: Any, options: Mapping[str, Any]) -> None:
        columns = _date_columns(table, options)
        others = [column for found in columns.values() for column in found]
        self._table = table
        self._other_dates = {column.name for column in others}
        self.diseases = self.diseases_named(names)
        doubt_registry(table, [*columns["death"], *(table.frame[label] for label in self.diseases)])
        every = [*others, *(table.frame[label] for label in self.diseases)]
        self._order = date_order_of(every, table, options.get("date_order"))
        (start,) = columns["start"]
        self._start = read_dates(start, table, self._order)
        self._death_label = next((column.name for column in columns["death"]), None)
        self._course = self._course_from(columns)
        are_dates = not self._start.are_numbers or could_be_day_numbers(start, table)
        day = 1.0 if are_dates else 1 / DAYS_IN[self._unit_of_numbers(options)]
        if are_dates and unit_in(options.get("time_unit", "years")) != "years":
            raise DataError(f"With dates, time counts in years. Leave out {option('time_unit')}.")
        self._year = DAYS_IN["years"] * day
        self._landmark = _landmark(options.get("landmark", 0), day)
        covariates = {fold(name) for key in ("adjust", "include") for name in several(options.get(key))}
        spared = {each.name for each in (start, *columns["birth"]) if fold(each.name) in covariates}
        if not are_dates:  # as an age at baseline is a feature like any other
            spared.add(start.name)
        self.taken = {*self.diseases, *(each.name for each in others if each.name in table.frame)} - spared

    def diseases_named(self, names: Any) -> list[Hashable]:
        """List the columns that some names and wildcards stand for. A wildcard passes over the other dates."""
        return _diseases(names, self._table, self._other_dates)

    def _unit_of_numbers(self, options: Mapping[str, Any]) -> str:
        """Name the unit of times that are given as plain numbers: the user's, or else years, as of ages."""
        if "time_unit" in options:
            if (unit := unit_in(options["time_unit"])) is None:
                raise DataError(f"{option('time_unit')} is one of {listing(DAYS_IN)}, not '{options['time_unit']}'.")
            return unit
        if (longest := np.nanmax(self._course.closing, initial=0)) > _MOST_YEARS:
            raise DataError(
                f"'{self._start.name}' and the other times are plain numbers, and a follow-up of {longest:g} cannot be "
                f"in years. Name their unit with {option('time_unit')}, such as 'days'."
            )
        statement = f"Took '{self._start.name}' and the other times for years."
        self._table.notes.append(remark("outcome", f"{statement} If they are not, give {option('time_unit')}."))
        return "years"

    def _course_from(self, columns: Mapping[str, list[pd.Series]]) -> _Course:
        closing = np.fmin.reduce([self._after_start(column) for column in columns["closing"]])
        has_start = ~np.isnan(self._start.days)
        if (is_open := has_start & np.isnan(closing)).any():
            remedy = f"Add to {option('closing')} the date that holds for everyone else."
            raise self._table.fault(columns["closing"][0], is_open, "is no closing date", remedy)
        death = np.full(len(closing), np.nan)
        for column in columns["death"]:
            death = self._after_start(column)
            self._refuse(column, death <= -1, "is before the baseline")
            doubt_censoring_dates(column.name, death, closing, np.full(len(death), np.nan), self._table)
        age = None
        for column in columns["birth"]:
            age = -self._after_start(column)
            self._refuse(column, age < 0, "is after the baseline")
        return _Course(has_start, closing, death, age)

    def _after_start(self, column: pd.Series) -> Floats:
        return days_between(self._start, read_dates(column, self._table, self._order))

    def _refuse(self, column: pd.Series, is_wrong: Bools, problem: str) -> None:
        if is_wrong.any():
            raise self._table.fault(column, is_wrong, f"{problem}, '{self._start.name}'", "Correct one of the dates.")

    def _onsets(self, label: Hashable, table: Table, rows: Bools, course: _Course) -> Floats:
        """Give the days from baseline to a disease, or NaN. One first recorded soon after death counts at death."""
        dates = read_dates(self._table.frame[label], self._table, self._order)
        onset = days_between(self._start, dates)[rows]
        doubt_placeholder(label, dates.days[rows][onset <= 0], table)
        if label != self._death_label:
            doubt_censoring_dates(label, onset, course.closing, course.death, table)
        doubt_closing(label, onset, course.closing, table)
        is_late = onset > course.closing
        is_impossible = ~is_late & (onset > course.death + _REGISTERED_WITHIN * self._year)
        onset = np.where(is_late | is_impossible, np.nan, onset)
        if late := int(is_late.sum()):
            table.notes.append(fact("outcome", f"{counted(late, 'date')} after the close of follow-up did not count."))
        if is_impossible.any():
            which = table.counted_rows(is_impossible)
            statement = f"'{label}' is over a year after death in {which}. Those dates did not count."
            table.notes.append(warning("outcome", statement, [label]))
        if posthumous := int(np.sum(onset > course.death)):
            table.notes.append(fact("outcome", f"{counted(posthumous, 'date')} soon after death counted as at death."))
        return np.where(onset > course.death, course.death, onset)

    def _at_risk(self, onset: Floats, end: Floats, table: Table, course: _Course) -> Bools:
        """Mark those who could still get a disease when follow-up begins, and count the others by their reasons."""
        reasons = {
            "with no baseline date": ~course.has_start,
            "with no follow-up": end <= 0,
            PREVALENT: onset <= 0,
            "who were no longer at risk at the landmark": np.fmin(onset, end) <= self._landmark,
        }
        kept = np.ones(len(table), dtype=bool)
        for why, rows in reasons.items():
            if (lost := rows & kept).any():
                kept &= ~lost
                table.lose(lost, why, kept=kept)
        return kept

    def _in_words(self, label: Hashable) -> str:
        death = "" if self._death_label in (None, label) else ", death (a competing event)"
        begin = f"'{self._start.name}'"
        if self._landmark:
            begin = f"a landmark {self._landmark / self._year:g} years after {begin}"
        return f"Follow-up ran from {begin} to the first of '{label}'{death} and the closing date."

    def incident(self, label: Hashable, table: Table) -> Incident:
        """Work out the follow-up of one disease, in a table that has some of this one's rows and notes of its own."""
        rows = np.isin(self._table.rows, table.rows)
        course = self._course.take(rows)
        onset = self._onsets(label, table, rows, course)
        end = np.fmin(course.death, course.closing)
        status = np.where(course.death <= course.closing, _DEATH, _CENSORED)
        status[onset <= end] = _EVENT
        exit_day = np.fmin(onset, end)
        kept = self._at_risk(onset, end, table, course)
        if not np.any(status[kept] == _EVENT):
            raise DataError(f"'{label}' has no first occurrence within the follow-up. {self._in_words(label)}")

        values = {"time": (exit_day - self._landmark) / self._year, "event": status}
        names = {"time": f"{label}: follow-up", "event": f"{label}: status", "entry": f"{label}: age at entry"}
        if course.age is not None:
            values["time"] = (course.age + exit_day) / self._year
            values["entry"] = (course.age + self._landmark) / self._year
            names["time"] = f"{label}: age at exit"
        options: dict[str, Any] = {role: names[role] for role in values} | {"event_value": _EVENT}
        if np.any(status[kept] == _DEATH):
            options["competing"] = _DEATH
        options["time_unit"] = "years"
        table.notes.append(fact("outcome", self._in_words(label)))
        followed = table.without(list(self.taken)).with_columns({names[role]: values[role] for role in values})
        return Incident(followed.take(kept), options)
