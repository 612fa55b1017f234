"""The guide: its posterior against enumeration, and its blindness to the feature that it advises on."""

from itertools import product

import numpy as np
import pytest
from scipy import special

from benchmarks.cohorts import chain
from koxkit.core import Cohort, Covariates, Outcome, PartialLikelihood
from koxkit.guides import SparseBayes
from koxkit.methods.conditional.guides.propagation import Prior, inclusion, propagate
from koxkit.models import Cox
from koxkit.survival.fitting.problem import in_risk_order


def enumerated(score, information, slab, share):
    """Each coefficient's inclusion probability and posterior mean, over every model."""
    models = np.array(list(product([False, True], repeat=len(score))))
    log_weights = []
    means = np.zeros(models.shape)
    for model, mean in zip(models, means, strict=True):
        precision = information[np.ix_(model, model)] + np.eye(model.sum()) / slab
        mean[model] = np.linalg.solve(precision, score[model])
        fit = score @ mean - np.linalg.slogdet(slab * precision)[1]
        log_weights.append(fit / 2 + model.sum() * special.logit(share))
    weights = special.softmax(log_weights)
    return weights @ models, weights @ means


def test_propagation_is_close_to_the_exact_posterior_of_correlated_columns():
    gaps = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = chain(rng, 150, 8, 0.7)
        score = X.T @ (0.35 * X[:, 1] - 0.25 * X[:, 5] + rng.standard_normal(150))
        start = np.linalg.solve(X.T @ X + 30 * np.eye(8), score)
        fit = propagate(score, X.T @ X, start, Prior(np.zeros(8, dtype=bool), np.full(8, np.nan), 0.2, 8))
        chances, means = enumerated(score, X.T @ X, 0.2, fit.share)
        gaps.append([inclusion(fit.scores, fit.informations, 0.2, fit.share) - chances, fit.mean - means])
    in_chance, in_mean = np.abs(gaps).mean(axis=(0, 2))
    assert in_chance < 0.04
    assert in_mean < 0.015


def advice_on(feature, values=None):
    """Give the advice on a feature of a chain, whose own values may be replaced."""
    rng = np.random.default_rng(0)
    X = chain(rng, 200, 40, 0.7)
    X[:, 7] = np.exp(X[:, 7])
    outcome = Outcome(rng.exponential(np.exp(X[:, 20] - 0.7 * X[:, 3])), rng.random(200) < 0.7)
    fitted = 0.47 * (X[:, [feature - 1]] + X[:, [feature + 1]])
    if values is not None:
        X[:, feature] = values(np.sort(X[:, feature]), outcome)
    cohort = Cohort.of(Covariates.plain(X), outcome, rng.standard_normal((200, 1)))
    return SparseBayes().fit(cohort, Cox())(np.array([feature]), fitted, rng)


@pytest.mark.parametrize("feature", [3, 7, 12, 21, 33])
def test_the_advice_on_a_feature_does_not_change_with_the_feature(feature):
    """Whether it is left as it is, is unrelated noise, or tells the outcome: so shared fits equal separate ones."""
    usual = advice_on(feature)
    for values in (lambda rising, outcome: rising, lambda rising, outcome: rising[outcome.time.argsort().argsort()]):
        other = advice_on(feature, values)
        np.testing.assert_allclose(other.residuals, usual.residuals, atol=2e-3)
        assert (other.weight, other.rising) == pytest.approx((usual.weight, usual.rising), abs=2e-3)
        assert other.others == usual.others


def test_the_guide_finds_a_signal_and_its_sign_from_its_neighbours():
    assert advice_on(20).weight > 0.5 > 0.1 > advice_on(30).weight
    assert advice_on(20).rising < 0.05


def test_the_residuals_have_mean_zero_at_every_risk():
    rng = np.random.default_rng(0)
    eta = rng.choice([-1.5, 1.5], 40_000)
    time = rng.exponential(np.exp(-eta))
    order, outcome, _ = in_risk_order(Outcome(time.clip(max=1), time < 1))
    residuals = PartialLikelihood(outcome, "efron").guiding_residuals(eta[order])
    for own in (residuals[eta[order] < 0], residuals[eta[order] > 0]):
        assert abs(own.mean()) < 3 * own.std() / np.sqrt(len(own))
