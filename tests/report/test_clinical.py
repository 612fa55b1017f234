import json

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit import report
from koxkit.core import Outcome
from koxkit.cox import CoxLasso
from koxkit.errors import RecipeError
from koxkit.methods import Default
from koxkit.report import clinical, effect_tables, wording
from koxkit.studies import Study
from koxkit.survival.unpenalised import information, ordinary_fit
from tests.helpers import HOSTILE, simulated, survival

OUTCOME = {"time": "time", "event": "event"}
QUICK = Default(draws=3)


def trial(n=1500):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n),
            "stage": rng.choice(["s10", "s2", "s9"], n, p=[0.25, 0.5, 0.25]),
            "treated": rng.integers(2, size=n),
            "noise": rng.standard_normal(n),
        }
    )
    eta = 0.05 * table["age"] + table["stage"].map({"s2": 0, "s9": 0.1, "s10": 1}) - 0.7 * table["treated"]
    y = survival(eta.to_numpy() - 3, rng)
    return table.assign(time=100 * y["time"], event=y["event"])


@pytest.fixture(scope="module")
def result():
    return koxkit.select(trial(), recipe=QUICK, effects=True, seed=0, **OUTCOME)


def test_plain_effects_are_those_of_the_cox_model(result):
    table, effects = trial(), result.effects.set_index("term")
    assert list(result.effects) == ["feature", "term", "unit", "hazard_ratio", "lower", "upper"]
    assert effects["unit"]["age"] == pytest.approx(table["age"].std())
    assert effects[effects["feature"] == "stage"]["unit"].to_dict() == dict.fromkeys(
        ["stage=s9", "stage=s10"], "against s2"
    )
    assert [term for term in effects.index if "=" in term] == ["stage=s9", "stage=s10"]

    terms = table[["age", "treated"]] / table[["age", "treated"]].std()
    terms = terms.assign(**{f"stage={level}": table["stage"] == level for level in ("s9", "s10")})
    fit = pd.Series(CoxLasso(0).fit(terms, table[["time", "event"]]).coef_, terms.columns)
    assert np.log(effects["hazard_ratio"][fit.index]).to_numpy() == pytest.approx(fit.to_numpy(), abs=0.02)
    # With no selection to speak of, the interval is as wide as Wald's.
    problem, coef = ordinary_fit(terms.to_numpy(float), Outcome(table["time"].to_numpy(), table["event"].to_numpy()))
    error = np.linalg.inv(information(problem, problem.X @ coef, problem.X))[0, 0] ** 0.5
    assert np.log(effects["upper"] / effects["lower"])["age"] == pytest.approx(3.92 * error, rel=0.15)
    weak = effects.loc["stage=s9"]
    assert weak["lower"] < np.exp(0.1) < weak["upper"] and weak["hazard_ratio"] != 1
    assert "for 1 against 0 it is 0." in effect_tables.effects_text(result)["unit"].str.cat()


def test_effects_change_no_selection_and_follow_a_refilter(result):
    plain = koxkit.select(trial(), recipe=QUICK, seed=0, **OUTCOME)
    assert plain.effects is None and np.array_equal(plain.contrasts, result.contrasts)
    assert result.refilter(fdr=0.01).effects.empty
    with pytest.raises(RecipeError, match="effects="):
        report.plot_effects(plain)


def test_a_number_with_few_values_is_counted_and_one_with_many_has_quartiles():
    table = trial(300).assign(grade=np.repeat([1, 2, 3], [150, 100, 50]))
    rows = koxkit.select(table, recipe="marginal", **OUTCOME).details.cohort["baseline"]["rows"]
    by_name = {row["variable"]: row for row in rows}
    assert by_name["grade"]["counts"] == [["1", 150], ["2", 100], ["3", 50]]
    assert by_name["age"]["quartiles"] == pytest.approx(table["age"].quantile([0.25, 0.5, 0.75]).tolist(), rel=1e-3)


def test_a_direction_cannot_pass_for_a_hazard_ratio(result):
    assert result.table.set_index("feature")["direction"]["stage"] == "higher hazard for level s10 than for s2"


@pytest.mark.pdf
def test_the_export_has_tables_and_vector_figures_but_no_patients_row(result, tmp_path):
    result.export(tmp_path)
    assert koxkit.Result.load(tmp_path).effects.equals(result.effects)
    baseline, table = pd.read_csv(tmp_path / "baseline.csv"), trial()
    assert baseline.set_index("variable")["median"]["age"] == pytest.approx(table["age"].median(), abs=0.01)
    assert baseline.set_index("level")["patients"]["s9"] == (table["stage"] == "s9").sum()
    curves = pd.read_csv(tmp_path / "survival.csv").query("variable == 'stage' and group == 's10'")
    assert curves["at_risk"].tolist() == [
        table.query(f"stage == 's10' and time >= {t}").shape[0] for t in curves["time"]
    ]
    for name in ("effects", "survival_1"):
        pdf = (tmp_path / f"figures/{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf

    stored = []
    json.loads((tmp_path / "result.json").read_text(), parse_float=lambda text: stored.append(float(text)))
    assert not set(stored) & set(table[["age", "noise", "time"]].to_numpy().flat)
    page = (tmp_path / "report.html").read_text()
    headings = ["Cohort", "Selection", "Effects", "Baseline", "Survival by", "Proportional", "Evidence", "Methods"]
    assert sorted(headings, key=lambda name: page.index(f"<h2>{name}")) == headings
    assert "outside the FDR guarantee" in page


def test_every_step_that_loses_patients_is_counted_and_the_methods_name_none_of_them():
    table = trial(300).assign(pid=[f"P{k:03d}" for k in range(300)], arm=["a"] * 290 + ["b"] * 10, same=1)
    table.loc[:2, "time"] = table.loc[10:14, "noise"] = np.nan
    table = table.rename(columns={"noise": "St. John"})
    genes = pd.DataFrame({"pid": table["pid"], "gene": np.sin(np.arange(300))}).drop([100, 101])
    options = {"id": "pid", "join": genes, "where": "arm=a", "missing": "drop", "adjust": ["age", "St. John"]}
    result = koxkit.select(table, recipe="marginal", strata="stage", **options, **OUTCOME)
    flow = clinical.flow(result, result.details.cohort)
    assert flow["left out"].tolist() == [0, 10, 2, 3, 5] and flow["patients"].tolist()[::4] == [300, 280]
    text = wording.methods(result)[0]
    for words in ("Of 300 patients", "3 with no time", "adjusted for 'age', 'St. John'.", "stratified by", "'same'"):
        assert words in text
    assert "P100" not in text and "--" not in text


def test_users_text_stays_text(tmp_path):
    table = trial(400).rename(columns={"age": HOSTILE[0], "treated": HOSTILE[2], "stage": HOSTILE[3]})
    table[HOSTILE[3]] = table[HOSTILE[3]].map({"s2": '"><b>x', "s9": "_[bold]", "s10": "=$\\frac$"})
    result = koxkit.select(table, recipe="posterior", effects=True, seed=0, **OUTCOME)
    assert set(result.selected) >= {HOSTILE[0], *HOSTILE[2:]} and "_[bold]" in repr(result)
    result.export(tmp_path)
    for page in ((tmp_path / "report.html").read_text(), result._repr_html_()):
        assert "<script>" not in page and "<b>" not in page
    for file in tmp_path.glob("*.csv"):
        assert not pd.read_csv(file, dtype=str).stack().str.startswith("=").any()
    assert len(report.plot_survival(result, HOSTILE[3]).legends[0].get_texts()) == 3


def test_an_empty_result_leads_with_its_strongest_features_and_weighs_its_events():
    result = koxkit.select(*simulated(n=50, p=60, signals=0), recipe=QUICK, effects=True, seed=0)
    assert not result.selected and result.effects.empty
    assert "too few for any but large effects" in result.notes[-1]
    names = [tick.get_text() for tick in report.plot_statistics(result).axes[0].get_yticklabels()]
    assert names == result.table["feature"].head(len(names)).astype(str).tolist()
    plenty = koxkit.select(*simulated(n=3000, p=5, signals=0), recipe="posterior", seed=0)
    assert "enough for modest effects" in plenty.notes[-1]


def test_no_warning_advises_the_recipe_in_use():
    X, y = simulated(p=6)
    X = np.column_stack([X, X[:, 0] + X[:, 1]])
    advised = [
        "default recipe" in " ".join(koxkit.select(X, y, recipe=each, seed=0).notes) for each in (QUICK, "paper")
    ]
    assert advised == [False, True]


def test_a_significant_diagnostic_that_is_not_flagged_says_why():
    found = {"level": 0.05, "second_moments": {"flagged": False, "p_value": 0.001, "mismatch": 0.03}}
    assert "only a mismatch in correlation of 0.1 or more" in wording.second_moments(found)


def test_out_brings_effects(cli, tmp_path):
    trial(300).to_csv(tmp_path / "c.csv", index=False)
    command = ["select", tmp_path / "c.csv", "--time", "time", "--event", "event", "--recipe", "marginal"]
    assert "Hazard ratios" in cli(*command, "--out", tmp_path).out
    assert "age" in pd.read_csv(tmp_path / "effects.csv")["feature"].tolist()
    assert "Hazard ratios" not in cli(*command, "--out", tmp_path, "--overwrite", "--no-effects").out
    assert not (tmp_path / "effects.csv").exists()


@pytest.mark.parametrize(
    ("designs", "axis", "rows"),
    [
        ([{"grid": {"p": [5, 6, 7], "rho": [0.1, 0.2]}}], "p", 2),
        ([{"n": 40, "p": 5}, {"n": 50, "p": 6}], "p", 1),
    ],
)
def test_a_studys_axis_is_a_parameter_that_it_varies(tmp_path, designs, axis, rows):
    designs = [{"name": "ar1", "n": 40, "signals": 1} | design for design in designs]
    figure = Study(designs, {"m": "marginal"}, replications=2, seed=0).run(tmp_path).plot()
    assert [panel.get_xlabel() for panel in figure.axes] == [axis] * 2 * rows
