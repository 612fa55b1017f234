"""Refuses an ID that repeats, and says how to keep one row for each patient."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from koxkit.data.arrays import Ints
from koxkit.data.tables.agreement import FEW_LEVELS, Coded, coded, compared
from koxkit.data.tables.cells import levels
from koxkit.data.tables.table import Table
from koxkit.errors import listing, option

ONE_ROW_EACH = (
    "The method needs one independent row for each patient, so repeated measures and time-varying "
    "covariates cannot be used."
)
IF_INDEPENDENT = f"If the rows really are different patients, say so with {option('independent_rows')}."
_USUALLY = 0.5  # the share of a patient's pairs of rows that a telling column must tell apart


def how_to_keep_one(key: Coded, pairs: Ints, columns: list[Coded], table: Table) -> str:
    """Name the column of fewest values that differs between a patient's rows."""
    if key.suffixes is not None:
        endings = pd.Series(key.suffixes).value_counts().index
        example = f"--where '{key.label}=*{endings[0]}'"
        return f"The IDs end in {listing(endings, 5)}. Keep one kind of sample with {option('where')}, as in {example}."

    def values(column: Coded) -> int:
        return len(np.unique(column.codes))

    def apart(column: Coded) -> float:
        return float(np.mean(column.codes[pairs[0]] != column.codes[pairs[1]]))

    differing = [column for column in columns if apart(column) >= _USUALLY]
    telling = [column for column in differing if values(column) <= FEW_LEVELS]
    if not differing:
        return "No column tells the rows apart. Keep one row each, such as the baseline one."
    if not telling:
        names = listing((column.label for column in differing), 5)
        return f"The rows differ in {names}. Keep one row each, such as the baseline one."

    best = min(telling, key=lambda column: (-round(apart(column), 1), values(column)))
    codes, texts = levels(table.frame[best.label], table)
    shown = [*texts, "(blank)"] if (codes < 0).any() else texts
    code = pd.Series(codes).value_counts().index[0]
    commonest = texts[code] if code >= 0 else ""
    return (
        f"Column '{best.label}' tells the rows apart, with the values {listing(shown)}. "
        f"Keep one with {option('where')}, as in --where '{best.label}={commonest}'."
    )


def refuse_repeated_id(
    column: pd.Series, table: Table, skipped: Collection[Hashable] = (), optional: bool = False
) -> None:
    """For a column that is known to identify patients. If `optional`, the user may overrule that."""
    key = coded(column, table)
    pairs = key.pairs()
    if not pairs.size:
        return
    again = pd.Series(key.codes).duplicated().to_numpy() & (key.codes >= 0)
    repeated_code = key.codes[again.argmax()]
    first = table.where(int(np.argmax(key.codes == repeated_code)))
    others = compared(table, {column.name, *skipped})
    remedy = f"{ONE_ROW_EACH} {how_to_keep_one(key, pairs, others, table)}"
    if optional:
        remedy += f" {IF_INDEPENDENT}"
    raise table.fault(column, again, f"is a duplicate of the ID in {first}", remedy)
