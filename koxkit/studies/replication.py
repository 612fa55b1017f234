"""One replication of one setting: simulate once, and let every method see the same data."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from koxkit._select import resolve
from koxkit.core import Design, Simulation, runner
from koxkit.core.component import label_of, parts
from koxkit.core.guards import blamed, verified
from koxkit.core.interfaces import checked_select
from koxkit.core.recipe import Recipe
from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohort import Cohort
from koxkit.errors import ComponentError
from koxkit.methods.knockoffs.clustering import clustered
from koxkit.modelling.imputation import with_medians
from koxkit.runtime.resources import one_blas_thread
from koxkit.runtime.seeds import stream
from koxkit.studies.baselines import BASELINES
from koxkit.studies.methods import Method, key_of

_DATA, _METHODS = range(2)


class Row(NamedTuple):
    """One method's result. A failure has only its keys and its error."""

    setting: str
    method: str
    replication: int
    selected: int | None = None
    false: int | None = None
    signals: int | None = None
    modified_fdp: float | None = None
    agreement: float | None = None
    censoring: float | None = None
    seconds: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class Task:
    setting: str
    design: Design
    replication: int
    methods: dict[str, Method]
    seed: int
    agreement: bool

    def failed(self, error: BaseException, *methods: str) -> list[Row]:
        text = f"{type(error).__name__}: {error}"
        return [Row(self.setting, method, self.replication, error=text) for method in methods or self.methods]


class _Fits:
    """The contrasts of one cohort, shared by recipes that differ only in their filter."""

    def __init__(self, cohort: Cohort, truth: Bools, seeds: list[int]) -> None:
        self.cohort, self.truth, self.seeds = cohort, truth, seeds
        self._done: dict[str, tuple[list[Floats], Bools, float]] = {}

    def of(self, recipe: Recipe) -> tuple[list[Floats], Bools, float]:
        """Each seed's contrasts, the truth of the features that they are for, and one run's seconds."""
        classes = [id(type(part)) for part in parts(recipe) if part.kind != "filter"]
        key = key_of([recipe.to_dict() | {"filter": None}, classes])
        if key not in self._done:
            start, cohort, truth = time.perf_counter(), self.cohort, self.truth
            if recipe.cluster is not None:
                cohort, labels = clustered(cohort, recipe.cluster)
                truth = np.bincount(labels, truth) > 0
            contests, contrasts, laps = runner.Contests(recipe, cohort), [], []
            for seed in self.seeds:
                contrasts.append(np.array([c.contrasts for c, _ in contests.play(seed)]))
                laps.append(time.perf_counter() - start)
            self._done[key] = contrasts, truth, laps[0]
        return self._done[key]


def _apply(method: Method, fits: _Fits, row: Callable[..., Row]) -> Row:
    if isinstance(method.what, str) and method.what in BASELINES:
        start, truth, copies = time.perf_counter(), fits.truth, 1
        chosen = [BASELINES[method.what](fits.cohort, method.level, stream(seed)) for seed in fits.seeds]
        seconds = (time.perf_counter() - start) / len(chosen)
    else:
        recipe = resolve(method.what, fits.cohort.covariates, method.fdr)
        (contrasts, truth, seconds), copies = fits.of(recipe), recipe.copies
        chosen = [checked_select(recipe.filter, each, copies).selected for each in contrasts]
    selected, false = int(chosen[0].sum()), int((chosen[0] & ~truth).sum())
    either = int((chosen[0] | chosen[-1]).sum()) if len(chosen) > 1 else 0
    return row(
        selected=selected,
        false=false,
        signals=int(truth.sum()),
        modified_fdp=false / (selected + 1 / (method.level * copies)),
        agreement=int((chosen[0] & chosen[-1]).sum()) / either if either else None,
        censoring=float(1 - fits.cohort.outcome.event.mean()),
        seconds=seconds,
    )


def simulate(design: Design, rng: np.random.Generator) -> tuple[Cohort, Bools]:
    with blamed(design):
        made = design.simulate(rng)
        if not isinstance(made, Simulation):
            raise ComponentError(f"The {label_of(design)} must return a Simulation.")
        cohort = Cohort.of(made.covariates, made.outcome, made.adjust)
        values = verified(design, made.covariates.values, (len(made.outcome), len(cohort.columns)), "covariates")
        verified(design, made.outcome.time, (len(values),), "times")
        truth = verified(design, made.truth, (len(cohort.features),), "one truth a feature") > 0
        if made.gaps is not None and made.gaps.any():
            verified(design, made.gaps, (len(values), values.shape[1] + cohort.adjust.shape[1]), "gaps")
            cohort = with_medians(replace(cohort, gaps=made.gaps))
    values.flags.writeable = False  # one method must not change what the next one sees
    return cohort, truth


def replicate(task: Task) -> list[Row]:
    """Never raises for a fault in a design or a method: that becomes a row with an error."""
    key = int(task.setting, 16), task.replication
    seeds = stream(task.seed, _METHODS, *key).integers(2**63, size=2).tolist()[: 1 + task.agreement]
    with one_blas_thread():
        try:
            fits = _Fits(*simulate(task.design, stream(task.seed, _DATA, *key)), seeds)
        except Exception as error:
            return task.failed(error)
        rows = []
        for name, method in task.methods.items():
            try:
                rows.append(_apply(method, fits, partial(Row, task.setting, name, task.replication)))
            except Exception as error:
                rows += task.failed(error, name)
        return rows
