"""Makes some of a run's draws, in this process or on a cluster's worker."""

import time
from copy import deepcopy
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple, cast

import numpy as np

from koxkit.covariates.imputation import filled, is_large_and_nearly_complete
from koxkit.covariates.splines import with_splines
from koxkit.data.arrays import Floats
from koxkit.data.cohort import Cohort, needs_imputing
from koxkit.methods.knockoffs.augmented import CompactDesigns, WholeDesigns
from koxkit.methods.knockoffs.contrasts import Comparison, compare
from koxkit.methods.knockoffs.diagnostics import measure
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe
from koxkit.methods.knockoffs.unrecorded import Unrecorded
from koxkit.notes import Note, warnings_among
from koxkit.runtime.collecting import collecting, note

_SMALL_SAMPLE = 0.1  # a share of the patients, on which the diagnostics take little memory beside a design


class Diagnosis(NamedTuple):
    """The seed of a draw's diagnostics, and whether they include the classifier test."""

    seed: np.random.SeedSequence
    classify: bool


class DrawSeeds(NamedTuple):
    """The seeds of one draw, one for each purpose, so that no result depends on what else was done, or where."""

    first: bool
    sampling: np.random.SeedSequence
    scoring: np.random.SeedSequence
    diagnosis: Diagnosis | None


class Batch(NamedTuple):
    """Draws that share an imputation. With none they are of the runner's own cohort."""

    draws: list[DrawSeeds]
    imputation: Floats | None


class DrawResult(NamedTuple):
    comparison: Comparison
    model_notes: list[Note]  # what the sampler said as it was fitted
    notes: list[Note]
    diagnostics: dict[str, Any]
    diagnosed_in: float = 0.0  # seconds, which a study does not count as fitting


class _Fit(NamedTuple):
    designs: WholeDesigns | CompactDesigns
    notes: list[Note]


def _generator(seed: np.random.SeedSequence) -> np.random.Generator:
    """Make a generator from a copy of a seed, as spawning changes a seed, and Dask may make a draw twice."""
    return np.random.default_rng(deepcopy(seed))


def shares_a_model(recipe: KnockoffRecipe, cohort: Cohort) -> bool:
    """Tell whether the sampler is offered its fit to one imputation for all the others."""
    in_strips = recipe.statistic.takes_compact_design() and "strips" in recipe.sampler.supports
    return in_strips and needs_imputing(cohort) and is_large_and_nearly_complete(cohort)


class DrawRunner:
    """Fits a recipe's sampler to a cohort, and draws and scores copies from it.

    `threads` are those of each draw, and `groups` any unrecorded ones to adjust for. A runner that is sent to another
    process fits the sampler anew.
    """

    def __init__(
        self, recipe: KnockoffRecipe, cohort: Cohort, threads: int = 1, groups: Unrecorded | None = None
    ) -> None:
        self.recipe = recipe
        self._cohort = cohort
        self._threads = threads
        self._groups = groups
        self._common: _Fit | None = None
        self._fitting = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return DrawRunner, (self.recipe, self._cohort, self._threads, self._groups)

    def _fit(self, cohort: Cohort, like: _Fit | None = None) -> _Fit:
        with collecting() as notes:
            cohort = with_splines(cohort)
            if self._groups is not None:
                cohort = replace(cohort, adjust=np.hstack([cohort.adjust, self._groups.chances]))
                note(self._groups.note)
            if not self.recipe.statistic.takes_compact_design():
                return _Fit(WholeDesigns(self.recipe, cohort), notes)
            earlier = cast(CompactDesigns | None, like and like.designs)
            designs = CompactDesigns(self.recipe, cohort, earlier)
        if like is None:
            return _Fit(designs, notes)
        return _Fit(designs, list(dict.fromkeys([*like.notes, *notes])))

    def common_fit(self) -> _Fit:
        """Give the sampler's fit to the runner's own cohort, which is made once."""
        with self._fitting:
            if self._common is None:
                self._common = self._fit(self._cohort)
            return self._common

    def _one(self, fit: _Fit, seeds: DrawSeeds) -> DrawResult:
        statistic = self.recipe.statistic
        diagnostics = {}
        sampling = _generator(seeds.sampling)
        scoring = _generator(seeds.scoring)
        with collecting() as notes:
            show = seeds.diagnosis is not None
            design, outcome, slots, sample = fit.designs.draw(sampling, scoring, self._threads, show)
            comparison = compare(statistic, design, slots, outcome, scoring, self.recipe.runners_up or 0)
            needs_its_room = sample is not None and len(sample.copy) > _SMALL_SAMPLE * len(outcome)
            if isinstance(fit.designs, CompactDesigns) and not needs_its_room:
                fit.designs.recycle(design)
            del design
            start = time.perf_counter()
            if sample and seeds.diagnosis:
                seed, classify = seeds.diagnosis
                diagnostics = measure(*sample, _generator(seed), classify, statistic.sees_types)
        if seeds.first:
            return DrawResult(comparison, fit.notes, notes, diagnostics, time.perf_counter() - start)
        # Only the first draw is plotted or described.
        warnings = warnings_among(fit.notes)
        return DrawResult(replace(comparison, tuning=None, slots=slots[:0]), warnings, notes, diagnostics)

    def run(self, batch: Batch) -> list[DrawResult]:
        """Make a batch's draws, from a fit to its imputation if it has one."""
        if batch.imputation is None:
            fit = self.common_fit()
        elif shares_a_model(self.recipe, self._cohort):
            fit = self._fit(filled(self._cohort, batch.imputation), like=self.common_fit())
        else:
            fit = self._fit(filled(self._cohort, batch.imputation))
        return [self._one(fit, seeds) for seeds in batch.draws]
