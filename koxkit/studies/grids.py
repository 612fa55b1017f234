"""A study's designs and methods, with their grids and levels spelled out."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from koxkit.core import Design, Method
from koxkit.core.component import Component, Parameters, coerce
from koxkit.errors import RecipeError
from koxkit.methods.knockoffs.knockoffs import Composed
from koxkit.runtime.limits import MOST_SETTINGS
from koxkit.studies.entries import entered_method

_NOT_AN_FDR = ("pfer", "k-fwer")
_OF_THE_LEVEL = ("filter.fdr", "fdr")


def label_with(family: str, varied: Mapping[str, Any]) -> str:
    return ", ".join([family, *(f"{name} = {value}" for name, value in varied.items())])


class Entrant(NamedTuple):
    """One method at one level. `family` is the user's label, and `varied` its values in any grid."""

    family: str
    varied: dict[str, Any]
    method: Method

    @property
    def label(self) -> str:
        return label_with(self.family, self.varied)


def _combinations(grid: Any, whose: str, example: str) -> Iterator[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not all(isinstance(axis, list | tuple) and axis for axis in grid.values()):
        raise RecipeError(f"A {whose}'s grid must give a list of values for each parameter, such as {example}.")
    count = prod(map(len, grid.values()))
    if count > MOST_SETTINGS:
        raise RecipeError(f"A {whose}'s grid may cross at most {MOST_SETTINGS:,} settings, and one has {count:,}.")
    return (dict(zip(grid, values, strict=True)) for values in product(*grid.values()))


def designs_in(entry: Any) -> Iterator[Design]:
    """Yield a design, or one for each combination in the table's ``grid``."""
    if not isinstance(entry, Mapping):
        yield coerce(Design, entry)
        return
    fixed = {name: value for name, value in entry.items() if name != "grid"}
    for values in _combinations(entry.get("grid", {}), "design", "p = [100, 200]"):
        yield coerce(Design, fixed | values)


def checked_levels(levels: Any) -> list[float]:
    """Read a list of levels, and put them in rising order."""
    is_list = isinstance(levels, Sequence) or getattr(levels, "ndim", 0) == 1
    if not is_list or not len(levels) or not all(isinstance(each, Real) and 0 < float(each) < 1 for each in levels):
        raise RecipeError(f"Levels must be a list of numbers between 0 and 1, such as [0.05, 0.1], not {levels!r}.")
    return sorted(set(map(float, levels)))


def _dotted(grid: Any, prefix: str = "") -> Any:
    """Give nested tables as one, with names such as ``statistic.alpha``, which is how TOML reads such a name."""
    if not isinstance(grid, Mapping):
        return grid
    flat: dict[str, Any] = {}
    for name, axis in grid.items():
        flat |= _dotted(axis, f"{prefix}{name}.") if isinstance(axis, Mapping) else {f"{prefix}{name}": axis}
    return flat


def _with(whole: Any, path: str, value: Any) -> Any:
    """Change the parameter at a dotted path. A part that is left to a named recipe gets a table of changes."""
    if isinstance(whole, Composed):
        return whole.replace(recipe=_with(whole.recipe, path, value))
    name, _, rest = path.partition(".")
    if not isinstance(whole, Parameters):
        changes = dict(whole) if isinstance(whole, Mapping) else {}
        return changes | {name: _with(changes.get(name), rest, value) if rest else value}
    return whole.replace(**{name: _with(getattr(whole, name, None), rest, value) if rest else value})


def _plain(value: Any) -> Any:
    """Give a grid's value as a table shows it."""
    if isinstance(value, Component):
        value = value.to_dict() if type(value).model_fields else value.name
    if isinstance(value, type):
        return getattr(value, "name", value.__name__)
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, default=_plain)
    return value.item() if hasattr(value, "item") else value


def _with_its_filter_at(usual: Method, method: Method, rule: Any, levels: list[float] | None) -> Method:
    """Keep the recipe's level under a filter from a grid, unless that names a level of its own."""
    named = rule.model_fields_set if isinstance(rule, Parameters) else rule
    if not isinstance(named, set | Mapping) or "fdr" not in named:
        return method if usual.error_rate in _NOT_AN_FDR else method.replace(fdr=usual.level)
    if levels is not None:
        raise RecipeError("A filter in a grid has an 'fdr' of its own, which the levels would replace. Leave it out.")
    return method


def entrants_in(label: str, entry: Any, levels: list[float] | None, folder: Path = Path()) -> Iterator[Entrant]:
    """Yield a method for each combination in its table's ``grid``, at the table's own levels or else the study's."""
    grid: Any = {}
    if isinstance(entry, Mapping):
        entry = dict(entry)
        grid = _dotted(entry.pop("grid", {}))
        for name in _OF_THE_LEVEL:
            if isinstance(grid, dict) and name in grid:
                entry["fdr"] = grid.pop(name)
        if "fdr" in entry:
            levels = checked_levels(entry.pop("fdr")) if isinstance(entry["fdr"], list | tuple) else None
    usual = entered_method(entry, folder)
    for values in _combinations(grid, "method", "copies = [1, 5]"):
        method = usual
        for path, value in values.items():
            method = _with(method, path, value).relative_to(folder)
        varied = {name: _plain(value) for name, value in values.items()}
        if "filter" in values and method.error_rate not in _NOT_AN_FDR:
            method = _with_its_filter_at(usual, method, values["filter"], levels)
        if levels is None or method.error_rate in _NOT_AN_FDR:
            yield Entrant(label, varied, method)
        else:
            yield from (Entrant(label, varied, method.replace(fdr=level)) for level in levels)
