"""What the methods answer on one simulated cohort, from as few fits as their levels and filters allow."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from koxkit.core import Filter, Findings, Method
from koxkit.core.component import parts
from koxkit.core.findings import tree_in
from koxkit.core.guards import blamed
from koxkit.core.interfaces import checked_select
from koxkit.core.method_kind import model_of
from koxkit.core.results.tree import features_in, least_within, nested_pairs, selected_at, stand_in_marks
from koxkit.covariates.misfit import beside_remarks, misfit_warnings
from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohort import Cohort
from koxkit.methods import Guided
from koxkit.methods.generic import checked_findings
from koxkit.methods.knockoffs.account import notes_on_draws, verdict_of
from koxkit.methods.knockoffs.draws import KnockoffDraws
from koxkit.methods.knockoffs.knockoffs import Knockoffs, Plan, is_pipeline
from koxkit.methods.modules.modules import hands_on
from koxkit.notes import Note, as_note
from koxkit.runtime.collecting import collecting
from koxkit.runtime.seeds import stream
from koxkit.studies.entries import key_of
from koxkit.studies.measures import IS_LISTED, SMALLEST_WITHIN


class Answer(NamedTuple):
    """One method's answer at one level.

    Attributes
    ----------
    selections
        One for each seed.
    sources
        The design's features behind each of those that were tested.
    stand_ins
        The features of `tested` that a model of the first selection would have.
    evidence
        Gives the first seed's numbers for each tested feature, by name.
    seconds
        Of one seed's fitting.
    """

    tested: Cohort
    selections: list[Bools]
    sources: list[list[int]]
    stand_ins: Bools
    evidence: Callable[[], dict[str, Any]]
    seconds: float
    notes: list[Note]
    copies: int = 1


class _Fit(NamedTuple):
    by_seed: list[Any]  # contrasts, or findings
    seconds: float
    notes: list[Note]


def _key(plain: object, *components: Any) -> str:
    """Name a fit. The classes count, as two that are not registered may share a name."""
    return key_of([plain, [id(type(each)) for each in components if each.kind != "filter"]])


def _of_contrasts(rule: Filter, contrasts: Floats, copies: int) -> dict[str, Any]:
    verdict = verdict_of(rule, contrasts, copies)
    statistic = contrasts.mean(axis=0).tolist()
    return {"statistic": statistic, "e_value": verdict.e_values, "smallest_level": verdict.smallest_levels}


def _of_findings(findings: Findings, selected: Bools, behind: list[list[int]]) -> dict[str, Any]:
    assert isinstance(findings.evidence, Mapping)
    columns = {name: values.tolist() for name, values in findings.evidence.items()}
    if columns:
        columns["statistic"] = next(iter(columns.values()))
    if findings.smallest_levels is not None:
        columns["smallest_level"] = findings.smallest_levels.tolist()
        if tree := tree_in(findings):
            within = least_within(nested_pairs(tree.parents), findings.smallest_levels)
            columns[SMALLEST_WITHIN] = within.clip(max=1.0).tolist()
            held = {feature for own in compress(behind, selected) for feature in own}
            is_free = [len(own) == 1 and own[0] not in held for own in behind]
            columns[IS_LISTED] = (selected | is_free).tolist()
    return columns


class Answers:
    """The methods on one cohort, with one seed or two. They warn as `select` would."""

    def __init__(self, cohort: Cohort, seeds: list[int]) -> None:
        self._cohort = cohort
        self._seeds = seeds
        self._fits: dict[str, _Fit] = {}
        self._misfits: dict[bool, list[Note]] = {}

    def of(self, method: Method) -> Answer:
        answer = self._by_knockoffs(method) if is_pipeline(method) else self._by_findings(method)
        model = model_of(method)
        with blamed(model):
            of_model = list(map(as_note, model.warnings(answer.tested, answer.stand_ins)))
        misfit = beside_remarks(self._misfit(answer.tested, not isinstance(method, Guided)), answer.notes)
        return answer._replace(notes=[*answer.notes, *of_model, *misfit])

    def _misfit(self, tested: Cohort, seeks_groups: bool) -> list[Note]:
        if tested.covariates is not self._cohort.covariates:
            return misfit_warnings(tested, seeks_groups)
        if seeks_groups not in self._misfits:
            self._misfits[seeks_groups] = misfit_warnings(tested, seeks_groups)
        return self._misfits[seeks_groups]

    def _by_findings(self, method: Method) -> Answer:
        """Answer from an earlier fit at another level, if that gave each feature's least level."""
        key = _key(method.to_dict() | {"fdr": None}, method, *parts(method))
        start = time.perf_counter()
        tested = self._cohort
        sources = [[feature] for feature in range(len(tested.features))]
        if hands_on(method):
            tested, sources, _ = method.summarise(tested)
            method = method.for_summaries()
        if fit := self._fits.get(key):
            selections = [selected_at(method.level, each.smallest_levels, tree_in(each)) for each in fit.by_seed]
        else:
            with collecting() as notes:
                by_seed = [checked_findings(method, tested, stream(seed)) for seed in self._seeds]
            fit = _Fit(by_seed, (time.perf_counter() - start) / len(by_seed), notes)
            selections = [findings.selected for findings in by_seed]
            if all(findings.smallest_levels is not None for findings in by_seed):
                self._fits[key] = fit
        first = fit.by_seed[0]
        if tree := tree_in(first):
            sources = features_in(tree.parents)
        stand_ins = stand_in_marks(selections[0], tree)
        evidence = partial(_of_findings, first, selections[0], sources)
        return Answer(tested, selections, sources, stand_ins, evidence, fit.seconds, fit.notes)

    def _drawn(self, method: Knockoffs, plan: Plan, start: float) -> _Fit:
        first, *others = self._seeds
        with collecting() as notes:
            draws = KnockoffDraws(plan.recipe, plan.tested)
            results = draws.run(stream(first), classify=False)
            contrasts = np.array([each.comparison.contrasts for each in results])
            seconds = time.perf_counter() - start - results[0].diagnosed_in
            notes += map(as_note, notes_on_draws(method, plan, results, simulated=True))
            return _Fit([contrasts, *(draws.contrasts(stream(seed)) for seed in others)], seconds, notes)

    def _by_knockoffs(self, method: Knockoffs) -> Answer:
        """Answer from the contrasts of any earlier recipe that differs only in its filter."""
        start = time.perf_counter()
        plan = method.plan(self._cohort)
        recipe = plan.recipe
        key = _key(plan.plain | {"filter": None}, *parts(recipe))
        if key not in self._fits:
            self._fits[key] = self._drawn(method, plan, start)
        fit = self._fits[key]
        with collecting() as of_filter:
            selections = [checked_select(recipe.filter, each, recipe.copies).selected for each in fit.by_seed]
        evidence = partial(_of_contrasts, recipe.filter, fit.by_seed[0], recipe.copies)
        notes = [*fit.notes, *of_filter]
        return Answer(plan.tested, selections, plan.sources, selections[0], evidence, fit.seconds, notes, recipe.copies)
