"""Unrecorded plates and centres are found where they are, and nowhere else."""

import numpy as np
import pytest
from scipy import special, stats

import koxkit
from benchmarks import cohorts
from koxkit.core import Outcome
from koxkit.covariates.hidden_groups import groups_note, hidden_groups, one_row_of_each
from koxkit.covariates.misfit import beside_remarks
from koxkit.covariates.mixture import Whitened
from koxkit.covariates.scales import normal_scores
from koxkit.covariates.splines import span_of


def correlated(rng, n, p):
    """Blocks of four columns, and three common factors."""
    blocks = rng.standard_normal((n, p // 4)).repeat(4, axis=1)
    return 0.6 * (blocks + rng.standard_normal((n, p))) + rng.standard_normal((n, 3)) @ rng.normal(0, 0.3, (3, p))


def plated(rng, n, p, plates, shifted, spread=1.0):
    X = correlated(rng, n, p)
    plate = rng.choice(plates, n, p=rng.dirichlet(np.full(plates, 8.0)))
    X[:, :shifted] += rng.normal(0, spread, (plates, shifted))[plate]
    return X, plate


def found_in(X, given=None):
    span = span_of(np.empty((len(X), 0)) if given is None else given)
    return hidden_groups(stats.zscore(X).T.astype(np.float32), span)


def agreement(chances, plate):
    """The share of patients in the group that most of their plate are in."""
    labels = chances.argmax(axis=1)
    return sum(np.bincount(plate[labels == label]).max() for label in np.unique(labels)) / len(plate)


@pytest.mark.parametrize(("n", "p", "plates", "shifted"), [(600, 60, 12, 32), (300, 600, 12, 60), (2500, 80, 30, 40)])
def test_plates_are_found_among_correlated_features(n, p, plates, shifted):
    X, plate = plated(np.random.default_rng(0), n, p, plates, shifted)
    groups = found_in(X)
    assert groups.chances.shape[1] == pytest.approx(plates, abs=1)
    assert agreement(groups.chances, plate) > 0.97
    assert np.mean(groups.shifted < shifted) > 0.9


def test_groups_that_normal_scores_squeeze_unevenly_are_not_split():
    X, plate = plated(np.random.default_rng(0), 1500, 32, 4, 12, spread=2.0)
    groups = found_in(normal_scores(X.T).T)
    assert groups.chances.shape[1] == 4
    assert agreement(groups.chances, plate) > 0.97


def overlapping(rng):
    means = np.pad(1.3 * np.array([[1, 1, 1, 0, 0, -1], [-1, 0, -1, 1, 1, 0], [0, -1, 1, -1, 1, 1]]), ((0, 0), (0, 6)))
    covariance = 0.3 ** np.abs(np.arange(12) - np.arange(12)[:, None])
    return (
        rng.multivariate_normal(np.zeros(12), covariance, 3000) + means[rng.integers(3, size=3000)],
        means,
        covariance,
    )


@pytest.mark.parametrize("own", [[], [0], [1, 2], [11]])
def test_the_chances_are_near_the_true_posterior_without_any_columns(own):
    X, means, covariance = overlapping(np.random.default_rng(0))
    kept = np.setdiff1d(np.arange(12), own)
    logits = [stats.multivariate_normal.logpdf(X[:, kept], mean[kept], covariance[kept][:, kept]) for mean in means]
    truth = special.softmax(logits, axis=0).T
    chances = found_in(X).without(own)
    assert np.abs(chances[:, (truth.T @ chances).argmax(axis=1)] - truth).mean() < 0.015


def test_a_column_that_is_left_out_has_no_part_in_the_chances():
    rng = np.random.default_rng(0)
    X = overlapping(rng)[0]
    X[:, 11] = rng.random(3000) < 0.5
    X[:, 0] += X[:, 11]
    columns, span = stats.zscore(X).T, span_of(np.empty((3000, 0)))
    groups = hidden_groups(columns, span)
    for own in (0, 11):
        changed = columns.copy()
        changed[own] = rng.permutation(columns[own])
        other = groups.on(changed, span)
        assert np.abs(other.chances - groups.chances).max() > 0.1
        np.testing.assert_allclose(other.without([own]), groups.without([own]), atol=2e-3)


@pytest.mark.parametrize("n", [500, 2000])
def test_the_order_of_the_rows_does_not_matter(n):
    rng = np.random.default_rng(0)
    X = plated(rng, n, 32, 5, 12)[0]
    order = rng.permutation(n)
    first, second = found_in(X).chances[order], found_in(X[order]).chances
    np.testing.assert_allclose(second[:, (first.T @ second).argmax(axis=1)], first, atol=1e-3)


def test_a_covariate_that_follows_the_groups_does_not_blur_them():
    rng = np.random.default_rng(0)
    X, plate = plated(rng, 800, 32, 4, 12, spread=1.5)
    assert agreement(found_in(X, plate[:, None] + rng.normal(0, 2, (800, 1))).chances, plate) > 0.97
    assert found_in(X, np.eye(4)[plate]) is None


def test_each_patients_own_missing_cells_can_be_left_out():
    rng = np.random.default_rng(0)
    groups = found_in(overlapping(rng)[0])
    is_seen = rng.random((12, 3000)) > 0.2
    expected = [groups.without(np.flatnonzero(~is_seen[:, row]))[row] for row in range(30)]
    np.testing.assert_allclose(groups.given_only(is_seen)[:30], expected, atol=1e-3)


def test_a_patients_repeated_rows_make_no_groups():
    rng = np.random.default_rng(0)
    X = correlated(rng, 70, 32).repeat(15, axis=0) + rng.normal(0, 0.1, (1050, 32))
    columns, span = stats.zscore(X).T, span_of(X[:, :0])
    outcome = Outcome(np.ones(1050), np.ones(1050, dtype=bool), owners=np.arange(1050) // 15)
    assert hidden_groups(columns, span) is not None
    assert hidden_groups(columns, span, one_row_of_each(outcome)) is None


def bimodal(X, rng):
    X[:, :2] += 5 * (rng.random((len(X), 2)) < 0.4)
    return X


def derived(X, rng):
    X[:, -4:] = 0.3 * X[:, -4:] + np.abs(X[:, [0]])
    return X


def branching(X, rng):
    group = rng.integers(3, size=len(X)) - 1
    X[:, :8] += 0.7 * group[:, None]
    X[:, 1] = X[:, 0] + 0.5 * group + rng.normal(0, 0.05, len(X))
    return X


def flagged(X, rng):
    X[:, 0] = rng.random(len(X)) < 0.4
    X[:, 1:9] += 3 * X[:, [0]]
    return X


def filled(X, rng):
    X[rng.random(len(X)) < 0.15, :12] = 0.0
    return X


ONE_POPULATION = {
    "factors": lambda X, rng: X,
    "heavy tails": lambda X, rng: X / np.sqrt(rng.chisquare(4, (len(X), 1))),
    "a skewed factor": lambda X, rng: X + rng.exponential(size=(len(X), 1)),
    "counts": lambda X, rng: np.sqrt(rng.poisson(np.exp(2 + X / 2))),
    "flags": lambda X, rng: (X > 0.5).astype(float),
    "a detection limit": lambda X, rng: X.clip(-0.3),
    "flat": lambda X, rng: special.ndtr(X),
    "bimodal": bimodal,
    "branches of one pair": branching,
    "curves of one column": derived,
    "a flag that shifts": flagged,
    "medians": filled,
}


@pytest.mark.parametrize("name", ONE_POPULATION)
def test_one_population_has_no_groups(name):
    for rng in map(np.random.default_rng, range(3)):
        assert found_in(ONE_POPULATION[name](correlated(rng, 600, 32), rng)) is None


def test_a_step_scores_each_patient_by_the_others():
    rng = np.random.default_rng(0)
    labels = np.arange(60) % 3
    X = stats.zscore(rng.standard_normal((60, 4)) + np.eye(4)[labels])
    chances = Whitened(X.T).step(np.eye(3)[labels].T).chances
    for patient in range(5):
        rest, theirs = np.delete(X, patient, axis=0), np.delete(labels, patient)
        means = np.array([rest[theirs == group].mean(axis=0) for group in range(3)])
        scatter = (rest - means[theirs]).T @ (rest - means[theirs])
        densities = [
            size * stats.multivariate_t.pdf(X[patient], mean, scatter * (1 + 1 / size) / 53, df=53)
            for size, mean in zip(np.bincount(theirs), means, strict=True)
        ]
        np.testing.assert_allclose(chances[:, patient], densities / np.sum(densities), atol=2e-3)


def test_the_note_warns_unless_the_groups_are_plain_and_conditioned_on():
    names = [f"x{k}" for k in range(60)]
    plain = found_in(plated(np.random.default_rng(0), 600, 60, 6, 32)[0])
    told, warned = groups_note(plain, names), groups_note(plain, names, is_conditioned_on=False)
    assert (told.is_warning, warned.is_warning) == (False, True)
    assert beside_remarks([warned], ["Another remark."]) == [warned]
    assert beside_remarks([warned], [told]) == []
    X = overlapping(np.random.default_rng(0))[0] + np.random.default_rng(1).normal(0, 0.7, (3000, 12))
    assert "only in part" in groups_note(found_in(X), names)


@pytest.mark.parametrize(("recipe", "is_warned"), [("guided", False), ("marginal", True)])
def test_a_result_tells_of_the_groups_once(recipe, is_warned):
    rng = np.random.default_rng(0)
    X = plated(rng, 400, 32, 5, 24, spread=1.5)[0]
    result = koxkit.select(X, **cohorts.followed(rng, X[:, -1]), recipe=recipe, seed=0)
    (note,) = (note for note in result.notes if "groups that no column accounts for" in note)
    assert note.startswith("Warning") == is_warned


def test_the_order_and_the_signs_of_the_columns_do_not_matter():
    rng = np.random.default_rng(0)
    X, _ = plated(rng, 1500, 32, 6, 12, spread=0.7)
    turned = (X * rng.choice([-1, 1], 32))[:, rng.permutation(32)]
    assert found_in(turned).chances == pytest.approx(found_in(X).chances, abs=1e-3)


def test_the_steps_of_a_graded_column_make_no_groups():
    rng = np.random.default_rng(0)
    X = correlated(rng, 1500, 12)
    grade = rng.integers(8, size=len(X))
    X[:, :5] += rng.normal(0, 1.5, (8, 5))[grade]
    assert found_in(X) is not None
    assert found_in(np.column_stack([X, grade])) is None
