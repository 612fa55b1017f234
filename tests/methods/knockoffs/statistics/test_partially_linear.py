from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import koxkit
from koxkit.core import Augmented, Outcome, Scores, Statistic
from koxkit.core.records import Compact
from koxkit.errors import ComponentError
from koxkit.methods import Default
from koxkit.models import Additive, Cox, FineGray
from koxkit.report.wording import methods
from koxkit.statistics import LCD, BayesFactor, PartiallyLinear
from koxkit.survival.fitting.problem import in_risk_order
from tests.helpers import fdp, selection, survival, within

OPTIONS = {"alpha": "noise", "ranks": True, "learn_prior": True}
GROUPS = np.array([0, 1, 2, 3, 4, 5, 6, 6, 7, 8])
QUICK = Default(draws=3)


def bent(X):
    """A trend in the first column, a U in the second, and a pure interaction of the next two."""
    return 0.6 * X[:, 0] + 0.5 * X[:, 1] ** 2 + 0.7 * X[:, 2] * X[:, 3]


def outcome_of(risk, rng):
    return Outcome(rng.exponential(np.exp(risk.mean() - risk)), rng.random(len(risk)) < 0.8)


def awkward(rng, n=500):
    """Give (versions, patients, columns) with a skewed curve, a flag, a group and followers, and an awkward outcome."""
    versions = 0.6 * rng.standard_normal((n, 10)) + 0.8 * rng.standard_normal((4, n, 10))
    X = versions[0]
    X[:, 8] += X[:, 2] * X[:, 3]
    X[:, 9] += np.abs(X[:, 0])
    outcome = outcome_of(bent(X) + 0.4 * X[:, 4] ** 2 + 0.4 * X[:, 7] ** 2 + 0.5 * X[:, 6] * X[:, 7], rng)
    versions[:, :, 4] = np.exp(versions[:, :, 4])
    versions[0, :, 5] = versions[0, :, 5] > 0
    return versions, replace(
        outcome,
        entry=outcome.time * rng.random(n) / 4,
        strata=rng.integers(2, size=n),
        weights=rng.uniform(0.7, 1.4, n),
    )


@pytest.mark.parametrize("model", [Cox(), Additive()])
@pytest.mark.parametrize("precision", ["double", "single"])
def test_shuffling_each_features_versions_shuffles_its_scores_and_changes_nothing_else(model, precision):
    rng = np.random.default_rng(0)
    versions, outcome = awkward(rng)
    adjust = rng.standard_normal((len(outcome), 1))
    order, in_order, weights = in_risk_order(outcome)

    def scores(versions):
        X = np.hstack([*versions, adjust])[order]
        statistic = PartiallyLinear(precision=precision, **OPTIONS)
        if precision == "double":
            return statistic.score(Augmented(X, 4, GROUPS, model=model), in_order, rng)
        X -= np.average(X, axis=0, weights=weights)
        X /= np.sqrt(np.average(X**2, axis=0, weights=weights))
        return statistic.score(Compact(np.asfortranarray(X, np.float32), 4, GROUPS, model=model), in_order, rng)

    before = scores(versions)
    assert {"curve", "interaction"} <= set(before.shapes[:10])
    places = rng.permuted(np.tile(np.arange(4)[:, None], 9), axis=0)[:, GROUPS]
    after = scores(np.take_along_axis(versions, places[:, None, :], axis=0))
    expected = np.take_along_axis(before.values[:40].reshape(4, 10), places, axis=0)
    tolerance = 1e-5 if precision == "double" else 1e-2
    np.testing.assert_allclose(after.values[:40].reshape(4, 10), expected, atol=tolerance, rtol=tolerance)


def test_with_no_curve_in_sight_the_scores_are_those_of_the_linear_bayes_factors():
    rng = np.random.default_rng(0)
    same = []
    for _ in range(10):
        X = rng.standard_normal((300, 30))
        outcome = outcome_of(0.5 * X[:, :3].sum(axis=1), rng)
        design = Augmented(X, 3, np.arange(10))
        curved, linear = (kind(**OPTIONS).score(design, outcome, rng).values for kind in (PartiallyLinear, BayesFactor))
        same.append(np.array_equal(curved, linear))
    assert sum(same) >= 5


def test_a_near_twin_of_a_curve_leaves_the_winner_a_narrow_margin():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 4))
    X[:, 2] = X[:, 0] + 0.02 * X[:, 2]
    outcome = outcome_of(0.4 * (X[:, :2] ** 2).sum(axis=1), rng)
    scores = PartiallyLinear(**OPTIONS).score(Augmented(X, 2, np.arange(2)), outcome, rng).values
    assert abs(scores[0] - scores[2]) < 3
    assert min(scores[0], scores[1] - scores[3]) > 30


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 12))
    return X, survival(bent(X), rng)


def test_the_default_names_each_shape_and_gives_only_a_trend_a_direction_at_any_level(cohort, tmp_path):
    result = koxkit.select(*cohort, recipe=QUICK, seed=0)
    result.refilter(fdr=0.01).save(tmp_path / "strict.json")
    for each in (result, koxkit.Result.load(tmp_path / "strict.json").refilter(fdr=0.3)):
        table = each.table.set_index("feature").loc[range(4)]
        assert table["selected"].all()
        assert table["shape"].tolist() == ["trend", "curve", "interaction", "interaction"]
        assert table["direction"].tolist() == ["higher hazard", "", "", ""]
    never_won = result.table[result.table["shape"] == ""]
    assert set(never_won["direction"]) == {""}
    assert "We sought" in methods(result)[0]
    assert "any curve of the hazard" in result.guarantee


def test_a_u_shape_is_found_with_missing_values_and_in_a_wide_table(cohort):
    X, y = cohort
    rng = np.random.default_rng(1)
    gappy = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    wide = np.hstack([X, rng.standard_normal((600, 700))])
    for table in (gappy, wide):
        assert {0, 1} <= set(koxkit.select(table, y, recipe=QUICK, seed=0).selected)


def test_a_u_shape_in_the_logarithm_of_a_skewed_feature_is_found(cohort):
    X, y = cohort
    table = koxkit.select(np.exp(1.5 * X), y, recipe=QUICK, seed=0).table.set_index("feature").loc[[0, 1]]
    assert table["selected"].all()
    assert table["shape"].tolist() == ["trend", "curve"]


def test_a_u_shape_is_found_under_fine_and_grays_model(cohort):
    X, _ = cohort
    rng = np.random.default_rng(1)
    own, other = rng.exponential(np.exp(-bent(X))), rng.exponential(2, len(X))
    options = {"time": np.minimum(own, other), "event": np.where(own < other, 1, 2), "event_value": 1}
    assert {0, 1} <= set(koxkit.select(X, **options, competing=[2], recipe=QUICK, model=FineGray(), seed=0).selected)


def test_a_linear_statistic_says_that_it_sought_trends_and_one_that_replaces_its_scores_says_nothing(cohort):
    class Own(LCD):
        def score(self, design, outcome, rng):
            return np.abs(stats.zscore(outcome.time) @ design.X)

    linear, own = (koxkit.Recipe(statistic=kind(alpha="noise")).run(*cohort, seed=0) for kind in (LCD, Own))
    assert (linear.details.sought, own.details.sought) == (["trend"], [])
    assert "shape" not in linear.table


def test_a_shape_that_was_not_sought_is_refused(cohort):
    class Mislabelled(Statistic):
        sought = ("trend",)

        def score(self, design, outcome, rng):
            return Scores(design.X.std(axis=0), shapes=["curve"] * design.X.shape[1])

    with pytest.raises(ComponentError, match="one shape for each column"):
        koxkit.Recipe(statistic=Mislabelled()).run(*cohort, seed=0)


def following_a_curve(X):
    X[:, 3:9] = 0.8 * X[:, 3:9] + np.abs(X[:, :3]).repeat(2, axis=1)
    return np.sum(0.3 * X[:, :3] + 0.35 * X[:, :3] ** 2, axis=1)


def following_a_product(X):
    X[:, 3:6] = 0.8 * X[:, 3:6] + 0.6 * X[:, [0]] * X[:, [1]]
    return 0.4 * X[:, :3].sum(axis=1) + 0.5 * X[:, 0] * X[:, 1]


@pytest.mark.slow
@pytest.mark.parametrize("bend", [following_a_curve, following_a_product])
def test_null_features_that_follow_the_hazards_curve_break_a_linear_statistic_and_not_this_one(bend):
    errors = []
    linear = Default(draws=3, statistic=BayesFactor(**OPTIONS))
    for seed in range(25):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((700, 16))
        y = survival(bend(X), rng)
        errors.append(
            [fdp(selection(X, y, recipe=each.replace(fdr=0.1), seed=seed), {0, 1, 2}) for each in (QUICK, linear)]
        )
    curved, straight = np.transpose(errors)
    assert within(curved, 0.1)
    assert straight.mean() > 0.3


@pytest.mark.slow
def test_a_follower_of_a_curve_does_not_stand_in_for_its_straight_correlates():
    """Beside the curve, it is a better proxy for them than its copies are."""
    proportions = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((600, 20))
        squares = (X[:, :4] ** 2 - 1) / np.sqrt(2)
        X[:, 4:8] = 0.6 * X[:, :4] + 0.65 * squares + 0.45 * X[:, 4:8]
        outcome = outcome_of(0.3 * (X[:, :4] + squares).sum(axis=1), rng)
        selected = koxkit.select(X, outcome.structured(), fdr=0.05, seed=seed).selected
        proportions.append(np.mean(np.array(selected) >= 4) if selected else 0.0)
    assert within(proportions, 0.05)
