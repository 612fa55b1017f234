"""Every method that claims an FDR, on every design, for docs/validity.md: ``python -m benchmarks.levels [PART ...]``.

A method joins by being installed with an `error_rate`, and a design by being declared in designs.py. The study
resumes if stopped, and ends with an error if any cell is clearly over its level.
"""

import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import curved_designs, dependent_designs, trial_designs  # noqa: F401 (they declare their designs)
from benchmarks.common import RUNS, publish, table
from benchmarks.designs import DESIGNS, MODELS, PARTS
from koxkit.analysis.choosing import chosen_method
from koxkit.core import Cohort, Design, Findings, Simulation, Specialist
from koxkit.core.method_kind import with_model
from koxkit.data.preparation import prepare
from koxkit.errors import RecipeError
from koxkit.methods import Guided
from koxkit.runtime.registry import registry
from koxkit.studies import Study

LEVEL = 0.2
_LEVELS = {"dependent": 0.1, "trials": 0.1, "harder-trials": 0.1, "curved": 0.1}  # of the parts that have another
SIGNALS = 3
REPLICATIONS = {0: 200, SIGNALS: 50}
_OTHER_REPLICATIONS = {"trials": {0: 400, SIGNALS: 50}}
_FOR_CURVES = ["default", "guided"]  # the others assume straight lines
_FALSE_ALARM = 0.05  # over all the cells
_REFUSAL = r"(Data|Recipe)Error: .* (Use the recipe '|Name that column in strata=)"
_SEED = 0
_IGNORING = "guided, by rows"


class Declared(Design):
    """One of `DESIGNS`, read as a user's table would be."""

    name = "declared"
    label: str
    signals: int

    def simulate(self, rng: np.random.Generator) -> Simulation:
        case = DESIGNS[self.label](rng, self.signals)
        cohort = prepare(case.X, None, case.options)
        truth = np.array([feature in case.signals for feature in cohort.features])
        treated = None if cohort.treatment is None else cohort.treatment.treated
        return Simulation(cohort.covariates, cohort.outcome, truth, cohort.adjust, cohort.gaps, treated)


class ByRows(Guided):
    """What comes of ignoring that rows belong together."""

    name = "by-rows"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        return super().select(
            replace(cohort, outcome=replace(cohort.outcome, patients=None, clusters=None)), level, rng
        )


def level_of(label: str) -> float:
    return next(_LEVELS.get(part, LEVEL) for part, labels in PARTS.items() if label in labels)


def claimants() -> list[str]:
    """The installed methods that claim to bound the FDR on any features, and need no parameters."""
    found = []
    for name in registry().names("method"):
        kind = registry().find("method", name)
        if issubclass(kind, Specialist) or any(field.is_required() for field in kind.model_fields.values()):
            continue
        if kind().error_rate in ("fdr", "bayesian-fdr"):
            found.append(name)
    return found


def _require_pointer(refusal: str) -> None:
    if not re.match(_REFUSAL, refusal):
        raise RuntimeError(f"A run failed, without a pointer to a method that is valid there. {refusal}")


def _summary_of(study: Study, store: Path, n_jobs: int) -> pd.DataFrame | None:
    """Run one method's study. There is no summary if every design refuses the method."""
    try:
        results = study.run(store, n_jobs=n_jobs)
    except RecipeError as error:
        _require_pointer(f"RecipeError: {error}")
        return None
    for refusal in results.replications["error"].dropna().unique():
        _require_pointer(refusal)
    return results.summary


def measured(
    methods: Sequence[str], labels: Sequence[str], signals: int, replications: int, store: Path, n_jobs: int = 1
) -> pd.DataFrame:
    """The summary of a study of designs that share a model. A cell's `failed` replications were refused."""
    designs = [Declared(label=label, signals=signals) for label in labels]
    (model,) = {MODELS.get(label) for label in labels}
    entries = {}
    for name in methods:
        with suppress(RecipeError):  # it does not serve this model
            entries[name] = with_model(chosen_method(ByRows if name == _IGNORING else name, level_of(labels[0])), model)
    options: dict[str, Any] = {"replications": replications, "seed": _SEED, "agreement": False, "labels": labels}
    studies = (Study(designs, {name: method}, **options) for name, method in entries.items())
    return pd.concat([_summary_of(study, store, n_jobs) for study in studies], ignore_index=True)


def clearly_over(cells: pd.DataFrame) -> pd.Series:
    """By Bonferroni's bound over the cells."""
    return cells["fdr"] - cells["level"] > stats.norm.isf(_FALSE_ALARM / len(cells)) * cells["fdr_se"]


def _in_words(cell: Any) -> str:
    if cell.failed > cell.replications:
        return "refused"
    text = f"{cell.fdr:.2f}"
    if cell.over:
        text += " !"
    if cell.signals:
        return f"{text}, {cell.power:.2f}"
    return text


def _publish(part: str) -> None:
    labels = PARTS[part]
    methods = _FOR_CURVES if part == "curved" else claimants()
    if part == "dependent":
        methods.append(_IGNORING)
    counts = _OTHER_REPLICATIONS.get(part, REPLICATIONS)
    by_model: dict[str | None, list[str]] = {}
    for label in labels:
        by_model.setdefault(MODELS.get(label), []).append(label)
    parts = [
        measured(methods, alike, signals, replications, RUNS / "levels", n_jobs=-1).assign(signals=signals)
        for signals, replications in counts.items()
        for alike in by_model.values()
    ]
    cells = pd.concat(parts, ignore_index=True)
    cells["over"] = clearly_over(cells)
    cells["text"] = list(map(_in_words, cells.itertuples()))
    running = [name for name in methods if cells.loc[cells["method"] == name, "replications"].any()]
    sections = []
    for signals, count in counts.items():
        what = f"The FDR and the power with {signals} signals" if signals else "The FDR with no signal"
        text = cells[cells["signals"] == signals].pivot(index="design", columns="method", values="text")
        sections.append(
            f"{what}, and {count} replications:\n\n{table(text.loc[labels, running].fillna('refused').reset_index())}"
        )
    publish("validity.md", part, "\n".join(sections))
    if cells.loc[cells["method"] != _IGNORING, "over"].any():
        sys.exit("The cells marked '!' are clearly over their level.")


def main(parts: Sequence[str]) -> None:
    for part in parts or PARTS:
        _publish(part)


if __name__ == "__main__":
    from benchmarks import levels  # by its real name, so that workers can find its design

    levels.main(sys.argv[1:])
