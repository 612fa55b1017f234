"""Runs a recipe on a cohort. This is the only code that knows sampler, statistic and filter together."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from koxkit.core.component import label_of, parts
from koxkit.core.notes import collecting
from koxkit.core.records import Draw
from koxkit.core.result import Result, assemble
from koxkit.data.arrays import Floats
from koxkit.data.cohort import Cohort, Covariates
from koxkit.errors import DataError, RecipeError, counted, listing
from koxkit.methods.knockoffs import assumptions, diagnostics
from koxkit.methods.knockoffs.clustering import clustered
from koxkit.methods.knockoffs.contest import Contest, compete, fit_sampler, hide, share_imputed
from koxkit.modelling.curves import bent
from koxkit.modelling.imputation import filled, imputations
from koxkit.modelling.scales import discrete
from koxkit.report.progress import progress
from koxkit.runtime.resources import available_memory, one_blas_thread, workers
from koxkit.runtime.seeds import settle_seed, stream

if TYPE_CHECKING:
    from koxkit.core.recipe import Recipe

_SAMPLING, _SCORING, _DIAGNOSING, _IMPUTING = range(4)
# Each imputation needs a fit of the sampler. On a large table, several draws share one.
_CELLS_REFITTED = 4_000_000
_FEWEST_IMPUTATIONS = 5

Inspector = Callable[[Covariates, Floats], None]


def _check_support(recipe: "Recipe", cohort: Cohort) -> None:
    outcome, sizes = cohort.outcome, np.bincount(cohort.covariates.groups)
    needs = {
        "groups": f"features of several columns ({listing([cohort.features[k] for k in np.flatnonzero(sizes > 1)], 3)})"
        * bool(sizes.max() > 1),
        "adjust": "adjusted covariates" * bool(cohort.adjust.size),
        "strata": "strata" * (outcome.strata is not None),
        "entry": "delayed entry" * (outcome.entry is not None),
        "weights": "case weights" * (outcome.weights is not None),
    }
    model = {need: what for need, what in needs.items() if what}
    of_solver = {need: what for need, what in model.items() if need != "groups"}
    conditioned = [what for need, what in of_solver.items() if need != "weights"]
    of_sampler = {"adjust": f"conditioning on {' and '.join(conditioned)}"} if conditioned else {}
    if recipe.statistic.sees_types and "types" not in recipe.sampler.supports:
        seen = [cohort.columns[k] for k in np.flatnonzero(discrete(cohort.covariates.values.T))]
        if seen:
            raise RecipeError(
                f"The {label_of(recipe.statistic)} could tell discrete columns ({listing(seen, 3)}) from the copies "
                f"of the {label_of(recipe.sampler)}, which voids the guarantee. Use the sampler 'sequential'."
            )
    demands = [
        (recipe.sampler, of_sampler | {need: what for need, what in model.items() if need == "groups"}),
        (recipe.statistic, model),
        *((part, of_solver) for part in parts(recipe.statistic) if part.kind == "solver"),
    ]
    for component, demand in demands:
        for need, what in demand.items():
            if need not in component.supports:
                raise RecipeError(
                    f"The {label_of(component)} does not support '{need}', which is needed for {what}. "
                    f"Choose another {component.kind} (koxkit components lists them), or do without."
                )


def _check_memory(recipe: "Recipe", cohort: Cohort, threads: int) -> None:
    n, p = cohort.covariates.values.shape
    fitting, at_once = recipe.sampler.memory(n, p), min(threads, recipe.draws)
    drawing = 8 * n * p * (4 + 2 * (recipe.copies + 1) * at_once)
    if fitting + drawing > max(2**28, room := available_memory() if fitting + drawing > 2**28 else 0):
        if fitting > drawing:
            remedy = "Use the gaussian sampler with covariance 'factor', which forms no p-by-p matrix"
        else:
            remedy = "Use fewer copies or jobs"
        raise DataError(
            f"This run needs about {(fitting + drawing) / 1e9:.1f} GB of memory for {n:,} rows, {p:,} columns and "
            f"{counted(recipe.copies + 1, 'version')} of each, and {room / 1e9:.1f} GB is free. "
            f"{remedy}, or keep fewer columns (chosen without the outcome)."
        )


class _Fitted(NamedTuple):
    cohort: Cohort  # with its gaps filled and its splines added
    draw: Draw
    notes: list[str]


class Contests:
    """The draws of a recipe on a cohort. Making one checks that they can be done.

    Attributes
    ----------
    imputations
        How many times the gaps are drawn, or 0.
    model_notes
        What the sampler said when it was first fitted.
    """

    def __init__(self, recipe: "Recipe", cohort: Cohort, threads: int = 1) -> None:
        _check_support(recipe, cohort)
        _check_memory(recipe, cohort, threads)
        self._recipe, self._cohort, self._threads = recipe, cohort, threads
        self._shared: _Fitted | None = None
        self.imputations = 0
        self.model_notes: list[str] = []
        if cohort.gaps is None or cohort.medians:
            self._shared = self._fit(cohort)
        else:
            affordable = _CELLS_REFITTED // cohort.covariates.values.size
            self.imputations = min(recipe.draws, max(_FEWEST_IMPUTATIONS, affordable))

    def _fit(self, cohort: Cohort) -> _Fitted:
        cohort = bent(cohort)
        with collecting() as notes:
            return _Fitted(cohort, fit_sampler(self._recipe.sampler, cohort.covariates, self._recipe.copies), notes)

    def _one(self, fitted: _Fitted, seed: int, number: int, inspect: Inspector | None) -> tuple[Contest, list[str]]:
        cohort, recipe = fitted.cohort, self._recipe
        with collecting() as notes:
            copies, rng = fitted.draw(stream(seed, _SAMPLING, number)), stream(seed, _SCORING, number)
            if inspect and number == 0:
                inspect(cohort.covariates, copies[0])
            if self.imputations:
                copies = share_imputed(cohort, copies)
            design, slots = hide(cohort, copies, rng, max(1, self._threads // recipe.draws))
            del copies
            contest = compete(recipe.statistic, design, slots, cohort, rng)
        if number == 0:
            self.model_notes = fitted.notes
            return contest, fitted.notes + notes
        warnings = [note for note in fitted.notes if note.startswith("Warning")]
        return replace(contest, tuning=None, slots=slots[:0]), warnings + notes

    def play(self, seed: int, inspect: Inspector | None = None) -> Iterator[tuple[Contest, list[str]]]:
        """Each draw's contest and notes, in order. `inspect` is shown the first draw's covariates and first copy."""
        values = imputations(self._cohort, self.imputations, stream(seed, _IMPUTING)) if self.imputations else []
        batches = np.array_split(np.arange(self._recipe.draws), self.imputations or self._recipe.draws)

        def batch(position: int) -> list[tuple[Contest, list[str]]]:
            fitted = self._shared or self._fit(filled(self._cohort, values[position]))
            return [self._one(fitted, seed, number, inspect) for number in batches[position].tolist()]

        if self._threads == 1 or len(batches) == 1:
            yield from chain.from_iterable(map(batch, range(len(batches))))
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                yield from chain.from_iterable(pool.map(batch, range(len(batches))))


def run(recipe: "Recipe", cohort: Cohort, seed: int | None, n_jobs: int | None, classifier_test: bool) -> Result:
    seed, threads = settle_seed(seed), workers(n_jobs)
    found: dict[str, Any] = {}

    def inspect(covariates: Covariates, copy: Floats) -> None:
        rng = stream(seed, _DIAGNOSING)
        found.update(diagnostics.measure(covariates, copy, rng, classifier_test, recipe.statistic.sees_types))

    with one_blas_thread(), progress("Drawing knockoffs", recipe.draws) as advance:
        digest = cohort.digest()
        if recipe.cluster is not None:
            cohort = clustered(cohort, recipe.cluster)[0]
        contests, results, notes = Contests(recipe, cohort, threads), [], list(cohort.notes)
        for contest, said in contests.play(seed, inspect):
            results.append(contest)
            notes += said
            advance()
        notes += diagnostics.warnings(found, cohort.features)
        handling = assumptions.handling(cohort, contests.imputations, contests.model_notes)
        return assemble(recipe, cohort, results, seed, digest, found, list(dict.fromkeys(notes)), handling)
