import numpy as np
import pytest

from koxkit.covariates.curves import Curves


def standardised(columns):
    return ((columns.T - columns.mean(axis=1)) / columns.std(axis=1)).T.astype(np.float32, order="C")


@pytest.fixture
def columns():
    rng = np.random.default_rng(0)
    n = 2000
    kinds = [rng.standard_normal(n), rng.standard_t(3, n), rng.binomial(2, 0.2, n), rng.binomial(1, 0.3, n)]
    return standardised(np.array(kinds, dtype=float))


def all_terms(curves, column):
    terms = np.flatnonzero(curves.exists[column])
    return curves.values(np.full(len(terms), column), terms)


def test_terms_are_orthonormal_and_beyond_the_trend(columns):
    curves = Curves(columns, 5)
    assert curves.exists.sum(axis=1).tolist() == [5, 5, 1, 0]
    for number, column in enumerate(columns):
        basis = np.vstack([np.ones(len(column)), column, all_terms(curves, number)])
        np.testing.assert_allclose(basis @ basis.T / len(column), np.eye(len(basis)), atol=1e-5)


def test_scores_are_the_direct_sums(columns):
    curves = Curves(columns)
    residuals = np.random.default_rng(1).standard_normal(columns.shape[1])
    terms = curves.values(*np.nonzero(curves.exists))
    np.testing.assert_allclose(curves.scores(residuals)[curves.exists], terms @ residuals)
    np.testing.assert_allclose(curves.robust_variances(residuals)[curves.exists], terms**2 @ residuals**2)


@pytest.mark.parametrize("shape", [np.square, np.abs, np.tanh, lambda z: np.maximum(z - 0.5, 0), np.cos])
def test_common_shapes_are_followed(columns, shape):
    z = columns[0]
    basis = np.vstack([np.ones(len(z)), z, all_terms(Curves(columns), 0)]).T
    left = np.linalg.lstsq(basis, shape(z), rcond=None)[1][0]
    assert left / len(z) < 0.01 * shape(z).var()


def test_terms_can_be_evaluated_elsewhere(columns):
    curves = Curves(columns)
    np.testing.assert_allclose(curves.at(0, columns[0]), all_terms(curves, 0))
    low, middle = np.unique(columns[2])[:2]
    at_low, between, at_middle = curves.at(2, np.array([low, (low + middle) / 2, middle]))[0]
    assert between == pytest.approx((at_low + at_middle) / 2, abs=0.1)
