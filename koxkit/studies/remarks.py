"""What a study's notes say of its errors, its warnings and the versions that computed it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from koxkit.errors import counted
from koxkit.notes import Note, as_note, remark, warning
from koxkit.studies.store import Cell, Store

_MOST_SHOWN = 5  # for each method
_PARTICULARS = re.compile(r"\d+([.,]\d+)*|'\d+'(, '\d+')*( and \d+ more)?")  # numbers, and lists of numbered features
Cells = list[tuple[str, Cell]]  # each with its method's label


def _commonest(said: Iterable[tuple[float, str, str, int]], verb: str) -> list[Note]:
    """Note each method's commonest messages, from (level, method, message, count). Their numbers are not told apart.

    A message is counted at the level that has most of it, as one level's fits may be another's.
    """
    by_level: Counter[tuple[float, str, str]] = Counter()
    examples: dict[tuple[str, str], set[str]] = defaultdict(set)
    for level, method, message, count in said:
        pattern = _PARTICULARS.sub("#", message)
        by_level[level, method, pattern] += count
        examples[method, pattern].add(message)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for (_, method, pattern), count in by_level.items():
        counts[method][pattern] = max(counts[method][pattern], count)
    notes = []
    for method, patterns in counts.items():
        for pattern, count in patterns.most_common(_MOST_SHOWN):
            alike = examples[method, pattern]
            such_as = ", for example" if len(alike) > 1 else ""
            notes.append(remark("method", f"'{method}' {verb} {counted(count, 'time')}{such_as} with {min(alike)}"))
    return notes


def commonest_errors(kept: Store, cells: Cells) -> list[Note]:
    said = [(cell.level, method, *error) for method, cell in cells for error in kept.errors(cell).items()]
    return _commonest(said, "failed")


def commonest_warnings(kept: Store, cells: Cells) -> list[Note]:
    said = []
    for method, cell in cells:
        for warnings, count in kept.warnings(cell):
            said += [(cell.level, method, f'"{as_note(text).statement}"', count) for text in warnings]
    return _commonest(said, "warned")


def on_truths(kept: Store, cells: Cells) -> list[Note]:
    """Say so if some setting's first replication scored its methods against different truths."""
    truths: dict[str, set[tuple[int, ...]]] = defaultdict(set)
    for _, cell in cells:
        truths[cell.setting].update(tuple(truth) for *_, truth in kept.selections(cell._replace(replications=1)))
    if all(len(own) <= 1 for own in truths.values()):
        return []
    statement = (
        "Each method is scored against the features that bear on its own model's risk: the event's hazard, or its "
        "incidence. Those differ here, so the powers are shares of different signals."
    )
    return [remark("method", statement)]


def mixed_versions(kept: Store, cells: Cells, drivers: Mapping[str, str]) -> list[Note]:
    """Warn of each package of which a version other than the driver's computed something."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for _, cell in cells:
        for versions, count in kept.versions(cell):
            for package, version in versions.items():
                counts[package][version] += count
    notes = []
    for package, seen in counts.items():
        own = drivers.get(package)
        if len(seen) > 1 or (own is not None and own not in seen):
            found = ", ".join(f"{count:,} from {version}" for version, count in sorted(seen.items()))
            last_run = f"; the study was last run from {own}" if own else ""
            notes.append(
                warning(
                    "software",
                    f"the results come from other versions of {package}: {found}{last_run}. To have them all "
                    "from one, install it on every worker and use a new folder.",
                )
            )
    return notes
