"""The guarantee, the reasons for an empty list, and the cohort's medians, in words."""

import re

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core.conditions import Conditions, Exact
from koxkit.filters import EValues
from koxkit.report.clinical import overview
from tests.helpers import ROOT, simulated

QUICK = {"name": "default", "draws": 2}


def longest_sentence(text):
    return max(len(sentence.split()) for sentence in re.split(r"(?<=\.) (?=[A-Z])", text))


@pytest.mark.parametrize("recipe", [QUICK, "paper", "guided", "posterior", "cox-bh", "dcrt"])
def test_a_plain_guarantee_is_a_few_short_sentences(recipe):
    guarantee = koxkit.select(*simulated(n=80, p=4, signals=2), recipe=recipe, seed=0).guarantee
    assert 3 <= guarantee.count(". ") + 1 <= 5
    assert longest_sentence(guarantee) <= 33
    assert "approximate" in guarantee


def test_every_condition_is_kept_word_for_word_and_an_approximation_ends_exactness():
    exact = Conditions(Exact("pigs fly"), ("cows sing", "hens swim"))
    assert exact.in_words() == (
        "The bound is exact. It assumes that pigs fly, and that cows sing. It also assumes that hens swim."
    )
    assert exact._replace(of_design=("cows sing (an approximation)",)).in_words() == (
        "The bound is approximate. It assumes that pigs fly. As an approximation, it assumes that cows sing."
    )


def test_an_earlier_result_keeps_its_wording_when_it_is_saved_again(tmp_path):
    earlier = koxkit.Result.load(ROOT / "tests/fixtures/v2/posterior.json")
    earlier.save(tmp_path / "result.json")
    again = koxkit.Result.load(tmp_path)
    assert "provided that" in earlier.guarantee
    assert (again.guarantee, again.notes) == (earlier.guarantee, earlier.notes)


@pytest.mark.parametrize(
    ("cohort", "recipe", "fdr", "cause"),
    [
        ("veteran", "paper", 0.1, "With only 6 features to test, no data could have given a selection"),
        ("whas500", "paper", 0.1, "cannot report fewer than 1/q = 10"),
        ("e1684", "default", 0.05, "must outrank every winning copy in 25 of 30 draws"),
        ("wpbc", "paper", 0.1, "correlated above 0.8 with their originals"),
    ],
)
def test_an_empty_list_names_the_method_where_a_test_finds_signals(cohort, recipe, fdr, cause):
    X, y = koxkit.datasets.load(cohort)
    assert koxkit.select(X, y, recipe="guided", fdr=fdr, seed=0).selected
    result = koxkit.select(X, y, recipe=recipe, fdr=fdr, seed=0)
    why = result.notes[-1]
    assert cause in why
    assert "method 'guided'" in why
    assert ("events are" in why) == (result.diagnostics["signal"]["p_value"] > 0.05)
    assert "own it" not in why


def test_the_events_are_not_blamed_where_no_data_could_pass():
    why = koxkit.select(*simulated(n=30, p=4, signals=0), recipe="paper", fdr=0.1, seed=0).notes[-1]
    assert "no data could" in why
    assert "events are" not in why


def test_a_lone_signal_passes_in_just_the_number_of_draws_that_is_stated():
    def selection(leading):
        return EValues(fdr=0.1).select(np.c_[np.where(np.arange(30) < leading, 5.0, 0.0), -np.ones((30, 3))], 14)

    assert "in 22 of 30 draws, and the best feature did so in 21" in selection(21).why_empty
    assert (selection(21).selected.any(), selection(22).selected.any()) == (False, True)


def on_the_age_scale(hazard, n=3000):
    """Everyone is followed for 12 to 14 years, from an age between 40 and 70."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(40, 70, n)
    lifetime = rng.exponential(1 / hazard, n)
    followed = rng.uniform(12, 14, n)
    table = pd.DataFrame(rng.standard_normal((n, 2)), columns=["a", "b"])
    return table.assign(entry=entry, exit=entry + np.minimum(lifetime, followed), died=lifetime <= followed)


def described(table, **options):
    result = koxkit.select(table, entry="entry", time="exit", event="died", recipe="guided", seed=0, **options)
    return result.details.cohort, overview(result, result.details.cohort)


def test_on_the_age_scale_follow_up_is_a_length_and_the_median_is_an_age():
    cohort, words = described(on_the_age_scale(hazard=0.04))
    assert cohort["median_follow_up"] == pytest.approx(13, abs=0.1)
    assert cohort["median_survival"] == pytest.approx(40 + np.log(2) / 0.04, abs=3)
    assert "for a patient who was event-free at 40" in words
    assert "median survival" not in words


def test_follow_up_in_intervals_is_the_time_observed():
    table = on_the_age_scale(hazard=0.01, n=400).rename_axis("patient").reset_index()
    earlier = table.assign(entry=table["entry"] - 10, exit=table["entry"] - 5, died=False, a=-table["a"])
    cohort, _ = described(pd.concat([earlier, table], ignore_index=True), id="patient")
    assert cohort["median_follow_up"] == pytest.approx(13 + 5, abs=0.2)


def test_a_death_before_others_have_entered_does_not_set_the_median():
    table = on_the_age_scale(hazard=0.04)
    table.loc[0, ["entry", "exit", "died"]] = [20.0, 21.0, True]
    assert described(table)[0]["median_survival"] == pytest.approx(40 + np.log(2) / 0.04, abs=3)


def test_an_unweighted_case_cohort_sample_gets_no_medians():
    table = on_the_age_scale(hazard=0.01).eval("exit = exit - entry").assign(entry=0.0)
    outside = table.index >= 300
    table.loc[outside, "entry"] = table["exit"] * 0.9999
    cohort, words = described(table[~outside | table["died"]])
    assert (cohort["median_follow_up"], cohort["median_survival"]) == (None, None)
    assert "No median follow-up or survival is given" in words


def test_two_eyes_are_described_as_rows_and_their_result_opens(tmp_path):
    X, y = simulated(n=200, p=3, signals=2)
    table = pd.DataFrame(X, columns=list("abc")).assign(patient=np.arange(200) // 2, sign=np.sign(X[:, 2] - X[:, 1]))
    koxkit.select(table, y, id="patient", cluster_by="patient", seed=0).export(tmp_path)
    assert koxkit.Result.load(tmp_path).n_samples == 100
    assert "100 patients, in 200 rows, had" in (tmp_path / "report.html").read_text()
    levels = pd.read_csv(tmp_path / "baseline.csv").dropna(subset="level")
    assert (levels["rows"].sum(), levels["percent"].sum()) == (200, pytest.approx(100))
