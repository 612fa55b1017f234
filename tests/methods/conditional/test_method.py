"""The guided test as a user meets it, and quick seeded versions of the studies in benchmarks/guided.py."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special

import koxkit
from benchmarks import cohorts
from koxkit.covariates.completion import HowMany
from koxkit.errors import RecipeError
from koxkit.methods import Guided, Modules
from koxkit.studies import Study
from tests.helpers import HOSTILE, clinic, selection, simulated, within

OUTCOME = {"time": "time", "event": "event"}


def p_values(result):
    return result.table.set_index("feature")["p_value"].sort_index()


def errors(make, replications, recipe="guided"):
    found = []
    for seed in range(replications):
        case = make(np.random.default_rng(seed))
        found.append(case.errors(selection(case.X, recipe=recipe, seed=seed, **case.options)))
    return np.array(found).T


@pytest.mark.parametrize(
    "make",
    [
        partial(cohorts.rare_flags, carriers=8, weighted=True, n=600),
        partial(cohorts.matched, size=2, n=200),
        cohorts.few_events,
        partial(cohorts.following_risk, flags=True, n=600),
        partial(cohorts.following_risk, flags=False, n=600),
        partial(cohorts.confounded, shape="u", by="entry", n=300),
    ],
)
@pytest.mark.slow
def test_the_level_holds_where_it_is_likeliest_to_fail(make):
    assert within(errors(make, 40)[0], 0.2)


@pytest.mark.slow
def test_features_that_follow_a_curve_in_entry_time_closely_have_uniform_p_values():
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        age = rng.standard_normal(1500)
        X = np.abs(age)[:, None] + 0.3 * rng.standard_normal((len(age), 2))
        outcome = cohorts.followed(rng, 1.2 * np.abs(age))
        entry = 0.1 * special.ndtr(age)
        seen = outcome["time"] > entry
        options = {name: values[seen] for name, values in (outcome | {"entry": entry}).items()}
        found.extend(p_values(koxkit.select(X[seen], **options, recipe="guided", seed=seed)))
    assert within(np.array(found) <= 0.1, 0.1)


@pytest.mark.slow
def test_it_finds_far_more_than_dcrt_on_a_chain():
    make = partial(cohorts.ar1, n=250, p=100, rho=0.8, signals=10, effect=0.45)
    proportions, power = errors(make, 10)
    assert within(proportions, 0.2)
    assert power.mean() > errors(make, 10, "dcrt")[1].mean() + 0.12


def test_a_wild_value_hides_no_signal():
    assert errors(cohorts.wild_value, 5)[1].min() == 1


@pytest.mark.slow
def test_values_missing_by_the_outcome_keep_the_level_and_two_seeds_agree():
    def make(rng):
        return cohorts.with_missing_values(rng, cohorts.ar1(rng, n=500, p=8, signals=2), 0.3, "outcome")

    proportions, power = errors(make, 8)
    assert within(proportions, 0.2)
    assert power.min() == 1
    case = make(np.random.default_rng(0))
    first, second = (koxkit.select(case.X, recipe="guided", seed=seed, **case.options) for seed in (1, 2))
    np.testing.assert_allclose(*(special.ndtri(p_values(each).clip(1e-4)) for each in (first, second)), atol=0.5)
    assert "tested on the patients in whom it was observed" in first.details.descriptions["handling"]


@pytest.mark.parametrize("shape", [(1000, 30), (250, 50)])
@pytest.mark.slow
def test_testing_again_only_the_features_in_doubt_gives_nearly_the_same_evidence(shape, monkeypatch):
    rng = np.random.default_rng(0)
    case = cohorts.ar1(rng, *shape, signals=8, effect=7 / shape[0] ** 0.5)
    case = cohorts.with_missing_values(rng, case, 0.05, "outcome")
    monkeypatch.setattr("koxkit.methods.conditional.recipe.TO_AVERAGE", HowMany(5, 5))
    every = koxkit.select(case.X, recipe="guided", seed=0, **case.options)
    monkeypatch.setattr("koxkit.methods.conditional.evidence.is_large_and_nearly_complete", lambda cohort: True)
    some, threaded = (koxkit.select(case.X, recipe="guided", seed=0, n_jobs=jobs, **case.options) for jobs in (1, 2))
    assert some.to_dict() == threaded.to_dict()
    assert "in no doubt" in some.details.descriptions["handling"]
    near = (p_values(every) > 1e-7) & (p_values(every) < 0.02)
    assert near.sum() >= 3
    np.testing.assert_allclose(*(special.ndtri(p_values(each)[near]) for each in (every, some)), atol=0.15)


@pytest.mark.parametrize("shape", [(300, 12), (80, 100)])
def test_the_result_depends_on_no_order_unit_sign_seed_or_thread(shape):
    rng = np.random.default_rng(0)
    case = cohorts.ar1(rng, *shape, signals=3)
    table = case.X.assign(**case.options, stage=rng.choice(["I", "II", "III"], shape[0], p=[0.6, 0.3, 0.1]))
    result = koxkit.select(table, **OUTCOME, recipe="guided", seed=0)
    threaded = koxkit.select(table, **OUTCOME, recipe="guided", seed=1, n_jobs=2)
    pd.testing.assert_frame_equal(threaded.table, result.table, check_exact=True)

    changed = table.assign(x0=-1e6 * table["x0"] + 1e9).sample(frac=1, random_state=0).iloc[:, ::-1]
    again = koxkit.select(changed, **OUTCOME, recipe="guided", seed=0)
    np.testing.assert_allclose(p_values(again), p_values(result), rtol=0.02)
    assert sorted(again.selected) == sorted(result.selected) != []


@pytest.mark.parametrize("dependence", ["weak", "any"])
@pytest.mark.parametrize("level", [1e-30, 0.01, 0.4])
def test_a_saved_result_is_refiltered_to_what_a_new_run_gives(dependence, level, tmp_path):
    run = partial(koxkit.select, *simulated(effect=0.3), recipe=Guided(dependence=dependence), seed=0)
    run().save(tmp_path / "r.json")
    refiltered = koxkit.Result.load(tmp_path / "r.json").refilter(fdr=level)
    rerun = run(fdr=level)
    pd.testing.assert_frame_equal(refiltered.table, rerun.table)
    assert (refiltered.recipe, refiltered.details.verdict) == (rerun.recipe, rerun.details.verdict)
    assert list(rerun.table["selected"]) == list(rerun.table["smallest_level"] <= level)
    assert "level was changed after the run" in str(refiltered.notes)
    assert ("proved for any dependence" in rerun.guarantee) == (dependence == "any")


def test_refiltering_refuses_a_filter_and_a_level_that_is_none():
    result = koxkit.select(*simulated(), recipe="guided")
    with pytest.raises(RecipeError, match="Filters are for knockoffs"):
        result.refilter("pfer")
    with pytest.raises(RecipeError, match="between 0 and 1, not 5"):
        result.refilter(fdr=5)


def test_columns_that_determine_each_other_are_named_and_can_be_tested_as_a_group():
    table = clinic(300).assign(total=lambda t: t["gene0"] + t["gene1"])
    result = koxkit.select(table, **OUTCOME, recipe="guided")
    assert "'gene0', 'gene1', 'total' could not be tested" in str(result.notes)
    assert list(p_values(result)[["gene0", "gene1", "total"]]) == [1, 1, 1]
    grouped = koxkit.select(table, **OUTCOME, recipe="guided", groups={"trio": ["gene0", "gene1", "total"]})
    assert "trio" in grouped.selected


@pytest.mark.parametrize(("patients", "columns", "events"), [(12, 1, 1), (12, 40, 6), (30, 2, 30), (200, 1, 100)])
def test_the_smallest_tables_run(patients, columns, events):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((patients, columns))
    result = koxkit.select(X, time=rng.exponential(size=patients), event=np.arange(patients) < events, recipe="guided")
    assert result.table["p_value"].between(1e-4, 1).all()


def test_a_full_design_reaches_the_report(cli, tmp_path):
    rng = np.random.default_rng(0)
    table = clinic(300).rename(columns={"gene0": HOSTILE[0]})
    table = table.assign(start=table["time"] * rng.random(300) / 3, w=rng.uniform(1, 2, 300))
    table.loc[:20, "gene1"] = np.nan
    table.to_csv(tmp_path / "c.csv", index=False)
    design = ["--adjust", "age", "--strata", "région", "--entry", "start", "--weights", "w", "--no-effects"]
    outcome = ["--time", "time", "--event", "event"]
    run = cli("select", tmp_path / "c.csv", *outcome, *design, "--recipe", "guided", "--out", tmp_path / "r")
    assert run.code == 0, run.err
    page = (tmp_path / "r/report.html").read_text()
    for words in ("case weights are right", "conditioned on the adjusted covariates and entry time", "Ramdas"):
        assert words in page
    assert HOSTILE[0] not in page
    assert (tmp_path / "r/figures/levels.pdf").exists()
    assert f"at FDR 0.01\n{HOSTILE[0]}" in cli("refilter", tmp_path / "r", "--fdr", 0.01).out


def test_it_serves_the_selector_and_calibrate():
    X, y = simulated(signals=3)
    selector = koxkit.KnockoffSelector("guided", fdr=0.01).set_params(recipe__dependence="any").fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]
    assert koxkit.calibrate(X, y, recipe="guided", signals=3, replications=3, seed=0)["power"].min() > 0.7


def test_modules_hands_its_summaries_to_it(tmp_path):
    case, truth = cohorts.modular(np.random.default_rng(0), 250, 120, 5, signals=2)
    recipe = {"name": "modules", "method": "guided"}
    result = koxkit.select(case.X, **case.options, recipe=recipe, fdr=0.05, seed=0)
    assert cohorts.module_errors(result, truth, case.signals) == (0, 1)
    assert {"members", "p_value", "smallest_level"} <= set(result.table)
    assert "This is about summaries" in result.guarantee
    result.export(tmp_path)
    again = koxkit.select(case.X, **case.options, recipe=tmp_path / "recipe.toml", seed=0)
    assert again.to_dict() == result.to_dict()
    assert koxkit.Result.load(tmp_path).refilter(fdr=1e-30).selected == []

    calibrated = koxkit.calibrate(case.X, **case.options, recipe=recipe, signals=2, replications=2, seed=0)
    assert "planted on the summaries" in str(calibrated.attrs["notes"])
    design = {"name": "block", "n": 300, "p": 40, "rho": 0.8, "signals": 1}
    selections = Study([design], {"m": recipe}, replications=1, seed=0).run(tmp_path / "study").selections
    assert len(selections["selected"][0]) % 10 == 0 < len(selections["selected"][0])


@pytest.mark.parametrize("changes", [{"method": "guided", "draws": 3}, {"method": "default"}])
def test_modules_refuses_knockoff_settings_beside_another_method(changes):
    with pytest.raises(RecipeError, match="'method'"):
        Modules(**changes)
