"""The scan of one feature at a time, which asks what is associated with the outcome."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from koxkit.core import AnyModelMethod, Findings, Model
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.model_kind import Cox
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats, Ints, in_parts, members
from koxkit.data.cohort import DOUBLING, Cohort, complete_rows, is_streamed, naming_in
from koxkit.data.observed import adjusted_labels, variables_of
from koxkit.data.outcome import has_dependent_rows
from koxkit.data.source import BLOCK_CELLS, STREAMING
from koxkit.inference.regression.choice import chosen_terms, fixed_terms
from koxkit.inference.regression.fitter import Fitter
from koxkit.inference.regression.terms import ALL_FOLLOW_UP
from koxkit.methods.regression import BH_SOURCE, Answer, Scanned, evidence_from
from koxkit.survival.clustered import leverage_of, score_tests_by_unit
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.unpenalised import ordinary_fit

# These move the time. The strongest features get a fit each, and the rest one step of Newton's method from zero.
_MOST_FITTED = 1000
_FITTED_CELLS = 5_000_000
_FEWEST_FITTED = 100


class _Scores(NamedTuple):
    """Each feature's p-value; and each column's score over its information, with the standard error of that."""

    p_values: Floats
    coef: Floats
    errors: Floats


class _Scan:
    """A cohort's features, each beside the adjusted covariates in the forms that they take by themselves."""

    def __init__(self, cohort: Cohort, model: Model) -> None:
        self._cohort = cohort
        self._fitter = Fitter(cohort.outcome, model)
        self._steps = dict(naming_in(cohort).steps)
        self._adjusted = cohort.adjust
        if cohort.adjust.size:
            values = {each.label: each.values for each in variables_of(cohort, adjusted_labels(cohort))}
            terms = chosen_terms(cohort, [], self._fitter, periods=ALL_FOLLOW_UP)
            self._adjusted = terms.columns(values, self._fitter.stack(()))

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

    def scores(self) -> _Scores:
        """Make Rao's score test of each feature.

        The statistic is U' V^-1 U, where U is the score of the feature's columns at the fit of the adjusted covariates,
        and V is its information less what those explain. It is held to the chi-square law on the rank of V. With
        weights or dependent rows, `score_tests_by_unit` gives the variance.
        """
        cohort = self._cohort
        model = self._fitter.model
        eta = np.zeros(len(cohort.outcome))
        if self._adjusted.size:
            null, fitted = ordinary_fit(self._adjusted, cohort.outcome, model, "breslow")
            eta = null.X @ fitted
        p_values = []
        coef, errors = np.empty((2, len(cohort.columns)))
        for columns in self._blocks():
            problem = Problem(np.vstack([self._values(columns).T, self._adjusted.T]).T, cohort.outcome, model=model)
            found = _score_tests(problem, cohort.covariates.groups[columns], eta)
            p_values.append(found.p_values)
            coef[columns], errors[columns] = np.array([found.coef, found.errors]) / problem.scale[: len(columns)]
        return _Scores(np.concatenate(p_values), coef, errors)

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
            elif asked is not None:
                yield (np.log(2), f"per {DOUBLING}") if asked == DOUBLING else (float(asked), f"per {asked:g}")
            elif np.all((seen == low) | (seen == high)):
                yield high - low, f"{high:g} against {low:g}"
            else:
                yield seen.std(ddof=1), "per SD"

    def estimates(self, scores: _Scores) -> Scanned:
        """Fit the strongest features in full, and put every estimate in its unit."""
        cohort = self._cohort
        groups = cohort.covariates.groups
        count = min(_MOST_FITTED, max(_FEWEST_FITTED, _FITTED_CELLS // len(cohort.outcome)))
        coef, errors = scores.coef.copy(), scores.errors.copy()
        strongest = np.flatnonzero(np.isin(groups, np.argsort(scores.p_values, kind="stable")[:count]))
        values = self._values(strongest)
        for own in members(groups[strongest]):
            fit = self._fitter.estimate(np.hstack([values[:, own], self._adjusted]))
            unknown = 0 * np.minimum(fit.freedom[: len(own)], 1)  # NaN where the data set no bounds
            coef[strongest[own]] = fit.coef[: len(own)] + unknown
            errors[strongest[own]] = np.sqrt(fit.covariance.diagonal()[: len(own)]) + unknown

        stored: dict[str, list[Any]] = {name: [None] * len(cohort.features) for name in ("coefficients", "errors")}
        stored["units"] = [""] * len(cohort.features)
        is_shown = (np.bincount(groups)[groups] == 1) & ~np.isnan(errors)
        for columns in (block[is_shown[block]] for block in self._blocks()):
            for column, (step, unit) in zip(columns.tolist(), self._steps_of(columns), strict=True):
                stored["coefficients"][groups[column]] = float(step * coef[column])
                stored["errors"][groups[column]] = float(step * errors[column])
                stored["units"][groups[column]] = unit
        return Scanned(coef, errors, stored)


def _score_tests(problem: Problem, groups: Ints, eta: Floats) -> _Scores:
    """Test the first columns of a problem, which have these `groups`, beside the rest."""
    loss = problem.objective
    X = problem.X[:, : len(groups)]
    adjusted = problem.X[:, len(groups) :]
    # X' curved is the information, less what the adjusted covariates explain of it.
    curved = loss.hessian_times(eta, X.T).T
    if adjusted.size:
        of_adjusted = loss.hessian_times(eta, adjusted.T).T
        explained = np.linalg.lstsq(adjusted.T @ of_adjusted, of_adjusted.T @ X, rcond=None)[0]
        curved = curved - of_adjusted @ explained
        X = X - adjusted @ explained
    residuals = loss.residuals(eta)
    score = residuals @ X
    dispersion = 1.0 if loss.is_likelihood else loss.dispersion(residuals)
    coef, errors = np.zeros((2, len(groups)))
    statistics = []
    freedoms = []
    for own in members(groups):
        info = X[:, own].T @ curved[:, own]
        inverse, _, rank, _ = np.linalg.lstsq(info, np.eye(len(own)), rcond=None)
        coef[own] = inverse @ score[own]
        errors[own] = np.sqrt(dispersion * np.abs(inverse.diagonal()))
        statistics.append(score[own] @ coef[own] / dispersion)
        freedoms.append(max(rank, 1))
    if not has_dependent_rows(problem.outcome) and problem.outcome.weights is None:
        return _Scores(scipy.stats.chi2.sf(statistics, freedoms), coef, errors)
    tests = score_tests_by_unit(loss, eta, X.T, members(groups), leverage_of([adjusted.T], problem.outcome))
    for own, test in zip(members(groups), tests, strict=True):
        modelled = score[own] / np.sqrt(np.sum(X[:, own] * curved[:, own], axis=0).clip(np.finfo(float).tiny))
        errors[own] *= np.divide(modelled, test.z, out=np.ones(len(own)), where=test.z != 0) / np.sqrt(dispersion)
    return _Scores(np.array([test.p_value for test in tests]), coef, errors)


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
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {STREAMING}
    citation = BH_SOURCE

    def describe(self) -> str:
        return "marginal Cox score tests, with Benjamini and Hochberg's correction"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        scan = _Scan(cohort, self.survival_model)
        scores = scan.scores()
        q_values = scipy.stats.false_discovery_control(scores.p_values)
        return Answer(
            q_values <= level,
            evidence_from(scores.p_values),
            scores.coef / scores.errors.clip(np.finfo(float).tiny),
            smallest_levels=q_values,
            sought=[TREND],
            question="marginal",
            scan=partial(scan.estimates, scores),
        )
