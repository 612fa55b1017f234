"""The model without features, against which the test of any signal scores them."""

import numpy as np

from koxkit.core import Cohort, Model, Outcome
from koxkit.covariates.splines import adjust_with_splines, given_with_splines, span_of
from koxkit.data.arrays import Bools, Floats, Ints, Reals, in_parts
from koxkit.survival.fitting.problem import Problem, in_input_order, residuals_at
from koxkit.survival.fitting.tape_kernels import LANES
from koxkit.survival.unpenalised import ordinary_fit

# These move only the time.
_STRIP_CELLS = 2**21
_WIDEST_STRIP = 256

NEGLIGIBLE = 1e-9  # a share of a column's sum of squares
_LEAST_SEEN = 1e-9  # the share of a direction of the span that must lie in the rows where a column was seen


def _null_fit(adjust: Floats, outcome: Outcome, model: Model) -> tuple[Problem, Floats]:
    """Fit the model that has the adjusted covariates alone."""
    if adjust.size:
        columns = adjust_with_splines(adjust, outcome)
    else:
        columns = np.zeros((len(outcome), 1))
    return ordinary_fit(columns, outcome, model)


class NullModel:
    """The model without features, among the `rows` that have every adjusted covariate.

    The others have no part in the test, as their features would stand in for what they lack.
    Any (patients, any) columns `beside` those are in the hazard as splines, and in the span as straight lines.

    Attributes
    ----------
    given, span
        (patients, any): all that is conditioned on, and an orthonormal basis of it and its splines.
    strips
        Parts of the columns, to be taken one at a time.
    residuals, timed_residuals
        In the order of the input. The second are integrated against the rank of time, or None if the model has none.
    """

    def __init__(self, cohort: Cohort, model: Model, rows: Bools, beside: Floats | None = None) -> None:
        self._cohort = cohort
        self._rows = slice(None) if rows.all() else rows
        self.groups = cohort.covariates.groups
        self.outcome = cohort.outcome.take(rows)
        self.given = cohort.covariates.given[rows]
        further = self.given[:, :0] if beside is None else beside[rows]
        self.span = span_of(np.hstack([given_with_splines(self.given), further]))
        self.problem, coef = _null_fit(np.hstack([further, cohort.adjust[rows]]), self.outcome, model)
        self.eta = self.problem.X @ coef
        self.residuals = residuals_at(self.problem, coef)
        self.timed_residuals = None
        if timed := self.problem.objective.against_time:
            self.timed_residuals = in_input_order(self.problem, timed.residuals(self.eta))
        width = min(max(LANES, _STRIP_CELLS // len(self.span)), _WIDEST_STRIP)
        self.strips = in_parts(len(cohort.columns), 1, width)

    def values(self, columns: slice | Ints) -> Floats:
        """Give (patients, any) the values of some columns."""
        return self._cohort.covariates.values[:, columns][self._rows]

    def missing(self, columns: slice | Ints) -> Bools | None:
        """Mark (patients, any) the empty cells of some columns, if the cohort has any."""
        gaps = self._cohort.gaps
        return None if gaps is None else gaps[:, columns][self._rows]

    def _refit_where_seen(self, rest: Reals, missing: Bools) -> None:
        """Regress (columns, patients) on the span among the rows where each was seen, in place."""
        span = self.span.astype(rest.dtype, copy=False)
        is_seen = ~missing
        rest *= is_seen
        unseen = (self.span[np.flatnonzero(own)] for own in missing)
        grams = np.eye(span.shape[1]) - np.array([rows.T @ rows for rows in unseen])
        squares, axes = np.linalg.eigh(grams)
        on_axes = np.einsum("cij,ci->cj", axes, rest @ span) / np.where(squares > _LEAST_SEEN, squares, np.inf)
        rest -= np.dot(np.einsum("cij,cj->ci", axes, on_axes).astype(rest.dtype), span.T)
        rest *= is_seen

    def unexplained(self, values: Reals, missing: Bools | None) -> Reals:
        """Regress columns on the span where they were seen. Residuals have length 1 or 0, and are 0 where missing."""
        span = self.span.astype(values.dtype, copy=False)
        rest = values - values.mean(axis=0)
        before = np.einsum("ij,ij->j", rest, rest)
        if span.shape[1] > 1:  # which is more than the intercept
            rest -= np.dot(rest.T @ span, span.T).T
        if missing is not None and missing.any():
            self._refit_where_seen(rest.T, missing.T)
        squares = np.einsum("ij,ij->j", rest, rest)
        something_left = squares > NEGLIGIBLE * before
        rest /= np.sqrt(np.where(something_left, squares, np.inf))
        return rest

    def strip(self, columns: slice | Ints) -> Reals:
        """Give what the span leaves of some columns."""
        return self.unexplained(self.values(columns), self.missing(columns))
