"""Refuses, before any work, a knockoff run that its parts do not support or the memory cannot hold."""

import numpy as np

from koxkit.core import Cohort
from koxkit.core.component import label_of, parts
from koxkit.errors import DataError, RecipeError, counted, listing
from koxkit.methods.knockoffs.recipe import KnockoffRecipe
from koxkit.methods.needs import needs_of, refuse_unless_supported
from koxkit.modelling.scales import discrete
from koxkit.runtime.resources import available_memory

_ALWAYS_FITS = 2**28  # bytes
_FLOAT = 8  # bytes
_SHARED_TABLES = 4  # arrays of the table's size that all draws share


def _refuse_seen_types(recipe: KnockoffRecipe, cohort: Cohort) -> None:
    if not recipe.statistic.sees_types or "types" in recipe.sampler.supports:
        return
    seen = [cohort.columns[k] for k in np.flatnonzero(discrete(cohort.covariates.values.T))]
    if seen:
        raise RecipeError(
            f"The {label_of(recipe.statistic)} could tell discrete columns ({listing(seen, 3)}) from the copies "
            f"of the {label_of(recipe.sampler)}, which voids the guarantee. Use the sampler 'sequential'."
        )


def check_support(recipe: KnockoffRecipe, cohort: Cohort) -> None:
    _refuse_seen_types(recipe, cohort)
    needs = needs_of(cohort)

    of_sampler = {}
    conditioned = [needs[need] for need in ("adjust", "strata", "entry") if need in needs]
    if conditioned:
        of_sampler["adjust"] = f"conditioning on {' and '.join(conditioned)}"
    if "groups" in needs:
        of_sampler["groups"] = needs["groups"]
    refuse_unless_supported(recipe.sampler, of_sampler)

    refuse_unless_supported(recipe.statistic, needs)
    of_solver = {need: cause for need, cause in needs.items() if need != "groups"}
    for part in parts(recipe.statistic):
        if part.kind == "solver":
            refuse_unless_supported(part, of_solver)


def check_memory(recipe: KnockoffRecipe, cohort: Cohort, threads: int) -> None:
    n, p = cohort.covariates.values.shape
    versions = recipe.copies + 1
    at_once = min(threads, recipe.draws)
    fitting = recipe.sampler.memory(n, p)
    # Each draw holds its versions twice: as the design, and standardised.
    drawing = _FLOAT * n * p * (_SHARED_TABLES + 2 * versions * at_once)
    needed = fitting + drawing
    if needed <= _ALWAYS_FITS:
        return
    room = available_memory()
    if needed <= room:
        return
    if fitting > drawing:
        remedy = "Use the gaussian sampler with covariance 'factor', which forms no p-by-p matrix"
    else:
        remedy = "Use fewer copies or jobs"
    raise DataError(
        f"This run needs about {needed / 1e9:.1f} GB of memory for {n:,} rows, {p:,} columns and "
        f"{counted(versions, 'version')} of each, and {room / 1e9:.1f} GB is free. "
        f"{remedy}, or keep fewer columns (chosen without the outcome)."
    )
