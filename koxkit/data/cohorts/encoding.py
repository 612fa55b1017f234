"""From variables to the matrices of a cohort."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.cohorts import redundancy
from koxkit.data.cohorts.variables import Variable
from koxkit.data.outcome import Outcome, entry_marks_cases
from koxkit.errors import DataError, listing


def stack(variables: list[Variable], n: int) -> tuple[Floats, list[str], Ints]:
    encoded = [variable.encoded() for variable in variables]
    values = np.concatenate([np.empty((0, n)), *(block for block, _ in encoded)]).T
    widths = np.array([len(block) for block, _ in encoded], dtype=np.int64)
    return values, [name for _, names in encoded for name in names], np.repeat(np.arange(len(widths)), widths)


def _lone_levels(variable: Variable) -> Ints:
    return np.flatnonzero(np.bincount(variable.values.astype(int)) == 1)


def _gaps(variables: list[Variable], source: Ints, n: int) -> Bools:
    """(patients, columns), where `source` gives each column's variable."""
    gaps = np.zeros((len(variables), n), dtype=bool)
    for row, variable in zip(gaps, variables, strict=True):
        if variable.gaps is not None:
            row[:] = variable.gaps
    return gaps[source].T


def _given(adjust: Floats, outcome: Outcome) -> Floats:
    """What samplers condition on. Case weights often encode the outcome, and a copy would inherit that."""
    given: list[Floats | Bools] = [adjust]
    if outcome.entry is not None and not entry_marks_cases(outcome):
        given.append(outcome.entry[:, None])
    if outcome.strata is not None:
        given.append(outcome.strata[:, None] == np.unique(outcome.strata)[1:])
    return np.hstack(given)


def assemble(
    variables: list[Variable],
    adjusted: Mapping[Hashable, None],
    groups: Mapping[Hashable, str],
    outcome: Outcome,
    notes: list[str],
) -> Cohort:
    n = len(outcome)
    adjusting = [variable for variable in variables if variable.label in adjusted]
    adjust, _, adjust_source = stack(adjusting, n)
    variables = [variable for variable in variables if variable.label not in adjusted]
    if not variables:
        raise DataError(f"No feature is left to select from. {' '.join(notes[1:])}".strip())
    if clash := {v.label for v in variables if v.label not in groups}.intersection(groups.values()):
        raise DataError(f"The group {listing(clash)} has the name of a column outside it. Rename the group.")
    if coded := [f"'{v.label}' ({len(np.unique(v.values))} levels)" for v in variables if v.levels]:
        notes.append(f"Read as categorical: {', '.join(coded)}.")
    if lone := [f"{v.label}={v.levels[k]}" for v in variables if v.levels for k in _lone_levels(v)]:
        notes.append(f"Levels held by a single patient, which may be typing errors: {listing(lone)}.")
    values, columns, source = stack(variables, n)
    number: dict[Hashable, int] = {}
    feature = np.array([number.setdefault(groups.get(v.label, v.label), len(number)) for v in variables])
    members: list[list[Any]] = [[] for _ in number]
    for variable, position in zip(variables, feature, strict=True):
        members[position].append(variable.label)
    owners = [str(variables[k].label) for k in source]
    notes += redundancy.repeats(values, owners)

    covariates = Covariates(values, feature[source], source, _given(adjust, outcome))
    values.flags.writeable = False
    gaps = None
    if any(variable.gaps is not None for variable in [*variables, *adjusting]):
        gaps = np.hstack([_gaps(variables, source, n), _gaps(adjusting, adjust_source, n)])
    return Cohort(covariates, outcome, adjust, list(number), members, columns, list(dict.fromkeys(notes)), gaps)
