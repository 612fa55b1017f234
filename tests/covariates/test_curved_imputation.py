"""Imputed values keep the curves, products, changing effects and hidden groups that the full table has."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import cohorts
from koxkit.core import Outcome
from koxkit.covariates import imputation
from koxkit.covariates.chain import Chain
from koxkit.covariates.conditionals import Conditionals
from koxkit.covariates.imputation import filled, imputations
from koxkit.covariates.splines import span_of
from koxkit.data.preparation import prepare
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem


def completed(X, options, rng, share=0.25):
    """Four completed tables, where values are missing four times as often in the earlier half of the patients."""
    chances = share * np.where(options["time"] < np.median(options["time"]), 1.6, 0.4)
    cohort = prepare(np.where(rng.random(X.shape) < chances[:, None], np.nan, X), None, options)
    return [filled(cohort, values).covariates.values for values in imputations(cohort, 4, rng)]


def kept_share(measure, X, options, rng, **how):
    return np.mean([measure(table) for table in completed(X, options, rng, **how)]) / measure(X)


def first_coefficient(design, options, rows=slice(None)):
    problem = Problem(design[rows], Outcome(options["time"], options["event"]).take(rows))
    return (fit_one(problem, 1e-6)[0] / problem.scale)[0]


BENDS = {"square": lambda X: X[:, 0] ** 2, "product": lambda X: X[:, 0] * X[:, 3]}


@pytest.mark.parametrize("name", BENDS)
@pytest.mark.parametrize("is_large", [False, True])
def test_a_bend_of_the_hazard_keeps_its_coefficient(name, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(imputation, "LARGE", 0)
    rng = np.random.default_rng(0)
    X = cohorts.chain(rng, 3000, 6, 0.5)
    options = cohorts.followed(rng, 0.5 * BENDS[name](X))

    def coefficient(table):
        return first_coefficient(np.column_stack([BENDS[name](table), table]), options)

    assert kept_share(coefficient, X, options, rng, share=0.2) == pytest.approx(1, abs=0.1)  # straight lines keep 0.7


@pytest.mark.parametrize("name", BENDS)
@pytest.mark.parametrize("shape", [(2000, 6), (1000, 120)])
def test_a_column_keeps_following_a_bend_of_others(name, shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    X[:, 5] += 0.6 * BENDS[name](X)
    options = cohorts.followed(rng, np.zeros(len(X)))

    def correlation(table):
        return stats.spearmanr(BENDS[name](table), table[:, 5]).statistic

    assert kept_share(correlation, X, options, rng) == pytest.approx(1, abs=0.15)  # straight lines keep 0.6 or less


def test_each_arm_keeps_its_own_curve():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 4))
    treated = rng.random(4000) < 0.5
    options = cohorts.followed(rng, 0.5 * X[:, 0] ** 2 * treated) | {"treatment": treated}
    tables = completed(X, options, rng)
    for rows in (treated, ~treated):
        true, *imputed = (first_coefficient(table[:, :1] ** 2, options, rows) for table in [X, *tables])
        assert np.mean(imputed) == pytest.approx(true, abs=0.06)


def test_an_effect_that_reverses_keeps_its_early_size():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 4))
    rate = np.exp(0.6 * X[:, 0])
    dose = rng.exponential(size=3000)
    time = np.where(dose < 0.6 * rate, dose / rate, 0.6 + (dose - 0.6 * rate) * rate)
    early = {"time": time.clip(max=0.6), "event": time < 0.6}
    options = {"time": time, "event": np.ones(3000, dtype=bool)}
    assert kept_share(lambda table: first_coefficient(table, early), X, options, rng) == pytest.approx(1, abs=0.15)


def test_hidden_plates_keep_their_shifts_as_far_as_the_observed_cells_reveal_them():
    rng = np.random.default_rng(0)
    means = rng.standard_normal((12, 24))
    shifts = means[rng.integers(12, size=1000)]
    X = rng.standard_normal((1000, 24)) + shifts
    tables = completed(X, cohorts.followed(rng, np.zeros(1000)), rng)
    is_seen = tables[0] == X
    posterior = special.softmax(-np.sum((X[:, None] - means) ** 2 * is_seen[:, None], axis=2) / 2, axis=1)
    best = np.mean(np.where(is_seen, X, posterior @ means) * shifts)
    assert np.mean(tables * shifts) / best == pytest.approx(1, abs=0.03)  # straight lines keep 0.89


def test_most_gaussian_tables_with_straight_effects_are_left_to_straight_lines():
    straight = []
    for rng in map(np.random.default_rng, range(15)):
        X = cohorts.chain(rng, 400, 15, 0.6)
        cohort = prepare(np.where(rng.random(X.shape) < 0.2, np.nan, X), None, cohorts.followed(rng, 0.5 * X[:, 0]))
        chain = Chain(cohort, cohort.outcome, np.zeros(0, dtype=np.int64), rng)
        chain.run(3)
        chain.search()
        straight.append(chain.is_straight)
    assert np.mean(straight) >= 0.7


def test_the_gain_of_a_change_in_children_is_that_of_the_marginal_density():
    rng = np.random.default_rng(0)
    X = cohorts.chain(rng, 200, 40, 0.6) + rng.standard_normal((200, 1))
    model = Conditionals(X.copy(), span_of(X[:, :0]), None, rng)
    covariance = np.array(model.structure) * np.outer(X.std(axis=0), X.std(axis=0))
    rest, children, change = np.delete(np.arange(40), 3), np.array([4, 9]), rng.standard_normal((7, 2))
    before = (X - X.mean(axis=0))[:7]
    after = before.copy()
    after[:, children] += change
    law = stats.multivariate_normal(cov=covariance[np.ix_(rest, rest)])
    expected = law.logpdf(after[:, rest]) - law.logpdf(before[:, rest])
    np.testing.assert_allclose(model.gain(slice(3, 4), children, np.arange(7), change), expected, atol=1e-8)
