"""The steps from the user's sources to one table: open each, keep the rows asked for, and join them."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from koxkit.data.options import ROLES, flag_names, several
from koxkit.data.reading.cells import folded_values
from koxkit.data.reading.formats import read_file
from koxkit.data.reading.histories import first_of_each
from koxkit.data.reading.ids import patient_columns, refuse_repeated_id, refuse_repeated_index
from koxkit.data.reading.joins import join
from koxkit.data.reading.memory import from_memory
from koxkit.data.reading.ownership import is_the_cluster, with_owners, with_settled_owners
from koxkit.data.reading.rows import filtered
from koxkit.data.reading.streams import loaded
from koxkit.data.reading.table import Table, fold
from koxkit.data.reading.totals import without_totals
from koxkit.data.reading.wildcards import MATCHED, files_of
from koxkit.data.source import STREAMING
from koxkit.errors import DataError, option
from koxkit.notes import Note

OUTCOME_AMONG_VISITS = f"With {option('visit_time')} alone, the outcome must be named among the table's columns."


def _outcome_names(options: Mapping[str, Any]) -> list[str]:
    return [options[role] for role in ROLES if isinstance(options.get(role), str)]


def _named_readers(options: Mapping[str, Any]) -> dict[str | None, Any]:
    """Give the readers that the user named, by the pattern of their files' names. None stands for the first table."""
    given = options.get("reader", [])
    if isinstance(given, Mapping):
        return dict(given)
    readers: dict[str | None, Any] = {}
    for each in given if isinstance(given, list | tuple) else [given]:
        pattern, _, reader = each.rpartition("=") if isinstance(each, str) else ("", "", each)
        if readers.setdefault(pattern or None, reader) != reader:
            raise DataError(f"{option('reader')} names two readers for one file. Write each as FILE=READER.")
    return readers


def _is_meant(pattern: str | None, source: Any, main: bool) -> bool:
    if not isinstance(source, str | PathLike):
        return False
    if pattern is None:
        return main
    return pattern in (str(source), Path(source).name) or PurePath(source).match(pattern)


def _refuse_idle_readers(first: Table, others: list[Any], options: Mapping[str, Any]) -> None:
    for pattern in _named_readers(options):
        if not _is_meant(pattern, first.file, True) and not any(_is_meant(pattern, each, False) for each in others):
            meant = "the first table, which is no file" if pattern is None else f"'{pattern}', which matches no file"
            raise DataError(f"{option('reader')} names a reader for {meant}. For a joined file, write FILE=READER.")


def open_table(source: Any, options: Mapping[str, Any], main: bool = True) -> Table:
    """Open a file or a frame as it stands. Only the `main` one has the outcome, and the sheet that the user named."""
    if isinstance(source, str | PathLike):
        hints = {name: options.get(name) for name in ("encoding", "decimal")}
        if main:
            hints |= {"expected": _outcome_names(options), "sheet": options.get("sheet")}
        readers = (reader for pattern, reader in _named_readers(options).items() if _is_meant(pattern, source, main))
        table = replace(read_file(source, next(readers, None), **hints), file=source)
    else:
        table = replace(from_memory(source), decimal=options.get("decimal"))
    table = loaded(table, options)
    if not len(table):
        raise DataError("The table has no rows.")
    return replace(table, missing_values=folded_values(options.get("missing_values")))


def named_covariates(options: Mapping[str, Any]) -> set[str]:
    """Give the columns that the user has named as covariates, folded. They are not taken for IDs."""
    matched = set(map(fold, options.get(MATCHED, ())))
    names = [name for name in several(options.get("include")) if fold(name) not in matched]
    names += [name for key in ("adjust", "categorical") for name in several(options.get(key))]
    names += [name for name in several(options.get("strata")) if isinstance(name, str)]
    return set(map(fold, names))


def no_sign_of_repeats(options: Mapping[str, Any]) -> frozenset[str]:
    """Give the folded names of the columns that say nothing of repeats: the excluded ones, if an ID is named."""
    if "id" in options:
        return folded_values(options.get("exclude"))
    return frozenset()


def identify(table: Table, options: Mapping[str, Any]) -> list[Hashable]:
    """Give the columns that are named as patient IDs, which must not repeat unless the options allow it."""
    spared = named_covariates(options) | no_sign_of_repeats(options)
    may_repeat = table.has_histories and bool(options.keys() & {"entry", "end"})
    found = [label for label in patient_columns(table) if fold(label) not in spared]
    if "id" in options and not table.is_index(options.get("id")):
        named = table.find(options["id"], option("id"))
        found = list(dict.fromkeys([named, *found]))
    if not options.get("independent_rows") and not may_repeat:
        if "cluster_by" not in options:
            refuse_repeated_index(table, table.is_index(options.get("id")))
        outcome = {table.find(name, "the outcome") for name in _outcome_names(options) if table.has(name)}
        for label in found:
            column = table.frame[label]
            if not is_the_cluster(column, table, options):
                refuse_repeated_id(column, table, outcome, optional=True)
    table.leave_out(found, "of patient IDs")
    return found


@contextmanager
def _saying_which(name: str, notes: list[Note]) -> Iterator[None]:
    """Add a table's name to the error or the notes that arise within."""
    start = len(notes)
    try:
        yield
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    notes[start:] = [note.restated(f"{note.statement.removesuffix('.')} ({name}).") for note in notes[start:]]


class Gathered(NamedTuple):
    table: Table  # the rows that were asked for, with the columns of every joined table
    ids: list[Hashable]  # its columns of patient IDs
    visits: Table | None


def _outcomes_among_visits(visits: Table, options: Mapping[str, Any]) -> Table:
    names = [options.get(role) for role in (*ROLES, "cluster_by", "treatment")]
    names += several(options.get("strata"))
    names += filter(visits.has, flag_names(options))
    given = [name for name in names if name is not None]
    if not all(isinstance(name, str | int) for name in given):
        raise DataError(OUTCOME_AMONG_VISITS)
    outcome = [visits.find(name, "the outcome") for name in given]
    kept = [] if visits.is_index(options.get("id")) else [visits.identifiers(options["id"]).name]
    return first_of_each(visits, outcome, kept)


def _with_missing_in(table: Table, visits: Table | None, options: Mapping[str, Any]) -> tuple[Table, Table | None]:
    missing_in = {}
    for name, values in options.get("missing_in", {}).items():
        holder = visits if visits is not None and visits.has(name) else table
        missing_in[holder.find(name, option("missing_in"))] = folded_values(values)
    if visits is not None:
        visits = replace(visits, missing_in=missing_in)
    return replace(table, missing_in=missing_in), visits


def gather(source: Table, options: Mapping[str, Any]) -> Gathered:
    if "visits" in options and "visit_time" not in options:
        raise DataError(f"Name the column of {option('visits')} that says when each was, with {option('visit_time')}.")
    joined = options.get("join", [])
    sources = [each for given in (joined if isinstance(joined, list | tuple) else [joined]) for each in files_of(given)]
    _refuse_idle_readers(source, [*sources, options.get("visits")], options)
    opened = [open_table(each, options, main=False) for each in sources]
    if "visits" in options:
        opened.append(open_table(options["visits"], {**options, STREAMING: None}, main=False))
    table, *others = filtered(
        [without_totals(with_owners(source, options)), *opened], options.get("where"), options.get("date_order")
    )
    table = with_settled_owners(table, options)

    visits = None
    if "visits" in options:
        visits = others.pop()
        table.notes.extend(visits.notes)
    elif "visit_time" in options:
        visits = table
        table = _outcomes_among_visits(visits, options)
    ids = identify(table, options)
    key = ids[0] if ids and not table.is_index(options.get("id")) else None
    for number, (given, other) in enumerate(zip(sources, others, strict=True), 1):
        name = Path(given).name if isinstance(given, str | PathLike) else f"table {number}"
        with _saying_which(name, table.notes) if len(others) > 1 else nullcontext():
            table = join(table, other, name, key, options)
    table, visits = _with_missing_in(table, visits, options)
    return Gathered(table, ids, visits)
