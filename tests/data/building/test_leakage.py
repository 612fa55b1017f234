"""Columns measured after baseline. Their names give nothing away unless a test is about names."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import koxkit
from koxkit.data.endpoints import Endpoints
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


def warned_of(cohort):
    return [label for label in cohort.features if any(f"'{label}'" in n for n in cohort.notes if "Warning" in n)]


def trial(seed, n=800, mean=500):
    rng = np.random.default_rng(seed)
    flag = rng.random(n) < 0.4
    death = np.ceil(rng.exponential(np.where(flag, mean, 2 * mean)))
    end = np.ceil(rng.uniform(300, 1200, n))
    table = pd.DataFrame({"time": np.minimum(death, end), "event": death <= end, "x": rng.standard_normal(n)})
    return table.assign(flag=flag.astype(int)), rng


def stopped(table, when):
    return np.minimum(table["time"], np.ceil(when))


BESIDE_A_TIME = {
    "an arm, beside the days on treatment": lambda t, rng: stopped(t, rng.exponential(500, len(t))),
    "an arm, of which only one is ever stopped": lambda t, rng: stopped(t, np.where(t["flag"], 900 * t["x"] ** 2, 9e9)),
    "an arm with a short course": lambda t, rng: stopped(t, np.where(t["flag"], rng.uniform(5, 25, len(t)), 9e9)),
    "an arm with an operation": lambda t, rng: stopped(t, rng.uniform(1, 20, len(t))).where(t["flag"] == 1),
    "a disease that was there already": lambda t, rng: stopped(t, rng.exponential(9000, len(t)) * (1 - t["flag"])),
}


@pytest.mark.parametrize("kind", BESIDE_A_TIME)
def test_a_baseline_flag_stays_beside_a_time_that_depends_on_it(kind):
    for seed in range(3):
        table, rng = trial(seed)
        assert "flag" in read(table.assign(flag_days=BESIDE_A_TIME[kind](table, rng))).features


def test_a_rare_and_quickly_lethal_stage_stays_in_a_registry():
    rng = np.random.default_rng(0)
    stage = rng.choice(["I", "II", "IV"], 40_000, p=[0.7, 0.29, 0.01])
    death = rng.exponential(pd.Series(stage).map({"I": 600, "II": 200, "IV": 0.2}))
    end = rng.uniform(0, 15, len(stage))
    assert read(pd.DataFrame({"time": np.minimum(death, end), "event": death <= end, "a": stage})).features == ["a"]


def test_days_in_hospital_a_flag_by_a_fixed_day_and_a_recurrence_are_proved():
    table, rng = trial(0, mean=300)
    at = np.ceil(rng.exponential(500, len(table)))
    watched = np.where(table["event"] & (rng.random(len(table)) < 0.3), np.ceil(0.7 * table["time"]), table["time"])
    later = {
        "a": stopped(table, rng.gamma(2, 9, len(table))),
        "b": table["event"] & (table["time"] <= 60),
        "c": np.minimum(at, watched),
        "d": at <= watched,
        "e": table["time"] > 90,
    }
    assert read(table.assign(**later)).features == ["x", "flag"]


def test_an_entry_time_that_was_not_declared_stays_with_a_warning():
    """Many are referred shortly before they die, years after their diagnosis."""
    rng = np.random.default_rng(0)
    entry = np.ceil(rng.exponential(1500, 3000))
    stay = np.ceil(rng.exponential(rng.choice([10, 900], 3000)))
    cohort = read(pd.DataFrame({"time": entry + stay, "event": rng.random(3000) < 0.7, "referred": entry}))
    assert cohort.features == warned_of(cohort) == ["referred"]


def test_a_fixed_day_in_the_name_is_proof_where_the_events_are_too_few():
    table = TABLE.assign(m100=DEAD & (TIME <= 100), m=DEAD & (TIME <= 100))
    cohort = read(table)
    assert (cohort.features, warned_of(cohort)) == ([*BASELINE, "m"], ["m"])


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["DFS_STATUS", "demographic.vital_status", "days_to_last_follow_up", "DTHFL"], []),
        (["PFI", "PFI.time"], []),
        (
            ["PFI", "OS9", "tumor_status", "relapse", "prior_relapse"],
            ["PFI", "OS9", "tumor_status", "relapse", "prior_relapse"],
        ),
    ],
)
def test_a_name_is_proof_only_if_a_standard_defines_it(names, kept):
    cohort = read(TABLE.assign(**{name: np.random.default_rng(k).random(300) for k, name in enumerate(names)}))
    assert cohort.features == [*BASELINE, *kept]
    assert warned_of(cohort) == [name for name in kept if name in ("PFI", "relapse")]


def test_a_cumulative_dose_and_a_later_treatment_stay_with_a_warning():
    table, rng = trial(1)
    dose = table["time"] * rng.uniform(0.5, 1, len(table)) * rng.choice([10, 20, 40], len(table))
    cohort = read(table.assign(a=dose.round(), b=(table["time"] > 200) & (rng.random(len(table)) < 0.5)))
    assert (cohort.features, warned_of(cohort)) == (["x", "flag", "a", "b"], ["a", "b"])


def test_the_spared_level_of_a_strong_risk_factor_is_not_taken_for_a_later_treatment():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        flag = rng.random(300) < 0.15
        onset = rng.exponential(np.where(flag, 1, 15))
        end = rng.uniform(1, 4, 300)
        table = pd.DataFrame({"time": np.minimum(onset, end), "event": onset <= end, "a": flag})
        assert "short follow-up" not in str(read(table).notes)


def test_a_warning_stands_beside_a_suspect_in_the_list(cli, tmp_path):
    table = TABLE.assign(recurrence=RNG.random(300) < np.where(DEAD, 0.8, 0.1), father_died=RNG.random(300) < 0.5)
    result = koxkit.select(table, time="time", event="event", seed=0)
    assert "recurrence" in result.selected
    assert [note[:22] for note in result.notes if "Warning" in note] == [
        "Warning: kept 1 column",
        "Warning: 'recurrence' ",
    ]
    assert result.table.query("warning != ''")["feature"].tolist() == ["recurrence"]
    result.export(tmp_path)
    marked = "recurrence (warning: may be from after baseline)"
    assert f"<li>{marked}</li>" in (tmp_path / "report.html").read_text()
    shown = cli("refilter", tmp_path / "result.json")
    assert marked in shown.out
    assert "'recurrence' is selected" in shown.err
    assert "is selected" not in str(result.refilter(fdr=0.01).notes)


ODD = {
    "row": np.arange(300) + 1,
    "start": ENTERED,
    "end": ENTERED + TIME,
    "RANDID": RNG.choice(10**6, 300, replace=False),
    "nearly": np.where(DEAD ^ (np.arange(300) % 45 == 0), "yes", "no"),
    "a few events": DEAD & (np.arange(300) % 12 == 0),
} | {f"{kind}: {name}": values for kind, columns in LATER.items() for name, values in columns.items()}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    names=st.lists(st.sampled_from(list(ODD)), unique=True, max_size=8),
    rows=st.sampled_from([15, 40, 90, 300]),
    genes=st.sampled_from([0, 260]),
    seed=st.integers(0, 1000),
)
def test_the_features_depend_on_the_order_of_no_rows_or_columns(names, rows, genes, seed):
    rng = np.random.default_rng(seed)
    wide = pd.DataFrame(rng.lognormal(size=(300, genes))).add_prefix("gene")
    table = TABLE.join(wide).assign(**{name: ODD[name] for name in names}).head(rows)
    orders = [table, table.sample(frac=1, random_state=rng), table.sort_values(["event", "time"])]
    found = [
        set(read(each.reset_index(drop=True).sample(frac=1, axis=1, random_state=rng)).features) for each in orders
    ]
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("periods", [0.02, 0.5, 4])
@pytest.mark.parametrize("seed", range(4))
def test_no_baseline_column_is_removed_for_heavily_tied_times(periods, seed):
    rng = np.random.default_rng(seed)
    n = 600
    ph = rng.normal(7.4, 0.05, n).round(2)
    baseline = {"ph": ph, "year": rng.integers(2005, 2016, n), "x1": rng.binomial(1, 0.3, n)}
    death = rng.exponential(np.exp(10 * (ph - 7.4) - baseline["x1"]))
    censoring = rng.exponential(2, n)
    outcome = {"time": np.ceil(np.minimum(death, censoring) * periods), "event": death < censoring}
    assert read(pd.DataFrame(outcome | baseline)).features == list(baseline)


@pytest.mark.parametrize("many", [False, True])
def test_a_later_measurement_is_found_among_many_columns_whose_blanks_go_with_death(many):
    rng = np.random.default_rng(0)
    time = rng.exponential(size=2500)
    event = rng.random(2500) < 0.3
    table = pd.DataFrame(rng.standard_normal((2500, 210))).add_prefix("x")
    table = table.mask(rng.random(table.shape) < np.where(event, 0.03, 0.005)[:, None])
    table["x7"] = table["x7"].mask(time < 0.04)
    table = table.assign(time=time, event=event)
    if many:
        endpoints = Endpoints(table, {"death": {"time": "time", "event": "event"}}, {}, {})
        endpoints.share(endpoints.followed("death")[0])
    cohort = endpoints.cohort("death")[0] if many else read(table)
    assert list(cohort.doubts) == ["x7"]
