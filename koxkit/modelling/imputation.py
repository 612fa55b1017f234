"""Draws a cohort's missing values from their law given the rest of the row and the outcome.

One Markov chain visits each incomplete variable in turn. A model of the covariates proposes new values, and a
sparse Cox model accepts or rejects them, as in Bartlett, Seaman, White and Carpenter (2015). Both models are
refitted to the filled table before every sweep, with the noise that their uncertainty calls for.

The outcome matters: without it, a signal's neighbours still tell something of its true value, and so beat
their copies.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints, members
from koxkit.data.cohort import Cohort
from koxkit.data.outcome import Outcome, by_cause, has_intervals
from koxkit.modelling.conditionals import Conditionals
from koxkit.modelling.hazard import Hazard, accept, draw_hazard
from koxkit.modelling.proposals import Proposer, forms, proposer
from koxkit.modelling.splines import given_with_splines, span_of
from koxkit.modelling.structure import Structure
from koxkit.runtime.setting import current_setting

IMPUTATION_SOURCE = "Bartlett, Seaman, White and Carpenter (2015), Statistical Methods in Medical Research 24, 462-487"
# Sweeps before the first imputation, in stages that each choose the factors and links anew.
_BURN_IN = (5, 12)
_LEAST_SWEEPS = 12  # spread over the imputations
_MOST_BETWEEN = 3  # sweeps between any two


@dataclass(frozen=True, eq=False)
class _Incomplete:
    """A variable with missing values: its place in the table, its place among the terms, and how to fill it."""

    columns: Ints
    terms: slice
    proposer: Proposer


def _side_by_side(blocks: list[Floats]) -> Floats:
    """As ``hstack``, but with each column in one piece."""
    table = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=table)


def _variables(cohort: Cohort, is_missing: Bools) -> Iterator[Ints]:
    """The columns of each feature's variable, then of each adjusted variable with missing values.

    Adjusted indicators that exclude each other and share their missing values are the levels of one variable.
    """
    yield from members(cohort.covariates.variables)
    p = len(cohort.columns)
    found: list[list[int]] = []
    for column in np.flatnonzero(is_missing[:, p:].any(axis=0)).tolist():
        joined = [*found[-1], column] if found else []
        values = cohort.adjust[:, joined]
        exclusive = np.isin(values, (0, 1)).all() and values.sum(axis=1).max() <= 1
        if joined and exclusive and np.array_equal(is_missing[:, p + joined[0]], is_missing[:, p + column]):
            found[-1] = joined
        else:
            found.append([column])
    yield from (p + np.array(columns) for columns in found)


def _drift(outcome: Outcome) -> Floats:
    """Splines of when each interval starts, which the values in it may follow."""
    if outcome.entry is None or not has_intervals(outcome):
        return np.empty((len(outcome), 0))
    return given_with_splines(outcome.entry[:, None])


class _Chain:
    """The filled table, features first and then adjusted covariates, and its terms in the two models."""

    def __init__(
        self, cohort: Cohort, is_missing: Bools, outcome: Outcome | None, estimated: Ints, rng: np.random.Generator
    ) -> None:
        self._causes = [] if outcome is None else by_cause(outcome)
        self._arms = None if cohort.treatment is None else [cohort.treatment.treated, ~cohort.treatment.treated]
        self._rng = rng
        self._shrunk = not len(estimated)
        p = len(cohort.columns)
        self.table = _side_by_side([cohort.covariates.values, cohort.adjust])
        incomplete = np.flatnonzero(is_missing[:, p:].any(axis=0))
        given = given_with_splines(np.delete(cohort.covariates.given, incomplete, axis=1))
        self._span = span_of(np.hstack([given, _drift(cohort.outcome)]))

        self._incomplete: list[_Incomplete] = []
        modelled: list[int] = []
        blocks = []
        kept = []
        start = 0
        for columns in _variables(cohort, is_missing):
            missing = is_missing[:, columns[0]]
            adjusted = bool(columns[0] >= p)
            observed = self.table[:, columns][~missing]
            terms, width = forms(observed, adjusted)
            if missing.any():
                own = slice(len(modelled), len(modelled) + width)
                place = slice(start, start + terms.shape[1])
                self._incomplete.append(_Incomplete(columns, place, proposer(missing, own, observed, terms)))
            # The chain starts from the values of patients drawn at random.
            source = np.cumsum(~missing) - 1
            source[missing] = rng.integers(len(observed), size=missing.sum())
            self.table[:, columns] = observed[source]
            blocks.append(terms[source])
            modelled.extend(range(start, start + width))
            kept.extend([adjusted or columns[0] in estimated] * terms.shape[1])
            start += terms.shape[1]
        self._terms = _side_by_side([*blocks, given])
        self._modelled = np.array(modelled)
        self._kept = np.array(kept + [False] * given.shape[1])
        self._structure: Structure | None = None

    def choose_anew(self) -> None:
        """Forget the factors and links."""
        self._structure = None

    def _hazards(self) -> Iterator[Hazard | None]:
        """Each arm of a trial has its own, or the imputations would wear away what modifies the treatment."""
        for cause in self._causes:
            if self._arms is None:
                yield draw_hazard(self._terms, cause, self._kept, self._shrunk, self._rng)
                continue
            for rows in self._arms:
                hazard = draw_hazard(self._terms[rows], cause.take(rows), self._kept, self._shrunk, self._rng)
                yield hazard and hazard.among(rows)

    def sweep(self) -> None:
        model = Conditionals(self._terms[:, self._modelled], self._span, self._structure, self._rng)
        self._structure = model.structure
        hazards = [hazard for hazard in self._hazards() if hazard is not None]
        for variable in self._incomplete:
            self._redraw(variable, model, hazards)

    def _redraw(self, variable: _Incomplete, model: Conditionals, hazards: list[Hazard]) -> None:
        rows = variable.proposer.rows
        own = variable.proposer.own
        present = self._terms[:, variable.terms]
        values, terms = variable.proposer.propose(self.table[:, variable.columns], present, model, self._rng)
        change = terms - present[rows]
        if any(hazard.coef[variable.terms].any() for hazard in hazards):
            accepted = accept(hazards, rows, variable.terms, change, self._rng)
            rows = rows[accepted]
            values = values[accepted]
            terms = terms[accepted]
            change = change[accepted]
        self.table[rows[:, None], variable.columns] = values
        present[rows] = terms
        model.move(own, rows, change[:, : own.stop - own.start])


def imputations(
    cohort: Cohort, count: int, rng: np.random.Generator, *, blind: bool = False, estimated: Ints | None = None
) -> list[Floats]:
    """`count` sets of values for ``cohort.gaps``, to pass to `filled`. If `blind`, the outcome has no part.

    The effects of the columns `estimated` are to be reported, so they stay in the outcome's model, at full size.
    """
    assert cohort.gaps is not None
    if estimated is None:
        estimated = np.empty(0, dtype=np.int64)
    between = max(1, min(_MOST_BETWEEN, _LEAST_SWEEPS // count))
    drawn = []
    with current_setting().watch("Imputing", sum(_BURN_IN) + count * between) as advance:
        chain = _Chain(cohort, cohort.gaps, None if blind else cohort.outcome, estimated, rng)

        def run(sweeps: int) -> None:
            for _ in range(sweeps):
                chain.sweep()
                advance()

        for sweeps in _BURN_IN:
            chain.choose_anew()
            run(sweeps)
        for _ in range(count):
            run(between)
            drawn.append(chain.table[cohort.gaps])
    return drawn


def filled(cohort: Cohort, imputation: Floats) -> Cohort:
    """The cohort with one set of imputed values."""
    table = _side_by_side([cohort.covariates.values, cohort.adjust])
    p = len(cohort.columns)
    table[cohort.gaps] = imputation
    values = table[:, :p]
    adjust = table[:, p:].copy()
    values.flags.writeable = False
    given = np.hstack([adjust, cohort.covariates.given[:, adjust.shape[1] :]])
    return replace(cohort, covariates=replace(cohort.covariates, values=values, given=given), adjust=adjust)


def with_medians(cohort: Cohort) -> Cohort:
    """The cohort with each empty cell holding the median of its column's other values."""
    assert cohort.gaps is not None
    table = np.where(cohort.gaps, np.nan, np.hstack([cohort.covariates.values, cohort.adjust]))
    medians = np.nanquantile(table, 0.5, axis=0, method="lower")
    return filled(cohort, medians[np.nonzero(cohort.gaps)[1]])
