"""Reading many outcomes: a biobank's dates, dicts of options, and wildcards."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from benchmarks.biobank_cohort import OPTIONS, biobank
from koxkit.data.endpoints import Endpoints
from koxkit.data.preparation import prepare
from koxkit.errors import DataError, RecipeError
from tests.analysis.many.cohorts import plain

PEOPLE = {
    # baseline, disease, death, lost: the days of follow-up, and how it ends
    "incident": ("2010-01-01", "2010-01-11", None, None, 10, 1),
    "before death": ("2010-01-01", "2010-01-21", "2010-02-01", None, 20, 1),
    "on the day of death": ("2010-01-01", "2010-01-06", "2010-01-06", None, 5, 1),
    "recorded after death": ("2010-01-01", "2010-03-01", "2010-01-08", None, 7, 1),
    "on the closing date": ("2010-01-01", "2010-12-31", None, None, 364, 1),
    "recorded after death and the close": ("2010-01-01", "2037-07-07", "2010-01-09", None, 8, 2),
    "after the close": ("2010-01-02", "2011-06-01", None, None, 363, 0),
    "after being lost": ("2010-01-01", "2010-06-01", None, "2010-01-31", 30, 0),
    "died": ("2010-01-01", None, "2010-01-04", None, 3, 2),
    "died after the close": ("2010-01-03", None, "2012-01-01", None, 362, 0),
    "prevalent": ("2010-01-01", "1900-01-01", None, None, None, None),
    "prevalent that day": ("2010-01-01", "2010-01-01", None, None, None, None),
    "no baseline": (None, "2010-05-01", None, None, None, None),
    "came after the close": ("2011-02-01", None, None, None, None, None),
}
CLOSING = {"closing": ["2010-12-31", "lost"], "death": "died"}


def people():
    table = pd.DataFrame(list(PEOPLE.values()), columns=["baseline", "first_gout", "died", "lost", "days", "cause"])
    return table.assign(x=np.sin(np.arange(len(table))), born="1960-01-01")


def read(table, outcomes="first_*", dates=CLOSING, **options):
    return Endpoints(table.drop(columns=["days", "cause"]), outcomes, {"start": "baseline", **options}, dates)


@pytest.mark.parametrize("form", ["text", "datetime", "file"])
def test_follow_up_ends_at_the_first_of_the_disease_death_and_the_close(form, tmp_path):
    table = people()
    expected = table.dropna(subset="days")
    source = table.drop(columns=["days", "cause"])
    if form == "datetime":
        source = source.assign(**{name: pd.to_datetime(source[name]) for name in source if name != "x"})
    elif form == "file":
        source.to_csv(source := tmp_path / "people.csv", index=False)
    followed = Endpoints(source, "first_*", {"start": "baseline"}, CLOSING).followed("first_gout")[0]
    np.testing.assert_allclose(followed.outcome.time * 365.25, expected["days"])
    assert followed.outcome.causes.tolist() == expected["cause"].tolist()
    assert dict(followed.table.left_out) == {
        "with no baseline date": 1,
        "with no follow-up": 1,
        "who had it at baseline": 2,
    }


def test_a_birth_date_makes_age_the_clock():
    outcome = read(people(), dates=CLOSING | {"birth": "born"}).followed("first_gout")[0].outcome
    assert outcome.entry[0] == pytest.approx(50, abs=0.01)
    np.testing.assert_allclose((outcome.time - outcome.entry) * 365.25, people()["days"].dropna())


def test_a_model_without_delayed_entry_is_refused_by_the_name_of_the_birth_date():
    with pytest.raises(RecipeError, match="needed for birth="):
        koxkit.select_many(people(), "first_*", start="baseline", **CLOSING, birth="born", model="fine-gray")


def test_a_wildcard_passes_over_the_other_dates_and_death_can_be_named():
    table = people().rename(columns={"died": "first_death"})
    dates = CLOSING | {"death": "first_death"}
    assert read(table, dates=dates).names == ["first_gout"]
    outcome = read(table, ["first_*", "first_death"], dates).followed("first_death")[0].outcome
    assert (outcome.n_events, outcome.causes) == (5, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dates": {"death": "died"}}, "need start= .* and closing="),
        ({"dates": {"closing": "lost"}}, "Column 'lost', the row with index 0.*no closing date"),
        ({"dates": CLOSING | {"death": "born"}}, "Column 'born'.*before the baseline"),
        ({"dates": {"closing": 2022}}, "is 2022, which is no date"),
        ({"outcomes": "frist_*"}, "No column matches 'frist_"),
        ({"outcomes": []}, "is empty"),
        ({"event": "x"}, "event=.*does not go with dates"),
        ({"outcomes": {"gout": {"time": "x", "event": "x"}}}, "closing=.*goes with dates"),
        ({"outcomes": {"gout": "first_gout"}, "dates": {}}, "The outcome 'gout' is a str"),
        ({"outcomes": {"gout": {"adjust": "x"}}, "dates": {}}, "'adjust', which all outcomes must share"),
    ],
)
def test_what_cannot_be_meant_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        read(people(), **change)


@pytest.mark.parametrize("birth", [None, "born"])
def test_a_landmark_counts_from_baseline_on_either_clock(birth):
    outcome = read(people(), dates=CLOSING | {"birth": birth}, landmark=15 / 365.25).followed("first_gout")[0].outcome
    days = people()["days"]
    lengths = outcome.time - (outcome.entry if birth else 0)
    np.testing.assert_allclose(lengths * 365.25, days[days > 15] - 15)


def bank(**columns):
    return biobank(np.random.default_rng(0), 1500, 16, 2).table.assign(**columns)


@pytest.mark.parametrize("options", [{}, {"treatment": "sex", "adjust": "age"}])
def test_weights_are_no_feature_beside_dates_and_labels_name_the_diseases(options):
    table = bank(w=np.resize([1.0, 2.0, 3.0], 1500))
    many = koxkit.select_many(table, "first_*", **OPTIONS | options, weights="w", labels={"first_000": "Gout"}, seed=0)
    assert [result.features for result in many.results.values()] == 2 * [list(table.filter(like="protein"))]
    assert options or "Gout" in repr(many)


@pytest.mark.parametrize(
    ("where", "options"),
    [("sex=1", {}), (["sex=1", "age>0"], {"include": "protein_*", "birth": "born"}), ({"sex": 1}, {"adjust": "sex"})],
)
def test_a_disease_with_a_condition_is_that_of_the_patients_who_meet_it(where, options, tmp_path):
    table = bank(born="1950-06-01")
    table.to_csv(file := tmp_path / "bank.csv", index=False)
    options = OPTIONS | {"adjust": "age", "exclude": "born", "seed": 0} | options
    many = koxkit.select_many(file, {"first_*": {}, "*_001": {"where": where}}, **options)
    for name, rows in {"first_000": table, "first_001": table[table["sex"] == 1]}.items():
        incident = rows[~(rows[name] <= rows["baseline"])]
        counts = many.outcomes.set_index("outcome").loc[name, ["patients", "events", "prevalent"]]
        assert counts.tolist() == [len(incident), (incident[name] <= "2022-12-31").sum(), len(rows) - len(incident)]
    alone = koxkit.select_many(file, "first_*", where="sex=1", **options)["first_001"]
    np.testing.assert_allclose(many["first_001"].table["p_value"], alone.table["p_value"], rtol=0.05)


def test_a_joined_registry_without_the_healthy_is_refused():
    table = bank(id=[f"P{k}" for k in range(1500)])
    dates = ["died", "first_000", "first_001"]
    registry = table[["id", *dates]].dropna(subset=dates, how="all")
    with pytest.raises(DataError, match="every patient has the date of some disease or of death"):
        koxkit.select_many(table.drop(columns=dates), "first_*", **OPTIONS, id="id", join=registry)


def test_dates_that_cannot_be_true_draw_warnings():
    table = bank()
    table["first_000"] = table["first_000"].mask(table.index < 400, pd.Timestamp("1900-01-01"))
    is_dead = table["died"] < "2015"
    table["first_001"] = table["first_001"].mask(is_dead, pd.Timestamp("2020-01-01"))
    many = koxkit.select_many(table, "first_*", **OPTIONS, seed=0)
    assert any("400 patients have one and the same date" in note for note in many.notes)
    assert any(f"over a year after death in {is_dead.sum()} rows" in note for note in many.notes)


@pytest.mark.parametrize("column", ["first_000", "died"])
def test_a_column_that_holds_the_closing_date_for_the_healthy_is_refused(column):
    table = bank()
    table[column] = table[column].fillna(table["died"]).fillna(pd.Timestamp(OPTIONS["closing"]))
    with pytest.raises(DataError, match=f"Column '{column}' is never blank, and holds the closing date"):
        koxkit.select_many(table, "first_000", **OPTIONS)


def test_dates_of_death_among_the_cases_and_records_that_stop_early_draw_warnings():
    table = bank()
    table["first_late"] = table["baseline"] + pd.to_timedelta(np.linspace(1, 40_000, 1500).round(), "D")
    table["first_late"] = table["first_late"].mask(table["first_late"] > table["died"])
    assert not [note for note in koxkit.select_many(table, "first_*", **OPTIONS).notes if "Warning" in note]
    table["first_000"] = table["first_000"].fillna(table["died"])
    table["first_late"] = table["first_late"].where(table["first_late"] < "2018")
    notes = " ".join(koxkit.select_many(table, "first_*", **OPTIONS).notes)
    assert "'first_000' is the date of death for" in notes
    assert "cases of 'first_late' is in the last 25% of its follow-up" in notes


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("months", 365.25 / 12), (None, 365.25)])
def test_a_landmark_is_in_years_whatever_plain_numbers_count(unit, days):
    table = bank(end=pd.Timestamp(OPTIONS["closing"]))
    dates = {"death": "died", "closing": "end"}
    options = {"start": "baseline", "landmark": 2}
    expected = Endpoints(table, "first_*", options, dates).followed("first_000")[0].outcome
    columns = ["baseline", "died", "end", "first_000", "first_001"]
    table[columns] = table[columns].sub(table["baseline"], axis=0) / pd.Timedelta(days=days)
    found = Endpoints(table, "first_*", options | {"time_unit": unit}, dates).followed("first_000")[0].outcome
    np.testing.assert_allclose(found.time, expected.time, atol=1e-6)  # to which times are rounded
    if unit:
        with pytest.raises(DataError, match="Name their unit with time_unit="):
            Endpoints(table, "first_*", options, dates)


def test_one_outcomes_entry_is_the_others_feature_if_it_is_named():
    table, outcomes = plain()
    table["age"] = 60 + table.pop("x0")
    table["t2"] += table["age"]
    outcomes["c"]["entry"] = "age"
    unasked = koxkit.select_many(table, outcomes, seed=0)
    assert "age" not in unasked["a"].features
    assert any(note.startswith("Warning: 'age' is the entry of some outcomes") for note in unasked.notes)
    included = koxkit.select_many(table, outcomes, include=["*", "age"], seed=0)
    assert ("a", "age") in included.selected
    assert "age" not in included["c"].features
    assert "Adjusted for 'age'." in koxkit.select_many(table, outcomes, adjust="age", seed=0)["a"].notes


def test_another_outcomes_time_shows_that_the_event_came_before_death():
    table, outcomes = plain()
    table["t1"] = table["t0"] + table["e0"] * table["t1"]
    outcomes["a"]["competing"] = "e1"
    many = koxkit.select_many(table, outcomes, seed=0)
    assert many["a"].n_events == table["e0"].sum()
    assert many["a"].features == list(table.filter(like="x"))


def test_with_ages_for_dates_the_age_at_baseline_stays_a_covariate():
    table = bank()
    for name in ("died", "first_000", "first_001"):
        table[name] = table["age"] + (table[name] - table["baseline"]).dt.days / 365.25
    table = table.assign(last=table["age"] + 12).drop(columns="baseline")
    options = {"start": "age", "death": "died", "closing": "last", "seed": 0}
    assert "age" in koxkit.select_many(table, "first_*", **options)["first_000"].features
    assert "Adjusted for 'age'." in koxkit.select_many(table, "first_*", **options, adjust="age")["first_000"].notes


@pytest.mark.parametrize("options", [{"id": "USUBJID"}, {"where": {"site": "north"}}])
def test_a_row_for_each_patient_and_endpoint_is_read_by_each_outcomes_condition(options):
    table, outcomes = plain()
    table = table.assign(USUBJID=[f"P{k}" for k in range(400)], site=np.resize(["north", "north", "south"], 400))
    kept = table.filter(regex="^(x|USUBJID|site)")
    long = pd.concat(
        [
            kept.assign(PARAMCD=name, AVAL=table[own["time"]], dead=table[own["event"]])
            for name, own in outcomes.items()
        ],
        ignore_index=True,
    )
    by_row = {name: {"where": f"PARAMCD={name}"} for name in outcomes}
    many = koxkit.select_many(long, by_row, time="AVAL", event="dead", **options, seed=0)
    pd.testing.assert_frame_equal(many.table, koxkit.select_many(table, outcomes, **options, seed=0).table, rtol=1e-3)


def test_a_wildcard_overrides_no_guess():
    table = plain()[0]
    table = table.assign(x_months=12 * table["t0"], x_date=pd.date_range("2020-01-01", periods=400).astype(str))
    options = {"time": "t0", "event": "e0"}
    assert prepare(table, None, options | {"include": "x*"}).features == [f"x{k}" for k in range(12)]
    assert "x_months" in prepare(table, None, options | {"include": ["x*", "x_months"]}).features


def test_an_outcome_has_the_cohort_that_select_would_read():
    table, outcomes = plain()
    table.iloc[:9, 3] = np.nan
    table["site"] = np.resize(["a", "b", "c"], len(table))
    table.loc[::7, "t1"] = np.nan
    options = {"adjust": "x5", "strata": "site"}
    endpoints = Endpoints(table, outcomes, options, {})
    endpoints.share(endpoints.followed("a")[0])
    ours, rows = endpoints.cohort("b")
    alone = prepare(table, None, options | outcomes["b"] | {"exclude": ["t0", "e0", "t2", "e2"]})
    assert rows.tolist() == np.flatnonzero(table["t1"].notna()).tolist()
    assert (ours.features, ours.left_out) == (alone.features, alone.left_out)
    np.testing.assert_array_equal(ours.gaps, alone.gaps)
    seen = ~alone.gaps[:, :-1]
    np.testing.assert_array_equal(ours.covariates.values[seen], alone.covariates.values[seen])
    np.testing.assert_array_equal(ours.covariates.given, alone.covariates.given)


@pytest.mark.parametrize("columns", [20, 300])
def test_a_leak_of_one_outcome_is_left_out_for_that_one_alone(columns):
    table, outcomes = plain(n=2400, p=columns)
    table["marker"] = table["t0"] * 12
    table["level"] = 2 * table["e1"] - 1
    endpoints = Endpoints(table, outcomes, {}, {})
    endpoints.share(endpoints.followed("a")[0])
    kept = {name: {"marker", "level"}.intersection(endpoints.cohort(name)[0].features) for name in outcomes}
    assert kept == {"a": {"level"}, "b": {"marker"}, "c": {"marker", "level"}}


def test_a_column_that_is_constant_for_one_outcome_is_left_out_for_it():
    table, outcomes = plain()
    table["sex"] = np.resize(["F", "M"], len(table))
    outcomes["a"]["where"] = "sex=M"
    many = koxkit.select_many(table, outcomes, seed=0)
    assert [("sex" in many[name].features, many[name].n_samples) for name in "ab"] == [(False, 200), (True, 400)]


def test_repeated_patients_are_refused():
    table, outcomes = plain()
    with pytest.raises(DataError, match="repeated"):
        koxkit.select_many(pd.concat([table, table[:50]], ignore_index=True), outcomes, seed=0)


@pytest.mark.parametrize(
    ("options", "features"),
    [
        ({"include": "X1*"}, ["x1", "x10", "x11"]),
        (
            {"include": ["x?", "ALT [U/*"], "exclude": ["x2", "x*3"], "adjust": "x4"},
            ["x0", "x1", "x5", "x6", "x7", "x8", "x9", "ALT [U/L]"],
        ),
        ({"exclude": ["x?", "t?", "e?"]}, ["x10", "x11", "ALT [U/L]"]),
        ({"include": "*0"}, ["x0", "x10"]),
    ],
)
@pytest.mark.parametrize("form", ["frame", "stream"])
def test_include_and_exclude_take_wildcards(options, features, form, tmp_path):
    table = plain()[0].drop(columns=["t2", "e2"]).assign(**{"ALT [U/L]": np.cos(np.arange(400))})
    if form == "stream":
        table.to_parquet(table := tmp_path / "table.parquet")
        options = options | {"reader": "parquet-stream"}
    assert prepare(table, None, {"time": "t0", "event": "e0"} | options).features == features


def test_a_wildcard_that_matches_nothing_is_refused():
    with pytest.raises(DataError, match=r"no column 'protein\*'"):
        prepare(plain()[0], None, {"time": "t0", "event": "e0", "include": "protein*"})


def test_a_wildcard_takes_no_outcome_for_a_feature():
    table, outcomes = plain()
    many = koxkit.select_many(table, outcomes, include="?1", seed=0)
    assert many["a"].features == ["x1"]
