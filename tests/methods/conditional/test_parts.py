"""Conditionals, guides and corrections in each other's company, and the test by resampling."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koxkit
from koxkit import conditionals, guides
from koxkit.core import Advice, Cohort, Conditional, Correction, Covariates, FeatureLaw, Guide, Outcome
from koxkit.errors import ComponentError, RecipeError
from koxkit.methods import DCRT, Guided
from koxkit.methods.conditional.resampling import sequential_p_value
from koxkit.models import Cox
from koxkit.runtime.collecting import collecting
from koxkit.studies import Study
from tests.helpers import chain, clinic, simulated, slow_loss, survival, within

OUTCOME = {"time": "time", "event": "event"}


def p_values(cohort, recipe, seed=0):
    with collecting():
        return recipe.select(cohort, 0.2, np.random.default_rng(seed)).evidence["p_value"]


def known(p):
    return conditionals.Gaussian(covariance=chain(p))


class Squares(Guide):
    """Its statistic sees a U shape, and no trend."""

    supports = frozenset({"groups", "clusters"})

    def fit(self, cohort, model):
        residuals = model.residuals(cohort.outcome, np.zeros(len(cohort.outcome)))
        return lambda columns, fitted, rng: Advice(residuals, statistic=lambda values: values[:, 0] ** 2 @ residuals)


class Lottery(Conditional):
    """Independent flags, each of which has the chance 0.1."""

    def fit(self, covariates):
        chances = np.full(len(covariates.values), 0.1)
        return lambda columns: FeatureLaw(chances, lambda rng, count: rng.random((count, len(chances))) < chances)


def test_the_sequential_p_value_is_uniform_or_larger_and_stops_early():
    rng = np.random.default_rng(0)
    found = np.array([sequential_p_value(rng.random(), rng.random(199)) for _ in range(6000)])
    for level in (0.005, 0.05, 0.25, 0.5):
        assert stats.binomtest(int(np.sum(found <= level)), len(found), level).pvalue > 0.001
    draws = iter(np.tile([0.0, 1.0], 500))
    assert sequential_p_value(0.5, draws) == 0.5
    assert len(list(draws)) == 900
    assert sequential_p_value(0.1 + 0.2, [0.3] * 9) == 1  # a tie, but for rounding


def test_resampling_agrees_with_the_enumeration_of_every_draw():
    patients = 10
    outcome = Outcome(np.arange(1.0, patients + 1), np.ones(patients, dtype=bool))
    flags = (np.arange(patients) < 3).astype(float)
    residuals = Cox().residuals(outcome, np.zeros(patients))
    every = np.array(list(product([0.0, 1.0], repeat=patients)))
    chances = np.prod(np.where(every == 1, 0.1, 0.9), axis=1)
    exact = chances[every @ residuals >= flags @ residuals - 1e-12].sum()
    cohort = Cohort.of(Covariates.plain(flags[:, None]), outcome)
    recipe = Guided(conditional=Lottery(), guide=Squares(), resamples=200_000)
    found = np.array([p_values(cohort, recipe, seed)[0] for seed in range(3)])
    assert found.mean() == pytest.approx(exact, rel=0.25)


def test_a_models_residuals_are_the_gradient_of_the_slow_loss():
    rng = np.random.default_rng(0)
    outcome = Outcome(rng.integers(1, 6, 12).astype(float), rng.random(12) < 0.7, strata=np.arange(12) % 2)
    risk = rng.standard_normal(12)
    steps = 1e-6 * np.eye(12)
    slopes = [
        (slow_loss(risk - step, outcome, "efron") - slow_loss(risk + step, outcome, "efron")) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(Cox().residuals(outcome, risk), slopes, atol=1e-6)


@pytest.mark.parametrize("guide", ["sparse-bayes", "lasso", Squares()])
def test_null_p_values_are_uniform_on_a_tiny_table_whose_outcome_fits_no_model(guide):
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = 5 + rng.standard_normal((16, 6)) @ np.linalg.cholesky(chain(6)).T
        outcome = Outcome(np.exp(np.sin(3 * X[:, 0]) + X[:, 0] ** 2 / 9), rng.random(16) < 0.7)
        recipe = Guided(conditional=known(6), guide=guide, resamples=99)
        found.append(p_values(Cohort.of(Covariates.plain(X), outcome), recipe, seed)[1:])
    found = np.array(found)
    assert within(np.mean(found <= 0.1, axis=1), 0.1)
    assert 0.4 < np.mean(found <= 0.5) < 0.6


def test_a_statistic_of_ones_own_finds_what_the_score_cannot():
    X, _ = simulated(p=6)
    y = survival(0.7 * X[:, 2] ** 2, np.random.default_rng(1))
    recipe = Guided(conditional=known(6), guide=Squares(), correction="reshaped-bh")
    result = koxkit.select(X, y, recipe=recipe, fdr=0.01, seed=0)
    assert result.selected == [2]
    assert not result.table["direction"].any()
    assert "The bound is exact" in result.guarantee
    assert koxkit.select(X, y, recipe=Guided(shapes="trend"), fdr=0.01, seed=0).selected == []


@pytest.mark.parametrize(("conditional", "guide"), list(product(["regression", "copula", "gaussian"], guides.__all__)))
def test_any_conditional_serves_any_guide_on_a_full_design_with_any_threads(conditional, guide):
    rng = np.random.default_rng(0)
    table = clinic(200).drop(columns="stage")
    table = table.assign(start=table["time"] * rng.random(200) / 3, w=rng.uniform(1, 2, 200))
    design = {
        "adjust": "age",
        "strata": "région",
        "entry": "start",
        "weights": "w",
        "groups": {"two": ["gene4", "gene5"]},
    }
    recipe = Guided(conditional=conditional, guide=getattr(guides, guide), resamples=1999)
    one, two = (
        koxkit.select(table, **OUTCOME, **design, recipe=recipe, fdr=0.02, seed=0, n_jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    assert (one.selected, one.table["direction"][0]) == (["gene0"], "higher hazard")


def test_the_named_recipes_are_their_parts_and_their_scope():
    class Unscoped(Guided):
        scope = DCRT.scope

    X, y = simulated()
    cohort = Cohort.of(Covariates.plain(X), Outcome(y["time"], y["event"]))
    as_dcrt = Unscoped(conditional="copula", guide="lasso", correction="bh")
    as_guided = DCRT(conditional="regression", guide="sparse-bayes", correction="weighted-bh")
    np.testing.assert_array_equal(p_values(cohort, as_dcrt), p_values(cohort, DCRT()))
    np.testing.assert_array_equal(p_values(cohort, as_guided), p_values(cohort, Unscoped()))


def test_the_usual_parts_give_nearly_the_same_through_the_interface_that_plugins_have():
    class PlainRegression(conditionals.Regression):
        def fit(self, covariates):
            return super().fit(covariates)

    class PlainBayes(guides.SparseBayes):
        def fit(self, cohort, model):
            return super().fit(cohort, model)

    X, y = simulated(n=400, effect=0.25)
    cohort = Cohort.of(Covariates.plain(1e3 * X + 7), Outcome(y["time"], y["event"]))

    def scores(**parts):
        # Without double selection, whose candidates a plain guide cannot screen.
        recipe = DCRT(**{"conditional": "regression", "guide": "sparse-bayes"} | parts)
        return stats.norm.isf(p_values(cohort, recipe))

    np.testing.assert_allclose(scores(guide=PlainBayes()), scores(), atol=0.01)
    np.testing.assert_allclose(scores(conditional=PlainRegression()), scores(), atol=0.3)


def test_a_design_hands_its_law_to_the_oracle_and_one_without_is_refused(tmp_path):
    designs = [{"name": "ar1", "n": 150, "p": 10, "signals": 2, "effect": 1.0, "df": df} for df in (None, 5)]
    recipe = {"recipe": "guided", "conditional": "oracle", "resamples": 999}
    runs = Study(designs, {"oracle": recipe}, replications=2, seed=0).run(tmp_path).replications
    assert list(runs["power"].dropna()) == [1, 1]
    assert runs["error"].str.contains("needs the true Gaussian law").sum() == 2


def test_a_missing_value_is_no_evidence_under_resampling():
    X, y = simulated(p=5, signals=1, effect=1.5)
    X[np.argsort(y["time"])[::2], 1] = np.nan
    result = koxkit.select(
        X, y, recipe=Guided(conditional=known(5), correction="reshaped-bh", resamples=499), fdr=0.05, seed=0
    )
    assert result.selected == [0]
    assert "The bound is approximate" in result.guarantee


def test_too_few_resamples_are_named_as_the_cause_of_an_empty_list():
    result = koxkit.select(*simulated(signals=1), recipe=Guided(conditional="gaussian", resamples=9), fdr=0.05, seed=0)
    assert result.selected == []
    assert any(note.startswith("Warning") and "beat all 9 draws" in note for note in result.notes)
    lenient = koxkit.select(*simulated(), recipe=Guided(conditional="gaussian", resamples=49), fdr=0.3, seed=0)
    assert "beat all 49 draws" in str(lenient.refilter(fdr=0.01).notes)


@pytest.mark.parametrize(("chance", "strays"), [(0.1, False), (0.4, True)])
def test_a_law_that_the_data_plainly_deny_is_not_called_exact(chance, strays):
    class Named(Lottery):
        def assumption(self):
            return "the flags are independent (the bound is then exact)"

        def fit(self, covariates):
            assert covariates.names == ("a", "b")
            return super().fit(covariates)

    rng = np.random.default_rng(0)
    table = pd.DataFrame({"constant": 0, "a": rng.random(400) < 0.1, "b": rng.random(400) < chance}).astype(int)
    recipe = Guided(conditional=Named(), correction="reshaped-bh", resamples=999)
    result = koxkit.select(table, survival(np.zeros(400), rng), recipe=recipe, seed=0)
    assert ("the values of 'b' are far from the law" in str(result.notes)) == strays
    assert ("The bound is exact" in result.guarantee) != strays


def test_a_regression_of_ones_own_loses_no_more_freedom_than_the_usual_one_in_matched_pairs():
    class LeastSquares(Conditional):
        supports = frozenset({"adjust"})

        def fit(self, covariates):
            def law(columns):
                X = covariates.values
                others = np.column_stack([np.ones(len(X)), covariates.given, np.delete(X, columns, axis=1)])
                return FeatureLaw(
                    others @ np.linalg.lstsq(others, X[:, columns], rcond=None)[0], regressors=others.shape[1]
                )

            return law

    X, y = simulated(n=300, p=8, signals=1)
    own, usual = (
        koxkit.select(X, y, strata=np.arange(300) // 2, recipe=Guided(conditional=each)).table["minus_log10_p"][0]
        for each in (LeastSquares(), "regression")
    )
    assert own == pytest.approx(usual, rel=0.15)


@pytest.mark.parametrize(
    ("recipe", "options", "words"),
    [
        (Guided(guide=Squares()), {}, "needs draws; but the conditional 'regression' gives none"),
        (Guided(guide=Squares()), {"cluster_by": "family"}, "cannot be redrawn apart"),
        (Guided(conditional="gaussian"), {}, "cannot draw discrete features"),
        (Guided(conditional="gaussian"), {"cluster_by": "family"}, "'gaussian' does not support 'clusters'"),
        (
            Guided(conditional=Lottery()),
            {"exclude": ["stage", "région", "family"], "adjust": "age"},
            "support 'adjust'",
        ),
        (Guided(guide=Squares(), model="additive"), {}, "does not support 'models'"),
    ],
)
def test_parts_that_cannot_serve_are_refused(recipe, options, words):
    table = clinic(120).assign(family=np.arange(120) // 2)
    with pytest.raises(RecipeError, match=words):
        koxkit.select(table, **OUTCOME, **options, recipe=recipe)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Guided(dependence="any", correction="bh"),
        lambda: DCRT(covariance="sample", conditional="copula"),
        lambda: DCRT(constant=2, guide="lasso"),
    ],
)
def test_a_parameter_that_a_named_part_would_override_is_refused(make):
    with pytest.raises(RecipeError, match="give"):
        make()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"weight": 0.0}, "weight > 0"),
        ({"rising": 1.0}, "0 < rising < 1"),
        ({"risk": np.zeros(3)}, "one risk a patient"),
        ({"statistic": lambda values: np.nan}, "NaN"),
        ({"statistic": lambda values: 1 / 0}, "failed with ZeroDivisionError"),
    ],
)
def test_a_fault_in_some_advice_is_blamed_on_its_guide(fault, words):
    class Faulty(Squares):
        def fit(self, cohort, model):
            advise = super().fit(cohort, model)
            return lambda *given: replace(advise(*given), **fault)

    with pytest.raises(ComponentError, match=f"guide 'Faulty'.*{words}"):
        koxkit.select(*simulated(p=4), recipe=Guided(conditional="gaussian", guide=Faulty()))


def test_a_correction_of_ones_own_decides_the_list_and_claims_no_exactness():
    class Bonferroni(Correction):
        def smallest_levels(self, evidence):
            return evidence.p_values * len(evidence.p_values)

    result = koxkit.select(
        *simulated(effect=0.3), recipe=Guided(conditional=known(20), correction=Bonferroni()), seed=0
    )
    np.testing.assert_allclose(result.table["smallest_level"], (20 * result.table["p_value"]).clip(upper=1))
    assert "The bound is approximate" in result.guarantee


@pytest.mark.parametrize("columns", [6, 600])
@pytest.mark.parametrize("conditional", ["copula", "gaussian"])
def test_a_feature_that_the_strata_determine_is_not_selected(conditional, columns):
    X, y = simulated(n=100, p=columns, signals=1, effect=1.5)
    strata = np.arange(100) // 4
    cohort = Cohort.of(
        replace(Covariates.plain(np.c_[X, np.sqrt(strata)]), given=np.eye(25)[strata][:, 1:]),
        Outcome(y["time"], y["event"], strata=strata),
    )
    found = p_values(cohort, DCRT(conditional=conditional, resamples=199))
    assert found[-1] == 1
    assert found[0] < 0.05
