"""Adds the columns of a further table to the patients of the first."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.options import several
from koxkit.data.reading import reshaping
from koxkit.data.reading.cells import folded_values, is_numeric, is_whole, levels, read_numbers, spelled, texts_of
from koxkit.data.reading.ids import patient_columns, refuse_repeated_id
from koxkit.data.reading.matching import Ids, Match, match, one_to_one
from koxkit.data.reading.ownership import MANY_BLANKS, blank_id_fault
from koxkit.data.reading.streams import joined_streams
from koxkit.data.reading.table import Table, fold
from koxkit.errors import DataError, counted, listing, option
from koxkit.notes import action, fact, remark, warning

NOT_JOINED = "not in the joined table"  # why some patients are left out
_TEXT_COLUMNS = 10  # the first so many may hold IDs


def _candidates(table: Table, key: Hashable | None, avoided: Collection[str | None] = ()) -> Iterator[pd.Series]:
    """Give the columns that may hold IDs, likeliest first."""
    if key is not None and table.has(key):
        yield table.column(key, option("id"))
    if table.has_row_names:
        yield table.index_column("index")
    labels = [label for label in table.frame.columns if spelled(label) not in avoided]
    types = table.frame.dtypes
    text = [label for label in labels if not is_numeric(types[label])][:_TEXT_COLUMNS]
    first = [label for label in labels[:1] if is_whole(table.frame[label])]
    for label in dict.fromkeys([*first, *patient_columns(table), *text]):
        yield table.frame[label]


def _wanted(ids: Ids, patterns: Sequence[str]) -> Ids:
    """Give the IDs, with None for the samples that the user did not ask for.

    A table with none of them is left whole.
    """
    kept = [name if name and any(fnmatchcase(name, pattern) for pattern in patterns) else None for name in ids]
    return kept if any(kept) else ids


def _locate(ours: Ids, other: Table, key: Hashable | None, samples: Sequence[str]) -> tuple[Match, pd.Series | None]:
    """Find how the IDs match, and the column of the joined table that holds them, or None for its headings."""
    down = Match({}, "")
    heads = None
    for column in _candidates(other, key, set(ours)):
        found = match(ours, _wanted(texts_of(column, other), samples))
        if len(found.partners) > len(down.partners):
            down = found
            heads = column
        if down.partners and key is not None and fold(column.name) == fold(key):
            break
    across = match(ours, _wanted([spelled(label) for label in other.frame.columns], samples))
    in_rows = len(down.partners)
    in_columns = len(across.partners)
    if min(in_rows, in_columns) > max(in_rows, in_columns) / 2:
        raise DataError("Both the rows and the columns of the joined table match the IDs. Give the features names.")
    return (down, heads) if in_rows > in_columns else (across, None)


def _warn_of_crossed_ids(table: Table, ours: pd.Series, theirs: pd.Series | None) -> None:
    """Warn if the joined table's IDs were matched to one column, though another of ours has their name."""
    if theirs is None or theirs.name == ours.name or theirs.name not in table.frame.columns:
        return
    if texts_of(table.frame[theirs.name], table) != texts_of(ours, table):
        statement = (
            f"'{ours.name}' was matched to the joined table's '{theirs.name}', though the first table has a "
            f"'{theirs.name}' of its own. If that is the link, name it in {option('id')}."
        )
        table.notes.append(warning("patients", statement, [ours.name]))


def _link(
    table: Table, other: Table, key: Hashable | None, options: Mapping[str, Any]
) -> tuple[Ids, Match, pd.Series | None]:
    """Find our IDs, and `_locate` them. Failing the patient IDs, another column may be the link, such as sample IDs."""
    samples = [str(pattern) for pattern in several(options.get("samples"))]
    may_repeat = table.patients is not None or "cluster_by" in options
    tried: list[Ids] = []
    for column in _candidates(table, key):
        ours = texts_of(column, table)
        if tried and (is_numeric(column.dtype) or pd.Series(ours).dropna().duplicated().any()):
            continue
        if not tried and not may_repeat:
            refuse_repeated_id(column, table)
        found, heads = _locate(ours, other, key, samples)
        if found.partners:
            if tried:
                table.notes.append(fact("file", f"The joined table was matched on column '{column.name}'."))
            _warn_of_crossed_ids(table, column, heads)
            return ours, found, heads
        tried.append(ours)
    first_cells = other.frame.iloc[:, :1].to_numpy(dtype=object).flat
    raise DataError(
        f"No patient ID is found in the joined table. The IDs look like {listing(sorted(map(str, tried[0])), 3)}; its "
        f"rows are {listing(first_cells, 3)} and its columns {listing(other.frame.columns, 3)}. "
        "Spell them alike."
    )


def _check_blank_ids(other: Table, heads: pd.Series) -> None:
    """Refuse many blank IDs in a joined table, and warn of a few.

    Many blanks are those of a long table that has each ID on its first row alone.
    """
    blank = (levels(heads, other)[0] < 0) & other.frame.notna().to_numpy().any(axis=1)
    if blank.mean() > MANY_BLANKS:
        raise DataError(f"In the joined table: {blank_id_fault(heads, blank, other)}")
    if blank.any():
        statement = f"the joined table has no '{heads.name}' in {other.counted_rows(blank)}. They were left out."
        other.notes.append(warning("patients", statement, [heads.name]))


def _by_patient(other: Table, heads: pd.Series | None, partners: Collection[str]) -> tuple[Table, Ids]:
    """Give the joined table with one row a patient, and its IDs."""
    if heads is None and other.streams:
        raise DataError("The joined table has patients in columns, and so cannot stream. Transpose it.")
    if heads is None:
        return reshaping.transposed(other, partners)
    _check_blank_ids(other, heads)
    if not other.streams and (wide := reshaping.widened(other, heads)):
        return wide
    refuse_repeated_id(heads, other, joined=True)
    return other.without([heads.name]), texts_of(heads, other)


def _disagreement(ours: pd.Series, theirs: pd.Series, table: Table, other: Table) -> np.ndarray:
    """Give the rows in which both have a value, and not the same one."""
    if is_numeric(ours.dtype) or is_numeric(theirs.dtype):
        left, left_text = read_numbers(ours, table)
        right, right_text = read_numbers(theirs, other)
        both = (left_text | ~np.isnan(left)) & (right_text | ~np.isnan(right))
        return both & ~np.isclose(left, right, rtol=1e-9, atol=0)
    pairs = zip(texts_of(ours, table), texts_of(theirs, other), strict=True)
    return np.array([None not in pair and pair[0] != pair[1] for pair in pairs])


def _merged(table: Table, other: Table, name: str, excluded: Collection[str]) -> Table:
    """Give the columns of both tables, whose rows are the same patients. A column that both have is kept once."""
    shared = [label for label in other.frame.columns if label in table.frame.columns]
    same = []
    renamed = {}
    completed = {}
    for label in shared:
        ours = table.frame[label]
        theirs = other.frame[label]
        differ = _disagreement(ours, theirs, table, other)
        if not differ.any() or fold(label) in excluded:
            same.append(label)
            if (ours.isna() & theirs.notna()).any():
                completed[label] = ours.astype(object).where(ours.notna(), theirs.astype(object)).infer_objects()
        elif label in table.joined:  # two assays of the same genes
            renamed[label] = f"{label} ({name})"
        else:
            problem = f"is '{theirs.iloc[differ.argmax()]}' in the joined table"
            remedy = f"Both tables have this column: rename it in one, or leave it out with {option('exclude')}."
            raise table.fault(ours, differ, problem, remedy)
    if same:
        statement = f"kept once {counted(len(same), 'column')} that both tables have: {listing(same)}."
        table.notes.append(action("columns", statement, columns=same))
    if renamed:
        statement = (
            f"renamed {counted(len(renamed), 'column')} that an earlier table has with other values: "
            f"{listing(renamed.values(), 3)}."
        )
        table.notes.append(action("columns", statement, columns=renamed.values()))
    return table.with_columns(completed).beside(other, other.frame.drop(columns=same).rename(columns=renamed))


def join(table: Table, other: Table, name: str, key: Hashable | None, options: Mapping[str, Any]) -> Table:
    """Keep the patients of `table` who are in `other`, with the columns of both. `key` is the column of their IDs."""
    if key is None and not table.has_row_names:
        raise DataError(f"To join two tables, name the column of patient IDs with {option('id')}.")
    ours, found, heads = _link(table, other, key, options)
    partner = one_to_one(found)
    other, theirs = _by_patient(other, heads, set(partner.values()))
    table.notes.extend(other.notes)
    if found.rule:
        respelled = [(own, their) for own, their in partner.items() if own != their]
        own, example = (respelled or list(partner.items()))[0]
        table.notes.append(
            fact("patients", f"IDs were matched {found.rule}.", f"So '{example}' in the joined table is '{own}'.")
        )
    matched = np.array([own in partner for own in ours])
    if unmatched := [own or "(blank)" for own in ours if own not in partner]:
        table.lose(~matched, NOT_JOINED, f": {listing(dict.fromkeys(unmatched))}")
    if unmatched := sorted(set(filter(None, theirs)) - set(partner.values())):
        statement = f"Left out {counted(len(unmatched), 'ID')} found only in the joined table: {listing(unmatched)}."
        table.notes.append(remark("patients", statement))

    position = {their: k for k, their in enumerate(theirs)}
    ids = dict(zip(table.rows.tolist(), ours, strict=True))
    other = other.take(np.array([position[partner[own]] for own in ours if own in partner]))
    table = table.take(matched)
    merged = _merged(table, other, name, folded_values(options.get("exclude")))
    joined = table.joined.union(merged.frame.columns[table.frame.shape[1] :], *(each.labels for each in other.streams))
    return replace(merged, joined=joined, ids=ids, streams=joined_streams(table, other))
