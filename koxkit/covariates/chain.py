"""The Markov chain of the imputation: a filled table, and the two models that it is redrawn from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from koxkit.covariates.bends import Dependence, take_bends_from
from koxkit.covariates.conditionals import Conditionals
from koxkit.covariates.gibbs import RowSweeper
from koxkit.covariates.hazard import Hazard, accept, by_period, draw_hazard, flat_hazard
from koxkit.covariates.proposals import Proposer
from koxkit.covariates.shapes import Shapes
from koxkit.covariates.splines import given_with_splines, span_of
from koxkit.covariates.structure import Structure
from koxkit.covariates.terms import terms_of
from koxkit.data.arrays import Bools, Floats, Ints, in_parts
from koxkit.data.cohort import Cohort
from koxkit.data.outcome import Outcome, by_cause, has_intervals
from koxkit.runtime.setting import for_each


def _drift(outcome: Outcome) -> Floats:
    """Give splines of when each interval starts, which the values in it may follow."""
    if outcome.entry is None or not has_intervals(outcome):
        return np.empty((len(outcome), 0))
    return given_with_splines(outcome.entry[:, None])


def _samples(cohort: Cohort, outcome: Outcome | None) -> list[tuple[Bools | slice, Outcome]]:
    """Give the rows and the outcome of each hazard: one for each cause, and in a trial for each arm.

    Were the arms to share one, imputation would wear away the modifiers of the treatment.
    """
    causes = [] if outcome is None else by_cause(replace(outcome, weights=None))
    if cohort.treatment is None:
        return [(slice(None), cause) for cause in causes]
    treated = cohort.treatment.treated
    return [(rows, cause.take(rows)) for cause in causes for rows in (treated, ~treated)]


class Chain:
    """A cohort's terms with values in its empty cells, which each run redraws. With no `outcome`, it has no hazard.

    Every column is regressed on any (patients, any) `auxiliary` ones, as straight lines.
    """

    def __init__(
        self,
        cohort: Cohort,
        outcome: Outcome | None,
        estimated: Ints,
        rng: np.random.Generator,
        auxiliary: Floats | None = None,
    ) -> None:
        assert cohort.gaps is not None
        self._samples = _samples(cohort, outcome)
        self._rng = rng
        self._shrunk = not len(estimated)
        p = len(cohort.columns)
        incomplete = np.flatnonzero(cohort.gaps[:, p:].any(axis=0))
        given = given_with_splines(np.delete(cohort.covariates.given, incomplete, axis=1))
        further = [] if auxiliary is None else [auxiliary]
        span = span_of(np.hstack([given, _drift(cohort.outcome), *further]))
        self._terms = terms_of(cohort, given, rng)
        self._kept = np.flatnonzero((self._terms.sources >= p) | np.isin(self._terms.sources, estimated))
        self._shapes = Shapes(self._terms, span, cohort, cohort.adjust.shape[1] - len(incomplete), len(self._samples))
        self._sweeper = RowSweeper(self._terms)
        self._columns = np.empty((len(given), len(self._terms.modelled)), dtype=np.float32)
        self._structure: Structure | None = None
        self._latest: list[Hazard | None] = []

    @property
    def is_straight(self) -> bool:
        """Whether no search has found anything but straight lines."""
        return not self._shapes

    def choose_anew(self) -> None:
        """Forget the factors and links."""
        self._structure = None

    def search(self) -> None:
        """Let the models take on the shapes that the filled table shows. It follows a run."""
        table = self._terms.table
        fits = [
            (rows, outcome, hazard or flat_hazard(table.shape[1], outcome))
            for (rows, outcome), hazard in zip(self._samples, self._latest, strict=True)
        ]
        extended = self._shapes.search(table, fits, self._rng)
        if extended is not table:
            self._terms = self._terms._replace(table=np.ascontiguousarray(extended))
            self._sweeper = RowSweeper(self._terms)

    def _hazards(self) -> Iterator[Hazard]:
        """Draw each hazard, a period at a time if some effect changes."""
        self._latest = []
        for number, (rows, outcome) in enumerate(self._samples):
            table = self._terms.table[rows]
            kept = self._shapes.kept(number, outcome.n_events, table.shape[1])
            kept[self._kept] = True
            shrunk = np.full(len(kept), self._shrunk)
            shrunk[len(self._terms.sources) :] &= ~kept[len(self._terms.sources) :]
            hazard = draw_hazard(table, outcome, kept, shrunk, self._rng)
            self._latest.append(hazard)
            changing = self._shapes.changing[number]
            for part in by_period(table, outcome, hazard, changing, self._rng) if len(changing) else [hazard]:
                if part is not None:
                    yield part if isinstance(rows, slice) else part.among(rows)

    def _covariate_model(self) -> tuple[Conditionals, Dependence | None]:
        table = self._terms.table
        shapes = self._shapes

        def copy(rows: slice) -> None:
            table[rows].take(self._terms.modelled, axis=1, out=self._columns[rows], mode="clip")

        for_each(copy, in_parts(*self._columns.shape))
        dependence = None
        if shapes.followers:
            dependence = take_bends_from(self._columns, table, shapes.span, shapes.bends, shapes.followers, self._rng)
        model = Conditionals(self._columns, shapes.span, self._structure, self._rng)
        self._structure = model.structure
        return model, dependence

    def run(self, sweeps: int) -> None:
        """Draw both models, and make so many sweeps under them."""
        model, dependence = self._covariate_model()
        hazards = list(self._hazards())
        acting = np.zeros(self._terms.table.shape[1], dtype=bool)
        acting[list(self._shapes.bends.parents)] = True
        for hazard in hazards:
            acting |= hazard.coef != 0
        together = []
        singly = []
        for variable in self._terms.proposers:
            if variable.places.width > 1 or acting[variable.places.terms].any():
                singly.append(variable)
            else:
                together.append(variable)

        self._sweeper.follow(model, together, self._rng)
        for _ in range(sweeps):
            self._sweeper.sweep(self._rng)
            for variable in singly:
                self._redraw(variable, model, dependence, hazards)
        self._sweeper.settle()
        self._shapes.regroup(self._terms.table, hazards, self._rng)

    def _redraw(
        self, variable: Proposer, model: Conditionals, dependence: Dependence | None, hazards: list[Hazard]
    ) -> None:
        """Take one Metropolis step in each of a variable's empty cells.

        The proposal is the variable's Gaussian law given the rest. So the ratio holds only the hazards, and the
        density of the children that follow its bends.
        """
        table = self._terms.table
        rows, _, columns, own = variable.places
        proposed = variable.propose(table[:, own], model, self._rng)
        terms, proposed = self._shapes.bends.with_bends(table, rows, own, proposed)
        change = proposed - table[rows[:, None], terms]
        children, shift = dependence.shift(terms, change) if dependence else (terms[:0], change[:, :0])
        gain = model.gain(columns, children, rows, shift) if len(children) else np.zeros(len(rows))
        accepted: Bools | slice = slice(None)
        if len(children) or any(hazard.coef[terms].any() for hazard in hazards):
            accepted = accept(hazards, rows, terms, change, gain, self._rng)
        rows = rows[accepted]
        table[rows[:, None], terms] = proposed[accepted]
        model.move(columns, rows, change[accepted, : variable.places.width])
        if len(children):
            model.move(children, rows, shift[accepted])

    def values(self) -> Floats:
        """Give the present values of the empty cells, a column at a time."""
        by_column: dict[int, Floats] = {}
        for variable in self._terms.proposers:
            places = variable.places
            columns = self._terms.table[places.rows, places.terms.start : places.terms.start + places.width]
            by_column.update(zip(places.values.tolist(), variable.values_at(columns).T, strict=True))
        return np.concatenate([by_column[column] for column in sorted(by_column)])
