"""The rough and the exact tests of the partially linear statistic's terms, against direct formulas."""

import numpy as np
import pytest
from scipy import stats

from koxkit.methods.knockoffs.statistics.partially_linear.screening import (
    of_powers,
    of_products,
    signs_of_factors,
    strong_pairs,
)
from koxkit.methods.knockoffs.statistics.partially_linear.stepwise import Stepwise

RNG = np.random.default_rng(0)
Z = stats.zscore(np.vstack([RNG.standard_normal((3, 200)), RNG.exponential(size=200), RNG.random(200) < 0.3]), axis=1)
CLIPPED = Z.clip(-2.5, 2.5)
CURVATURE = RNG.uniform(0.2, 2, 200)
RESIDUALS = stats.zscore(Z[0] * Z[2] + Z[1] ** 2 + RNG.standard_normal(200))


def explained(*regressors):
    """The chi-square of the score test of all the regressors and an intercept."""
    X = np.array([np.ones(200), *regressors])
    return X @ RESIDUALS @ np.linalg.pinv((X * CURVATURE) @ X.T, 1e-10) @ X @ RESIDUALS


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_each_power_has_the_chi_square_that_it_adds_to_the_lower_ones(dtype):
    found = of_powers(Z.astype(dtype), RESIDUALS, CURVATURE)
    for z, clipped, own in zip(Z, CLIPPED, found.T, strict=True):
        nested = [explained(*[z, clipped**2, clipped**3][:count]) for count in range(4)]
        np.testing.assert_allclose(own, np.diff(nested), atol=1e-4, rtol=1e-4)
    assert found[1:, -1].tolist() == [0, 0]


def test_a_products_chi_square_is_its_squared_score_over_the_partners_information():
    direct = [[(a * b @ RESIDUALS) ** 2 / (a**2 @ CURVATURE) for b in CLIPPED] for a in CLIPPED[:2]]
    np.testing.assert_allclose(of_products(Z, Z[:2], RESIDUALS, CURVATURE), direct, rtol=1e-3)


def test_the_search_of_pairs_lists_each_one_over_the_threshold_once():
    columns = np.vstack([Z, np.random.default_rng(1).standard_normal((145, 200))])
    clipped = columns.clip(-2.5, 2.5)
    direct = np.triu((clipped * RESIDUALS) @ clipped.T, 1) ** 2 / (RESIDUALS @ RESIDUALS)
    pairs, chi_squares = strong_pairs(columns, RESIDUALS, 9.0)
    assert pairs.tolist() == np.argwhere(direct > 9).tolist()
    np.testing.assert_allclose(chi_squares, direct[direct > 9], rtol=1e-4)


def test_a_factor_is_suspected_for_the_spread_of_the_residuals_or_of_a_proxy_and_a_mere_neighbour_is_not():
    rng = np.random.default_rng(1)
    columns = rng.standard_normal((200, 3000))
    proxy = 0.8 * columns[0] + 0.6 * columns[1] * columns[2]
    excess = (columns[3] * columns[4] + rng.standard_normal(3000)) ** 2
    of_residuals, of_proxy = signs_of_factors(columns, proxy[None], excess)
    assert set(np.argsort(of_residuals)[-2:]) == {3, 4}
    assert set(np.argsort(of_proxy)[-2:]) == {1, 2}


def test_the_search_of_a_wider_design_finds_a_plain_pair_in_some_of_the_patients():
    columns = np.random.default_rng(1).standard_normal((800, 1000))
    residuals = stats.zscore(0.5 * columns[5] * columns[700] + np.random.default_rng(2).standard_normal(1000))
    pairs, chi_squares = strong_pairs(columns, residuals, 30.0)
    assert pairs[chi_squares.argmax()].tolist() == [5, 700]


GROUPS = [[0], [1, 2], [3], [4, 5, 6]]
VARIANCES = [np.array([30.0]), np.array([30.0, 8.0]), np.array([30.0]), np.array([30.0, 8.0, 3.0])]
X = (RNG.standard_normal((8, 40)) + RNG.standard_normal(40)) / np.sqrt(80)
Y = 4 * X[1] - 3 * X[3] + RNG.standard_normal(40)


def log_marginal(included):
    """Of the Gaussian linear model, where the last regressor is always in, with a wide prior."""
    covariance = np.eye(40) + 1e6 * np.outer(X[7], X[7])
    for rows, variances, is_in in zip(GROUPS, VARIANCES, included, strict=True):
        covariance += is_in * (X[rows].T * variances) @ X[rows]
    return stats.multivariate_normal(cov=covariance).logpdf(Y)


@pytest.mark.parametrize("start", [[False] * 4, [True, False, False, True]])
def test_a_climb_ends_where_no_step_helps_with_the_bayes_factors_of_the_marginal_densities(start):
    log_priors = np.array([-3.0, 5.0, 4.0, -3.0])
    model = Stepwise(X @ X.T, X @ Y, VARIANCES, np.array(start))
    model.climb(log_priors)
    evidence = model.evidence()
    alone = np.eye(4, dtype=bool)
    direct = np.array([log_marginal(model.included | one) - log_marginal(model.included & ~one) for one in alone])
    np.testing.assert_allclose(evidence.fit - evidence.cost, direct, atol=1e-5)
    assert model.included.tolist() == (log_priors + direct > 0).tolist() == [False, True, True, False]
