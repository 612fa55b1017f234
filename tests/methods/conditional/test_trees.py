"""The trees of `hierarchical`: those that it finds, and those that it is given."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.errors import DataError, RecipeError
from koxkit.methods import Hierarchical, Modules
from koxkit.methods.conditional.hierarchy import clustering
from koxkit.methods.conditional.hierarchy.likeness import Likeness
from tests.helpers import survival

NESTED = {"cycle": {"CDK1": ["p0", "p1"], "CDK2": ["p2", "p3"]}, "TP53": ["p4", "p5"]}
SETS = {"CDK1": ["p0", "p1"], "CDK2": ["p2", "p3"], "cycle": ["p0", "p1", "p2", "p3"], "TP53": ["p4", "p5"]}
ANNOTATION = pd.DataFrame(
    {
        "probe": [f"p{k}" for k in range(6)],
        "gene": np.repeat(["CDK1", "CDK2", "TP53"], 2),
        "pathway": 4 * ["cycle"] + 2 * [None],
    }
)


def probes(noise=0.03, n=300):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.standard_normal((n, 4)), 2, axis=1) + noise * rng.standard_normal((n, 8))
    return pd.DataFrame(X).add_prefix("p"), survival(0.8 * X[:, 2], rng)


def likeness_of(X):
    return Likeness(Cohort.of(Covariates.plain(X), Outcome(np.ones(len(X)), np.ones(len(X), dtype=bool))), None)


def test_the_variances_left_are_those_of_a_regression_on_the_outside():
    X = probes(noise=0.5)[0].to_numpy()
    outside = np.column_stack([np.ones(len(X)), X[:, 3:]])
    left = X[:, :3] - outside @ np.linalg.lstsq(outside, X[:, :3], rcond=None)[0]
    np.testing.assert_allclose(likeness_of(X).variances_left(np.arange(3)), left.var(0) / X[:, :3].var(0), atol=0.005)


def test_cutting_a_wide_table_into_blocks_keeps_its_twins_together(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.tile(rng.standard_normal((400, 10)), 3) + 0.2 * rng.standard_normal((400, 30))
    monkeypatch.setattr(clustering, "_LARGEST_BLOCK", 7)
    clusters = [own.tolist() for own in clustering.clusters_of(likeness_of(X))]
    assert all([k, k + 10, k + 20] in clusters for k in range(10))
    assert max(map(len, clusters)) <= 7


def test_the_tree_does_not_depend_on_the_outcome_even_through_imputed_values():
    X, y = probes()
    X.iloc[:10, 2] = np.nan
    first, second = (koxkit.select(X, each, recipe="hierarchical", seed=0).details.tree for each in (y, y[::-1]))
    assert (first.parents, first.correlations) == (second.parents, second.correlations)


@pytest.mark.parametrize("form", ["nested", "sets", "frame", "csv", "gmt"])
def test_every_form_of_a_tree_gives_the_same_groups(form, tmp_path):
    ANNOTATION.to_csv(tmp_path / "tree.csv", index=False)
    (tmp_path / "tree.gmt").write_text("".join("\t".join([name, "-", *own]) + "\n" for name, own in SETS.items()))
    tree = {"nested": NESTED, "sets": SETS, "frame": ANNOTATION}.get(form, tmp_path / f"tree.{form}")
    result = koxkit.select(*probes(), recipe=Hierarchical(tree=tree), fdr=0.05, seed=0)
    assert result.recipe["tree"] == SETS
    assert (result.selected[-1], result.selected_members[-1]) == ("CDK2", ["p2", "p3"])
    assert result.table.set_index("feature")["within"][["p2", "CDK2"]].tolist() == ["CDK2", "cycle"]
    assert any("tested alone" in note and "'p6'" in note for note in result.notes)


def test_a_name_that_a_feature_or_another_level_has_is_marked():
    table = pd.DataFrame({"probe": ["p0", "p1", "p2", "p3"], "gene": ["p0", "p0", 7, 7], "pathway": [7, 7, 7, 7]})
    result = koxkit.select(*probes(), recipe=Hierarchical(tree=table), seed=0)
    assert result.features[8:] == ["p0 (group)", "7", "pathway 7"]


@pytest.mark.parametrize(
    ("tree", "error", "message"),
    [
        ({"a": ["p0", "p1"], "b": ["p1", "p2"]}, DataError, "'a' and 'b' both have 'p1'"),
        ({"a": ["P0", "P1"]}, DataError, "No member of the tree"),
        ({"a": {"x": ["p0", "p1"]}, "b": {"x": ["p2", "p3"]}}, RecipeError, "two groups are called 'x'"),
        (ANNOTATION[["probe"]], RecipeError, "has 1 column"),
    ],
)
def test_what_is_no_tree_is_refused(tree, error, message):
    with pytest.raises(error, match=message):
        koxkit.select(*probes(), recipe=Hierarchical(tree=tree))


def test_modules_cannot_be_tested_on_a_tree():
    with pytest.raises(RecipeError, match="groups the features itself"):
        Modules(method="hierarchical")


def test_features_that_together_determine_another_are_joined_before_those_that_merely_correlate():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 5))
    X[:, 3] = 0.75 * X[:, 0] + 0.66 * X[:, 3]
    X[:, 2] = X[:, 0] + X[:, 1] + 0.1 * X[:, 2]
    X[:, 4] += 0.5 * X[:, 0]
    assert np.corrcoef(X.T)[0, 3] > np.corrcoef(X.T)[0, 2]
    assert [0, 1, 2] in [own.tolist() for own in clustering.clusters_of(likeness_of(X))]


def test_a_family_gives_a_categorical_the_same_variances_as_the_whole_table_does():
    X = probes(noise=0.5)[0].to_numpy()
    groups = np.array([0, 1, 1, 2, 3, 3, 3, 4])
    outcome = Outcome(np.ones(len(X)), np.ones(len(X), dtype=bool))
    likeness = Likeness(Cohort.of(Covariates(X, groups, groups, X[:, :0]), outcome), None)
    within = likeness.family(np.array([0, 1, 3, 4])).variances_left(np.array([2, 0, 1]))
    np.testing.assert_allclose(within, likeness.variances_left(np.array([3, 0, 1])))
