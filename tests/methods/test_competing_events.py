import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.covariates.imputation import filled, imputations
from koxkit.cox import AdditiveLasso, FineGrayLasso
from koxkit.data.preparation import prepare
from koxkit.errors import DataError, RecipeError
from koxkit.report import wording
from koxkit.studies.designs import AR1
from koxkit.testing import check

CAUSES = {"time": "time", "event": "status", "event_value": 1, "competing": 2}
WORDS = np.array(["alive", "relapse", "other death"])


def registry(n=900, seed=0, censored_by=0.0):
    """`own` acts on the event, `rival` on the competing one, and `year` perhaps on censoring."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((n, 6)), columns=["own", "rival", "year", "a", "b", "c"])
    table["stage"] = rng.choice(["I", "II", "III"], n)
    rates = 0.1 * np.exp([censored_by * table["year"] - 0.7, 0.6 * table["own"], 0.9 * table["rival"] + 0.4])
    times = rng.exponential(1 / rates)
    return table.assign(time=times.min(axis=0), status=times.argmin(axis=0))


def run(table, **options):
    return koxkit.select(table, **CAUSES | {"recipe": "guided", "fdr": 0.01, "seed": 0} | options)


def test_each_model_answers_its_own_question():
    table = registry()
    assert run(table).selected == run(table, model="additive").selected == ["own"]
    incidence = run(table, model="fine-gray")
    assert incidence.selected == ["own", "rival"]
    assert incidence.table.set_index("feature")["direction"]["rival"] == "lower incidence"
    assert "only on the competing events" in run(table).guarantee
    assert "censoring depends on no feature" in incidence.guarantee


@pytest.mark.parametrize("model", ["fine-gray", "additive"])
@pytest.mark.parametrize(
    "recipe",
    ["guided", {"name": "default", "draws": 3}, "cox-bh", "lasso", "marginal", {"name": "modules", "draws": 3}],
    ids=str,
)
def test_the_methods_serve_both_models_on_a_full_design(recipe, model):
    rng = np.random.default_rng(1)
    table = registry(600).assign(centre=rng.integers(2, size=600), w=rng.uniform(0.5, 2, 600))
    table["own"] = table["own"].mask(rng.random(600) < 0.1)
    result = run(table, recipe=recipe, model=model, fdr=0.2, strata="centre", weights="w", adjust="c")
    assert "own" in result.selected
    assert ("rival" in result.selected) or model == "additive"


def test_causes_may_be_words_and_need_no_event_value_where_the_rest_is_plain():
    table = registry(200)
    by_code = prepare(table, None, CAUSES).outcome
    in_words = CAUSES | {"event_value": "Relapse", "competing": ["other death"]}
    assert np.array_equal(
        prepare(table.assign(status=WORDS[table["status"]]), None, in_words).outcome.causes, by_code.causes
    )
    assert np.array_equal(prepare(table, None, CAUSES | {"event_value": None}).outcome.causes, table["status"])
    assert np.array_equal(by_code.event, table["status"] == 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"competing": 3}, "competing value '3' is not in column 'status'"),
        ({"competing": [1, 2]}, "'1' was named as the event and as a competing one"),
        ({"competing": None, "model": "fine-gray"}, "needs to know the competing events"),
    ],
)
def test_causes_that_make_no_sense_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        run(registry(100), **options)


def test_a_misspelt_cause_is_warned_of():
    table = registry(100)
    table["status"] = ["relapse.", *WORDS[table["status"]][1:]]
    notes = prepare(table, None, CAUSES | {"event_value": "relapse", "competing": "other death"}).notes
    assert "Warning: 'relapse.' in column 'status' counts as censored, but looks like 'relapse'." in " ".join(notes)


def test_what_cannot_serve_says_so():
    table = registry(100)
    with pytest.raises(RecipeError, match="model 'fine-gray' does not support 'entry'"):
        run(table.assign(start=table["time"] / 3), model="fine-gray", entry="start")
    with pytest.raises(RecipeError, match="serves only the Cox model"):
        run(table, model="additive", recipe="posterior")


def test_the_error_and_inspect_show_the_counts_and_both_ways_on(cli, tmp_path):
    table = registry(200)
    table.to_csv(tmp_path / "r.csv", index=False)
    counts = ", ".join(f"'{value}' ({count})" for value, count in table["status"].value_counts().sort_index().items())
    flags = "inspect", tmp_path / "r.csv", "--time", "time", "--event", "status"
    for said in (cli(*flags).err, cli(*flags, "--event-value", "1").out):
        text = " ".join(said.split())
        assert counts in text
        assert all(word in text for word in ("cause-specific", "--competing", "fine-gray"))
    assert "'2' is a competing event" in " ".join(cli(*flags, "--competing", "2").out.split())


def test_a_flag_of_the_competing_event_is_left_out():
    table = registry(400)
    result = run(table.assign(other=table["status"] == 2, ended=table["status"] > 0), model="fine-gray")
    assert not {"other", "ended"} & set(result.features)


def test_imputed_values_keep_their_tie_to_the_competing_event():
    table = registry(1500)
    missing = np.arange(1500) % 2 == 0
    cohort = prepare(table.assign(rival=table["rival"].mask(missing)), None, CAUSES)
    drawn = filled(cohort, imputations(cohort, 1, np.random.default_rng(0))[0]).covariates.values[:, 1]
    real, imputed = (
        np.corrcoef(values[missing], table["status"][missing] == 2)[0, 1] for values in (table["rival"], drawn)
    )
    assert imputed == pytest.approx(real, abs=0.1)
    assert real > 0.3


def test_censoring_that_follows_a_selected_feature_is_warned_of():
    table = registry(1500, censored_by=1.5)
    table["year"] += table["own"]
    assert "censoring depends on 'year', and" in str(run(table, model="fine-gray", recipe="marginal").notes)
    assert "censoring depends" not in str(run(registry(), model="fine-gray").notes)


def test_the_report_draws_the_cumulative_incidence(tmp_path):
    table = registry(600)
    table["own"] = (table["own"] > 0).astype(int)
    table = table[(table["status"] > 0) | (table["time"] > 10)]  # so that the plain share at 10 is the incidence
    result = run(table, model="fine-gray", effects=True, fdr=0.1)
    result.export(tmp_path)
    curves = pd.read_csv(tmp_path / "survival.csv").query("variable == 'own' and time == 10")
    shares = ((table["status"] == 1) & (table["time"] <= 10)).groupby(table["own"]).mean()
    assert curves["incidence"].tolist() == pytest.approx(shares.tolist(), abs=1e-4)
    page = (tmp_path / "report.html").read_text()
    assert result.details.cohort["median_survival"] is None
    assert "median survival" not in page
    assert all(
        words in page for words in ("Aalen-Johansen", "subdistribution hazard ratios", "allow for the selection")
    )
    assert "Fine and Gray's model" in wording.methods(result)[0]
    assert koxkit.Result.load(tmp_path).effects.equals(result.effects)
    assert result.effects.set_index("feature")["subdistribution_hazard_ratio"]["rival"] < 1


def test_without_their_names_the_report_says_that_it_ignores_them(tmp_path):
    run(registry(200), competing=None).export(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "ignore any competing events" in page
    assert "No median survival is given" in page


def test_hazard_differences_are_those_of_a_refit_and_say_so(tmp_path):
    table = registry().assign(own=lambda table: np.exp(0.6 * table["own"]))  # in which the hazard is straight
    result = run(table, model="additive", effects=True)
    fit = AdditiveLasso(alpha=0).fit(table[["own"]], {"time": table["time"], "status": table["status"] == 1})
    row = result.effects.iloc[0]
    assert row["hazard_difference"] == pytest.approx(fit.coef_[0] * table["own"].std())
    assert row["upper"] - row["lower"] == pytest.approx(3.92 * fit.standard_errors_[0] * row["unit"], rel=1e-3)
    result.export(tmp_path)
    assert "do not allow for the selection" in (tmp_path / "report.html").read_text()
    assert "do not allow for the selection" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("model", "kind", "baseline"), [("fine-gray", FineGrayLasso, 1), ("additive", AdditiveLasso, 0.5)]
)
def test_a_design_simulates_its_true_model(model, kind, baseline):
    design = AR1(
        n=20_000, p=4, signals=2, effect=0.25, signs="positive", true_model=model, competing=0.4, competing_signals=1
    )
    made = design.simulate(np.random.default_rng(0))
    status = made.outcome.causes if kind is FineGrayLasso else made.outcome.event
    fit = kind(alpha=0).fit(made.covariates.values, {"time": made.outcome.time, "status": status})
    assert np.all(np.abs(fit.coef_ - 0.25 * baseline * made.truth) < 3.5 * fit.standard_errors_)
    assert np.mean(made.outcome.causes == 0) == pytest.approx(0.3, abs=0.02)


def test_calibration_keeps_the_competing_events():
    found = koxkit.calibrate(
        registry(300), **CAUSES, recipe="guided", model="fine-gray", signals=2, replications=3, seed=0
    )
    assert (found["power"] > 0.5).all()


def test_the_checks_of_a_design_pass_with_competing_events():
    assert check(AR1(n=200, p=10, signals=3, competing=0.3))
