from collections import Counter

import pytest
from SurvSet.data import SurvLoader

import koxkit
from koxkit.data.preparation import prepare
from koxkit.errors import DataError
from koxkit.statistics import LCD
from tests.helpers import selected_in

INDEX = SurvLoader().df_ds
NARROW = INDEX[~INDEX["is_td"] & (INDEX["n_num"] + INDEX["n_fac"] <= 1000)]


def test_nki70_is_tidy_and_credited():
    X, y = koxkit.datasets.load("nki70")
    assert X.shape == (144, 75)
    assert list(X.select_dtypes("category")) == ["Diam", "N", "ER", "Grade"]
    assert y.dtype.names == ("event", "time")
    assert y["event"].sum() == 48
    assert "penalized" in X.attrs["source"]


def test_the_papers_five_features_are_the_commonest_selection_from_nki70():
    X, y = koxkit.datasets.load("nki70")
    recipe = koxkit.Recipe(statistic=LCD(cv=5))
    cohort = prepare(X, y)
    selections = [frozenset(selected_in(cohort, recipe, seed)) for seed in range(100)]
    (nothing, empty), (commonest, _) = Counter(selections).most_common(2)
    assert not nothing
    assert empty > 50
    assert commonest == {"N", "QSCN6L1", "ZNF533", "IGFBP5_1", "PRC1"}
    first = recipe.run(X, y, seed=selections.index(nothing))
    assert "cannot report fewer than 1/q = 5" in first.notes[-1]
    assert first.table["feature"][0] in commonest


@pytest.mark.parametrize("name", NARROW["ds"])
def test_every_narrow_cohort_runs_with_default_options(name):
    X, y = koxkit.datasets.load(name)
    rows = slice(None, None, 1 + len(X) // 1000)  # tall tables belong to the benchmarks
    X, y = X[rows], y[rows]
    result = koxkit.select(X, y, seed=0)
    assert result.n_events == y["event"].sum()
    assert set(result.selected) <= set(result.features) <= set(X)
    assert not any("converge" in note for note in result.notes)


@pytest.mark.parametrize("name", INDEX.loc[INDEX["is_td"], "ds"])
def test_cohorts_of_intervals_run_by_patient(name):
    X, y = koxkit.datasets.load(name)
    result = koxkit.select(X, y, recipe="guided", seed=0)
    assert name in koxkit.datasets.names(intervals=True)
    assert (result.n_samples, result.n_events) == (len(set(y["id"])), y["event"].sum())
    assert result.features == list(X)


def test_paired_eyes_give_one_row_a_patient():
    X, _ = koxkit.datasets.load("diabetes")
    assert len(X) == 197


def test_the_level_missing_is_a_missing_value():
    X, y = koxkit.datasets.load("colon")
    assert X["differ"].isna().sum() == 23
    with pytest.raises(DataError, match=r"'differ'.*missing"):
        prepare(X[["differ", "age"]], y, {"missing": "refuse"})


def test_flchains_cause_of_death_is_left_out_and_its_strong_predictors_are_not():
    cohort = prepare(*koxkit.datasets.load("flchain"))
    assert "'chapter' determines the event" in str(cohort.notes)
    assert len(cohort.features) == 9


def test_a_site_column_does_not_wipe_out_the_lung_cohort():
    assert "sex" in koxkit.select(*koxkit.datasets.load("cancer"), seed=0).selected


def test_a_wrong_name_gets_a_suggestion():
    with pytest.raises(DataError, match="Did you mean 'nki70'"):
        koxkit.datasets.load("nki7")
