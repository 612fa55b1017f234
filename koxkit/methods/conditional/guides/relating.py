"""How features' fitted values relate to the one fit of `sparse-bayes`: exactly, or roughly from a sample of rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from koxkit.data.arrays import Floats, Ints, Reals, Singles
from koxkit.methods.conditional.guides.pool import Pool, curved_at
from koxkit.methods.conditional.table import Table
from koxkit.methods.conditional.thinning import Sample

# This could move the level. Fitted values can take the place of some terms, if they correlate so much with any one or
# with all of them together.
_MAY_REPLACE = 0.6

_TINY = 1e-30


class Fitted(NamedTuple):
    """A feature's fitted values, given the model.

    Attributes
    ----------
    scores, information
        With the model's coefficients integrated out.
    across
        (its columns, pool): the same information, between them and each term of the pool.
    shifts
        (its columns, model): by how much each lowers the model's coefficients.
    correlations
        Its largest with each term of the pool.
    may_replace
        Whether it is close enough to the model's terms to take their place.
    """

    values: Reals
    scores: Floats
    information: Floats
    across: Floats
    shifts: Floats
    correlations: Floats
    may_replace: bool


def vectors_of(pool: Pool) -> Singles:
    """Give the (1 + pool, rows) vectors whose products with a column are its score and its cross-information."""
    return np.vstack([pool.linear_residuals.astype(np.float32), pool.expansion.curved])


def _related(
    pool: Pool, columns: list[Ints], values: Singles, products: Floats, plain_of: Callable[[slice], Reals]
) -> Iterator[Fitted]:
    """Relate stacked fitted values to the pool, by their `products` with its vectors and their plain information."""
    scores = products[:, 0]
    crossed = products[:, 1:]
    shifts = crossed[:, : pool.size] @ pool.fit.covariance
    across = crossed - shifts @ pool.expansion.information[: pool.size]
    stop = 0
    for own in columns:
        rows = slice(stop, stop + len(own))
        stop = rows.stop
        plain = plain_of(rows)
        lengths = np.sqrt(plain.diagonal().clip(_TINY))
        correlations = np.max(np.abs(crossed[rows]) / lengths[:, None], axis=0) / pool.lengths
        information = plain - shifts[rows] @ crossed[rows, : pool.size].T
        joint = np.sqrt((1 - information.diagonal() / lengths**2).clip(0))
        may_replace = max(joint.max(), correlations[: pool.size].max(initial=0)) >= _MAY_REPLACE
        yield Fitted(values[rows], scores[rows], information, across[rows], shifts[rows], correlations, may_replace)


def exactly(table: Table, pool: Pool, columns: list[Ints], fitted: Reals) -> Iterator[Fitted]:
    """Relate the stacked fitted values of some features to the pool, in a few matrix products."""
    values = fitted.astype(np.float32, copy=False)
    curved = curved_at(table, pool.eta, values, pool.inflation)
    products = np.column_stack([values @ pool.linear_residuals.astype(np.float32), curved @ pool.values.T])
    return _related(pool, columns, values, products.astype(float), lambda rows: curved[rows] @ values[rows].T)


class Roughly:
    """Relates fitted values to the pool, given only a sample's rows of them and their products with its vectors.

    Let f be a V + e, with the model's terms V, their information I, and f's cross-information c. Then f's information
    is that of e, plus 2 a c - a I a. Only the first comes from the sample, so its error is small beside what is new.
    """

    def __init__(self, table: Table, pool: Pool, sample: Sample) -> None:
        self._pool = pool
        of_rows = table.loss.row_information(pool.expansion.residuals * pool.inflation)[sample.rows]
        self._roots = np.sqrt(of_rows * sample.weights / pool.inflation).astype(np.float32)
        self._model = pool.values[: pool.size, sample.rows]
        self._span = linalg.orth(table.columns.span[sample.rows] * self._roots[:, None]).astype(np.float32)

    def __call__(self, columns: list[Ints], fitted: Singles, products: Floats) -> Iterator[Fitted]:
        pool = self._pool
        crossed = products[:, 1 : 1 + pool.size]
        coef = crossed @ pool.fit.covariance
        new = fitted - coef.astype(np.float32) @ self._model
        new *= self._roots
        on_span = new @ self._span  # of which the strata hold no information
        halves = crossed - coef @ pool.expansion.information[: pool.size, : pool.size] / 2

        def plain_of(rows: slice) -> Floats:
            half = halves[rows] @ coef[rows].T
            return new[rows] @ new[rows].T - on_span[rows] @ on_span[rows].T + half + half.T

        return _related(pool, columns, fitted, products, plain_of)
