"""A law that is given by its log density, and the Gaussian law that guides proposals for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from koxkit.core import Component, Covariates, Law
from koxkit.errors import DataError, RecipeError
from koxkit_exact.chains import Floats

MOST_REACH = 8  # as the time grows with 2 to its power
_ROWS_TRIED = 16
_ROUNDING = 1e-6
_FEW_VALUES = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Density(Law):
    """Continuous features with a known log density, for the sampler and the conditional `metro`.

    Attributes
    ----------
    log_density
        From (patients, columns) to (patients,), up to a constant.
    reach
        Columns that are further apart than this are independent given the rest. It is 1 for a Markov chain.
    mean
        With the covariance, it only guides the proposals. Wrong ones cost power, and no exactness.
    log_terms
        If given, ``log_terms(X, j)`` sums just those terms of the log density that hold column j, which is quicker.
        The sampler needs it if the density is zero in places.

    Examples
    --------
    >>> Density(lambda: 2 * np.eye(3), gaussian=False, log_density=lambda X: -np.abs(X).sum(axis=1), reach=0).reach
    0
    """

    log_density: Callable[[Floats], Floats]
    reach: int
    mean: Floats | float = 0.0
    log_terms: Callable[[Floats, int], Floats] | None = None

    def near(self, X: Floats, column: int) -> Floats:
        """Give the log density, up to terms without one column."""
        return np.asarray(self.log_density(X) if self.log_terms is None else self.log_terms(X, column), dtype=float)


def _refuse_unless_local(density: Density, X: Floats) -> None:
    """Move each column of a few rows, to see that `log_terms` follows the density and no far column has a part."""
    rows = np.array(X[:_ROWS_TRIED])
    others = np.roll(rows, 1, axis=0)
    at_rows = density.log_density(rows)
    places = np.arange(X.shape[1])
    for column in places.tolist():
        moved = np.where(places == column, others, rows)
        is_far = np.abs(places - column) > density.reach
        with np.errstate(invalid="ignore"):
            change = density.log_density(moved) - at_rows
            by_terms = density.near(moved, column) - density.near(rows, column)
            elsewhere = np.subtract(*(density.near(np.where(is_far, others, each), column) for each in (moved, rows)))
        for other, fault in ((by_terms, "log_terms do not follow its log_density"), (elsewhere, "reach is too short")):
            known = np.isfinite(change) & np.isfinite(other)
            if not np.allclose(change[known], other[known], rtol=_ROUNDING, atol=_ROUNDING):
                raise RecipeError(f"The density's {fault}, at column {column}. The results would not be exact.")


def _refuse_unless_possible(density: Density, X: Floats) -> None:
    at_rows = np.asarray(density.log_density(X))
    if at_rows.shape != (len(X),):
        raise RecipeError(f"The log density must give one number a patient, and gave the shape {at_rows.shape}.")
    for row in np.flatnonzero(~np.isfinite(at_rows))[:1]:
        raise DataError(f"The log density of row {row} is {at_rows[row]}. Check that it has the columns' units.")
    distinct = 1 + np.count_nonzero(np.diff(np.sort(X, axis=0), axis=0), axis=0)
    for column in np.flatnonzero(distinct <= min(_FEW_VALUES, len(X) / 3))[:1]:
        raise DataError(f"Column {column} takes {distinct[column]} values, and so has no density. Use 'markov'.")


class Banded(NamedTuple):
    """A Gaussian law whose precision is zero beyond some reach of its diagonal."""

    mean: Floats
    precision: Floats

    @classmethod
    def like(cls, density: Density, columns: int) -> "Banded":
        """Match a density's covariance within its reach, by regressing each column on the few before it."""
        covariance = np.asarray(density.covariance(), dtype=float)
        if covariance.shape != (columns, columns):
            raise DataError(f"The density's covariance has the shape {covariance.shape}, for {columns:,} columns.")
        precision = np.zeros((columns, columns))
        for column in range(columns):
            window = slice(max(0, column - density.reach), column + 1)
            last = np.linalg.inv(covariance[window, window])[-1]
            precision[window, window] += np.outer(last, last) / last[-1]
        return cls(np.broadcast_to(density.mean, columns), precision)

    def given_others(self, X: Floats, column: int, reach: int) -> Floats:
        """Give one column's mean given the others."""
        near = [k for k in range(max(0, column - reach), min(len(self.mean), column + reach + 1)) if k != column]
        pull = (X[:, near] - self.mean[near]) @ self.precision[near, column]
        return self.mean[column] - pull / self.precision[column, column]


class OfADensity(Component):
    """A part that takes its density from a study's design, unless a subclass gives its own."""

    example_design: ClassVar[Any] = {"name": "t-chain", "n": 5000, "p": 10, "signals": 1}

    def density(self, covariates: Covariates) -> Density:
        """Give the features' law. To be exact, nothing in it may be estimated from these same patients."""
        if not isinstance(covariates.law, Density):
            raise RecipeError(
                f"'{self.name}' needs the features' log density. Use a design whose law is a Density, such as "
                "'t-chain' without 'skew', 'plates' or 'derived'; or subclass it, and return one from density()."
            )
        return covariates.law

    def checked_density(self, covariates: Covariates) -> tuple[Density, Banded]:
        """Give the density, once it has been tried on the table, and the Gaussian law that is like it."""
        density = self.density(covariates)
        if density.reach not in range(MOST_REACH + 1):
            raise RecipeError(f"A density's reach must be from 0 to {MOST_REACH}, not {density.reach!r}.")
        _refuse_unless_possible(density, covariates.values)
        _refuse_unless_local(density, covariates.values)
        return density, Banded.like(density, covariates.values.shape[1])
