"""The scan of one feature at a time, and the signature of them all."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koxkit
from koxkit import report
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.cox import CoxLasso
from koxkit.data.preparation import prepare
from koxkit.methods import Modules, Ridge
from koxkit.methods.rivals import marginal
from koxkit.report import wording
from tests.helpers import survival


def genes(seed, n=400):
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n, 4))
    X = pd.DataFrame(3 * (np.repeat(factors, 10, axis=1) + rng.standard_normal((n, 40)))).add_prefix("g")
    return X, survival(0.5 * factors[:, 0] - 0.4 * factors[:, 1], rng)


def test_a_scan_gives_each_gene_the_ratio_that_coxph_does():
    X, y = koxkit.datasets.load("dataOvarian1")
    result = koxkit.select(
        X, y, include=["CXCL12", "TIMP2"], adjust="debulk", strata="group", recipe="marginal", effects=True
    )
    alone = koxkit.select(X, y, include="CXCL12", adjust="debulk", strata="group", recipe="all", effects=True)
    numbers = ["hazard_ratio", "lower", "upper"]
    row = result.table.set_index("feature").loc["CXCL12"]
    np.testing.assert_allclose(row[numbers].astype(float), alone.effects.loc[0, numbers].astype(float))
    np.testing.assert_allclose(row[numbers].astype(float), result.effects.loc[0, numbers].astype(float))
    assert row["hazard_ratio"] == pytest.approx(1.26, abs=0.005)


@pytest.mark.parametrize("design", [{}, {"weights": 1 + np.arange(400) % 4}, {"model": "additive"}], ids=list)
def test_one_step_is_close_to_the_full_fit_of_a_small_effect(design, monkeypatch):
    X, y = genes(0)
    full = koxkit.select(X, y, recipe="marginal", **design).table[25:]
    monkeypatch.setattr(marginal, "_MOST_FITTED", 1)
    stepped = koxkit.select(X, y, recipe="marginal", **design).table[25:]
    assert not stepped["coefficient"].equals(full["coefficient"])
    assert np.abs((stepped["coefficient"] - full["coefficient"]) / full["standard_error"]).max() < 0.05
    np.testing.assert_allclose(stepped["standard_error"], full["standard_error"], rtol=0.2)


def test_a_scan_has_q_values_a_volcano_and_another_level(tmp_path):
    X, y = genes(0)
    X = X.assign(stage=np.resize(list("abc"), 400), flag=np.resize([0, 5], 400))
    koxkit.select(X, y, recipe="marginal", fdr=0.05).export(tmp_path)
    result = koxkit.Result.load(tmp_path)
    table = result.table.set_index("feature")
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))
    assert table.loc[["g0", "flag", "stage"], "unit"].tolist() == ["per SD", "5 against 0", ""]
    assert np.isnan(table.loc["stage", "hazard_ratio"])
    assert set(result.refilter(fdr=1e-5).selected) == set(table.query("q_value <= 1e-5").index)
    drawn = report.plot_volcano(result).axes[0].lines[0].get_xdata()
    np.testing.assert_allclose(drawn, table.loc[result.selected, "hazard_ratio"])


def test_a_scan_allows_for_the_curve_of_an_adjusted_covariate():
    rng = np.random.default_rng(0)
    age, noise = rng.standard_normal((2, 1000))
    table = pd.DataFrame({"age": age, "follower": age**2 + noise})
    assert koxkit.select(table, survival(0.5 * age**2, rng), adjust="age", recipe="marginal").table["p_value"][0] > 0.01


def test_scans_replicate_as_associations_and_only_with_one_sign():
    X, y = genes(1)
    first = koxkit.select(*genes(0), recipe="marginal", fdr=0.01)
    found = koxkit.replicate([first, koxkit.select(X.assign(g0=-X["g0"]), y, recipe="marginal", fdr=0.01)])
    assert {f"g{k}" for k in range(1, 10)} <= set(found.selected) <= {f"g{k}" for k in range(1, 20)}
    assert "The claim is one of association" in found.guarantee
    assert "are associated with the outcome" in repr(found)


def test_sets_that_overlap_are_sent_to_the_scan_which_finds_both(cli, tmp_path):
    X, y = genes(0)
    sets = {"A": list(X)[:9], "B": list(X)[1:10], "null": list(X)[30:]}
    assert "--recipe marginal" in " ".join(
        koxkit.select(X, y, recipe=Modules(sets=sets, method="guided"), seed=0).notes
    )
    X.assign(time=y["time"], event=y["event"]).to_csv(tmp_path / "c.csv", index=False)
    (tmp_path / "s.gmt").write_text("".join("\t".join([name, "", *own]) + "\n" for name, own in sets.items()))
    flags = ["--time", "time", "--event", "event", "--recipe", "marginal", "--fdr", 0.01, "--sets", tmp_path / "s.gmt"]
    assert cli("select", tmp_path / "c.csv", *flags, "--out", tmp_path).code == 0
    result = koxkit.Result.load(tmp_path)
    assert result.selected == ["A", "B"]
    assert (result.table["hazard_ratio"][:2] > 1.3).all()
    assert (tmp_path / "figures/volcano.pdf").exists()


def test_a_wide_ridge_solves_the_problem_on_the_columns_themselves():
    X, y = genes(0, n=30)
    cohort = prepare(X, y, {"adjust": "g39"})
    coef = Ridge().select(cohort, 0.2, np.random.default_rng(0)).coefficients
    columns = X.to_numpy()
    scores = Ridge().survival_model.residuals(cohort.outcome, columns @ coef) @ columns
    # At a ridge's solution each score is the same multiple of its standardised coefficient, or zero if unpenalised.
    multiples = scores[:-1] / (coef * columns.var(axis=0))[:-1]
    np.testing.assert_allclose(multiples, multiples[0], rtol=1e-4)
    assert scores[-1] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_a_signature_predicts_better_than_an_unpenalised_fit_and_claims_no_effects(l1_ratio, tmp_path):
    X, y = genes(0, n=120)
    new = genes(1, n=1500)
    koxkit.select(X, y, recipe=Ridge(l1_ratio=l1_ratio), effects=True, seed=0).export(tmp_path)
    result = koxkit.Result.load(tmp_path)
    assert result.validate(*new).concordance > CoxLasso(0).fit(X, y).score(*new) + 0.01
    assert (len(result.selected) == 40) == (l1_ratio == 0)
    assert result.effects.empty
    assert result.regression is None


@pytest.mark.parametrize("by_outcome", [False, True])
@pytest.mark.slow
def test_a_scan_holds_its_level_where_many_values_are_missing(by_outcome):
    rng = np.random.default_rng(0)
    centre = rng.integers(3, size=500)
    X = pd.DataFrame(rng.standard_normal((500, 3000)) + centre[:, None]).add_prefix("g")
    y = survival(0.5 * centre, rng)
    chance = np.where(y["time"] < np.median(y["time"]), 0.6, 0.2) if by_outcome else np.full(500, 0.4)
    X = X.mask(rng.random(X.shape) < chance[:, None])
    p_values = marginal.marginal_p_values(prepare(X, y, {"strata": centre}))
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert np.mean(p_values < 0.01) < 0.016


def test_a_scan_fits_each_feature_in_the_patients_who_have_it():
    X, y = genes(0)
    X.loc[:149, "g0"] = np.nan
    result = koxkit.select(X, y, adjust="g39", recipe="marginal", units={"g0": 1})
    alone = koxkit.select(X[150:], y[150:], include=["g0", "g39"], recipe="all", effects=True).regression
    expected = alone.query("feature == 'g0' and model == 'multivariable'").iloc[0]
    row = result.table.set_index("feature").loc["g0"]
    assert (row["hazard_ratio"], row["lower"]) == pytest.approx((expected["hazard_ratio"], expected["lower"]))
    assert "in the patients who have a value" in wording.methods(result)[0]


@pytest.mark.parametrize("kind", ["rare", "skewed"])
def test_a_scans_far_tail_holds_for_uneven_features(kind):
    rng = np.random.default_rng(0)
    shape = (300, 6000)
    X = rng.random(shape).argsort(axis=0) < 3 if kind == "rare" else rng.lognormal(0, 1.5, shape)
    signal = np.arange(300) < 12 if kind == "rare" else rng.lognormal(0, 1.5, 300)
    time = rng.exponential(np.exp(-3.0 * signal if kind == "rare" else -np.log(signal)))
    cohort = Cohort.of(Covariates.plain(np.c_[signal, X].astype(float)), Outcome(time.clip(max=0.35), time < 0.35))
    of_signal, *p_values = marginal.marginal_p_values(cohort)
    assert np.sum(np.less(p_values, 0.001)) <= stats.binom.ppf(0.999, len(p_values), 0.001)
    assert of_signal < 1e-6 < min(p_values)


def test_a_volcano_shows_an_effect_without_a_bound_and_counts_what_it_cannot_show():
    X, y = genes(0)
    X = X.assign(carrier=1 * (y["time"] <= np.sort(y["time"][y["event"]])[2]), stage=np.resize(list("abc"), 400))
    result = koxkit.select(X, y, recipe="marginal")
    (axis,) = report.plot_volcano(result).axes
    (edge,) = (line for line in axis.lines if line.get_marker() == ">")
    assert edge.get_ydata() == pytest.approx([-np.log10(result.table.set_index("feature").loc["carrier", "p_value"])])
    assert "Not shown: 1 feature" in axis.get_title()


@pytest.mark.parametrize("recipe", ["ridge", "lasso"])
@pytest.mark.parametrize("model", ["cox", "additive"])
def test_a_penalised_fit_has_the_curves_of_the_clinical_model(recipe, model):
    def made(seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.standard_normal((1200, 5)), columns=["age", *"abcd"])
        return X, survival(0.4 * X["age"].clip(-2, 2).to_numpy() ** 2 + 0.4 * X["a"].to_numpy(), rng)

    result = koxkit.select(*made(0), adjust="age", recipe=recipe, model=model, effects=True, seed=0)
    chosen = koxkit.select(*made(0), adjust="age", recipe="guided", model=model, effects=True, seed=0)
    assert result.validate(*made(1)).concordance == pytest.approx(chosen.validate(*made(1)).concordance, abs=0.01)


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"cluster_by": "site"}, {"model": "additive"}], ids=list)
def test_a_scan_is_that_of_the_measured_patients_even_if_their_hazard_differs(design):
    rng = np.random.default_rng(0)
    is_measured = rng.random(900) < 0.6
    end = rng.uniform(0.1, 3, 900)
    table = pd.DataFrame(end[:, None] + rng.standard_normal((900, 3)), columns=list("abc"))
    table.loc[~is_measured, ["a", "c"]] = np.nan
    time = rng.exponential(3 * np.exp(-1.0 * is_measured))
    table = table.assign(time=np.minimum(time, end), event=time < end, age=rng.normal(size=900))
    table = table.assign(w=1 + np.arange(900) % 3, site=np.arange(900) // 5)
    options = {"time": "time", "event": "event", "include": list("abc"), "adjust": "age", "recipe": "marginal"}
    whole, part = (
        koxkit.select(rows, **options, **design).table.set_index("feature") for rows in (table, table[is_measured])
    )
    np.testing.assert_allclose(whole.loc[["a", "c"], "p_value"], part.loc[["a", "c"], "p_value"], rtol=1e-4)


def test_a_rare_values_hazard_difference_has_an_honest_interval():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(1 * (rng.random((800, 400)) < 0.01)).add_prefix("x")
    time, end = rng.exponential(size=800), rng.exponential(0.2, 800)
    table = koxkit.select(X, time=np.minimum(time, end), event=time < end, recipe="marginal", model="additive").table
    assert np.mean((table["lower"] > 0) | (table["upper"] < 0)) < 0.06
