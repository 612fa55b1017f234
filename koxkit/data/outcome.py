"""The survival outcome, once it has been read."""

from dataclasses import dataclass, fields, replace

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints, codes_of, sequence_of

INTERVAL_FIELDS = ("event", "time", "entry", "id")  # of a structured array of intervals
_ENOUGH = 10  # patients of each sort, for a pattern in the entry times not to be chance


@dataclass(frozen=True, eq=False)
class Outcome:
    """Right-censored follow-up, in rows. A row is a patient, unless `patients` says otherwise.

    Parameters
    ----------
    time
        When follow-up ended.
    event
        Whether it ended in the event.
    entry
        When it began. A patient is at risk on ``(entry, time]``.
    strata
        Integer codes. Each stratum has its own baseline hazard.
    weights
        Positive case weights.
    causes
        Integer codes of how each row ended: 0 censored, 1 in the event, and more for competing events.
    patients
        Integer codes, where a patient has several rows. Those are intervals that do not overlap.
    clusters
        Integer codes, where patients are not independent.
    owners
        Integer codes, where a patient has several rows that are not intervals, such as gap times or two eyes. They
        serve only to count patients: it is `clusters` that ties those rows together.

    Examples
    --------
    >>> outcome = Outcome(time=np.array([2.0, 5.0, 7.0]), event=np.array([True, False, True]))
    >>> outcome.take(np.array([0, 1])).n_events
    1
    """

    time: Floats
    event: Bools
    entry: Floats | None = None
    strata: Ints | None = None
    weights: Floats | None = None
    causes: Ints | None = None
    patients: Ints | None = None
    clusters: Ints | None = None
    owners: Ints | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def n_events(self) -> int:
        """How many rows end in the event."""
        return int(self.event.sum())

    def take(self, rows: Ints | Bools) -> "Outcome":
        """Give the outcome of some of the rows."""
        parts = (getattr(self, field.name) for field in fields(self))
        return Outcome(*(None if part is None else part[rows] for part in parts))  # type: ignore[arg-type]

    def structured(self) -> np.ndarray:
        """Give the event and the time as scikit-survival writes them.

        Intervals also have the fields ``entry`` and ``id``.
        """
        if self.patients is not None:
            parts = [self.event, self.time, self.entry, self.patients]
            return np.asarray(np.rec.fromarrays(parts, names=INTERVAL_FIELDS))  # type: ignore[call-overload]
        y = np.empty(len(self), dtype=[("event", "?"), ("time", "<f8")])
        y["event"] = self.event
        y["time"] = self.time
        return y


def optional_parts(outcome: Outcome) -> list[str]:
    """Give the names of the fields that it has, beyond the times and the events, and that a fit must allow for."""
    names = [field.name for field in fields(outcome) if field.default is None and field.name != "owners"]
    return [name for name in names if getattr(outcome, name) is not None]


def strata_of(outcome: Outcome) -> Ints:
    if outcome.strata is None:
        return np.zeros(len(outcome), dtype=np.int64)
    return outcome.strata


def entries_of(outcome: Outcome) -> Floats:
    """Give the time at which each row's follow-up began, which is zero unless the outcome says otherwise."""
    return np.zeros(len(outcome)) if outcome.entry is None else outcome.entry


def weights_of(outcome: Outcome) -> Floats:
    if outcome.weights is None:
        return np.ones(len(outcome))
    return outcome.weights


def competing_of(outcome: Outcome) -> Bools:
    """Mark the rows that end in a competing event."""
    if outcome.causes is None:
        return np.zeros(len(outcome), dtype=bool)
    return outcome.causes > 1


def has_competing(outcome: Outcome) -> bool:
    return bool(competing_of(outcome).any())


def ending_in(outcome: Outcome, event: Bools) -> Outcome:
    """Give the same follow-up, with something else as its one event."""
    return replace(outcome, event=event, causes=None)


def by_cause(outcome: Outcome) -> list[Outcome]:
    """Give the outcome, and that of the competing events together, if there are any."""
    if not has_competing(outcome):
        return [outcome]
    return [outcome, ending_in(outcome, competing_of(outcome))]


def censoring_of(outcome: Outcome) -> Outcome:
    """Give the same follow-up, with being censored as the event."""
    return ending_in(outcome, ~outcome.event if outcome.causes is None else outcome.causes == 0)


def units_of(outcome: Outcome) -> Ints:
    """For each row, give the number of its independent unit: its cluster, or else its patient."""
    for codes in (outcome.clusters, outcome.patients):
        if codes is not None:
            return codes_of(codes)
    return np.arange(len(outcome))


def first_rows_of_units(outcome: Outcome) -> Ints:
    """For each independent unit, in the order of `units_of`, give its first row."""
    return np.unique(units_of(outcome), return_index=True)[1]


def has_intervals(outcome: Outcome) -> bool:
    return outcome.patients is not None


def has_dependent_rows(outcome: Outcome) -> bool:
    return outcome.patients is not None or outcome.clusters is not None


def patients_of(outcome: Outcome) -> Ints:
    """For each row, give the number of its patient, from zero. Only intervals share one: see `owners_of`."""
    if outcome.patients is None:
        return np.arange(len(outcome))
    return codes_of(outcome.patients)


def owners_of(outcome: Outcome) -> Ints:
    """For each row, give the number of the person whose it is, be it an interval, a gap time or an eye."""
    if outcome.owners is None:
        return patients_of(outcome)
    return codes_of(outcome.owners)


def count_patients(outcome: Outcome) -> int:
    return int(owners_of(outcome).max(initial=-1)) + 1


def count_follow_ups(outcome: Outcome) -> int:
    """Give the number of rows, with each patient's intervals counted as one."""
    return int(patients_of(outcome).max(initial=-1)) + 1


def count_units(outcome: Outcome) -> int:
    return int(units_of(outcome).max(initial=-1)) + 1


def units_with_event(outcome: Outcome) -> int:
    return count_units(outcome.take(outcome.event))


def in_sequence(outcome: Outcome) -> Ints:
    """Give the rows by patient, and then by time."""
    return sequence_of(patients_of(outcome), outcome.time)


def end_rows(outcome: Outcome) -> tuple[Ints, Ints]:
    """Give each patient's first row, and their last."""
    counts = np.bincount(patients_of(outcome))
    ends = np.cumsum(counts)
    order = in_sequence(outcome)
    return order[ends - counts], order[ends - 1]


def by_patient(outcome: Outcome) -> Outcome:
    """Give each patient one row, from their first entry to their last exit, with the event if they ever had it."""
    if not has_intervals(outcome):
        return outcome
    first, last = end_rows(outcome)
    whole = outcome.take(last)
    event = np.bincount(patients_of(outcome), outcome.event) > 0
    causes = None if whole.causes is None else np.where(event, 1, whole.causes)
    return simplified(replace(whole, event=event, causes=causes, entry=outcome.take(first).entry))


def until_first_event(outcome: Outcome) -> Bools:
    """Mark the rows that no event of their patient precedes."""
    patients = patients_of(outcome)
    first_event = np.full(count_follow_ups(outcome), np.inf)
    np.minimum.at(first_event, patients[outcome.event], outcome.time[outcome.event])
    return outcome.time <= first_event[patients]


def simplified(outcome: Outcome) -> Outcome:
    """Drop the parts that say nothing: entry at zero for all, one row a patient, or one patient a cluster."""
    if outcome.entry is not None and not outcome.entry.any():
        outcome = replace(outcome, entry=None)
    if outcome.clusters is not None and count_units(outcome) == count_follow_ups(outcome):
        outcome = replace(outcome, clusters=None, owners=None)
    if has_intervals(outcome) and count_patients(outcome) == len(outcome):
        outcome = replace(outcome, patients=None)
    return outcome


def _entry_marks_cases(outcome: Outcome) -> bool:
    """Tell whether only patients with some event enter late, as in Prentice's form of a case-cohort study."""
    if outcome.entry is None or np.sum(~outcome.event) < _ENOUGH:
        return False
    late = outcome.entry > outcome.entry.min()
    ended = outcome.event | competing_of(outcome)
    if np.sum(~ended) < _ENOUGH:  # so that ending says nothing, unless it is in the event
        ended = outcome.event
    return bool(late.sum() >= _ENOUGH and ended[late].all())


def entry_to_condition_on(outcome: Outcome) -> Floats | None:
    """Find when each row's patient entered, unless there are no such times or they would give the event away.

    The start of a later interval is not one: it often says just that a covariate has changed.
    """
    if has_intervals(outcome):
        entry = entry_to_condition_on(by_patient(outcome))
        return None if entry is None else entry[patients_of(outcome)]
    if _entry_marks_cases(outcome):
        return None
    return outcome.entry
