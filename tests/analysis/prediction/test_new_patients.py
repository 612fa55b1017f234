"""The forms in which new patients come, and their wild values."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.errors import DataError
from tests.analysis.prediction.test_chances import aged, features, fitted
from tests.analysis.prediction.test_predict import OUTCOME, clinic

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def result():
    return koxkit.select(clinic(0), **OUTCOME, adjust="sex", recipe="cox-bh", fdr=0.01, effects=True, seed=0)


def test_one_patient_may_be_a_row_or_a_dict(result):
    new = clinic(1, 3).set_axis(["Ada", "Bo", "Cy"])
    expected = result.predict(new, 50)
    pd.testing.assert_frame_equal(result.predict(new.loc["Bo"], 50), expected.loc[["Bo"]])
    np.testing.assert_allclose(result.predict(new.loc["Bo"].to_dict(), 50), expected.loc[["Bo"]])
    np.testing.assert_allclose(result.predict(new.to_dict("records"), 50), expected)


def test_wild_values_are_named_and_count_as_the_edge(result):
    new = clinic(1, 20).assign(crp=3.0, stage="I", sex=0)
    new.loc[:4, "age"] = [999, -9, 640, 91, 22]
    with pytest.warns(UserWarning, match="'age' ran from 22 to 91") as said:
        risks = result.predict(new)["risk"]
    (warning,) = said
    for cell in ("999 in the row with index 0", "-9 in the row with index 1", "640 in the row with index 2"):
        assert cell in str(warning.message)
    np.testing.assert_allclose(risks[:3], risks[[3, 4, 3]])
    with pytest.warns(UserWarning, match="'crp' ran from .* -1 in the row with index 0"):
        result.predict(clinic(1, 20).assign(crp=[-1] + [3] * 10 + [1, 9, 5] * 3))


def test_the_tails_of_a_like_cohort_are_not_wild(result):
    assert not result.predict(clinic(1, 20_000)).attrs["notes"]


def test_a_landmark_model_reads_visits_as_it_did(result):
    people = clinic(0).assign(id=range(400), days=lambda table: table["days"] + 10)
    labs = pd.concat(
        [people[["id", "crp"]].assign(day=day, crp=people["crp"] * k) for day, k in [(0, 9), (5, 1), (8, 4)]]
    )
    people = people.drop(columns="crp")
    how = {"id": "id", "visit_time": "day", "recipe": "cox-bh", "effects": True, "seed": 0}
    model = koxkit.select(people, **OUTCOME, visits=labs, landmark=6, **how)
    assert "crp" in model.selected
    expected = model.predict(people[:3].assign(crp=clinic(0)["crp"]), 50)
    new = people[:3].drop(columns=["days", "dead"])
    pd.testing.assert_frame_equal(model.predict(new, 50, visits=labs[labs["id"] < 3]), expected)
    long = people.merge(labs)
    found = koxkit.select(long, **OUTCOME, landmark=6, **how).predict(long[long["id"] < 3], 50)
    np.testing.assert_allclose(found, expected)
    for factor in (1 / 30, 30):
        with pytest.warns(UserWarning) as said:
            model.predict(people, 50, visits=labs.assign(day=labs["day"] * factor))
        assert "'day' is in another unit" in str(said[0].message)
    with pytest.raises(DataError, match="nothing says which visit"):
        result.predict(new, 50, visits=labs, id="id", visit_time="day")


def test_the_time_already_survived_may_be_a_date():
    table = aged(0, 1000)
    born = pd.Timestamp("1930-01-01") + pd.to_timedelta(table.index, "D")
    days = (table[["age", "time"]] * 365.25).round() + np.array([0, 1])
    dated = table[["a", "b", "event"]].assign(
        born=born, seen=born + pd.to_timedelta(days["age"], "D"), left=born + pd.to_timedelta(days["time"], "D")
    )
    how = {"start": "born", "entry": "seen", "end": "left", "event": "event"}
    model = koxkit.select(dated, **how, recipe="cox-bh", effects=True, seed=0)
    expected = model.predict(table[:5], 86 * 365, given=days["age"][:5])
    pd.testing.assert_frame_equal(model.predict(dated[:5], 86 * 365, given="seen"), expected)
    for day in (dated["seen"][0], str(dated["seen"][0].date())):
        pd.testing.assert_frame_equal(model.predict(dated[:1], 86 * 365, given=day), expected[:1])
    with pytest.raises(DataError, match="with start="):
        model.predict(dated[:5].drop(columns="born"), 86 * 365, given="seen")


def test_a_blank_flag_means_not_yet_in_a_new_table_too():
    rng = np.random.default_rng(0)
    onset, dies = rng.exponential(size=(2, 400))
    dies = np.where(dies < onset, dies, onset + (dies - onset) / 3)
    people = pd.DataFrame({"id": range(400), "a": rng.standard_normal(400)})
    before = people.assign(entry=0.0, time=np.minimum(onset, dies), event=dies < onset)
    after = people.assign(entry=onset, time=dies, event=True, infection=1.0)[dies > onset]
    rows = pd.concat([before, after], ignore_index=True)
    how = {name: name for name in ("id", "entry", "time", "event")}
    model = koxkit.select(rows, **how, recipe="guided", fdr=0.01, effects=True, seed=0)
    risks = model.predict(pd.DataFrame({"infection": [np.nan, 0, 1]}))["risk"]
    assert risks[0] == risks[1] < risks[2]


def test_another_written_unit_or_width_is_not_passed_over():
    table = clinic(0)
    model = fitted(table.assign(age=table["age"].round().astype(str) + " years"), time="days", event="dead")
    new = table.iloc[0].to_dict()
    assert model.predict(new | {"age": "60 Years"}).equals(model.predict(new | {"age": 60}))
    with pytest.raises(DataError, match="'720 months' is in 'month'"):
        model.predict(new | {"age": "720 months"})
    X = table[["age", "noise", "sex"]].to_numpy()
    with pytest.warns(UserWarning, match="an array of 3 columns, and this has 4"):
        fitted(X, time=table["days"], event=table["dead"]).predict(X[:, [0, 0, 1, 2]])


def test_the_competing_hazard_gets_a_feature_of_its_own():
    rng = np.random.default_rng(0)
    table = features(rng, 1500)
    ends = np.c_[np.full(1500, 6.0), rng.exponential(5 * np.exp(-table[["a", "b"]].to_numpy()))]
    table = table.assign(time=ends.min(axis=1), event=ends.argmin(axis=1))
    model = fitted(table, event_value=1, competing=2)
    assert model.selected == ["a"]
    rival = np.exp([-1.0, 1.0]) / 5
    truth = 0.2 / (0.2 + rival) * -np.expm1(-3 * (0.2 + rival))
    predicted = model.predict({"a": [0, 0], "b": [-1, 1]}, 3)
    assert predicted["incidence_3"].to_numpy() == pytest.approx(truth, abs=0.04)
    assert not model.predict({"a": 0}).attrs["notes"]
    with pytest.warns(UserWarning, match=r"filled missing values .* 'b'"):
        model.predict({"a": 0}, 3)


def test_a_flag_that_is_blank_for_no_is_a_feature_with_one_row_a_patient():
    table = clinic(0).assign(stage=lambda table: table["stage"].map({"III": "Y"}))
    model = fitted(table, time="days", event="dead")
    assert model.selected == fitted(table.fillna("N"), time="days", event="dead").selected
    assert "stage" in model.selected
    assert [note for note in model.notes if note.startswith("Warning: read a blank as")]
