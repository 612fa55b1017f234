"""A record as JSON holds it, and the migration of earlier formats."""

import json
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from koxkit.core.results.details import COX, FORMAT_VERSION
from koxkit.core.results.packing import packed, rows_for_people, unpack
from koxkit.core.results.record import Record, leading_rows
from koxkit.core.results.soundness import check_agreement, check_json, checked_details
from koxkit.data.documents import check_version, stored_bytes
from koxkit.data.reading.decoding import decode
from koxkit.errors import StoreError
from koxkit.notes import as_note

Stored = TypeVar("Stored")
FORMAT = "koxkit-result"
_SIGNS = {"higher hazard": 1, "lower hazard": -1}
_SCALARS = {bool, int, float, str, type(None)}
_FACTS = [field.name for field in fields(Record) if field.name != "details"]
# Of a predictor, and absent from an earlier one.
_SINCE_FORMAT_4 = ("extent", "knots", "changes", "times", "follow_up", "unmodelled", "periods", "clinical")
_UNESTIMATED: dict[str, Any] = {
    "question": "conditional",
    "regression": None,
    "scan": None,
    "labels": {},
    "time_unit": "",
}


def _as_plain(value: Any) -> Any:
    """Turn dataclasses into dicts, as `asdict` does, but without a visit to each number of a long list."""
    if is_dataclass(value):
        pairs = [(field.name, getattr(value, field.name)) for field in fields(value)]
        return {name: _as_plain(each) for name, each in pairs if each is not None or name not in _SINCE_FORMAT_4}
    if isinstance(value, dict):
        return {name: _as_plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(value if set(map(type, value)) <= _SCALARS else map(_as_plain, value))
    return value


def _plain_table(record: Record) -> list[dict[str, Any]]:
    table = leading_rows(record, rows_for_people(len(record.features))).astype(object)
    return list(table.where(table.notna(), None).to_dict("records"))


def to_plain(record: Record) -> dict[str, Any]:
    """The selection, guarantee, table and the texts of notes are written for people, and rebuilt on reading."""
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "selected": record.selected,
        "guarantee": record.guarantee,
        "notes": record.notes,
        "table": _plain_table(record),
        **{name: getattr(record, name) for name in _FACTS},
        "contrasts": record.contrasts.tolist(),
        **_as_plain(record.details),
        "remarks": list(map(str, record.details.remarks)),
        "remark_records": [note.fields() for note in record.details.remarks],
    }


def as_json(record: Record) -> str:
    return json.dumps(packed(to_plain(record)), allow_nan=False) + "\n"


def _migrate(plain: dict[str, Any]) -> None:
    """Add to a result of an earlier format what the later ones hold."""
    version = plain["version"]
    if version == 1:  # which knew only knockoffs
        plain |= {"evidence": {}, "credible_sets": [], "loadings": [], "cohort": None, "effects": None}
    if version <= 2:  # which knew only the Cox model, could not predict, and kept remarks and directions only as text
        records = [as_note(text).fields() for text in plain["remarks"]]
        signs = [_SIGNS.get(direction, 0) for direction in plain["directions"]]
        plain |= {"remark_records": records, "model": asdict(COX), "signs": signs, "predictor": None}
    if version <= 3:  # which had no codings, shapes or sketch of its cohort, and had other wording
        plain |= {"codings": [], "sketches": {}, "first_format": version}
        plain.setdefault("shapes", [])
        plain.setdefault("sought", [])
    if not plain.keys() & _UNESTIMATED.keys():  # which had no regression, and no labels
        plain |= deepcopy(_UNESTIMATED)
    plain.setdefault("tree", None)
    plain.setdefault("about", {})


def from_plain(plain: dict[str, Any]) -> Record:
    """Rebuild a record, in any format so far. `read_stored` words its faults."""
    unpack(plain)
    _migrate(plain)
    details = checked_details(plain)
    facts = {name: plain[name] for name in _FACTS}
    shape = len(plain["contrasts"]), len(plain["features"])
    facts["contrasts"] = np.array(plain["contrasts"], dtype=float).reshape(shape)
    record = Record(**facts, details=details)
    check_agreement(record, plain, _plain_table(record))
    return record


def read_stored(file: Path, form: str, version: int, build: Callable[[dict[str, Any]], Stored]) -> Stored:
    """Read a JSON file of some format, up to a version, or say why it cannot be read."""
    raw = stored_bytes(file, "result", StoreError)
    try:
        plain = json.loads(decode(raw, None, []))
        if not isinstance(plain, dict) or plain.get("format") != form:
            raise ValueError("it does not name its format")
        check_version(plain["version"], version, f"'{file}'", StoreError)
        check_json(plain)
        return build(plain)
    except RecursionError:
        fault = "it is nested too deeply"
    except KeyError as error:
        fault = f"it lacks {error}"
    except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
        fault = str(error).rstrip(".")
    raise StoreError(f"'{file}' is damaged, or is not a koxkit result: {fault}. Use another copy, or run it again.")


def read_record(file: Path) -> Record:
    return read_stored(file, FORMAT, FORMAT_VERSION, from_plain)
