"""What TRIPOD asks of a validation: the baseline risk, observed over expected, and the outside cohort itself."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.analysis.validation import scoring

OUTCOME = {"time": "days", "event": "dead"}


def cohort(seed, rate=1.0, n=2000):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(60 + seed, 10, n), "stage": rng.choice(["I", "II"], n)})
    time = rng.exponential(100 * np.exp(-0.04 * (table["age"] - 60)) / rate)
    end = rng.uniform(0, 300, n)
    return table.assign(noise=rng.normal(size=n), days=np.minimum(time, end), dead=time < end)


@pytest.fixture
def result(monkeypatch):
    monkeypatch.setattr(scoring, "_RESAMPLES", 40)
    return koxkit.select(
        cohort(0), **OUTCOME, recipe="guided", fdr=0.01, missing_in={"noise": 99}, effects=True, seed=0
    )


def test_observed_over_expected_is_the_ratio_of_the_true_chances(result):
    new = cohort(1, rate=0.5)
    chances = -np.expm1(-np.outer([0.5, 1], 0.5 * np.exp(0.04 * (new["age"] - 60)))).mean(axis=1)
    row = result.validate(new, times=50).table.set_index("measure").loc["observed over expected"]
    assert row["estimate"] == pytest.approx(chances[0] / chances[1], rel=0.1)
    assert row["lower"] < row["estimate"] < row["upper"] < 0.8


def test_the_baseline_risk_gives_the_predictions(result):
    (baseline,) = result.validate(cohort(1), times=50).baseline_risk["survival"]
    predicted = result.predict(cohort(1, n=20), 50)
    np.testing.assert_allclose(baseline ** np.exp(predicted["risk"]), predicted["survival_50"], atol=1e-4)


def test_an_outside_cohort_is_described_with_the_first_ones_codes_and_levels(result, tmp_path):
    new = cohort(3)
    new.loc[:9, "noise"] = 99
    new["stage"] = new["stage"].str.lower().mask(new.index < 5, "III")
    found = result.validate(new, times=50)
    table = found.cohort.set_index("variable")
    assert table.loc["age", "median"] == pytest.approx(new["age"].median(), abs=0.01)
    assert table.loc["noise", "missing"] == 10
    assert table.loc["stage", "level"].tolist() == ["I", "II", "III"]
    assert "noise" not in set(result.validate(new.drop(columns="noise"), times=50).cohort["variable"])
    found.export(tmp_path)
    assert ["III", "0", "5 (0.2%)"] in pd.read_csv(tmp_path / "outside_table_1.csv").iloc[
        :, [1, 2, 4]
    ].to_numpy().tolist()


def test_another_unit_of_time_is_known_by_its_name(result):
    found = result.validate(cohort(1).rename(columns={"days": "weeks"}), time="weeks", event="dead")
    assert "time counts in weeks here, and in days in the model" in " ".join(found.notes)


def reversing(seed, n):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((n, 2)), columns=["x", "noise"])
    reached, early = rng.exponential(size=n), np.exp(table["x"])
    time = np.where(reached < 0.4 * early, reached / early, 0.4 + (reached - 0.4 * early) * early)
    return table.assign(time=time.clip(max=4), event=time < 4)


def test_a_pair_is_judged_by_the_risks_of_its_period():
    result = koxkit.select(reversing(0, 800), time="time", event="event", recipe="guided", effects=True, seed=0)
    new = reversing(1, 400)
    found = result.validate(new)
    predictor = result.details.predictor
    course = predictor.course(predictor.risks([new[each.label].to_numpy() for each in predictor.inputs], len(new)))
    time = new["time"].to_numpy()
    won = [
        course.risks[period, case] > course.risks[period, time > time[case]]
        for case in np.flatnonzero(new["event"])
        for period in [np.searchsorted(predictor.periods, time[case])]
    ]
    assert found.concordance == pytest.approx(np.concatenate(won).mean())
    assert found.concordance > 0.65
    assert found.table.set_index("measure").loc["calibration slope", "estimate"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("recipe", ["guided", "ridge"])
def test_noise_gains_nothing_over_a_clinical_effect_that_reverses(recipe):
    found = koxkit.validate(reversing(0, 800), time="time", event="event", adjust="x", recipe=recipe, folds=3, seed=0)
    estimates = found.table.set_index("measure")["estimate"]
    assert found.concordance > 0.65
    assert estimates["gain in concordance"] == pytest.approx(0, abs=0.01)
    assert estimates["calibration slope"] == pytest.approx(1, abs=0.2)
