import json

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Loss, Method, Model, Outcome, PartialLikelihood, register
from koxkit.cox import Problem
from koxkit.data.resampling import balanced_folds
from koxkit.errors import ComponentError, RecipeError
from koxkit.report import wording
from koxkit.studies import Study
from koxkit.survival.fitting.path import default_alphas, fit_one
from koxkit.survival.fitting.tuning import cross_validate
from koxkit.testing import ContractError, check
from tests.helpers import ROOT, chain, install, python
from tests.plugins.additive import Additive, LinYing

SIGNALS = ["x0", "x3", "x6"]


def additive_cohort(seed=0, n=600, p=12):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.multivariate_normal(np.zeros(p), chain(p), n).clip(-2, 2)).add_prefix("x")
    time = rng.exponential(1 / (6.1 + X[SIGNALS].sum(axis=1)) ** 2)
    end = rng.exponential(0.1, n)
    return X, {"time": np.minimum(time, end), "event": time <= end}


class Disguised(Loss):
    """Cox's loss with nothing but its gradient, which leaves all else to the general solver."""

    def __init__(self, outcome, ties):
        super().__init__(outcome)
        self.inner = PartialLikelihood(outcome, ties)

    def evaluate(self, eta, rows=None):
        return self.inner.evaluate(eta, rows)


class DisguisedCox(Model):
    supports = frozenset({"strata", "entry", "weights"})

    def loss(self, outcome, ties):
        return Disguised(outcome, ties)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
def test_the_general_solver_agrees_with_the_compiled_one(l1_ratio):
    X, y = additive_cohort(n=200)
    rng = np.random.default_rng(1)
    outcome = Outcome(**y, strata=rng.integers(2, size=200), weights=rng.uniform(0.5, 2, 200))
    options = {"l1_ratio": l1_ratio, "penalty_factor": np.r_[np.ones(11), 0.0]}
    problems = [Problem(X.to_numpy(), outcome, model=model, **options) for model in (None, DisguisedCox())]
    alphas = default_alphas(problems[0], 15, 0.01)
    assert default_alphas(problems[1], 15, 0.01) == pytest.approx(alphas, rel=1e-6)
    folds = balanced_folds(outcome, 3, rng)
    compiled, general = (cross_validate(problem, alphas, folds) for problem in problems)
    assert general.converged
    assert general.best == compiled.best
    assert general.coef == pytest.approx(compiled.coef, abs=1e-6)
    assert problems[1].objective.information == pytest.approx(problems[0].objective.information, rel=0.05)


def test_a_plugins_fit_is_lin_and_yings_estimate():
    X, y = additive_cohort(n=80, p=7)
    X, time, event = X.to_numpy(), y["time"].round(3) + 0.001, y["event"]
    spread, score, before = np.zeros((7, 7)), np.zeros(7), 0.0
    for moment in np.unique(time):
        centred = X - X[time >= moment].mean(axis=0)
        spread += (moment - before) * centred[time >= moment].T @ centred[time >= moment]
        score += centred[event & (time == moment)].sum(axis=0)
        before = moment
    problem = Problem(X, Outcome(time, event), model=Additive(), penalty_factor=np.zeros(7))
    assert fit_one(problem, 1.0)[0] / problem.scale == pytest.approx(np.linalg.solve(spread, score), rel=1e-5)


def test_an_installed_plugin_adds_a_model_whose_results_open_without_it(tmp_path):
    install(tmp_path, "additive", (ROOT / "tests/plugins/additive.py").read_text())
    X, y = additive_cohort()
    X.assign(**y).to_csv(tmp_path / "cohort.csv", index=False)
    flags = [
        "select",
        "cohort.csv",
        "--time",
        "time",
        "--event",
        "event",
        "--recipe",
        "guided",
        "--model",
        "lin-ying",
        "--fdr",
        "0.01",
        "--json",
    ]
    run = python("-m", "koxkit", *flags, path=tmp_path, cwd=tmp_path)
    assert (
        json.loads(run.stdout)["selected"]
        == koxkit.select(X, **y, recipe="guided", model=Additive(), fdr=0.01).selected
    )
    (tmp_path / "result.json").write_text(run.stdout)
    result = koxkit.Result.load(tmp_path / "result.json")
    assert result.recipe["model"] == {"name": "lin-ying"}
    assert "additive" in result.versions
    assert "Lin and Ying's additive hazards model took the place of Cox's" in wording.methods(result)[0]


@pytest.mark.parametrize(
    "recipe",
    [
        {"name": "guided"},
        {"name": "default", "draws": 3},
        {"name": "default", "draws": 3, "statistic": {"precision": "single"}},
        {"statistic": "lcd", "copies": 5},
        {"statistic": "signed-max", "copies": 5},
        {"name": "modules", "method": "guided"},
        {"name": "dcrt"},
        {"name": "lasso"},
        {"name": "stability", "pairs": 5, "pfer": 2},
    ],
    ids=str,
)
def test_a_method_runs_on_a_plugins_model(recipe):
    register(Additive)
    X, y = additive_cohort()
    result = koxkit.select(X, **y, recipe=recipe, model="lin-ying", seed=0)
    assert set(SIGNALS) <= set(result.selected)
    assert not result.table.equals(koxkit.select(X, **y, recipe=recipe, seed=0).table) or "pairs" in recipe
    assert koxkit.select(X, **y, recipe=result.recipe, seed=0).table.equals(result.table)


@pytest.mark.parametrize("recipe", ["guided", {"name": "default", "draws": 2}], ids=str)
def test_the_unit_of_time_changes_no_selection_though_it_scales_the_loss(recipe):
    X, y = additive_cohort(1)
    tables = [
        koxkit.select(X, time=unit * y["time"], event=y["event"], recipe=recipe, model=Additive(), seed=0).table
        for unit in (1, 10_000)
    ]
    pd.testing.assert_frame_equal(*tables, rtol=0.02, atol=1e-3)


def test_a_study_files_the_models_apart(tmp_path):
    entries = {"cox": "guided", "additive": {"recipe": "guided", "model": Additive()}}
    study = Study([{"name": "ar1", "n": 200, "p": 10, "signals": 3}], entries, replications=2, seed=0)
    assert study.run(tmp_path).summary["replications"].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("posterior", "serves only the Cox model"),
        ({"name": "modules", "method": "posterior"}, "serves only the Cox model"),
        ({"statistic": "spike-slab"}, "statistic 'spike-slab' does not support 'models'"),
        ({"statistic": {"name": "lcd", "solver": "coxnet"}}, "solver 'coxnet' does not support 'models'"),
    ],
    ids=str,
)
def test_what_cannot_serve_a_model_says_so_before_the_file_is_read(recipe, message):
    with pytest.raises(RecipeError, match=message):
        koxkit.select("no such file.csv", recipe=recipe, model=Additive())


@pytest.mark.parametrize("recipe", ["guided", "default"])
def test_a_model_is_refused_a_design_that_it_does_not_support(recipe):
    X, y = additive_cohort(n=100)
    with pytest.raises(RecipeError, match="model 'lin-ying' does not support 'strata'"):
        koxkit.select(X, **y, strata=np.arange(100) % 2, recipe=recipe, model=Additive())


def test_naming_the_cox_model_changes_nothing():
    X, y = additive_cohort(n=100)
    for recipe in ("paper", "marginal"):
        plain, named = (koxkit.select(X, **y, recipe=recipe, model=model, seed=0) for model in (None, "cox"))
        assert named.to_dict() == plain.to_dict()


def test_a_method_may_have_a_parameter_of_its_own_called_model():
    class Mine(Method):
        model: str = "forest"

        def select(self, cohort, level, rng):
            return np.arange(len(cohort.features)) < len(self.model)

    X, y = additive_cohort(n=100)
    assert len(koxkit.select(X, **y, recipe=Mine(model="tree")).selected) == 4


def test_a_faulty_model_is_named():
    class Broken(Model):
        def loss(self, outcome, ties):
            return np.zeros(len(outcome))

    X, y = additive_cohort(n=100)
    with pytest.raises(ComponentError, match=r"model 'Broken' must return a koxkit\.core\.Loss"):
        koxkit.select(X, **y, model=Broken())


@pytest.mark.parametrize("model", [Additive, DisguisedCox])
def test_a_sound_model_passes_its_check(model):
    assert "supports 'weights'" in check(model)


class Halved(LinYing):
    def evaluate(self, eta, rows=None):
        value, gradient = super().evaluate(eta, rows)
        return value / 2, gradient


class Leaky(LinYing):
    def evaluate(self, eta, rows=None):
        return super().evaluate(eta)


class Reversed(LinYing):
    def evaluate(self, eta, rows=None):
        value, gradient = super().evaluate(-eta, rows)
        return value, -gradient


class Flat(LinYing):
    def hessian_times(self, eta, vectors, rows=None):
        return vectors.copy()


class Doubled(PartialLikelihood):
    def evaluate(self, eta, rows=None):
        value, gradient = super().evaluate(eta, rows)
        return 2 * value, 2 * gradient

    def hessian_times(self, eta, vectors, rows=None):
        return 2 * super().hessian_times(eta, vectors, rows)


@pytest.mark.parametrize(
    ("loss", "claims", "message"),
    [
        (Halved, set(), "gradient that is not"),
        (Leaky, set(), "ignores `rows`"),
        (Reversed, set(), "positive coefficients"),
        (Flat, set(), "Hessian that is not"),
        (Doubled, set(), "solved by its tapes alone"),
        (LinYing, {"entry"}, "ignores outcome.entry"),
    ],
)
def test_a_faulty_model_fails_its_check(loss, claims, message):
    class Faulty(Model):
        supports = claims

        def loss(self, outcome, ties):
            return loss(outcome)

    with pytest.raises(ContractError, match=message):
        check(Faulty)
