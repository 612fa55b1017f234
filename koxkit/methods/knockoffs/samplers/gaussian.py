"""Gaussian knockoffs: from an estimated or known covariance, or conditional on the sample's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field, field_validator
from scipy import linalg, sparse

from koxkit.core import Construction, Covariance, Covariates, Draw, Fitted, FittedInStrips, Sampler
from koxkit.core.conditions import Exact
from koxkit.data.arrays import Floats, Ints
from koxkit.errors import DataError
from koxkit.methods.knockoffs.samplers.copula import through_normal_scores
from koxkit.methods.knockoffs.samplers.covariances import Known, Sample, covariance_in_words, known_if_matrix
from koxkit.methods.knockoffs.samplers.fitting import fit_law
from koxkit.methods.knockoffs.samplers.kernels import fill_normal
from koxkit.methods.knockoffs.samplers.residuals import Residuals
from koxkit.methods.knockoffs.samplers.strips import fitted_in_strips


def _fit(
    covariates: Covariates,
    residuals: Residuals,
    covariance: Covariance,
    construction: Construction,
    copies: int,
    unit_noise: Callable[[np.random.Generator, int], Floats],
) -> Fitted:
    """Fit Gaussian model-X knockoffs (Candès and others, 2018), in any number of copies (Gimenez and Zou, 2019).

    The features and their copies each have the covariance Sigma, and any two of them ``Sigma - diag(s)``. A copy is the
    mean of the copies, whose law is in `laws`, plus ``sqrt(s)`` times its own noise less the mean noise. `unit_noise`
    gives so many rows of noise.
    """
    s, shift, colour, facts = fit_law(residuals, covariance, construction, copies)
    p, n = residuals.values.shape
    back = residuals.back
    centre = back @ shift(residuals.values)
    centre += covariates.values.T
    scatter = back @ sparse.diags_array(np.sqrt(s))

    def draw(rng: np.random.Generator) -> Floats:
        noise = unit_noise(rng, copies * p).reshape(copies, p, n)
        mean = noise.mean(axis=0) if copies > 1 else noise[0]
        # The mean and the deviations of independent normals are independent, so one array serves both.
        common = back @ colour(mean * np.sqrt(copies), lambda count: unit_noise(rng, count))
        common += centre
        if copies == 1:
            return common.T[None]
        common -= scatter @ mean
        if p == len(centre):
            drawn = noise
        else:
            drawn = np.empty((copies, *centre.shape))
        for own, out in zip(noise, drawn, strict=True):
            np.add(common, scatter @ own, out=out)
        return drawn.transpose(0, 2, 1)

    return Fitted(draw, facts)


class Gaussian(Sampler):
    """Second-order model-X knockoffs: Gaussian copies that match the features' means and covariance.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Covariates
    >>> covariates = Covariates.plain(np.random.default_rng(0).standard_normal((100, 4)))
    >>> draw = Gaussian(construction="maxent").fit(covariates, copies=2)
    >>> draw(np.random.default_rng(1)).shape
    (2, 100, 4)
    """

    name = "gaussian"
    supports = frozenset({"groups", "copies", "adjust", "strips"})
    citation = "Candès, Fan, Janson and Lv (2018), JRSS B 80, 551-577"
    covariance: Covariance = Field(default="auto")  # type: ignore[assignment]
    """How the covariance is estimated. A matrix stands for the covariance 'known'."""
    construction: Construction = Field(default="equi")  # type: ignore[assignment]
    """How far each copy is from its original."""
    copula: bool | None = None
    """Whether skewed and heavy-tailed columns are copied on their normal scores, and so keep their shape.
    Off unless set, and with a known covariance."""

    @field_validator("covariance", mode="before")
    @classmethod
    def _matrix_is_known(cls, value: Any) -> Any:
        return known_if_matrix(value)

    def assumption(self) -> str:
        if isinstance(self.covariance, Known):
            return Exact(f"the features are Gaussian with {covariance_in_words(self.covariance)}")
        if self.copula:
            features = "the features (on normal scores, where skewed)"
        else:
            features = "the features"
        return f"{features} are Gaussian with {covariance_in_words(self.covariance)}, which makes the bound approximate"

    def memory(self, rows: int, columns: int) -> int:
        if "low-rank" in self.construction.supports:
            return self.covariance.memory(columns)
        return Sample().memory(columns)  # the construction is shown the whole matrix

    def _on_scores(self) -> bool:
        """Tell whether to copy on normal scores. A known covariance is of the columns as they are, and rules it out."""
        return bool(self.copula) and not isinstance(self.covariance, Known)

    def fit(self, covariates: Covariates, copies: int) -> Draw:
        if self._on_scores():
            return through_normal_scores(covariates, lambda scores: self._second_order(scores, copies))
        return self._second_order(covariates, copies)

    def fit_in_strips(self, covariates: Covariates, copies: int, order: Ints) -> FittedInStrips:
        return fitted_in_strips(covariates, self.covariance, self.construction, copies, self._on_scores(), order)

    def _second_order(self, covariates: Covariates, copies: int) -> Fitted:
        residuals = Residuals(covariates)

        def unit_noise(rng: np.random.Generator, count: int) -> Floats:
            noise = np.empty((count, len(covariates.values)))
            fill_normal(rng, noise.reshape(-1))
            if count:
                residuals.project(noise)
            return noise

        return _fit(covariates, residuals, self.covariance, self.construction, copies, unit_noise)


class Conditional(Sampler):
    """Knockoffs given the sample mean and covariance: exact for Gaussian features with unknown parameters.

    Needs more than (copies + 1) times as many patients as columns.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Covariates
    >>> covariates = Covariates.plain(np.random.default_rng(0).standard_normal((100, 4)))
    >>> draw = Conditional().fit(covariates, copies=2)
    >>> draw(np.random.default_rng(1)).shape
    (2, 100, 4)
    """

    name = "conditional"
    supports = frozenset({"groups", "copies", "adjust"})
    citation = "Huang and Janson (2019), Relaxing the assumptions of knockoffs by conditioning, arXiv:1903.02806"
    construction: Construction = Field(default="maxent")  # type: ignore[assignment]
    """How far each copy is from its original."""

    def assumption(self) -> str:
        return Exact("the features are Gaussian, with any mean and covariance")

    def memory(self, rows: int, columns: int) -> int:
        return Sample().memory(columns)

    def fit(self, covariates: Covariates, copies: int) -> Draw:
        residuals = Residuals(covariates)
        p, n = residuals.values.shape
        if residuals.dof < (copies + 1) * p:
            raise DataError(
                f"The conditional sampler needs {(copies + 1) * p + n - residuals.dof:,} patients for {p:,} columns "
                f"and copies = {copies}, and there are {n:,}. Use fewer copies, or the gaussian sampler."
            )
        taken = linalg.qr(np.hstack([residuals.span, residuals.values.T]), mode="economic")[0]

        def unit_noise(rng: np.random.Generator, count: int) -> Floats:
            """Draw a uniformly random frame, orthogonal to the data, so that sample moments match exactly."""
            noise = rng.standard_normal((count, n)).T
            frame, triangle = np.linalg.qr(noise - taken @ (taken.T @ noise))
            return np.ascontiguousarray((frame * np.sign(np.diag(triangle))).T) * np.sqrt(residuals.dof)

        return _fit(covariates, residuals, Sample(), self.construction, copies, unit_noise)
