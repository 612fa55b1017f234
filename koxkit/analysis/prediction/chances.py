"""New patients' chances: the times that they run between, and what must be said of those."""

from collections.abc import Iterator, Mapping
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from koxkit.analysis.prediction.baseline_curves import FEWEST_AT_RISK
from koxkit.analysis.prediction.new_values import strata_among
from koxkit.core.results.baselines import Baselines, within_spans
from koxkit.core.results.predictor import Predictor
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.building.clock import times_on_clock
from koxkit.data.building.outcome_columns import aligned
from koxkit.data.options import several
from koxkit.data.reading.cells import number, read_numbers
from koxkit.data.reading.dates import holds_dates, looks_like_date
from koxkit.data.reading.table import Table
from koxkit.errors import DataError, RecipeError, counted, listing, option
from koxkit.notes import Note, remark, warning
from koxkit.runtime.limits import MOST_TIMES

_FEW_AT_START = 0.1  # a share of the patients, below which the earliest entry is nobody's natural start
_MOST_STRETCHES = 3  # that a note lists
_NO_LATER_START = (
    "Fine and Gray's model does not say who is still free of a competing event, so its incidence counts only from "
    f"time zero. For {option('given')}, fit the Cox model with the same {option('competing')}."
)


def chosen_times(times: Any, first: float, last: float) -> Floats:
    """Reads the times that the user asks for, which must lie within the follow-up."""
    try:
        chosen = np.array(several(times), dtype=float).ravel()
    except (TypeError, ValueError):
        raise DataError(f"{option('times')} takes numbers, in the unit of the follow-up, not {times!r}.") from None
    if len(chosen) > MOST_TIMES:
        raise DataError(f"{option('times')} takes at most {MOST_TIMES:,} times, and has {len(chosen):,}. Give fewer.")
    outside = ~((chosen >= first) & (chosen <= last))
    if outside.any():
        remedy = "Choose others."
        if chosen[outside][0] < first and first > 0:
            remedy = "Times are on the clock of the entry times: if that is age, give the age to be reached."
        raise DataError(
            f"The time {chosen[outside][0]:g} is outside the follow-up, which runs from {first:g} to {last:g}. {remedy}"
        )
    return pd.unique(chosen)


def _starts(given: Any, table: Table, baselines: Baselines, landmark: float, options: Mapping[str, Any]) -> Floats:
    """Reads each row's time already survived, which is NaN where a cell is blank. Dates count in days."""
    if isinstance(given, str) and not table.has(given) and number(given, ".") is not None:
        given = number(given, ".")
    if isinstance(given, Real) and not isinstance(given, bool):
        if not baselines.opening <= float(given) <= baselines.last_time:
            raise DataError(
                f"{option('given')} is {float(given):g}, which is outside the follow-up. That runs from "
                f"{baselines.opening:g} to {baselines.last_time:g}: give a time on that clock."
            )
        return np.full(len(table), float(given))
    if isinstance(given, date | np.datetime64) or (isinstance(given, str) and looks_like_date(given)):
        column = pd.Series([given] * len(table), name="given")
    elif isinstance(given, str):
        column = table.frame[table.find(given, option("given"))]
    else:
        column = aligned(given, "given", table)
    if holds_dates(column, table) and "start" not in options:
        raise DataError(
            f"Column '{column.name}' holds dates. Name the dates on which time is zero, such as those of birth, with "
            f"{option('start')}, or give the time already survived as a number."
        )
    starts = times_on_clock(column, table, options)
    if holds_dates(column, table):
        starts = starts - landmark
    outside = (starts < baselines.opening) | (starts > baselines.last_time)
    if (outside | np.isnan(starts)).all() and outside.any():
        remedy = f"That runs from {baselines.opening:g} to {baselines.last_time:g}: give times on that clock."
        raise table.fault(column, outside, "is outside the model's follow-up", remedy)
    return starts


def _on_the_origin(predictor: Predictor, baselines: Baselines, table: Table) -> Iterator[Note]:
    """Says where chances count from if no start was given, and warns where one is plainly needed."""
    assert baselines.follow_up is not None
    share = baselines.follow_up.share_at_start
    first = baselines.first_time
    first_options = predictor.reading["options"]
    entry = None if "landmark" in first_options else first_options.get("entry")
    counting = f"chances count from the cohort's earliest entry, at {first:g}"
    if entry is not None and table.has(entry):
        column = table.frame[table.find(entry, "the entry times")]
        if holds_dates(column, table) or (read_numbers(column, table)[0] > first + baselines.step).any():
            statement = (
                f"{counting}, and not from each patient's own '{entry}'. So they include the risk of the time already "
                f"survived. Name '{entry}' in {option('given')}."
            )
            yield warning("design", statement, [entry])
            return
    advice = f"For a patient who is known to have come further, such as to the age now, use {option('given')}."
    if share < _FEW_AT_START:
        yield warning("design", f"{counting}, and not from a patient's own. {advice}")
    elif share < 1 or first > 0:
        yield remark("design", f"The {counting}. {advice}")


def _first_of(cells: Bools, table: Table, times: Floats) -> tuple[int, str]:
    """Finds the first marked row of (rows, times) cells, with words for it and for how many more there are."""
    rows = np.flatnonzero(cells.any(axis=1))
    row = int(rows[0])
    words = f"{table.where(row)} by time {times[cells[row]][0]:g}"
    if len(rows) > 1:
        words += f" (and {counted(len(rows) - 1, 'more row')})"
    return row, words


def _why_blank(baselines: Baselines, stratum: int, start: float, is_given: bool) -> str:
    assert baselines.follow_up is not None
    if np.isnan(start):
        return f"its value of {option('given')} is missing"
    who = "the model's cohort"
    if len(baselines.strata) > 1:
        who = f"its stratum, '{', '.join(baselines.strata[stratum])}',"
    spans = baselines.follow_up.spans[stratum]
    if not spans:
        return f"{who} was followed for no time"
    stretches = [f"from {first:g} to {last:g}" for first, last in spans[:_MOST_STRETCHES]]
    if len(spans) > _MOST_STRETCHES:
        stretches.append("in later stretches")
    reason = f"it counts from {start:g}, and {who} was followed only {' and '.join(stretches)}"
    if not is_given and start < spans[-1][0]:
        reason += f". Start later, with {option('given')}"
    return reason


def _on_the_follow_up(
    baselines: Baselines, table: Table, strata: Ints, given: Floats | None, times: Floats
) -> Iterator[Note]:
    assert baselines.follow_up is not None
    starts = np.full(len(table), baselines.first_time) if given is None else given
    known = within_spans(baselines.follow_up.spans, strata, starts, times)
    if not known.all():
        row, words = _first_of(~known, table, times)
        reason = _why_blank(baselines, strata[row], starts[row], given is not None)
        yield warning("survival-model", f"no chance is given for {words}: {reason}.")
    ahead = times > starts[:, None]
    unsteady = known & ahead & ~within_spans(baselines.follow_up.ample_spans, strata, starts, times)
    if unsteady.any():
        statement = (
            f"the chance for {_first_of(unsteady, table, times)[1]} is unsteady, as for a part of that time fewer than "
            f"{FEWEST_AT_RISK} such patients were at risk."
        )
        yield warning("power", statement)
    passed = known & (times < starts[:, None])
    if given is not None and passed.any():
        statement = (
            f"there is no risk for {_first_of(passed, table, times)[1]}, as that time has already been survived. "
            f"{option('times')} are on the cohort's clock, and do not count from {option('given')}."
        )
        yield warning("design", statement)


def chance_columns(
    predictor: Predictor, table: Table, risks: Floats, times: Any, given: Any, options: Mapping[str, Any]
) -> dict[str, Floats]:
    """Gives a column of survival or incidence for each time. What must be said of them joins the table's notes."""
    baselines = predictor.baselines
    if baselines is None:
        raise RecipeError(f"This model gives a risk, but no chance by a time. {predictor.why_no_curves}")
    chosen = chosen_times(times, baselines.opening, baselines.last_time)
    strata = strata_among(predictor, baselines, table)
    landmark = predictor.reading["options"].get("landmark", 0.0)
    starts = None
    if given is None:
        table.notes.extend(_on_the_origin(predictor, baselines, table))
    else:
        starts = _starts(given, table, baselines, landmark, options)
        if starts.any() and not baselines.takes_a_start:
            raise RecipeError(_NO_LATER_START)
    if landmark:
        statement = f"Times, and a number in {option('given')}, count from the landmark at {landmark:g}."
        table.notes.append(remark("design", statement))
    if predictor.unmodelled:
        statement = (
            f"the competing event depends on {listing(predictor.unmodelled)}, which the model lacks. So each incidence "
            f"is an average over their values, and can be far from one patient's. Name them in {option('adjust')}."
        )
        table.notes.append(warning("competing-events", statement, predictor.unmodelled))
    table.notes.extend(_on_the_follow_up(baselines, table, strata, starts, chosen))
    chances = predictor.chances(risks, strata, chosen, starts)
    if baselines.gives == "survival":
        chances = 1 - chances
    return {f"{baselines.gives}_{time:.10g}": column for time, column in zip(chosen, chances.T, strict=True)}
