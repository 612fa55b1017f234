"""One replication of one setting: simulate once, and let every method see the same data."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from koxkit.core import Design, Method, Simulation
from koxkit.core.component import label_of, parts
from koxkit.core.guards import blamed, verified
from koxkit.core.interfaces import checked_select
from koxkit.core.notes import collecting
from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohort import Cohort
from koxkit.errors import ComponentError
from koxkit.methods.generic import checked_findings
from koxkit.methods.knockoffs.draws import Contests
from koxkit.methods.knockoffs.method import Knockoffs, is_pipeline
from koxkit.modelling.imputation import with_medians
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import Setting, running_in
from koxkit.studies.entries import key_of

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


class _Answer(NamedTuple):
    selections: list[Bools]  # one for each seed
    truth: Bools  # of the features that they are about
    seconds: float  # for one seed
    copies: int = 1


class _Trial:
    """One simulated cohort. Recipes that differ only in their filter share their contrasts on it."""

    def __init__(self, cohort: Cohort, truth: Bools, seeds: list[int]) -> None:
        self.cohort, self._truth, self._seeds = cohort, truth, seeds
        self._shared: dict[str, tuple[list[Floats], float]] = {}

    def answer(self, method: Method) -> _Answer:
        if is_pipeline(method):
            return self._by_knockoffs(method)
        start = time.perf_counter()
        with collecting():
            selections = [checked_findings(method, self.cohort, stream(seed)).selected for seed in self._seeds]
        return _Answer(selections, self._truth, (time.perf_counter() - start) / len(selections))

    def _by_knockoffs(self, method: Knockoffs) -> _Answer:
        start = time.perf_counter()
        plan = method.plan(self.cohort)
        recipe = plan.recipe
        # Two unregistered classes may share a name.
        classes = [id(type(part)) for part in parts(recipe) if part.kind != "filter"]
        key = key_of([plan.plain | {"filter": None}, classes])
        if key not in self._shared:
            contests = Contests(recipe, plan.tested)
            contrasts = [contests.contrasts(stream(self._seeds[0]))]
            seconds = time.perf_counter() - start
            contrasts += [contests.contrasts(stream(seed)) for seed in self._seeds[1:]]
            self._shared[key] = contrasts, seconds

        contrasts, seconds = self._shared[key]
        selections = [checked_select(recipe.filter, each, recipe.copies).selected for each in contrasts]
        truth = np.array([self._truth[features].any() for features in plan.sources])
        return _Answer(selections, truth, seconds, recipe.copies)


def _agreement(selections: list[Bools]) -> float | None:
    """The Jaccard index of two selections, if there are two and either has a feature."""
    if len(selections) < 2:
        return None
    first, second = selections
    either = int(np.sum(first | second))
    return int(np.sum(first & second)) / either if either else None


def _row(task: Task, key: str, trial: _Trial) -> Row:
    method = task.methods[key]
    answer = trial.answer(method)
    selected = int(answer.selections[0].sum())
    false = int(np.sum(answer.selections[0] & ~answer.truth))
    return Row(
        task.setting,
        key,
        task.replication,
        selected=selected,
        false=false,
        signals=int(answer.truth.sum()),
        modified_fdp=false / (selected + 1 / (method.level * answer.copies)),
        agreement=_agreement(answer.selections),
        censoring=float(1 - trial.cohort.outcome.event.mean()),
        seconds=answer.seconds,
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
    place = int(task.setting, 16), task.replication
    seeds = stream(task.seed, _METHODS, *place).integers(2**63, size=2).tolist()
    with running_in(Setting()):
        try:
            cohort, truth = simulate(task.design, stream(task.seed, _DATA, *place))
        except Exception as error:
            return task.failed(error)
        trial = _Trial(cohort, truth, seeds if task.agreement else seeds[:1])
        rows = []
        for key in task.methods:
            try:
                rows.append(_row(task, key, trial))
            except Exception as error:
                rows += task.failed(error, key)
        return rows
