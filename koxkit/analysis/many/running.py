"""From a method and many outcomes to their records: what they share, each one's tests, the correction, the rest."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from koxkit.analysis.checkpoints import Checkpoints, identity_of
from koxkit.analysis.choosing import MethodLike
from koxkit.analysis.many.pooling import pooled
from koxkit.analysis.many.work import FEWEST_EVENTS, Failure, Work, attempted
from koxkit.core import Method
from koxkit.core.component import label_of
from koxkit.core.results.many import Many, Over
from koxkit.core.results.record import Record
from koxkit.covariates.groundwork import Groundwork
from koxkit.data.arrays import Floats
from koxkit.data.building.encoding import to_condition_on
from koxkit.data.building.rows import Followed
from koxkit.data.building.shared_features import Placed, SharedFeatures
from koxkit.data.cohort import needs_imputing
from koxkit.data.endpoints import Endpoints
from koxkit.errors import DataError, KoxkitError, RecipeError, option
from koxkit.methods.conditional.recipe import ConditionalTest
from koxkit.notes import as_note, warning
from koxkit.runtime.apart import Died
from koxkit.runtime.memory import available_memory
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import current_setting, mapping_in
from koxkit.survival.fitting.problem import Problem, residuals_at

_IMPUTATION_STREAM = 2**20 + 3  # beyond any generator that a method spawns
_BYTES_A_CELL = 24  # that one outcome takes while it runs
_DIED = "Its worker died, perhaps for want of memory."
_Step = Callable[..., Record]
_Answers = dict[str, Record | Failure]


def refuse_unless_poolable(method: Method, fdr_over: Any) -> None:
    """Refuse an unknown scope of the FDR, and a rate over all pairs for a method that cannot give one."""
    if fdr_over not in ("pairs", "outcome"):
        raise RecipeError(f"{option('fdr_over')} is 'pairs' or 'outcome', not {fdr_over!r}.")
    if fdr_over == "pairs" and not isinstance(method, ConditionalTest):
        raise RecipeError(
            f"The {label_of(method)} cannot control the FDR over all pairs. Use 'guided', 'hierarchical' or 'dcrt'; or "
            f"set {option('fdr_over')} to 'outcome', for a rate within each."
        )


def _on_all_rows(values: Floats, placed: Placed, rows: int) -> Floats:
    """Centre an outcome's (its rows, any) values, and give the rows that it lacks zero."""
    spread = np.zeros((rows, values.shape[1]))
    spread[placed.rows] = values - values.mean(axis=0)
    return spread


def _residuals(placed: Placed) -> Floats:
    outcome = replace(placed.outcome, weights=None)
    return residuals_at(Problem(np.zeros((len(outcome), 1)), outcome), np.zeros(1))[:, None]


def _groundwork(shared: SharedFeatures, followed: list[Followed], seed: int) -> Groundwork | None:
    usable = []
    for each in followed:
        with suppress(DataError):  # which that outcome will meet again, and report
            usable.append(shared.placed(each))
    if not (usable := [each for each in usable if each.outcome.n_events >= FEWEST_EVENTS]):
        return None
    rows = len(shared.cohort.outcome)
    residuals = np.hstack([_on_all_rows(_residuals(each), each, rows) for each in usable])
    widest = max(usable, key=lambda each: len(each.rows))
    design = _on_all_rows(to_condition_on(np.empty((len(widest.rows), 0)), widest.outcome), widest, rows)
    groundwork = Groundwork(shared.cohort, residuals, design, stream(seed, _IMPUTATION_STREAM))
    shared.point_to(groundwork.cohort)
    return groundwork


class _Run:
    """One run. The groundwork is laid only once some piece is found not to be in the store."""

    def __init__(
        self, endpoints: Endpoints, choice: MethodLike, method: Method, effects: bool, checkpoints: Checkpoints
    ) -> None:
        self._endpoints = endpoints
        self._checkpoints = checkpoints
        self._bare = Work(endpoints, None, choice, method, checkpoints.seed, effects)
        self._followed: list[Followed] = []
        if endpoints.may_share:
            for name in endpoints.names:
                with suppress(KoxkitError):  # as above
                    self._followed.append(endpoints.followed(name)[0])
        if self._followed:
            endpoints.share(max(self._followed, key=lambda each: each.outcome.n_events))

    @cached_property
    def _work(self) -> Work:
        shared = self._endpoints.shared
        method = self._bare.method
        if shared is None or not isinstance(method, ConditionalTest):
            return self._bare
        if needs_imputing(shared.cohort) and "gaps" not in method.supports:
            return self._bare
        with current_setting().announce("Modelling the features"):
            return replace(self._bare, groundwork=_groundwork(shared, self._followed, self._bare.seed))

    @cached_property
    def _held(self) -> Any:
        cluster = current_setting().cluster
        assert cluster is not None
        return cluster.held(self._work)

    def _here(self, step: _Step, pieces: Mapping[str, tuple[Any, ...]]) -> Iterator[tuple[str, Any]]:
        """Run as many outcomes at once as the threads and the memory allow."""
        work = self._work
        threads = current_setting().threads
        cells = self._endpoints.shared.cohort.covariates.values.size if self._endpoints.shared else 1
        at_once = max(1, min(threads, len(pieces), available_memory() // (_BYTES_A_CELL * cells)))
        with mapping_in(at_once) as each:
            answers = each(lambda arguments: attempted(step, work, threads // at_once, *arguments), pieces.values())
            yield from zip(pieces, answers, strict=True)

    def _done(self, step: _Step, pieces: Mapping[str, tuple[Any, ...]]) -> Iterator[tuple[str, Any]]:
        cluster = current_setting().cluster
        if cluster is None:
            return self._here(step, pieces)
        return cluster.completed(attempted, pieces, lambda name: (step, self._held, 1, *pieces[name]))

    def each(self, label: str, step: _Step, pieces: Mapping[str, tuple[Any, ...]], keys: Mapping[str, Any]) -> _Answers:
        """Take a step for each outcome, with its arguments, unless the store has that under its key."""
        answers: _Answers = {name: kept for name in pieces if (kept := self._checkpoints.get(keys[name]))}
        if waiting := {name: arguments for name, arguments in pieces.items() if name not in answers}:
            self._work  # noqa: B018  # before the count of outcomes is shown
            with current_setting().watch(label, len(waiting)) as advance:
                for name, answer in self._done(step, waiting):
                    answers[name] = Failure(_DIED) if isinstance(answer, Died) else answer
                    if isinstance(answer, Record):
                        self._checkpoints.put(keys[name], answer)
                    advance()
        return {name: answers[name] for name in pieces}


def _undescribed(record: Record, failure: Failure) -> Record:
    note = warning("software", f"the selection stands, but has no description, checks or effects. {failure.message}")
    return replace(record, details=replace(record.details, remarks=[*record.details.remarks, note]))


def _finished(run: _Run, records: dict[str, Record]) -> dict[str, Record]:
    keys = {
        name: [name, each.details.verdict.smallest_levels, each.diagnostics.get("pooled")]
        for name, each in records.items()
    }
    answers = run.each("Describing outcomes", Work.finished, {name: (name, records[name]) for name in records}, keys)
    return {
        name: answer if isinstance(answer, Record) else _undescribed(records[name], answer)
        for name, answer in answers.items()
    }


def _refuse_all(failures: Mapping[str, str]) -> KoxkitError:
    (name, first), *others = failures.items()
    if not others or set(failures.values()) == {first}:
        return DataError(f"No outcome has a result. For '{name}': {first}")
    return DataError(
        "No outcome has a result." + "".join(f"\n- '{name}': {why}" for name, why in list(failures.items())[:10])
    )


def analyse_many(
    endpoints: Endpoints,
    choice: MethodLike,
    method: Method,
    fdr_over: Over,
    seed: int | None,
    effects: bool,
    store: Path | None,
) -> Many:
    """Run a method, which was chosen as `choice`, on every outcome. With a `store`, it keeps its work and resumes."""
    identity = store and [endpoints.digest(), effects, identity_of(method)]
    checkpoints = Checkpoints(store, identity, seed)
    with current_setting().announce("Reading the features"):
        run = _Run(endpoints, choice, method, effects, checkpoints)
    names = endpoints.names
    answers = run.each(
        "Testing outcomes", Work.tested, {name: (name,) for name in names}, {name: name for name in names}
    )
    records = {name: answer for name, answer in answers.items() if isinstance(answer, Record)}
    failures = {name: answer.message for name, answer in answers.items() if isinstance(answer, Failure)}
    if not records:
        raise _refuse_all(failures)
    if isinstance(method, ConditionalTest):
        if fdr_over == "pairs":
            records = pooled(method.parts.correction, records)
        records = _finished(run, records)
    return Many(names, records, failures, fdr_over, list(dict.fromkeys(map(as_note, endpoints.notes))))
