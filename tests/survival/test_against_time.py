"""The scores of effects that change with time, against slow sums over the risk sets."""

import numpy as np
import pytest
from scipy import stats

from koxkit.core import Outcome, PartialLikelihood
from koxkit.survival.additive import LinYing
from koxkit.survival.episodes import episodes_of
from koxkit.survival.fitting.loss import event_clock
from koxkit.survival.fitting.problem import in_risk_order
from koxkit.survival.working_response import WorkingSquares, working_outcome

N = 80


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    time = rng.integers(2, 25, N).astype(float)
    entry = np.floor(time * rng.uniform(0, 0.6, N))
    outcome = Outcome(
        time, rng.random(N) < 0.7, entry=entry, strata=rng.integers(0, 2, N), weights=rng.uniform(1, 3, N)
    )
    return in_risk_order(outcome)[1], rng.normal(0, 0.3, N), rng.standard_normal(N)


def slow_sums(outcome, eta, x, additive):
    """The residuals, score residuals and Cox's information, a stratum and a unit of time at a time."""
    residuals, scores = np.zeros((2, N))
    information = 0.0
    for stratum in (0, 1):
        for moment in np.arange(1.0, 25):
            at_risk = (
                outcome.weights * (outcome.strata == stratum) * (outcome.entry < moment) * (outcome.time >= moment)
            )
            if not at_risk.any():
                continue
            clock, just_before = event_clock(outcome, np.array([moment, moment - 0.5]))
            events = at_risk * (outcome.event & (outcome.time == moment))
            shares = at_risk if additive else at_risk * np.exp(eta)
            shares = shares / shares.sum()
            drift = additive * at_risk * (eta - shares @ eta)
            increments = clock * (events - shares * events.sum()) - just_before * drift
            residuals += increments
            scores += increments * (x - shares @ x)
            information += clock**2 * events.sum() * (shares @ (x - shares @ x) ** 2)
    return residuals, scores, information


def test_the_clock_is_the_standardised_rank():
    time = np.array([3.0, 1.0, 3.0, 8.0, 5.0, 2.0])
    event = np.array([True, True, True, True, False, True])
    clock = event_clock(Outcome(time, event), time[event])
    np.testing.assert_allclose(clock, stats.zscore(stats.rankdata(time[event])), atol=1e-12)
    assert not event_clock(Outcome(np.ones(6), event), time).any()


@pytest.mark.parametrize("kind", [PartialLikelihood, LinYing])
def test_residuals_and_scores_are_the_slow_sums(rows, kind):
    outcome, eta, x = rows
    residuals, scores, information = slow_sums(outcome, eta, x, kind is LinYing)
    timed = kind(outcome).against_time
    expansion = timed.expansion(eta, x[None])
    np.testing.assert_allclose(timed.residuals(eta), residuals, atol=1e-10)
    np.testing.assert_allclose(expansion.scores[:, 0], scores, atol=1e-10)
    if kind is PartialLikelihood:
        assert expansion.curved[0] @ x == pytest.approx(information)


def test_a_trial_has_the_score_of_weighted_least_squares():
    rng = np.random.default_rng(1)
    outcome = Outcome(rng.exponential(size=N), rng.random(N) < 0.8)
    episodes = episodes_of(outcome)
    count = len(episodes.patients)
    responses = rng.standard_normal(count)
    weights = rng.uniform(0.5, 2, count)
    loss = WorkingSquares(working_outcome(outcome, episodes, responses, np.zeros(count), weights))
    eta, x = rng.standard_normal((2, N))

    period = episodes.steps.sum(axis=1)
    errors = responses - eta[episodes.patients]
    errors -= (np.bincount(period, weights * errors) / np.bincount(period, weights))[period]
    clock = period - np.average(period, weights=weights)
    clock /= np.sqrt(np.average(clock**2, weights=weights))
    expected = np.sum(weights * clock * errors * x[episodes.patients]) * loss.weights.sum() / weights.sum()
    expansion = loss.against_time.expansion(eta, x[None])
    assert expansion.residuals @ x == pytest.approx(expected)
    assert expansion.scores.sum() == pytest.approx(expected)
