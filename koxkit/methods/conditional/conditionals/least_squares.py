"""Each feature's regression on the others, by least squares.

Given its fitted values, a Gaussian feature's residual points in a uniformly random direction among those that the
regressors leave, whatever the coefficients and the variance. So nothing is lost to their being estimated, provided
that the outcome's residuals are regressed in the same way, and the degrees of freedom are counted.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from koxkit.covariates.columns import Columns
from koxkit.covariates.covariate_model import LEAST_VARIANCE, CovariateModel, standardised_beyond
from koxkit.data.arrays import Floats, Ints, Reals, Singles, in_parts
from koxkit.methods.conditional.thinning import Rough, Sample, on_sample
from koxkit.runtime.setting import Mapper

# These could move the level, by what rounding or a borrowed Gram matrix leaves of the other features in a residual.
_RIDGE = 1e-10  # times the patients, so that collinear columns have an inverse
_MOST_LEFT = 0.35  # of any combination of the columns, by a regression with a borrowed Gram matrix
_POWER_STEPS = 6  # that look for the worst combination
_LEAST_IF_SINGLE = 1e-3  # the same variance, from which a large table is regressed in single precision

# These move only the time and the memory.
_SINGLE_BLOCK_CELLS = 2**24
_BLOCK_CELLS = 2**22  # taken to double precision at a time
_BLOCKS_AT_ONCE = 8


class Distilled(NamedTuple):
    """What the other features leave of one feature.

    Attributes
    ----------
    residuals
        (its columns, patients).
    local
        (any, patients), orthonormal: what it and its regressors span, beyond the regressors that all features share.
    freedom
        The degrees of freedom that it and all its regressors leave.
    """

    residuals: Floats
    local: Floats
    freedom: int


class Distiller(Protocol):
    """A model of each feature given the others."""

    description: str
    shared: list[Reals]  # (any, patients): the regressors that all features share, with mean squares of 1

    def distil(self, features: list[Ints]) -> Iterator[Distilled]:
        """Regress some features, each of which is given by its columns."""

    def beyond_shared(self, rows: Floats) -> Floats:
        """Take from (patients,) or (any, patients) values their regression on the regressors of every feature."""

    def roughly(self, features: list[Ints], sample: Sample) -> Rough:
        """Give only what a glance needs of some features' stacked residuals."""
        return on_sample(np.vstack([each.residuals for each in self.distil(features)], dtype=np.float32), sample)


def beyond(rows: Reals, basis: Floats) -> Floats:
    """Take from each row its projection on an orthonormal (patients, any) basis."""
    return rows - rows @ basis @ basis.T


def beside_span(residuals: Floats, span: Floats, regressors: int = 0) -> Distilled:
    """Take a feature's residuals under some other law, which spent so many `regressors`, beyond an orthonormal span."""
    residuals = beyond(residuals, span)
    local = linalg.orth(residuals.T).T
    return Distilled(residuals, local, len(span) - max(span.shape[1], regressors) - len(local))


class Gram(NamedTuple):
    """The inverse Gram matrix of a tall table's columns, less their regression on what is conditioned on.

    If it `is_single`, the columns are far enough from collinear for single precision.
    """

    inverse: Floats
    rank: int
    is_single: bool = False


def _summed(each: Mapper, product: Callable[[slice], Reals], blocks: list[slice]) -> Floats:
    """Sum a product over blocks of patients, in double precision."""
    total: Any = np.float64(0.0)
    for start in range(0, len(blocks), _BLOCKS_AT_ONCE):
        for part in each(product, blocks[start : start + _BLOCKS_AT_ONCE]):
            total += part.astype(float, copy=False)
    return total


class OnAllOthers(Distiller):
    """Regresses each feature of a tall table on all the others.

    With P the inverse Gram matrix, the residuals of the columns g are inv(P_gg) P_g X. The Gram matrix of another
    imputation, `like` this one's, serves in its place if it is near enough. Each regression then takes a step of
    iterative refinement.
    """

    description = "Patients being plentiful, each feature was regressed on all the others."

    def __init__(self, columns: Columns, each: Mapper, like: Gram | None = None, is_large: bool = False) -> None:
        self._values = columns.tested
        self._span = columns.span
        count, patients = self._values.shape
        self._blocks = in_parts(patients, count, _BLOCK_CELLS)
        self.shared: list[Reals] = [self._values, self._span.T * np.sqrt(patients)]
        self._on_span = _summed(each, lambda block: self._values[:, block] @ self._span[block], self._blocks)
        if like is not None and self._is_near(like):
            self.gram = like
        else:
            self.gram = (self._single_gram(each, columns.products) if is_large else None) or self._own_gram(each)
        self._is_borrowed = self.gram is like
        self._inverse = self.gram.inverse
        self._freedom = patients - self._span.shape[1] - self.gram.rank

    def _products(self, each: Mapper, precision: type, blocks: list[slice]) -> Floats:
        def of_block(block: slice) -> Reals:
            values: Reals = self._values[:, block].astype(precision, copy=False)
            return values @ values.T

        return _summed(each, of_block, blocks)

    def _single_gram(self, each: Mapper, products: Floats | None) -> Gram | None:
        """Invert by Cholesky's method a Gram matrix from single precision, unless that is too rough."""
        count, patients = self._values.shape
        if products is None:
            products = self._products(each, np.float32, in_parts(patients, count, _SINGLE_BLOCK_CELLS))
        gram = products - self._on_span @ self._on_span.T
        root, has_failed = linalg.lapack.dpotrf(gram.T, overwrite_a=True)
        if has_failed:
            return None
        upper = linalg.lapack.dpotri(root, overwrite_c=True)[0]
        if upper.diagonal().max() * patients * _LEAST_IF_SINGLE > 1:
            return None
        inverse = upper + upper.T
        np.fill_diagonal(inverse, upper.diagonal())
        return Gram(inverse, count, is_single=True)

    def _own_gram(self, each: Mapper) -> Gram:
        patients = len(self._span)
        gram = self._products(each, np.float64, self._blocks) - self._on_span @ self._on_span.T
        variances, axes = np.linalg.eigh(gram / patients)
        return Gram(axes / (variances.clip(0) + _RIDGE) @ axes.T / patients, int(np.sum(variances > LEAST_VARIANCE)))

    def _is_near(self, other: Gram) -> bool:
        """Tell by the power method whether a regression with `other` leaves little of any combination of columns."""
        coef: Reals = np.cos(np.arange(len(self._values)) ** 2.0)
        left = 1.0
        for _ in range(_POWER_STEPS):
            combination = beyond(coef.astype(np.float32) @ self._values, self._span)
            left = float(np.linalg.norm(combination))
            if left == 0:
                return False
            coef = (coef - other.inverse @ (self._values @ combination.astype(np.float32))) / left
        return left < _MOST_LEFT

    def _weights(self, features: list[Ints]) -> Floats:
        columns = np.concatenate(features)
        if len(columns) == len(features):
            return self._inverse[columns] / self._inverse[columns, columns, None]
        return np.vstack([np.linalg.solve(self._inverse[own[:, None], own], self._inverse[own]) for own in features])

    def _combined_singly(self, weights: Floats, values: Singles, span: Floats) -> Singles:
        """Combine some rows of the columns by (any, columns) weights, and take the result beyond the span."""
        combined = weights.astype(np.float32) @ values
        on_span = (weights @ self._on_span).astype(np.float32)
        basis = np.ascontiguousarray(span.T, dtype=np.float32)
        for part in in_parts(*combined.shape):
            combined[part] -= np.dot(on_span[part], basis)
        return combined

    def _combined(self, weights: Floats) -> Reals:
        if self.gram.is_single:
            return self._combined_singly(weights, self._values, self._span)
        combined = -weights @ self._on_span @ self._span.T
        for block in self._blocks:
            combined[:, block] += weights @ self._values[:, block].astype(float)
        return combined

    def roughly(self, features: list[Ints], sample: Sample) -> Rough:
        if not self.gram.is_single:
            return super().roughly(features, sample)
        weights = self._weights(features)
        vectors_on_span = sample.vectors @ self._span.astype(np.float32)
        products = weights @ sample.products - weights @ self._on_span @ vectors_on_span.T
        squares = np.concatenate([np.linalg.inv(self._inverse[own[:, None], own]).diagonal() for own in features])
        return Rough(self._combined_singly(weights, sample.values, self._span[sample.rows]), products, squares)

    def distil(self, features: list[Ints]) -> Iterator[Distilled]:
        weights = self._weights(features)
        residuals = self._combined(weights).astype(float, copy=False)
        ends = np.cumsum([len(own) for own in features])
        if self._is_borrowed:
            left = (self._values @ residuals.T.astype(np.float32)).T @ self._inverse
            for own, coef, its in zip(features, np.split(left, ends[:-1]), np.split(weights, ends[:-1]), strict=True):
                coef -= coef[:, own] @ its  # a feature is not regressed on itself
            residuals -= beyond(left.astype(np.float32) @ self._values, self._span)
        for own_residuals in np.split(residuals, ends[:-1]):
            yield Distilled(own_residuals, residuals[:0], self._freedom)

    def beyond_shared(self, rows: Floats) -> Floats:
        left = self._less_fit(beyond(rows, self._span))
        return self._less_fit(left) if self._is_borrowed else left

    def _less_fit(self, rows: Floats) -> Floats:
        coef = (self._values @ rows.astype(np.float32).T).T @ self._inverse
        fitted = coef.astype(np.float32) @ self._values
        return rows - beyond(fitted, self._span)


class OnFactorsAndNeighbours(Distiller):
    """Regresses each feature of a wide table on its neighbours, and on factors that are scored without it."""

    gram = None

    def __init__(self, columns: Columns) -> None:
        self._values = columns.tested
        count, patients = self._values.shape
        rest, varying, spreads = standardised_beyond(self._values, columns.span)

        self._neighbours = [np.empty(0, dtype=np.int64)] * count
        weights = np.zeros((count, 0))
        factors = np.zeros((patients, 0))
        links = 0
        if len(varying):
            model = columns.structure
            if model is None or len(varying) < count:
                model = CovariateModel(rest.T).structure
            links = model.links.count
            precision = model.links.precision
            for column, linked in zip(varying, np.split(precision.indices, precision.indptr[1:-1]), strict=True):
                self._neighbours[column] = varying[linked]
            factors, unit_weights = _orthonormal_factors(rest, model.factor_law()[0])
            weights = np.zeros((count, factors.shape[1]))
            weights[varying] = unit_weights / spreads[:, None]

        self._shared = np.hstack([columns.span, factors])
        self._weights = np.hstack([np.zeros((count, columns.span.shape[1])), weights])
        self._on_shared = self._values @ self._shared
        self.shared: list[Reals] = [self._shared.T * np.sqrt(patients)]
        self.description = (
            f"Each feature was regressed on common factors ({factors.shape[1]}) and on its neighbours ({links:,} links "
            "in all), chosen by their penalised likelihood without the outcome."
        )

    def distil(self, features: list[Ints]) -> Iterator[Distilled]:
        return map(self._one, features)

    def _one(self, own: Ints) -> Distilled:
        patients, shared_count = self._shared.shape
        linked = {*np.concatenate([self._neighbours[column] for column in own]).tolist()} - {*own.tolist()}
        near = np.array([*own.tolist(), *sorted(linked)])
        on_shared = self._on_shared[near]
        beyond = self._values[near] - on_shared @ self._shared.T
        squares, axes = np.linalg.eigh(beyond @ beyond.T)
        real = squares > LEAST_VARIANCE * patients
        local = (axes[:, real] / np.sqrt(squares[real])).T @ beyond

        # The dual vectors have products of 1 with an own column and 0 with every regressor. A factor less the
        # feature's part in it is a regressor, so their products with the whole factor are the feature's weights.
        weights = self._weights[own]
        wanted = np.eye(len(own), len(near)) - weights @ on_shared.T
        coef = wanted @ axes / (squares.clip(0) + _RIDGE * patients)
        dual = weights @ self._shared.T + coef @ axes.T @ beyond
        residuals = np.linalg.solve(weights @ weights.T + coef @ (wanted @ axes).T, dual)
        return Distilled(residuals, local, patients - shared_count - len(local))

    def beyond_shared(self, rows: Floats) -> Floats:
        return beyond(rows, self._shared)


def _orthonormal_factors(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Find an orthonormal basis (patients, any) of ``columns.T @ weights``, and the weights that give it."""
    basis, lengths, axes = np.linalg.svd(columns.T @ weights, full_matrices=False)
    real = lengths**2 > LEAST_VARIANCE * columns.shape[1]
    return basis[:, real], weights @ axes[real].T / lengths[real]


def distiller_for(
    columns: Columns, each: Mapper, like: Gram | None = None, is_large: bool = False
) -> OnAllOthers | OnFactorsAndNeighbours:
    """Choose the regressions that suit the table's shape. `like` is the Gram matrix of another imputation."""
    if CovariateModel(columns.tested.T).is_tall:
        return OnAllOthers(columns, each, like, is_large)
    return OnFactorsAndNeighbours(columns)
