"""What a cohort asks of a component, and the refusal of one that cannot give it."""

from collections.abc import Mapping

import numpy as np

from koxkit.core import Cohort, Component
from koxkit.core.component import label_of
from koxkit.errors import RecipeError, listing


def needs_of(cohort: Cohort) -> dict[str, str]:
    """For each word that a component may support and this cohort calls for, what calls for it."""
    outcome = cohort.outcome
    needs = {}
    grouped = np.flatnonzero(np.bincount(cohort.covariates.groups) > 1)
    if len(grouped):
        needs["groups"] = f"features of several columns ({listing([cohort.features[k] for k in grouped], 3)})"
    if cohort.adjust.size:
        needs["adjust"] = "adjusted covariates"
    if outcome.strata is not None:
        needs["strata"] = "strata"
    if outcome.entry is not None:
        needs["entry"] = "delayed entry"
    if outcome.weights is not None:
        needs["weights"] = "case weights"
    return needs


def refuse_unless_supported(component: Component, needs: Mapping[str, str]) -> None:
    for need, cause in needs.items():
        if need not in component.supports:
            raise RecipeError(
                f"The {label_of(component)} does not support '{need}', which is needed for {cause}. "
                f"Choose another {component.kind} (koxkit components lists them), or do without."
            )
