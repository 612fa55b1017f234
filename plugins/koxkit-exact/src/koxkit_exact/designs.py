"""Designs whose covariates are Markov chains, and which hand their law to the samplers."""

from typing import Annotated

import numpy as np
import scipy  # whose parts load on first use, as every run imports every plugin
from pydantic import Field

from koxkit.studies import CoxDesign
from koxkit_exact.chains import MOST_STATES, Chain, Floats
from koxkit_exact.densities import Density

_MOST_PATIENTS = 1_000_000
_MOST_FEATURES = 20_000
_CHANCES = (0.3, 0.5, 0.1, 0.4, 0.2)  # of the binomial laws, column by column


class _Sized(CoxDesign):
    n: Annotated[int, Field(ge=10, le=_MOST_PATIENTS)] = 400
    """Patients."""
    p: Annotated[int, Field(gt=0, le=_MOST_FEATURES)] = 100
    """Features."""


class StateChain(_Sized):
    """A Markov chain of 0, 1, 2 and so on. Each feature repeats the one before, or else is drawn afresh.

    A fresh one is binomial, with a chance from 0.1 to 0.5 that differs between neighbours. Effects are for one count.

    Examples
    --------
    >>> int(StateChain(n=50, p=6, signals=2).simulate(np.random.default_rng(0)).covariates.values.max())
    2
    """

    name = "state-chain"
    stay: Annotated[float, Field(ge=0, lt=1)] = 0.6
    """The chance of repeating the feature before, which is about the correlation of neighbours."""
    levels: Annotated[int, Field(ge=2, le=MOST_STATES)] = 3
    """How many values a feature takes."""

    def law(self, rng: np.random.Generator) -> Chain:
        states = np.arange(self.levels)
        fresh = scipy.stats.binom.pmf(states, self.levels - 1, np.resize(_CHANCES, self.p)[:, None])
        return Chain.of(states, fresh[0], self.stay * np.eye(self.levels) + (1 - self.stay) * fresh[1:, None])

    def covariates(self, rng: np.random.Generator) -> Floats:
        return self.law(rng).draw(self.n, rng)


class TChain(_Sized):
    """The heavy-tailed chain of Bates, Candès, Janson and Wang: x[j] = rho x[j-1] + sqrt(1 - rho^2) t[j].

    The t[j] are independent Student's t, scaled to a variance of 1.

    Examples
    --------
    >>> TChain(n=50, p=6, signals=2).simulate(np.random.default_rng(0)).covariates.law.reach
    1
    """

    name = "t-chain"
    rho: Annotated[float, Field(gt=-1, lt=1)] = 0.6
    """The correlation of neighbours."""
    df: Annotated[float, Field(gt=2)] = 5.0
    """The degrees of freedom."""

    def _scales(self) -> Floats:
        return np.sqrt((self.df - 2) / self.df * np.r_[1.0, np.full(self.p - 1, 1 - self.rho**2)])

    def covariates(self, rng: np.random.Generator) -> Floats:
        X = rng.standard_t(self.df, (self.p, self.n)) * self._scales()[:, None]
        for column in range(1, self.p):
            X[column] += self.rho * X[column - 1]
        return X.T

    def law(self, rng: np.random.Generator) -> Density:
        scales = self._scales() * np.sqrt(self.df)

        def of_steps(X: Floats, first: int, stop: int) -> Floats:
            steps = X[:, first:stop].copy(order="F")
            steps[:, max(1 - first, 0) :] -= self.rho * X[:, max(first - 1, 0) : stop - 1]
            return -(self.df + 1) / 2 * np.log1p((steps / scales[first:stop]) ** 2).sum(axis=1)

        return Density(
            lambda: scipy.linalg.toeplitz(self.rho ** np.arange(self.p)),
            gaussian=False,
            log_density=lambda X: of_steps(X, 0, self.p),
            reach=1,
            log_terms=lambda X, column: of_steps(X, column, min(column + 2, self.p)),
        )
