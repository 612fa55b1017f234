"""Turn each column into a numeric or a categorical variable, or leave it out and say why."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from koxkit.data.arrays import Bools, Floats
from koxkit.data.cells import blanked, finite_numbers, is_numeric, levels, read_numbers
from koxkit.data.dates import looks_like_date
from koxkit.data.patients import is_other_id
from koxkit.data.table import Table
from koxkit.errors import DataError, counted, listing, option

_NEARLY_NUMBER = re.compile(
    r"[<>\u2264\u2265~$\u20ac\xa3]=?\s*-?[\d.,]+|-?[\d.,]*\d ?[^\W\d]{0,6}(/\w+)?[%*]?|\([\d.,]+\)"
)
_SENTINELS = (-9999.0, -999.0, -99.0, 999.0, 9999.0, 99999.0)


@dataclass(eq=False)
class Variable:
    """One column: numbers, or codes into `levels`. NaN is missing, until `gaps` marks the values filled in."""

    label: Hashable
    values: Floats
    levels: list[str] | None = None
    gaps: Bools | None = None

    def encoded(self) -> tuple[Floats, list[str]]:
        """(columns, rows) and the columns' names. A categorical gives an indicator of each level but the commonest."""
        if self.levels is None:
            return self.values[None], [str(self.label)]
        counts = np.bincount(self.values.astype(int))
        shown = [code for code in np.flatnonzero(counts) if code != counts.argmax()]
        names = [f"{self.label}={self.levels[code]}" for code in shown]
        return (self.values == np.array(shown)[:, None]).astype(float), names


def _from_text(label: Hashable, table: Table, categorical: bool, wanted: bool) -> Variable | str:
    """The variable in a column that is not plainly numeric, or why there is none."""
    column = table.frame[label]
    codes, texts = levels(column, table)
    if not categorical and column.dtype != "category":
        if texts and sum(map(looks_like_date, texts)) > len(texts) / 2:
            return "dates"
        values, foreign = read_numbers(column, table)
        nearly = np.array([bool(_NEARLY_NUMBER.fullmatch(text)) for text in texts] + [False])
        numbers = np.count_nonzero(~np.isnan(values))
        measured = nearly[codes][foreign].sum() > 0.9 * foreign.sum() and (numbers or nearly.sum() > 10)
        if numbers >= foreign.sum() or measured or len(np.unique(values[~np.isnan(values)])) > 10:
            alternative = f"; or, if the column holds categories, name it in {option('categorical')}"
            return Variable(label, finite_numbers(column, table, alternative))
    if not (categorical or wanted) and len(texts) > max(10, np.count_nonzero(codes >= 0) / 2):
        return "IDs or free text"
    bare = [" ".join(unicodedata.normalize("NFKC", text).casefold().strip(".,;*").split()) for text in texts]
    if len(set(bare)) < len(bare):
        alike = listing(text for text, key in zip(texts, bare, strict=True) if bare.count(key) > 1)
        table.notes.append(f"Warning: '{label}' has levels that look alike, and they were kept apart: {alike}.")
    return Variable(label, np.where(codes < 0, np.nan, codes), texts)


def read_variables(
    table: Table, labels: Sequence[Hashable], categorical: Collection[Hashable], wanted: Collection[Hashable]
) -> list[Variable]:
    """Read columns. Those in `wanted` were named by the user, and are never taken for IDs."""
    dtypes = dict(zip(table.frame.columns, table.frame.dtypes, strict=True))
    plain = [label for label in labels if is_numeric(dtypes[label]) and label not in categorical]
    block = blanked(table.frame[plain].to_numpy(dtype=float, na_value=np.nan).T, table)
    for position in np.flatnonzero(np.isinf(block).any(axis=1)):
        finite_numbers(table.frame[plain[position]], table)
    numeric = dict(zip(plain, block, strict=True))

    variables, unused = [], defaultdict(list)
    for label in labels:
        found: Variable | str
        asked = label in wanted or label in categorical
        if not asked and (label in table.unnamed or is_other_id(label, table)):
            found = "IDs, row numbers or no heading"
        elif label in numeric:
            found = Variable(label, numeric[label])
        else:
            found = _from_text(label, table, label in categorical, asked)
        if isinstance(found, Variable) and found.levels is None and not asked and _counts_rows(found.values):
            found = "row numbers"
        if isinstance(found, Variable):
            variables.append(found)
        elif asked:
            raise DataError(f"Column '{label}' holds {found}. Turn them into numbers, such as days since a baseline.")
        else:
            unused[found].append(label)
    for reason, dropped in unused.items():
        table.notes.append(f"Left out {counted(len(dropped), 'column')} with {reason}: {listing(dropped)}.")
    return variables


def _counts_rows(values: Floats) -> bool:
    """Whether a column counts up in ones, but for the gaps that removed rows leave."""
    if len(values) < 10 or not (values[0] < values[1] < values[2] and values[0] % 1 == 0):
        return False
    steps = np.diff(values)
    return bool((steps >= 1).all() and (steps == 1).mean() > 0.5)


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
        table.notes.append(f"Left out {counted(len(sparse), 'column')} with most values missing: {listing(sparse)}.")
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


def varying(variables: list[Variable], notes: list[str]) -> list[Variable]:
    """Leave out constant columns, and warn of values such as -999 that lie far from the rest."""
    kept, constant = [], []
    for variable in variables:
        values = variable.values
        low, high = float(values.min()), float(values.max())
        if high - low <= 1e-14 * max(abs(low), abs(high)):
            constant.append(variable.label)
            continue
        if not 1e-100 < high - low < 1e100:
            raise DataError(
                f"Column '{variable.label}' runs from {low:g} to {high:g}, too extreme to square. Rescale it."
            )
        kept.append(variable)
        for code in {low, high}.intersection(_SENTINELS):
            rest = values[values != code]
            if np.abs(rest - code).min() > 2 * np.ptp(rest):
                notes.append(
                    f"Warning: '{variable.label}' holds {code:.0f}, far from its other values. It was read as a "
                    f"number; if it means missing, say so with {option('missing_values')}."
                )
    if constant:
        notes.append(f"Left out {counted(len(constant), 'constant column')}: {listing(constant)}.")
    return kept
