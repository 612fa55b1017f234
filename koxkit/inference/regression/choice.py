"""Chooses each variable's form, once, for everything that is then shown of the model.

A skewed number goes on the log scale if that fits better. Splines and then changes with time are added one at a time,
the plainest first, by robust score tests. The adjusted covariates' splines are first sought without the features, which
could otherwise stand in for them. An empty cell holds its column's usual value, beside a term that marks it.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from koxkit.core.results.shapes import CURVE, TIME, Shape
from koxkit.covariates.scales import skewed
from koxkit.data.arrays import Floats, members
from koxkit.data.cohort import DOUBLING, Cohort, naming_in
from koxkit.data.observed import Variable, adjusted_labels, variables_of
from koxkit.inference.regression.fitter import EVENTS_PER_COLUMN, Fitter
from koxkit.inference.regression.forms import Form, logarithmic, splined, straight
from koxkit.inference.regression.terms import ALL_FOLLOW_UP, ModelTerms, Periods, periods_of
from koxkit.survival.clustered import leverage_of, score_tests_by_unit
from koxkit.survival.fitting.problem import Problem

# These move how often a form is more than a straight line.
# Over all the variables. A change needs less, as the robust test is weaker than the check that a reader sees beside it.
_FALSE_ALARM = {CURVE: 0.005, TIME: 0.02}
_IF_CLAIMED = 0.05  # the p-value that serves where the selection's own evidence has that shape
_MATERIAL = 0.004  # the chi-square for each event: a departure of about 0.06 in the log hazard
_WIDE_PRIOR = 3.0  # on a standardised coefficient, which only keeps it finite
# These move the time.
_MOST_EXAMINED = 60  # columns, of the adjusted covariates and then the strongest features
_MOST_LOGGED = 30  # skewed variables, each of which takes a fit
_MOST_ADDED = 12  # splines, and again changes with time

_NOTHING_NEW = 1e-4  # the standard deviation of a standardised term, beyond the model


class _Offer(NamedTuple):
    """A richer form of a variable, and the (rows, any) terms whose scores speak for it."""

    form: Form
    terms: Floats


def _beyond(problem: Problem, eta: Floats, terms: list[Floats]) -> list[Floats]:
    """Give blocks of terms less their regression on the model, in its information, as (any, rows) white columns."""
    curved = problem.objective.hessian_times(eta, np.ascontiguousarray(problem.X.T))
    leaning = np.linalg.pinv(curved @ problem.X, hermitian=True) @ curved
    blocks = []
    for block in terms:
        block = (block - block.mean(axis=0)) / block.std(axis=0).clip(np.finfo(float).tiny)
        blocks.append(_white(block - problem.X @ (leaning @ block)))
    return blocks


def _white(block: Floats) -> Floats:
    centred = block - block.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(block))
    is_real = variances > _NOTHING_NEW**2 * min(variances[-1], 1.0) + np.finfo(float).eps
    return np.asarray((axes[:, is_real] / np.sqrt(variances[is_real])).T @ centred.T)


class _Search:
    """The forms of some variables, as far as they have been chosen."""

    def __init__(self, fitter: Fitter, variables: list[Variable], terms: ModelTerms, claims: Mapping[Any, str]) -> None:
        self.terms = terms
        self._fitter = fitter
        self._variables = {variable.label: variable for variable in variables}
        self._values = {variable.label: variable.values for variable in variables}
        self._claims = claims
        self._events = fitter.outcome.n_events

    def _fit(self, terms: ModelTerms) -> tuple[Problem, Floats]:
        """Give the problem and its linear predictor."""
        stack = self._fitter.stack(terms.cuts)
        gaps = [~seen[stack.rows] for label in terms.labels if not (seen := self._variables[label].seen).all()]
        X = np.column_stack([terms.columns(self._values, stack), *gaps])
        problem, coef = self._fitter.fit(X, terms.cuts, _WIDE_PRIOR)
        return problem, problem.X @ coef

    def _loss(self, terms: ModelTerms) -> float:
        problem, eta = self._fit(terms)
        return problem.loss(eta)[0]

    def choose_scales(self, logs: list[Form]) -> None:
        """Start with each of these logarithms, and go back to its own scale if that fits better."""
        plain = dict(zip(self.terms.labels, self.terms.forms, strict=True))
        for form in logs:
            self.terms = self.terms.with_form(form)
        least = self._loss(self.terms) if logs else 0.0
        for form in logs:
            tried = self.terms.with_form(plain[form.input.label])
            if (loss := self._loss(tried)) < least:
                self.terms = tried
                least = loss

    def _plainest(self, terms: ModelTerms, offers: list[_Offer], shape: Shape) -> Form | None:
        """Give the form of the offer that has the most evidence, among those with enough."""
        problem, eta = self._fit(terms)
        rows = self._fitter.stack(terms.cuts).rows[problem.order]
        own = [offer.terms[rows] for offer in offers]
        blocks = list(map(_white, own)) if shape == TIME else _beyond(problem, eta, own)
        owners = np.repeat(np.arange(len(offers)), list(map(len, blocks)))
        if not len(owners):
            return None
        leverage = leverage_of([problem.X.T], problem.outcome)
        tests = score_tests_by_unit(problem.objective, eta, np.vstack(blocks), members(owners), leverage, shape == TIME)
        plain = {}
        for number, test in zip(np.unique(owners).tolist(), tests, strict=True):
            chi_square = test.z @ test.z
            is_claimed = self._claims.get(offers[number].form.input.label) == shape and test.p_value <= _IF_CLAIMED
            is_plain = test.p_value * len(self._variables) <= _FALSE_ALARM[shape]
            if is_claimed or (is_plain and chi_square >= _MATERIAL * self._events):
                plain[number] = chi_square
        return offers[max(plain, key=plain.__getitem__)].form if plain else None

    def _has_room_for(self, form: Form) -> bool:
        return self.terms.with_form(form).width * EVENTS_PER_COLUMN <= self._events

    def add(self, shape: Shape, offer_for: Callable[[Form], _Offer | None], labels: Collection[Any]) -> None:
        """Add plain departures one at a time, in the model of some of the variables, while the events allow."""
        for _ in range(_MOST_ADDED):
            terms = self.terms.only(labels)
            offers = [offer for offer in map(offer_for, terms.forms) if offer and self._has_room_for(offer.form)]
            form = self._plainest(terms, offers, shape) if offers else None
            if form is None:
                return
            self.terms = self.terms.with_form(form)

    def straighten(self, lines: Mapping[Any, Form], splines: Mapping[Any, _Offer]) -> None:
        """Take back each spline that is no longer plain, as a slope that fades looks curved until it may change."""
        for form in self.terms.forms:
            if form.input.knots:
                label = form.input.label
                tried = self.terms.with_form(lines[label]._replace(changing=form.changing))
                if self._plainest(tried, [splines[label]], CURVE) is None:
                    self.terms = tried


def _spline_for(splines: Mapping[Any, _Offer], form: Form) -> _Offer | None:
    return None if form.input.knots else splines.get(form.input.label)


def _change_for(free: Mapping[Any, Variable], form: Form) -> _Offer | None:
    """Offer an effect for each period to a variable's levels, or to its slope. Any bend stays as it is."""
    variable = free.get(form.input.label)
    if variable is None or form.changing:
        return None
    count = variable.matrix.shape[1]
    return _Offer(form._replace(changing=count), form.terms(variable.values)[:, :count])


def _logarithms(variables: list[Variable]) -> Iterator[Form]:
    for variable in variables:
        seen = variable.values[variable.seen]
        if not variable.levels and seen.min() >= 0 and skewed(seen[None])[0]:
            form = logarithmic(variable)
            if form.input.quantiles:
                yield form


def fixed_terms(cohort: Cohort, labels: Collection[Any], as_given: Collection[Any] = ()) -> ModelTerms:
    """Give straight lines, in the logarithm where the user asked for an effect of doubling."""
    steps = dict(naming_in(cohort).steps)
    forms = [
        (logarithmic if steps.get(variable.label) == DOUBLING else straight)(variable, variable.label in as_given)
        for variable in variables_of(cohort, labels)
    ]
    return ModelTerms(tuple(forms))


def chosen_terms(
    cohort: Cohort,
    labels: Collection[Any],
    fitter: Fitter,
    *,
    claims: Mapping[Any, str] | None = None,
    as_given: Collection[Any] = (),
    periods: Periods | None = None,
) -> ModelTerms:
    """Choose the forms of some variables, the most important first, and of the adjusted covariates.

    Parameters
    ----------
    claims
        By label, the shape of the evidence on which a variable was selected.
    as_given
        Those that must stay straight lines.
    periods
        In which effects may differ. By default those of the fitter's outcome.
    """
    adjusted = adjusted_labels(cohort)
    terms = fixed_terms(cohort, [*adjusted, *labels], as_given)
    room = min(_MOST_EXAMINED, fitter.outcome.n_events / EVENTS_PER_COLUMN)
    widths = accumulate(form.weights.shape[1] for form in terms.forms)
    examined = [label for label, width in zip(terms.labels, widths, strict=True) if width <= room]
    variables = list(variables_of(cohort, examined))
    free = {variable.label: variable for variable in variables if variable.label not in as_given}
    if periods is None:
        periods = periods_of(fitter.outcome)
    search = _Search(fitter, variables, ModelTerms(terms.forms[: len(examined)], periods), claims or {})

    steps = dict(naming_in(cohort).steps)  # a unit settles the scale
    logs = list(_logarithms([variable for label, variable in free.items() if label not in steps]))[:_MOST_LOGGED]
    scales = {form.input.label: form for form in [*search.terms.forms, *logs]}
    bent = {label: splined(scales[label], variable, fitter.outcome.n_events) for label, variable in free.items()}
    splines = {label: _Offer(form, form.terms(free[label].values)) for label, form in bent.items() if form}
    search.choose_scales(logs)
    lines = dict(zip(search.terms.labels, search.terms.forms, strict=True))
    search.add(CURVE, partial(_spline_for, splines), adjusted)
    search.add(CURVE, partial(_spline_for, splines), examined)
    if periods.cuts and fitter.allows_periods:
        search.add(TIME, partial(_change_for, free), examined)
    if search.terms.cuts:
        search.straighten(lines, splines)
    return ModelTerms((*search.terms.forms, *terms.forms[len(examined) :]), periods)


def adjusted_columns(cohort: Cohort, fitter: Fitter) -> Floats:
    """Give (rows, terms) the adjusted covariates, in the scales and splines that they take by themselves."""
    if not cohort.adjust.size:
        return cohort.adjust
    values = {each.label: each.values for each in variables_of(cohort, adjusted_labels(cohort))}
    return chosen_terms(cohort, [], fitter, periods=ALL_FOLLOW_UP).columns(values, fitter.stack(()))
