"""From gathered tables to the rows that have an outcome, cut at any visits or landmark."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.building.arms import NO_ARM, read_arms
from koxkit.data.building.blank_flags import read_blank_flags
from koxkit.data.building.choice import refuse_absurd_categoricals
from koxkit.data.building.clusters import refuse_divided_patients
from koxkit.data.building.followup import read_outcome
from koxkit.data.building.intervals import checked_intervals
from koxkit.data.building.landmark import at_landmark, check_landmark, landmark_time
from koxkit.data.building.naming import unit_of_time
from koxkit.data.building.outcome_columns import outcome_columns
from koxkit.data.building.repeats import refuse_repeats
from koxkit.data.building.visit_records import read_visits
from koxkit.data.building.visits import with_visits
from koxkit.data.options import stop_role
from koxkit.data.outcome import Outcome, count_patients, has_dependent_rows, has_intervals
from koxkit.data.reading.cells import texts_of
from koxkit.data.reading.gathering import OUTCOME_AMONG_VISITS, Gathered, named_covariates, no_sign_of_repeats
from koxkit.data.reading.table import Table, fold
from koxkit.errors import DataError, counted, option
from koxkit.notes import fact

_FEWEST_PATIENTS = 3


class Followed(NamedTuple):
    table: Table
    outcome: Outcome  # whose clock has not yet been restarted at the landmark
    roles: dict[str, Any]  # the column in each; the blank "flags"; a trial's "arms", and who is "treated" by source row
    taken: set[Hashable]  # the outcome's columns, and the IDs
    how: str  # the events were read
    landmark: float  # or zero
    strata: dict[int, list[str]]  # each one's values
    time_unit: str  # or nothing, if it is not known


def refuse_too_few(outcome: Outcome) -> None:
    patients = count_patients(outcome)
    if patients < _FEWEST_PATIENTS or not outcome.event.any():
        left = f"{counted(patients, 'patient')} and {counted(outcome.n_events, 'event')}"
        raise DataError(f"Only {left} are left once incomplete rows are set aside. Check the missing values.")
    if outcome.strata is not None and np.sum(np.unique(outcome.strata, return_counts=True)[1] == 1) > len(outcome) / 2:
        raise DataError(
            f"Most strata hold a single patient, who is compared with nobody. Use coarser {option('strata')}."
        )


def check_repeats(table: Table, outcome: Outcome, taken: list[Hashable], options: Mapping[str, Any]) -> None:
    """Refuse rows that repeat a patient, unless the design allows it. `taken` are the outcome's columns."""
    if options.get("independent_rows"):
        statement = "The rows were taken to be different patients, as asked, and not checked for repeats."
        table.notes.append(fact("patients", statement))
    elif not has_dependent_rows(outcome):
        excluded = no_sign_of_repeats(options)
        spared = [label for label in table.frame.columns if fold(label) in excluded]
        refuse_repeats(table, outcome, [*taken, *spared], named_covariates(options))


def _stratum_values(table: Table, outcome: Outcome, roles: Mapping[str, Any]) -> dict[int, list[str]]:
    if outcome.strata is None:
        return {}
    codes, first = np.unique(outcome.strata, return_index=True)
    texts = [texts_of(column.iloc[first], table) for column in roles["strata"]]
    return {code: list(map(str, values)) for code, values in zip(codes.tolist(), zip(*texts, strict=True), strict=True)}


def _names_of_ends(roles: Mapping[str, Any]) -> str:
    columns = [roles.get("entry", roles.get("start")), roles[stop_role(roles)]]
    return " and ".join(f"'{column.name}'" for column in columns if column is not None)


def followed_rows(
    source: Table, gathered: Gathered, y: Any, options: Mapping[str, Any], has_features: bool = True
) -> Followed:
    """Keep the rows that have an outcome, cut at any visits or landmark.

    The tables were `gathered` from `source`, whose rows `y` follows. Unless it `has_features`, nothing can show that
    rows are repeats.
    """
    table, ids, visits = gathered
    if visits is not None and "visits" not in options and "event" not in options:
        raise DataError(OUTCOME_AMONG_VISITS)
    table.list_columns()
    roles, taken = outcome_columns(source, table, y, options)
    outcome, whole, how, timing = read_outcome(table, roles, options)
    time_unit = unit_of_time(timing.follow_up, table, options)
    refuse_absurd_categoricals(table, options, {*taken, *ids})
    if has_features:
        check_repeats(table, outcome, taken, options)
    strata = _stratum_values(table, outcome, roles)
    if "treatment" in roles:
        arms, roles["arms"] = read_arms(roles["treatment"], table, options)
        roles["treated"] = pd.Series(arms == 1, index=table.rows)
        if (lost := whole & (arms == NO_ARM)).any():
            whole &= ~lost
            table.lose(lost, "in neither arm", kept=whole)
    elif options.keys() & {"control", "treated"}:
        raise DataError(f"Name the column of the arms with {option('treatment')}.")
    if not whole.all():
        table = table.take(whole)
        outcome = outcome.take(whole)
    refuse_too_few(outcome)
    if has_intervals(outcome):
        outcome = checked_intervals(table, outcome, roles["event"], _names_of_ends(roles))
        refuse_divided_patients(table, outcome, roles.get("cluster_by"))
    if visits is not None:
        clock = timing.clock.take(np.flatnonzero(whole))
        records = read_visits(table, visits, clock, [*taken, *ids], options, outcome, timing.follow_up)
        table, outcome = with_visits(table, outcome, records, options)
        table.list_columns()
    table, roles["flags"] = read_blank_flags(table, outcome, {*taken, *ids}, options)
    landmark = landmark_time(options.get("landmark", 0))
    if "landmark" in options:
        check_landmark(options["landmark"], timing.follow_up, table, outcome)
        table, outcome = at_landmark(table, outcome, landmark)
    return Followed(table, outcome, roles, {*taken, *ids}, how, landmark, strata, time_unit)
