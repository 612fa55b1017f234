"""What one run's guarantee rests on, and how its data were handled, in words."""

import numpy as np

from koxkit.core.conditions import Conditions, Exact, as_assumption
from koxkit.covariates.scales import discrete, skewed
from koxkit.covariates.splines import span_of
from koxkit.data.cohort import Cohort
from koxkit.data.outcome import entry_to_condition_on
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe
from koxkit.methods.missing_wording import MEDIANS_USED, assumed_of_missing_values, imputed
from koxkit.notes import Note

_OF_CURVES = "the statistic's terms follow any curve of the hazard that a null feature also follows (an approximation)"
_OF_HIDDEN_GROUPS = (
    "the groups of patients, found from these same covariates, can be taken as fixed, and that adjusting for them "
    "takes up their effect (an approximation)"
)


def conditioned_on(cohort: Cohort) -> str:
    """Name what the model of the covariates is conditioned on, or give an empty string."""
    parts = []
    if cohort.adjust.size:
        parts.append("the adjusted covariates")
    if entry_to_condition_on(cohort.outcome) is not None:
        parts.append("entry time")
    if cohort.outcome.strata is not None:
        parts.append("the strata")
    return " and ".join(parts)


def _has_splines(cohort: Cohort) -> bool:
    return any(len(np.unique(column)) > 2 for column in cohort.covariates.given.T)


def _plainly_not_gaussian(cohort: Cohort) -> bool:
    columns = cohort.covariates.values.T
    return bool(discrete(columns).any() or skewed(columns, span_of(cohort.covariates.given)).any())


def _additivity(cohort: Cohort) -> list[str]:
    given = conditioned_on(cohort)
    if given:
        return [f"the features depend on {given} only through their means, and additively"]
    return []


def _of_splines(cohort: Cohort) -> list[str]:
    if _has_splines(cohort):
        return ["splines follow any curves in that dependence (an approximation)"]
    return []


def _of_weights(cohort: Cohort) -> list[str]:
    if cohort.outcome.weights is None:
        return []
    return [
        "the case weights are right, and sampling has left each null feature's relation to the others "
        "as it was (an approximation)"
    ]


def design_assumptions(cohort: Cohort) -> list[str]:
    """List what any model of the covariates assumes of adjustment, entry, strata and weights."""
    return [*_additivity(cohort), *_of_splines(cohort), *_of_weights(cohort)]


def _approximations(cohort: Cohort, clustered: bool) -> list[str]:
    clauses = [*_of_splines(cohort), *assumed_of_missing_values(cohort), *_of_weights(cohort)]
    if clustered:
        clauses.append("the clusters, found from these same covariates, can be taken as fixed (an approximation)")
    return clauses


def relied_on(recipe: KnockoffRecipe, cohort: Cohort, model_notes: list[Note]) -> Conditions:
    """Gather what a run's bound rests on. `model_notes` are what was said as the sampler was fitted."""
    sampler = recipe.sampler
    own = as_assumption(sampler.assumption())
    conditions = Conditions(own, tuple(_additivity(cohort)), tuple(_approximations(cohort, recipe.cluster is not None)))
    if "curve" in recipe.statistic.sought and not isinstance(own, Exact):
        conditions = conditions.with_approximations(_OF_CURVES)
    if any(note.kind == "hidden-groups" for note in model_notes):
        conditions = conditions.with_approximations(_OF_HIDDEN_GROUPS)
    if isinstance(own, Exact) and "types" not in sampler.supports and _plainly_not_gaussian(cohort):
        return conditions._replace(breach="some features are discrete or skewed")
    return conditions


def handling(cohort: Cohort, imputations: int, model_notes: list[Note]) -> str:
    """Give sentences for the methods paragraph. `model_notes` are what the sampler said of its fit."""
    sentences: list[str] = [note for note in model_notes if not note.is_warning]
    if any(note.kind == "hidden-groups" and note.is_warning for note in model_notes):
        sentences.append("Each patient's chances of groups that the features reveal in part were conditioned on.")
    if given := conditioned_on(cohort):
        if _has_splines(cohort):
            how = ", with natural cubic splines where they take more than two values"
        else:
            how = ""
        sentences.append(f"The copies were conditioned on {given}{how}.")
    if cohort.outcome.weights is not None:
        sentences.append("Case weights entered the Cox model, but not the model of the covariates.")
    if cohort.gaps is not None and cohort.medians:
        sentences.append(MEDIANS_USED)
    elif imputations:
        sentences.append(f"{imputed(imputations)}, and an imputed feature took the same value in its copies.")
    return " ".join(sentences)
