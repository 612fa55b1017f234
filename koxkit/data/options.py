"""How to read a cohort: the options that every way into koxkit shares."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, get_args

from koxkit.errors import DataError, option, suggestion

Names = str | int | Sequence[str | int]


class DataOptions(TypedDict, total=False):
    """Keywords of `select`, `Recipe.run` and `calibrate` that say what the columns are.

    Attributes
    ----------
    time, event, entry, weights, start, end
        A column's name, or the values. `start` and `end` are dates that replace `time`.
    event_value
        The value or values of `event` that mean the event. All others are censored.
    strata
        One or more columns' names, or the values.
    adjust
        Columns to adjust for. They stay in every model and are never selected.
    id
        The column that identifies patients.
    join
        A second table or file of features, with patients in rows or in columns, matched on `id`.
    include, exclude
        Columns to keep as features, or to leave out.
    categorical
        Columns to read as categories, whatever they look like.
    groups
        Names for sets of columns that count as one feature.
    missing
        What to do about missing covariates: "impute" (the default) draws them from a model, "drop" leaves out
        the rows, "refuse" stops, and "median" fills in each column's median, which can break the guarantee.
    missing_values
        Further values that mean missing.
    date_order, decimal, encoding, sheet
        For when a file leaves them in doubt.
    """

    time: Any
    event: Any
    event_value: Any
    start: Any
    end: Any
    entry: Any
    strata: Any
    weights: Any
    adjust: Names
    id: str | int
    join: Any
    include: Names
    exclude: Names
    categorical: Names
    groups: Mapping[str, Names]
    missing: Literal["impute", "median", "drop", "refuse"]
    missing_values: Any
    date_order: Literal["dmy", "mdy"]
    decimal: Literal[".", ","]
    encoding: str
    sheet: str


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, with their names and choices checked."""
    known: dict[str, Any] = DataOptions.__annotations__
    for name, value in options.items():
        if name not in known:
            raise DataError(f"There is no option '{name}'. {suggestion(name, [*known, 'fdr', 'seed', 'n_jobs'])}")
        is_choice = all(isinstance(choice, str) for choice in get_args(known[name]) or [None])
        if value is not None and is_choice and value not in get_args(known[name]):
            raise DataError(f"{option(name)} cannot be '{value}'. {suggestion(value, get_args(known[name]))}")
    if not isinstance(options.get("groups") or {}, Mapping):
        raise DataError("groups= takes a dict from each group's name to its columns.")
    return {name: value for name, value in options.items() if value is not None}


def several(value: Any) -> list[Hashable]:
    """One value, several or none, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
