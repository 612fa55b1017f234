"""Columns measured after baseline. Their names give nothing away unless a test is about names."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from tests.exports import patients, read, relapse

TABLE = patients(n=300)
BASELINE = list(TABLE.columns[2:])
RNG = np.random.default_rng(0)
DEAD, TIME = TABLE["event"] == 1, TABLE["time"]
CAUSE = RNG.choice(["Tumor", "Herz", "Unfall"], 300, p=[0.6, 0.3, 0.1])
SOONER, RELAPSED = relapse(TABLE)
ENTERED = 18_000 + RNG.integers(3000, size=300)
SLIP = np.arange(300) == 7

LATER = {
    "a status of three levels": {"a": np.where(DEAD, CAUSE, "lebt")},
    "with a mistaken entry": {"a": np.where(DEAD ^ SLIP, CAUSE, "lebt")},
    "numeric codes": {"a": np.where(DEAD, RNG.choice([1, 3], 300), 2)},
    "a cause that the living lack": {"a": np.where(DEAD, CAUSE, None)},
    "a number that the living lack": {"a": np.where(DEAD, RNG.normal(size=300), np.nan)},
    "a number that is 0 for the living": {"a": np.where(DEAD, RNG.uniform(1, 9, 300), 0)},
    "death from one cause": {"a": (DEAD & (CAUSE == "Tumor")).astype(int)},
    "the time in months": {"a": (TIME / 30.4375).round(1)},
    "a function of the time": {"a": np.sqrt(TIME)},
    "another endpoint": {"a": SOONER, "b": RELAPSED},
    "which counts death too": {"a": SOONER, "b": RELAPSED | DEAD},
    "in whole months": {"a": (SOONER / 30.4).round(), "b": RELAPSED},
    "in years, with gaps": {
        "a": (SOONER / 365.25).round(3).mask(RNG.random(300) < 0.2),
        "b": np.where(RELAPSED, "ja", "nein"),
    },
}


@pytest.mark.parametrize("kind", LATER)
def test_what_was_measured_later_is_left_out_with_a_warning_and_can_be_brought_back(kind):
    table = TABLE.assign(**LATER[kind])
    cohort = read(table)
    assert cohort.features == BASELINE
    (warning,) = [note for note in cohort.notes if note.startswith("Warning")]
    assert all(f"'{name}'" in warning for name in LATER[kind])
    assert read(table, include=["*", *LATER[kind]]).features == [*BASELINE, *LATER[kind]]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (ENTERED, ENTERED + TIME),
        (TABLE["age"], (TABLE["age"] + TIME / 365.25).round(1)),
        (pd.to_datetime(ENTERED, unit="D"), pd.to_datetime(ENTERED + TIME, unit="D")),
    ],
)
def test_the_end_of_follow_up_is_told_from_its_start(start, end):
    cohort = read(TABLE.drop(columns="age").assign(a=start, b=end))
    assert "b" not in cohort.features
    assert "after baseline: 'b' is a date or an age at the end of follow-up. " in str(cohort.notes)


def test_a_status_is_known_by_a_time_that_is_recorded_only_where_it_happened():
    assert read(TABLE.assign(a=SOONER.where(RELAPSED == 1), b=RELAPSED)).features == BASELINE


def test_the_longer_endpoint_is_left_out_of_an_analysis_of_the_shorter():
    table = TABLE.assign(time=SOONER, event=RELAPSED, SG_MESES=(TIME / 30.4).round(2), SG_ESTADO=TABLE["event"])
    assert read(table.assign(event=RELAPSED | TABLE["event"])).features == BASELINE


@pytest.mark.parametrize("n", [40, 300, 6000])
@pytest.mark.parametrize("censoring", ["random", "one day", "staggered"])
@pytest.mark.parametrize("effect", [2.0, 5.0])
def test_a_strong_baseline_predictor_is_never_dropped(effect, censoring, n):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        score, carrier, stage = rng.standard_normal(n), rng.random(n) < 0.25, rng.integers(4, size=n)
        entry = rng.uniform(0, 0.9, n)
        for name, values, eta in [
            ("death_risk_score", score, score),
            ("predicted_days", np.exp(-effect * score), score),
            ("prior_relapse", carrier, carrier),
            ("stage", pd.Categorical(stage), stage / 2),
        ]:
            death = rng.exponential(np.exp(-effect * eta))
            end = (
                np.quantile(death, 0.5)
                * {"random": rng.exponential(2, n), "one day": 1, "staggered": 2 - entry}[censoring]
            )
            table = pd.DataFrame({"time": np.minimum(death, end), "event": death <= end, "entry": entry, name: values})
            assert read(table).features == ["entry", name]


def test_baseline_facts_that_go_with_the_outcome_for_other_reasons_stay():
    age_at_exit = TABLE["age"] + TIME / 365.25
    assert read(TABLE.assign(time=age_at_exit)).features == BASELINE
    all_ages = RNG.uniform(1, 90, 300)
    assert read(TABLE.assign(age=all_ages, time=all_ages + TIME / 365.25), entry=all_ages).features == BASELINE
    # The first wave was followed until all had died, and the second only briefly.
    first = np.arange(300) < 100
    death = RNG.exponential(500, 300)
    end = np.where(first, 9000, RNG.uniform(0, 700, 300))
    assert "wave" in read(TABLE.assign(time=np.minimum(death, end), event=death <= end, wave=first)).features
    risky = RNG.random(300) < np.where(RELAPSED, 0.9, 0.3)
    assert read(TABLE.assign(time_to_relapse=SOONER, prior_relapse=risky)).features == [*BASELINE, "prior_relapse"]


def test_a_doubt_is_voiced_beside_the_selection_only_while_the_column_is_selected(cli, tmp_path):
    table = TABLE.assign(recurrence=RNG.random(300) < np.where(DEAD, 0.8, 0.1), father_died=RNG.random(300) < 0.5)
    result = koxkit.select(table, time="time", event="event", seed=0)
    assert "recurrence" in result.selected
    assert [note[:34] for note in result.notes if "Warning" in note] == ["Warning: 'recurrence' is selected,"]
    result.save(tmp_path / "result.json")
    shown = cli("refilter", tmp_path / "result.json")
    assert shown.out.index("'recurrence' is selected") < shown.out.index("e-value")
    assert "'recurrence' is selected" in shown.err
    assert "is selected" not in str(result.refilter(fdr=0.01).notes)
