import pickle

import numpy as np
import pytest

import koxkit
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.methods import Default
from koxkit.methods.knockoffs.runner import DrawRunner
from koxkit.methods.knockoffs.unrecorded import find_unrecorded
from koxkit.report.wording import methods
from tests.helpers import fdp, selection, survival, within

QUICK = Default(draws=3)
BLIND = Default(draws=3, statistic={"hidden_groups": False})


def plates(seed, n=400):
    """Five plates shift the last twelve features and the hazard. Only the first three features act."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 20))
    plate = rng.integers(5, size=n)
    X[:, 8:] += rng.normal(0, 1.5, (5, 12))[plate]
    return X, survival(0.5 * X[:, :3].sum(axis=1) + np.linspace(-1.2, 1.2, 5)[plate], rng), plate


def of_groups(result):
    return [note for note in result.details.remarks if note.kind == "hidden-groups"]


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("missing", [0.0, 0.05])
def test_the_default_says_that_it_conditioned_on_the_plates(precision, missing):
    X, y, _ = plates(0)
    X[np.random.default_rng(1).random(X.shape) < missing] = np.nan
    result = koxkit.select(X, y, recipe=QUICK.replace(statistic={"precision": precision}), seed=0)
    (said,) = of_groups(result)
    assert "were conditioned on" in said
    assert "were conditioned on" in methods(result)[0]
    assert "the groups of patients" in result.guarantee
    assert {0, 1, 2} <= set(result.selected)


@pytest.mark.parametrize("recipe", [BLIND, "paper", Default(draws=3, sampler={"covariance": np.eye(20)})])
def test_a_recipe_that_does_not_condition_on_them_still_warns(recipe):
    result = koxkit.select(*plates(0)[:2], recipe=recipe, seed=0)
    (said,) = of_groups(result)
    assert said.is_warning
    assert "conditioned on" not in said
    assert "the groups of patients" not in result.guarantee


def test_the_design_is_adjusted_for_the_plates_in_another_process_too():
    X, _, plate = plates(0)
    cohort = Cohort.of(Covariates.plain(X), Outcome(np.arange(1.0, 401), np.ones(400, dtype=bool)))
    runner = pickle.loads(pickle.dumps(DrawRunner(QUICK.recipe_for(*X.shape), cohort, groups=find_unrecorded(cohort))))
    design = runner.common_fit().designs.draw(*np.random.default_rng(0).spawn(2), 1, False).design
    adjusted = np.column_stack([np.ones(400), design.X[:, design.adjusted]])
    unexplained = np.linalg.lstsq(adjusted, np.eye(5)[plate])[1]
    assert unexplained.max() < 0.1 * 400 * 0.2 * 0.8


@pytest.mark.slow
def test_adjusting_holds_the_level_that_plates_otherwise_break():
    errors = []
    for seed in range(25):
        X, y, _ = plates(seed)
        errors.append(
            [fdp(selection(X, y, recipe=each.replace(fdr=0.1), seed=seed), {0, 1, 2}) for each in (QUICK, BLIND)]
        )
    conditioned, blind = np.transpose(errors)
    assert within(conditioned, 0.1)
    assert blind.mean() > 0.15
