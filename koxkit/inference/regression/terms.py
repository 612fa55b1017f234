"""All the terms of one model, and the columns that they make."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from koxkit.core.results.inputs import Input
from koxkit.data.arrays import Floats
from koxkit.data.outcome import Outcome, weights_of
from koxkit.inference.regression.forms import Form
from koxkit.survival.periods import Stacked

_EVENTS_FOR_PERIODS = (30, 150, 1000)  # from which there are two, three and four
_FEWEST_IN_A_PERIOD = 10  # events

Values = Mapping[Any, Floats]
"""Each variable's numbers, or positions among its levels, by its label."""


class Periods(NamedTuple):
    """The times that divide the follow-up, and each period's share of the events."""

    cuts: tuple[float, ...] = ()
    shares: tuple[float, ...] = (1.0,)

    @property
    def coding(self) -> Floats:
        """(periods, cuts): what each change adds to a period's effect. Their mean over the events is zero."""
        return (np.eye(len(self.shares)) - self.shares)[:, 1:]


ALL_FOLLOW_UP = Periods()


def periods_at(cuts: Collection[float], outcome: Outcome) -> Periods:
    """Give the periods between some times, or a single one if any would hold too few events."""
    numbers = np.searchsorted(list(cuts), outcome.time[outcome.event])
    if np.bincount(numbers, minlength=len(cuts) + 1).min() < _FEWEST_IN_A_PERIOD:
        return ALL_FOLLOW_UP
    events = np.bincount(numbers, weights_of(outcome)[outcome.event])
    return Periods(tuple(cuts), tuple(events / events.sum()))


def periods_of(outcome: Outcome) -> Periods:
    """Divide the events about evenly, at round times."""
    times = outcome.time[outcome.event]
    for count in range(1 + int(np.searchsorted(_EVENTS_FOR_PERIODS, len(times), side="right")), 1, -1):
        edges = np.quantile(times, np.arange(count + 1) / count)
        lengths = np.diff(edges)
        if lengths.min() > 0:
            shorter = np.minimum(lengths[:-1], lengths[1:]) / 2
            pairs = zip(edges[1:-1].tolist(), shorter, strict=True)
            periods = periods_at([round(cut, -math.floor(math.log10(room))) for cut, room in pairs], outcome)
            if periods.cuts:
                return periods
    return ALL_FOLLOW_UP


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """Some variables' forms. Each has a coefficient for each of its terms, and then for each change with time."""

    forms: tuple[Form, ...]
    periods: Periods = ALL_FOLLOW_UP

    @property
    def labels(self) -> list[Any]:
        return [form.input.label for form in self.forms]

    @property
    def cuts(self) -> tuple[float, ...]:
        """The times at which some effect changes."""
        return self.periods.cuts if any(form.changing for form in self.forms) else ()

    @cached_property
    def places(self) -> dict[Any, slice]:
        """Where each variable's coefficients are."""
        widths = [form.weights.shape[1] + form.changing * len(self.periods.cuts) for form in self.forms]
        ends = np.cumsum(widths, dtype=np.int64).tolist()
        return {label: slice(end - width, end) for label, width, end in zip(self.labels, widths, ends, strict=True)}

    @property
    def width(self) -> int:
        return sum(place.stop - place.start for place in self.places.values())

    def only(self, labels: Collection[Any]) -> "ModelTerms":
        return replace(self, forms=tuple(form for form in self.forms if form.input.label in labels))

    def with_form(self, new: Form) -> "ModelTerms":
        return replace(self, forms=tuple(new if each.input.label == new.input.label else each for each in self.forms))

    def columns(self, values: Values, stack: Stacked) -> Floats:
        """Give (rows of the stack, coefficients) the design."""
        blocks = [np.empty((len(stack.rows), 0))]
        for form in self.forms:
            terms = form.terms(values[form.input.label])
            blocks.append(terms[stack.rows])
            if form.changing:
                changing = (terms - terms.mean(axis=0))[stack.rows, : form.changing]
                blocks += [changing * coded[:, None] for coded in self.periods.coding[stack.periods].T]
        return np.hstack(blocks)

    def difference(self, form: Form, values: Floats, reference: float, period: int | None = None) -> Floats:
        """Give (values, a form's coefficients) the weights that compare values with a reference, in a period or all."""
        terms = form.terms(values) - form.terms(np.array([reference]))
        return self.in_period(form, terms, period)

    def in_period(self, form: Form, terms: Floats, period: int | None) -> Floats:
        """Extend (any, terms) weights to all of a form's coefficients. With no period, they are of the mean effect."""
        coded = np.zeros(len(self.periods.cuts)) if period is None else self.periods.coding[period]
        return np.hstack([terms, *(terms[:, : form.changing] * each for each in coded)])

    def inputs(self, coef: Floats) -> list[Input]:
        """Give each variable's input, with its part of one cause's coefficients."""
        inputs = []
        for form in self.forms:
            mean, changes = np.split(coef[self.places[form.input.label]], [form.weights.shape[1]])
            own = replace(form.input, coef=[(form.weights @ mean).tolist()])
            if form.changing:
                by_period = self.periods.coding @ changes.reshape(-1, form.changing) @ form.weights.T[: form.changing]
                own = replace(own, changes=by_period[:, None].tolist())
            inputs.append(own)
        return inputs
