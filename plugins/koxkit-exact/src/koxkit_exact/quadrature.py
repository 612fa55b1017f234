"""The law of one feature given the others, from a log density, by quadrature."""

from collections.abc import Callable

import numpy as np
from scipy import special

from koxkit.core import Conditional, Covariates, FeatureLaw
from koxkit_exact.chains import Floats, Ints
from koxkit_exact.densities import Banded, Density, OfADensity

# The edges of the cells, in standard deviations: 0.025 apart at the centre, and reaching beyond 1,000.
_EDGES = 2 * np.sinh(np.linspace(-7, 7, 1121))
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2


def _law(density: Density, gaussian: Banded, values: Floats, column: int) -> FeatureLaw:
    """Make the density constant within each cell of a grid, whose place depends only on the other columns."""
    centre = gaussian.given_others(values, column, density.reach)
    spread = gaussian.precision[column, column] ** -0.5
    X = np.array(values, order="F")
    logs = np.empty((len(_MIDDLES), len(X)))
    for cell, middle in enumerate(_MIDDLES):
        X[:, column] = centre + spread * middle
        logs[cell] = density.near(X, column)
    chances = special.softmax(logs.T + np.log(np.diff(_EDGES)), axis=1)
    cumulative = np.column_stack([np.zeros(len(X)), chances.cumsum(axis=1)])

    def draw(rng: np.random.Generator, count: int) -> Floats:
        uniforms = rng.random((len(X), count))
        standard = np.array([np.interp(own, below, _EDGES) for own, below in zip(uniforms, cumulative, strict=True)])
        return centre + spread * standard.T

    return FeatureLaw(centre + spread * (chances @ _MIDDLES), draw)


class MetroConditional(OfADensity, Conditional):
    """The law of a feature given the others, from their log density, on a fine grid for each patient.

    Examples
    --------
    >>> from koxkit_exact import TChain
    >>> covariates = TChain(n=50, p=4, signals=1).simulate(np.random.default_rng(0)).covariates
    >>> MetroConditional().fit(covariates)(np.array([1])).draw(np.random.default_rng(1), 3).shape
    (3, 50)
    """

    name = "metro"

    def describe(self) -> str:
        return "the law of a given log density"

    def assumption(self) -> str:
        return "the features have the log density that was given, which a fine grid follows (an approximation)"

    def fit(self, covariates: Covariates) -> Callable[[Ints], FeatureLaw]:
        density, gaussian = self.checked_density(covariates)
        return lambda columns: _law(density, gaussian, covariates.values, int(columns[0]))
