"""The guide `sparse-bayes` on a large table: one fit, which is updated for each feature and never refitted.

Under expectation propagation the posterior is Gaussian, with mean m and covariance S. So a feature's terms Z are taken
out by conditioning on their being zero. A column whose cross-information with the model is h then gains
(S h)_Z' inv(S_ZZ) m_Z in its score, and (S h)_Z' inv(S_ZZ) (S h)_Z in its information.

That is right to first order for terms that hardly move. The few that could stand in for the feature may move far. They
are taken out too, and fitted afresh beside its fitted values, so that the advice keeps nothing of its own evidence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from koxkit.core import Advice, FeatureLaw
from koxkit.data.arrays import Bools, Floats, Ints, Reals, Singles, among
from koxkit.methods.conditional.guides.advice import SURE, Grounds, advice_from, further_terms, outcome_of
from koxkit.methods.conditional.guides.pool import (
    KEPT_CHANCE,
    LEAST_CORRELATION,
    STAND_INS,
    Choice,
    Pool,
    chosen_terms,
)
from koxkit.methods.conditional.guides.propagation import Fit, inclusion, log_bayes_factors, propagate
from koxkit.methods.conditional.guides.relating import Fitted, Roughly, exactly, vectors_of
from koxkit.methods.conditional.guides.sparse_model import Changing, examples_beside, sure_shapes
from koxkit.methods.conditional.guides.working_lasso import factors_of_fitted
from koxkit.methods.conditional.score_tests import risk_of
from koxkit.methods.conditional.table import Shared, Table
from koxkit.methods.conditional.thinning import Rough, Sample
from koxkit.runtime.compiling.jit import kernel

# These move only the power.
_IN_RISK = 0.25  # the chance of an effect, from which a term has its part in the outcome's residuals
_LASSO_SWEEPS = 30

_UPDATED = (
    "The table being large, the guide was fitted once, and updated for each feature in a quadratic approximation."
)


class _Local(NamedTuple):
    """The posterior of a feature's fitted values and then of its `stand_ins`, and what that leaves of the model."""

    fit: Fit
    stand_ins: Ints  # among the pool
    is_left: Bools  # of the model's terms
    coef: Floats  # the same


@kernel(allocates=True)
def _lasso(score: Floats, information: Floats, penalties: Floats) -> Floats:
    """Maximise ``score @ b - b @ information @ b / 2 - penalties @ abs(b)`` roughly, by coordinate descent."""
    coef = np.zeros(len(score))
    for _ in range(_LASSO_SWEEPS):
        for k in range(len(coef)):
            coef[k] = 0.0
            slope = score[k]
            for other in range(len(coef)):
                slope -= information[k, other] * coef[other]
            if abs(slope) > penalties[k] and information[k, k] > 0:
                coef[k] = (slope - np.sign(slope) * penalties[k]) / information[k, k]
    return coef


class Updated:
    """The guide on one large table. Its methods may be called from several threads.

    `like` is None, or the terms that an earlier imputation chose.
    """

    description = _UPDATED

    def __init__(self, table: Table, like: Choice | None) -> None:
        choice, screened = chosen_terms(table) if like is None else (like, table.terms.formed(like.screen))
        pool = Pool(table, choice)
        model = slice(pool.size)
        self.reusable = choice
        self._table = table
        self._pool = pool
        self._owners = table.terms.owners(pool.places)
        self._penalties = (
            np.nan_to_num(table.terms.penalties(pool.places), nan=1.0) * table.terms.noise / choice.inflation
        )

        information = pool.expansion.information
        self._shifts = information[:, model] @ pool.fit.covariance
        self._information = information - self._shifts @ information[model]
        self._scores = pool.values @ pool.linear_residuals

        is_column = np.isnan(pool.prior.shares[model]) & ~pool.prior.free[model]
        log_factors = log_bayes_factors(pool.fit.scores, pool.fit.informations, pool.prior.slab)
        self._weighed = np.r_[pool.places[model][is_column], choice.dropped]
        self._log_factors = np.r_[log_factors[is_column], choice.log_factors]

        self._risky = np.flatnonzero(pool.prior.free[model] | (pool.fit.chances > _IN_RISK))
        self._risky_values = pool.values[self._risky]
        self._risky_features = set(self._owners[:, self._risky].ravel().tolist())
        self._usual = outcome_of(
            table, pool.places[self._risky], self._risky_values, pool.coef[self._risky], pool.fit.chances[self._risky]
        )
        self.shared = Shared(self._usual, screened)
        self._shapes = self._sure_shapes(pool.places[model], pool.fit)
        self._changing = Changing(table)
        self._count_changing = self._changing.counter(risk_of(self._usual))

    def _sure_shapes(self, places: Ints, fit: Fit, first: int = 0) -> dict[int, str]:
        cavities = fit.scores[first:], fit.informations[first:]
        return sure_shapes(self._table, places, fit.chances[first:], cavities, self._pool.prior.slab)

    def _stand_ins(self, fitted: Fitted, is_own: Bools) -> Ints:
        """Find the other terms of the pool that are closest to a feature's fitted values, or to its terms."""
        closeness = fitted.correlations
        if len(own := np.flatnonzero(is_own[: self._pool.size])):
            to_own = np.abs(self._pool.expansion.information[own]) / self._pool.lengths[own, None]
            closeness = np.maximum(closeness, to_own.max(axis=0) / self._pool.lengths)
        close = np.flatnonzero((closeness >= LEAST_CORRELATION) & ~is_own & ~self._pool.prior.free)
        return close[np.argsort(-closeness[close], kind="stable")[: STAND_INS + len(fitted.scores) - 1]]

    def _local(self, features: Ints, fitted: Fitted, is_own: Bools, stand_ins: Ints) -> _Local:
        """Take a feature's terms and its stand-ins out of the model, and fit those beside its fitted values."""
        pool = self._pool
        is_left = ~is_own
        is_left[stand_ins] = False
        is_left = is_left[: pool.size]
        out = np.flatnonzero(~is_left)
        across = fitted.across[:, stand_ins]
        among_stand_ins = self._information[stand_ins[:, None], stand_ins]
        information = np.vstack([np.hstack([fitted.information, across]), np.hstack([across.T, among_stand_ins])])
        shifts = np.vstack([fitted.shifts, self._shifts[stand_ins]])
        precision = np.linalg.inv(pool.fit.covariance[out[:, None], out])
        freed = shifts[:, out] @ precision
        score = np.concatenate([fitted.scores, self._scores[stand_ins]]) + freed @ pool.fit.mean[out]
        information += freed @ shifts[:, out].T
        squares, axes = np.linalg.eigh(information)
        information = axes * squares.clip(0) @ axes.T  # which single precision may have left indefinite

        count = len(fitted.scores)
        column_penalty = self._table.terms.noise / self.reusable.inflation
        penalties = np.concatenate([factors_of_fitted(fitted.values) * column_penalty, self._penalties[stand_ins]])
        is_outside = ~among(self._table.columns.features[self._weighed], features)
        is_outside &= (self._weighed != pool.places[stand_ins, None]).all(axis=0)
        prior = pool.prior._replace(
            free=np.zeros(len(score), dtype=bool),
            shares=np.concatenate([np.full(count, np.nan), pool.prior.shares[stand_ins]]),
            outside=self._log_factors[is_outside],
        )
        fit = propagate(score, information, _lasso(score, information, penalties), prior)
        coef = pool.coef - fit.mean @ shifts
        return _Local(fit, stand_ins, is_left, coef - coef[out] @ precision @ pool.fit.covariance[out])

    def _outcome_without(self, own: Ints, fitted: Fitted, local: _Local) -> Advice:
        """Give the residuals of the model in which a feature's fitted values and its stand-ins take its place."""
        pool = self._pool
        is_left = local.is_left[self._risky]
        coef = local.coef[self._risky] * is_left
        chances = pool.fit.chances[self._risky] * is_left
        likely = local.fit.chances > _IN_RISK
        places = np.r_[own, pool.places[local.stand_ins]][likely]
        values = np.vstack([fitted.values, pool.values[local.stand_ins]])[likely]
        risk = coef.astype(np.float32) @ self._risky_values + local.fit.mean[likely] @ values
        of_model = further_terms(self._table, pool.places[self._risky], self._risky_values, chances)
        terms = np.vstack([of_model, further_terms(self._table, places, values, local.fit.chances[likely])])
        return Advice(self._table.loss.guiding_residuals(risk), risk=risk, terms=terms.T)

    def _advice(self, own: Ints, fitted: Fitted, with_residuals: bool) -> Advice:
        pool = self._pool
        slab = pool.prior.slab
        features = self._table.features_of(own)
        owners = self._table.columns.features[own]
        is_own = np.asarray(among(self._owners, features).any(axis=0))
        informations = fitted.information.diagonal().clip(0)
        is_likely = inclusion(fitted.scores, informations, slab, pool.fit.share).max() > KEPT_CHANCE
        if not (is_likely or is_own[: pool.size].any() or fitted.may_replace):  # so nothing would move
            examples = examples_beside(features, self._shapes, self._count_changing(features))
            return advice_from(
                fitted.scores, self._usual, Grounds(slab, pool.fit.share, owners, informations, *examples)
            )

        stand_ins = self._stand_ins(fitted, is_own)
        local = self._local(features, fitted, is_own, stand_ins)
        of_outcome = self._usual
        count_changing = self._count_changing
        if with_residuals and self.has_seen(own):
            of_outcome = self._outcome_without(own, fitted, local)
            count_changing = self._changing.counter(risk_of(of_outcome))
        refitted = set(self._owners[:, stand_ins].ravel().tolist())
        shapes = {other: shape for other, shape in self._shapes.items() if other not in refitted}
        if local.fit.chances[len(own) :].max(initial=0) > SURE:
            shapes |= self._sure_shapes(pool.places[stand_ins], local.fit, len(own))
        examples = examples_beside(features, shapes, count_changing(features))
        grounds = Grounds(slab, local.fit.share, owners, local.fit.informations[: len(own)], *examples)
        return advice_from(local.fit.scores[: len(own)], of_outcome, grounds)

    def has_seen(self, own: Ints) -> bool:
        """Tell whether the usual residuals are from a model with any term of the feature that has these columns."""
        return not self._risky_features.isdisjoint(self._table.columns.features[own].tolist())

    def advise_all(self, columns: list[Ints], fitted: Reals) -> list[Advice]:
        """Advise on several features, whose fitted values are stacked."""
        given = exactly(self._table, self._pool, columns, fitted)
        return [self._advice(own, its, with_residuals=True) for own, its in zip(columns, given, strict=True)]

    def advise(self, own: Ints, fitted: Floats, law: Callable[[], FeatureLaw], rng: np.random.Generator) -> Advice:
        return self.advise_all([own], fitted)[0]

    def vectors(self) -> Singles:
        """Give the (any, rows) vectors that must be the last of a sample's, for advice from that."""
        return vectors_of(self._pool)

    def on_sample(self, sample: Sample) -> Callable[[list[Ints], Rough], list[Advice]]:
        """Give a function that advises on several features from their rough residuals.

        All get the usual residuals of the outcome, which are not fit for those that the guide `has_seen`.
        """
        related = Roughly(self._table, self._pool, sample)
        last = slice(-1 - len(self._pool.places), None)

        def advise(columns: list[Ints], rough: Rough) -> list[Advice]:
            stacked = np.concatenate(columns)
            products = sample.products[stacked, last].astype(float) - rough.products[:, last]
            given = related(columns, sample.values[stacked] - rough.residuals, products)
            return [self._advice(own, its, with_residuals=False) for own, its in zip(columns, given, strict=True)]

        return advise
