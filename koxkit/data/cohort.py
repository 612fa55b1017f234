"""The cohort as the method sees it."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Covariates:
    """All that a sampler may see. Do not write to the arrays.

    Attributes
    ----------
    values
        (patients, columns), in the user's units. A categorical is one 0/1 column for each level but one.
    groups
        For each column, the number of its feature. A feature's columns swap with a copy's together.
    variables
        For each column, the number of the variable that it encodes; a categorical's columns share one.
    given
        (patients, any): what to condition on. These are the adjusted covariates, then entry times and
        indicators of the strata. A run adds splines of them. Case weights are never among them.
    """

    values: Floats
    groups: Ints
    variables: Ints
    given: Floats

    @classmethod
    def plain(cls, values: Floats) -> "Covariates":
        """Each column a feature, and nothing to condition on."""
        numbers = np.arange(values.shape[1])
        return cls(values, numbers, numbers, np.empty((len(values), 0)))


@dataclass(frozen=True, eq=False)
class Cohort:
    covariates: Covariates
    outcome: Outcome
    adjust: Floats
    features: list[Any]
    members: list[list[Any]]  # each feature's columns in the user's table
    columns: list[str]
    notes: list[str]
    gaps: Bools | None = None  # (patients, columns and then adjusted): missing cells, which hold a usual value
    medians: bool = False  # whether those usual values are to stay, rather than be drawn anew
    doubts: dict[Any, str] = field(default_factory=dict)  # why some of the user's columns may not be from baseline

    @classmethod
    def of(cls, covariates: Covariates, outcome: Outcome, adjust: Floats | None = None) -> "Cohort":
        """A cohort of numbered features, from arrays that need no reading."""
        adjust = np.empty((len(outcome), 0)) if adjust is None else adjust
        features = list(range(covariates.groups.max() + 1))
        columns = list(map(str, range(len(covariates.groups))))
        return cls(covariates, outcome, adjust, features, [[feature] for feature in features], columns, [])

    def digest(self) -> str:
        """SHA-256 of the numbers analysed, whatever file they came from."""
        outcome, covariates = self.outcome, self.covariates
        parts = [covariates.values.T, covariates.groups, self.adjust.T, outcome.time, outcome.event]
        digest = hashlib.sha256()
        gaps = [] if self.gaps is None or self.medians else [self.gaps]
        for part in [*parts, outcome.entry, outcome.strata, outcome.weights, *gaps]:
            digest.update(repr(np.shape(part)).encode())  # type: ignore[arg-type]
            if part is not None and part.size:
                digest.update(np.ascontiguousarray(part, dtype="<f8").data)
        return digest.hexdigest()
