"""Checks of covariances and constructions."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from koxkit.core import Construction, Covariance, LowRank
from koxkit.core.guards import verified
from koxkit.data.arrays import Floats, unit_columns
from koxkit.methods.knockoffs.samplers.covariances import Known
from koxkit.testing.common import repeatable, require
from koxkit.testing.correlated_table import CORRELATION, ROWS, gaussian_rows


def check_covariance(covariance: Covariance, rng: np.random.Generator) -> Iterator[str]:
    if isinstance(covariance, Known):
        truth = np.array(covariance.matrix)
    else:
        truth = CORRELATION[1:, 1:]
    values = unit_columns(gaussian_rows(rng, truth)) * np.sqrt(ROWS)
    basis = sparse.csr_array(np.diag(truth.diagonal() ** -0.5))

    def estimate(_: object = None) -> Floats:
        return verified(covariance, covariance.estimate(values, basis), truth.shape, "columns by columns")

    yield from repeatable(covariance, estimate, values)
    matrix = estimate()
    regular = np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
    require(regular, covariance, "is not symmetric and positive definite, and knockoffs need its inverse.")
    yield "is symmetric and positive definite"
    error = np.abs(matrix - values.T @ values / ROWS).max()
    lesson = f"is off by {error:.2f} with {ROWS:,} rows. Correlation that it misses lets nulls beat their copies."
    require(error < 0.15, covariance, lesson)
    yield "is near the truth when rows are plentiful"


def check_construction(construction: Construction, rng: np.random.Generator) -> Iterator[str]:
    loadings = unit_columns(rng.standard_normal((3, 12))).T * rng.uniform(0.3, 0.95, (12, 1))
    factors = LowRank(1 - np.sum(loadings**2, axis=1), loadings)
    chain = 0.7 ** np.abs(np.subtract.outer(np.arange(12.0), np.arange(12.0)))

    def solve(correlation: Floats | LowRank, copies: int) -> Floats:
        return verified(construction, construction.solve(correlation, copies), (12,), "one s a column")

    yield from repeatable(construction, lambda _: solve(chain, 1), chain)
    cases: list[Floats | LowRank] = [chain, factors if "low-rank" in construction.supports else np.array(factors)]
    for correlation in cases:
        for copies in (1, 4):
            s = solve(correlation, copies)
            least = np.linalg.eigvalsh((copies + 1) / copies * np.array(correlation) - np.diag(s))[0]
            require(
                least > -1e-8 and (s >= 0).all(),
                construction,
                f"is infeasible with copies = {copies}: s must not be negative, and "
                "(copies + 1) / copies * correlation - diag(s) must have no negative eigenvalue, "
                f"but has {least:.2g}. No knockoffs have such a covariance.",
            )
            require(s.mean() > 0.01, construction, "returns s near zero, so that the copies are merely X again.")
    yield "is feasible, and not zero, for one copy and for several"
