"""Designs on which the methods without knockoffs, and the hazard ratios, are likeliest to go wrong."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koxkit
from benchmarks import cohorts, levels
from benchmarks.designs import DESIGNS
from koxkit.core import Outcome
from koxkit.covariates.misfit import misfit_warnings
from koxkit.data.preparation import prepare
from koxkit.runtime.collecting import collecting
from koxkit.runtime.registry import registry
from koxkit.survival.design_effects import entry_follows_outcome, informative_events
from tests.helpers import within

FLAGS = partial(cohorts.rare_flags, n=600, censoring=0.7)
PRENTICE = partial(cohorts.prentice, size=3000, subcohort=120)


def cohort_of(case):
    return prepare(case.X, None, case.options)


def selects_anything(name, make, seed):
    rng = np.random.default_rng(seed)
    with collecting():
        return registry().find("method", name)().select(cohort_of(make(rng)), 0.2, rng).selected.any()


@pytest.mark.parametrize(
    ("name", "make", "replications"),
    [
        ("dcrt", partial(cohorts.matched, size=2, n=200), 40),
        ("dcrt", partial(FLAGS, carriers=12), 30),
        ("cox-bh", partial(FLAGS, carriers=12), 30),
        ("cox-bh", partial(FLAGS, carriers=6, weighted=True), 20),
        ("cox-bh", PRENTICE, 20),
    ],
    ids=["pairs", "flags for dcrt", "flags", "weighted flags", "case-cohort entry"],
)
@pytest.mark.slow
def test_noise_is_selected_no_more_often_than_the_level(name, make, replications):
    assert within([selects_anything(name, make, seed) for seed in range(replications)], 0.2)


def test_dcrt_gives_a_rare_flag_about_fishers_p_value():
    rng = np.random.default_rng(0)
    flags = rng.random((4000, 5)) < 0.01
    event = np.arange(4000) < 12
    flags[:12, 0] = np.arange(12) < 2
    time = np.where(event, rng.random(4000), 1)
    result = koxkit.select(1 * flags, time=time, event=event, recipe="dcrt", seed=0)
    exact = 2 * stats.hypergeom.sf(1, 4000, 12, flags[:, 0].sum())
    assert result.table.set_index("feature").loc[0, "p_value"] == pytest.approx(exact, rel=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("label", ["Sets of four, with flags", "Case-cohort, by Prentice's entry"])
def test_a_slice_of_the_benchmark_of_every_method(label, tmp_path):
    methods = [name for name in levels.claimants() if name != "modules"]  # which is the default on so few columns
    cells = levels.measured(methods, [label], 0, 10, tmp_path)
    assert {"default", "guided", "posterior", "dcrt", "cox-bh"} <= set(cells["method"])
    assert not levels.clearly_over(cells).any()


@pytest.mark.parametrize("name", ["cox-bh", "posterior"])
def test_no_feature_stands_in_for_a_curve_in_entry_time(name):
    make = partial(cohorts.confounded, shape="u", by="entry", n=300)
    assert within([selects_anything(name, make, seed) for seed in range(10)], 0.2)


@pytest.mark.parametrize("name", ["cox-bh", "posterior"])
def test_age_at_entry_is_found_on_the_age_scale(name):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(40, 70, 800), "noise": rng.standard_normal(800)})
    outcome = cohorts.followed(rng, 0.08 * (table["age"].to_numpy() - 55))
    outcome["time"] = table["age"] + 10 * outcome["time"]
    assert koxkit.select(table, **outcome, entry=table["age"], recipe=name, fdr=0.01, seed=0).selected == ["age"]


@pytest.mark.parametrize("label", ["U-shaped in an adjusted covariate", "Log-normal, acting on the log scale"])
def test_cox_bh_takes_no_curve_for_a_neighbours_effect(label, tmp_path):
    cell = levels.measured(["cox-bh"], [label], 3, 25, tmp_path).iloc[0]
    assert cell.fdr <= levels.LEVEL + 2 * cell.fdr_se
    assert cell.power > 0.8


def test_cox_bh_checks_its_p_values_where_small_strata_leave_little_information():
    case = DESIGNS["Matched pairs"](np.random.default_rng(0), 0)
    first_is_event = pd.DataFrame(case.options).sort_values("time").groupby("strata")["event"].first()
    assert informative_events(cohort_of(case).outcome) == pytest.approx(first_is_event.sum() / 2)
    assert "Events are few" in str(koxkit.select(case.X, **case.options, recipe="cox-bh").notes)


def test_a_flag_without_events_has_about_fishers_mid_p_value():
    rng = np.random.default_rng(0)
    event = np.arange(1000) < 150
    table = pd.DataFrame({"x": rng.standard_normal(1000), "flag": np.arange(1000) >= 976})
    result = koxkit.select(table, time=np.where(event, rng.random(1000), 1.0), event=event, recipe="cox-bh")
    exact = stats.hypergeom.pmf(0, 1000, 150, 24)  # half of it, on each of two sides
    assert result.table.set_index("feature")["p_value"]["flag"] == pytest.approx(exact, rel=0.25)


def test_case_cohort_entry_is_told_from_ordinary_entry_on_any_time_scale():
    rng = np.random.default_rng(0)
    options = PRENTICE(rng).options
    age = rng.uniform(40, 40 + 3 * options["time"].max(), len(options["time"]))
    assert entry_follows_outcome(Outcome(**options))
    assert entry_follows_outcome(Outcome(age + options["time"], options["event"], age + options["entry"]))
    for _ in range(50):
        entry = rng.uniform(0, 2, 300)
        stay = cohorts.followed(rng, rng.standard_normal(300))
        assert not entry_follows_outcome(Outcome(entry + stay["time"], stay["event"], entry))


def test_missing_values_do_not_shrink_hazard_ratios():
    """Against those of the same cohorts in full, which takes out most of the noise."""
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.standard_normal((900, 5)))
        outcome = cohorts.followed(rng, 0.5 * X.to_numpy()[:, :4].sum(axis=1))
        logs = []
        for table in (X, X.mask(rng.random(X.shape) < 0.3)):
            effects = koxkit.select(table, **outcome, recipe="cox-bh", effects=True, seed=seed).effects
            logs.append((np.log(effects["hazard_ratio"]) / effects["unit"])[effects["feature"] < 4].mean())
        ratios.append(logs[1] / logs[0])
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", ["posterior", "cox-bh"])
def test_a_wild_value_gives_its_effect_to_no_neighbour(name):
    clean, slipped = (cohorts.wild_value(np.random.default_rng(0), factor) for factor in (1, 100))
    first, second = (koxkit.select(c.X, **c.options, recipe=name, effects=True, seed=0) for c in (clean, slipped))
    assert clean.signals <= set(second.selected) <= set(first.selected)
    wild = min(clean.signals)
    ratios = [result.effects.set_index("feature")["hazard_ratio"][wild] for result in (first, second)]
    assert ratios[1] == pytest.approx(ratios[0], rel=0.1)
    assert f"the effect of '{wild}' was taken to be flat" in str(second.notes)


def centres(rng, spread=1.5, n=600):
    X = pd.DataFrame(rng.standard_normal((n, 20))).add_prefix("x")
    centre = rng.integers(5, size=n)
    X.iloc[:, :8] += rng.normal(0, spread, (5, 8))[centre]
    return X, centre, cohorts.followed(rng, np.zeros(n))


def test_unrecorded_centres_are_warned_of_and_recorded_ones_are_not():
    for seed in range(5):
        X, centre, outcome = centres(np.random.default_rng(seed))
        assert "groups that no column accounts for" in str(misfit_warnings(prepare(X, None, outcome)))
        assert not misfit_warnings(prepare(X, None, outcome | {"strata": centre}))
        assert not misfit_warnings(prepare(X.assign(centre=pd.Categorical(centre)), None, outcome))


def test_centres_that_overlap_are_mostly_warned_of():
    cases = (centres(np.random.default_rng(seed), spread=1.0) for seed in range(20))
    assert np.mean([bool(misfit_warnings(prepare(X, None, outcome))) for X, _, outcome in cases]) >= 0.75


@pytest.mark.parametrize("make", [cohorts.ar1, cohorts.log_normal, cohorts.heavy_tails])
def test_one_population_is_not(make):
    assert not any(misfit_warnings(cohort_of(make(np.random.default_rng(seed)))) for seed in range(8))


def test_a_detection_limit_is_warned_of():
    case = cohorts.log_normal(np.random.default_rng(0), floor=0.6)
    assert "lie at one limit" in str(koxkit.select(case.X, **case.options, recipe="marginal").notes)
