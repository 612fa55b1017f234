"""Conditions a knockoff run on the groups of patients that no column records, such as plates and centres.

Each patient's chances of the groups are a function of the covariates. They are treated as adjusted covariates are: a
copy shares its feature's regression on them, and they stand in the hazard.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koxkit.core import Cohort, Sampler, Statistic
from koxkit.core.component import parts
from koxkit.covariates.columns import columns_of
from koxkit.covariates.hidden_groups import groups_note, hidden_groups
from koxkit.data.arrays import Floats
from koxkit.methods.knockoffs.samplers.gaussian import Gaussian
from koxkit.notes import Note


class Unrecorded(NamedTuple):
    """The groups that were found, and what the user is told of them."""

    chances: Floats  # (patients, groups - 1): those of the first group follow from the rest
    note: Note


def find_unrecorded(sampler: Sampler, cohort: Cohort) -> Unrecorded | None:
    """Find the groups in a complete cohort, if the sampler is to be conditioned on them and there are any."""
    if not isinstance(sampler, Gaussian) or not sampler.takes_hidden_groups():
        return None
    columns = columns_of(cohort, np.arange(len(cohort.outcome)))
    groups = hidden_groups(columns.tested, columns.span)
    if groups is None:
        return None
    return Unrecorded(groups.chances[:, 1:], groups_note(groups, cohort.columns))


def given_groups(cohort: Cohort, groups: Unrecorded, statistic: Statistic) -> Cohort:
    """Add the groups' chances to what the copies are conditioned on, and to the hazard if the statistic can adjust."""
    covariates = replace(cohort.covariates, given=np.hstack([cohort.covariates.given, groups.chances]))
    solvers = [part for part in parts(statistic) if part.kind == "solver"]
    if any("adjust" not in part.supports for part in (statistic, *solvers)):
        return replace(cohort, covariates=covariates)
    return replace(cohort, covariates=covariates, adjust=np.hstack([cohort.adjust, groups.chances]))
