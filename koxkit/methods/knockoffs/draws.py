"""All the draws of a recipe on a cohort: their imputations, their seeds, and where they run."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from koxkit.covariates.completion import completed_tables, for_draws
from koxkit.covariates.imputation import filled
from koxkit.data.arrays import Floats
from koxkit.data.cohort import Cohort
from koxkit.methods.knockoffs.feasibility import check_support, draws_at_once
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe
from koxkit.methods.knockoffs.remote import on_cluster
from koxkit.methods.knockoffs.runner import Batch, Diagnosis, DrawResult, DrawRunner, DrawSeeds, shares_a_model
from koxkit.methods.knockoffs.unrecorded import Unrecorded, adjusts_for_groups, find_unrecorded
from koxkit.notes import Note, warnings_among
from koxkit.runtime.cluster import Cluster
from koxkit.runtime.collecting import note
from koxkit.runtime.setting import current_setting, mapping_in


class KnockoffDraws:
    """The draws of a recipe on a cohort. Making one checks that they can be done.

    Attributes
    ----------
    imputations
        How many times the missing values are drawn, or 0.
    """

    def __init__(
        self, recipe: KnockoffRecipe, cohort: Cohort, threads: int = 1, cluster: Cluster | None = None
    ) -> None:
        check_support(recipe, cohort)
        self._cohort = cohort
        self._cluster = cluster
        self._draws = recipe.draws
        if cluster:
            threads = self._at_once = 1
        else:
            self._at_once = draws_at_once(recipe, cohort, threads)
        self._recipe = recipe
        self._threads_each = threads // self._at_once
        self.imputations = for_draws(recipe.draws).count(cohort)

    def _batches(self, rng: np.random.Generator, classify: bool | None) -> tuple[Cohort, list[Batch]]:
        """Deal the draws among the imputations, and give the cohort of the batches that have none of their own."""
        sampling, scoring, diagnosing, imputing = cast(np.random.SeedSequence, rng.bit_generator.seed_seq).spawn(4)
        pairs = zip(sampling.spawn(self._draws), scoring.spawn(self._draws), strict=True)
        draws = [DrawSeeds(False, *pair, None) for pair in pairs]
        diagnosis = None if classify is None else Diagnosis(diagnosing, classify)
        draws[0] = draws[0]._replace(first=True, diagnosis=diagnosis)
        if not self.imputations:
            return self._cohort, [Batch([seeds], None) for seeds in draws]
        shares = np.array_split(np.arange(self._draws), self.imputations)
        tables = completed_tables(self._cohort, for_draws(self._draws), np.random.default_rng(imputing))
        batches = [
            Batch([draws[k] for k in share], each) for share, each in zip(shares, tables.imputations, strict=True)
        ]
        if not shares_a_model(self._recipe, self._cohort):
            return self._cohort, batches
        # The last imputation's draws go singly, which evens out the threads' work.
        singly = [Batch([seeds], None) for seeds in batches[-1].draws]
        return tables[-1], [*batches[:-1], *singly]

    def _groups(self, cohort: Cohort, batch: Batch) -> Unrecorded | None:
        """Find any unrecorded groups in one batch's table. They serve every imputation."""
        if not adjusts_for_groups(self._recipe):
            return None
        return find_unrecorded(cohort if batch.imputation is None else filled(cohort, batch.imputation))

    def _finished(self, runner: DrawRunner, batches: list[Batch]) -> Iterator[tuple[int, list[DrawResult]]]:
        if self._cluster:
            yield from on_cluster(self._cluster, runner, batches)
            return
        if batches[-1].imputation is None:
            runner.common_fit()  # in this thread, where it can be interrupted
        with mapping_in(self._at_once) as each:
            yield from enumerate(each(runner.run, batches))

    def run(self, rng: np.random.Generator, classify: bool | None = None) -> list[DrawResult]:
        """Make the draws, and give them in order. The first is diagnosed, unless `classify` is None."""
        cohort, batches = self._batches(rng, classify)
        runner = DrawRunner(self._recipe, cohort, self._threads_each, self._groups(cohort, batches[-1]))
        finished = {}
        with current_setting().watch("Drawing knockoffs", self._draws) as advance:
            for place, batch in self._finished(runner, batches):
                finished[place] = batch
                for _ in batch:
                    advance()
        return [each for place in sorted(finished) for each in finished[place]]

    def contrasts(self, rng: np.random.Generator) -> Floats:
        """Give the (draws, features) contrasts, to a caller with no use for the rest but the warnings."""
        results = self.run(rng)
        for warning in warnings_among(notes_of(results)):
            note(warning)
        return np.array([each.comparison.contrasts for each in results])


def notes_of(results: list[DrawResult]) -> list[Note]:
    return list(dict.fromkeys(said for each in results for said in [*each.model_notes, *each.notes]))
