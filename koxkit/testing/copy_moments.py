"""Compares copies with their originals, in their levels, marginal laws and second moments."""

from itertools import product

import numpy as np
from scipy import stats

from koxkit.core import Covariates, Sampler
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Floats, members, unit_columns
from koxkit.methods.knockoffs.diagnostics import TOO_CLOSE
from koxkit.testing.common import require
from koxkit.testing.correlated_table import ROWS

_LARGEST_KS = 0.04  # between a column and its copy
_LEEWAY = 0.04  # between two covariances, for an estimate's shrinkage
_STANDARD_ERRORS = 4.5  # allowed beyond that


def require_same_levels(sampler: Sampler, X: Floats, drawn: Floats) -> None:
    for j in np.flatnonzero(discrete(X.T)):
        levels = np.unique(X[:, j])
        kept = np.isin(drawn[:, :, j], levels).all()
        require(kept, sampler, "claims to support 'types', but copies of a discrete column take other values.")
        for level in levels:
            share = np.mean(X[:, j] == level)
            copied = np.mean(drawn[:, :, j] == level)
            require(
                abs(share - copied) < _STANDARD_ERRORS * np.sqrt(2 * share * (1 - share) / ROWS),
                sampler,
                f"claims to support 'types', but a level held by {share:.1%} of patients is held by {copied:.1%} of "
                "their copies. Rounding a continuous copy does this. A statistic that sees types then favours one of "
                "them, whatever the outcome.",
            )


def _same_marginals(sampler: Sampler, X: Floats, drawn: Floats) -> None:
    for copy in drawn:
        for j, (original, twin) in enumerate(zip(X.T, copy.T, strict=True)):
            require(
                stats.ks_2samp(original, twin, method="asymp").statistic < _LARGEST_KS,
                sampler,
                f"gives column {j} a copy with another distribution (mean {twin.mean():.2f} and standard "
                f"deviation {twin.std():.2f}, against {original.mean():.2f} and {original.std():.2f}). "
                "Columns arrive in the user's units, and copies must be returned in them. If they are, the sampler's "
                "model of the covariance is wrong.",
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
    variances = ((joint**2).T @ joint**2 / n - moments**2) / n  # of each of those
    names = _names(p, copies, given.shape[1])
    for copy, own in product(range(1, copies + 1), members(covariates.groups)):
        order = np.arange(len(moments))
        order[own] = own + copy * p
        order[own + copy * p] = own
        swapped = moments[np.ix_(order, order)]
        chance = _STANDARD_ERRORS * np.sqrt((variances + variances[np.ix_(order, order)]).clip(0))
        excess = np.abs(moments - swapped) - chance
        a, b = np.unravel_index(excess.argmax(), moments.shape)
        require(
            excess[a, b] < _LEEWAY,
            sampler,
            f"is not swap exchangeable: {names[a]} and {names[b]} have covariance {moments[a, b]:.2f}, but "
            f"{names[order[a]]} and {names[order[b]]} have {swapped[a, b]:.2f}. A copy must relate to the other "
            "columns, and to anything given, just as its original does. Permuted rows and columns drawn "
            "independently lose that, so a null feature that is correlated with a signal beats its copy, and the "
            "FDR is not bounded. Draw the copies conditionally on X.",
        )


def require_exchangeable(sampler: Sampler, covariates: Covariates, drawn: Floats, marginals: bool = True) -> None:
    X = covariates.values
    versions = (np.array([X, *drawn]) - X.mean(axis=0)) / X.std(axis=0)
    if marginals:
        if "types" in sampler.supports:
            require_same_levels(sampler, X, drawn)
        _same_marginals(sampler, X, drawn)
    _same_moments(sampler, covariates, versions)
    require_apart(sampler, np.mean(versions[0] * versions[1:]))


def require_apart(sampler: Sampler, closeness: float) -> None:
    require(
        closeness < TOO_CLOSE,
        sampler,
        f"returns copies that are merely X again (correlation {closeness:.2f}). They are valid but useless: no "
        "feature can beat such a copy, so nothing is ever found. Add as much independent noise "
        "as exchangeability allows.",
    )
