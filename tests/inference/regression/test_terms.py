"""One set of terms is chosen, and the effects, the check, the formula and the predictions all use it."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import koxkit
from benchmarks import terms as measured
from koxkit import report
from koxkit.errors import RecipeError
from koxkit.methods import All
from koxkit.report import validation_tables
from tests.helpers import survival

OUTCOME = {"time": "time", "event": "event"}
CHOSEN = All(shapes="all")
TURN = 0.5


def log_hazard(table):
    return 0.5 * np.log(table["marker"]) + 0.02 * (table["bmi"] - 26) ** 2 + 0.4 * table["plain"]


def cohort(seed=0, n=1500):
    """A logarithm, a U, a line, and a flag whose effect reverses at `TURN`."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"marker": rng.lognormal(0, 1.2, n), "bmi": rng.normal(26, 4, n), "plain": rng.normal(size=n)})
    table["flag"] = rng.integers(2, size=n)
    early, late = np.exp(log_hazard(table).to_numpy() + np.outer([0.6, -0.6], table["flag"] - 0.5) - 0.5)
    reached = rng.exponential(size=n)
    time = np.where(reached < early * TURN, reached / early, TURN + (reached - early * TURN) / late)
    end = rng.uniform(1, 6, n)
    return table.assign(noise=rng.normal(size=n), time=np.minimum(time, end), event=time < end)


@cache
def selected():
    return koxkit.select(cohort(), **OUTCOME, recipe="guided", fdr=0.01, effects=True, seed=0)


def by_the_formula(terms, table):
    names = {"log": np.log, "max": np.maximum, "min": np.minimum, **table}
    values = (eval(re.sub(r"\^", "**", term), names) for term in terms["term"])
    return sum(coef * value for coef, value in zip(terms["coefficient"], values, strict=True))


def test_each_variable_gets_the_form_of_its_effect():
    variables = {each["label"]: each for each in selected().details.regression["variables"]}
    forms = {
        label: (each["is_logged"], each["knots"] > 0, "time" in each["shapes"]) for label, each in variables.items()
    }
    assert forms == {
        "marker": (True, False, False),
        "bmi": (False, True, False),
        "plain": (False, False, False),
        "flag": (False, False, True),
    }


def test_the_tables_agree_with_each_other_and_with_the_truth():
    result = selected()
    rows = result.regression.query("model == 'multivariable'").set_index("term")
    effects = result.effects.set_index("term")
    coef = result.coefficients.set_index("term")["coefficient"]
    assert rows.loc["log(marker)", "hazard_ratio"] == pytest.approx(2 ** coef["log(marker)"])
    assert coef["log(marker)"] == pytest.approx(0.5, abs=0.07)
    per_unit = np.log(effects.loc["log(marker)", "hazard_ratio"]) / effects.loc["log(marker)", "unit"]
    assert per_unit == pytest.approx(coef["log(marker)"], abs=0.02)
    first, *_, last = np.log(rows.query("feature == 'flag'")["hazard_ratio"])
    assert (first, last) == pytest.approx((0.6, -0.6), abs=0.3)
    assert result.effects.set_index("feature")["shape"][["bmi", "flag", "marker"]].tolist() == [
        "curve",
        "time",
        "trend",
    ]
    assert "do not allow for the selection" in result.regression.attrs["notes"][0]
    curve = result.curves.query("column == 'bmi'")
    truth = 0.02 * ((curve["value"] - 26) ** 2 - (curve["reference"] - 26) ** 2)
    errors = np.log(curve["upper"] / curve["lower"]) / 3.92
    assert (np.abs(np.log(curve["hazard_ratio"]) - truth) <= 3.5 * errors + 1e-9).all()
    assert errors.max() < 0.2


def test_the_check_fails_only_the_effect_that_changes():
    p_values = {name: p for name, *_, p in selected().details.cohort["proportionality"]["tests"]}
    assert p_values["flag"] < 1e-6
    assert min(p_values[name] for name in ("marker", "bmi", "plain")) > 0.001


def test_the_exported_formula_gives_the_risks_and_the_chances(tmp_path):
    table = cohort()
    table.loc[0, "plain"] = 90.0
    result = koxkit.select(table, **OUTCOME, exclude="noise", recipe=CHOSEN, effects=True, seed=0)
    result.export(tmp_path)
    terms, further, baseline = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("model", "model_further", "baseline_risk")
    )
    assert terms["term"].str.startswith("min(max(plain").any()
    with pytest.warns(UserWarning, match="'plain' ran from"):
        predicted = koxkit.Result.load(tmp_path).predict(table, baseline["time"].iloc[-2])
    risk = by_the_formula(terms, table) - result.details.predictor.centres[0]
    np.testing.assert_allclose(risk, predicted["risk"], atol=1e-8)

    hazard = 0.0
    steps = np.diff(baseline["cumulative_hazard"], prepend=0)
    for time, step in zip(baseline["time"][:-1], steps, strict=False):
        hazard += step * np.exp(risk + by_the_formula(further.query(f"after < {time} <= up_to"), table))
    np.testing.assert_allclose(np.exp(-hazard), predicted.iloc[:, 1], atol=1e-6)


def test_chances_follow_an_effect_that_reverses():
    new = pd.DataFrame({"marker": 1.0, "bmi": 26.0, "plain": 0.0, "flag": [0, 1]})
    early, late = np.exp(np.outer([0.6, -0.6], new["flag"] - 0.5) - 0.5)
    truth = np.exp(-np.c_[early * TURN, early * TURN + late * (2 - TURN)])
    large = koxkit.select(cohort(n=12_000), **OUTCOME, exclude="noise", recipe=CHOSEN, effects=True, seed=0)
    assert large.predict(new, [TURN, 2]).iloc[:, 1:].to_numpy() == pytest.approx(truth, abs=0.04)
    later = large.predict(new, 2, given=TURN)["survival_2"].to_numpy()
    assert later == pytest.approx(truth[:, 1] / truth[:, 0], abs=0.04)


def test_a_value_of_zero_under_a_logarithm_is_wild_and_not_infinite():
    with pytest.warns(UserWarning, match="'marker' ran from"):
        assert np.isfinite(selected().predict(cohort(1, 20).assign(marker=[0.0] + [1.0] * 19))["risk"]).all()


def test_a_marker_is_not_credited_with_the_curve_of_an_adjusted_covariate():
    def made(seed):
        rng = np.random.default_rng(seed)
        age, noise, other = rng.standard_normal((3, 1200))
        marker = 0.5 * age**2 + 0.7 * noise
        return pd.DataFrame({"age": age, "marker": marker, "other": other}), survival(0.4 * age**2 + 0.2 * marker, rng)

    within = koxkit.validate(*made(0), adjust="age", recipe="guided", folds=3, times=1, seed=0)
    for found in (within, within.result.validate(*made(1), times=1)):
        scores = found.table.set_index("measure")["estimate"]
        assert scores["concordance without the features"] > 0.6
        assert abs(scores["gain in concordance"]) < 0.03


def test_a_fixed_model_keeps_its_lines_and_warns_of_what_it_lacks():
    result = koxkit.select(cohort(), **OUTCOME, recipe="all", effects=True, seed=0)
    assert set(result.coefficients["term"]) == set(result.features) == set(result.selected)
    assert re.search(r"a curve in .*'bmi'.* and a change with time in 'flag'", " ".join(result.notes))
    assert result.regression.attrs["notes"] == []
    assert "fixed in advance" in repr(result)
    with pytest.raises(RecipeError, match="only straight lines"):
        report.plot_curves(result)


def test_what_the_data_do_not_bound_has_no_estimate_and_spoils_no_other():
    table = cohort(n=400)
    table["site"] = np.where(~table["event"] & (table.index % 3 == 0), "new", "old")
    table["sum"] = table["plain"] + table["noise"]
    result = koxkit.select(
        table, **OUTCOME, include=["flag", "site", "plain", "noise", "sum"], recipe="all", effects=True
    )
    rows = result.regression.query("model == 'multivariable'").set_index("term")["hazard_ratio"]
    assert set(rows.dropna().index) == {"flag"}
    assert "the regression has no estimate for" in " ".join(result.notes)
    assert np.abs(result.predict(table)["risk"]).max() < 5


@pytest.mark.parametrize("model", ["cox", "additive"])
def test_matched_pairs_with_a_steady_effect_get_no_periods(model):
    rng = np.random.default_rng(3)
    x = rng.random(1000)
    time = rng.exponential(1 / (0.5 + 2 * x) if model == "additive" else np.exp(-2 * x))
    design = {"time": time, "event": np.ones(1000), "strata": np.arange(1000) // 2}
    result = koxkit.select(x[:, None], **design, model=model, recipe=CHOSEN, effects=True)
    assert result.regression["term"].tolist() == ["0", "0"]


def test_the_figures_draw_the_tables_numbers():
    result = selected()
    panels = {axis.get_xlabel(): axis for axis in report.plot_curves(result).axes}
    assert set(panels) == {"bmi", "marker"}
    curve = result.curves.query("column == 'bmi'")
    np.testing.assert_allclose(panels["bmi"].lines[0].get_xydata(), curve[["value", "hazard_ratio"]].astype(float))
    (axis,) = report.plot_periods(result).axes
    by_period = result.regression.query("model == 'multivariable' and feature == 'flag'")
    np.testing.assert_allclose(axis.lines[0].get_ydata(), by_period["hazard_ratio"])


def test_another_selection_keeps_no_regression():
    assert selected().refilter(fdr=0.02).regression.equals(selected().regression)
    assert selected().refilter(fdr=1e-60).regression is None


@pytest.mark.slow
def test_pooled_intervals_cover_and_are_wider_for_what_is_missing():
    covered = [measured.with_gaps(replication, "at random") for replication in range(30)]
    assert np.mean(covered) >= 0.9
    table = cohort(n=500)
    options = {"include": ["plain", "noise"], "recipe": "all", "effects": True, "seed": 0}
    widths = []
    for each in (table, table.assign(plain=table["plain"].mask(table.index % 2 == 0))):
        row = koxkit.select(each, **OUTCOME, **options).regression.query("feature == 'plain'").iloc[-1]
        widths.append(np.log(row["upper"] / row["lower"]))
    assert widths[1] > 1.15 * widths[0]


@pytest.mark.parametrize("values", [2, 3])
def test_an_outlier_among_a_few_values_counts_as_the_greatest_of_them(values):
    rng = np.random.default_rng(0)
    x = rng.integers(values, size=1200)
    y = survival(0.5 * x, rng)
    table = pd.DataFrame({"x": np.where(np.arange(1200) < 8, 50, x), "noise": rng.normal(size=1200)})
    result = koxkit.select(table, y, recipe=CHOSEN, effects=True, seed=0)
    assert np.log(result.regression.query("feature == 'x'")["hazard_ratio"]).tolist() == pytest.approx(
        [0.5] * 2, abs=0.15
    )
    with pytest.warns(UserWarning, match="'x' ran from 0 to"):
        usual, wild = result.predict(pd.DataFrame({"x": [values - 1, 50], "noise": 0.0}))["risk"]
    assert usual == wild


@pytest.mark.parametrize("seed", range(3))
def test_a_slope_that_fades_is_no_curve(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((2000, 2)), columns=["fading", "noise"])
    early = rng.exponential(3 * np.exp(-0.9 * table["fading"]))
    time = np.where(early < 2, early, 2 + rng.exponential(3, 2000))
    result = koxkit.select(table, time=time, event=time < 20, recipe=CHOSEN, effects=True, seed=0)
    assert {each["label"]: each["shapes"] for each in result.details.regression["variables"]} == {
        "fading": ["time"],
        "noise": [],
    }


def test_the_exported_baseline_gives_the_chance_at_any_time(tmp_path):
    X, y = koxkit.datasets.load("GBSG2")
    result = koxkit.select(X, y, include=["age", "pnodes"], recipe="all", effects=True)
    result.export(tmp_path)
    baseline = pd.read_csv(tmp_path / "baseline_risk.csv")
    predicted = result.predict(X, 365.25)
    hazard = np.interp(365.25, baseline["time"], baseline["cumulative_hazard"]) * np.exp(predicted["risk"])
    np.testing.assert_allclose(np.exp(-hazard), predicted.iloc[:, 1], atol=1e-4)


def test_the_printed_formula_keeps_the_digits_of_a_large_offset():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": 2010 + 0.001 * rng.normal(size=500), "noise": rng.normal(size=500)})
    result = koxkit.select(table, survival(500 * (table["year"].to_numpy() - 2010), rng), recipe="all", effects=True)
    predictor = result.details.predictor
    printed = validation_tables.terms(predictor).astype({"coefficient": float})
    risk = by_the_formula(printed, table) - float(validation_tables.constant(predictor))
    np.testing.assert_allclose(risk, result.predict(table)["risk"], atol=1e-3)
