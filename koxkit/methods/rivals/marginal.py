"""The scan of one feature at a time, which asks what is associated with the outcome."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import scipy

from koxkit.core import AnyModelMethod, Findings, Model
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.model_kind import Cox
from koxkit.core.results.shapes import TREND
from koxkit.covariates.completion import ONCE, completed_tables
from koxkit.covariates.scales import skewed
from koxkit.data.arrays import Bools, Floats, Ints, in_parts, members
from koxkit.data.cohort import DOUBLING, Cohort, complete_rows, is_streamed, naming_in, needs_imputing
from koxkit.data.outcome import Outcome
from koxkit.data.source import BLOCK_CELLS, STREAMING
from koxkit.inference.regression.choice import adjusted_columns, fixed_terms
from koxkit.inference.regression.fitter import Fitter
from koxkit.methods.regression import BH_SOURCE, Answer, Scanned, evidence_from
from koxkit.methods.rivals.rarity import is_rare
from koxkit.methods.rivals.scan_scores import Scores, score_tests
from koxkit.survival.design_effects import effective_events
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.unpenalised import ordinary_fit

# These move the time. The strongest features get a fit each, and the rest one step of Newton's method from zero.
_MOST_FITTED = 1000
_FITTED_CELLS = 5_000_000
_FEWEST_FITTED = 100
_WHERE_SEEN = "Each feature was tested in the patients who have a value of it."


class _Scan:
    """A cohort's features, each beside the adjusted covariates in the forms that they take by themselves."""

    def __init__(self, cohort: Cohort, model: Model) -> None:
        self._cohort = cohort
        self._fitter = Fitter(cohort.outcome, model)
        self._steps = dict(naming_in(cohort).steps)
        self._adjusted = adjusted_columns(cohort, self._fitter)

    def _seen(self, columns: Ints) -> Bools:
        """Mark the patients in whom a feature is tested: those who have it, or all if medians stand in."""
        return complete_rows(self._cohort, columns) | self._cohort.medians

    def _blocks(self) -> Iterator[Ints]:
        """Give the numbers of all the columns or, if the features stream, of each few features in turn."""
        groups = self._cohort.covariates.groups
        cells = BLOCK_CELLS if is_streamed(self._cohort) else len(groups) * len(self._cohort.outcome)
        for part in in_parts(len(self._cohort.features), len(self._cohort.outcome), cells):
            yield np.flatnonzero((groups >= part.start) & (groups < part.stop))

    def _values(self, columns: Ints) -> Floats:
        """Give some columns, as logarithms where the user asked for the effect of a doubling."""
        values = self._cohort.covariates.values[:, columns]
        for place, column in enumerate(columns.tolist()) if DOUBLING in self._steps.values() else ():
            if self._steps.get(label := self._cohort.terms[column].label) == DOUBLING:
                values[:, place] = fixed_terms(self._cohort, [label], [label]).forms[0].terms(values[:, place])[:, 0]
        return values

    def _by_patients(self, columns: Ints) -> Iterable[Ints]:
        """Give the places of some columns, in sets of whole features that the same patients have."""
        if not needs_imputing(self._cohort):
            return [np.arange(len(columns))]
        places: dict[bytes, list[int]] = {}
        for own in members(self._cohort.covariates.groups[columns]):
            places.setdefault(np.packbits(self._seen(columns[own])).tobytes(), []).extend(own.tolist())
        return map(np.sort, places.values())

    def _null_fit(self, outcome: Outcome, adjusted: Floats) -> Floats:
        if not adjusted.size:
            return np.zeros(len(outcome))
        null, fitted = ordinary_fit(adjusted, outcome, self._fitter.model, "breslow")
        return null.X @ fitted

    @cached_property
    def _null_fit_of_all(self) -> Floats:
        return self._null_fit(self._cohort.outcome, self._adjusted)

    def _tested(self, values: Floats, groups: Ints, seen: Bools) -> Scores:
        """Test some features in the patients who have them. The null fit and the risk sets must be theirs too."""
        outcome = self._cohort.outcome
        adjusted = self._adjusted
        if not seen.all():
            outcome = outcome.take(seen)
            adjusted = adjusted[seen]
            values = values[seen]
        if not outcome.n_events:
            return Scores(np.ones(len(np.unique(groups))), np.zeros(len(groups)), np.full(len(groups), np.nan))
        eta = self._null_fit_of_all if seen.all() else self._null_fit(outcome, adjusted)
        events = effective_events(outcome)
        is_uneven = skewed(values.T)
        for own in members(groups):
            is_uneven[own] |= is_rare(values[:, own], seen[seen], events)
        problem = Problem(np.vstack([values.T, adjusted.T]).T, outcome, model=self._fitter.model)
        found = score_tests(problem, groups, eta, is_uneven)
        scale = problem.scale[: len(groups)]
        return Scores(found.p_values, found.coef / scale, found.errors / scale)

    def scores(self) -> Scores:
        """Make the score test of each feature, at the fit of the adjusted covariates."""
        groups = self._cohort.covariates.groups
        p_values = np.empty(len(self._cohort.features))
        coef, errors = np.empty((2, len(groups)))
        for block in self._blocks():
            values = self._values(block)
            for places in self._by_patients(block):
                columns = block[places]
                seen = self._seen(columns[groups[columns] == groups[columns[0]]])
                own = values if len(places) == len(block) else values[:, places]
                found = self._tested(own, groups[columns], seen)
                p_values[np.unique(groups[columns])], coef[columns], errors[columns] = found
        return Scores(p_values, coef, errors)

    def _steps_of(self, columns: Ints) -> Iterator[tuple[float, str]]:
        """Give the change that each column's effect is for, and that in words."""
        cohort = self._cohort
        for column, values in zip(columns.tolist(), self._values(columns).T, strict=True):
            term = cohort.terms[column]
            asked = self._steps.get(term.label)
            seen = values[complete_rows(cohort, np.array([column]))]
            low, high = seen.min(), seen.max()
            if term.level is not None:
                yield 1.0, f"{term.level} against {term.reference}"
            elif asked == DOUBLING:
                yield np.log(2), fixed_terms(cohort, [term.label], [term.label]).forms[0].per_doubling
            elif asked is not None:
                yield float(asked), f"per {asked:g}"
            elif np.all((seen == low) | (seen == high)):
                yield high - low, f"{high:g} against {low:g}"
            else:
                yield seen.std(ddof=1), "per SD"

    def _fit(self, values: Floats, seen: Bools) -> tuple[Floats, Floats]:
        """Give one feature's coefficients and standard errors, which are NaN where the data set no bounds."""
        outcome = self._cohort.outcome.take(seen)
        count = values.shape[1]
        if not outcome.n_events:
            return np.full(count, np.nan), np.full(count, np.nan)
        fitter = self._fitter if seen.all() else Fitter(outcome, self._fitter.model)
        fit = fitter.estimate(np.hstack([values, self._adjusted])[seen])
        is_unknown = np.isnan(fit.freedom[:count])
        errors = np.sqrt(fit.covariance.diagonal()[:count])
        return np.where(is_unknown, np.nan, fit.coef[:count]), np.where(is_unknown, np.nan, errors)

    def estimates(self, scores: Scores) -> Scanned:
        """Fit the strongest features in full, and put every estimate in its unit."""
        cohort = self._cohort
        groups = cohort.covariates.groups
        count = min(_MOST_FITTED, max(_FEWEST_FITTED, _FITTED_CELLS // len(cohort.outcome)))
        coef, errors = scores.coef.copy(), scores.errors.copy()
        strongest = np.flatnonzero(np.isin(groups, np.argsort(scores.p_values, kind="stable")[:count]))
        values = self._values(strongest)
        for own in members(groups[strongest]):
            coef[strongest[own]], errors[strongest[own]] = self._fit(values[:, own], self._seen(strongest[own]))

        stored: dict[str, list[Any]] = {name: [None] * len(cohort.features) for name in ("coefficients", "errors")}
        stored["units"] = [""] * len(cohort.features)
        is_shown = (np.bincount(groups)[groups] == 1) & ~np.isnan(errors)
        for columns in (block[is_shown[block]] for block in self._blocks()):
            for column, (step, unit) in zip(columns.tolist(), self._steps_of(columns), strict=True):
                stored["coefficients"][groups[column]] = float(step * coef[column])
                stored["errors"][groups[column]] = float(step * errors[column])
                stored["units"][groups[column]] = unit
        return Scanned(coef, errors, stored)


def marginal_p_values(cohort: Cohort, model: Model | None = None) -> Floats:
    """Give the p-value of each feature alone, beside the adjusted covariates. The model is Cox's by default."""
    return _Scan(cohort, model or Cox()).scores().p_values


class Marginal(AnyModelMethod):
    """A scan: each feature alone, beside the adjusted covariates, by score tests with Benjamini-Hochberg.

    It finds what is associated with the outcome, and so also features that are merely correlated with a signal. It
    bounds no FDR for conditional effects. It can stream a table that is larger than memory.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> koxkit.select(X, y, recipe=Marginal(), units={"karno": 10}).table.loc[0, "hazard_ratio"].round(2).item()
    0.72
    """

    name = "marginal"
    revision: ClassVar[int] = 3
    first_revision: ClassVar[int] = 1
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {STREAMING, "gaps"}
    citation = BH_SOURCE

    def describe(self) -> str:
        return "marginal Cox score tests, with Benjamini and Hochberg's correction"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        handling = _WHERE_SEEN if needs_imputing(cohort) else ""
        if handling and not complete_rows(cohort, slice(len(cohort.columns), None)).all():
            cohort = completed_tables(cohort, ONCE, rng)[0]
            handling += " The adjusted covariates' missing values were imputed once."
        scan = _Scan(cohort, self.survival_model)
        scores = scan.scores()
        q_values = scipy.stats.false_discovery_control(scores.p_values)
        return Answer(
            q_values <= level,
            evidence_from(scores.p_values),
            np.nan_to_num(scores.coef / scores.errors.clip(np.finfo(float).tiny)),
            smallest_levels=q_values,
            handling=handling,
            sought=[TREND],
            question="marginal",
            scan=partial(scan.estimates, scores),
        )
