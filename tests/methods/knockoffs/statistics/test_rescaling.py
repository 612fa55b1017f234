from functools import partial

import numpy as np
import pytest

import koxkit
from benchmarks import cohorts
from koxkit.core import Outcome
from koxkit.covariates.scales import normal_scores
from koxkit.methods import Default
from koxkit.methods.knockoffs.statistics.rescaling import rescale
from koxkit.survival.fitting.problem import Problem


def rescaled(versions, eta):
    """(versions, columns, patients) before and after."""
    rng = np.random.default_rng(1)
    outcome = Outcome(rng.exponential(np.exp(-eta)), np.ones(len(eta), dtype=bool))
    problem = Problem(versions.reshape(-1, len(eta)).T, outcome)
    before = problem.X.T.reshape(versions.shape).copy()
    rescale(problem, *versions.shape[:2])
    return before, problem.X.T.reshape(versions.shape)


@pytest.mark.parametrize("patients", [300, 5000])
def test_only_a_column_that_is_skewed_in_every_version_goes_to_normal_scores(patients):
    logs = np.random.default_rng(0).standard_normal((3, 3, patients))
    versions = logs.copy()
    versions[:, 0] = np.exp(1.5 * logs[:, 0])
    versions[0, 1] = np.exp(1.5 * logs[0, 1])
    before, after = rescaled(versions, logs[0].sum(axis=0))
    np.testing.assert_array_equal(after[:, 1:], before[:, 1:])
    for old, new in zip(before[:, 0], after[:, 0], strict=True):
        assert np.corrcoef(new, normal_scores(old))[0, 1] > 0.99
        assert (new.mean(), new.std()) == pytest.approx((0, 1))
    np.testing.assert_allclose(rescaled(versions[::-1], logs[0].sum(axis=0))[1], after[::-1])


def test_a_column_that_says_more_on_its_own_scale_stays_on_it():
    versions = np.exp(0.6 * np.random.default_rng(0).standard_normal((2, 1, 5000)))
    before, after = rescaled(versions, 0.1 * versions[1, 0] ** 2)
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("make", [cohorts.wild_value, partial(cohorts.log_normal, n=400, sigma=2.0)])
def test_the_default_finds_the_signals_that_skew_and_wild_values_hide_on_their_own_scale(make, precision):
    power = {}
    for ranks in (True, False):
        # Without ranks, only a straight-line statistic stays on the features' own scale.
        statistic = {"ranks": True} if ranks else {"name": "bayes-factor", "alpha": "noise", "learn_prior": True}
        recipe = Default(draws=5, statistic=statistic | {"precision": precision})
        cases = [make(np.random.default_rng(seed)) for seed in range(5)]
        found = [case.errors(koxkit.select(case.X, recipe=recipe, seed=0, **case.options).selected) for case in cases]
        power[ranks] = np.mean(found, axis=0)[1]
    assert power[True] > 0.9 > power[False]
