"""`select_many`: its correction, its failures, resuming, and where it runs."""

import json

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import koxkit
from benchmarks.biobank_cohort import OPTIONS, biobank
from koxkit.analysis.many.work import Work
from koxkit.errors import DataError, RecipeError
from koxkit.methods import Guided
from tests.analysis.many.cohorts import SIGNALS, plain
from tests.helpers import LOOPBACK, survival, within


def run(**options):
    return koxkit.select_many(*plain(), **{"fdr": 0.01, "seed": 0} | options)


def test_it_finds_the_signals_and_says_what_the_rate_is_over():
    many = run()
    assert set(many.selected) == SIGNALS
    assert list(many.table.columns[:4]) == ["outcome", "feature", "p_value", "selected"]
    assert many.shared.to_numpy().tolist() == [["x0", 2, ["a", "b"]]]
    assert isinstance(many["a"], koxkit.Result)
    assert "over all the pairs" in many.guarantee
    assert "3 outcomes together" in many["a"].guarantee
    assert "3 outcomes together" in many["a"].refilter(fdr=0.1).guarantee


def test_the_levels_over_pairs_are_benjamini_and_hochbergs_of_all_the_p_values():
    table = run(recipe=Guided(correction="bh")).table
    expected = stats.false_discovery_control(table["p_value"])
    is_near = expected < 0.3
    np.testing.assert_allclose(table["smallest_level"][is_near], expected[is_near])


@pytest.mark.parametrize("recipe", ["guided", "dcrt", "hierarchical", "marginal", "default"])
def test_within_each_outcome_it_answers_as_select_does(recipe):
    table, outcomes = plain()
    many = run(recipe=recipe, fdr_over="outcome", fdr=0.2)
    alone = koxkit.select(table, **outcomes["b"], include="x*", recipe=recipe, fdr=0.2, seed=0)
    pd.testing.assert_frame_equal(many["b"].table, alone.table, rtol=1e-3)
    assert many["b"].guarantee == alone.guarantee
    assert "within each outcome" in repr(many).replace("\n", " ")


def test_a_large_table_has_the_p_values_of_select_from_the_shared_gram_matrix():
    table, outcomes = plain(n=4400, p=260)
    table["x3"] = np.exp(table["x3"])
    table.loc[table["x4"] > 1.5, "t0"] = np.nan
    table.loc[table["t0"].isna(), "e0"] = np.nan
    ours = koxkit.select_many(table, outcomes, adjust="x5", seed=0)["a"]
    alone = koxkit.select(table, **outcomes["a"], include="x*", adjust="x5", recipe="guided", seed=0)
    scores = [stats.norm.isf(np.array(each.details.evidence["p_value"]) / 2) for each in (ours, alone)]
    np.testing.assert_allclose(*scores, atol=0.1, rtol=0.01)


def test_groups_are_corrected_over_all_outcomes_too():
    table, outcomes = plain()
    table["twin"] = table["x0"] + 0.01 * np.cos(np.arange(len(table)))
    many = koxkit.select_many(table, outcomes, recipe="hierarchical", fdr=0.01, seed=0)
    assert [many[name].selected_members for name in "abc"] == [[["x1"], ["x0", "twin"]], [["x2"], ["x0", "twin"]], []]


def test_effects_are_of_the_selection_over_all_pairs():
    result = run(effects=True)["b"]
    assert result.effects["feature"].tolist() == result.table["feature"][:2].tolist()
    assert np.log(result.effects.set_index("feature")["hazard_ratio"][["x0", "x2"]]).tolist() == pytest.approx(
        [-0.6, 0.6], abs=0.2
    )
    assert result.predict(plain()[0][:3], times=1).notna().all(axis=None)


@pytest.mark.parametrize(
    "options", [{"landmark": 0.05}, {"treatment": "arm"}, {"cluster_by": "family"}, {"strata": "arm"}]
)
def test_other_designs_answer_as_select_does(options):
    table, outcomes = plain()
    table = table.assign(arm=np.resize([0, 1], 400), family=np.random.default_rng(0).integers(30, size=400))
    options = options | {"include": "x*", "seed": 0}
    many = koxkit.select_many(table, outcomes, fdr_over="outcome", **options)
    alone = koxkit.select(table, **outcomes["a"], recipe="guided", **options)
    pd.testing.assert_frame_equal(many["a"].table, alone.table, rtol=1e-3)
    json.dumps(many.to_dict(), allow_nan=False)


def test_a_failure_or_a_want_of_events_loses_no_other_outcome():
    table, outcomes = plain()
    table = table.assign(
        never=0, seldom=np.arange(400) < 3, odd=table["t0"].astype(object).mask(table.index == 5, "soon")
    )
    further = {"never": ("t0", "never"), "seldom": ("t0", "seldom"), "odd": ("odd", "e0"), "absent": ("t9", "e0")}
    many = koxkit.select_many(
        table, {name: {"time": t, "event": e} for name, (t, e) in further.items()} | outcomes, fdr=0.01, seed=0
    )
    pd.testing.assert_frame_equal(many.table, run().table)
    assert list(many.failures) == list(further)
    assert "3 events" in many.failures["seldom"]
    assert "'soon'" in many.outcomes.set_index("outcome")["failure"]["odd"]
    assert sum("there is no result" in note for note in many.notes) == 4
    with pytest.raises(KeyError, match=r"'absent' has no result.*no column 't9'"):
        many["absent"]


def test_it_is_an_error_if_no_outcome_has_a_result():
    with pytest.raises(DataError, match=r"No outcome has a result.*'t9'"):
        koxkit.select_many(plain()[0], {"a": {"time": "t9", "event": "e0"}})


def test_a_method_that_cannot_correct_over_pairs_is_refused():
    with pytest.raises(RecipeError, match="cannot control the FDR over all pairs"):
        run(recipe="default")
    with pytest.raises(RecipeError, match="'pairs' or 'outcome'"):
        run(fdr_over="all")


def test_a_run_resumes_with_its_seed_and_does_only_what_is_left(tmp_path, monkeypatch):
    table, outcomes = plain()
    table.iloc[:10, 4] = np.nan
    tested = Work.tested
    begun = []

    def crashing(self, name):
        begun.append(name)
        if begun == ["a", "b"]:
            raise KeyboardInterrupt
        return tested(self, name)

    monkeypatch.setattr(Work, "tested", crashing)
    with pytest.raises(KeyboardInterrupt):
        koxkit.select_many(table, outcomes, store=tmp_path)
    resumed = koxkit.select_many(table, outcomes, store=tmp_path)
    assert begun == ["a", "b", "b", "c"]
    assert resumed.to_dict() == koxkit.select_many(table, outcomes, seed=resumed.seed).to_dict()


def test_a_store_serves_no_other_data_and_a_damaged_piece_is_done_again(tmp_path):
    first = run(store=tmp_path)
    for file in tmp_path.glob("*/*.json"):
        if file.name != "run.json":
            file.write_text(file.read_text()[:200])
    assert run(store=tmp_path).to_dict() == first.to_dict()
    other = plain(seed=1)
    assert koxkit.select_many(*other, seed=0, store=tmp_path).to_dict() == koxkit.select_many(*other, seed=0).to_dict()


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_results():
    table = biobank(np.random.default_rng(0), 8000, 130, 3, missing=0.02).table
    options = OPTIONS | {"outcomes": "first_*", "seed": 0}
    alone = koxkit.select_many(table, **options)
    assert "once for all the outcomes together" in alone["first_000"].details.descriptions["handling"]
    assert koxkit.select_many(table, **options, n_jobs=2).to_dict() == alone.to_dict()
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        assert koxkit.select_many(table, **options, scheduler=client).to_dict() == alone.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.04, 0.15])
def test_the_neighbours_of_a_strong_signal_do_not_stand_in_for_its_missing_values(share):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 14))
    X[:, 1:8] = 0.8 * X[:, [0]] + 0.6 * X[:, 1:8]
    outcomes = {
        k: dict(zip(("event", "time"), zip(*survival(0.7 * X[:, 0], rng, 0.3), strict=True), strict=True))
        for k in range(4)
    }
    X[rng.random(len(X)) < share, 0] = np.nan
    table = koxkit.select_many(X, outcomes, seed=0).table
    neighbours = table[table["feature"].between(1, 7)]
    assert np.mean(neighbours["p_value"] < 0.05) <= 0.15
    assert np.mean(neighbours["p_value"]) > 0.35


@pytest.mark.slow
def test_imputations_are_not_borrowed_from_many_patients_whom_an_outcome_lacks():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((10_000, 30))).add_prefix("x").assign(sex=np.arange(10_000) % 2)
    table["x1"] = np.where(table["sex"], 0.85 * table["x0"] + 0.5 * table["x1"], table["x1"])
    time = rng.exponential(np.exp(-0.8 * table["x0"]))
    table = table.assign(time=time.clip(max=0.3), event=time < 0.3, x0=table["x0"].mask(rng.random(10_000) < 0.3))
    outcomes = {"women": {"where": "sex=1"}, "men": {"where": "sex=0"}}
    many = koxkit.select_many(table, outcomes, time="time", event="event", include="x*", fdr=0.001, seed=0)
    assert sorted(many.selected) == [("men", "x0"), ("women", "x0")]


@pytest.mark.slow
def test_the_rate_over_pairs_holds_with_related_null_and_rare_diseases():
    cohorts = [biobank(np.random.default_rng(seed), 3000, 25, 6) for seed in range(25)]
    errors = [
        each.errors(koxkit.select_many(each.table, "first_*", **OPTIONS, fdr=0.05, seed=0).selected) for each in cohorts
    ]
    false, power = np.transpose(errors)
    assert within(false, 0.05)
    assert power.mean() > 0.4


def test_a_table_that_is_large_only_with_its_adjusted_columns_is_imputed_once():
    table, outcomes = plain(n=2500, p=100)
    table.iloc[:20, 4] = np.nan
    result = koxkit.select_many(table, {"a": outcomes["a"]}, include="x*", adjust="x9", seed=0)["a"]
    assert "once for all the outcomes together" in result.details.descriptions["handling"]
    assert {"x0", "x1"} <= set(result.selected)
