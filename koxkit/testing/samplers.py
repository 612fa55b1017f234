"""Checks of samplers, covariances and constructions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse, stats

from koxkit.core import Construction, Covariance, Covariates, LowRank, Sampler
from koxkit.core.guards import verified
from koxkit.data.arrays import Floats, unit_columns
from koxkit.methods.knockoffs.contest import fit_sampler
from koxkit.testing.common import repeatable, require

_ROWS, _COLUMNS = 5000, 8


def _gaussian(rng: np.random.Generator, columns: int = _COLUMNS) -> Floats:
    """Unit variances and correlations of 0.5, which every kind of covariance model can fit."""
    return (rng.standard_normal((_ROWS, 1)) + rng.standard_normal((_ROWS, columns))) / np.sqrt(2)


def _exchangeable(sampler: Sampler, covariates: Covariates, copies: int, rng: np.random.Generator) -> None:
    X, groups = covariates.values, covariates.groups
    drawn = fit_sampler(sampler, covariates, copies)(rng)
    versions = (np.array([X, *drawn]) - X.mean(axis=0)) / X.std(axis=0)
    given = unit_columns(covariates.given) * np.sqrt(len(X))
    names = [f"column {j}" + f"'s copy {v}" * (v > 0) for v in range(copies + 1) for j in range(X.shape[1])]
    names += ["the given covariate"] * given.shape[1]
    joint = np.hstack([*versions, given])

    for copy, j in np.ndindex(copies, X.shape[1]):
        require(
            stats.ks_2samp(X[:, j], drawn[copy, :, j], method="asymp").statistic < 0.06,
            sampler,
            f"gives column {j} a copy with another distribution (mean {drawn[copy, :, j].mean():.2f} and standard "
            f"deviation {drawn[copy, :, j].std():.2f}, against {X[:, j].mean():.2f} and {X[:, j].std():.2f}). "
            "Columns arrive in the user's units, and copies must be returned in them.",
        )
    for copy, feature in np.ndindex(copies, groups.max() + 1):
        own = np.flatnonzero(groups == feature)
        order = np.arange(joint.shape[1])
        order[own], order[own + (copy + 1) * X.shape[1]] = own + (copy + 1) * X.shape[1], own
        moments = joint.T @ joint / len(X)
        a, b = np.unravel_index(np.abs(moments - moments[np.ix_(order, order)]).argmax(), moments.shape)
        require(
            abs(moments[a, b] - moments[order[a], order[b]]) < 0.11,  # over 5 standard errors
            sampler,
            f"is not swap exchangeable: {names[a]} and {names[b]} have covariance {moments[a, b]:.2f}, but "
            f"{names[order[a]]} and {names[order[b]]} have {moments[order[a], order[b]]:.2f}. A "
            "copy must relate to the "
            "other columns, and to anything given, just as its original does. Permuted rows and columns drawn "
            "independently lose that, so a null feature that is correlated with a signal beats its copy, and the "
            "FDR is not bounded. Draw the copies conditionally on X.",
        )
    closeness = np.mean(versions[0] * versions[1:])
    require(
        closeness < 0.95,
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
                f"is infeasible with copies = {copies}: s must not be negative, and (copies + 1) "
                "/ copies * correlation "
                f"- diag(s) must have no negative eigenvalue, but has {least:.2g}. No knockoffs "
                "have such a covariance.",
            )
            require(s.mean() > 0.01, construction, "returns s near zero, so that the copies are merely X again.")
    yield "is feasible, and not zero, for one copy and for several"
