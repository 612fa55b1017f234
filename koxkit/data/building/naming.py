"""What the tables and the figures call the columns and the time, and what change in a column an effect is for."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from typing import Any

from koxkit.data.building.clock import Times
from koxkit.data.building.variables import Variable
from koxkit.data.cohort import DOUBLING, Naming
from koxkit.data.reading.cells import number
from koxkit.data.reading.durations import unit_described, unit_in
from koxkit.data.reading.table import Table, fold, tidy
from koxkit.errors import DataError, option
from koxkit.notes import remark

_LONGEST = 200  # characters of a label


def _text(given: Any, whose: str) -> str:
    if not isinstance(given, str) or not 0 < len(tidy(given)) <= _LONGEST:
        raise DataError(f"{whose} is {given!r}. Give a text of 1 to {_LONGEST} characters.")
    return tidy(given)


def _labels(table: Table, variables: list[Variable], options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Give the file's labels of the variables, and then the user's, which replace them."""
    for variable in variables:
        if label := tidy(table.labels.get(variable.label, "")):
            yield str(variable.label), label[:_LONGEST]
    streamed = {name for stream in table.streams for name in stream.labels}
    for name, label in options.get("labels", {}).items():
        is_known = name in options.get("groups", {}) or name in streamed
        column = name if is_known else table.find(name, option("labels"))
        yield str(column), _text(label, f"The label of '{name}'")


def _step(name: Hashable, given: Any) -> float | str:
    if isinstance(given, str) and fold(given) == DOUBLING:
        return DOUBLING
    step = number(given, ".") if isinstance(given, str) else given
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < float(step) < math.inf:
        raise DataError(f"In {option('units')}, '{name}' has {given!r}. Give a positive number, or '{DOUBLING}'.")
    return float(step)


def _steps(table: Table, variables: list[Variable], options: Mapping[str, Any]) -> Iterator[tuple[Any, float | str]]:
    by_label = {variable.label: variable for variable in variables}
    for name, given in options.get("units", {}).items():
        label = table.find(name, option("units"))
        step = _step(name, given)
        if label not in by_label:
            table.notes.append(remark("columns", f"'{label}' has a unit, but is not in the analysis.", [label]))
            continue
        variable = by_label[label]
        if variable.levels:
            raise DataError(f"'{label}' was read as categorical, so it has no unit. Take it out of {option('units')}.")
        if step == DOUBLING and (variable.values < 0).any():
            remedy = f"Declare a code with {option('missing_in')}, or give a number in {option('units')}."
            raise table.fault(table.frame[label], variable.values < 0, "is negative, and so has no doubling", remedy)
        yield label, step


def unit_of_time(follow_up: Times, table: Table, options: Mapping[str, Any]) -> str:
    """Give the user's name for the unit of time, or else what the values, the label or the name of its column show."""
    found = follow_up.unit
    if "time_unit" in options:
        named = _text(options["time_unit"], option("time_unit"))
        if found and found.is_certain and unit_in(named) != found.name:
            raise DataError(
                f"The follow-up in '{follow_up.name}' counts in {found.name}, and {option('time_unit')} converts "
                f"nothing. Leave it out, or give a column of {named}."
            )
        return named
    if found and found.is_certain:
        return found.name
    label = table.labels.get(follow_up.name, "")
    labelled = unit_described(label)
    guessed = labelled or (found.name if found else "")
    if guessed:
        statement = (
            f"The follow-up is shown in {guessed}, from the {'label' if labelled else 'name'} of '{follow_up.name}'. "
            f"If that is wrong, give {option('time_unit')}."
        )
        table.notes.append(remark("outcome", statement, [follow_up.name]))
    return guessed


def naming_of(table: Table, variables: list[Variable], time_unit: str, options: Mapping[str, Any]) -> Naming:
    """Gather the labels and the units. The `variables` must still have a value for each of the table's rows."""
    labels = dict(_labels(table, variables, options))
    labels = {name: label for name, label in labels.items() if label != name}
    uses = Counter([*labels.values(), *({str(variable.label) for variable in variables} - labels.keys())])
    labels = {name: label if uses[label] == 1 else f"{label} [{name}]" for name, label in labels.items()}
    return Naming(tuple(labels.items()), tuple(_steps(table, variables, options)), time_unit)
