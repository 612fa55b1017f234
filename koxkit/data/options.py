"""How to read a cohort: the options that every way into koxkit shares."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from inspect import Parameter, Signature
from typing import Any, Literal, TypedDict, get_args, get_origin

from koxkit.errors import DataError, option, suggestion

ROLES = ("time", "event", "start", "end", "entry", "weights", "censor_time", "censor_end")  # the outcome's options
Names = str | int | Sequence[str | int]


class DataOptions(TypedDict, total=False):
    """Keywords of `select`, `Recipe.run` and `calibrate` that say what the columns are.

    Parameters
    ----------
    time
        The length of follow-up. Like the next five, it is a column's name, or the values. Dates here, in `entry` or in
        `censor_time` are counted in days from `start`, or else from each patient's first `entry`.
    event
        Whether follow-up ended in the event.
    entry
        When follow-up began, if not at zero.
    weights
        Case weights.
    start, end
        Dates between which follow-up ran, in place of `time`. With `id`, a patient may have several rows, which are
        intervals counted from the first start. Beside `time` or `entry`, `start` is time zero, such as a birth date.
    censor_time, censor_end
        A second column from which the censored take their `time` or `end`, such as the last follow-up.
    blank_censored
        Whether a blank in `event` means censored.
    event_value
        The value or values of `event` that mean the event. All others are censored, unless they are `competing`.
    competing
        The value or values of `event` that mean a competing event, after which the event cannot happen. Or one or
        more columns that flag such events, by 0/1 or yes/no; or the values of one.
    treatment
        The column of a trial's arms, or the values. The features that modify the treatment's effect are then selected.
    control, treated
        The value or values of `treatment` that make each arm. With more than two values, both are needed. With two,
        the control is found where the names make it certain, and is otherwise assumed, with a warning.
    strata
        One or more columns' names, or the values.
    adjust
        Columns to adjust for. They stay in every model and are never selected. It takes wildcards.
    id
        The column that identifies patients. With `entry`, a patient may have several rows: intervals from `entry` to
        `time`, each with the values that were known at its start.
    visits
        A table or file with a row for each visit, from which intervals are built.
    visit_time
        Its column of times in the unit of follow-up, of dates, or of CDISC's study days (ADY). Without `visits`, the
        first table has a row for each visit, and repeats the outcome on each.
    cluster_by
        A column's name, or the values. Rows that share one, such as relatives or a patient's eyes, may be dependent.
    landmark
        A time. Only those then at risk are kept, with their latest values, and follow-up counts from there.
    join
        A further table or file of features, or a list of them, matched on `id`. Each may have patients in rows,
        in columns, or in a row for each assay.
    samples
        Patterns such as ``"*-01"`` for the IDs to use in a joined table that has several samples a patient.
    where
        The rows to keep: ``{"PARAMCD": "OS"}``, or texts such as ``"PARAMCD=OS"``, ``"stage!=IV"``, ``"age>=65"``
        and ``"first(patient)"``.
    independent_rows
        That rows which look like repeats really are different patients.
    include
        The only columns to use as features. It overrides any guess that a column is not a feature, and "*" in it
        stands for all the usual ones. It takes wildcards, such as ``"olink_*"``.
    exclude
        Columns to leave out. It takes wildcards too.
    categorical
        Columns to read as categories, whatever they look like.
    groups
        Names for sets of columns that count as one feature.
    missing
        What to do about missing covariates: "impute" (the default) draws them from a model, "drop" leaves out
        the rows, "refuse" stops, and "median" fills in each column's median, which can break the guarantee.
    missing_values
        Further values that mean missing.
    missing_in
        For single columns, values that mean missing there alone.
    units
        For single columns, the change that an effect is for: a number, or "doubling", as in ``{"age": 10}``.
    labels
        For columns and groups, the words that tables and figures show. By default those that the file holds.
    time_unit
        What the follow-up counts in, such as "days", for the tables and the axes. It converts nothing.
    date_order, decimal, encoding, sheet
        For when a file leaves them in doubt.
    reader
        The reader of the first file, by a name that ``koxkit components reader`` lists, or as an instance. For any
        file: ``{"*.bed": "plink"}``, or texts such as ``"*.bed=plink"``. By default, the one that claims each file.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> table = X.assign(days=y["time"], died=y["event"])
    >>> columns = koxkit.DataOptions(time="days", event="died", adjust=["age"])
    >>> "age" in koxkit.select(table, recipe="guided", **columns).features
    False
    """

    time: Any
    event: Any
    event_value: Any
    competing: Any
    start: Any
    end: Any
    censor_time: Any
    censor_end: Any
    blank_censored: bool
    entry: Any
    treatment: Any
    control: Any
    treated: Any
    strata: Any
    weights: Any
    adjust: Names
    id: str | int
    visits: Any
    visit_time: str | int
    cluster_by: Any
    landmark: float
    join: Any
    samples: str | Sequence[str]
    where: Mapping[str, Any] | str | Sequence[str]
    independent_rows: bool
    include: Names
    exclude: Names
    categorical: Names
    groups: Mapping[str, Names]
    missing: Literal["impute", "median", "drop", "refuse"]
    missing_values: Any
    missing_in: Mapping[str, Any]
    units: Mapping[Any, float | str]
    labels: Mapping[Any, str]
    time_unit: str
    date_order: Literal["dmy", "mdy"]
    decimal: Literal[".", ","]
    encoding: str
    sheet: str
    reader: Any


# A TypedDict has no signature of its own, and `help` and other tools ask a public class for one.
DataOptions.__signature__ = Signature(  # type: ignore[attr-defined]
    [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in DataOptions.__annotations__]
)


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options that were given, with their names and choices checked."""
    known: dict[str, Any] = DataOptions.__annotations__
    for name, value in options.items():
        if name not in known:
            raise DataError(f"There is no option '{name}'. {suggestion(name, [*known, 'fdr', 'seed', 'n_jobs'])}")
        choices = get_args(known[name]) if get_origin(known[name]) is Literal else ()
        if value is not None and choices and value not in choices:
            raise DataError(f"{option(name)} cannot be '{value}'. {suggestion(value, choices)}")
    if not isinstance(options.get("groups") or {}, Mapping):
        raise DataError("groups= takes a dict from each group's name to its columns.")
    if not isinstance(options.get("missing_in") or {}, Mapping):
        raise DataError("missing_in= takes a dict from each column's name to the values that are missing there.")
    for name, what in (("units", "a number or 'doubling'"), ("labels", "its label")):
        if not isinstance(options.get(name, {}), Mapping | None):
            raise DataError(f"{name}= takes a dict from each column's name to {what}.")
    for name in ("blank_censored", "independent_rows"):
        if options.get(name) not in (None, True, False):
            raise DataError(f"{name}= is True or False, not {options[name]!r}.")
    return {name: value for name, value in options.items() if value is not None}


def several(value: Any) -> list[Hashable]:
    """Give one value, several or none, as a list."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def flag_names(options: Mapping[str, Any]) -> list[str]:
    """Give the texts in `competing` that may name a column.

    A number is always a status, as arrays number their columns.
    """
    texts = [each for each in several(options.get("competing")) if isinstance(each, str)]
    return [text for text in texts if any(map(str.isalpha, text))]


def stop_role(roles: Mapping[str, Any]) -> str:
    """Name the role of the column that says when follow-up ends. An outcome has either "time" or "end"."""
    return "time" if "time" in roles else "end"
