"""Checks of start-stop intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from koxkit.data.arrays import Floats
from koxkit.data.outcome import Outcome, in_sequence, patients_of
from koxkit.data.tables.table import Table
from koxkit.errors import DataError, counted, option

_ROUNDING = 1e-9  # relative, within which an interval starts where the last one stopped
_FEWEST_REPEATING = 10  # patients, whose rows all end in the event


def _span(outcome: Outcome, row: int) -> str:
    assert outcome.entry is not None
    return f"from {outcome.entry[row]:g} to {outcome.time[row]:g}"


def refuse_empty_intervals(table: Table, column: pd.Series, entry: Floats, time: Floats) -> None:
    """`column` is that of the entry times."""
    faults = (
        (entry > time, "runs backwards", "Its start and its stop must count from the same origin."),
        (entry == time, "has no length", "Remove the row, and give any event in it to the interval before."),
    )
    for bad, fault, remedy in faults:
        if bad.any():
            row = int(bad.argmax())
            problem = (
                f"starts an interval of patient '{table.patient_of(row)}' that {fault}, as it stops at {time[row]:g}"
            )
            raise table.fault(column, bad, problem, remedy)


def _refuse_repeated_status(table: Table, outcome: Outcome, column: pd.Series) -> None:
    """A final status that was copied to every row would be read as recurrent events."""
    patients = patients_of(outcome)
    rows = np.bincount(patients)
    events = np.bincount(patients, outcome.event)
    throughout = (rows > 1) & (events == rows)
    never = (rows > 1) & (events == 0)
    if throughout.sum() >= _FEWEST_REPEATING and never.any() and np.array_equal(throughout | never, rows > 1):
        row = int(throughout[patients].argmax())
        raise DataError(
            f"Column '{column.name}' is the same in all of each patient's rows, so "
            f"{counted(int(throughout.sum()), 'patient')} would have an event in every interval, as "
            f"'{table.patient_of(row)}' would from {table.where(row)} on. Mark the event only in the interval that it "
            "ends."
        )


def checked_intervals(table: Table, outcome: Outcome, status: pd.Series) -> Outcome:
    """Refuse overlaps. Where a start differs from the last stop only by rounding, it becomes that stop."""
    if outcome.entry is None:
        return outcome
    order = in_sequence(outcome)
    patients = patients_of(outcome)
    same = patients[order[1:]] == patients[order[:-1]]
    earlier = order[:-1][same]
    later = order[1:][same]
    stops = outcome.time[earlier]
    meeting = np.isclose(outcome.entry[later], stops, rtol=_ROUNDING, atol=0) & (stops < outcome.time[later])
    overlapping = np.flatnonzero((outcome.entry[later] < stops) & ~meeting)
    if len(overlapping):
        first = earlier[overlapping[0]]
        second = later[overlapping[0]]
        raise DataError(
            f"Patient '{table.patient_of(first)}' has intervals that overlap: {_span(outcome, first)} in "
            f"{table.where(first)}, and {_span(outcome, second)} in {table.where(second)} "
            f"({counted(len(overlapping), 'overlap')} in all). Each must start no earlier than the last one stops. "
            f"If the rows are two eyes or the like, name the patient in {option('cluster_by')} and not in "
            f"{option('id')}."
        )
    _refuse_repeated_status(table, outcome, status)
    entry = outcome.entry.copy()
    entry[later[meeting]] = stops[meeting]
    return replace(outcome, entry=entry)
