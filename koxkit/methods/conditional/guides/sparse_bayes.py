"""The guide `sparse-bayes`: a sparse survival model, fitted with one feature replaced by what the others predict of it.

All that it says of a feature depends on that feature only through its fitted values. A lasso picks the candidates among
the columns, their curves and their products, and expectation propagation weighs them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from koxkit.core import Advice, FeatureLaw
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.data.arrays import Floats, Ints, among
from koxkit.data.outcome import has_intervals
from koxkit.methods.conditional.guides.advice import (
    Approximation,
    Grounds,
    advice_from,
    on_another_imputation,
    outcome_of,
)
from koxkit.methods.conditional.guides.pool import Choice
from koxkit.methods.conditional.guides.propagation import propagate
from koxkit.methods.conditional.guides.sparse_model import Changing, examples_beside, prior_of, sure_shapes, towards
from koxkit.methods.conditional.guides.updating import Updated
from koxkit.methods.conditional.guides.working_lasso import Solution, WorkingLasso
from koxkit.methods.conditional.score_tests import risk_of
from koxkit.methods.conditional.table import Aimer, CompactGuide, Shared, Table

# These move only the power. They were chosen on planted signals; see docs/rivals.md.
_SHARPENING = 0.7  # how far the residuals' fit lies from the lasso towards the posterior mean
_EXPANSIONS = 2  # of the likelihood

# This trades power for time.
_MOST_AIMED = 200_000  # intervals, beyond which a refit for each feature costs far more than it gains
_UNAIMED = f"With over {_MOST_AIMED:,} intervals, all features and both signs had equal chances in the guide."


class _Posterior:
    """The posterior of the lasso's columns, in a quadratic approximation to the likelihood.

    The first is taken at the lasso's solution. That overfits a wide table, so the next is at the posterior mean.
    """

    def __init__(self, table: Table, lasso: Solution, changing: Changing) -> None:
        self._table = table
        self._loss = table.loss
        self._lasso = lasso
        self._inflation = self._loss.dispersion(lasso.residuals)
        values = lasso.values
        prior = prior_of(table, lasso.places, self._inflation)
        without_features = self._loss.evaluate(lasso.coef[prior.free] @ values[prior.free])[0]

        coef = lasso.coef
        for _ in range(_EXPANSIONS):
            self._eta = coef @ values
            residuals = self._loss.residuals(self._eta) / self._inflation
            curved = self._curved(values)
            information = curved @ values.T
            centre = coef
            slopes = values @ residuals
            score = slopes + information @ centre
            self._fit = propagate(score, information, centre, prior)
            step = self._fit.mean - coef
            self._linear_residuals = residuals - step @ curved
            coef = towards(self._loss, values, coef, step, without_features)

        self.chances = self._fit.chances
        self._slab = prior.slab
        cavities = self._fit.scores, self._fit.informations
        self._shapes = sure_shapes(table, lasso.places, self.chances, cavities, prior.slab)
        sharpened = lasso.coef + _SHARPENING * (coef - lasso.coef)
        self.kept = Approximation(lasso.places, centre, slopes, sharpened, self._fit, self._inflation)
        self.of_outcome = outcome_of(table, lasso.places, values, sharpened, self.chances)
        self._count_changing = changing.counter(risk_of(self.of_outcome))

    def _curved(self, values: Floats) -> Floats:
        return self._loss.hessian_times(self._eta, values) / self._inflation

    def judge(self, features: Ints, own: Ints, fitted: Floats) -> tuple[Floats, Grounds]:
        """Score the fitted values of the columns `own`, with the other coefficients integrated out."""
        curved = self._curved(fitted)
        overlap = curved @ self._lasso.values.T
        scores = fitted @ self._linear_residuals
        informations = (np.sum(curved * fitted, axis=1) - np.sum(overlap @ self._fit.covariance * overlap, 1)).clip(0)
        inside, places = np.nonzero(own[:, None] == self._lasso.places)
        scores[inside] = self._fit.scores[places]
        informations[inside] = self._fit.informations[places]
        examples = examples_beside(features, self._shapes, self._count_changing(features))
        owners = self._table.columns.features[own]
        return scores, Grounds(self._slab, self._fit.share, owners, informations, *examples)


_Kept = dict[bytes, tuple[Approximation, Grounds]]  # by the columns tested


class _Fitted:
    """The guide on one table, refitted for each feature in its lasso. `advise` may be called from several threads."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._is_aimed = not has_intervals(table.outcome) or len(table.outcome) <= _MOST_AIMED
        self.description = "" if self._is_aimed else _UNAIMED
        self._lasso = WorkingLasso(table)
        self._changing = Changing(table)
        self._shared_posterior = _Posterior(table, self._lasso.shared, self._changing)
        self.shared = Shared(self._shared_posterior.of_outcome, self._lasso.screened)
        self.reusable: _Kept = {}

    def advise(self, own: Ints, fitted: Floats, law: Callable[[], FeatureLaw], rng: np.random.Generator) -> Advice:
        features = self._table.features_of(own)
        if not self._is_aimed:
            return self._without_aim(features, own, fitted)
        solution = self._lasso.without(features, own, fitted)
        posterior = self._shared_posterior
        if solution is not self._lasso.shared:
            posterior = _Posterior(self._table, solution, self._changing)
        scores, grounds = posterior.judge(features, own, fitted)
        self.reusable[own.tobytes()] = posterior.kept, grounds
        return advice_from(scores, posterior.of_outcome, grounds)

    def _without_aim(self, features: Ints, own: Ints, fitted: Floats) -> Advice:
        """Give every feature the same weight, with no refit: the fitted values just take the feature's coefficients."""
        places, values, coef, *_ = self._lasso.shared
        inside, positions = np.nonzero(own[:, None] == places)
        values = values.copy()
        values[positions] = fitted[inside]
        is_kept = np.all(~among(self._table.terms.owners(places), features), axis=0)
        chances = self._shared_posterior.chances * is_kept
        is_kept[positions] = True
        return outcome_of(self._table, places, values, coef * is_kept, chances)


class _Borrowed:
    """The guide of a later imputation of a nearly complete table, which starts from the first one's."""

    description = ""
    shared = Shared()

    def __init__(self, table: Table, first: _Kept) -> None:
        self._table = table
        self.reusable = first

    def advise(self, own: Ints, fitted: Floats, law: Callable[[], FeatureLaw], rng: np.random.Generator) -> Advice:
        return on_another_imputation(*self.reusable[own.tobytes()], self._table, own, fitted)


class SparseBayes(CompactGuide):
    """A spike-and-slab model of the outcome, with the feature's fitted values in its place. It is the usual guide.

    It has curves and products of the other features. It gives more of the level to the features, the shapes and the
    signs that those make likely.

    Examples
    --------
    >>> import koxkit
    >>> recipe = koxkit.methods.DCRT(guide=SparseBayes())
    >>> "karno" in koxkit.select(*koxkit.datasets.load("veteran"), recipe=recipe, seed=0).selected
    True
    """

    name = "sparse-bayes"
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {"treatment", "models"}

    def describe(self) -> str:
        return "a sparse Bayesian fit"

    def on_table(self, table: Table, like: Any) -> Aimer:
        if isinstance(like, Choice) or (like is None and table.is_large):
            return Updated(table, like)
        if like is None or table.kind.by_unit:
            return _Fitted(table)
        return _Borrowed(table, like)
