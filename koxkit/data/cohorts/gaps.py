"""What becomes of missing covariates."""

from collections.abc import Collection, Hashable

import numpy as np

from koxkit.data.arrays import Bools
from koxkit.data.cohorts.variables import Variable
from koxkit.data.tables.table import Table
from koxkit.errors import DataError, counted, listing, option


def handle_missing(
    variables: list[Variable], table: Table, policy: str, essential: Collection[Hashable]
) -> tuple[list[Variable], Bools]:
    """Variables with a usual value in each gap, and the rows that they cover. The outcome has no part in this."""
    gaps = {variable.label: np.isnan(variable.values) for variable in variables}
    gaps = {label: rows for label, rows in gaps.items() if rows.any()}
    keep = np.ones(len(table), dtype=bool)
    if gaps and policy == "refuse":
        label, rows = next(iter(gaps.items()))
        raise DataError(
            f"Column '{label}', {table.where(int(rows.argmax()), label)}: the value is missing. Fill it in, "
            f"or set {option('missing')} to 'impute' or 'drop'."
        )
    if sparse := {label: None for label, rows in gaps.items() if rows.mean() > 0.5}:
        if needed := [label for label in sparse if label in essential]:
            raise DataError(
                f"Most of {listing(needed)} is missing, so it cannot be adjusted for. Fill it in, or omit it."
            )
        table.leave_out(sparse, "with most values missing")
        variables = [variable for variable in variables if variable.label not in sparse]
        gaps = {label: rows for label, rows in gaps.items() if label not in sparse}
    if not gaps:
        return variables, keep

    counts = sorted(((int(rows.sum()), str(label)) for label, rows in gaps.items()), key=lambda pair: -pair[0])
    places = ", ".join(f"'{label}' ({count})" for count, label in counts[:20])
    places += f" and {len(counts) - 20} more columns" if len(counts) > 20 else ""
    if policy == "drop":
        keep = ~np.any(list(gaps.values()), axis=0)
        table.notes.append(f"Left out {counted(int((~keep).sum()), 'patient')} with missing values in {places}.")
        return [Variable(variable.label, variable.values[keep], variable.levels) for variable in variables], keep
    for variable in variables:
        if (rows := gaps.get(variable.label)) is not None:  # type: ignore[assignment]
            seen = np.sort(variable.values[~rows])
            usual = seen[len(seen) // 2] if variable.levels is None else np.bincount(seen.astype(int)).argmax()
            variable.values, variable.gaps = np.where(rows, usual, variable.values), rows
    total = counted(sum(count for count, _ in counts), "missing value")
    if policy == "median":
        table.notes.append(
            f"Warning: filled {total} with the column's median or commonest level: {places}. A feature's correlated "
            f"neighbours then stand in for it, and the FDR can be far above its level. Set {option('missing')} to "
            "'impute' to avoid that."
        )
    else:
        table.notes.append(f"Imputed {total} by random draws given the other columns and the outcome: {places}.")
    return variables, keep
