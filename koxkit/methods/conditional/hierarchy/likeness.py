"""How alike a cohort's features are, without any look at the outcome."""

from functools import cached_property

import numpy as np

from koxkit.core import Cohort
from koxkit.covariates.columns import columns_of
from koxkit.covariates.completion import ONCE, completed_tables
from koxkit.covariates.covariate_model import LEAST_VARIANCE, CovariateModel
from koxkit.covariates.splines import with_splines
from koxkit.data.arrays import Floats, Ints, members
from koxkit.data.outcome import count_patients
from koxkit.methods.conditional.conditionals.least_squares import beyond

_ALL_KEPT = 2500  # features, up to which all their correlations are kept. It moves only the time and the memory.


class Family:
    """Some features, numbered from 0, given all the others.

    Parameters
    ----------
    precision
        Their columns' block of the whole table's precision matrix.
    variances
        The share of each column's variance that the adjustment leaves.
    starts
        Where each feature's columns begin.
    """

    def __init__(self, precision: Floats, variances: Floats, starts: Ints) -> None:
        self._precision = precision
        self._variances = variances
        self._starts = starts
        self._widths = np.diff(starts, append=len(variances))

    def couplings(self) -> Floats:
        """Give the (features, features) squared partial correlations, summed over their columns."""
        diagonal = self._precision.diagonal()
        squares = self._precision**2 / np.outer(diagonal, diagonal)
        return np.add.reduceat(np.add.reduceat(squares, self._starts), self._starts, axis=1)

    def variances_left(self, features: Ints) -> Floats:
        """Give the share of each one's variance that is left, given all but these features."""
        if len(self._starts) == len(self._variances):
            return self._of_columns(features)
        widths = self._widths[features]
        own = np.concatenate([self._starts[feature] + np.arange(self._widths[feature]) for feature in features])
        return np.add.reduceat(self._of_columns(own), np.cumsum(widths) - widths) / widths

    def _of_columns(self, own: Ints) -> Floats:
        return np.linalg.inv(self._precision[own[:, None], own]).diagonal() * self._variances[own]


class Likeness:
    """The features' correlations, and what the others leave of them. Both are given all that is conditioned on.

    Skewed columns are on their normal scores. Missing values are imputed once, from the other features alone.
    """

    def __init__(self, cohort: Cohort, rng: np.random.Generator) -> None:
        (completed,) = completed_tables(cohort, ONCE, rng, blind=True)
        columns = columns_of(with_splines(completed), np.arange(len(cohort.outcome)))
        self.count = len(cohort.features)
        self.patients = count_patients(cohort.outcome)
        self._columns = list(members(cohort.covariates.groups))
        self._unit = beyond(columns.tested, columns.span.astype(np.float32))
        self._variances = np.einsum("ij,ij->i", self._unit, self._unit, dtype=float) / self._unit.shape[1]
        self._varies = self._variances > LEAST_VARIANCE
        self._unit /= np.sqrt(np.where(self._varies, self._variances, np.inf))[:, None].astype(np.float32)
        self._in_model = np.cumsum(self._varies) - 1
        self._model = CovariateModel(self._unit[self._varies].T.astype(float), self.patients)

    def _columns_of(self, features: Ints) -> tuple[Ints, Ints]:
        """List some features' columns in turn, and where each feature's begin."""
        own = [self._columns[feature] for feature in features]
        return np.concatenate(own), np.cumsum([0, *map(len, own[:-1])])

    def between(self, these: Ints, those: Ints) -> Floats:
        """Give the (these, those) features' absolute correlations: the largest, if they have several columns."""
        if self.count <= _ALL_KEPT:
            return self._between_all[these[:, None], those]
        return self._between(these, those)

    @cached_property
    def _between_all(self) -> Floats:
        return self._between(np.arange(self.count), np.arange(self.count))

    def _between(self, these: Ints, those: Ints) -> Floats:
        rows, row_starts = self._columns_of(these)
        columns, column_starts = self._columns_of(those)
        correlations = (np.abs(self._unit[rows] @ self._unit[columns].T) / self._unit.shape[1]).clip(max=1.0)
        if correlations.shape == (len(these), len(those)):
            return correlations
        return np.maximum.reduceat(np.maximum.reduceat(correlations, row_starts), column_starts, axis=1)

    def mean_correlation(self, features: Ints) -> float:
        """Average the absolute correlations of all pairs of some features."""
        return float(self.between(features, features)[np.triu_indices(len(features), 1)].mean())

    def family(self, features: Ints) -> Family:
        """Give what is needed to ask many times about the subsets of some features."""
        own, starts = self._columns_of(features)
        varies = self._varies[own]
        precision = np.eye(len(own))
        if varies.any():
            precision[np.ix_(varies, varies)] = self._model.precision_of(self._in_model[own[varies]])
        return Family(precision, self._variances[own] * varies, starts)

    def variances_left(self, features: Ints) -> Floats:
        """Give the share of each one's variance that is left, given all but these features and what is adjusted for."""
        return self.family(features).variances_left(np.arange(len(features)))
