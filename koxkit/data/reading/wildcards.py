"""Names that stand for several columns: * for any text, and ? for one character. Case does not count."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from koxkit.data.options import several
from koxkit.data.reading.table import fold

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


def named_in(options: Mapping[str, Any]) -> set[str]:
    """List all that the options may mean as a column's name, folded."""
    given = [value for key, value in options.items() if key not in _NAMING_NO_COLUMN]
    given += options.get("groups", {}).values()
    given += [re.split("[!=<>]", str(condition))[0] for condition in several(options.get("where"))]
    names = [
        name for value in given if isinstance(value, str | int | list | tuple | Mapping) for name in several(value)
    ]
    return {fold(name) for name in names if isinstance(name, str | int)}


def wildcards_in(options: Mapping[str, Any], key: str) -> list[str]:
    """List the wildcards of the option `key`, but for `THE_REST` in `include`."""
    names = several(options.get(key)) if isinstance(options.get(key), str | list | tuple) else []
    return [str(name) for name in names if is_wildcard(name) and (key, name) != ("include", THE_REST)]
