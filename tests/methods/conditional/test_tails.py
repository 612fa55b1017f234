"""One feature's p-value, against the F test, Fisher's exact test and resampling."""

import numpy as np
import pytest
from scipy import linalg, stats

from koxkit.methods.conditional.association import OutcomeResiduals, associate
from koxkit.methods.conditional.conditionals.least_squares import Distilled
from koxkit.survival.saddlepoint import normal_score, saddlepoint_score


def associated(own, others, outcome, risk=None):
    """With `others` (patients, any) and an intercept as the regressors."""
    n = len(outcome)
    regressors = linalg.orth(np.column_stack([np.ones(n), others]))
    everything = linalg.orth(np.column_stack([regressors, own.T]))
    residuals = own - own @ regressors @ regressors.T
    risk = np.zeros(n) if risk is None else risk
    of_outcome = OutcomeResiduals(outcome, outcome - everything @ (outcome @ everything), risk)
    distilled = Distilled(residuals, np.empty((0, n)), n - everything.shape[1])
    return associate(distilled, own - residuals, of_outcome, np.ones(n, dtype=bool))


@pytest.mark.parametrize("columns", [1, 3])
def test_a_gaussian_feature_gets_the_f_test(columns):
    rng = np.random.default_rng(0)
    own = rng.standard_normal((columns, 60))
    others = rng.standard_normal((60, 20))
    outcome = 0.4 * own[0] + others[:, 0] + rng.standard_normal(60)
    without = np.linalg.lstsq(np.column_stack([np.ones(60), others]), outcome, rcond=None)[1][0]
    with_it = np.linalg.lstsq(np.column_stack([np.ones(60), others, own.T]), outcome, rcond=None)[1][0]
    freedom = 60 - 21 - columns
    expected = stats.f.sf((without - with_it) / columns / (with_it / freedom), columns, freedom)
    assert associated(own, others, outcome).p_value == pytest.approx(expected)


@pytest.mark.parametrize("events", [2, 3, 5, 8])
def test_the_tail_of_a_rare_flag_is_near_fishers_and_far_from_the_normal(events):
    flag = (np.arange(2000) < 20) - 0.01
    outcome = (np.arange(2000) < 40) - 0.02
    z = (events - 0.4) / np.sqrt(np.sum(flag**2) * np.sum(outcome**2) / 2000)
    exact = stats.hypergeom.sf(events - 1, 2000, 40, 20)
    found = stats.norm.sf(normal_score(z, flag, outcome, np.zeros(2000, dtype=np.int64)))
    assert 0.7 < found / exact < 1.6
    assert stats.norm.sf(z) < exact / 5


@pytest.mark.parametrize("events", [4, 6, 12])
def test_a_rare_flags_own_events_do_not_limit_its_score(events):
    flag = 1.0 * (np.arange(12_000) < 60)
    outcome = np.roll(np.arange(12_000) < 52, 60 - events) - 52 / 12_000
    exact = 2 * stats.hypergeom.sf(events - 1, 12_000, 52, 60)
    found = associated(flag[None], np.empty((12_000, 0)), outcome).p_value
    assert np.log(found) == pytest.approx(np.log(exact), rel=0.2)


def test_a_few_carriers_who_fail_first_are_plain_evidence():
    residuals = 1 - stats.expon.ppf((np.arange(4000) + 0.5) / 4000).clip(max=2.3) - (np.arange(4000) >= 3600)
    flag = 1.0 * (np.arange(4000) < 10)
    assert 1e-29 < associated(flag[None], np.empty((4000, 0)), residuals).p_value < 1e-6
    assert 1e-29 < 2 * stats.norm.sf(saddlepoint_score(flag, residuals, np.zeros(4000, dtype=np.int64))) < 1e-6


@pytest.mark.slow
def test_a_flag_and_an_event_that_share_a_cause_keep_the_far_tail():
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(3000):
        is_frail = 1.0 * (np.arange(3000) < 300)
        flag = 1.0 * (rng.random(3000) < 0.002 + 0.1 * is_frail)
        outcome = 1.0 * (rng.random(3000) < 0.005 + 0.1 * is_frail)
        p_values.append(associated(flag[None], is_frail, outcome - outcome.mean(), is_frail).p_value)
    for level in (0.01, 0.001):
        assert np.sum(np.array(p_values) < level) <= stats.binom.isf(0.01, 3000, level)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_saddlepoint_follows_resampling_within_strata(side):
    rng = np.random.default_rng(0)
    strata = np.repeat([0, 1], 30)
    own = rng.exponential([[1.0], [3.0]], (2, 30))
    own -= own.mean(axis=1, keepdims=True)
    other = rng.exponential([[2.0], [1.0]], (2, 30))
    other -= other.mean(axis=1, keepdims=True)
    sums = sum(rng.choice(values, (200_000, 30)) @ fixed for values, fixed in zip(own, other, strict=True))
    z = side * np.quantile(side * sums, 0.998) / sums.std()
    assert stats.norm.sf(side * normal_score(z, own.ravel(), other.ravel(), strata)) == pytest.approx(0.002, rel=0.25)


@pytest.mark.parametrize("spread", [0.15, 0.6])
def test_a_spread_that_follows_the_risk_leaves_the_p_values_uniform(spread):
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(600):
        risk = rng.standard_normal(600)
        chance = stats.norm.cdf(1.5 * risk - 2)
        own = rng.standard_normal((1, 600)) * np.exp(spread * risk)
        p_values.append(associated(own, risk, (rng.random(600) < chance) - chance, risk).p_value)
    assert 0.025 < np.mean(np.array(p_values) < 0.05) < 0.075


def test_a_column_that_the_others_determine_is_not_tested():
    others = np.random.default_rng(0).standard_normal((50, 3))
    found = associated(others.sum(axis=1)[None], others, others[:, 0] ** 2)
    assert (found.p_value, found.variance) == (1, 0)
