"""The Gaussian model of the covariates, whose form follows the table's shape.

A tall table has its sample covariance. A wide one has the common factors and local links of `structure`. Knockoffs,
conditional tests and imputation all take their model from here.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from koxkit.covariates.moments import RowMoments, cross_products
from koxkit.covariates.structure import Structure, fit_structure, improved
from koxkit.data.arrays import Floats, Ints, Reals
from koxkit.errors import counted

# These move the level.
_PATIENTS_PER_COLUMN = 10  # from which the sample covariance needs no model
_WARINESS = 5  # times more, for a table that is filled from its own sample covariance and so overfits it
LEAST_VARIANCE = 1e-7  # of a standardised column's residual. Any less is rounding, and the column is determined.
_RIDGE = 1e-3  # keeps the sample covariance of collinear columns regular


def is_tall(patients: int, columns: int) -> bool:
    """Tell whether there are patients enough to estimate every covariance of the columns freely."""
    return patients >= _PATIENTS_PER_COLUMN * columns


def _sample_covariance(values: Reals) -> Floats:
    return cross_products(values) * ((1 - _RIDGE) / len(values)) + _RIDGE * np.eye(values.shape[1])


def standardised_beyond(columns: Reals, span: Floats) -> tuple[Floats, Ints, Floats]:
    """Standardise what an orthonormal span leaves of (columns, patients).

    It gives those of which anything is left, their numbers, and what each was divided by.
    """
    rest = columns - columns @ span @ span.T
    spreads = np.sqrt(np.einsum("ij,ij->i", rest, rest) / len(span))
    varying = np.flatnonzero(spreads**2 > LEAST_VARIANCE)
    rest = rest[varying]
    rest /= spreads[varying, None]
    return rest, varying, spreads[varying]


def block_of(matrix: Floats | sparse.csr_array, rows: Ints, columns: Ints) -> Floats:
    """Read a small block of a matrix. SciPy's own slicing of a sparse one would cost more than a feature's test."""
    if isinstance(matrix, np.ndarray):
        return matrix[np.ix_(rows, columns)]
    stored = [slice(matrix.indptr[row], matrix.indptr[row + 1]) for row in rows]
    return np.array([(matrix.indices[part] == columns[:, None]) @ matrix.data[part] for part in stored])


class Precision(NamedTuple):
    """The precision matrix ``Q - V V'``, and the factors and links that gave it, if any did."""

    Q: sparse.csr_array
    V: Reals
    structure: Structure | None


class CovariateModel:
    """The model of (rows, columns) values with mean 0 and mean square 1. It is fitted when it is first needed.

    Parameters
    ----------
    patients
        How many there are, where a patient has several rows.

    Attributes
    ----------
    is_tall
        Whether each column may depend freely on all the others. If not, use `structure`.
    """

    def __init__(self, values: Reals, patients: int | None = None) -> None:
        self._values = values
        self.is_tall = is_tall(patients or len(values), values.shape[1])

    @cached_property
    def structure(self) -> Structure:
        """The common factors and local links, as many of each as the penalised likelihood calls for."""
        return fit_structure(self._values, self.is_tall)

    def covariance(self) -> Floats | Structure:
        """Give the covariance as a matrix, or as a structure if its links fall into several blocks."""
        if self.is_tall:
            return _sample_covariance(self._values)
        if len(self.structure.blocks) == 1:
            return np.array(self.structure)
        return self.structure

    @cached_property
    def _precision(self) -> tuple[Reals | sparse.csr_array, Floats]:
        """The Q and V of the precision matrix ``Q - V V'``."""
        if self.is_tall:
            return np.linalg.inv(_sample_covariance(self._values)), np.empty((self._values.shape[1], 0))
        return self.structure.links.precision, self.structure.correction()

    def precision_of(self, own: Ints) -> Floats:
        """Give some columns' block of the precision matrix. Its inverse is their covariance given all the others."""
        local, correction = self._precision
        return (block_of(local, own, own) - correction[own] @ correction[own].T).astype(float)

    def describe(self) -> str:
        """Say in a sentence which form was chosen."""
        if self.is_tall:
            return "Patients being plentiful, the features were modelled by their sample covariance."
        return (
            f"The features were modelled by {counted(self.structure.loadings.shape[1], 'common factor')} and "
            f"{counted(self.structure.links.count, 'local link')}, chosen by their penalised likelihood without the "
            "outcome."
        )

    def drawn_precision(self, like: Structure | None, rng: np.random.Generator) -> Precision:
        """Fit the precision to a Bayesian bootstrap of the rows (Rubin, 1981), which weighs each by an exponential.

        The factors and links of `like`, from an earlier state of the table, are kept and take one step of EM.
        """
        values = self._values
        rows, columns = values.shape
        weights = rng.exponential(size=rows)
        if is_tall(rows // _WARINESS, columns):
            resampled = values * np.sqrt(weights).astype(values.dtype)[:, None]
            inverse = np.linalg.inv(_sample_covariance(resampled))
            return Precision(sparse.csr_array(inverse), np.empty((columns, 0), dtype=values.dtype), None)
        structure = improved(like or self.structure, RowMoments(values, weights / rows), steps=1)
        correction = np.ascontiguousarray(structure.correction(), dtype=values.dtype)
        return Precision(structure.links.precision, correction, structure)
