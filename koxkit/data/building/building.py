"""The steps from a table to a cohort: the outcome, then the variables, then their matrices."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.data.building.arms import checked_treatment, without_the_arm
from koxkit.data.building.choice import Choice, choose
from koxkit.data.building.clusters import cluster_notes, refuse_few_units
from koxkit.data.building.codes import outlier_notes
from koxkit.data.building.encoding import assemble, stack
from koxkit.data.building.known_columns import reading_of
from koxkit.data.building.leakage.intervals import screen_intervals
from koxkit.data.building.leakage.screening import Leaks, screen
from koxkit.data.building.missing_values import handle_missing
from koxkit.data.building.naming import naming_of
from koxkit.data.building.rows import followed_rows, refuse_too_few
from koxkit.data.building.streamed import (
    about_columns,
    complete_in_streams,
    for_specialist,
    refuse_unless_streamable,
    streamed_policy,
    with_streams,
)
from koxkit.data.building.time_varying import carry_constants, merged, read_by_patient
from koxkit.data.building.variables import Variable, read_variables, undated, varying
from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.outcome import Outcome, count_patients, has_intervals, simplified
from koxkit.data.reading.gathering import Gathered
from koxkit.data.reading.table import Fates, Table, abridged
from koxkit.errors import counted, listing, option
from koxkit.notes import Note, action, fact

_MOST_REASONS = 30  # in one note


def _with_reasons(reasons: Mapping[Hashable, str]) -> str:
    clauses = [f"'{label}' {reason}" for label, reason in reasons.items()]
    return abridged(clauses, _MOST_REASONS, "; ", "; and {:,} more, which koxkit inspect lists")


def _from_baseline(
    variables: list[Variable], outcome: Outcome, choice: Choice, table: Table
) -> tuple[list[Variable], Leaks]:
    """Give the variables less those that were proved to be from after baseline, unless the user asked for them."""
    judge = screen_intervals if has_intervals(outcome) else screen
    leaks = judge(variables, outcome, table.frame.columns)
    left_out = {label: reason for label, reason in leaks.proved.items() if label not in choice.wanted}
    if left_out:
        statement = f"left out {counted(len(left_out), 'column')} measured after baseline: {_with_reasons(left_out)}."
        advice = f"To keep one beside the rest, use {option('include')}, as in --include '*,{next(iter(left_out))}'."
        table.notes.append(action("leakage", statement, advice, left_out, "warning"))
        table.fates.update({label: ("left out", f"after baseline: it {why}") for label, why in left_out.items()})
    for label, reason in leaks.proved.items():
        if label in choice.wanted:
            statement = f"'{label}' {reason}, and so is not from baseline."
            table.notes.append(fact("leakage", statement, "It was kept as asked.", [label], "warning"))
    return [variable for variable in variables if variable.label not in left_out], leaks


def suspicion_notes(variables: list[Variable], leaks: Leaks) -> Iterator[Note]:
    """Warn of the variables that may be from after baseline."""
    suspected = {each.label: leaks.suspected[each.label] for each in variables if each.label in leaks.suspected}
    if suspected:
        columns = counted(len(suspected), "column")
        statement = f"kept {columns} that may have been measured after baseline: {_with_reasons(suspected)}."
        advice = f"If one was, it hides real effects: leave it out with {option('exclude')}."
        advice += f" If it says who can have the event, as sex may, keep only those patients with {option('where')}."
        yield action("leakage", statement, advice, suspected, "warning")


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
        role = f"{kind}, adjusted for" if label in choice.adjust else f"{kind} feature"
        fates[label] = role, "; ".join(details)


def model_notes(roles: Mapping[str, Any], adjust: list[Hashable], outcome: Outcome) -> Iterator[Note]:
    """Say what is adjusted for, and what the outcome has beside times and events."""
    if adjust:
        yield action("design", f"adjusted for {listing(adjust, 30)}.", columns=adjust)
    if outcome.strata is not None:
        count = len(np.unique(outcome.strata))
        yield action("design", f"stratified by {listing(column.name for column in roles['strata'])} ({count} strata).")
    if has_intervals(outcome):
        intervals = counted(len(outcome), "interval")
        yield fact("design", f"Follow-up was in {intervals}, each with the values at its start.")
    if "entry" in roles and outcome.entry is not None:
        yield fact("design", f"Entry times are from '{roles['entry'].name}'.")
    if "cluster_by" in roles:
        yield from cluster_notes(outcome, roles["cluster_by"].name)
    if "weights" in roles:
        yield fact("design", f"Case weights are from '{roles['weights'].name}'.")


def events_note(outcome: Outcome, how: str) -> Note:
    """Count the events and the patients, and say `how` the events were read."""
    patients = counted(count_patients(outcome), "patient")
    if outcome.owners is not None:
        patients += f" in {counted(len(outcome), 'row')}"
    return action("outcome", f"read {counted(outcome.n_events, 'event')} among {patients}, {how}.")


def _variables(
    table: Table, outcome: Outcome, choice: Choice, options: Mapping[str, Any]
) -> tuple[list[Variable], Table, Outcome]:
    """Read the variables, with the rows that they cover, which are fewer if intervals could be joined."""
    if not has_intervals(outcome):
        return read_variables(table, choice.labels, choice), table, outcome
    variables = read_by_patient(table, outcome, choice)
    if options.get("missing") != "refuse":
        carry_constants(variables, table, outcome)
    return merged(variables, table, outcome)


def build(source: Table, gathered: Gathered, y: Any, options: Mapping[str, Any]) -> Cohort:
    """Build a cohort: its outcome, then its variables, then their matrices.

    The tables were `gathered` from `source`, whose rows `y` follows.
    """
    table, outcome, roles, taken, how, landmark, strata, time_unit = followed_rows(source, gathered, y, options)
    if table.streams:
        refuse_unless_streamable(source, outcome, options)
    table, choice = for_specialist(table, choose(table, options, taken, len(source)))
    variables, table, outcome = _variables(table, outcome, choice, options)
    if "treatment" in roles:
        variables = without_the_arm(variables, roles["treated"].loc[table.rows].to_numpy(), table, choice.adjust)
    variables, leaks = _from_baseline(variables, simplified(outcome), choice, table)
    variables = undated(variables, table, choice.wanted)
    if has_intervals(outcome):  # again, as what was just left out may be all that changed
        variables, table, outcome = merged(variables, table, outcome)
    quantities = {each.label: each.values for each in variables if each.is_quantity}
    table.notes.extend(outlier_notes(quantities, table, outcome))
    naming = naming_of(table, variables, time_unit, options)
    policy = options.get("missing", "impute")
    if table.streams:
        policy = streamed_policy(variables, choice.adjust, options)
    complete = complete_in_streams(table) if policy == "drop" else None
    variables, keep = handle_missing(variables, table, policy, choice.adjust, complete)
    # Only now, as the screen knows another endpoint by the times that it shares with this one.
    outcome = simplified(replace(outcome, time=outcome.time - landmark).take(keep))
    refuse_too_few(outcome)
    refuse_few_units(outcome)
    treatment = None
    if "treatment" in roles:
        treated = roles["treated"].loc[table.rows].to_numpy()[keep]
        treatment = checked_treatment(treated, roles["treatment"].name, roles["arms"], outcome)

    table.notes.insert(0, events_note(outcome, how))
    table.notes.extend(model_notes(roles, list(choice.adjust), outcome))
    variables = varying(variables, table)
    table.notes.extend(suspicion_notes(variables, leaks))
    doubts = leaks.suspected | leaks.proved
    _record(variables, choice, doubts, table.fates)
    cohort = assemble(variables, choice.adjust, choice.groups, outcome, table.notes, bool(table.streams))
    cohort = replace(cohort, about=about_columns(table))
    if table.streams:
        cohort = with_streams(cohort, table, keep, policy)
    return replace(
        cohort,
        medians=policy == "median" or bool(cohort.streams),  # as a specialist sees to its own gaps
        doubts=doubts,
        left_out=table.left_out,
        reading=reading_of(table, roles, strata, variables, options)._replace(naming=naming),
        treatment=treatment,
    )


def covariates_alone(table: Table, barred: Collection[Hashable]) -> Covariates:
    """Give the features of a table whose outcome is of no interest, with medians in their missing values."""
    labels = [label for label in table.frame.columns if label not in barred]
    variables = undated(read_variables(table, labels, Choice(labels, {}, {}, {}, {})), table, ())
    variables = handle_missing(variables, table, "median", ())[0]
    values, _, source = stack(varying(variables, table), len(table))
    return Covariates(values, source, source, values[:, :0])
