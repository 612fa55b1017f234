import numpy as np
import pytest
from scipy import special, stats

from koxkit import Recipe
from koxkit.core import Statistic
from koxkit.methods.knockoffs.statistics.meanfield import sweep, update_group
from koxkit.statistics import LCD, BayesFactor, SignedMax
from tests.helpers import survival

RNG = np.random.default_rng(0)
CURVATURE = RNG.uniform(0.2, 2, 30)
Z = RNG.standard_normal((3, 2, 30))
CENTRED = Z - (Z @ CURVATURE)[:, :, None] / CURVATURE.sum()
RESIDUALS = CURVATURE * (0.6 * CENTRED[1, 0]) + np.resize([1.0, -1.0], 30)


def log_bayes_factor(columns, prior):
    """Of the linear model that the quadratic stands for, from its two marginal densities."""
    working, noise = RESIDUALS / CURVATURE, np.diag(1 / CURVATURE)
    under = [stats.multivariate_normal(cov=cov).logpdf(working) for cov in (noise + columns.T @ prior @ columns, noise)]
    return under[0] - under[1]


def updated(update, columns):
    residuals, coef, log_odds = RESIDUALS.copy(), np.zeros((3, 2)), np.zeros((3, 2))
    update(Z, np.array(columns), -2.0, 0.5, 1.0, CURVATURE, residuals, coef, log_odds)
    np.testing.assert_allclose(residuals, RESIDUALS - CURVATURE * np.tensordot(coef, CENTRED), atol=1e-10)
    return coef, log_odds


def test_a_single_columns_odds_and_mean_are_those_of_the_direct_formula():
    coef, log_odds = updated(sweep, [0])
    expected = np.array([log_bayes_factor(version[:1], np.array([[0.5]])) - 2 for version in CENTRED])
    np.testing.assert_allclose(log_odds[:, 0], expected)
    means = CENTRED[:, 0] @ RESIDUALS / (CENTRED[:, 0] ** 2 @ CURVATURE + 2)
    np.testing.assert_allclose(coef[:, 0], special.softmax([*expected, 0])[:3] * means)


def test_a_sweep_returns_the_linear_predictor_of_what_it_visited():
    coef, log_odds = np.full((3, 2), 0.1), np.zeros((3, 2))
    predictor = sweep(Z, np.array([1]), -2.0, 0.5, 0.8, CURVATURE, RESIDUALS.copy(), coef, log_odds)
    np.testing.assert_allclose(predictor, coef[:, 1] @ Z[:, 1])


def test_a_groups_odds_are_those_of_the_direct_formula():
    for version, found in zip(CENTRED, updated(update_group, [0, 1])[1], strict=True):
        zellner = 0.5 * CURVATURE.sum() / 2 * np.linalg.inv((version * CURVATURE) @ version.T)
        ways = [log_bayes_factor(version, prior) for prior in (np.diag([0.5, 0]), np.diag([0, 0.5]), zellner)]
        np.testing.assert_allclose(found, special.logsumexp(ways, b=[0.25, 0.25, 0.5]) - 2, atol=0.01)


class Score(Statistic):
    def score(self, design, outcome, rng):
        return np.abs(stats.zscore(outcome.time) @ stats.zscore(design.X))


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [LCD(alpha="noise"), SignedMax(steps=15), BayesFactor(alpha="noise"), Score()])
def test_a_null_feature_of_many_columns_seldom_has_the_largest_contest(statistic):
    recipe, sizes = Recipe(statistic=statistic, filter="e-values", copies=3, draws=2), []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((300, 34)), survival(np.zeros(300), rng)
        sizes += list(np.abs(recipe.run(X, y, groups={"many": list(range(24))}, seed=seed).contrasts))
    assert np.mean(np.argmax(sizes, axis=1) == 0) < 0.3  # its fair share is 1 in 11


@pytest.mark.slow
def test_rare_levels_win_no_more_often_than_their_gaussian_copies():
    recipe, leaders = Recipe(statistic=BayesFactor(alpha="noise"), filter="e-values", copies=4, draws=3), []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = rng.permuted(np.tile(np.arange(200)[:, None] < 4, 30), axis=0)
        contrasts = recipe.run(X, survival(np.zeros(200), rng), seed=seed).contrasts
        leaders.append(np.mean(contrasts.max(axis=1) > -contrasts.min(axis=1)))
    assert np.mean(leaders) < 0.2 + 2 * stats.sem(leaders)
