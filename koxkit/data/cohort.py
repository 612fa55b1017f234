"""The cohort as the method sees it."""

import hashlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Floats, Ints, Reals, in_parts, members
from koxkit.data.outcome import Outcome
from koxkit.data.source import SourcePart, StreamedMatrix

DOUBLING = "doubling"  # in place of a number, as the change that an effect is for


@dataclass(frozen=True, eq=False)
class Law:
    """The true law of simulated covariates. Subclass it to tell a sampler of your own more.

    Parameters
    ----------
    covariance
        Returns that of the columns, given what is conditioned on. It is a function, as few samplers ask.
    gaussian
        Whether they are Gaussian, so that the covariance says all.

    Examples
    --------
    >>> import numpy as np
    >>> Law(lambda: np.eye(2)).covariance().tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    covariance: Callable[[], Floats]
    gaussian: bool = True


@dataclass(frozen=True, eq=False)
class Covariates:
    """All that a sampler may see. Do not write to the arrays.

    Parameters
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
    law
        Where a design has simulated them and knows it.
    names
        Those of the columns, for a conditional. Unusable columns have been left out, so positions may have shifted.

    Examples
    --------
    >>> import numpy as np
    >>> Covariates.plain(np.eye(3)).groups.tolist()
    [0, 1, 2]
    """

    values: Floats
    groups: Ints
    variables: Ints
    given: Floats
    law: Law | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def plain(cls, values: Floats) -> "Covariates":
        """Make each column a feature, with nothing to condition on."""
        numbers = np.arange(values.shape[1])
        return cls(values, numbers, numbers, np.empty((len(values), 0)))


class Term(NamedTuple):
    """What one column encodes."""

    label: Any  # the user's column
    level: str | None = None  # that it indicates, if it does
    reference: str | None = None
    levels: tuple[str, ...] = ()  # all of the variable's, in order


class Treatment(NamedTuple):
    """The two arms of a trial.

    Attributes
    ----------
    treated
        For each patient, whether they are in the treated arm.
    arms
        The names of the control arm and the treated one.
    """

    treated: Bools
    label: str = "treatment"
    arms: tuple[str, str] = ("control", "treated")


class Naming(NamedTuple):
    """What the tables and the figures are to say."""

    labels: tuple[tuple[str, str], ...] = ()  # columns, each with the words to show for it
    steps: tuple[tuple[Any, float | str], ...] = ()  # columns, each with the change that its effect is for
    time_unit: str = ""


class Reading(NamedTuple):
    """How a table was read, so that another can be read alike."""

    options: dict[str, Any]  # the names of the outcome's columns, and the codes of events and missing values
    missing_in: list[Any]  # pairs of a column and its own codes
    strata_columns: list[str]
    strata: dict[int, list[str]]  # each stratum's values in those
    flags: tuple[str, ...] = ()  # columns in which a blank was read as "no"
    statuses: tuple[str, ...] = ()  # the values of the event column, if the user said what they mean
    units: tuple[tuple[str, str], ...] = ()  # columns whose numbers were written with a unit, and that unit
    width: int = 0  # the columns of an array, which have no names to be known by
    naming: Naming = Naming()


@dataclass(frozen=True, eq=False)
class Cohort:
    """All that a method is given. Do not write to the arrays.

    Parameters
    ----------
    covariates, outcome
        The data. ``covariates.groups`` gives the feature of each column. If the method supports "streaming",
        ``covariates.values`` and `gaps` may be on disk, and then offer only their ``shape`` and ``[:, columns]``.
    adjust
        (patients, any): covariates that belong in every model, and are never selected.
    features, columns
        The names of the features, and of the columns of ``covariates.values``.
    gaps
        (patients, columns and then adjusted covariates): which cells are missing, or None. Each holds its
        column's usual value, or an imputed one if the method does not support "gaps".
    treatment
        None, or the arms of a trial. The features to select are then those that modify the treatment's effect.
    members
        For each feature, its columns in the user's table.
    streams
        For a `Specialist` that is given its own sources: their parts, whose columns are the features in turn.
    notes, doubts, terms, left_out, reading, medians, about, streams_digest
        How the table was read, for the report. A method has no need of them, and `Cohort.of` fills them in.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Outcome
    >>> outcome = Outcome(time=np.array([2.0, 5.0, 7.0]), event=np.array([True, False, True]))
    >>> Cohort.of(Covariates.plain(np.eye(3)), outcome).features
    [0, 1, 2]
    """

    covariates: Covariates
    outcome: Outcome
    adjust: Floats
    _: KW_ONLY
    features: list[Any]
    members: list[list[Any]]  # each feature's columns in the user's table
    columns: list[str]
    notes: list[str]
    gaps: Bools | None = None
    medians: bool = False  # whether the usual values are to stay, rather than be drawn anew
    doubts: dict[Any, str] = field(default_factory=dict)  # why some of the user's columns may not be from baseline
    terms: list[Term] = field(default_factory=list)  # of the columns, and then of the adjusted covariates
    left_out: list[tuple[str, int]] = field(default_factory=list)  # why patients were, and how many, step by step
    reading: Reading | None = None
    treatment: Treatment | None = None
    streams: tuple[SourcePart, ...] = ()
    streams_digest: str = ""
    about: pd.DataFrame | None = None  # what the sources say of some columns, by their labels

    @classmethod
    def of(cls, covariates: Covariates, outcome: Outcome, adjust: Floats | None = None) -> "Cohort":
        """Give a cohort of numbered features, from arrays that need no reading."""
        adjust = np.empty((len(outcome), 0)) if adjust is None else adjust
        features = list(range(covariates.groups.max() + 1))
        columns = list(map(str, range(len(covariates.groups))))
        members = [[feature] for feature in features]
        terms = [Term(column) for column in range(len(columns) + adjust.shape[1])]
        return cls(
            covariates, outcome, adjust, features=features, members=members, columns=columns, notes=[], terms=terms
        )

    def digest(self) -> str:
        """Give the SHA-256 of the numbers analysed, whatever file they came from."""
        outcome = self.outcome
        covariates = self.covariates
        parts: list[Reals | None] = [covariates.groups, self.adjust.T]
        parts += [outcome.time, outcome.event, outcome.entry, outcome.strata, outcome.weights]
        if needs_imputing(self):
            parts.append(self.gaps)
        if any(codes is not None for codes in (outcome.causes, outcome.patients, outcome.clusters)):
            parts += [outcome.causes, outcome.patients, outcome.clusters]
        if self.treatment is not None:
            parts.append(self.treatment.treated)
        digest = hashlib.sha256(repr(covariates.values.shape[::-1]).encode())
        digest.update(self.streams_digest.encode())
        for columns in [] if self.streams else in_parts(*covariates.values.shape[::-1]):
            digest.update(np.ascontiguousarray(covariates.values[:, columns].T, dtype="<f8").data)
        for part in parts:
            shape = () if part is None else part.shape
            digest.update(repr(shape).encode())
            if part is not None and part.size:
                for rows in in_parts(len(part), part.size // len(part)):
                    digest.update(np.ascontiguousarray(part[rows], dtype="<f8").data)
        return digest.hexdigest()


def with_joined_features(cohort: Cohort, labels: Ints) -> Cohort:
    """Make one feature of those that have the same label. The labels run from zero, and number the new features."""
    clusters = [features.tolist() for features in members(labels)]
    names = [[cohort.features[k] for k in features] for features in clusters]
    return replace(
        cohort,
        covariates=replace(cohort.covariates, groups=labels[cohort.covariates.groups]),
        features=[own[0] if len(own) == 1 else " + ".join(map(str, own)) for own in names],
        members=[[label for k in features for label in cohort.members[k]] for features in clusters],
    )


def naming_in(cohort: Cohort) -> Naming:
    """Give a cohort's labels and units. One that was not read from a table has none."""
    return Naming() if cohort.reading is None else cohort.reading.naming


def is_streamed(cohort: Cohort) -> bool:
    return isinstance(cohort.covariates.values, StreamedMatrix)


def needs_imputing(cohort: Cohort) -> bool:
    return cohort.gaps is not None and not cohort.medians


def complete_rows(cohort: Cohort, columns: Ints | slice) -> Bools:
    """Mark the patients who have all of these columns, which are numbered as in ``cohort.gaps``."""
    if cohort.gaps is None:
        return np.ones(len(cohort.outcome), dtype=bool)
    return np.asarray(~cohort.gaps[:, columns].any(axis=1))


def observed_rows(cohort: Cohort, own: Ints) -> Bools:
    """Mark the patients who have any of a feature's columns. A value imputed given the outcome is no evidence."""
    if cohort.gaps is None:
        return np.ones(len(cohort.outcome), dtype=bool)
    return np.asarray(~cohort.gaps[:, own].all(axis=1))


def columns_by_label(cohort: Cohort) -> dict[Any, list[int]]:
    """For each of the user's columns, give its numbers among the terms."""
    found: dict[Any, list[int]] = {}
    for column, term in enumerate(cohort.terms):
        found.setdefault(term.label, []).append(column)
    return found


def matrix_of(cohort: Cohort, columns: list[int]) -> Floats:
    """Give one variable's (patients, columns), which are numbered as in ``cohort.terms``."""
    count = len(cohort.columns)
    if columns[0] < count:
        return cohort.covariates.values[:, columns]
    return cohort.adjust[:, np.array(columns) - count]


def decoded(cohort: Cohort, columns: list[int]) -> Floats:
    """Give one variable's numbers, or its positions among its levels."""
    matrix = matrix_of(cohort, columns)
    terms = [cohort.terms[j] for j in columns]
    levels = terms[0].levels
    if not levels:
        return matrix[:, 0]
    positions = [levels.index(str(term.level)) for term in terms]
    return np.where(matrix.any(axis=1), matrix @ positions, levels.index(str(terms[0].reference)))


def observed_values(cohort: Cohort, columns: list[int]) -> Floats:
    """Give one variable's numbers, or its positions among its levels, in the rows that have it."""
    return decoded(cohort, columns)[complete_rows(cohort, np.array(columns))]


def as_observed(cohort: Cohort, columns: list[int]) -> Floats:
    """Give one variable's numbers, or its positions among its levels, with NaN where it is missing."""
    return np.where(complete_rows(cohort, np.array(columns)), decoded(cohort, columns), np.nan)
