"""Checks whether the features are far from what any method here models. The outcome has no part in them."""

from collections.abc import Iterable, Iterator

import numpy as np

from koxkit.covariates.hidden_groups import groups_note, hidden_groups
from koxkit.covariates.scales import discrete, normal_scores, skewed
from koxkit.covariates.splines import span_of
from koxkit.data.arrays import Floats, unit_columns
from koxkit.data.cohort import Cohort
from koxkit.data.outcome import end_rows, first_rows_of_units
from koxkit.errors import listing, option
from koxkit.notes import Note, as_note, warning

_ROWS = 1000  # that are looked at,
_COLUMNS = 2000  # and as many columns
_COLUMNS_FOR_LIMITS = 200
_FEWEST_ROWS = 100
_PILED = 0.3  # the share of a measurement's values at its least or its greatest
_RELATED = 0.5  # a correlation


def _evenly(count: int, most: int) -> slice:
    return slice(None, None, -(-count // most))


def _of_limits(names: list[str], table: Floats) -> Iterator[Note]:
    """Warn of measurements that are piled at a limit, and correlated with others."""
    numbers = np.flatnonzero(~discrete(table))
    measured = table[numbers]
    at_limits = [np.mean(measured == limit(measured, axis=1, keepdims=True), axis=1) for limit in (np.min, np.max)]
    piled = np.flatnonzero(np.maximum(*at_limits) >= _PILED)
    unit = unit_columns(measured.T)
    correlations = np.abs(unit[:, piled].T @ unit)
    correlations[np.arange(len(piled)), piled] = 0.0
    doubted = piled[correlations.max(axis=1, initial=0) >= _RELATED]
    if len(doubted):
        columns = [names[k] for k in numbers[doubted]]
        statement = (
            f"many values of {listing(columns)} lie at one limit, which is far from the "
            "model of the features. If that is a detection limit, correlated features can be selected for "
            f"standing in for the true values. Test such a panel as one, with {option('groups')}."
        )
        yield warning("covariate-model", statement, columns)


def _of_groups(names: list[str], table: Floats, given: Floats) -> Iterator[Note]:
    """Warn of unrecorded groups of patients in a (columns, patients) table."""
    span = span_of(given)
    uneven = skewed(table, span)
    table[uneven] = normal_scores(table[uneven])
    groups = hidden_groups(unit_columns(table.T).T * np.sqrt(table.shape[1]), span)
    if groups is not None:
        yield groups_note(groups, names, is_conditioned_on=False)


def misfit_warnings(cohort: Cohort, seeks_groups: bool = True) -> list[Note]:
    """Warn of detection limits and of unrecorded groups, from a sample of the columns and one row of each unit."""
    at_baseline = end_rows(cohort.outcome)[0]
    one_of_each_unit = np.sort(at_baseline[first_rows_of_units(cohort.outcome.take(at_baseline))])
    rows = one_of_each_unit[_evenly(len(one_of_each_unit), _ROWS)]
    if len(rows) < _FEWEST_ROWS:
        return []
    chosen = _evenly(len(cohort.columns), _COLUMNS)
    names = list(cohort.columns[chosen])
    table = cohort.covariates.values[:, chosen][rows].T
    some = _evenly(len(names), _COLUMNS_FOR_LIMITS)
    warnings = list(_of_limits(names[some], table[some]))
    if seeks_groups:
        warnings += _of_groups(names, table, cohort.covariates.given[rows])
    return warnings


def beside_remarks(warnings: list[Note], remarks: Iterable[str]) -> list[Note]:
    """Drop the warning of unrecorded groups if the method's remarks tell that it conditioned on them."""
    has_told = any(as_note(remark).kind == "hidden-groups" for remark in remarks)
    return [note for note in warnings if not (has_told and note.kind == "hidden-groups")]
