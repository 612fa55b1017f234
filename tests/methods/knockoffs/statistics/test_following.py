"""Null features that follow a term of the hazard, and the terms with adjusted covariates, strata and groups."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Augmented
from koxkit.methods import Default
from koxkit.methods.knockoffs.statistics.partially_linear.following import followed_terms
from koxkit.methods.knockoffs.statistics.partially_linear.terms import Blocks, Factors, Term
from koxkit.statistics import PartiallyLinear
from tests.helpers import survival
from tests.methods.knockoffs.statistics.test_partially_linear import OPTIONS, outcome_of

QUICK = Default(draws=3)
TERMS = {"product": lambda X: X[:, 0] * X[:, 1], "curve": lambda X: (X[:, 0] ** 2 - 1) / np.sqrt(2)}


def factors_of(X, versions, groups):
    design = Augmented(X, versions, np.array(groups))
    return Factors(design.problem(outcome_of(np.zeros(len(X)), np.random.default_rng(0))), design)


def test_a_column_follows_the_terms_that_it_is_made_of_and_a_straight_neighbour_follows_none():
    X = np.random.default_rng(0).standard_normal((600, 40))
    X[:, 2] += 0.8 * X[:, 0] * X[:, 1]
    X[:, 4] += np.abs(X[:, 3])
    X[:, 5] += 2 * X[:, 6]
    factors = factors_of(X, 2, range(20))
    followed = followed_terms(factors, Blocks(factors.values), [2, 4, 5, 7])
    assert followed == {Term("interaction", (0, 1)): [2], Term("curve", (3,)): [4]}


def scores_with_a_follower(term, acts):
    """Give (cohorts, columns) scores, where the third column follows a term, and one of those two has an effect."""
    scores = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((600, 60))
        X[:, 2] = 0.9 * term(X) + np.sqrt(1 - 0.9**2) * X[:, 2]
        outcome = outcome_of(0.3 * (term(X) if acts == "term" else X[:, 2]), rng)
        scores.append(PartiallyLinear(**OPTIONS).score(Augmented(X, 6, np.arange(10)), outcome, rng).values)
    return np.array(scores)


@pytest.mark.parametrize("term", TERMS)
def test_a_close_follower_of_a_modest_term_seldom_scores(term):
    assert np.sum(scores_with_a_follower(TERMS[term], "term")[:, 2] > 5) <= 2


@pytest.mark.parametrize("term", TERMS)
def test_a_held_term_seldom_takes_the_credit_for_its_followers_effect(term):
    scores = scores_with_a_follower(TERMS[term], "follower")
    assert np.sum(scores[:, 0] > 5) <= 2
    assert np.sum(scores[:, 2] > 5) >= 6


@pytest.mark.parametrize(
    ("options", "found"),
    [
        ({"adjust": "sex"}, {"x0", "x3"}),
        ({"strata": "sex"}, {"x0", "x3"}),
        ({"adjust": ["sex", "x0"]}, {"x3"}),
        ({"groups": {"both": ["x0", "sex"]}}, {"both", "x3"}),
    ],
)
def test_an_effect_that_reverses_with_a_flag_is_found_and_its_follower_is_not_whatever_the_flags_role(options, found):
    lists = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(rng.standard_normal((600, 8))).add_prefix("x").assign(sex=rng.integers(2, size=600))
        product = table["x0"] * (2 * table["sex"] - 1)
        table["x1"] += 0.7 * product
        y = survival((0.6 * product + 0.4 * table["x3"]).to_numpy(), rng)
        lists.append(set(koxkit.select(table, y, recipe=QUICK, seed=0, **options).selected))
    assert all(found <= selected for selected in lists)
    assert sum("x1" in selected for selected in lists) <= 2


@pytest.mark.parametrize("value", [30, 999])
def test_one_wild_value_does_not_hide_a_curve(value):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 10))
    y = survival(0.3 * X[:, 0] ** 2, rng)
    X[0, 0] = value
    result = koxkit.select(X, y, recipe=QUICK, seed=0)
    assert 0 in result.selected
    assert result.diagnostics["signal"]["p_value"] < 1e-4


def test_a_product_within_a_feature_is_of_one_version_and_not_of_two_levels():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 8))
    X[:, :2] = rng.integers(3, size=(200, 1)) == [0, 1]
    factors = factors_of(X, 2, [0, 0, 1, 1])
    pairs = [(2, 3), (6, 7), (0, 6), (0, 1), (4, 5), (2, 7), (2, 2)]
    assert [pair for pair in pairs if factors.allow(Term("interaction", pair))] == [(2, 3), (6, 7), (0, 6)]
