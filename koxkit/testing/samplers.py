"""Checks of samplers, covariances and constructions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse, stats

from koxkit.core import Construction, Covariance, Covariates, LowRank, Sampler
from koxkit.core.guards import verified
from koxkit.data.arrays import Floats, members, unit_columns
from koxkit.methods.knockoffs.contest import fit_sampler
from koxkit.methods.knockoffs.diagnostics import TOO_CLOSE
from koxkit.testing.common import repeatable, require

_ROWS, _COLUMNS = 5000, 8
_LARGEST_KS = 0.06  # between a column and its copy
_LARGEST_GAP = 0.11  # between two correlations: over 5 standard errors


def _gaussian(rng: np.random.Generator, columns: int = _COLUMNS) -> Floats:
    """Unit variances and correlations of 0.5, which every kind of covariance model can fit."""
    return (rng.standard_normal((_ROWS, 1)) + rng.standard_normal((_ROWS, columns))) / np.sqrt(2)


def _same_marginals(sampler: Sampler, X: Floats, drawn: Floats) -> None:
    for copy in drawn:
        for j, (original, twin) in enumerate(zip(X.T, copy.T, strict=True)):
            require(
                stats.ks_2samp(original, twin, method="asymp").statistic < _LARGEST_KS,
                sampler,
                f"gives column {j} a copy with another distribution (mean {twin.mean():.2f} and standard "
                f"deviation {twin.std():.2f}, against {original.mean():.2f} and {original.std():.2f}). "
                "Columns arrive in the user's units, and copies must be returned in them.",
            )


def _names(columns: int, copies: int, given: int) -> list[str]:
    names = [f"column {j}" for j in range(columns)]
    names += [f"column {j}'s copy {copy}" for copy in range(1, copies + 1) for j in range(columns)]
    return names + ["the given covariate" for _ in range(given)]


def _same_moments(sampler: Sampler, covariates: Covariates, versions: Floats) -> None:
    """Swapping any feature with any of its copies must leave the joint covariance as it was."""
    _, n, p = versions.shape
    copies = len(versions) - 1
    given = unit_columns(covariates.given) * np.sqrt(n)
    joint = np.hstack([*versions, given])
    moments = joint.T @ joint / n
    names = _names(p, copies, given.shape[1])
    for copy, own in product(range(1, copies + 1), members(covariates.groups)):
        order = np.arange(len(moments))
        order[own], order[own + copy * p] = own + copy * p, own
        swapped = moments[np.ix_(order, order)]
        a, b = np.unravel_index(np.abs(moments - swapped).argmax(), moments.shape)
        require(
            abs(moments[a, b] - swapped[a, b]) < _LARGEST_GAP,
            sampler,
            f"is not swap exchangeable: {names[a]} and {names[b]} have covariance {moments[a, b]:.2f}, but "
            f"{names[order[a]]} and {names[order[b]]} have {swapped[a, b]:.2f}. A copy must relate to the other "
            "columns, and to anything given, just as its original does. Permuted rows and columns drawn "
            "independently lose that, so a null feature that is correlated with a signal beats its copy, and the "
            "FDR is not bounded. Draw the copies conditionally on X.",
        )


def _exchangeable(sampler: Sampler, covariates: Covariates, copies: int, rng: np.random.Generator) -> None:
    X = covariates.values
    drawn = fit_sampler(sampler, covariates, copies)(rng)
    versions = (np.array([X, *drawn]) - X.mean(axis=0)) / X.std(axis=0)
    _same_marginals(sampler, X, drawn)
    _same_moments(sampler, covariates, versions)
    closeness = np.mean(versions[0] * versions[1:])
    require(
        closeness < TOO_CLOSE,
        sampler,
        f"returns copies that are merely X again (correlation {closeness:.2f}). They are valid but useless: no "
        "feature can beat such a copy, so nothing is ever found. Add as much independent noise "
        "as exchangeability allows.",
    )


def check_sampler(sampler: Sampler, rng: np.random.Generator) -> Iterator[str]:
    data = _gaussian(rng, _COLUMNS + 1)
    plain = Covariates.plain(data[:, 1:] * np.linspace(0.5, 4, _COLUMNS) + np.arange(_COLUMNS))
    yield from repeatable(sampler, lambda source: fit_sampler(sampler, plain, 1)(source), plain.values)
    _exchangeable(sampler, plain, 1, rng)
    yield "is swap exchangeable, in marginal distributions and second moments"
    yield "makes copies that are not merely X again"
    draw = fit_sampler(sampler, plain, 1)
    first, second, again = (np.array(draw(np.random.default_rng(seed))) for seed in (1, 2, 1))
    require(not np.array_equal(first, second), sampler, "ignores its generator, so that every draw is the same.")
    require(
        np.array_equal(first, again), sampler, "keeps state between draws. Each must depend on its generator alone."
    )
    yield "draws afresh from each generator"

    cases = {
        "groups": (replace(plain, groups=np.array([0, 0, 1, 2, 2, 3, 2, 4])), 1),
        "copies": (plain, 3),
        "adjust": (replace(plain, given=data[:, :1] + data[:, 1:2]), 1),
    }
    for claim, (covariates, copies) in cases.items():
        if claim in sampler.supports:
            _exchangeable(sampler, covariates, copies, rng)
            yield f"supports '{claim}'"
    if "types" in sampler.supports:
        binary = Covariates.plain(np.where(np.arange(_COLUMNS) % 2, data[:, 1:], data[:, 1:] > 0))
        kept = np.isin(fit_sampler(sampler, binary, 1)(rng)[0, :, ::2], (0, 1)).all()
        require(kept, sampler, "claims to support 'types', but copies of a 0/1 column take other values.")
        _exchangeable(sampler, binary, 1, rng)
        yield "supports 'types'"


def check_covariance(covariance: Covariance, rng: np.random.Generator) -> Iterator[str]:
    values, basis = unit_columns(_gaussian(rng)) * np.sqrt(_ROWS), sparse.csr_array(np.eye(_COLUMNS))

    def estimate(_: object = None) -> Floats:
        return verified(covariance, covariance.estimate(values, basis), (_COLUMNS, _COLUMNS), "columns by columns")

    yield from repeatable(covariance, estimate, values)
    matrix = estimate()
    regular = np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
    require(regular, covariance, "is not symmetric and positive definite, and knockoffs need its inverse.")
    yield "is symmetric and positive definite"
    error = np.abs(matrix - values.T @ values / _ROWS).max()
    lesson = f"is off by {error:.2f} with {_ROWS:,} rows. Correlation that it misses lets nulls beat their copies."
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
