"""Metropolised knockoffs with covariance-guided proposals (Bates, Candès, Janson and Wang, 2021).

Write the density as a Gaussian one times a tilt T. Gaussian knockoffs are proposed, whose joint law with the features
is the same under any swap but for T. So given the unordered pairs, which member of each is the real one has a law in
proportion to T. Column by column, a Metropolis step on that law takes the proposal, or else keeps the real value as its
own copy. Each step also conditions on the earlier decisions, whose chances depend on only the next few columns.
"""

from functools import partial
from itertools import product

import numpy as np
from pydantic import Field

from koxkit.core import Construction, Covariates, Draw, Sampler
from koxkit.errors import RecipeError
from koxkit_exact.chains import Floats
from koxkit_exact.densities import Banded, Density, OfADensity

_MOST_CHANCE = 0.999  # of taking a proposal. Below 1, a refusal is never impossible, and so never decides a later step.
_INSIDE = 0.999  # times the construction's s, so that the proposals' covariance has a root


def _log_tilt(density: Density, gaussian: Banded, X: Floats, column: int, proposal: Floats) -> Floats:
    """Give the change in log T if one column of X took its proposal. X is left as it was."""
    real = X[:, column].copy()
    centre = gaussian.given_others(X, column, density.reach)
    of_gaussian = gaussian.precision[column, column] * ((real - centre) ** 2 - (proposal - centre) ** 2) / 2
    before = density.near(X, column)
    X[:, column] = proposal
    after = density.near(X, column)
    X[:, column] = real
    # The whole density may be zero for a reason far from this column, which would hide the terms that are wanted.
    if density.log_terms is None and density.reach and not np.isfinite(before).all():
        raise RecipeError("A density that is zero in places needs its log_terms, or the copies would not be exact.")
    return after - before - of_gaussian


def _log_tilts(density: Density, gaussian: Banded, X: Floats, proposals: Floats, column: int) -> Floats:
    """Give `_log_tilt` for each way that the next few columns could have been swapped: (2, ..., 2, patients)."""
    ahead = slice(column + 1, column + 1 + density.reach)
    real = X[:, ahead].copy()
    tilts = np.empty((2,) * density.reach + (len(X),))
    for swaps in product((0, 1), repeat=density.reach):
        X[:, ahead] = np.where(swaps[: real.shape[1]], proposals[:, ahead], real)
        tilts[swaps] = _log_tilt(density, gaussian, X, column, proposals[:, column])
    X[:, ahead] = real
    return tilts


def _metropolised(density: Density, gaussian: Banded, values: Floats, proposals: Floats, uniforms: Floats) -> Floats:
    """Take or refuse each proposal in turn.

    `earlier` holds the log chance of all the decisions so far, for each way of swapping the present column and the
    next few. Its first entry is for no swap, which is what really happened.
    """
    X = np.array(values, order="F")
    copies = X.copy()
    as_it_is = (0,) * density.reach
    earlier = np.zeros((2,) * (density.reach + 1) + (len(X),))
    for column in range(X.shape[1]):
        with np.errstate(invalid="ignore", divide="ignore"):  # for swaps that the density rules out
            log_ratios = _log_tilts(density, gaussian, X, proposals, column) + earlier[1] - earlier[0]
            chances = _MOST_CHANCE * np.exp(np.nan_to_num(log_ratios, nan=-np.inf).clip(max=0))
            is_taken = uniforms[column] < chances[as_it_is]
            decided = earlier[0] + np.log(np.where(is_taken, chances, 1 - chances))
        copies[is_taken, column] = proposals[is_taken, column]
        earlier = np.stack([decided, decided], axis=-2)  # no decision yet depends on the column that comes in reach
    return copies


def _draw(
    density: Density, gaussian: Banded, values: Floats, centres: Floats, root: Floats, rng: np.random.Generator
) -> Floats:
    proposals = np.asfortranarray(centres + rng.standard_normal(values.shape) @ root.T)
    return _metropolised(density, gaussian, values, proposals, rng.random(values.shape[::-1]))


class Metro(OfADensity, Sampler):
    """Metropolised knockoffs, which are exact for continuous features with a given log density.

    Examples
    --------
    >>> from koxkit_exact import TChain
    >>> covariates = TChain(n=50, p=4, signals=1).simulate(np.random.default_rng(0)).covariates
    >>> Metro().fit(covariates, 1)(np.random.default_rng(1)).shape
    (50, 4)
    """

    name = "metro"
    citation = "Bates, Candès, Janson and Wang (2021), Metropolized knockoff sampling, arXiv:1903.00434"
    construction: Construction = Field(default="maxent")  # type: ignore[assignment]
    """Chooses how far each proposal lies from its feature."""

    def describe(self) -> str:
        return "Metropolised knockoffs with covariance-guided proposals"

    def assumption(self) -> str:
        return "the features have the log density that was given (the bound is then exact)"

    def fit(self, covariates: Covariates, copies: int) -> Draw:
        """Set up the Gaussian proposals, of mean x - S P (x - mean) and covariance 2 S - S P S, for the precision P."""
        density, gaussian = self.checked_density(covariates)
        X = covariates.values
        covariance = np.linalg.inv(gaussian.precision)
        spreads = np.sqrt(covariance.diagonal())
        s = _INSIDE * self.construction.solve(covariance / np.outer(spreads, spreads), 1).clip(1e-9) * spreads**2
        centres = X - (X - gaussian.mean) @ gaussian.precision * s
        root = np.linalg.cholesky(np.diag(2 * s) - gaussian.precision * np.outer(s, s))
        return partial(_draw, density, gaussian, X, centres, root)
