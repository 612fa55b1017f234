"""What can be worked out from the evidence that a study has kept, with no rerun."""

from pathlib import Path
from typing import Any

import pandas as pd

from koxkit.errors import RecipeError, counted
from koxkit.studies.grids import checked_levels
from koxkit.studies.layout import TAKEN, Layout
from koxkit.studies.measures import evidence_table, measures_in
from koxkit.studies.store import MEASURES, Store, reading


def _refuse_unless_kept(kept: Store, layout: Layout) -> None:
    """Refuse a store in which some results lack their evidence, as means over the rest would pass for the whole."""
    counts = [kept.count_evidence(cell) for _, cell in layout.cells()]
    results, with_evidence = map(sum, zip(*counts, strict=True))
    if with_evidence < results or not results:
        raise RecipeError(
            f"The study has kept the evidence of {with_evidence:,} of its {counted(results, 'result')}. Run it again "
            "in the same folder with keep_evidence, which computes only what is lacking."
        )


def kept_evidence(folder: Path, layout: Layout) -> pd.DataFrame:
    with reading(folder) as kept:
        _refuse_unless_kept(kept, layout)
        parts = {
            (*labels.values(), replication): evidence_table(stored, cell.level).drop(columns="level")
            for labels, cell in layout.cells()
            for replication, stored in kept.evidence(cell)
        }
    names = ["setting", "method", "level", "replication"]
    table = pd.concat(parts, names=names)
    return table.drop(columns=names, errors="ignore").reset_index(names).reset_index(drop=True)


def _means(values: pd.DataFrame, cells: list[str]) -> pd.DataFrame:
    """Give each cell's mean of every other column, and its standard error."""
    by_cell = values.groupby(cells, sort=False)
    means = by_cell.mean().join(by_cell.sem().add_suffix("_se"))
    return means[[name + end for name in values.columns.drop(cells) for end in ("", "_se")]].reset_index()


def with_measures(folder: Path, layout: Layout, measures: Any) -> pd.DataFrame:
    functions = measures_in(measures, MEASURES, {*TAKEN, *layout.settings, *layout.methods}).functions
    if not functions:
        raise RecipeError("Give a function to measure by. A centile of the FDP is asked of the Study.")
    with reading(folder) as kept:
        _refuse_unless_kept(kept, layout)
        rows = [labels | values for labels, _, _, values in layout.measured(kept, functions)]
    table = pd.DataFrame(rows).astype(dict.fromkeys(functions, float))
    return layout.labelled(_means(table, ["setting", "method", "level"]))


def at_levels(evidence: pd.DataFrame, levels: Any) -> pd.DataFrame:
    """Give the FDR and the power of selecting each feature whose least level is within each of some levels."""
    by_method = evidence.groupby("method")
    is_lowest = evidence["level"] == by_method["level"].transform("min")
    evidence = evidence[is_lowest & (by_method["smallest_level"].transform("count") > 0)]
    if evidence.empty:
        raise RecipeError("No method of this study gives each feature's least level.")
    runs = evidence.groupby(["setting", "method", "replication"], sort=False).ngroup()
    cells = evidence[["setting", "method"]].groupby(runs).first()
    signals = evidence["signal"].groupby(runs).sum()
    parts = []
    for level in checked_levels(levels):
        selected = evidence["smallest_level"] <= level
        size = selected.groupby(runs).sum()
        found = (selected & evidence["signal"]).groupby(runs).sum()
        measures = {"fdr": (size - found) / size.clip(lower=1), "power": found / signals.where(signals > 0)}
        parts.append(cells.assign(level=level, **measures))
    return _means(pd.concat(parts).sort_index(kind="stable"), ["setting", "method", "level"])
