"""A table from any source, which can find a column by name and say where a row came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Ints
from koxkit.data.source import Source, Stream
from koxkit.errors import DataError, counted, listing, option, suggestion
from koxkit.notes import Note, action, fact, remark

# Most of a wide table's names are such, and need none of the slower steps.
_PLAIN_WORD = re.compile(r"[!-~]+")
_ONE_WORD = re.compile(r"[A-Z0-9]*[a-z0-9]+|[A-Z0-9]+")

LABELS = "labels"  # where in DataFrame.attrs a source keeps the labels of its columns
Fates = dict[Hashable, tuple[str, str]]  # for each column, what it was read as and why


def tidy(text: object) -> str:
    """Rid a text of the differences that nobody can see."""
    return unicodedata.normalize("NFC", str(text)).replace("\xa0", " ").strip(" \t\r\n\ufeff\u200b\u3000")


def fold(text: object) -> str:
    if _PLAIN_WORD.fullmatch(word := str(text)):
        return word.lower()
    return " ".join(tidy(text).casefold().split())


def words_of(name: object) -> list[str]:
    """Give the words of a column's name, folded.

    Punctuation divides them, and so does a capital after a small letter.
    """
    if _ONE_WORD.fullmatch(word := str(name)):
        return [word.lower()]
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))))


def abridged(items: Sequence[str], most: int, separator: str, more: str) -> str:
    """Join the first `most` items. If there are others, `more` follows, with their number in its braces."""
    return separator.join(items[:most]) + (more.format(len(items) - most) if len(items) > most else "")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns with unique labels, and rows numbered from zero."""

    frame: pd.DataFrame
    rows: Ints  # each row's position in the source
    lines: Ints | None = None  # by that position: its line in the file
    index: pd.Index | None = None  # by that position: its pandas label
    from_file: bool = False
    file: Any = None  # its path, as the user gave it
    decimal: str | None = None
    missing_values: frozenset[str] = frozenset()
    missing_in: Mapping[Hashable, frozenset[str]] = field(default_factory=dict)  # further ones, for single columns
    repeated: frozenset[str] = frozenset()  # names that the source gave to several columns
    unnamed: frozenset[Hashable] = frozenset()
    labels: Mapping[Hashable, str] = field(default_factory=dict)  # the source's longer names for its columns
    joined: frozenset[Hashable] = frozenset()  # columns from a second table
    visited: frozenset[Hashable] = frozenset()  # columns whose values were carried forward from visits
    ids: Mapping[int, str | None] = field(default_factory=dict)  # by position in the source: what it was joined on
    patients: pd.Categorical | None = None  # by that position: whose it is, if a patient may have several rows
    side_by_side: bool = False  # whether each of those has a follow-up of its own, as gap times and two eyes do
    streams: tuple[Stream, ...] = ()  # further columns, which are still on disk
    about: tuple[pd.DataFrame, ...] = ()  # what each source says of its columns, by their labels
    notes: list[Note] = field(default_factory=list)
    fates: Fates = field(default_factory=dict)
    left_out: list[tuple[str, int]] = field(default_factory=list)  # why patients were, and how many, step by step

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def has_row_names(self) -> bool:
        return self.index is not None and not isinstance(self.index, pd.RangeIndex)

    @property
    def has_histories(self) -> bool:
        """Whether a patient's rows follow one another on one clock."""
        return self.patients is not None and not self.side_by_side

    @property
    def patient_codes(self) -> Ints:
        """The code of each row's patient, where a patient may have several rows."""
        assert self.patients is not None
        return self.patients.codes[self.rows].astype(np.int64)

    def declared_missing(self, label: Hashable) -> frozenset[str]:
        """Give the values that the user says are missing in a column, folded."""
        return self.missing_values | self.missing_in.get(label, frozenset())

    def list_columns(self) -> None:
        """Give every column a place among the fates, in the table's order."""
        known = {label: self.fates.pop(label, ("not reached", "")) for label in self.frame.columns}
        self.fates.update(known)

    def leave_out(self, labels: Collection[Hashable], why: str) -> None:
        """Record that some columns are not used. `why` follows the word "columns"."""
        if labels:
            statement = f"left out {counted(len(labels), 'column')} {why}: {listing(labels)}."
            self.notes.append(action("columns", statement, columns=labels))
            self.fates.update(dict.fromkeys(labels, ("left out", f"a column {why}")))

    def patient_of(self, row: int | np.integer) -> str:
        assert self.patients is not None
        return str(self.patients[int(self.rows[row])])

    def count_patients(self, rows: Bools) -> int:
        if self.patients is None:
            return int(rows.sum())
        return len(np.unique(self.patients.codes[self.rows[rows]]))

    def lose(self, lost: Bools, why: str, detail: str = "", kept: Bools | None = None) -> None:
        """Record that some rows are left out, and others `kept`: by default the rest. `why` follows "patients"."""
        if kept is None:
            kept = ~lost
        count = self.count_patients(lost | kept) - self.count_patients(kept)
        if count:
            self.left_out.append((why, count))
        patients = counted(count, "patient")
        if count == lost.sum():
            sentence = f"Left out {patients} {why}{detail}."
        else:
            sentence = f"Left out {counted(int(lost.sum()), 'row')} {why}{detail}. That lost {patients}."
        self.notes.append(remark("patients", sentence))

    def where(self, row: int | np.integer, column: Hashable = None) -> str:
        position = int(self.rows[row])
        if column in self.visited:
            return f"ID '{self.patient_of(row)}'"
        if column in self.joined:
            return f"ID '{self.ids[position]}' in the joined table"
        if self.lines is not None:
            return f"row {position + 1} (line {self.lines[position]} of the file)"
        if self.from_file:
            return f"row {position + 1}"
        if self.index is not None:
            return f"the row with index {self.index[position : position + 1].tolist()[0]!r}"
        return f"row {position} (counting from 0)"

    def counted_rows(self, marked: Bools, which: str = "") -> str:
        """Say how many rows are marked and where the first is. `which` follows the word "rows"."""
        return f"{counted(int(marked.sum()), 'row')}{which}, the first of them {self.where(marked.argmax())}"

    def fault(self, column: pd.Series, bad: Bools, problem: str, remedy: str) -> DataError:
        """Give an error that names the first bad cell of a column."""
        rows = np.flatnonzero(bad)
        others = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
        place = f"Column '{column.name}', {self.where(rows[0], column.name)}"
        return DataError(f"{place}: '{column.iloc[rows[0]]}' {problem}{others}. {remedy}")

    def take(self, keep: Bools | Ints) -> "Table":
        return replace(self, frame=self.frame.iloc[keep].reset_index(drop=True), rows=self.rows[keep])

    def with_columns(self, columns: Mapping[Hashable, Any]) -> "Table":
        """Give the table with some columns added or replaced. Its own frame may be the user's, and is not changed."""
        frame = self.frame.copy(deep=False)
        for label, column in columns.items():
            frame[label] = column
        return replace(self, frame=frame)

    def without(self, labels: Sequence[Hashable]) -> "Table":
        """Give the table without those of the columns that it has."""
        return replace(self, frame=self.frame.drop(columns=labels, errors="ignore"))

    def beside(self, other: "Table", columns: pd.DataFrame) -> "Table":
        """Give the table with further columns, which came from another table and follow the rows of this one."""
        frame = pd.concat([self.frame, columns], axis=1)
        decimal = self.decimal if self.decimal == other.decimal else None
        labels = {**other.labels, **self.labels}
        unnamed = self.unnamed | other.unnamed
        return replace(
            self, frame=frame, decimal=decimal, unnamed=unnamed, labels=labels, about=self.about + other.about
        )

    @cached_property
    def _folded(self) -> dict[str, list[Hashable]]:
        labels: dict[str, list[Hashable]] = {}
        for label in self.frame.columns:
            labels.setdefault(fold(label), []).append(label)
        return labels

    def has(self, name: Hashable) -> bool:
        return fold(name) in self._folded

    def find(self, name: Hashable, role: str) -> Hashable:
        """Give the label of a column, whatever its case and the spaces around it."""
        matches = self._folded.get(fold(name), [])
        exact = [label for label in matches if label == name]
        same_case = [label for label in matches if tidy(label) == tidy(name)]
        matches = exact or same_case or matches
        if not matches:
            raise DataError(f"There is no column '{name}' for {role}. {suggestion(name, self.frame.columns)}")
        if len(matches) > 1 or matches[0] in self.repeated:
            raise DataError(f"More than one column is called '{name}', so {role} is ambiguous. Rename one.")
        return matches[0]

    def is_index(self, name: Hashable) -> bool:
        """Tell whether a name is that of the index."""
        return name is not None and self.index is not None and self.index.name == name

    def index_column(self, name: Hashable) -> pd.Series:
        """Give the rows' labels in the index as a column of that name."""
        assert self.index is not None
        return pd.Series(self.index[self.rows], name=name)

    def column(self, name: Hashable, role: str) -> pd.Series:
        """Give the column that `find` finds."""
        return self.frame[self.find(name, role)]

    def identifiers(self, name: Hashable, role: str = "id") -> pd.Series:
        """Give the IDs that the option `role` names, which may be a column or the index."""
        return self.index_column(name) if self.is_index(name) else self.column(name, option(role))


def labelled(frame: pd.DataFrame, names: Sequence[Any], notes: list[Note], **source: Any) -> Table:
    """Give a table whose columns have `names`, made unique and non-empty."""
    labels = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in names]
    # A frame's names stay as they are, so that the selection can index it.
    spell = tidy if source.get("from_file") else str
    labels = [int(label) if isinstance(label, int | np.integer) else spell(label) for label in labels]
    unnamed = {k: f"column {k + 1}" for k, label in enumerate(labels) if label == ""}
    labels = [unnamed.get(k, label) for k, label in enumerate(labels)]
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        seen: Counter[Hashable] = Counter()
        for k, label in enumerate(labels):
            seen[label] += 1
            if seen[label] > 1:
                labels[k] = f"{label} (column {k + 1})"
        statement = f"Some names head several columns ({listing(repeated)}); the later ones have their position added."
        notes.append(fact("columns", statement, columns=repeated))
    if isinstance(known := frame.attrs.get(LABELS), Mapping):
        pairs = zip(labels, names, strict=True)
        source["labels"] = {label: known[name] for label, name in pairs if isinstance(known.get(name), str)}
    frame = frame.copy(deep=False)
    frame.attrs = {}  # which pandas would copy with every column
    frame.columns = pd.Index(labels, dtype=object)
    frame.index = pd.RangeIndex(len(frame))
    rows = np.arange(len(frame))
    return Table(frame, rows, repeated=frozenset(repeated), unnamed=frozenset(unnamed.values()), notes=notes, **source)


def with_source(table: Table, source: Source) -> Table:
    """Give the table of a source's rows, with its other columns to stream.

    Their names are made unique and non-empty too.
    """
    names = [*table.frame.columns, *source.names]
    named = labelled(pd.DataFrame(np.empty((0, len(names)))), names, table.notes, from_file=table.from_file)
    stream = Stream(source, np.arange(len(source.names)), named.frame.columns[table.frame.shape[1] :], table.rows)
    if source.about is not None and len(source.about) != len(source.names):
        raise DataError(f"The source has {len(source.names):,} names, but {len(source.about):,} rows about them.")
    return replace(
        table,
        streams=(stream,),
        repeated=table.repeated | named.repeated,
        unnamed=table.unnamed | named.unnamed,
        about=() if source.about is None else (source.about.set_axis(stream.labels),),
    )
