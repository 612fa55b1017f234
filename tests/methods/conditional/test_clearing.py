"""Adding terms to a feature's regression, against fitting it anew."""

import numpy as np
import pytest
from scipy import linalg

from benchmarks.cohorts import chain
from koxkit.core import Cohort, Covariates, Outcome, PartialLikelihood
from koxkit.covariates.columns import columns_of
from koxkit.methods.conditional.clearing import Regressors, Terms, cleared, standardised
from koxkit.methods.conditional.conditionals.least_squares import distiller_for
from koxkit.methods.conditional.conditionals.within_risk_sets import WithinRiskSets
from koxkit.methods.conditional.shares import with_share
from koxkit.survival.fitting.problem import in_risk_order

N = 300


def table(features):
    rng = np.random.default_rng(0)
    order, outcome, _ = in_risk_order(Outcome(rng.exponential(size=N), rng.random(N) < 0.7))
    columns = columns_of(Cohort.of(Covariates.plain(chain(rng, N, features, 0.7)), outcome), order)
    x = columns.tested.astype(float)
    return columns, outcome, standardised(np.array([x[4] ** 2, x[0] * x[5], x[4] ** 2 + x[0] * x[5], np.abs(x[2])]))


def less_fit(rows, regressors, metric):
    weighed = regressors @ metric
    return rows - rows @ weighed.T @ np.linalg.pinv(weighed @ regressors.T, rcond=1e-9) @ regressors


@pytest.mark.parametrize("features", [8, 60])
@pytest.mark.parametrize("own", [[3], [3, 6]])
def test_clearing_is_least_squares_on_the_regressors_and_the_terms(features, own):
    columns, _, terms = table(features)
    distiller = distiller_for(columns, map)
    (before,) = distiller.distil([np.array(own)])
    after = cleared(before, Terms(terms, distiller.beyond_shared(terms)), Regressors(distiller.beyond_shared))

    left = distiller.beyond_shared(np.eye(N)) - before.local.T @ before.local
    left += np.linalg.pinv(before.residuals) @ before.residuals
    regressors = np.vstack([linalg.orth(np.eye(N) - left, 1e-3).T, terms])
    np.testing.assert_allclose(after.residuals, less_fit(columns.tested[own], regressors, np.eye(N)), atol=1e-3)
    assert after.freedom == before.freedom - 3
    np.testing.assert_allclose(after.local @ after.local.T, np.eye(len(after.local)), atol=1e-6)


def test_within_risk_sets_it_is_in_the_metric_of_the_hessian():
    columns, outcome, terms = table(8)
    loss = PartialLikelihood(outcome)
    eta = 0.5 * columns.tested[0].astype(float)
    distiller = WithinRiskSets(columns, loss, eta, map)
    (before,) = distiller.distil([np.array([3])])
    regressors = Regressors(distiller.beyond_shared, distiller.weighed)
    after = cleared(before, Terms(terms, distiller.beyond_shared(terms)), regressors)

    others = np.vstack([np.delete(columns.tested, 3, axis=0), terms])
    expected = less_fit(columns.tested[[3]], others, loss.hessian_times(eta, np.eye(N)))
    np.testing.assert_allclose(after.residuals - after.residuals.mean(), expected, atol=1e-3)


def test_the_least_of_independent_p_values_with_their_shares_is_uniform():
    shares = [0.8, 0.15, 0.05]
    drawn = np.random.default_rng(0).random((20_000, 3))
    least = np.array([min(map(with_share, row, shares)) for row in drawn])
    for level in (0.01, 0.3, 0.9):
        assert np.mean(least <= level) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / len(least)))
