from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koxkit
from benchmarks import cohorts
from benchmarks.validity import gappy
from koxkit.core.model_kind import Cox
from koxkit.data.preparation import prepare
from koxkit.inference.kinds import kind_of
from tests.helpers import in_full, survival


@pytest.mark.parametrize(
    "make",
    [
        partial(cohorts.centres, n=80, p=200),
        partial(gappy, partial(cohorts.log_normal, n=150, p=10, signals=0), 0.3, "outcome"),
        partial(cohorts.confounded, shape="u", signals=0),
    ],
)
def test_p_values_are_not_too_small_without_signal(make):
    rng = np.random.default_rng(0)
    cases = (make(rng) for _ in range(40))
    p_values = [kind_of(prepare(case.X, None, case.options)).signal_test(Cox(), rng)["p_value"] for case in cases]
    assert stats.kstest(p_values, "uniform", alternative="greater").pvalue > 0.01


def spread(effect):
    """Forty features that all measure one cause."""
    rng = np.random.default_rng(0)
    cause = rng.standard_normal(150)
    return cause[:, None] + 0.5 * rng.standard_normal((150, 40)), survival(effect * cause, rng)


def test_an_empty_selection_tells_no_signal_from_signal_without_an_owner():
    silent, shared = (koxkit.select(*spread(effect), seed=0) for effect in (0, 0.7))
    assert not silent.selected and not shared.selected
    assert "no sign of signal" in silent.notes[-1] and "modules" not in silent.notes[-1]
    for words in ("strong signal", "no single feature", "'modules'", "'posterior'", "report both"):
        assert words in shared.notes[-1]
    assert "'posterior'" not in koxkit.select(*spread(0.7), recipe="posterior", seed=0).notes[-1]

    found = koxkit.select(*spread(0.7), recipe="modules", seed=0)
    assert found.selected == ["module 1"] and "strong signal" in in_full(found)


def test_what_is_adjusted_for_is_no_signal():
    X, y = spread(0.7)
    cause = np.random.default_rng(0).standard_normal(150)
    result = koxkit.select(np.column_stack([cause, X]), y, recipe="marginal", adjust=[0], seed=0)
    assert result.diagnostics["signal"]["p_value"] > 0.05


def test_too_few_events_are_not_tested():
    X, y = spread(0)
    y["event"][3:], y["event"][:3] = False, True
    assert "was not tested, as there are under 5 events" in repr(koxkit.select(X, y, recipe="marginal"))


def shaped(shape, n=600, p=12):
    """The last feature acts with no trend, alone or with the first."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    last = X[:, -1]
    risk = {"trend": last, "curve": 0.5 * last**2, "interaction": 0.7 * X[:, 0] * last, "time": 0.8 * last}[shape]
    wait = rng.exponential(np.exp(-risk))
    if shape == "time":
        wait = np.where(wait < 0.5, wait, 0.5 + rng.exponential(np.exp(risk)))
    return X, {"time": wait.clip(max=2), "event": wait < 2}


@pytest.mark.parametrize("shape", ["trend", "curve", "time", "interaction"])
@pytest.mark.parametrize("design", [{}, {"cluster_by": np.arange(600) // 3}, {"strata": np.arange(600) // 6}])
def test_each_shape_is_seen_and_named(shape, design):
    X, outcome = shaped(shape)
    X[::7, -1] = np.nan
    found = kind_of(prepare(X, None, outcome | design)).signal_test(Cox(), np.random.default_rng(0))
    assert found["p_value"] < 0.01
    assert found["shape"] == shape


def test_a_curve_has_the_p_value_of_the_formula():
    X, outcome = shaped("curve", n=200)
    residuals = outcome["event"] - np.array(
        [
            sum(1 / np.sum(outcome["time"] >= t) for t in outcome["time"][outcome["event"]] if t <= own)
            for own in outcome["time"]
        ]
    )
    z = stats.zscore(X[:, -1])
    bend = z * np.tanh(z / 2)
    bend -= np.polyval(np.polyfit(z, bend, 1), z)
    variance = max(bend**2 @ residuals**2 * 200 / 199, bend @ bend * np.mean(residuals**2))
    expected = stats.chi2.sf((bend @ residuals) ** 2 / variance, 1) * 12 / 0.1
    found = kind_of(prepare(X, None, outcome)).signal_test(Cox(), np.random.default_rng(0))
    assert found["p_value"] == pytest.approx(expected, rel=1e-3)


def test_an_empty_list_says_what_was_sought_and_points_to_the_method_that_seeks_more():
    X, outcome = shaped("curve")
    note = koxkit.select(X, **outcome, recipe="cox-bh", fdr=0.01, seed=0).notes[-1]
    assert "sought only trends, and not curves, effects that change with time or interactions" in note
    assert "most plainly as a curve. The plain method 'guided' tests for that shape" in note
    assert "single feature" not in note

    note = koxkit.select(*spread(0), recipe="marginal", seed=0).notes[-1]
    assert "sought only trends" in note and "no sign of signal" in note and "guided" not in note


def test_a_list_of_trends_says_so_if_a_curve_is_plainer():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 4))
    result = koxkit.select(X, survival(0.3 * X[:, 0] + 0.6 * X[:, 1] ** 2, rng), recipe="marginal", fdr=0.05, seed=0)
    assert 0 in result.selected
    assert "most plainly as a curve. The plain method 'guided'" in " ".join(repr(result).split())


@pytest.mark.parametrize("role", ["adjust", "strata"])
def test_an_effect_that_reverses_with_what_is_conditioned_on_is_a_signal(role):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((600, 8))).add_prefix("x").assign(sex=rng.integers(2, size=600))
    y = survival((0.5 * table["x0"] * (2 * table["sex"] - 1)).to_numpy(), rng)
    test = koxkit.select(table, y, recipe="marginal", seed=0, **{role: "sex"}).diagnostics["signal"]
    assert test["shape"] == "interaction"
    assert test["p_value"] < 1e-6
