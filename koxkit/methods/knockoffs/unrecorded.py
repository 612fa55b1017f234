"""Adjusts a knockoff statistic for the groups of patients that no column records, such as plates and centres.

Once each patient's chances of the groups stand in the hazard, a feature that the groups shift has nothing to stand in
for. The copies are not conditioned on them. That held the level no better with true plates, and worse where the groups
only trace a curve among real measurements, as the copies then lie close to their features and are not like them.
"""

from typing import NamedTuple

import numpy as np

from koxkit.core import Cohort
from koxkit.core.conditions import Exact, as_assumption
from koxkit.covariates.columns import columns_of
from koxkit.covariates.hidden_groups import groups_note, hidden_groups
from koxkit.data.arrays import Floats
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe
from koxkit.methods.knockoffs.statistics.partially_linear.statistic import PartiallyLinear
from koxkit.notes import Note


class Unrecorded(NamedTuple):
    """The groups that were found, and what the user is told of them."""

    chances: Floats  # (patients, groups - 1): those of the first group follow from the rest
    note: Note


def adjusts_for_groups(recipe: KnockoffRecipe) -> bool:
    """Tell whether a recipe does. The groups are found from the features alone, which would void an exact bound."""
    statistic = recipe.statistic
    if not isinstance(statistic, PartiallyLinear) or "adjust" not in statistic.solver.supports:
        return False
    return bool(statistic.hidden_groups) and not isinstance(as_assumption(recipe.sampler.assumption()), Exact)


def find_unrecorded(cohort: Cohort) -> Unrecorded | None:
    """Find the groups in a complete cohort, if there are any."""
    columns = columns_of(cohort, np.arange(len(cohort.outcome)))
    groups = hidden_groups(columns.tested, columns.span)
    if groups is None:
        return None
    return Unrecorded(groups.chances[:, 1:], groups_note(groups, cohort.columns))
