"""The conditionals that follow from a covariance: `gaussian` and `oracle`, which draw, and `copula`, which does not.

With Omega the precision matrix, a Gaussian feature's residual given the others is inv(Omega_gg) (Omega x)_g, for its
columns g, and has the covariance inv(Omega_gg).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, field_validator
from scipy import linalg, special

from koxkit.core import Advice, Conditional, Covariance, Covariates, FeatureLaw, note
from koxkit.core.conditional_kinds import Laws
from koxkit.core.conditions import Exact
from koxkit.core.guards import blamed, verified
from koxkit.core.results.shapes import TREND
from koxkit.covariates.covariate_model import block_of
from koxkit.covariates.scales import discrete, normal_scores, skewed
from koxkit.covariates.splines import span_of
from koxkit.covariates.structure import Structure
from koxkit.data.arrays import Floats, Ints, among
from koxkit.data.cohort import complete_rows
from koxkit.errors import RecipeError, counted
from koxkit.methods.conditional.association import OutcomeResiduals, associate, given_each_other
from koxkit.methods.conditional.conditionals.least_squares import beside_span
from koxkit.methods.conditional.score_tests import risk_of
from koxkit.methods.conditional.search import search_beside_span
from koxkit.methods.conditional.shares import by_sign
from koxkit.methods.conditional.table import CompactConditional, GivenOthers, Member, Shared, Table, Tested, Tester
from koxkit.methods.knockoffs.samplers.covariances import Known, covariance_in_words, known_if_matrix
from koxkit.methods.knockoffs.samplers.residuals import Residuals
from koxkit.methods.rivals.rarity import WORTH_RESAMPLING, rare_features
from koxkit.notes import warning
from koxkit.survival.fitting.loss import predictor_unit


class _Precision:
    """The precision matrix of the covariates, in the uncorrelated directions that `Residuals` gives each feature."""

    def __init__(self, covariates: Covariates, covariance: Covariance) -> None:
        self._groups = covariates.groups
        self.residuals = Residuals(covariates)
        values = self.residuals.values
        with blamed(covariance):
            model = covariance.estimate(values.T * np.sqrt(values.shape[1] / self.residuals.dof), self.residuals.basis)
        if isinstance(model, Structure):
            self._local = model.links.precision
            self._correction = model.correction()
        else:
            matrix = verified(covariance, model, (len(values), len(values)), "columns by columns")
            self._local = linalg.inv(matrix)
            self._correction = np.empty((len(values), 0))
        self._products = self._local @ values - self._correction @ (self._correction.T @ values)

    def of_feature(self, own: Ints) -> tuple[Floats, Floats, Floats]:
        """Give (Omega x)_g, the feature's (columns, patients) residuals, and a root of their covariance."""
        directions = np.flatnonzero(among(self.residuals.groups, self._groups[own]))
        correction = self._correction[directions]
        block = block_of(self._local, directions, directions) - correction @ correction.T
        covariance = np.linalg.inv(block)
        back = block_of(self.residuals.back, own, directions)
        products = self._products[directions]
        return products, back @ covariance @ products, back @ np.linalg.cholesky(covariance)


def _gaussian_laws(covariates: Covariates, covariance: Covariance) -> Laws:
    """Give laws whose draws keep the feature's regression on the intercept and on what is given.

    That regression is sufficient for the unknown mean, so the draws are exact if the covariance is.
    """
    precision = _Precision(covariates, covariance)
    span = precision.residuals.span

    def law(own: Ints) -> FeatureLaw:
        _, residuals, root = precision.of_feature(own)
        fitted = covariates.values[:, own] - residuals.T

        def draw(rng: np.random.Generator, count: int) -> Floats:
            noise = rng.standard_normal((count * root.shape[1], len(span)))
            precision.residuals.project(noise)
            return fitted + np.einsum("cd,kdn->knc", root, noise.reshape(count, -1, len(span)))

        return FeatureLaw(fitted, draw)

    return law


class _WithCovariance(Conditional):
    """A conditional that follows from the covariance that the user chooses."""

    supports = frozenset({"groups", "adjust"})
    covariance: Covariance = Field(default="adaptive")  # type: ignore[assignment]
    """The model of the covariates, or their known matrix."""

    @field_validator("covariance", mode="before")
    @classmethod
    def _matrix_is_known(cls, value: Any) -> Any:
        return known_if_matrix(value)


class Gaussian(_WithCovariance):
    """Draws each feature from a Gaussian law with any covariance. It is exact if that is known, and true.

    It refuses discrete columns, which a statistic could tell from their draws.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> laws = Gaussian(covariance=np.eye(4)).fit(Covariates.plain(rng.standard_normal((100, 4))))
    >>> laws(np.array([2])).draw(rng, 5).shape
    (5, 100, 1)
    """

    name = "gaussian"

    def assumption(self) -> str:
        clause = f"the features are Gaussian with {covariance_in_words(self.covariance)}"
        return Exact(clause) if isinstance(self.covariance, Known) else f"{clause}, which makes the bound approximate"

    def fit(self, covariates: Covariates) -> Laws:
        columns = covariates.values.T
        if count := int(discrete(columns).sum()):
            raise RecipeError(
                f"The conditional 'gaussian' cannot draw discrete features, and there are {counted(count, 'column')} "
                "of few values. Use the conditional 'regression', or one that knows their law."
            )
        if count := int(skewed(columns, span_of(covariates.given)).sum()):
            statement = (
                f"the conditional 'gaussian' draws Gaussian values, but {count} of the {len(columns)} columns look "
                "skewed, so their p-values may be too small. Transform them, or use the conditional 'regression'."
            )
            note(warning("covariate-model", statement))
        return _gaussian_laws(covariates, self.covariance)


class Oracle(Conditional):
    """Draws each feature from the Gaussian law that a study's design hands over, so that its p-values are exact.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.studies.designs import AR1
    >>> rng = np.random.default_rng(0)
    >>> covariates = AR1(n=100, p=4, signals=1).simulate(rng).covariates
    >>> Oracle().fit(covariates)(np.array([2])).draw(rng, 5).shape
    (5, 100, 1)
    """

    name = "oracle"
    supports = Gaussian.supports

    def assumption(self) -> str:
        return Exact("the features are Gaussian with the design's covariance")

    def fit(self, covariates: Covariates) -> Laws:
        if covariates.law is None or not covariates.law.gaussian:
            raise RecipeError(
                "The conditional 'oracle' needs the true Gaussian law of the covariates, and these come with none. Use "
                "it in a study whose design has one, such as 'ar1', 'block' or 'factors'; or use 'regression'."
            )
        return _gaussian_laws(covariates, Known(matrix=covariates.law.covariance()))


def _chi_square_p_value(products: Floats, residuals: Floats, inflation: float) -> float:
    """Give the chi-square tail of U' inv(V) U, for the score U = products @ residuals.

    This is the test of Liu, Katsevich, Janson and Ramdas (2022). V is the products' Gram matrix times the residuals'
    mean square, and times an `inflation` that makes up for lost degrees of freedom.
    """
    score = products @ residuals
    covariance = products @ products.T * np.mean(residuals**2) * inflation
    return float(special.chdtrc(len(products), max(score @ np.linalg.lstsq(covariance, score, rcond=None)[0], 0.0)))


class _CopulaTests:
    """The features' tests under a Gaussian model of their normal scores, on one table."""

    description = ""
    reusable = None

    def __init__(self, table: Table, shared: Shared, covariance: Covariance) -> None:
        self._table = table
        columns = table.covariates.values.T.copy()
        columns[table.columns.skewed] = normal_scores(columns[table.columns.skewed])
        self._spreads = columns.std(axis=1)
        self._precision = _Precision(replace(table.covariates, values=columns.T, law=None), covariance)
        self._rare = rare_features(table.cohort)
        self._search = search_beside_span(table, shared) if table.kind.by_unit or table.scope.clears else None

    def prepare(self, features: list[Ints], generators: Sequence[np.random.Generator]) -> Iterator[GivenOthers]:
        return map(self._prepare_one, features)

    def _prepare_one(self, own: Ints) -> GivenOthers:
        table = self._table
        products, unscaled, _ = self._precision.of_feature(own)
        residuals = table.standardised(unscaled.T, self._spreads[own])
        fitted = table.columns.tested[own] - residuals
        if self._search:
            test = partial(self._search, own, beside_span(residuals, table.columns.span), fitted)
        else:
            test = partial(self._test, own, products[:, table.order], residuals)
        return GivenOthers(fitted, lambda: FeatureLaw(table.in_own_units(own, fitted)), test)

    def _test(self, own: Ints, products: Floats, residuals: Floats, advice: Advice, _: Sequence[Member]) -> Tested:
        """Take the chi-square tail, or the saddlepoint's if that is larger for a feature with few events behind it."""
        table = self._table
        freedom = self._precision.residuals.dof
        seen = complete_rows(table.cohort, own)[table.order]  # an imputed value was drawn given the outcome
        if not len(products) or not advice.residuals[seen].any():
            return Tested(1.0, TREND, 0.0, np.zeros(len(own)))
        p_value = _chi_square_p_value(products[:, seen], advice.residuals[seen], (len(seen) - 1) / freedom)
        if self._rare[table.covariates.groups[own[0]]] and p_value < WORTH_RESAMPLING:
            unit = products / products.std(axis=1, keepdims=True)
            of_outcome = OutcomeResiduals(
                advice.residuals, advice.residuals, risk_of(advice), predictor_unit(table.loss)
            )
            by_strata = associate(beside_span(unit, table.columns.span), np.zeros_like(unit), of_outcome, seen)
            p_value = max(p_value, by_strata.p_value)
        trends = given_each_other(residuals[:, seen], residuals[:, seen] @ advice.residuals[seen])
        sign = float(np.sign(trends[0])) if len(own) == 1 else 0.0
        variance = float(np.max(np.mean(residuals**2, axis=1)))
        return Tested(by_sign(p_value, sign, advice.rising), TREND, variance, trends)


class Copula(CompactConditional, _WithCovariance):
    """A Gaussian law with any covariance, on normal scores where a column is skewed. It is the conditional of `dcrt`.

    It gives no draws. The score's tail is a chi-square's.

    Examples
    --------
    >>> import koxkit
    >>> recipe = koxkit.methods.Guided(conditional=Copula(covariance="ledoit-wolf"))
    >>> "karno" in koxkit.select(*koxkit.datasets.load("veteran"), recipe=recipe, seed=0).selected
    True
    """

    name = "copula"

    def assumption(self) -> str:
        covariance = covariance_in_words(self.covariance)
        return f"the features (on normal scores, where skewed) are Gaussian with {covariance}"

    def on_table(self, table: Table, shared: Shared, like: Any) -> Tester:
        return _CopulaTests(table, shared, self.covariance)
