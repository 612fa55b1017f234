"""What a result says of a trial beside its selection: whether anything modifies the treatment, and by how much."""

from typing import Any

import numpy as np

from koxkit.clinical.refit import refitted_effects
from koxkit.core import Cohort
from koxkit.data.arrays import Ints
from koxkit.methods.global_test import signal_test
from koxkit.methods.modifiers.allocation import allocation_of
from koxkit.methods.modifiers.working_cohort import WorkingModel, by_unit, working_cohort
from koxkit.notes import Note


def modification_test(cohort: Cohort, rng: np.random.Generator) -> dict[str, Any]:
    assert cohort.treatment is not None
    share = float(cohort.treatment.treated.mean())
    working = working_cohort(cohort, allocation_of(cohort).chances)
    return signal_test(working, rng, WorkingModel()) | {"treated": share}


def interaction_effects(
    cohort: Cohort, features: Ints, rng: np.random.Generator
) -> tuple[list[dict[str, Any]], list[Note]]:
    """By what each column multiplies the treatment's hazard ratio."""
    chances = allocation_of(cohort).chances
    return refitted_effects(
        cohort, features, WorkingModel(), True, rng, lambda table: by_unit(working_cohort(table, chances))
    )
