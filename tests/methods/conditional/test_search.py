"""The guided test where nothing is a straight line."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import koxkit
from benchmarks import curved_designs
from benchmarks.cohorts import chain, followed
from koxkit.core import Advice, Cohort, Covariates, Guide, Outcome, PartialLikelihood
from koxkit.data.preparation import prepare
from koxkit.errors import ComponentError
from koxkit.guides import SparseBayes
from koxkit.methods import DCRT, Guided
from koxkit.models import Cox

N = 900


def of_every_shape(rng, patients=N):
    """A trend, a U, an effect that turns at time 0.4, and a product, among ten features."""
    X = chain(rng, patients, 10, 0.3)
    rate = np.exp(0.4 * X[:, 0] + 0.35 * (X[:, 2] ** 2 - 1) + 0.5 * X[:, 6] * X[:, 8])
    early = rate * np.exp(0.5 * X[:, 4])
    late = rate * np.exp(-0.5 * X[:, 4])
    dose = rng.exponential(size=patients)
    wait = np.where(dose < 0.4 * early, dose / early, 0.4 + (dose - 0.4 * early) / late)
    end = rng.uniform(0, 4, patients)
    return X, {"time": np.minimum(wait, end), "event": wait <= end}


def shapes_of(result):
    selected = result.table[result.table["selected"]]
    return dict(zip(selected["feature"], selected["shape"], strict=True))


EVERY_SHAPE = {0: "trend", 2: "curve", 4: "time", 6: "interaction", 8: "interaction"}


@pytest.mark.parametrize("design", ["plain", "clusters", "strata and weights", "missing", "wide"])
def test_each_shape_is_found_and_named_and_only_a_trend_has_a_direction(design):
    rng = np.random.default_rng(0)
    X, options = of_every_shape(rng)
    if design == "clusters":
        options["cluster_by"] = np.arange(N) // 3
    if design == "strata and weights":
        options |= {"strata": rng.integers(3, size=N), "weights": rng.uniform(1, 2, N)}
    if design == "missing":
        X[rng.random(X.shape) < 0.02] = np.nan
    if design == "wide":
        X = np.hstack([X, rng.standard_normal((N, 100))])
    result = koxkit.select(X, recipe="guided", fdr=0.01, seed=0, **options)
    assert shapes_of(result).items() >= EVERY_SHAPE.items()
    directions = result.table.set_index("feature")["direction"]
    assert directions[list(EVERY_SHAPE)].tolist() == ["higher hazard", "", "", "", ""]


def test_one_option_keeps_the_trend_alone_as_dcrt_does():
    X, options = of_every_shape(np.random.default_rng(0))
    for recipe in (Guided(shapes="trend"), DCRT()):
        result = koxkit.select(X, recipe=recipe, fdr=0.001, seed=0, **options)
        assert shapes_of(result) == {0: "trend"}
        assert ("curves and products" in result.guarantee) == isinstance(recipe, Guided)


def test_a_conditional_that_draws_finds_curves_and_changes_with_time():
    X, options = of_every_shape(np.random.default_rng(0))
    result = koxkit.select(X, recipe=Guided(conditional="gaussian", resamples=999), fdr=0.05, seed=0, **options)
    assert shapes_of(result).items() >= {0: "trend", 2: "curve", 4: "time"}.items()


def test_a_model_with_no_scores_against_time_does_not_claim_to_seek_them():
    class Timeless(PartialLikelihood):
        against_time = None

    class Plain(Cox):
        def loss(self, outcome, ties):
            return Timeless(outcome, ties)

    X, options = of_every_shape(np.random.default_rng(0), 300)
    result = koxkit.select(X, recipe="guided", model=Plain(), seed=0, **options)
    assert list(result.details.sought) == ["trend", "curve", "interaction"]


def test_the_evidence_names_the_shape_even_where_both_p_values_underflow():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60_000, 3))
    outcome = followed(rng, 0.35 * X[:, 0] + 0.5 * X[:, 0] ** 2 + 0.8 * X[:, 1] + 0.25 * X[:, 1] ** 2)
    found = Guided().select(Cohort.of(Covariates.plain(X), Outcome(**outcome)), 0.1, rng)
    assert found.shapes[:2] == ["curve", "trend"]
    assert found.evidence["p_value"][:2].max() < 1e-290


@pytest.mark.parametrize(
    ("name", "feature", "shape"), [("flchain", "creatinine", "curve"), ("rott2", "estrogen", "time")]
)
def test_what_r_finds_by_a_spline_or_cox_zph_is_selected(name, feature, shape):
    X, y = koxkit.datasets.load(name)
    rows = X.notna().all(axis=1).to_numpy()
    assert shapes_of(koxkit.select(X[rows], y[rows], recipe="guided", fdr=0.05, seed=0))[feature] == shape


@pytest.mark.slow
@pytest.mark.parametrize("make", [curved_designs.plain, curved_designs.clustered, curved_designs.fine_gray])
def test_null_features_that_follow_the_signals_curves_keep_their_level(make):
    model = "fine-gray" if make is curved_designs.fine_gray else None
    p_values = []
    for seed in range(40):
        case = make(np.random.default_rng(seed), 3)
        found = Guided(model=model).select(prepare(case.X, None, case.options), 0.1, np.random.default_rng(0))
        p_values += list(found.evidence["p_value"][-4:])
    assert np.mean(np.array(p_values) <= 0.05) <= 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / len(p_values))


def test_a_guide_that_fits_nothing_leaves_the_features_own_curves_to_keep_the_level():
    class Nothing(Guide):
        def fit(self, cohort, model):
            residuals = model.residuals(cohort.outcome, np.zeros(len(cohort.outcome)))
            return lambda columns, fitted, rng: Advice(residuals)

    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 8))
    X[:, 1] += X[:, 0] ** 2
    outcome = followed(rng, 0.4 * X[:, 0] ** 2)
    robust, straight = (
        koxkit.select(X, recipe=kind(conditional="regression", guide=Nothing()), seed=0, **outcome).table
        for kind in (Guided, DCRT)
    )
    assert robust.set_index("feature")["p_value"][1] > 0.01
    assert straight.set_index("feature")["p_value"][1] < 1e-10


def test_features_that_only_reveal_plates_are_not_selected():
    rng = np.random.default_rng(0)
    plate = rng.integers(5, size=N)
    X = rng.standard_normal((N, 20))
    X[:, 8:] += rng.normal(0, 1.2, (5, 12))[plate]
    outcome = followed(rng, 0.4 * X[:, 0] + np.linspace(-1, 1, 5)[plate])
    result = koxkit.select(X, recipe="guided", fdr=0.01, seed=0, **outcome)
    assert result.selected == [0]
    assert any("about 5 groups" in note and "conditioned on" in note for note in result.notes)
    assert len(koxkit.select(X, recipe="dcrt", fdr=0.01, seed=0, **outcome).selected) > 1


def test_a_column_worked_out_from_others_draws_a_warning():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((500, 4)), columns=list("abcd"))
    outcome = followed(rng, 0.5 * X["c"].to_numpy())
    with_square = koxkit.select(X.assign(square=X["a"] ** 2), recipe="guided", seed=0, **outcome)
    assert any("leave little of 'square'" in note for note in with_square.notes)
    assert not any("leave little" in note for note in koxkit.select(X, recipe="guided", seed=0, **outcome).notes)


@pytest.mark.parametrize("feature", [0, 2, 4, 6, 7])
def test_the_guide_with_its_curves_is_blind_to_the_feature(feature):
    rng = np.random.default_rng(0)
    X, options = of_every_shape(rng, 500)
    fitted = 0.3 * X[:, [feature + 1]]
    advice = []
    for values in (X[:, feature].copy(), rng.permutation(X[:, feature])):
        X[:, feature] = values
        cohort = Cohort.of(Covariates.plain(X), Outcome(**options))
        advice.append(SparseBayes().fit(cohort, Cox())(np.array([feature]), fitted, rng))
    real, permuted = advice
    assert real.terms.shape[1]
    np.testing.assert_allclose(permuted.terms, real.terms, atol=1e-4)
    np.testing.assert_allclose(permuted.residuals, real.residuals, atol=2e-3)
    assert permuted.shares == pytest.approx(real.shares, abs=2e-3)


@pytest.mark.parametrize(
    "fault",
    [{"shares": {"curve": 1.0}}, {"shares": {"trend": 1, "bend": 1}}, {"shares": [1]}, {"terms": np.ones((3, 2))}],
)
def test_a_guides_faulty_shares_or_terms_are_named(fault):
    class Faulty(Guide):
        def fit(self, cohort, model):
            return lambda columns, fitted, rng: replace(Advice(cohort.outcome.time), **fault)

    X, options = of_every_shape(np.random.default_rng(0), 100)
    with pytest.raises(ComponentError, match=f"Faulty.*{next(iter(fault))}"):
        koxkit.select(X, recipe=Guided(guide=Faulty()), seed=0, **options)


@pytest.mark.parametrize("role", ["strata", "adjust", "groups"])
def test_a_product_with_a_stratum_an_adjusted_flag_or_a_fellow_member_is_found_and_its_follower_is_not(role):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((600, 5)), columns=["marker", "follower", *"abc"])
    X["flag"] = rng.integers(2, size=600)
    product = (X["marker"] * (2 * X["flag"] - 1)).to_numpy()
    X["follower"] += 0.7 * product
    design = {role: {"marker": ["marker", "flag"]} if role == "groups" else "flag"}
    result = koxkit.select(X, recipe="guided", fdr=0.01, seed=0, **design, **followed(rng, 0.6 * product))
    assert shapes_of(result) == {"marker": "interaction"}


def test_a_product_is_found_though_null_features_follow_it():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 8))
    X[:, 2:4] += 0.7 * (X[:, :1] * X[:, 1:2])
    result = koxkit.select(X, recipe="guided", fdr=0.01, seed=0, **followed(rng, 0.6 * X[:, 0] * X[:, 1]))
    assert shapes_of(result) == {0: "interaction", 1: "interaction"}


@pytest.mark.parametrize("design", ["guided", "dcrt", "clusters"])
def test_a_level_is_compared_with_the_reference_and_not_with_all_the_others(design):
    rng = np.random.default_rng(0)
    level = rng.choice(8, 3000, p=[0.26, 0.23, *[0.085] * 6])
    X = pd.DataFrame({"site": np.array(list("abcdefgh"))[level], "noise": rng.standard_normal(3000)})
    options = followed(rng, np.array([0, 0.4, *[1.3] * 6])[level])
    if design == "clusters":
        options["cluster_by"] = np.arange(3000) // 2
    recipe = DCRT() if design == "dcrt" else Guided()
    found = recipe.select(prepare(X, None, options), 0.1, rng)
    assert np.all(found.effects[:7] > 0)
