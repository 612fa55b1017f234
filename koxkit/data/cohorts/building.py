"""The steps from a table to a cohort: the outcome, then the variables, then their matrices."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.cohorts.choice import Choice, choose
from koxkit.data.cohorts.encoding import assemble, stack
from koxkit.data.cohorts.followup import outcome_columns, read_outcome
from koxkit.data.cohorts.gaps import handle_missing
from koxkit.data.cohorts.hindsight.screening import screen
from koxkit.data.cohorts.repeats import refuse_repeats
from koxkit.data.cohorts.variables import Variable, read_variables, undated, varying
from koxkit.data.outcome import Outcome
from koxkit.data.tables.gathering import named_covariates
from koxkit.data.tables.table import Fates, Table
from koxkit.errors import DataError, counted, listing, option

_FEWEST_PATIENTS = 3


def _from_baseline(
    variables: list[Variable], outcome: Outcome, choice: Choice, table: Table
) -> tuple[list[Variable], dict[Hashable, str]]:
    """The variables less those measured after baseline, and the doubts about some that stay."""
    found = screen(variables, outcome)
    left_out = {label: reason for label, reason in found.after.items() if label not in choice.wanted}
    if left_out:
        reasons = "; ".join(f"'{label}' {reason}" for label, reason in left_out.items())
        table.notes.append(
            f"Warning: left out {counted(len(left_out), 'column')} measured after baseline: {reasons}. To keep one "
            f"beside the rest, use {option('include')}, as in --include '*,{next(iter(left_out))}'."
        )
        table.fates.update({label: ("left out", f"after baseline: it {why}") for label, why in left_out.items()})
    for label in [label for label in found.after if label in choice.wanted]:
        table.notes.append(
            f"Warning: '{label}' {found.after[label]}, and so is not from baseline. It was kept as asked."
        )
    doubts = {label: reason for label, reason in (found.doubts | found.after).items() if label not in left_out}
    return [variable for variable in variables if variable.label not in left_out], doubts


def _record(variables: list[Variable], choice: Choice, doubts: Mapping[Hashable, str], fates: Fates) -> None:
    for variable in variables:
        label = variable.label
        kind, why = fates[label]
        details = [why]
        if variable.gaps is not None:
            details.append(f"{variable.gaps.sum():,} missing")
        if label in choice.groups:
            details.append(f"in the group '{choice.groups[label]}'")
        if label in doubts:
            details.append(f"it {doubts[label]}")
        role = f"{kind}, adjusted for" if label in choice.adjust else f"{kind} feature"
        fates[label] = role, "; ".join(details)


def _enough(outcome: Outcome) -> None:
    if len(outcome) < _FEWEST_PATIENTS or not outcome.event.any():
        left = f"{counted(len(outcome), 'patient')} and {counted(int(outcome.event.sum()), 'event')}"
        raise DataError(f"Only {left} are left once incomplete rows are set aside. Check the missing values.")
    if outcome.strata is not None and len(np.unique(outcome.strata)) > len(outcome) / 2:
        raise DataError(
            f"Most strata hold a single patient, who is compared with nobody. Use coarser {option('strata')}."
        )


def _model_notes(roles: Mapping[str, Any], adjust: list[Hashable], outcome: Outcome) -> Iterator[str]:
    if adjust:
        yield f"Adjusted for {listing(adjust, 30)}."
    if outcome.strata is not None:
        count = len(np.unique(outcome.strata))
        yield f"Stratified by {listing(column.name for column in roles['strata'])} ({count} strata)."
    if "entry" in roles:
        yield f"Entry times are from '{roles['entry'].name}'."
    if "weights" in roles:
        yield f"Case weights are from '{roles['weights'].name}'."


def build(source: Table, table: Table, ids: list[Hashable], y: Any, options: Mapping[str, Any]) -> Cohort:
    """`table` was gathered from `source`, whose rows `y` follows. `ids` are its columns of patient IDs."""
    table.list_columns()
    roles, taken = outcome_columns(source, table, y, options)
    outcome, whole, how = read_outcome(table, roles, options)
    if options.get("independent_rows"):
        table.notes.append("The rows were taken to be different patients, as asked, and not checked for repeats.")
    else:
        refuse_repeats(table, outcome, taken, named_covariates(options))
    if not whole.all():
        table, outcome = table.take(whole), outcome.take(whole)
    _enough(outcome)

    choice = choose(table, options, {*taken, *ids}, len(source))
    variables = read_variables(table, choice.labels, choice.categorical, choice.wanted, options.get("date_order"))
    variables, doubts = _from_baseline(variables, outcome, choice, table)
    variables = undated(variables, table, choice.wanted)
    policy = options.get("missing", "impute")
    variables, keep = handle_missing(variables, table, policy, choice.adjust)
    outcome = outcome.take(keep)
    _enough(outcome)

    events = counted(int(outcome.event.sum()), "event")
    table.notes.insert(0, f"Read {events} among {counted(len(outcome), 'patient')}, {how}.")
    table.notes.extend(_model_notes(roles, list(choice.adjust), outcome))
    variables = varying(variables, table)
    _record(variables, choice, doubts, table.fates)
    cohort = assemble(variables, choice.adjust, choice.groups, outcome, table.notes)
    return replace(cohort, medians=policy == "median", doubts=doubts, left_out=table.left_out)


def covariates_alone(table: Table, barred: Collection[Hashable]) -> Covariates:
    """The features of a table whose outcome is of no interest, with medians in their gaps."""
    labels = [label for label in table.frame.columns if label not in barred]
    variables = undated(read_variables(table, labels, (), ()), table, ())
    variables = handle_missing(variables, table, "median", ())[0]
    values, _, source = stack(varying(variables, table), len(table))
    return Covariates(values, source, source, values[:, :0])
