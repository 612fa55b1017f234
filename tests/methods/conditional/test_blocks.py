"""The guided test of a large table, against a refit and a careful test for every feature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import koxkit
from benchmarks import blocks
from benchmarks.cohorts import chain
from benchmarks.curved_cohorts import plates
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.covariates.columns import columns_of
from koxkit.covariates.curves import Curves
from koxkit.guides import SparseBayes
from koxkit.methods.conditional import table as tables
from koxkit.methods.conditional import thinning
from koxkit.methods.conditional.conditionals.least_squares import OnAllOthers
from koxkit.models import Cox
from tests.helpers import fdp, survival, within


@pytest.fixture
def as_large(monkeypatch):
    def switch():
        monkeypatch.setattr(tables, "LARGE_CELLS", 0)
        monkeypatch.setattr(tables, "LARGE_ROWS", 0)

    return switch


def simulated(seed=0, n=2000, p=30):
    rng = np.random.default_rng(seed)
    X = chain(rng, n, p, 0.6)
    return X, survival(X[:, [3, 12, 20]] @ [0.3, -0.2, 0.15] + 0.15 * X[:, 25] ** 2, rng)


def cohort_of(X, y):
    return Cohort.of(Covariates.plain(X), Outcome(y["time"], y["event"]))


def normal_scores(result):
    return -special.ndtri(np.clip(result.details.evidence["p_value"], 1e-12, 1) / 2)


DESIGNS = {
    "plain": {},
    "adjusted and stratified": {"adjust": [0, 4], "strata": np.resize([0, 1, 2], 2000)},
    "weighted": {"weights": np.resize([1.0, 2.0], 2000)},
    "additive": {"model": "additive"},
    "grouped": {"groups": {"pair": [3, 4]}},
    "trends": {"recipe": {"name": "guided", "shapes": "trend"}},
    "hierarchical": {"recipe": {"name": "hierarchical", "tree": {"a": [2, 3, 4], "b": [6, 7]}}},
    "copula": {"recipe": {"name": "guided", "conditional": "copula"}},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_blocks_give_nearly_the_p_values_of_refits(design, as_large):
    options = {"recipe": "guided", "fdr": 0.01, "seed": 0} | DESIGNS[design]
    refitted = koxkit.select(*simulated(), **options)
    as_large()
    updated = koxkit.select(*simulated(), **options)
    assert "fitted once" in updated.details.descriptions["handling"]
    assert updated.selected == refitted.selected
    before, after = normal_scores(refitted), normal_scores(updated)
    np.testing.assert_allclose(after[before > 2], before[before > 2], atol=0.35)
    assert np.abs(after - before).mean() < 0.2


def test_missing_values_flags_and_levels_are_tested_as_with_refits(as_large):
    X, y = simulated(p=26)
    X = pd.DataFrame(X).mask(np.random.default_rng(0).random(X.shape) < 0.002)
    X = X.assign(level=np.resize(["a", "b", "c"], 2000), flag=np.isin(np.arange(2000), np.argsort(y["time"])[:6]))
    refitted = koxkit.select(X, y, recipe="guided", fdr=0.01, seed=0)
    as_large()
    updated = koxkit.select(X, y, recipe="guided", fdr=0.01, seed=0)
    assert updated.selected == refitted.selected
    np.testing.assert_allclose(normal_scores(updated)[-2:], normal_scores(refitted)[-2:], atol=0.3)


@pytest.mark.parametrize("design", ["plain", "missing", "adjusted and stratified", "additive", "hierarchical"])
def test_a_sample_of_the_rows_gives_nearly_the_p_values_and_weights_of_all(design, as_large, monkeypatch):
    as_large()
    rng = np.random.default_rng(0)
    X = chain(rng, 10_000, 30, 0.8)
    strata = np.resize([0, 1, 2], len(X))
    time = rng.exponential(np.exp(-X[:, [3, 12, 20]] @ [0.4, -0.3, 0.3]))
    X[:, 6:10] += 2 * strata[:, None]
    options = {"recipe": "guided", "seed": 0, "time": time.clip(max=0.06), "event": time < 0.06}
    options |= DESIGNS.get(design, {}) | ({"strata": strata} if "strat" in design else {})
    if design == "missing":
        X[:, 15:18][rng.random((len(X), 3)) < np.where(time < 0.06, 0.2, 0.04)[:, None]] = np.nan
    thinned = koxkit.select(X, **options)
    monkeypatch.setattr(thinning, "_MOST_KEPT", 0)
    whole = koxkit.select(X, **options)
    assert thinned.selected == whole.selected
    assert 0 < np.abs(normal_scores(thinned) - normal_scores(whole)).max() < 0.15
    np.testing.assert_allclose(thinned.diagnostics["weights"], whole.diagnostics["weights"], rtol=0.15, atol=0.01)


def test_the_result_does_not_depend_on_the_threads():
    X, y = simulated(n=4000, p=260)
    one, two = (koxkit.select(X, y, recipe="guided", seed=0, n_jobs=jobs) for jobs in (1, 2))
    assert "normal tails" in one.details.descriptions["handling"]
    assert one.to_dict() == two.to_dict()


@pytest.mark.parametrize("column", [2, 4, 8])
def test_the_updated_guide_keeps_nothing_of_what_is_new_in_a_feature(column, as_large):
    """The feature's residual is made to follow the outcome, which is all that a lucky null feature does."""
    as_large()
    X, y = simulated()
    others = np.delete(X, column, axis=1)
    fitted = others @ np.linalg.lstsq(others, X[:, column], rcond=None)[0]
    lucky = (
        Cox()
        .loss(Outcome(y["time"], y["event"]).take(order := np.argsort(-y["time"])), "efron")
        .residuals(np.zeros(2000))
    )
    luck = np.empty(2000)
    luck[order] = lucky
    luck -= others @ np.linalg.lstsq(others, luck, rcond=None)[0]
    advice = []
    for size in (0, 0.1, -0.1):
        changed = X.copy()
        changed[:, column] += size * luck
        advise = SparseBayes().fit(cohort_of(changed, y), Cox())
        advice.append(advise(np.array([column]), fitted[:, None], np.random.default_rng(0)))
    for other in advice[1:]:
        assert other.weight == pytest.approx(advice[0].weight, rel=0.15)
        assert other.rising == pytest.approx(advice[0].rising, abs=0.03)
        assert np.corrcoef(other.residuals, advice[0].residuals)[0, 1] > 0.999


@pytest.mark.parametrize(("noise", "is_single"), [(1.0, True), (1e-2, False), (0.0, False)])
def test_single_precision_is_used_only_where_the_regressions_stay_right(noise, is_single):
    X, y = simulated()
    X[:, 1] = X[:, 0] + noise * X[:, 1]
    columns = columns_of(cohort_of(X, y), np.arange(2000))
    regressions = OnAllOthers(columns, map, is_large=True)
    assert regressions.gram.is_single == is_single
    values = columns.tested.T.astype(float)
    others = np.c_[np.ones(2000), np.delete(values, 5, axis=1)]
    expected = values[:, 5] - others @ np.linalg.lstsq(others, values[:, 5], rcond=1e-6)[0]
    np.testing.assert_allclose(next(regressions.distil([np.array([5])])).residuals[0], expected, atol=1e-3)
    vectors = np.float32([y["time"], X[:, 5]])
    sample = thinning.sample_of(columns.tested, np.full(2000, 0.25), vectors, np.zeros(30))
    rough = regressions.roughly([np.array([5])], sample)
    np.testing.assert_allclose(rough.residuals[0], expected[1::4], atol=1e-3)
    np.testing.assert_allclose(rough.products[0], vectors @ expected, rtol=1e-3, atol=0.05)
    np.testing.assert_allclose(rough.squares, [expected @ expected], rtol=1e-3)


def test_many_residuals_score_the_curves_as_each_does_alone():
    X, _ = simulated()
    curves = Curves(np.ascontiguousarray(X[:, :9].T, dtype=np.float32))
    residuals = X[:, 9:20].T
    np.testing.assert_allclose(curves.scores_of_many(residuals), list(map(curves.scores, residuals)), atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cohort", ["Repeated assays", "Derived features", "A rare disease"])
def test_the_level_holds_in_blocks(cohort, as_large):
    as_large()
    cases = [blocks.COHORTS[cohort](np.random.default_rng(seed)) for seed in range(30)]
    errors = [
        fdp(koxkit.select(case.X, recipe="guided", fdr=0.1, seed=0, **case.options).selected, case.signals)
        for case in cases
    ]
    assert within(errors, 0.1)


def test_a_table_with_hidden_groups_keeps_its_refits(as_large):
    case = plates(np.random.default_rng(0))
    refitted = koxkit.select(case.X, recipe="guided", seed=0, **case.options)
    as_large()
    assert koxkit.select(case.X, recipe="guided", seed=0, **case.options).to_dict() == refitted.to_dict()
