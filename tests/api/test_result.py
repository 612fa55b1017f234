import json

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit import Recipe, Result
from koxkit.errors import RecipeError, StoreError
from koxkit.filters import PFER, EValues
from koxkit.statistics import LCD
from tests.helpers import clinic, simulated


@pytest.fixture(scope="module")
def result():
    return koxkit.select(*simulated(), seed=0)


def test_it_saves_and_loads_whole(result, tmp_path):
    result.save(tmp_path / "r.json")
    loaded = Result.load(tmp_path / "r.json")
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(loaded.table, result.table)
    assert set(range(8)) <= set(loaded.selected)
    assert {"python", "koxkit", "numpy"} <= set(loaded.versions)


def test_it_opens_without_its_components(tmp_path):
    class Private(LCD):
        pass

    Recipe(statistic=Private).run(*simulated(), seed=0).save(tmp_path / "r.json")
    assert Result.load(tmp_path / "r.json").refilter(fdr=0.5).recipe["statistic"]["name"] == "Private"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade koxkit"),
        ({"format": "x"}, "not a koxkit"),
        ({"selected": []}, "damaged"),
        ({"verdict": 1}, "damaged"),
    ],
)
def test_other_files_are_refused(result, tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(result.to_dict() | change))
    with pytest.raises(StoreError, match=message):
        Result.load(tmp_path / "r.json")


def test_the_hash_follows_the_data(result):
    X, y = simulated()
    assert koxkit.select(pd.DataFrame(X), y, recipe="paper").data_hash == result.data_hash
    X[3, 3] += 1e-9
    assert koxkit.select(X, y, recipe="paper").data_hash != result.data_hash


@pytest.mark.parametrize("rule", [EValues(fdr=0.05), PFER(pfer=2)])
def test_refiltering_equals_a_new_run(result, rule):
    rerun = Recipe.from_dict(result.recipe).replace(filter=rule).run(*simulated(), seed=0)
    refiltered = result.refilter(rule)
    pd.testing.assert_frame_equal(refiltered.table, rerun.table)
    assert refiltered.guarantee == rerun.guarantee != result.guarantee
    assert "changed after the run" in str(refiltered.notes)


def test_refiltering_respects_what_a_filter_supports(result):
    with pytest.raises(RecipeError, match="several draws"):
        result.refilter("knockoff+")


def test_the_table_grades_the_evidence(result):
    table = result.table.set_index("feature")
    assert list(table["selected"]) == sorted(table["selected"], reverse=True)
    assert (table.loc[range(8), "direction"] == "higher hazard").all()
    assert np.array_equal(table.sort_index()["win_rate"], (result.contrasts > 0).mean(axis=0))
    for feature, level in table["smallest_level"].dropna().items():
        assert feature in result.refilter(fdr=level).selected
        assert level == 0.01 or feature not in result.refilter(fdr=level - 0.01).selected


def test_a_categoricals_direction_names_the_level():
    table = clinic(300)
    table["time"] *= np.where(table["stage"] == "III", 9, 1)
    table.loc[:60, "stage"] = "I"
    result = koxkit.select(table, time="time", event="event", seed=0)
    assert result.table.set_index("feature").loc["stage", "direction"] == "lower hazard for level III than for I"
