import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.data.preparation import prepare
from koxkit.methods import Guided
from koxkit.runtime.collecting import collecting
from koxkit.survival.episodes import episodes_of
from koxkit.survival.unpenalised import estimate_of, ordinary_fit
from tests.helpers import interactions, within

ROLES = {"time": "days", "event": "dead", "treatment": "arm", "strata": "centre"}
CHANGE = 0.4  # the time at which the treatment's effect changes


def stratified(rng, patients, size, interaction, of_centre=False, ratios=(0.7, 0.7)):
    """Simulate a trial in which x and z are prognostic, and x alone may modify the treatment."""
    centre = np.arange(patients) // size
    arm = np.arange(patients) % 2
    x, z, frailty = rng.standard_normal((3, patients))
    if of_centre:
        x = x[centre]
    reached = rng.exponential(np.exp(-0.5 * frailty[centre] - 0.7 * (x + z) - interaction * arm * x))
    early, late = np.where(arm, np.array(ratios)[:, None], 1.0)
    days = np.where(reached < early * CHANGE, reached / early, CHANGE + (reached - early * CHANGE) / late)
    end = rng.uniform(0, 4, patients)
    return pd.DataFrame({"x": x, "z": z, "centre": centre, "arm": arm, "days": days.clip(max=end), "dead": days < end})


def log_ratio_and_limits(table, rng):
    (row,), _ = interactions(prepare(table, None, ROLES), [0], rng)
    return np.log([row["interaction_hazard_ratio"], row["lower"], row["upper"]]) / row["unit"]


@pytest.mark.parametrize("of_centre", [False, True])
@pytest.mark.parametrize("size", [2, 4, 40])
def test_the_interaction_is_that_of_the_stratified_cox_model_with_periods(size, of_centre):
    rng = np.random.default_rng(0)
    table = stratified(rng, 2000, size, 1.0, of_centre)
    estimate, lower, upper = log_ratio_and_limits(table, rng)
    patients, cut, steps = episodes_of(prepare(table, None, ROLES).outcome)
    arm, x, z = table[["arm", "x", "z"]].to_numpy()[patients].T
    terms = np.column_stack([arm * x, arm, x, z, arm[:, None] * steps])
    plain = estimate_of(*ordinary_fit(terms, cut))[0][0]
    standard_error = (upper - lower) / 4
    assert estimate == pytest.approx(plain, abs=standard_error / 2)
    assert estimate == pytest.approx(1.0, abs=3 * standard_error)
    assert standard_error < 0.25


@pytest.mark.slow
@pytest.mark.parametrize(("size", "of_centre"), [(2, False), (4, True)])
def test_the_intervals_cover_in_small_strata_when_the_effect_crosses(size, of_centre):
    rng = np.random.default_rng(0)
    found = [log_ratio_and_limits(stratified(rng, 400, size, 1.0, of_centre, (2, 0.5)), rng) for _ in range(80)]
    assert within([not lower < 1.0 < upper for _, lower, upper in found], 0.05)


@pytest.mark.slow
def test_the_level_holds_in_pairs_when_the_effect_crosses():
    rng = np.random.default_rng(0)
    cohorts = [prepare(stratified(rng, 400, 2, 0.0, ratios=(2, 0.5)), None, ROLES) for _ in range(60)]
    with collecting():
        assert within([Guided().select(cohort, 0.1, rng).selected.any() for cohort in cohorts], 0.1)


def test_an_infinite_interaction_is_withheld_with_its_reason(tmp_path):
    table = stratified(np.random.default_rng(0), 800, 4, 1.0)
    table["marker"] = (table.index % 10 < 2).astype(int)
    table["dead"] &= ~((table["marker"] == 1) & (table["arm"] == 1))
    result = koxkit.select(table, **ROLES, effects=True, fdr=0.05, seed=0)
    assert {"x", "marker"} <= set(result.selected)
    assert set(result.effects["term"]) == set(result.selected) - {"marker"}
    assert "no interaction hazard ratio is given for 'marker'" in str(result.notes)
    result.export(tmp_path)
    pd.testing.assert_frame_equal(koxkit.Result.load(tmp_path).effects, result.effects)


def test_interactions_that_determine_each_other_are_withheld():
    rng = np.random.default_rng(0)
    table = stratified(rng, 400, 2, 1.0).assign(total=lambda table: table["x"] + table["z"])
    rows, notes = interactions(prepare(table, None, ROLES), [0, 1, 2], rng)
    assert rows == []
    assert "'x', 'z', 'total'" in notes[-1].statement


def test_naming_the_pairs_as_clusters_too_changes_no_test():
    table = stratified(np.random.default_rng(0), 600, 2, 1.0, of_centre=True)
    alone = koxkit.select(table, **ROLES, fdr=0.05, seed=0)
    clustered = koxkit.select(table, **ROLES, cluster_by="centre", fdr=0.05, seed=0)
    assert clustered.selected == ["x"]
    np.testing.assert_allclose(clustered.table["p_value"], alone.table["p_value"], rtol=1e-3)


def test_a_large_stratum_among_pairs_is_conditioned_on_whatever_its_name():
    table = stratified(np.random.default_rng(0), 600, 2, 0.5)
    table.loc[:199, "x"] += 2
    p_values = []
    for name in (-1, 1000):
        named = table.assign(centre=table["centre"].mask(table.index < 200, name))
        p_values.append(koxkit.select(named, **ROLES, seed=0).table["p_value"])
    np.testing.assert_allclose(*p_values, rtol=0.01)


def test_a_modifier_of_whole_large_centres_is_found_and_estimated_between_them():
    table = stratified(np.random.default_rng(0), 1600, 40, 1.0, of_centre=True)
    result = koxkit.select(table, **ROLES, effects=True, fdr=0.05, seed=0)
    clustered = koxkit.select(table, **ROLES, cluster_by="centre", effects=True, fdr=0.05, seed=0)
    assert result.selected == ["x"]
    assert "could not be tested" not in str(result.notes)
    pd.testing.assert_frame_equal(result.effects, clustered.effects)


def test_a_feature_of_a_few_centres_is_untested_for_that_reason():
    table = stratified(np.random.default_rng(0), 400, 100, 1.0, of_centre=True)
    assert "each stratum has one value" in str(koxkit.select(table, **ROLES, seed=0).notes)
