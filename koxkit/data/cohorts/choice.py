"""Which columns the user asked to use, and as what."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

from koxkit.data.options import several
from koxkit.data.tables.table import Table
from koxkit.errors import DataError, listing, option

Labels = dict[Hashable, None]  # a set that keeps its order
_LISTS_OF_COLUMNS = ("adjust", "include", "exclude", "categorical", "strata")
_THE_REST = "*"


class Choice(NamedTuple):
    labels: list[Hashable]  # to read: the features and the adjusted covariates
    adjust: Labels
    categorical: Labels
    groups: dict[Hashable, str]  # each grouped column's group
    wanted: Labels  # named by the user, and so never taken for IDs


def _memberships(groups: Mapping[str, Mapping[Hashable, None]]) -> dict[Hashable, str]:
    member: dict[Hashable, str] = {}
    for name, labels in groups.items():
        for label in labels:
            if member.setdefault(label, name) != name:
                raise DataError(f"Column '{label}' is in both the groups '{member[label]}' and '{name}'. Choose one.")
    return member


def _whole(names: Any, table: Table) -> Any:
    """Put together again the pieces of a column's name that was split at its commas."""
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return names
    most = max((str(label).count(",") for label in table.frame.columns), default=0) + 1
    whole, start = [], 0
    while start < len(names):
        ends = range(min(start + most, len(names)), start + 1, -1)
        end = next((end for end in ends if table.has(",".join(names[start:end]))), start + 1)
        whole.append(",".join(names[start:end]))
        start = end
    return whole


def with_whole_names(options: Mapping[str, Any], table: Table) -> dict[str, Any]:
    whole = {key: _whole(options[key], table) for key in _LISTS_OF_COLUMNS if key in options}
    groups = {name: _whole(names, table) for name, names in options.get("groups", {}).items()}
    return {**options, **whole, "groups": groups}


def choose(table: Table, options: Mapping[str, Any], taken: Collection[Hashable], rows: int) -> Choice:
    """`taken` are the outcome's columns and the IDs; `rows` is the length of the user's table."""

    def find(key: str, names: Any) -> Labels:
        listed = several(names)
        if hasattr(names, "columns") or len(set(map(str, listed))) < len(listed) == rows:
            raise DataError(f"{key}= takes the names of columns, not their values. Add the values to the table first.")
        found = dict.fromkeys(table.find(name, option(key)) for name in listed)
        if key not in ("exclude", "categorical") and (clash := [label for label in found if label in taken]):
            raise DataError(f"{listing(clash)} is an ID or part of the outcome, so it cannot be in {option(key)}.")
        return found

    adjust, exclude, categorical = (find(key, options.get(key)) for key in ("adjust", "exclude", "categorical"))
    included = options.get("include")
    with_rest = not table.has(_THE_REST) and _THE_REST in map(str, several(included))
    include = find("include", [name for name in several(included) if name != _THE_REST] if with_rest else included)
    only = bool(include) and not with_rest
    groups = _memberships({name: find("groups", names) for name, names in options.get("groups", {}).items()})
    if clash := [label for label in [*adjust, *groups] if label in exclude or (label in adjust and label in groups)]:
        raise DataError(f"{listing(clash)} is named in more than one of adjust, exclude and groups. Choose one.")
    wanted = adjust | include | dict.fromkeys(groups)
    labels: list[Hashable] = []
    unasked: list[Hashable] = []
    for label in table.frame.columns:
        if label not in taken:
            (unasked if label in exclude or (only and label not in wanted) else labels).append(label)
    table.leave_out(unasked, "as asked")
    return Choice(labels, adjust, categorical, groups, wanted)
