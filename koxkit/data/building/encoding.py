"""From variables to the matrices of a cohort."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints, non_missing
from koxkit.data.building.missing_values import with_usual_values
from koxkit.data.building.redundancy import redundancy_notes
from koxkit.data.building.variables import Variable
from koxkit.data.cohort import Cohort, Covariates, as_observed, columns_by_label
from koxkit.data.outcome import Outcome, entry_to_condition_on, simplified
from koxkit.errors import DataError, listing, option
from koxkit.notes import Note, action, remark
from koxkit.runtime.memory import refuse_large_table


def _joined(blocks: list[Floats], n: int) -> Floats:
    """Join (any, n) blocks. If they are already the successive rows of one array, it is viewed and not copied."""
    if len(blocks) > 1 and blocks[0].base is not None:
        first = blocks[0]
        is_row = (each.base is first.base and each.shape == (1, n) and each.flags.c_contiguous for each in blocks)
        if all(is_row) and np.all(np.diff([each.ctypes.data for each in blocks]) == first.nbytes):
            return np.lib.stride_tricks.as_strided(
                first, (len(blocks), n), (first.nbytes, first.itemsize), writeable=False
            )
    return np.concatenate([np.empty((0, n)), *blocks])


def stack(variables: list[Variable], n: int) -> tuple[Floats, list[str], Ints]:
    columns = sum(len(variable.levels or [None]) for variable in variables)
    remedy = "Join rare levels, or keep fewer columns."
    refuse_large_table(n, columns, "The table with an indicator for each level", remedy)
    encoded = [variable.encoded() for variable in variables]
    values = _joined([block for block, _ in encoded], n).T
    widths = np.array([len(block) for block, _ in encoded], dtype=np.int64)
    return values, [name for _, names in encoded for name in names], np.repeat(np.arange(len(widths)), widths)


def _missing_cells(variables: list[Variable], source: Ints, n: int) -> Bools:
    """Mark the missing cells, as (columns, patients). `source` gives each column's variable."""
    missing = np.zeros((len(variables), n), dtype=bool)
    for row, variable in zip(missing, variables, strict=True):
        if variable.missing is not None:
            row[:] = variable.missing
    return missing[source]


def to_condition_on(adjust: Floats, outcome: Outcome) -> Floats:
    """Gather what samplers condition on. Case weights often encode the outcome, and a copy would inherit that."""
    given: list[Floats | Bools] = [adjust]
    entry = entry_to_condition_on(outcome)
    if entry is not None:
        given.append(entry[:, None])
    if outcome.strata is not None:
        strata = np.unique(outcome.strata)
        remedy = f"Use coarser {option('strata')}."
        refuse_large_table(len(outcome), len(strata), "An indicator for each stratum", remedy)
        given.append(outcome.strata[:, None] == strata[1:])
    return np.hstack(given)


def _level_notes(variables: list[Variable]) -> Iterator[Note]:
    coded = []
    lone = []
    for variable in variables:
        if variable.levels:
            counts = np.bincount(variable.values.astype(int))
            coded.append(f"'{variable.label}' ({np.count_nonzero(counts)} levels)")
            lone += [f"{variable.label}={variable.levels[code]}" for code in np.flatnonzero(counts == 1)]
    if coded:
        yield action("columns", f"read as categorical: {', '.join(coded)}.")
    if lone:
        yield remark("odd-values", f"Levels held by a single patient, which may be typing errors: {listing(lone)}.")


def _features(variables: list[Variable], groups: Mapping[Hashable, str]) -> dict[Hashable, list[Any]]:
    """Give each feature's name and its variables' labels. A variable outside any group is a feature."""
    ungrouped = {variable.label for variable in variables if variable.label not in groups}
    clash = ungrouped.intersection(groups.values())
    if clash:
        raise DataError(f"The group {listing(clash)} has the name of a column outside it. Rename the group.")
    features: dict[Hashable, list[Any]] = {}
    for variable in variables:
        name = groups.get(variable.label, variable.label)
        features.setdefault(name, []).append(variable.label)
    return features


def assemble(
    variables: list[Variable],
    adjusted: Mapping[Hashable, None],
    groups: Mapping[Hashable, str],
    outcome: Outcome,
    notes: list[Note],
    more_stream: bool = False,
) -> Cohort:
    """Encode the variables as a cohort. It needs some feature, unless `more_stream`."""
    n = len(outcome)
    adjusting = [variable for variable in variables if variable.label in adjusted]
    variables = [variable for variable in variables if variable.label not in adjusted]
    if not variables and not more_stream:
        raise DataError(f"No feature is left to select from. {' '.join(notes[1:])}".strip())
    features = _features(variables, groups)
    number = {label: position for position, labels in enumerate(features.values()) for label in labels}
    feature_of = np.array([number[variable.label] for variable in variables], dtype=np.int64)

    adjust, _, adjust_source = stack(adjusting, n)
    adjust = adjust.copy(order="F")  # and no view, which could not be written to
    values, columns, source = stack(variables, n)
    values.flags.writeable = False
    notes += _level_notes(variables)
    if variables:
        notes += redundancy_notes(values, [str(variables[k].label) for k in source])

    missing = None
    if any(variable.missing is not None for variable in [*variables, *adjusting]):
        missing = np.vstack([_missing_cells(variables, source, n), _missing_cells(adjusting, adjust_source, n)]).T
    return Cohort(
        covariates=Covariates(values, feature_of[source], source, to_condition_on(adjust, outcome)),
        outcome=outcome,
        adjust=adjust,
        features=list(features),
        members=list(features.values()),
        columns=columns,
        notes=list(dict.fromkeys(notes)),
        gaps=missing,
        terms=[term for variable in [*variables, *adjusting] for term in variable.terms()],
    )


def subset(cohort: Cohort, rows: Bools) -> Cohort:
    """Give some rows of a cohort as if they were all that had been read.

    Usual values and reference levels are found anew, and variables that are then constant are left out.
    """
    places = columns_by_label(cohort)
    variables = []
    for label, columns in places.items():
        values = as_observed(cohort, columns)[rows]
        if len(np.unique(non_missing(values))) > 1:
            variables.append(with_usual_values(Variable(label, values, list(cohort.terms[columns[0]].levels) or None)))
    adjusted = dict.fromkeys(label for label, columns in places.items() if columns[0] >= len(cohort.columns))
    groups = {label: name for name, labels in zip(cohort.features, cohort.members, strict=True) for label in labels}
    part = assemble(variables, adjusted, groups, simplified(cohort.outcome.take(rows)), [])
    return replace(part, medians=cohort.medians, reading=cohort.reading)
