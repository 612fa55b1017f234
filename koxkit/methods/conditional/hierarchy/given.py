"""A tree that the user brings, such as probes within genes within pathways."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koxkit.core import Cohort, note
from koxkit.data.arrays import Ints
from koxkit.data.reading.cells import spelled
from koxkit.data.reading.formats import read_file
from koxkit.data.reading.table import tidy
from koxkit.errors import DataError, RecipeError, counted, listing
from koxkit.methods.modules.gene_sets import read_gmt
from koxkit.notes import remark

Sets = dict[str, list[Any]]
_OUTSIDE = -1
_FORM = (
    "It needs the features in its first column, and then a column for each level of groups, such as gene and pathway."
)


def sets_in_table(table: pd.DataFrame, source: str = "The tree's table") -> Sets:
    """Read the features of each group from a table. A name that two levels share gets its level's heading before it."""
    if table.shape[1] < 2:
        raise RecipeError(f"{source} has {counted(table.shape[1], 'column')}. {_FORM}")
    cells = table.astype(object).map(spelled, na_action="ignore").fillna("").to_numpy()
    sets: Sets = {}
    for heading, names in zip(table.columns[1:], cells.T[1:], strict=True):
        of_level: Sets = {}
        for feature, name in zip(cells[:, 0], names, strict=True):
            if feature and any(map(str.isalnum, name)):  # annotations have "---" for none
                of_level.setdefault(name, []).append(feature)
        sets |= {f"{heading} {name}" if name in sets else name: own for name, own in of_level.items()}
    if not sets:
        raise RecipeError(f"{source} puts no feature in a group. {_FORM}")
    return sets


def sets_in_file(file: Path) -> Sets:
    """Read the groups of a GMT file, or of a table in any format."""
    if ".gmt" in map(str.lower, file.suffixes):
        return read_gmt(file)
    return sets_in_table(read_file(file).frame, f"'{file}'")


def flattened(nested: Mapping[Any, Any]) -> Sets:
    """Give all the features of each group of a nested dict, whose lists may hold features and further dicts."""
    sets: Sets = {}

    def features_of(content: Any) -> list[Any]:
        if isinstance(content, Mapping):
            found = [(str(name), features_of(inner)) for name, inner in content.items()]
            for name, own in found:
                if set(sets.setdefault(name, own)) != set(own):
                    raise ValueError(f"two groups are called '{name}'. Rename one of them")
            content = [own for _, own in found]
        if isinstance(content, str) or not isinstance(content, Iterable):
            return [content.item() if isinstance(content, np.generic) else content]
        return [feature for each in content for feature in features_of(each)]

    features_of(nested)
    return sets


def _refuse_overlap(groups: Mapping[str, Ints], cohort: Cohort) -> None:
    """Refuse two groups that share a feature unless one holds the other. They come in order of size."""
    names = list(groups)
    outermost = np.full(len(cohort.features), _OUTSIDE)
    for number, (name, features) in enumerate(groups.items()):
        for inner, count in zip(*np.unique(outermost[features], return_counts=True), strict=True):
            if inner != _OUTSIDE and count < len(groups[names[inner]]):
                shared = [cohort.features[k] for k in features[outermost[features] == inner]]
                raise DataError(
                    f"The groups '{names[inner]}' and '{name}' both have {listing(shared, 3)}, but neither holds the "
                    "other, so they are no tree. Put each feature in one of them, or use the recipe 'modules', whose "
                    "sets may overlap."
                )
        outermost[features] = number


def groups_in(cohort: Cohort, sets: Mapping[str, Sequence[Any]]) -> dict[str, Ints]:
    """Find the features of each group, the smallest group first. Of those that are alike, the first is kept."""
    numbers = {tidy(label): k for k, labels in enumerate(cohort.members) for label in labels}
    numbers |= {tidy(name): k for k, name in enumerate(cohort.features)}
    named = dict.fromkeys(tidy(member) for members in sets.values() for member in members)
    unknown = [member for member in named if member not in numbers]
    if named and len(unknown) == len(named):
        remedy = "Spell them alike, in the same case." if cohort.reading else "In a study, give their numbers from 0."
        raise DataError(
            f"No member of the tree is a feature here. It names {listing(unknown, 3)}, and the table has "
            f"{listing(cohort.features, 3)}. {remedy}"
        )
    if unknown:
        statement = f"Not among the features: {counted(len(unknown), 'member')} of the tree, {listing(unknown)}."
        note(remark("columns", statement, unknown))
    is_placed = np.isin(np.arange(len(cohort.features)), [numbers[each] for each in named if each in numbers])
    if alone := [cohort.features[k] for k in np.flatnonzero(~is_placed)]:
        statement = f"In no group of the tree, and so tested alone: {counted(len(alone), 'feature')}, {listing(alone)}."
        note(remark("columns", statement, alone))

    first_with: dict[tuple[int, ...], str] = {}
    for name, members in sets.items():
        first_with.setdefault(tuple(sorted({numbers[each] for each in map(tidy, members) if each in numbers})), name)
    groups = {first_with[own]: np.array(own) for own in sorted(first_with, key=len) if len(own) > 1}
    _refuse_overlap(groups, cohort)
    return groups
