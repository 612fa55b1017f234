"""What becomes of missing covariates."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping

import numpy as np

from koxkit.data.arrays import Bools
from koxkit.data.building.variables import Variable, note_constants
from koxkit.data.reading.table import Table, abridged
from koxkit.errors import DataError, counted, listing, option
from koxkit.notes import action

_NAMED = 20  # columns
MOSTLY = 0.5  # a column that lacks a larger share of its values is left out


def _places(missing: Mapping[Hashable, Bools]) -> str:
    """Give the columns with missing values and how many, most first."""
    counts = Counter({label: int(rows.sum()) for label, rows in missing.items()})
    places = [f"'{label}' ({count})" for label, count in counts.most_common()]
    return abridged(places, _NAMED, ", ", " and {} more columns")


def with_usual_values(variable: Variable) -> Variable:
    """Give the variable itself, with the median or the commonest level put in each empty cell, and those marked."""
    rows = np.isnan(variable.values)
    if not rows.any():
        return variable
    seen = variable.values[~rows]
    if variable.levels is None:
        usual = np.partition(seen, len(seen) // 2)[len(seen) // 2]
    else:
        usual = np.bincount(seen.astype(int)).argmax()
    variable.values = np.where(rows, usual, variable.values)
    variable.missing = rows
    return variable


def has_one_value(variable: Variable) -> bool:
    """Tell whether a variable is constant where it is not missing. It is then left out, and must cost no rows."""
    return bool(np.nanmin(variable.values) == np.nanmax(variable.values))


def refuse_missing(label: Hashable, missing: Bools, table: Table) -> None:
    if missing.any():
        raise DataError(
            f"Column '{label}', {table.where(missing.argmax(), label)}: the value is missing. Fill it in, "
            f"or set {option('missing')} to 'impute' or 'drop'."
        )


def handle_missing(
    variables: list[Variable], table: Table, policy: str, essential: Collection[Hashable], complete: Bools | None = None
) -> tuple[list[Variable], Bools]:
    """Put a usual value in each empty cell, or drop rows, and give the variables and the rows kept.

    The outcome has no part.

    Where rows are to be dropped, `complete` says which have all the columns that stream.
    """
    missing = {variable.label: np.isnan(variable.values) for variable in variables}
    missing = {label: rows for label, rows in missing.items() if rows.any()}
    if missing and policy == "refuse":
        refuse_missing(*next(iter(missing.items())), table)

    mostly_empty = dict.fromkeys(label for label, rows in missing.items() if rows.mean() > MOSTLY)
    needed = [label for label in mostly_empty if label in essential]
    if needed:
        raise DataError(f"Most of {listing(needed)} is missing, so it cannot be adjusted for. Fill it in, or omit it.")
    table.leave_out(mostly_empty, "with most values missing")
    variables = [variable for variable in variables if variable.label not in mostly_empty]
    missing = {label: rows for label, rows in missing.items() if label not in mostly_empty}
    if policy == "drop":
        constant = [each.label for each in variables if each.label in missing and has_one_value(each)]
        note_constants(constant, table)
        variables = [variable for variable in variables if variable.label not in constant]
        missing = {label: rows for label, rows in missing.items() if label not in constant}
    if complete is not None and not complete.all():
        missing["the streamed features"] = ~complete
    everyone = np.ones(len(table), dtype=bool)
    if not missing:
        return variables, everyone

    places = _places(missing)
    if policy == "drop":
        keep = ~np.any(list(missing.values()), axis=0)
        table.lose(~keep, "with missing values", f" in {places}")
        return [Variable(variable.label, variable.values[keep], variable.levels) for variable in variables], keep

    variables = list(map(with_usual_values, variables))
    total = counted(sum(int(rows.sum()) for rows in missing.values()), "missing value")
    if policy == "median":
        statement = f"filled {total} with the column's median or commonest level: {places}."
        advice = (
            "A feature's correlated neighbours then stand in for it, and the FDR can be far above its level. Set "
            f"{option('missing')} to 'impute' to avoid that."
        )
        table.notes.append(action("missing-values", statement, "" if table.streams else advice, missing, "warning"))
    else:
        statement = f"imputed {total} by random draws given the other columns and the outcome: {places}."
        table.notes.append(action("missing-values", statement, columns=missing))
    return variables, everyone
