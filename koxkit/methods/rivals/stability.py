"""Complementary-pairs stability selection, with the Cox lasso."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from koxkit.core import AnyModelMethod, Cohort, Findings, note
from koxkit.core.interfaces import EVERY_DESIGN
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.resampling import balanced_folds
from koxkit.errors import DataError, counted
from koxkit.methods.regression import lasso_problem
from koxkit.methods.rivals.concave import error_bound
from koxkit.notes import remark
from koxkit.runtime.limits import MOST_REPEATS
from koxkit.runtime.setting import current_setting
from koxkit.survival.fitting.path import path_of
from koxkit.survival.fitting.problem import Problem

_FALL = 0.93  # of the penalty, at each step of the path
_STEPS = 80
_AT_ONCE = 20  # halves that go down the path together
_EVENTS_PER_PICK = 5  # in the whole cohort: a half cannot fit more features than this allows
_FEWEST_EVENTS = 4


def entry_places(problem: Problem, groups: Ints, halves: Bools, most: int) -> Floats:
    """Count (halves, features) how many features had entered the lasso by the time that each did, up to `most`.

    It is infinite for those that come later. `halves` marks rows in the problem's order.
    """
    fits = path_of(problem, halves)
    places = np.full((len(halves), groups.max() + 1), np.inf)
    entered = np.zeros(places.shape, dtype=bool)
    for alpha in fits.first_entry * _FALL ** np.arange(1, _STEPS + 1):
        fits.move(float(alpha))
        half, column = np.nonzero(fits.coef[:, : len(groups)])
        entered[half, groups[column]] = True
        counts = entered.sum(axis=1)
        places = np.where(entered, np.minimum(places, counts[:, None]), np.inf)
        if counts.min() >= most:
            break
    return np.where(places <= most, places, np.inf)


class Stability(AnyModelMethod):
    """The features that the Cox lasso picks first in most random halves of the cohort.

    It bounds no FDR. It bounds the expected number of selected features among those that the lasso picks no more
    often than chance would, and a null neighbour of a signal is not one of those.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=Stability(pairs=10), seed=0).selected
    True
    """

    name = "stability"
    revision: ClassVar[int] = 2
    first_revision: ClassVar[int] = 1
    supports = EVERY_DESIGN
    citation = "Shah and Samworth (2013), JRSS B 75, 55-80"
    pairs: Annotated[int, Field(ge=5, le=MOST_REPEATS)] = 50
    """Splits of the cohort into two halves."""
    cutoff: Annotated[float, Field(gt=0.5, le=1)] = 0.75
    """The share of halves that must pick a feature."""
    pfer: PositiveFloat | None = None
    """The bound, which decides how many features a half picks. By default it is 1, or the level times the size of
    the selection if that is more; it is then only a guide, having been chosen from the data."""

    def describe(self) -> str:
        return (
            f"stability selection by the Cox lasso on {self.pairs} complementary pairs of halves, with a cutoff of "
            f"{self.cutoff:g}"
        )

    def _votes(self) -> int:
        return math.ceil(round(self.cutoff * 2 * self.pairs, 9))

    def _bound(self, size: int, features: int) -> float:
        return error_bound(size, features, self._votes(), self.pairs)

    def _allowed(self, level: float, selected: float) -> float:
        return self.pfer or max(1.0, level * selected)

    def _largest_size(self, level: float, features: int, events: int) -> int:
        """Find the most that a half may pick and still meet the bound. A selection has at most size / cutoff."""
        size = 0
        most = min(features, max(1, events // _EVENTS_PER_PICK))
        while size < most and self._bound(size + 1, features) <= self._allowed(level, (size + 1) / self.cutoff):
            size += 1
        return size

    def _places(self, cohort: Cohort, most: int, rng: np.random.Generator) -> Floats:
        problem = lasso_problem(cohort, self.survival_model)
        halves = np.vstack([balanced_folds(problem.outcome, 2, rng) for _ in range(self.pairs)])
        batches = np.array_split(halves, math.ceil(len(halves) / _AT_ONCE))
        places = []
        with current_setting().watch("Fitting halves", len(batches)) as advance:
            for batch in batches:
                places.append(entry_places(problem, cohort.covariates.groups, batch, most))
                advance()
        return np.vstack(places)

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        features = len(cohort.features)
        events = cohort.outcome.n_events
        if events < _FEWEST_EVENTS:
            raise DataError(f"The method 'stability' cannot halve {counted(events, 'event')}. It needs more patients.")
        size = self._largest_size(level, features, events)
        if not size:
            why = f"With {counted(features, 'feature')}, no data could meet the bound. Raise pfer or the cutoff."
            return Findings(np.zeros(features, dtype=bool), why_empty=why, sought=[TREND])

        places = self._places(cohort, size, rng)
        while True:
            votes = np.sum(places <= size, axis=0)
            selected = votes >= self._votes()
            if size == 1 or self._bound(size, features) <= self._allowed(level, selected.sum()):
                break
            size -= 1
        statement = (
            f"Each half picked up to {counted(size, 'feature')}. Of those that the lasso picks no more often than "
            f"chance, at most about {self._bound(size, features):.2g} are expected in the selection."
        )
        note(remark("method", statement))
        shares = votes / len(places)
        why = f"The steadiest feature was picked in {shares.max():.0%} of halves, and {self.cutoff:.0%} are needed."
        return Findings(selected, {"selection_share": shares}, why_empty=why, sought=[TREND])
