"""The correction of many outcomes' conditional tests together, over all pairs of an outcome and a feature.

A guide's weights are chances of an effect, and so compare across outcomes: one with many signals gets more of the
level. Each still rests on the other features alone.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from koxkit.core import Correction, Evidence
from koxkit.core.results.record import Record
from koxkit.core.results.tree import NO_PARENT
from koxkit.data.arrays import Floats
from koxkit.methods.conditional.corrections import StepUp
from koxkit.methods.conditional.recipe import checked_levels
from koxkit.methods.recording import by_smallest_levels


def _levels(correction: Correction, records: list[Record]) -> list[Floats]:
    evidence = Evidence(
        np.concatenate([each.details.evidence["p_value"] for each in records]),
        np.concatenate([each.diagnostics["weights"] for each in records]),
        np.concatenate([each.diagnostics["others"] for each in records]),
    )
    starts = np.cumsum([0, *(len(each.features) for each in records[:-1])])
    trees = [np.array(each.details.tree.parents) for each in records if each.details.tree]
    if not trees:
        return np.split(checked_levels(correction, evidence), starts[1:])
    assert isinstance(correction, StepUp)
    forest = [
        np.where(parents == NO_PARENT, NO_PARENT, parents + start) for parents, start in zip(trees, starts, strict=True)
    ]
    return np.split(correction.on_tree(evidence, np.concatenate(forest)), starts[1:])


def _with_levels(record: Record, smallest: Floats, outcomes: int) -> Record:
    verdict = replace(record.details.verdict, smallest_levels=smallest.tolist())
    verdict = by_smallest_levels(verdict, smallest, record.details.tree)
    diagnostics = record.diagnostics | {"pooled": {"outcomes": outcomes}}
    return replace(record, diagnostics=diagnostics, details=replace(record.details, verdict=verdict))


def pooled(correction: Correction, records: Mapping[str, Record]) -> dict[str, Record]:
    """Give each outcome's record the selection and the smallest levels of the one correction over all pairs."""
    levels = _levels(correction, list(records.values()))
    return {name: _with_levels(records[name], own, len(records)) for name, own in zip(records, levels, strict=True)}
