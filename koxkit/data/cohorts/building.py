"""The steps from a table to a cohort: the outcome, then the variables, then their matrices."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.cohorts.choice import Choice, choose
from koxkit.data.cohorts.clusters import cluster_notes, refuse_divided_patients, refuse_few_units
from koxkit.data.cohorts.codes import outlier_notes
from koxkit.data.cohorts.encoding import assemble, stack
from koxkit.data.cohorts.followup import outcome_columns, read_outcome
from koxkit.data.cohorts.intervals import checked_intervals
from koxkit.data.cohorts.landmark import at_landmark, landmark_time
from koxkit.data.cohorts.leakage.intervals import screen_intervals
from koxkit.data.cohorts.leakage.screening import Leaks, screen
from koxkit.data.cohorts.missing_values import handle_missing
from koxkit.data.cohorts.repeats import refuse_repeats
from koxkit.data.cohorts.time_varying import carry_constants, merged, read_by_patient
from koxkit.data.cohorts.variables import Variable, read_variables, undated, varying
from koxkit.data.cohorts.visits import with_visits
from koxkit.data.outcome import Outcome, count_patients, has_dependent_rows, has_intervals, simplified
from koxkit.data.tables.gathering import Gathered, named_covariates, no_sign_of_repeats
from koxkit.data.tables.table import Fates, Table, fold
from koxkit.errors import DataError, counted, listing, option
from koxkit.notes import Note, action, fact

_FEWEST_PATIENTS = 3
_MOST_REASONS = 30  # in one note


def _with_reasons(reasons: Mapping[Hashable, str]) -> str:
    clauses = [f"'{label}' {reason}" for label, reason in reasons.items()]
    if len(clauses) > _MOST_REASONS:
        clauses[_MOST_REASONS:] = [f"and {len(clauses) - _MOST_REASONS:,} more, which koxkit inspect lists"]
    return "; ".join(clauses)


def _from_baseline(
    variables: list[Variable], outcome: Outcome, choice: Choice, table: Table
) -> tuple[list[Variable], Leaks]:
    """The variables less those that were proved to be from after baseline, unless the user asked for them."""
    if has_intervals(outcome):
        leaks = screen_intervals(variables, outcome, table.frame.columns)
    else:
        leaks = screen(variables, outcome, table.frame.columns)
    left_out = {label: reason for label, reason in leaks.proved.items() if label not in choice.wanted}
    if left_out:
        table.notes.append(
            action(
                "leakage",
                f"left out {counted(len(left_out), 'column')} measured after baseline: {_with_reasons(left_out)}.",
                f"To keep one beside the rest, use {option('include')}, as in --include '*,{next(iter(left_out))}'.",
                columns=left_out,
                severity="warning",
            )
        )
        table.fates.update({label: ("left out", f"after baseline: it {why}") for label, why in left_out.items()})
    for label, reason in leaks.proved.items():
        if label in choice.wanted:
            table.notes.append(
                fact(
                    "leakage",
                    f"'{label}' {reason}, and so is not from baseline.",
                    "It was kept as asked.",
                    columns=[label],
                    severity="warning",
                )
            )
    return [variable for variable in variables if variable.label not in left_out], leaks


def _suspicion_notes(variables: list[Variable], leaks: Leaks) -> Iterator[Note]:
    suspected = {each.label: leaks.suspected[each.label] for each in variables if each.label in leaks.suspected}
    if suspected:
        yield (
            action(
                "leakage",
                f"kept {counted(len(suspected), 'column')} that may have been measured after baseline: "
                f"{_with_reasons(suspected)}.",
                f"If one was, it hides real effects: leave it out with {option('exclude')}.",
                columns=suspected,
                severity="warning",
            )
        )


def _record(variables: list[Variable], choice: Choice, doubts: Mapping[Hashable, str], fates: Fates) -> None:
    for variable in variables:
        label = variable.label
        kind, why = fates[label]
        details = [why]
        if variable.missing is not None:
            details.append(f"{variable.missing.sum():,} missing")
        if label in choice.groups:
            details.append(f"in the group '{choice.groups[label]}'")
        if label in doubts:
            details.append(f"it {doubts[label]}")
        if label in choice.adjust:
            role = f"{kind}, adjusted for"
        else:
            role = f"{kind} feature"
        fates[label] = role, "; ".join(details)


def _enough(outcome: Outcome) -> None:
    patients = count_patients(outcome)
    if patients < _FEWEST_PATIENTS or not outcome.event.any():
        left = f"{counted(patients, 'patient')} and {counted(outcome.n_events, 'event')}"
        raise DataError(f"Only {left} are left once incomplete rows are set aside. Check the missing values.")
    if outcome.strata is not None and len(np.unique(outcome.strata)) > len(outcome) / 2:
        raise DataError(
            f"Most strata hold a single patient, who is compared with nobody. Use coarser {option('strata')}."
        )


def _model_notes(roles: Mapping[str, Any], adjust: list[Hashable], outcome: Outcome) -> Iterator[Note]:
    if adjust:
        yield action("design", f"adjusted for {listing(adjust, 30)}.", columns=adjust)
    if outcome.strata is not None:
        count = len(np.unique(outcome.strata))
        yield action("design", f"stratified by {listing(column.name for column in roles['strata'])} ({count} strata).")
    if has_intervals(outcome):
        yield fact(
            "design", f"Follow-up was in {counted(len(outcome), 'interval')}, each with the values at its start."
        )
    if "entry" in roles:
        yield fact("design", f"Entry times are from '{roles['entry'].name}'.")
    if "cluster_by" in roles:
        yield from cluster_notes(outcome, roles["cluster_by"].name)
    if "weights" in roles:
        yield fact("design", f"Case weights are from '{roles['weights'].name}'.")


def _check_repeats(table: Table, outcome: Outcome, taken: list[Hashable], options: Mapping[str, Any]) -> None:
    if options.get("independent_rows"):
        table.notes.append(
            fact("patients", "The rows were taken to be different patients, as asked, and not checked for repeats.")
        )
    elif not has_dependent_rows(outcome):
        excluded = no_sign_of_repeats(options)
        spared = [label for label in table.frame.columns if fold(label) in excluded]
        refuse_repeats(table, outcome, [*taken, *spared], named_covariates(options))


def _variables(
    table: Table, outcome: Outcome, choice: Choice, options: Mapping[str, Any]
) -> tuple[list[Variable], Table, Outcome]:
    """With the rows that they cover, which are fewer if intervals could be joined."""
    order = options.get("date_order")
    if not has_intervals(outcome):
        return read_variables(table, choice.labels, choice.categorical, choice.wanted, order), table, outcome
    variables = read_by_patient(table, outcome, choice, order)
    if options.get("missing") != "refuse":
        carry_constants(variables, table, outcome)
    return merged(variables, table, outcome)


def build(source: Table, gathered: Gathered, y: Any, options: Mapping[str, Any]) -> Cohort:
    """The tables were `gathered` from `source`, whose rows `y` follows."""
    table, ids, visits = gathered
    table.list_columns()
    roles, taken = outcome_columns(source, table, y, options)
    outcome, whole, how = read_outcome(table, roles, options)
    _check_repeats(table, outcome, taken, options)
    if not whole.all():
        table = table.take(whole)
        outcome = outcome.take(whole)
    _enough(outcome)
    if has_intervals(outcome):
        outcome = checked_intervals(table, outcome, roles["event"])
        refuse_divided_patients(table, outcome, roles.get("cluster_by"))
    if visits is not None:
        table, outcome = with_visits(table, outcome, visits, [*taken, *ids], options)
        table.list_columns()
    landmark = landmark_time(options.get("landmark", 0))
    if "landmark" in options:
        table, outcome = at_landmark(table, outcome, landmark)

    choice = choose(table, options, {*taken, *ids}, len(source))
    variables, table, outcome = _variables(table, outcome, choice, options)
    variables, leaks = _from_baseline(variables, simplified(outcome), choice, table)
    variables = undated(variables, table, choice.wanted)
    if has_intervals(outcome):  # again, as what was just left out may be all that changed
        variables, table, outcome = merged(variables, table, outcome)
    table.notes.extend(outlier_notes({each.label: each.values for each in variables if each.is_quantity}, table))
    policy = options.get("missing", "impute")
    variables, keep = handle_missing(variables, table, policy, choice.adjust)
    # Only now, as the screen knows another endpoint by the times that it shares with this one.
    outcome = simplified(replace(outcome, time=outcome.time - landmark).take(keep))
    _enough(outcome)
    refuse_few_units(outcome)

    events = counted(outcome.n_events, "event")
    patients = counted(count_patients(outcome), "patient")
    table.notes.insert(0, action("outcome", f"read {events} among {patients}, {how}."))
    table.notes.extend(_model_notes(roles, list(choice.adjust), outcome))
    variables = varying(variables, table)
    table.notes.extend(_suspicion_notes(variables, leaks))
    doubts = leaks.suspected | leaks.proved
    _record(variables, choice, doubts, table.fates)
    cohort = assemble(variables, choice.adjust, choice.groups, outcome, table.notes)
    return replace(cohort, medians=policy == "median", doubts=doubts, left_out=table.left_out)


def covariates_alone(table: Table, barred: Collection[Hashable]) -> Covariates:
    """The features of a table whose outcome is of no interest, with medians in their missing values."""
    labels = [label for label in table.frame.columns if label not in barred]
    variables = undated(read_variables(table, labels, (), ()), table, ())
    variables = handle_missing(variables, table, "median", ())[0]
    values, _, source = stack(varying(variables, table), len(table))
    return Covariates(values, source, source, values[:, :0])
