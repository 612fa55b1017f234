"""What `hierarchical` finds, on every design and with any parts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koxkit
from benchmarks.cohorts import followed
from benchmarks.twin_cohorts import assays, with_signals
from koxkit.core import Advice, Conditional, Correction, FeatureLaw, Guide
from koxkit.core.findings import features_behind
from koxkit.covariates.completion import ONCE, completed_tables
from koxkit.data.preparation import prepare
from koxkit.errors import RecipeError
from koxkit.methods import Hierarchical
from koxkit.methods.generic import checked_findings
from koxkit.runtime.collecting import collecting
from koxkit.testing import check
from tests.helpers import within

TWINS = ["a", "b", "c"]


def twins(seed=0, n=500, noise=0.02, effect=lambda X: 0.6 * X["b"]):
    """Three near twins, of which the last is reversed; a lone signal; and three lone nulls."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((n, 7)), columns=[*TWINS, "lone", "x", "y", "z"])
    X[TWINS] = rng.standard_normal((n, 1)) * [1, 1, -1] + noise * X[TWINS]
    return X, followed(rng, (effect(X) + 0.5 * X["lone"]).to_numpy()), rng


def run(X, outcome, recipe="hierarchical", **options):
    return koxkit.select(X, recipe=recipe, fdr=0.02, seed=0, **(outcome | options))


def test_twins_are_reported_as_their_group_where_guided_points_to_it():
    X, outcome, _ = twins()
    guided = run(X, outcome, "guided")
    assert guided.selected == ["lone"]
    (pointer,) = [note for note in guided.details.remarks if "'hierarchical'" in note]
    assert sorted(pointer.columns) == TWINS

    result = run(X, outcome)
    assert (result.selected, result.selected_members) == (["lone", "a + b + c"], [["lone"], TWINS])
    row = result.table.set_index("feature").loc["a + b + c"]
    assert row["correlation"] == pytest.approx(X[TWINS].corr().abs().to_numpy()[np.triu_indices(3, 1)].mean(), abs=1e-5)
    assert (
        row["direction"] == f"{'lower' if row['likeliest'] == 'c' else 'higher'} hazard with larger {row['likeliest']}"
    )
    assert not any("unclaimed" in note for note in result.notes)


def test_an_empty_list_from_guided_points_to_hierarchical():
    X, outcome, _ = twins()
    assert "'hierarchical'" in run(X.drop(columns="lone"), outcome, "guided").notes[-1]


def test_a_twin_that_the_data_can_tell_apart_is_reported_alone():
    assert run(*twins(noise=0.8)[:2]).selected == ["b", "lone"]


def test_exact_copies_are_found_and_are_not_called_untested():
    result = run(*twins(noise=0.0)[:2])
    assert TWINS in result.selected_members
    assert not any("could not be tested" in note for note in result.notes)


def test_independent_features_get_the_answer_of_guided():
    X, outcome, _ = twins()
    X = X.drop(columns=["a", "c"])
    pd.testing.assert_frame_equal(run(X, outcome).table, run(X, outcome, "guided").table)


def test_a_curve_among_twins_is_found_and_has_no_direction():
    result = run(*twins(effect=lambda X: 0.4 * X["b"] ** 2)[:2])
    assert result.table.set_index("feature").loc["a + b + c", ["selected", "shape", "direction"]].tolist() == [
        True,
        "curve",
        "",
    ]


def test_twin_categoricals_are_a_group():
    X, outcome, _ = twins()
    X["a"] = pd.cut(X["a"], [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"])
    X["b"] = X["a"].cat.rename_categories(["I", "II", "III"])
    assert ["a", "b"] in run(X.drop(columns="c"), outcome).selected_members


def test_twins_within_strata_are_a_group_though_the_strata_shift_them_apart():
    X, outcome, rng = twins()
    site = rng.integers(5, size=len(X))
    X[TWINS] += rng.normal(0, 20, (5, 3))[site]
    assert run(X, outcome, strata=site).selected_members == [["lone"], TWINS]


def test_a_block_of_over_a_hundred_twins_is_found():
    X, outcome, rng = twins()
    block = pd.DataFrame(X[["b"]].to_numpy() + 0.02 * rng.standard_normal((len(X), 120))).add_prefix("g")
    assert 123 in map(len, run(X.join(block), outcome).selected_members)


@pytest.mark.parametrize("seed", range(6))
def test_among_fractions_of_a_whole_the_cause_is_the_likeliest(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.dirichlet(np.full(4, 200.0), 400), columns=list("wxyz"))
    result = run(X, followed(rng, 0.8 * stats.zscore(X["x"].to_numpy())))
    assert result.table.query("selected")["likeliest"].tolist() == ["x"]


@pytest.mark.parametrize("shape", ["curve", "time"])
def test_guided_warns_of_an_unclaimed_signal_of_another_shape(shape):
    X, outcome, _ = twins(effect=lambda X: 0.4 * X["b"] ** 2 if shape == "curve" else 0 * X["b"])
    if shape == "time":
        spread = np.exp(0.5 * X["b"].to_numpy())
        outcome["time"] = (outcome["time"] / np.median(outcome["time"])) ** spread
    assert any("unclaimed" in note for note in run(X, outcome, "guided").notes)


def apart(together):
    """Twins of which the first patients have only one, the next only the other, and the last few both."""
    X, outcome, _ = twins(n=300, noise=0.1, effect=lambda X: 0.8 * X["b"])
    half = (300 - together) // 2
    X.loc[: half - 1, "a"] = np.nan
    X.loc[half : 2 * half - 1, "b"] = np.nan
    return X[["a", "b", "lone"]], outcome


def test_twins_that_few_patients_have_together_are_imputed_as_twins():
    X, outcome = apart(16)
    (completed,) = completed_tables(prepare(X, None, outcome), ONCE, np.random.default_rng(0))
    assert np.corrcoef(completed.covariates.values.T)[0, 1] > 0.96
    assert ["a"] not in run(X, outcome).selected_members


def test_two_selected_features_that_no_patient_has_together_draw_a_warning():
    assert any("only 0 patients have both" in note for note in run(*apart(0), "guided").notes)


def test_a_wide_table_is_served():
    X, outcome, rng = twins(n=200, effect=lambda X: X["b"])
    assert TWINS in run(X.join(pd.DataFrame(rng.standard_normal((200, 250))).add_prefix("g")), outcome).selected_members


DESIGNS = {
    "adjust": lambda n, outcome, rng: {"adjust": "x"},
    "strata": lambda n, outcome, rng: {"strata": rng.integers(3, size=n)},
    "entry": lambda n, outcome, rng: {"entry": outcome["time"].min() * rng.random(n)},
    "weights": lambda n, outcome, rng: {"weights": rng.uniform(0.5, 2, n)},
    "clusters": lambda n, outcome, rng: {"cluster_by": np.arange(n) // 4},
    "additive": lambda n, outcome, rng: {"model": "additive"},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_finds_the_twins(design):
    X, outcome, rng = twins()
    assert run(X, outcome, **DESIGNS[design](len(X), outcome, rng)).selected_members == [["lone"], TWINS]


def test_twins_with_missing_values_are_found_whatever_the_threads():
    X, outcome, rng = twins()
    X = X.mask(rng.random(X.shape) < 0.03)
    result = run(X, outcome)
    assert result.selected_members == [["lone"], TWINS]
    pd.testing.assert_frame_equal(result.table, run(X, outcome, n_jobs=2).table)


def test_twins_that_modify_a_treatment_are_found():
    arm = np.arange(1000) % 2
    X, outcome, _ = twins(n=1000, effect=lambda X: X["b"] * (arm - 0.5))
    assert run(X, outcome, treatment=arm).selected_members == [TWINS]


class ByLabels(Conditional):
    """It finds a feature's outside by the groups that it was given, as a plugin may."""

    supports = frozenset({"groups"})

    def fit(self, covariates):
        def law(columns):
            is_outside = covariates.groups != covariates.groups[columns[0]]
            outside = np.column_stack([np.ones(len(covariates.values)), covariates.values[:, is_outside]])
            return FeatureLaw(outside @ np.linalg.lstsq(outside, covariates.values[:, columns], rcond=None)[0])

        return law


class WholeFeatures(Guide):
    supports = frozenset({"groups"})

    def fit(self, cohort, model):
        def advise(columns, fitted, rng):
            groups = cohort.covariates.groups
            assert np.array_equal(columns, np.flatnonzero(groups == groups[columns[0]]))
            assert len(cohort.members[groups[columns[0]]]) == len(columns)
            return Advice(stats.zscore(-stats.rankdata(cohort.outcome.time)))

        return advise


@pytest.mark.parametrize(
    "parts",
    [
        {"conditional": ByLabels(), "guide": WholeFeatures()},
        {"conditional": "gaussian", "resamples": 2000},
        {"conditional": "copula", "guide": "lasso", "correction": "bh"},
        {"dependence": "any"},
        {"shapes": "trend"},
    ],
    ids=str,
)
def test_other_parts_serve_it(parts):
    assert run(*twins()[:2], Hierarchical(**parts)).selected_members == [["lone"], TWINS]


def test_parts_that_know_nothing_of_groups_are_refused():
    class Single(ByLabels):
        supports = frozenset()

    class Bonferroni(Correction):
        def smallest_levels(self, evidence):
            return evidence.p_values

    with pytest.raises(RecipeError, match="needed for testing groups"):
        run(*twins()[:2], Hierarchical(conditional=Single()))
    with pytest.raises(RecipeError, match="cannot allow for nested groups"):
        Hierarchical(correction=Bonferroni())


def findings_on(X, options, method):
    with collecting():
        return checked_findings(method, prepare(X, None, options), np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("conditional", [None, "gaussian"])
def test_a_null_group_beside_a_curved_signal_has_a_valid_p_value(conditional):
    method = Hierarchical(tree={"twins": TWINS}, conditional=conditional, resamples=200)
    p_values = []
    for seed in range(300):
        X, _, rng = twins(seed, n=200, noise=0.3)
        X["lone"] = 0.8 * X["a"] + 0.6 * X["lone"]
        outcome = followed(rng, np.abs(X["lone"] + 0.7).to_numpy())
        p_values.append(findings_on(X, outcome, method).evidence["p_value"][-1])
    assert all(within(np.array(p_values) <= level, level) for level in (0.01, 0.05, 0.2))


@pytest.mark.slow
def test_the_fdr_holds_over_repeated_assays_and_most_signals_are_covered():
    scores = []
    for seed in range(80):
        case = with_signals(lambda rng: assays(rng, 400, 10), 3, 8, np.random.default_rng(seed))
        findings = findings_on(case.X, case.options, Hierarchical(fdr=0.1))
        behind = features_behind(findings)
        held = np.array([len(case.signals & set(case.X.columns[behind[k]])) for k in np.flatnonzero(findings.selected)])
        scores.append([np.sum(held == 0) / max(len(held), 1), held.sum() / 3])
    false, covered = np.transpose(scores)
    assert within(false, 0.1)
    assert covered.mean() > 0.8


@pytest.mark.slow
def test_it_passes_the_contract_checks():
    assert any("holds its FDR" in line for line in check(Hierarchical))
