"""Puts the columns through the rules."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np

from koxkit.data.arrays import HUGE, Bools, Floats, Ints, in_parts, mean_ranks, unit_columns
from koxkit.data.building.leakage import names, statuses, times
from koxkit.data.building.leakage.blanks import Endings, later_measurements
from koxkit.data.building.leakage.endings import marks_a_competing_event
from koxkit.data.building.leakage.measures import BEYOND_CHANCE, FEWEST, UNLIKELY, expected, has_few_values
from koxkit.data.building.variables import Variable
from koxkit.data.outcome import Outcome, competing_of, ending_in, has_competing

_CLINICAL_WIDTH = 200  # up to so many columns, every one is examined
_STANDARD_ERRORS = 3.0  # of a correlation with the outcome, from which a column of a wider table is
_MANY_ROWS = 2000  # from which a measurement needs this correlation too, as many are related to the outcome,
_LEAST_CORRELATION = 0.1
_LEAST_SHIFT = 0.75  # or, with few events, means that differ by so many standard deviations
_SPARSE = 0.1  # the share of missing values from which one is, too


@dataclass
class Leaks:
    """For each column, what is wrong with it, as a clause to follow its name."""

    proved: dict[Hashable, str] = field(default_factory=dict)
    suspected: dict[Hashable, str] = field(default_factory=dict)

    def prove(self, variable: Variable, reason: str | None) -> None:
        """Record a proof, if there is one and it is the column's first."""
        if reason:
            self.proved.setdefault(variable.label, reason)

    def suspect(self, variable: Variable, reason: str | None) -> None:
        """Record a suspicion, if there is one and it is the column's first."""
        if reason:
            self.suspected.setdefault(variable.label, reason)

    def settled(self, variables: list[Variable]) -> "Leaks":
        """Give the findings in the order of the variables, with no suspicion of what is proved."""
        labels = [variable.label for variable in variables]
        proved = {label: self.proved[label] for label in labels if label in self.proved}
        unproved = {label: self.suspected[label] for label in labels if label in self.suspected and label not in proved}
        return Leaks(proved, unproved)


def _bars(variables: list[Variable], targets: Floats) -> Floats:
    """Give the (targets, variables) correlations from which a variable is examined."""
    by_chance = _STANDARD_ERRORS / np.sqrt(len(targets))
    if len(targets) < _MANY_ROWS:
        return np.full((targets.shape[1], len(variables)), by_chance)
    spreads = 1 / (np.ptp(targets, axis=0) * np.sqrt(len(targets))).clip(1.0)  # as shares of the range
    material = np.minimum(_LEAST_SHIFT * spreads, _LEAST_CORRELATION).clip(by_chance)
    return np.where([has_few_values(variable) for variable in variables], by_chance, material[:, None])


def _goes_with_outcome(variables: list[Variable], targets: Floats, time: Floats, endings: Endings) -> Bools:
    """Mark the variables that are related to the outcome, or often missing, or that may be times within it.

    `targets` are (patients, any), centred and of length 1.
    """
    values = np.array([variable.values for variable in variables])
    missing = np.isnan(values)
    counts = np.count_nonzero(missing, axis=1)
    worth_it = counts / len(targets) >= _SPARSE
    if counts.any():
        spread = np.sqrt(counts * (1 - counts / len(targets)))
        is_telling = np.abs(missing @ targets).max(axis=1) > _STANDARD_ERRORS * spread / np.sqrt(len(targets))
        for number in np.flatnonzero(is_telling):
            worth_it[number] |= len(targets) < _MANY_ROWS or endings.mostly_in(np.flatnonzero(missing[number]))
        values[missing] = 0.0
        values[missing] = np.repeat(values.sum(axis=1) / (len(targets) - counts).clip(1), counts)
    correlations = np.abs(targets.T @ unit_columns(values.T))
    for number in np.flatnonzero(correlations.max(axis=0) > _STANDARD_ERRORS / np.sqrt(len(targets))):
        worth_it[number] |= values[number].min() >= 0 and not (variables[number].values > time).any()
    return np.asarray((correlations > _bars(variables, targets)).any(axis=0) | worth_it)


def _worth_examining(variables: list[Variable], outcome: Outcome, among: int) -> list[Variable]:
    if among <= _CLINICAL_WIDTH:
        return variables
    parts = in_parts(len(variables), len(outcome))
    targets = unit_columns(np.array([outcome.event, mean_ranks(outcome.time)]).T)
    endings = Endings(outcome)
    related = np.concatenate([_goes_with_outcome(variables[part], targets, outcome.time, endings) for part in parts])
    return [each for each, is_related in zip(variables, related, strict=True) if is_related or each.levels]


class Shortlist:
    """Finds which of many variables `screen` needs to see for each of many outcomes, in one pass for each.

    The variables have their usual values, and marks where those were missing.
    """

    def __init__(self, variables: list[Variable]) -> None:
        self._variables = variables
        self._lengths = np.array([variable.values.std() * np.sqrt(len(variable.values)) for variable in variables])
        self._is_sure = np.array([_is_always_screened(variable) for variable in variables])
        self._gaps = {k: np.flatnonzero(each.missing) for k, each in enumerate(variables) if each.missing is not None}

    def __call__(self, outcome: Outcome, rows: Ints) -> Bools:
        """Mark the variables to screen against the outcome of some rows."""
        if len(self._variables) <= _CLINICAL_WIDTH:
            return np.ones(len(self._variables), dtype=bool)
        every = len(self._variables[0].values)
        own = unit_columns(np.array([outcome.event, mean_ranks(outcome.time), competing_of(outcome)]).T)
        targets = np.zeros((own.shape[1], every))
        targets[:, rows] = own.T
        products = np.array([targets @ variable.values for variable in self._variables]).T
        correlations = np.abs(products) / self._lengths * np.sqrt(every / len(rows))
        is_screened = self._is_sure | (correlations > _bars(self._variables, own)).any(axis=0)
        endings = Endings(outcome)
        places = np.full(every, -1)
        places[rows] = np.arange(len(rows))
        for number, gaps in self._gaps.items():
            if np.abs(targets[:, gaps].sum(axis=1)).max() > _STANDARD_ERRORS * np.sqrt(len(gaps) / every):
                blank = places[gaps]
                is_screened[number] |= len(rows) < _MANY_ROWS or endings.mostly_in(blank[blank >= 0])
        return np.asarray(is_screened)


def _is_always_screened(variable: Variable) -> bool:
    """Tell whether a variable is often missing, may be a time or a level, or may be judged by its name."""
    is_sparse = variable.missing is not None and variable.missing.mean() >= _SPARSE
    return bool(is_sparse or variable.dated or variable.values.min() >= 0 or names.may_be_judged(variable.label))


def _by_content(variables: list[Variable], outcome: Outcome, leaks: Leaks, among: int) -> list[Variable]:
    """Apply the rules that hold for any one cause, and give the variables that were worth examining.

    Some rules are for any column, some for flags, which have few values, and some for what may be a time.
    """
    examined = _worth_examining(variables, outcome, among)
    flags = list(filter(has_few_values, examined))
    closeness = {each: times.with_follow_up(each, outcome) for each in examined if times.may_be_a_time(each, outcome)}
    # Among many columns, some will show any pattern by luck.
    proving = BEYOND_CHANCE / among
    suspecting = UNLIKELY / among
    for variable in examined:
        leaks.prove(variable, statuses.determines_the_event(variable, outcome, proving))
    for flag in flags:
        leaks.prove(flag, statuses.marks_events_by_a_day(flag, outcome, proving))
        leaks.prove(flag, statuses.is_a_cause_of_the_event(flag, outcome, proving))
    for variable in closeness:
        leaks.prove(variable, times.repeats_the_follow_up(closeness[variable], outcome))
        if endpoint := times.other_endpoint(variable, outcome):
            leaks.prove(variable, endpoint.reason)
            for flag in flags:
                if times.is_its_status(flag, endpoint, outcome, proving):
                    leaks.prove(flag, "is another endpoint's status")
                elif times.goes_with(flag, endpoint):
                    leaks.suspect(flag, f"goes closely with '{variable.label}'")
    for variable in times.ends_of_follow_up(variables, outcome):
        leaks.prove(variable, "is a date or an age at the end of follow-up")

    for variable in examined:
        leaks.suspect(variable, statuses.all_but_repeats_the_event(variable, outcome))
    for flag in flags:
        leaks.suspect(flag, statuses.suspicion_of_flag(flag, outcome, suspecting))
    for variable in closeness:
        leaks.suspect(variable, times.suspicion_of_time(variable, closeness[variable], outcome, suspecting))
    return examined


def screen(variables: list[Variable], outcome: Outcome, labels: Collection[Hashable], passed_over: int = 0) -> Leaks:
    """Judge variables that still have their missing values. `labels` are all the table's, the outcome's too.

    So many others may have been `passed_over`, as a `Shortlist` does.
    """
    leaks = Leaks()
    usable = [variable for variable in variables if not (np.abs(variable.values) > HUGE).any()]
    among = len(usable) + passed_over
    if usable and len(outcome) >= FEWEST:
        examined = _by_content(usable, outcome, leaks, among)
        chance = UNLIKELY / among
        due = expected(outcome.time, outcome.event, outcome.entry)
        for flag in filter(has_few_values, examined):
            leaks.suspect(flag, marks_a_competing_event(flag.values, outcome, due, chance))
        any_cause = ending_in(outcome, outcome.event | competing_of(outcome))
        for variable, reason in later_measurements(examined, any_cause, chance):
            leaks.suspect(variable, reason)
        if has_competing(outcome):
            for other in (ending_in(outcome, competing_of(outcome)), any_cause):
                _by_content(usable, other, leaks, among)

    bare_names = set(map(names.bare, labels))
    for variable in variables:
        if standard := names.defining_standard(variable.label, bare_names):
            leaks.prove(variable, f"is an endpoint's name in {standard}")
        elif names.is_suggestive(variable.label):
            leaks.suspect(variable, "is named like something from follow-up")
    return leaks.settled(variables)
