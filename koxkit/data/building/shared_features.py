"""A table's features, read once for many outcomes. Each outcome's cohort is then some of their rows."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Ints, Reals
from koxkit.data.building.blank_flags import read_blank_flags
from koxkit.data.building.building import events_note, model_notes, suspicion_notes
from koxkit.data.building.choice import choose
from koxkit.data.building.clusters import refuse_few_units
from koxkit.data.building.codes import outlier_notes
from koxkit.data.building.encoding import assemble, to_condition_on
from koxkit.data.building.known_columns import reading_of, units_in
from koxkit.data.building.leakage.screening import Leaks, Shortlist, screen
from koxkit.data.building.missing_values import handle_missing
from koxkit.data.building.naming import naming_of
from koxkit.data.building.rows import Followed, refuse_too_few
from koxkit.data.building.variables import Variable, read_variables, undated, varying
from koxkit.data.cohort import Cohort, columns_by_label
from koxkit.data.outcome import Outcome, simplified
from koxkit.data.reading.table import Table

_FIRST_LOOK = 100  # rows, in which most columns show that they vary


class Placed(NamedTuple):
    """An outcome, and the rows of the shared features that it is of."""

    outcome: Outcome
    rows: Ints


def rows_of(matrix: Reals, rows: Ints) -> Reals:
    """Take some rows of a (patients, columns) matrix, with each column in one piece of memory."""
    return matrix.T.take(rows, axis=1).T


def _has_constant(matrix: Reals, rows: Ints) -> bool:
    doubted = np.flatnonzero(np.ptp(matrix[rows[:: len(rows) // _FIRST_LOOK + 1]], axis=0) == 0)
    return any(np.ptp(matrix[rows, column]) == 0 for column in doubted)


class SharedFeatures:
    """The features of a table with one row a patient. `taken` are the IDs and every outcome's columns.

    Attributes
    ----------
    cohort
        All the rows, with an outcome that only holds its place.
    """

    def __init__(self, table: Table, taken: Collection[Hashable], options: Mapping[str, Any], rows: int) -> None:
        placeholder = Outcome(np.arange(1.0, len(table) + 1), np.ones(len(table), dtype=bool))
        table, self._flags = read_blank_flags(table, placeholder, set(taken), options)
        choice = choose(table, options, taken, rows)
        variables = undated(read_variables(table, choice.labels, choice), table, choice.wanted)
        quantities = {each.label: each.values for each in variables if each.is_quantity}
        table.notes.extend(outlier_notes(quantities, table, placeholder))
        del quantities
        self._naming = naming_of(table, variables, "", options)
        policy = options.get("missing", "impute")
        variables, is_kept = handle_missing(variables, table, policy, choice.adjust)
        variables = varying(variables, table)
        cohort = assemble(variables, choice.adjust, choice.groups, placeholder.take(is_kept), table.notes)
        self.cohort = replace(cohort, medians=policy == "median")
        self._adjust = list(choice.adjust)
        self._labels = list(table.frame.columns)
        self._units = units_in(table, variables)
        self._places = np.full(rows, -1)
        self._places[table.rows[is_kept]] = np.arange(is_kept.sum())
        self._variables = variables
        self._leaks_of: dict[str, Leaks] = {}
        self.point_to(self.cohort)

    def point_to(self, cohort: Cohort) -> None:
        """Take a cohort with other values in its empty cells, and let the variables share its memory."""
        self.cohort = cohort
        places = columns_by_label(cohort)
        for variable in self._variables:
            column = places[variable.label][0]
            if variable.levels is None and column < len(cohort.columns):
                variable.values = cohort.covariates.values[:, column]
                variable.missing = None if variable.missing is None or cohort.gaps is None else cohort.gaps[:, column]
        self._shortlist = Shortlist(self._variables)

    def placed(self, followed: Followed) -> Placed:
        """Give an outcome on those of its rows that the features have."""
        places = self._places[followed.table.rows]
        outcome = simplified(followed.outcome.take(places >= 0))
        refuse_too_few(outcome)
        refuse_few_units(outcome)
        return Placed(outcome, places[places >= 0])

    def _leaks(self, placed: Placed) -> Leaks:
        is_screened: Bools = self._shortlist(*placed)
        screened = []
        for variable in np.array(self._variables)[is_screened]:
            values = variable.values[placed.rows]
            if variable.missing is not None:
                values[variable.missing[placed.rows]] = np.nan
            screened.append(Variable(variable.label, values, variable.levels, dated=variable.dated))
        return screen(screened, placed.outcome, self._labels, len(self._variables) - len(screened))

    def cohort_of(self, name: str, followed: Followed, options: Mapping[str, Any]) -> Cohort | None:
        """Give one outcome's cohort; or None if it must lose a column, as constant there or from after baseline."""
        whole = self.cohort
        outcome, rows = placed = self.placed(followed)
        if _has_constant(whole.covariates.values, rows) or _has_constant(whole.adjust, rows):
            return None
        if name not in self._leaks_of:
            self._leaks_of[name] = self._leaks(placed)
        leaks = self._leaks_of[name]
        if leaks.proved:
            return None
        table = followed.table
        left_out = list(table.left_out)
        if incomplete := len(table) - len(rows):
            left_out.append(("with missing values", incomplete))
        notes = [events_note(outcome, followed.how), *table.notes, *whole.notes]
        notes += [*model_notes(followed.roles, self._adjust, outcome), *suspicion_notes(self._variables, leaks)]
        values = rows_of(whole.covariates.values, rows)
        values.flags.writeable = False
        adjust = whole.adjust[rows]
        gaps = None if whole.gaps is None else rows_of(whole.gaps, rows)
        reading = reading_of(table, followed.roles | {"flags": self._flags}, followed.strata, [], options)
        return replace(
            whole,
            covariates=replace(whole.covariates, values=values, given=to_condition_on(adjust, outcome)),
            outcome=outcome,
            adjust=adjust,
            gaps=gaps if gaps is not None and gaps.any() else None,
            notes=list(dict.fromkeys(notes)),
            doubts=leaks.suspected,
            left_out=left_out,
            reading=reading._replace(units=self._units, naming=self._naming._replace(time_unit=followed.time_unit)),
        )
