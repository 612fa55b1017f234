"""The notes of a result, which follow its selection when it is refiltered."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

from koxkit.core.results.caveats import (
    beyond_the_effects,
    caveats,
    on_stand_ins,
    undescribed,
)
from koxkit.core.results.empty_list import why_empty
from koxkit.core.results.recorded import (
    Recorded,
    single_features,
)
from koxkit.core.results.tree import features_in
from koxkit.notes import Note, as_note, remark, warning

_LEAST_VAGUE = 20  # features in a group
_LOOSE = 0.5  # their mean correlation


def _doubt_as_note(doubt: dict[str, Any]) -> Note:
    if "record" in doubt:
        return Note(**doubt["record"])
    return as_note(doubt["note"])  # format 2 kept only the text


def notes_of(record: Recorded) -> list[Note]:
    verdict = record.details.verdict
    notes = list(record.details.remarks)
    for doubt in record.diagnostics.get("doubts", []):
        if verdict.selected[doubt["feature"]]:
            notes.append(_doubt_as_note(doubt))
    notes += [remark("survival-model", statement) for statement in caveats(record) if record.selected]
    if statement := beyond_the_effects(record):
        notes.append(remark("survival-model", statement, list(undescribed(record))))
    notes += _of_vague_groups(record)
    if statement := on_stand_ins(record):
        notes.append(remark("survival-model", statement))
    if verdict.why_empty:
        notes.append(remark("power", why_empty(record)))
    return notes


def _of_vague_groups(record: Recorded) -> Iterator[Note]:
    """Warn of a selected group that is loose, and holds most of many features."""
    tree = record.details.tree
    if tree is None:
        return
    count = single_features(record)
    groups = zip(record.features, features_in(tree.parents), tree.correlations, strict=True)
    for name, features, correlation in compress(groups, record.details.verdict.selected):
        if len(features) >= max(_LEAST_VAGUE, count / 2) and (correlation or 0) < _LOOSE:
            size = f"{len(features):,} of the {count:,} features"
            yield warning("power", f"the group '{name}' has {size}, so it says little of where a signal lies.")
