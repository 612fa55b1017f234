import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import koxkit
from koxkit.analysis.replication.conjunction import by_adafilter, by_e_values
from koxkit.errors import RecipeError
from koxkit.methods import Modules
from tests.helpers import fdp, survival, within


def test_adafilter_is_its_definition():
    rng = np.random.default_rng(0)
    p = rng.random((60, 4)) ** rng.choice([1, 12], (60, 1))
    p[:10, 0] = np.nan
    others = np.sum(~np.isnan(p), axis=1) - 1
    filtering, selecting = np.sort(p, axis=1).T[:2] * others
    allowed = [cut for cut in selecting if cut * np.sum(filtering <= cut) <= 0.1 * np.sum(selecting <= cut)]
    assert ((by_adafilter(p, np.zeros(p.shape), 2)[1] <= 0.1) == (selecting <= max(allowed))).all()


def test_the_level_holds_where_many_features_are_strong_in_one_cohort():
    rng = np.random.default_rng(0)
    means = np.zeros((30, 5))
    means[:4, :3] = 3.5
    means[4:20, 0] = 8.0
    shares = []
    for _ in range(500):
        z = means + rng.standard_normal(means.shape)
        shares.append(fdp(by_adafilter(2 * special.ndtr(-np.abs(z)), np.sign(z), 2)[1] <= 0.1, np.arange(30) < 4))
    assert within(shares, 0.1)


def test_e_values_drop_the_largest_and_those_of_the_other_sign():
    e = np.array([[90.0, 60.0, 30.0], [900.0, 0.0, np.nan], [90.0, 60.0, 30.0]])
    combined, least = by_e_values(e, np.array([[1, 1, 1], [1, 1, 0], [1, -1, 1]]), 2, 8)
    np.testing.assert_allclose(combined, np.array([90, 0, 30]) * 3 / 8)
    np.testing.assert_allclose(least, [8 / 90, 1, 8 / 60])


def run(seed, recipe="guided", lacking=(), **options):
    rng = np.random.default_rng(seed)
    names = ["shared", "also", "flips", "local", "n1", "n2", "n3", "n4"]
    table = pd.DataFrame(rng.standard_normal((300, 8)), columns=names)
    table["smoker"] = rng.choice(["no", "yes"], 300, p=[0.7, 0.3] if seed else [0.3, 0.7])
    effects = [0.6, -0.6, 0.6 * (-1) ** seed * (seed < 2), 0.8 * (seed == 0)]
    y = survival(table.iloc[:, :4] @ effects + (table["smoker"] == "yes"), rng)
    return koxkit.select(table.drop(columns=list(lacking)), y, recipe=recipe, seed=0, **options)


def test_saved_results_are_enough_and_it_says_what_it_did(tmp_path, cli):
    results = {
        "<b>Oslo": run(0, effects=True),
        "Lyon": run(1, lacking=["n1", "n2"]),
        "Turin": run(2, lacking=["also", "n1"]),
    }
    found = koxkit.replicate(results, fdr=0.05)
    assert found.selected == ["shared", "also", "smoker"]
    assert koxkit.replicate(results, 3, fdr=0.05).selected == ["shared", "smoker"]
    assert found.table.set_index("feature").loc[["also", "smoker"], "signs"].tolist() == ["(- - .)", "(+ + +)"]
    said = " ".join(found.notes)
    assert "fewer than 2 cohorts have: 'n1'" in said
    assert "Some cohorts lack 'also', 'n2'" in said
    assert "opposite signs for 'flips'" in said
    found.export(tmp_path / "out")
    assert "<b>" not in (tmp_path / "out/report.html").read_text()

    files = [tmp_path / f"{name}.json" for name in "abc"]
    for result, file in zip(results.values(), files, strict=True):
        result.save(file)
    assert json.loads(cli("replicate", *files, "--fdr", 0.05, "--json").out)["selected"] == found.selected


def test_knockoff_results_serve_too():
    assert (
        {"shared", "also"}
        <= {*koxkit.replicate([run(seed, "default") for seed in range(3)]).selected}
        <= {"shared", "also", "smoker"}
    )


def test_what_cannot_be_combined_is_refused():
    first = run(0)
    for results, options, words in [
        ([first], {}, "two cohorts or more"),
        ([first, first], {}, "the same data"),
        ([first, run(1, "lasso")], {}, "no p-value or e-value that a guarantee"),
        ([first, run(1, "marginal")], {}, "Only some results are of the recipe 'marginal'"),
        ([first, run(1, "default")], {}, "Some results have p-values"),
        ([first, run(1, model="additive")], {}, "different models"),
        ([first, run(1)], {"at_least": 3}, "from 1 to 2"),
        ([first, 3], {}, "Give a result"),
    ]:
        with pytest.raises(RecipeError, match=words):
            koxkit.replicate(results, **options)


@pytest.mark.parametrize("as_sets", [True, False])
def test_several_columns_that_protect_together_have_a_minus_sign(as_sets):
    def result(seed):
        rng = np.random.default_rng(seed)
        factors = rng.standard_normal((400, 2))
        X = pd.DataFrame(factors.repeat(3, axis=1) + rng.standard_normal((400, 6)), columns=list("abcdef"))
        y = survival(factors @ [-0.7, 0.7], rng)
        sets = {"protective": list("abc"), "harmful": list("def")}
        how = {"recipe": Modules(sets=sets, method="marginal")} if as_sets else {"groups": sets, "recipe": "marginal"}
        return koxkit.select(X, y, **how, effects=True, seed=seed)

    found = koxkit.replicate({"north": result(0), "south": result(1)})
    assert dict(zip(found.features, found.signs, strict=True)) == {"protective": [-1, -1], "harmful": [1, 1]}
    if as_sets:
        assert [[ratio < 1 for ratio, _, _ in own] for own in found.effects] == [[True, True], [False, False]]
