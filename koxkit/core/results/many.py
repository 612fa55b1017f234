"""All that is kept of a run on many outcomes, and its stored form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from koxkit.core.results.details import FORMAT_VERSION, NO_GUARANTEE
from koxkit.core.results.record import Record
from koxkit.core.results.result_notes import notes_of
from koxkit.core.results.schema_types import require
from koxkit.core.results.stored import from_plain, read_record, read_stored, to_plain
from koxkit.data.building.first_dates import PREVALENT
from koxkit.data.documents import check_version
from koxkit.errors import StoreError, counted, listing
from koxkit.notes import Note, warning, warnings_among

Over = Literal["pairs", "outcome"]
FORMAT = "koxkit-many"
VERSION = 1
_LONGEST_FOLDER = 60  # characters of an outcome's name
_FIRST_COLUMNS = ("outcome", "feature", "p_value", "selected")
_OF_PAIRS = "That is over all the pairs of an outcome and a feature together, and not within any one outcome."
_OF_EACH = (
    "That holds within each outcome, taken alone. Over all the outcomes together the rate can be far higher, above all "
    "where many have no signal."
)


@dataclass(frozen=True, eq=False, repr=False)
class Many:
    """The records of many outcomes. `failures` says why the others have none, and `names` has both in order."""

    names: list[str]
    results: Mapping[str, Record]
    failures: dict[str, str]
    fdr_over: Over
    remarks: list[Note]

    @property
    def _first(self) -> Record:
        return next(iter(self.results.values()))

    @property
    def level(self) -> float:
        """The level of the false discovery rate."""
        return self._first.details.verdict.level

    @property
    def seed(self) -> int:
        """The seed, whether given or drawn."""
        return self._first.seed

    @property
    def selected(self) -> list[tuple[str, Any]]:
        """The selected pairs of an outcome and a feature."""
        return [(name, feature) for name, result in self.results.items() for feature in result.selected]

    @property
    def table(self) -> pd.DataFrame:
        """The evidence, a row for each pair: by outcome, then strongest first. It has `Result.table`'s columns."""
        tables = [result.table.assign(outcome=name) for name, result in self.results.items()]
        table = pd.concat(tables, ignore_index=True)
        first = [name for name in _FIRST_COLUMNS if name in table]
        return table[[*first, *table.columns.drop(first)]]

    @property
    def outcomes(self) -> pd.DataFrame:
        """Each outcome's patients, events, prevalent cases that were left out and discoveries; or its failure."""
        rows = [{"outcome": name, **_counts(self.results.get(name))} for name in self.names]
        counts = ["patients", "events", "prevalent", "selected"]
        table = pd.DataFrame(rows, columns=["outcome", *counts]).astype(dict.fromkeys(counts, "Int64"))
        return table.assign(failure=[self.failures.get(name, "") for name in self.names])

    @property
    def shared(self) -> pd.DataFrame:
        """The features that are selected for two or more outcomes, with their ``count`` and their ``outcomes``."""
        found: dict[Any, list[str]] = {}
        for name, feature in self.selected:
            found.setdefault(feature, []).append(name)
        rows = [(feature, len(names), names) for feature, names in found.items() if len(names) > 1]
        return pd.DataFrame(sorted(rows, key=lambda row: -row[1]), columns=["feature", "count", "outcomes"])

    @property
    def guarantee(self) -> str:
        """What is guaranteed, over what, and on the assumptions of the outcome that makes the most."""
        verdict = self._first.details.verdict
        if verdict.error_rate == NO_GUARANTEE:
            return self._first.guarantee
        assumption = max((result.details.assumption for result in self.results.values()), key=len)
        scope = _OF_PAIRS if self.fdr_over == "pairs" else _OF_EACH
        return f"{verdict.claim}. {scope} {assumption} Each outcome's own guarantee has the rest."

    @property
    def notes(self) -> list[str]:
        """How the table was read, each failure, and every outcome's warnings. Its other notes are in its result."""
        return list(map(str, notes_of_many(self)))


def _counts(result: Record | None) -> dict[str, Any]:
    if result is None:
        return {}
    left_out = dict((result.details.cohort or {}).get("left_out", []))
    counts = result.n_samples, result.n_events, left_out.get(PREVALENT, 0), len(result.selected)
    return dict(zip(("patients", "events", "prevalent", "selected"), counts, strict=True))


def notes_of_many(many: Many) -> list[Note]:
    """Give the shared notes, and each failure and other warning once, with the outcomes that it is of."""
    whose: dict[tuple[Any, str], list[str]] = {}
    for name, failure in many.failures.items():
        whose.setdefault(("outcome", f"there is no result. {failure}"), []).append(name)
    shared = set(many.remarks)
    for name, result in many.results.items():
        for note in warnings_among(notes_of(result)):
            if note not in shared:
                whose.setdefault((note.kind, f"{note.statement} {note.advice}".strip()), []).append(name)

    def named(names: list[str]) -> str:
        return f"all {counted(len(names), 'outcome')}" if len(names) == len(many.results) > 2 else listing(names)

    return [*many.remarks, *(warning(kind, f"for {named(names)}: {text}") for (kind, text), names in whose.items())]


def folders_of(many: Many) -> dict[str, str]:
    """Name a folder for each outcome that has a result, by its number and the plain characters of its name."""
    digits = len(str(len(many.names)))
    plain = (re.sub(r"[^A-Za-z0-9]+", "_", name)[:_LONGEST_FOLDER].strip("_") for name in many.names)
    folders = [f"outcomes/{number:0{digits}}_{text}".rstrip("_") for number, text in enumerate(plain, 1)]
    return {name: folder for name, folder in zip(many.names, folders, strict=True) if name in many.results}


def many_to_plain(many: Many, with_results: bool) -> dict[str, Any]:
    """Give a run as JSON holds it. Unless `with_results`, each is in the folder that `folders_of` names."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "selected": list(map(list, many.selected)),
        "guarantee": many.guarantee,
        "notes": many.notes,
        "names": many.names,
        "fdr_over": many.fdr_over,
        "failures": many.failures,
        "remark_records": [note.fields() for note in many.remarks],
        "results": {name: to_plain(each) for name, each in many.results.items()} if with_results else None,
    }


def _many_from_plain(plain: dict[str, Any], folder: Path) -> Many:
    names = plain["names"]
    failures = plain["failures"]
    require(all(isinstance(text, str) for text in [*names, *failures.values()]), "a name or a failure is no text")
    require(plain["fdr_over"] in get_args(Over), "it does not say what the rate is over")
    results: dict[str, Any] = dict.fromkeys(name for name in names if name not in failures)
    many = Many(names, results, failures, plain["fdr_over"], [Note(**each) for each in plain["remark_records"]])
    require(bool(results) and len(results) + len(failures) == len(names), "its outcomes do not add up")
    for name, own in folders_of(many).items():
        if plain["results"] is None:
            results[name] = read_record(folder / own / "result.json")
        else:
            check_version(plain["results"][name]["version"], FORMAT_VERSION, f"The result of '{name}'", StoreError)
            results[name] = from_plain(plain["results"][name])
    is_alike = {(each.details.verdict.level, "pooled" in each.diagnostics) for each in results.values()}
    require(is_alike == {(many.level, many.fdr_over == "pairs")}, "its outcomes are not from one run")
    require(list(map(list, many.selected)) == plain["selected"], "its selection is not that of its outcomes")
    return many


def read_many(file: Path) -> Many:
    """Read a run from its file, and from any folders beside that."""
    return read_stored(file, FORMAT, VERSION, partial(_many_from_plain, folder=file.parent))
