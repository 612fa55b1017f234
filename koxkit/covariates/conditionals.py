"""The law of one variable given all the others, under a Gaussian model that follows a changing table."""

import numpy as np

from koxkit.covariates.covariate_model import CovariateModel
from koxkit.covariates.structure import Structure
from koxkit.data.arrays import Floats, Ints, Reals, in_parts
from koxkit.runtime.setting import for_each, in_threads

_LEAST_SPREAD = 1e-4  # of a unit column's residual. Any less is rounding.


def _to_unit_residuals(columns: Reals, span: Floats) -> Floats:
    """Regress the columns on `span` and rescale what is left, in place. Returns the spreads that it had."""
    parts = in_parts(*columns.shape)
    basis = span.astype(columns.dtype)
    coef = np.zeros((span.shape[1], columns.shape[1]))
    for product in in_threads(lambda part: basis[part].T @ columns[part], parts):
        coef += product
    coef = coef.astype(columns.dtype)

    def regress(part: slice) -> Reals:
        columns[part] -= np.dot(basis[part], coef)
        return np.einsum("ij,ij->j", columns[part], columns[part])

    squares = sum(in_threads(regress, parts), np.zeros(columns.shape[1]))
    spread = np.sqrt(squares / len(columns)).clip(_LEAST_SPREAD)
    inverse = (1 / spread).astype(columns.dtype)
    for_each(lambda part: np.multiply(columns[part], inverse, out=columns[part]), parts)
    return spread


class Conditionals:
    """The columns, less their regression on the orthonormal `span`, have the precision matrix ``Q - V V'``.

    It is fitted to a Bayesian bootstrap of the patients, so that imputations carry its uncertainty too.

    Parameters
    ----------
    columns
        (patients, columns), a row at a time. It is overwritten, and kept as `residuals`.
    structure
        That of an earlier state of the table, whose factors and links are kept. Without one, they are chosen.

    Attributes
    ----------
    residuals
        Of unit variance. Times `spread`, they are in the units of the columns.
    projected
        ``residuals @ V``.
    """

    def __init__(self, columns: Reals, span: Floats, structure: Structure | None, rng: np.random.Generator) -> None:
        n, p = columns.shape
        self.residuals = columns
        self.spread = _to_unit_residuals(columns, span)
        self.Q, self.V, self.structure = CovariateModel(columns).drawn_precision(structure, rng)
        self.projected = np.concatenate(list(in_threads(lambda part: columns[part] @ self.V, in_parts(n, p))))

    def variances(self) -> Floats:
        """Give each column's residual variance given all the others, which is 1 over its diagonal precision."""
        return 1 / (self.Q.diagonal() - np.sum(self.V.astype(np.float64) ** 2, axis=1))

    def offsets(self, columns: Ints, rows: Ints) -> Floats:
        """Give (columns, rows) how far each column's mean given all the others lies from its value.

        With precision P, that is -(P x)[j] / P[j, j] for column j.
        """
        scores = self.V[columns] @ self.projected[rows].T - self.Q[columns] @ self.residuals[rows].T
        return scores * (self.variances() * self.spread)[columns, None]

    def _score(self, column: int, rows: Ints, own: slice) -> tuple[Floats, Floats]:
        """Give one row of Q times some patients' residuals, and that row's entries for the variable's columns."""
        entries = slice(self.Q.indptr[column], self.Q.indptr[column + 1])
        others = self.Q.indices[entries]
        weights = self.Q.data[entries]
        inside = np.arange(own.start, own.stop)[:, None] == others
        return self.residuals[rows[:, None], others] @ weights, inside @ weights

    def given_the_rest(self, own: slice, rows: Ints) -> tuple[Floats, Floats]:
        """Give how far the conditional means of one variable's columns lie from their values, and their spreads.

        With precision P, the block b has covariance inv(P[b, b]) about x[b] - inv(P[b, b]) (P x)[b].
        """
        scores, blocks = zip(*(self._score(column, rows, own) for column in range(own.start, own.stop)), strict=True)
        V = self.V[own].astype(np.float64)
        covariance = np.linalg.inv(np.array(blocks) - V @ V.T)
        offset = (self.projected[rows] @ V.T - np.array(scores).T) @ covariance
        return offset * self.spread[own], np.sqrt(np.diag(covariance)) * self.spread[own]

    def gain(self, own: slice, others: Ints, rows: Ints, change: Reals) -> Floats:
        """Give the rise in the log density if the columns `others` change, with the variable `own` marginalised out.

        With the precision P of what is left, and the change d, it is -d' (P x + P d / 2).
        """
        block = np.r_[own, others]
        local = np.zeros((len(block), len(self.V)))
        for row, column in zip(local, block, strict=True):
            entries = slice(self.Q.indptr[column], self.Q.indptr[column + 1])
            row[self.Q.indices[entries]] = self.Q.data[entries]
        linked = np.flatnonzero(local.any(axis=0))
        V = self.V[block].astype(np.float64)
        scores = self.residuals[rows[:, None], linked] @ local[:, linked].T - self.projected[rows] @ V.T
        precision = local[:, block] - V @ V.T
        width = own.stop - own.start
        slopes = np.linalg.solve(precision[:width, :width], precision[:width, width:])
        scores = scores[:, width:] - scores[:, :width] @ slopes
        precision = precision[width:, width:] - precision[width:, :width] @ slopes
        change = change / self.spread[others]
        return np.asarray(-np.sum(change * (scores + change @ precision / 2), axis=1))

    def move(self, own: slice | Ints, rows: Ints, change: Reals) -> None:
        """Follow a change in some columns."""
        change = change / self.spread[own]
        self.residuals[rows if isinstance(own, slice) else rows[:, None], own] += change
        self.projected[rows] += change @ self.V[own]
