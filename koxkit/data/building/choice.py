"""Which columns the user asked to use, and as what."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

from koxkit.data.options import several
from koxkit.data.reading.ids import is_named_like_an_id
from koxkit.data.reading.table import Table, fold
from koxkit.data.reading.wildcards import MATCHED, THE_REST, matching, named_in, wildcards_in
from koxkit.errors import DataError, listing, option
from koxkit.runtime.limits import MOST_LEVELS, refuse_many_levels

Labels = dict[Hashable, None]  # a set that keeps its order
_LISTS_OF_COLUMNS = ("adjust", "include", "exclude", "categorical", "strata", "competing")
_NO_ROLE = ("include", "exclude", "categorical", "where", "missing_in", "units", "labels")
_STRONGER = {"adjust": ("exclude",), "include": (), "exclude": ("include",)}  # whose own names a wildcard passes over
_SURELY_TOO_MANY = 10 * MOST_LEVELS  # distinct cells, whichever rows are later left out or spellings joined


class Choice(NamedTuple):
    labels: list[Hashable]  # to read: the features and the adjusted covariates
    adjust: Labels
    categorical: Labels
    groups: dict[Hashable, str]  # each grouped column's group
    wanted: Labels  # named by the user, and so never taken for IDs
    date_order: str | None = None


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
    most_pieces = 1 + max((str(label).count(",") for label in table.frame.columns), default=0)
    whole = []
    rest = list(names)
    while rest:
        count = min(most_pieces, len(rest))
        while count > 1 and not table.has(",".join(rest[:count])):
            count -= 1
        whole.append(",".join(rest[:count]))
        del rest[:count]
    return whole


def _expanded(options: Mapping[str, Any], key: str, table: Table) -> list[Hashable]:
    """Put in place of each wildcard of one option the columns that it matches, if there are any.

    A column that has a role by its own name keeps that, and only `exclude` takes an ID.
    """
    roles = {name: value for name, value in options.items() if name not in _NO_ROLE}
    named = named_in(roles | {name: options.get(name) for name in _STRONGER[key]})
    free = [label for label in table.frame.columns if fold(label) not in named]
    if key != "exclude":
        free = [label for label in free if not is_named_like_an_id(label)]
    wildcards = [name for name in wildcards_in(options, key) if not table.has(name)]
    found = {name: matching(name, free) or [name] for name in wildcards}
    return [label for name in several(options[key]) for label in found.get(str(name), [name])]


def with_whole_names(options: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """Give the options with the names of columns joined at their commas, and with their wildcards spelled out."""
    whole = {key: _whole(options[key], table) for key in _LISTS_OF_COLUMNS if key in options}
    groups = {name: _whole(names, table) for name, names in options.get("groups", {}).items()}
    joined = {**options, **whole, "groups": groups}
    if wildcards_in(joined, "adjust"):  # first, as the others pass over what it names
        joined["adjust"] = _expanded(joined, "adjust", table)
    expanded = {key: _expanded(joined, key, table) for key in ("include", "exclude") if wildcards_in(joined, key)}
    if "include" in expanded:
        exact = set(map(fold, several(joined["include"])))
        expanded[MATCHED] = [label for label in expanded["include"] if fold(label) not in exact]
    return joined | expanded


def choose(table: Table, options: Mapping[str, Any], taken: Collection[Hashable], rows: int) -> Choice:
    """Find the columns that the user asked to use, and as what.

    `taken` are the outcome's columns and the IDs; `rows` is the length of the user's table.
    """

    def find(key: str, names: Any) -> Labels:
        listed = several(names)
        one_for_each_row = len(listed) == rows and len(set(map(str, listed))) < rows
        if hasattr(names, "columns") or one_for_each_row:
            raise DataError(f"{key}= takes the names of columns, not their values. Add the values to the table first.")
        found = dict.fromkeys(table.find(name, option(key)) for name in listed)
        clash = [label for label in found if label in taken]
        if clash and key not in ("exclude", "categorical"):
            raise DataError(f"{listing(clash)} is an ID or part of the outcome, so it cannot be in {option(key)}.")
        return found

    adjust = find("adjust", options.get("adjust"))
    exclude = find("exclude", options.get("exclude"))
    categorical = find("categorical", options.get("categorical"))
    included = options.get("include")
    with_rest = not table.has(THE_REST) and THE_REST in map(str, several(included))
    if with_rest:
        included = [name for name in several(included) if name != THE_REST]
    include = find("include", included)
    groups = _memberships({name: find("groups", names) for name, names in options.get("groups", {}).items()})

    clash = [label for label in [*adjust, *groups] if label in exclude or (label in adjust and label in groups)]
    if clash:
        raise DataError(f"{listing(clash)} is named in more than one of adjust, exclude and groups. Choose one.")
    matched = set(options.get(MATCHED, ()))
    wanted = adjust | dict.fromkeys([*(label for label in include if label not in matched), *groups])
    only_wanted = bool(include) and not with_rest
    free = [label for label in table.frame.columns if label not in taken]
    asked = wanted | include
    unasked = dict.fromkeys(label for label in free if label in exclude or (only_wanted and label not in asked))
    table.leave_out(unasked, "as asked")
    labels = [label for label in free if label not in unasked]
    return Choice(labels, adjust, categorical, groups, wanted, options.get("date_order"))


def refuse_absurd_categoricals(table: Table, options: Mapping[str, Any], taken: Collection[Hashable]) -> None:
    """Refuse a named categorical of far too many levels, before the slower checks of a long table.

    `taken` are the outcome's columns and the IDs. Columns nearer the limit are judged once they are read.
    """

    def named(key: str) -> list[Hashable]:
        names = [name for name in several(options.get(key)) if isinstance(name, str | int) and table.has(name)]
        return [table.find(name, option(key)) for name in names]

    if len(table) <= _SURELY_TOO_MANY:
        return
    for label in named("categorical"):
        is_wanted = "include" not in options or label in [*named("include"), *named("adjust")]
        if is_wanted and label not in [*taken, *named("exclude")]:
            distinct = table.frame[label].dropna().astype(str).nunique()
            if distinct > _SURELY_TOO_MANY:
                refuse_many_levels(label, distinct)
