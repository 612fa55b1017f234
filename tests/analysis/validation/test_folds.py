import json
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import koxkit
from benchmarks.dependent_designs import drifting
from koxkit.analysis.validation import scoring
from koxkit.core import Method
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.errors import RecipeError
from tests.analysis.prediction.test_predict import OUTCOME, clinic
from tests.helpers import survival


@pytest.fixture(autouse=True)
def _few_resamples(monkeypatch):
    monkeypatch.setattr(scoring, "_RESAMPLES", 20)


class Strongest(Method):
    """It overfits as far as it can, and keeps what it saw."""

    supports = EVERY_DESIGN | DEPENDENT_ROWS | {"gaps"}
    seen: ClassVar[list] = []

    def select(self, cohort, level, rng):
        self.seen.append(cohort)
        scores = np.abs((cohort.outcome.time - cohort.outcome.time.mean()) @ cohort.covariates.values)
        return np.isin(np.arange(len(cohort.features)), cohort.covariates.groups[np.argsort(-scores)[:10]])


@pytest.mark.slow
def test_on_noise_the_concordance_is_a_half_though_selecting_first_claims_far_more():
    rng = np.random.default_rng(0)
    held_out = []
    for seed in range(6):
        X = rng.standard_normal((120, 200))
        y = survival(np.zeros(120), rng)
        found = koxkit.validate(X, y, recipe=Strongest(), seed=seed)
        held_out.append(found.concordance)
    assert np.mean(held_out) == pytest.approx(0.5, abs=0.05)
    assert found.result.validate(X, y).concordance > 0.62


def test_a_fold_that_selects_nothing_predicts_the_baseline():
    found = koxkit.validate(clinic(0)[["noise", "sex", "days", "dead"]], **OUTCOME, recipe="guided", fdr=1e-6, seed=0)
    assert found.sizes == [0] * 5
    assert found.concordance == 0.5
    scores = found.table.groupby("measure")["estimate"].mean()
    assert scores["Brier score"] == pytest.approx(scores["Brier score of one chance for all"], abs=0.005)


def test_the_gain_and_the_frequencies_from_python_and_the_command_line(tmp_path, cli):
    table = clinic(0)
    found = koxkit.validate(table, **OUTCOME, adjust="age", recipe="guided", fdr=0.01, seed=0, n_jobs=2)
    measures = found.table.set_index("measure")
    assert measures.loc["concordance without the features", "estimate"] > 0.6
    assert measures.loc["gain in concordance", "lower"] > 0
    assert dict(found.shares) == {"crp": 1, "stage": 1, "noise": 0, "sex": 0}
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--time", "days", "--event", "dead", "--adjust", "age", "--recipe", "guided", "--fdr", 0.01, "--seed", 0]
    assert json.loads(cli("validate", tmp_path / "a.csv", *flags, "--json").out) == found.to_dict()


def test_each_fold_finds_its_own_medians_levels_and_constants():
    table = clinic(0, 200).assign(rare=np.arange(200) == 0)
    table.loc[0, "stage"] = "IV"
    table.loc[:20, "age"] = np.nan
    Strongest.seen.clear()
    koxkit.validate(table, **OUTCOME, recipe=Strongest(), folds=3, seed=0)
    folds = Strongest.seen[1:]
    assert sorted(len(cohort.columns) for cohort in folds) == [6, 8, 8]
    for cohort in folds:
        ages = cohort.covariates.values[:, 0]
        missing = cohort.gaps[:, 0]
        assert set(ages[missing]) == {np.sort(ages[~missing])[np.sum(~missing) // 2]}


def test_folds_too_small_to_compare_within_are_refused():
    with pytest.raises(RecipeError, match="Use fewer folds="):
        koxkit.validate(clinic(0, 40), **OUTCOME, folds=40)


def test_folds_divide_no_patient():
    case = drifting(np.random.default_rng(0), 3)
    Strongest.seen.clear()
    found = koxkit.validate(case.X, **case.options, recipe=Strongest(), seed=0)
    whole, *folds = (pd.Series(cohort.outcome.patients).value_counts() for cohort in Strongest.seen)
    assert all((fold == whole[fold.index]).all() for fold in folds)
    assert found.scores.patients == 300
