"""Names that stand for several columns: * for any text, and ? for one character. Case does not count."""

import re
from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from koxkit.data.options import several
from koxkit.data.reading.table import fold

WITH_WILDCARDS = ("adjust", "include", "exclude")  # the options that take them
THE_REST = "*"  # alone in `include`, where it stands for all the usual features
MATCHED = "matched"  # the option that lists what only a wildcard of `include` named, which overrides no guess
_NAMING_NO_COLUMN = {
    MATCHED,
    "event_value",
    "control",
    "treated",
    "landmark",
    "samples",
    "missing_values",
    "join",
    "reader",
}


def is_wildcard(name: object) -> bool:
    """Tell whether a name could stand for several columns."""
    return isinstance(name, str) and ("*" in name or "?" in name)


def matching(wildcard: str, labels: Iterable[Hashable]) -> list[Hashable]:
    """List the labels that a wildcard stands for. Brackets, as in "ALT [U/L]", are plain text."""
    pattern = re.compile(re.escape(fold(wildcard)).replace(r"\*", ".*").replace(r"\?", "."))
    return [label for label in labels if pattern.fullmatch(fold(label))]


def _in_natural_order(path: Path) -> list[str | int]:
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split("([0-9]+)", path.name))]


def files_of(source: Any) -> list[Any]:
    """List the files that a wildcard in a file's name stands for, with chr2 before chr10; or else just the source."""
    if not isinstance(source, str | PathLike):
        return [source]
    path = Path(source).expanduser()
    if not is_wildcard(path.name) or path.exists() or not path.parent.is_dir():
        return [source]
    names = matching(path.name, (each.name for each in path.parent.iterdir()))
    return sorted((path.parent / str(name) for name in names), key=_in_natural_order) or [source]


def _in_conditions(where: Any) -> list[Any]:
    """List the columns of some conditions, which may be in lists and dicts within a list."""
    if isinstance(where, Mapping):
        return list(where)
    if isinstance(where, list | tuple):
        return [name for each in where for name in _in_conditions(each)]
    return [re.split("[!=<>]", str(condition))[0] for condition in several(where)]


def named_in(options: Mapping[str, Any]) -> set[str]:
    """List all that the options may mean as a column's name, folded."""
    given = [value for key, value in options.items() if key not in _NAMING_NO_COLUMN]
    given += options.get("groups", {}).values()
    given += _in_conditions(options.get("where"))
    names = [
        name for value in given if isinstance(value, str | int | list | tuple | Mapping) for name in several(value)
    ]
    return {fold(name) for name in names if isinstance(name, str | int)}


def wildcards_in(options: Mapping[str, Any], key: str) -> list[str]:
    """List the wildcards of the option `key`, but for `THE_REST` in `include`."""
    names = several(options.get(key)) if isinstance(options.get(key), str | list | tuple) else []
    return [str(name) for name in names if is_wildcard(name) and (key, name) != ("include", THE_REST)]
