"""Cuts follow-up into intervals at each visit, and gives each the values that were known at its start."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.outcome import Outcome, patients_of
from koxkit.data.tables.cells import finite_numbers, is_numeric, levels
from koxkit.data.tables.dates import are_dates, as_days
from koxkit.data.tables.histories import carried_forward, differs, id_column, patient_codes, recorded
from koxkit.data.tables.matching import match, one_to_one
from koxkit.data.tables.reshaping import widened
from koxkit.data.tables.table import Table, fold
from koxkit.errors import DataError, counted, listing, option
from koxkit.notes import action, remark, warning

_DIGITS = 6  # of the days between two dates


class _Visits(NamedTuple):
    table: Table
    patients: Ints  # as the outcome codes them, or -1
    times: Floats

    def take(self, rows: Ints | Bools) -> "_Visits":
        return _Visits(self.table.take(rows), self.patients[rows], self.times[rows])


def _whose(table: Table, visits: Table, options: Mapping[str, Any]) -> Ints:
    assert table.patients is not None
    present = np.unique(patient_codes(table))
    ours = dict(zip(table.patients.categories[present], present.tolist(), strict=True))
    codes, theirs = levels(id_column(visits, options), visits)
    partners = one_to_one(match(list(ours), theirs))
    if not partners:
        raise DataError(
            f"No patient has a visit. Their IDs look like {listing(ours, 3)}, and the visits' like "
            f"{listing(theirs, 3)}. Spell them alike."
        )
    code_of = {their: ours[own] for own, their in partners.items()}
    if strangers := [their for their in theirs if their not in code_of]:
        statement = f"Left out the visits of {counted(len(strangers), 'ID')} with no outcome: {listing(strangers)}."
        table.notes.append(remark("patients", statement))
    return np.array([*(code_of.get(their, -1) for their in theirs), -1])[codes]


def _when(column: pd.Series, visits: Table, patients: Ints, table: Table, options: Mapping[str, Any]) -> Floats:
    """On the outcome's clock. Dates count from each patient's start."""
    if is_numeric(column.dtype) or not are_dates(levels(column, visits)[1]):
        return finite_numbers(column, visits)
    if not isinstance(options.get("start"), str | int):
        raise DataError(
            f"Column '{column.name}' holds dates, so follow-up must be named as dates too, with {option('start')} and "
            f"{option('end')}. Or give the visits' times in the unit of {option('time')}."
        )
    start = table.frame[table.find(options["start"], option("start"))]
    (began,), order = as_days([start], table, options.get("date_order"))
    (days,), _ = as_days([column], visits, order)
    origins = pd.Series(began).groupby(patient_codes(table)).min().reindex(patients).to_numpy()
    return np.round(days - origins, _DIGITS)


def _one_row_a_visit(visits: _Visits) -> _Visits:
    """Rows by patient and time, with blanks carried forward. Several rows at one time must be assays, or agree."""
    opens = np.r_[True, (np.diff(visits.patients) != 0) | (np.diff(visits.times) != 0)]
    occasions = np.cumsum(opens) - 1
    table = visits.table
    if not opens.all() and (wide := widened(table, pd.Series(occasions, name=object()))):
        return _Visits(carried_forward(wide[0], visits.patients[opens]), visits.patients[opens], visits.times[opens])
    if not opens.all():
        _refuse_two_values(carried_forward(table, occasions), opens)
    return visits._replace(table=carried_forward(table, visits.patients)).take(np.roll(opens, -1))


def _refuse_two_values(table: Table, opens: Bools) -> None:
    previous = np.arange(len(table)) - ~opens
    for _, column in table.frame.items():
        clash = differs(column, previous) & recorded(column, table)[previous]
        if clash.any():
            other = previous[clash.argmax()]
            problem = f"is '{column.iloc[other]}' in {table.where(other)}, a visit of the same patient at the same time"
            raise table.fault(column, clash, problem, f"Keep one, by hand or with {option('where')}.")


def _read(table: Table, visits: Table, taken: Collection[Hashable], options: Mapping[str, Any]) -> _Visits:
    patients = _whose(table, visits, options)
    try:
        column = visits.frame[visits.find(options["visit_time"], option("visit_time"))]
        times = _when(column, visits, patients, table, options)
        if undated := int(np.sum(np.isnan(times) & (patients >= 0))):
            table.notes.append(remark("patients", f"Left out {counted(undated, 'visit')} with no '{column.name}'."))
        usable = np.flatnonzero((patients >= 0) & ~np.isnan(times))
        if not len(usable):
            raise DataError(f"Column '{column.name}' is empty. Say when each visit was.")
        unused = set(map(fold, [*taken, column.name]))
        labels = [label for label in visits.frame.columns if fold(label) not in unused]
        read = _Visits(replace(visits, frame=visits.frame[labels], notes=table.notes), patients, times)
        return _one_row_a_visit(read.take(usable[np.lexsort((times[usable], patients[usable]))]))
    except DataError as error:
        raise DataError(f"Among the visits: {error}") from None


def _cut(outcome: Outcome, visits: _Visits) -> tuple[Outcome, Ints, Ints]:
    """The intervals; the row of the outcome that each is from; and the latest visit at its start, or -1."""
    assert outcome.entry is not None and outcome.patients is not None
    moments = np.unique(np.r_[outcome.entry, outcome.time, visits.times])

    def key(patients: Ints, times: Floats) -> Ints:
        return patients * len(moments) + np.searchsorted(moments, times)

    keys = key(visits.patients, visits.times)
    first_inside = np.searchsorted(keys, key(outcome.patients, outcome.entry), side="right")
    pieces = 1 + np.searchsorted(keys, key(outcome.patients, outcome.time)) - first_inside
    rows = np.repeat(np.arange(len(outcome)), pieces)
    place = np.arange(len(rows)) - (np.cumsum(pieces) - pieces)[rows]
    latest = first_inside[rows] - 1 + place
    is_last = place == pieces[rows] - 1
    entry = np.where(place == 0, outcome.entry[rows], visits.times[latest])
    time = np.where(is_last, outcome.time[rows], np.roll(entry, -1))
    causes = None if outcome.causes is None else outcome.causes[rows] * is_last
    intervals = replace(outcome.take(rows), entry=entry, time=time, event=outcome.event[rows] & is_last, causes=causes)
    is_own = (latest >= 0) & (visits.patients[latest] == outcome.patients[rows])
    return intervals, rows, np.where(is_own, latest, -1)


def _with_values(table: Table, visits: Table, latest: Ints) -> Table:
    """Where both tables have a column, the first's value holds until a visit gives one."""
    values = visits.frame.reindex(latest).reset_index(drop=True)
    frame = table.frame.copy(deep=False)
    shared = [label for label in values.columns if label in frame.columns]
    for label in shared:
        is_known = recorded(values[label], visits)
        frame[label] = values[label].astype(object).where(is_known, frame[label].astype(object)).infer_objects()
        if values[label].dtype == "category":
            frame[label] = frame[label].astype("category")
    assert table.patients is not None
    return replace(
        table,
        frame=pd.concat([frame, values.drop(columns=shared)], axis=1),
        decimal=table.decimal if table.decimal == visits.decimal else None,
        unnamed=table.unnamed | visits.unnamed,
        joined=table.joined.union(values.columns),
        ids=dict(enumerate(table.patients.tolist())),
    )


def with_visits(
    table: Table, outcome: Outcome, visits: Table, taken: Collection[Hashable], options: Mapping[str, Any]
) -> tuple[Table, Outcome]:
    """A row for each interval. `taken` are the outcome's columns and the IDs, which the visits may repeat."""
    read = _read(table, visits, taken, options)
    if outcome.entry is None:
        outcome = replace(outcome, entry=np.zeros(len(outcome)))
    if (instant := outcome.time == 0).any():
        table.lose(instant, "with no time at risk")
        table = table.take(~instant)
        outcome = outcome.take(~instant)
    outcome, rows, latest = _cut(outcome, read)
    table = table.take(rows)
    used = len(np.unique(latest[latest >= 0]))
    statement = (
        f"cut follow-up at each visit, by '{options['visit_time']}', and carried values forward until the next was "
        f"recorded. Of {counted(len(read.times), 'visit')}, {len(read.times) - used:,} began no interval, being "
        "outside follow-up."
    )
    table.notes.append(action("design", statement))

    early = latest < 0
    waiting = len(np.unique(patients_of(outcome)[early]))
    if waiting and "visits" not in options:
        table.lose(early, "with no visit yet", ", so that follow-up starts at the first visit")
        table = table.take(~early)
        outcome = outcome.take(~early)
        latest = latest[~early]
    elif waiting and (new := [label for label in read.table.frame.columns if label not in table.frame.columns]):
        statement = (
            f"{counted(waiting, 'patient')} are at risk before any visit, and then have no value of {listing(new)}. If "
            "a blank means that something had not yet happened, give the first table that column, with its value at "
            "the start."
        )
        table.notes.append(warning("missing-values", statement, new))
    return _with_values(table, read.table, latest), outcome
