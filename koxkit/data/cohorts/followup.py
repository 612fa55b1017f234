"""Read the outcome from `y`, from named columns or from arrays."""

import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohorts.codes import missing_codes
from koxkit.data.cohorts.completeness import refuse_missing_by_status
from koxkit.data.cohorts.events import could_be_causes, could_be_events, read_events
from koxkit.data.cohorts.intervals import refuse_empty_intervals
from koxkit.data.options import ROLES, several
from koxkit.data.outcome import Outcome
from koxkit.data.tables.cells import finite_numbers, levels, without_affixes
from koxkit.data.tables.dates import days_between, looks_like_date
from koxkit.data.tables.gathering import cluster_column
from koxkit.data.tables.histories import patient_codes
from koxkit.data.tables.memory import is_polars, polars_series, to_frame
from koxkit.data.tables.table import Table, fold
from koxkit.errors import DataError, counted, option
from koxkit.notes import action, fact

_TIME_NAME = re.compile(r"time|duration|days|months|years")
_EVENT_NAME = re.compile(r"event|status|death|dead|cens")


def aligned(values: Any, role: str, table: Table) -> pd.Series:
    """Values given apart from the table, in the order of its rows."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    labels = values.index if isinstance(values, pd.Series) else None
    if is_polars(values):
        values = polars_series(values)
    elif np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise DataError(f"{role} must be a column's name or one value a patient, but has shape {np.shape(values)}.")
    series = pd.Series(values)
    if len(series) != len(table):
        raise DataError(f"There are {len(table):,} rows of features but {len(series):,} values of {role}.")
    if labels is not None and table.index is not None and not labels.equals(table.index):
        # A plain 0, 1, 2... may be left over from reset_index, so it identifies nobody.
        plain = pd.RangeIndex(len(table))
        meaningful = not (labels.equals(plain) or table.index.equals(plain))
        if not (meaningful and labels.is_unique and table.index.is_unique and table.index.isin(labels).all()):
            row = next(k for k, (a, b) in enumerate(zip(labels, table.index, strict=True)) if a != b)
            raise DataError(
                f"The index of {role} disagrees with the other inputs': at position {row} it has '{labels[row]}' "
                f"against '{table.index[row]}'. Align them with .loc, or pass .to_numpy() to pair by position."
            )
        series = series.loc[table.index]
        table.notes.append(
            fact("patients", f"The rows of {role} were matched to the features by index, as their order differed.")
        )
    return series.reset_index(drop=True).rename(role if series.name is None else series.name)


def _parts_of(y: Any, table: Table) -> list[pd.Series]:
    """The columns of `y`, or none if it is neither a pair nor a table."""
    is_pair = isinstance(y, tuple | list) and len(y) == 2 and np.ndim(y[0]) == 1
    # With two patients, a pair could as well be their two rows.
    if is_pair and len(y[0]) == len(table) != 2:
        return [aligned(part, f"y[{k}]", table) for k, part in enumerate(y)]
    if np.ndim(y) != 2 and not isinstance(y, dict) and not _is_structured(y):
        return []
    parts = []
    for name, column in to_frame(y).items():
        values = column if isinstance(y, pd.DataFrame) else column.array  # only the user's own index counts
        parts.append(aligned(values, "y", table).rename(name))
    return parts


def _is_structured(y: Any) -> bool:
    return bool(getattr(getattr(y, "dtype", None), "names", None))


def _named_like_event(part: pd.Series) -> bool:
    name = fold(part.name)
    return bool(_EVENT_NAME.search(name)) and not _TIME_NAME.search(name)


def _event_among(parts: list[pd.Series], table: Table) -> int | None:
    """Which of two columns is the event, by the first clue that only one of them shows."""
    signs: list[Callable[[pd.Series], bool]] = [
        lambda part: part.dtype == bool,
        _named_like_event,
        partial(could_be_events, table=table),
        partial(could_be_causes, table=table),
    ]
    for sign in signs:
        clue = list(map(sign, parts))
        if sum(clue) == 1:
            return clue.index(True)
    return None


def _split(y: Any, table: Table, options: Mapping[str, Any]) -> dict[str, Any]:
    """The roles that `y` fills."""
    parts = _parts_of(y, table)
    by_name = {fold(part.name): part for part in parts}
    named = {}
    for role in (*ROLES, "strata"):
        name = options.get(role)
        if isinstance(name, str) and fold(name) in by_name:
            named[role] = by_name[fold(name)]
    if "event" in named and len(named) > 1:
        return named

    if any(role in options for role in ("time", "event", "start", "end")):
        raise DataError("The outcome was given twice. Pass either y, or time= and event=.")
    advice = "Name them: time=..., event=..."
    if len(parts) != 2:
        raise DataError(f"y must hold two things, a time and an event, such as a scikit-survival array. {advice}")
    at = _event_among(parts, table)
    if at is None:
        raise DataError(f"It is not clear which of y's two columns is the time and which is the event. {advice}")
    event = parts[at]
    roles: dict[str, Any] = {"time": parts[1 - at], "event": event}
    if _is_structured(y) and event.dtype == bool and event.any():
        # In a scikit-survival array True is the event, whatever the field is called.
        roles["event_value"] = options.get("event_value", True)
    return roles


def outcome_columns(
    source: Table, table: Table, y: Any, options: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Hashable]]:
    """The column in each role (a list of them for strata), and the labels of those taken from the table.

    Values that are given apart follow the rows of `source`, from which filters and joins made `table`.
    """
    roles: dict[str, Any] = {
        role: options[role] for role in (*ROLES, "strata", "event_value", "competing") if role in options
    }
    used: list[Hashable] = []

    def kept(values: Any) -> Any:
        if isinstance(values, pd.Series):
            return values.iloc[table.rows].reset_index(drop=True)
        return values

    if y is None:
        from_y = {}
    else:
        from_y = {role: kept(values) for role, values in _split(y, source, options).items()}

    def column(value: Any, role: str) -> pd.Series:
        if not isinstance(value, str | int):
            return kept(aligned(value, role, source))
        label = table.find(value, option(role))
        used.append(label)
        table.fates[label] = "outcome", f"named by {option(role)}"
        return table.frame[label]

    for role in ROLES:
        if role in roles and role not in from_y:
            roles[role] = column(roles[role], role)
    if "strata" in from_y:
        from_y["strata"] = [from_y["strata"]]
    elif "strata" in roles:
        strata = roles["strata"]
        is_list = isinstance(strata, list | tuple)
        several_columns = is_list and (len(strata) != len(source) or all(map(table.has, strata)))
        if not several_columns:
            strata = [strata]
        roles["strata"] = [column(value, "strata") for value in strata]
    if "treatment" in options:
        roles["treatment"] = column(options["treatment"], "treatment")
    roles |= from_y
    clock = roles.keys() & {"time", "start", "end"}
    if "event" not in roles or clock not in ({"time"}, {"start", "end"}):
        raise DataError(
            f"Say where the outcome is: {option('event')} with either {option('time')} or both "
            f"{option('start')} and {option('end')}. In Python, y can stand for them."
        )
    for second, first in (("censor_time", "time"), ("censor_end", "end")):
        if second in roles and first not in roles:
            raise DataError(f"{option(second)} stands in for {option(first)} among the censored, so it needs that too.")
    if twice := [label for label in used if used.count(label) > 1]:
        raise DataError(f"Column '{twice[0]}' was named for two parts of the outcome. Each needs its own.")
    clusters = options.get("cluster_by")  # which may be the strata or the IDs as well
    if isinstance(clusters, str | int) and not table.has(clusters):
        roles["cluster_by"] = cluster_column(table, clusters)
    elif clusters is not None:
        roles["cluster_by"] = column(clusters, "cluster_by")
    return roles, used


def _durations(column: pd.Series, table: Table) -> Floats:
    if column.dtype.kind not in "iufm" and any(map(looks_like_date, levels(column, table)[1][:5])):
        raise DataError(f"Column '{column.name}' holds dates. Give follow-up as {option('start')} and {option('end')}.")
    bare = without_affixes(column, table)
    if bare:
        column, note = bare
        table.notes.append(note)
    values = finite_numbers(column, table)
    if (values < 0).any():
        raise table.fault(
            column, values < 0, "is a negative time", "Correct it, or empty the cell to leave the row out."
        )
    seen = values[~np.isnan(values)]
    if len(seen):
        table.notes.extend(missing_codes(column.name, seen, seen.min(), seen.max()))
    return values


def _follow_up(table: Table, roles: Mapping[str, Any], censored: Bools, date_order: str | None) -> Floats:
    """Each patient's time. The censored take theirs from the second column, if there is one and it has a value."""
    columns = [roles[role] for role in ("time", "censor_time", "end", "censor_end") if role in roles]
    if "time" in roles:
        times = [_durations(column, table) for column in columns]
    else:
        times = days_between(roles["start"], columns, table, date_order)
    if len(times) == 1:
        return times[0]
    replaced = censored & ~np.isnan(times[1])
    table.notes.append(
        action(
            "outcome",
            f"took the follow-up of {counted(int(replaced.sum()), 'censored patient')} from '{columns[1].name}'.",
        )
    )
    return np.where(replaced, times[1], times[0])


def read_outcome(table: Table, roles: Mapping[str, Any], options: Mapping[str, Any]) -> tuple[Outcome, Bools, str]:
    """The outcome of every row, which rows have a whole one, and how the events were read."""
    competing = several(roles.get("competing"))
    cause, how = read_events(roles["event"], table, several(roles.get("event_value")), competing)
    if options.get("blank_censored"):
        blank = levels(roles["event"], table)[0] < 0
        cause = np.where(blank, 0.0, cause)
        how += f"; the {counted(int(blank.sum()), 'blank')} in it also count as censored"
    time = _follow_up(table, roles, cause == 0, options.get("date_order"))
    refuse_missing_by_status(table, roles, time, cause.clip(max=1))
    lacking = {"no time": np.isnan(time), "no event status": np.isnan(cause)}

    patients = None if table.patients is None else patient_codes(table)
    entry = weights = strata = None
    if "entry" in roles:
        entry = _durations(roles["entry"], table)
        if patients is not None:
            refuse_empty_intervals(table, roles["entry"], entry, time)
        if (entry > time).any():
            remedy = "Entry and time must count from the same origin."
            raise table.fault(roles["entry"], entry > time, "is after the end of follow-up", remedy)
        lacking |= {"no entry time": np.isnan(entry), "no time at risk (entry equals time)": entry == time}
    if "weights" in roles:
        weights = finite_numbers(roles["weights"], table)
        if (weights < 0).any():
            raise table.fault(roles["weights"], weights < 0, "is a negative weight", "Correct it.")
        lacking["a missing or zero weight"] = ~(weights > 0)
    if roles.get("strata"):
        codes = np.column_stack([levels(column, table)[0] for column in roles["strata"]])
        strata = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        lacking["no stratum"] = codes.min(axis=1) < 0
    clusters = None
    if "cluster_by" in roles:
        clusters = levels(roles["cluster_by"], table)[0]
        lacking["no cluster"] = clusters < 0

    whole = np.ones(len(table), dtype=bool)
    for reason, rows in lacking.items():
        lost = rows & whole
        whole &= ~rows
        if lost.any():
            first = "" if lost.sum() == 1 else "the first is "
            table.lose(lost, f"with {reason}", f": {first}{table.where(int(lost.argmax()))}", whole)
    causes = np.nan_to_num(cause).astype(np.int64) if competing else None
    return Outcome(time, cause == 1, entry, strata, weights, causes, patients, clusters), whole, how
