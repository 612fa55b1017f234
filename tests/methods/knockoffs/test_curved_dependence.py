from dataclasses import replace

import numpy as np
import pytest

import koxkit
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.methods import Default
from koxkit.methods.knockoffs.curved_dependence import curved_dependence
from tests.helpers import chain, survival

RNG = np.random.default_rng(0)
X = RNG.standard_normal((1000, 12))
LINKED = X @ np.linalg.cholesky(chain(12, 0.8)).T
CURVED = np.column_stack([X[:, :11], X[:, 11] + 0.5 * X[:, 0] ** 2])


def named(table, **changes):
    outcome = Outcome(np.arange(1.0, len(table) + 1), np.ones(len(table), dtype=bool))
    cohort = Cohort.of(replace(Covariates.plain(table), **changes), outcome)
    return [name for note in curved_dependence(cohort) for name in note.columns]


def test_a_feature_that_follows_a_curve_or_a_product_is_named():
    assert "11" in named(CURVED)
    assert "11" in named(np.column_stack([X[:, :11], X[:, 11] + 0.6 * X[:, 0] * X[:, 1]]))


@pytest.mark.parametrize(
    "table",
    [
        LINKED,
        np.exp(LINKED),
        LINKED / np.sqrt(RNG.chisquare(3, (1000, 1))),
        np.cumsum(RNG.exponential(size=X.shape) ** 1.5, axis=1),
        np.column_stack([X[:, 0] > 0, X[:, 1:4] + 3 * (X[:, :1] > 0)]),
        RNG.standard_normal((120, 900)),
        X[:, :1],
        np.column_stack([X, X[:, 0] + X[:, 1]]),
    ],
    ids=["gaussian", "log-normal", "t", "sums of skewed parts", "shifted by a flag", "wide", "one column", "collinear"],
)
def test_straight_dependence_gets_no_warning_whatever_the_margins(table):
    assert named(table) == []


def test_a_curve_within_a_group_or_in_what_is_conditioned_on_gets_no_warning():
    assert named(CURVED, groups=np.r_[np.arange(11), 0]) == []
    assert named(CURVED[:, 1:] + X[:, :1] ** 2, given=X[:, :1]) == []


def test_only_a_statistic_of_straight_lines_warns():
    y = survival(X[:, 0], np.random.default_rng(1))
    recipes = ["paper", Default(draws=1, statistic={"name": "bayes-factor", "alpha": "noise"}), Default(draws=1)]
    notes = [koxkit.select(CURVED, y, recipe=recipe, seed=0).notes for recipe in recipes]
    assert [any("depend on each other in curves" in note for note in each) for each in notes] == [True, True, False]
