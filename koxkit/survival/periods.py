"""Follow-up divided at fixed times, for effects that differ from one period to the next."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints, codes_of
from koxkit.data.outcome import Outcome, strata_of

Edge = float | Floats  # a time, or one for each row


class Course(NamedTuple):
    """Each row's risk in each period. Rows that are never compared may have other `cuts`, or infinite ones."""

    risks: Floats  # (periods, rows)
    cuts: Floats  # (periods - 1, rows)

    @classmethod
    def steady(cls, risk: Floats) -> "Course":
        return cls(risk[None], np.empty((0, len(risk))))

    def periods_at(self, times: Floats) -> Ints:
        """Give the number of the period in which each row's own time falls."""
        return np.sum(times > self.cuts, axis=0)

    def padded(self, periods: int) -> "Course":
        """Add periods that are never reached."""
        more = (0, periods - len(self.risks)), (0, 0)
        return Course(np.pad(self.risks, more), np.pad(self.cuts, more, constant_values=np.inf))


class Period(NamedTuple):
    """The rows that have a part in one period's loss, and their outcome in it."""

    rows: Bools
    outcome: Outcome


def within(outcome: Outcome, start: Edge, end: Edge) -> Period:
    """Give those at risk between two times, censored at the second. Only entry times that exist are moved."""
    rows = outcome.time > start
    entry = outcome.entry
    if entry is not None:
        rows &= entry < end
        entry = entry.clip(min=start)
    event = outcome.event & (outcome.time <= end)
    censored = replace(outcome, time=outcome.time.clip(max=end), event=event, entry=entry, causes=None)
    return Period(rows, censored.take(rows))


def events_within(outcome: Outcome, start: Edge, end: Edge) -> Period:
    """Keep every row whole, and count only the events between two times.

    Fine and Gray's weights need that, as they follow the censoring of all follow-up.
    """
    event = outcome.event & (outcome.time > start) & (outcome.time <= end)
    return Period(np.ones(len(outcome), dtype=bool), replace(outcome, event=event))


class Stacked(NamedTuple):
    """The periods' rows one after another, with each period's in strata of their own."""

    rows: Ints  # that each was cut from
    periods: Ints
    outcome: Outcome


def stacked(periods: list[Period]) -> Stacked:
    """Join periods into one outcome, whose loss is the sum of theirs."""
    rows = np.concatenate([np.flatnonzero(period.rows) for period in periods])
    numbers = np.repeat(np.arange(len(periods)), [len(period.outcome) for period in periods])
    joined = {
        field.name: np.concatenate([getattr(period.outcome, field.name) for period in periods])
        for field in fields(Outcome)
        if getattr(periods[0].outcome, field.name) is not None
    }
    outcome = Outcome(**joined)
    strata = codes_of(codes_of(strata_of(outcome)) * len(periods) + numbers)
    return Stacked(rows, numbers, replace(outcome, strata=strata))
