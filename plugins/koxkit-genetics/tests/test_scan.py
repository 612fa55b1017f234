"""The scan, against other fits and on cohorts where a plain one would mislead."""

import gzip
import hashlib
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from koxkit_genetics import Genome, Gwas, ancestry
from scipy import special
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import koxkit
from koxkit.core import Cohort, Covariates, Outcome


def z_of(p_values):
    return -special.ndtri(np.asarray(p_values) / 2)


def inflation(p_values):
    return np.mean(z_of(p_values) ** 2)


def scanned(simulation, method=None, **outcome):
    own = Outcome(simulation.outcome.time, simulation.outcome.event, **outcome)
    with pytest.warns(UserWarning):  # its notes, outside a run
        return (method or Gwas()).select(Cohort.of(simulation.covariates, own), 0.1, np.random.default_rng(0))


@pytest.mark.parametrize("design", ["plain", "entry and strata", "small strata", "few events"])
def test_common_variants_get_the_score_test_of_the_general_scan(design):
    rng = np.random.default_rng(0)
    simulation = Genome(n=1500, p=60, signals=2, effect=0.08, min_frequency=0.15).simulate(rng)
    table = pd.DataFrame(simulation.covariates.values).add_prefix("v").assign(age=rng.standard_normal(1500))
    time = simulation.outcome.time * np.exp(-0.3 * table["age"])
    options = {"time": time, "event": simulation.outcome.event, "adjust": "age", "seed": 0}
    options |= {
        "plain": {},
        "entry and strata": {"entry": time * rng.uniform(0, 0.5, 1500), "strata": np.arange(1500) % 3},
        "small strata": {"strata": np.arange(1500) // 5},
        "few events": {"event": time < time.quantile(0.1)},
    }[design]
    ours, general = (
        koxkit.select(table, recipe=name, **options).table.set_index("feature") for name in ("gwas", "marginal")
    )
    np.testing.assert_allclose(z_of(ours["p_value"]), z_of(general["p_value"][ours.index]), atol=0.03)


def test_hazard_ratios_are_near_those_of_scikit_survival():
    simulation = Genome(n=2000, p=30, signals=2, effect=0.25).simulate(np.random.default_rng(1))
    found = scanned(simulation)
    y = Surv.from_arrays(simulation.outcome.event, simulation.outcome.time)
    expected = [CoxPHSurvivalAnalysis().fit(column[:, None], y).coef_[0] for column in simulation.covariates.values.T]
    assert np.abs((found.estimates - expected) / found.errors).max() < 0.3
    strongest = found.evidence["p_value"].argmin()
    assert found.estimates[strongest] == pytest.approx(expected[strongest], rel=1e-3)


def test_rare_variants_hold_their_level_where_the_normal_law_fails():
    rng = np.random.default_rng(0)
    counts = np.zeros((5000, 4000), dtype=np.float32)
    for column in counts.T:
        column[rng.choice(5000, 20, replace=False)] = 1
    time = rng.exponential(100, 5000)
    cohort = Cohort.of(Covariates.plain(counts), Outcome(time.clip(max=1), time < 1))
    with pytest.warns(UserWarning):
        found = Gwas().select(cohort, 0.1, rng)
    residuals = (time < 1) - np.mean(time < 1)
    plain = residuals @ counts / np.sqrt(20 * residuals.var())
    assert np.sum(np.abs(plain) > z_of(1e-3)) > 40
    assert np.sum(found.evidence["p_value"] < 1e-3) <= 8
    assert np.abs(found.estimates).max() < 3.5


def test_ancestry_is_found_and_adjusted_for():
    design = Genome(n=3000, p=2000, chromosomes=10, spacing=30_000, signals=0, populations=3, population_effect=1)
    simulation = design.simulate(np.random.default_rng(0))
    found = scanned(simulation)
    assert found.diagnostics["components"] == 2
    assert inflation(found.evidence["p_value"]) < 1.15
    assert inflation(scanned(simulation, Gwas(components=0)).evidence["p_value"]) > 5


def test_ancestry_that_few_markers_miss_is_predicted_from_all_the_variants(monkeypatch):
    design = Genome(n=12_000, p=600, spacing=3000, signals=0, populations=2, fst=0.03, population_effect=1.5)
    simulation = design.simulate(np.random.default_rng(0))
    by_all = inflation(scanned(simulation).evidence["p_value"])
    monkeypatch.setattr(ancestry, "ROUGH", 0)
    assert by_all - 1 < (inflation(scanned(simulation).evidence["p_value"]) - 1) / 3


@pytest.mark.parametrize(("variants", "chromosomes"), [(60, 1), (150, 1), (250, 1), (800, 1), (800, 4)])
def test_linkage_is_not_taken_for_ancestry_or_kinship(variants, chromosomes):
    found = scanned(Genome(n=3000, p=variants, chromosomes=chromosomes, signals=0).simulate(np.random.default_rng(0)))
    assert found.diagnostics["components"] == 0
    assert found.diagnostics["relatives"]["inflation"] < 1.02


@pytest.mark.parametrize(("people", "is_declared"), [(3000, True), (3000, False), (9000, False)])
def test_siblings_raise_the_variance_as_theory_says(people, is_declared):
    design = Genome(n=people, p=1500, chromosomes=10, spacing=50_000, signals=0, siblings=1, family_effect=2)
    simulation = design.simulate(np.random.default_rng(0))
    found = scanned(simulation, **({"clusters": simulation.outcome.clusters} if is_declared else {}))
    residuals = koxkit.models.Cox().residuals(
        Outcome(simulation.outcome.time, simulation.outcome.event), np.zeros(people)
    )
    expected = 1 + np.corrcoef(residuals[::2], residuals[1::2])[0, 1] / 2
    assert expected > 1.25
    assert found.diagnostics["relatives"]["inflation"] == pytest.approx(expected, abs=0.05)
    assert inflation(found.evidence["p_value"]) == pytest.approx(1, abs=0.15)


def test_calls_that_the_events_of_one_population_lack_do_not_pass_for_effects():
    rng = np.random.default_rng(0)
    simulation = Genome(n=6000, p=200, spacing=100_000, signals=0, populations=2, fst=0.3).simulate(rng)
    population = np.arange(6000) % 2
    is_lost = rng.random((6000, 200)) < 0.3 * (simulation.outcome.event * population)[:, None]
    table = pd.DataFrame(simulation.covariates.values).mask(is_lost).add_prefix("v").assign(PC1=population)
    outcome = {"time": simulation.outcome.time, "event": simulation.outcome.event}
    assert koxkit.select(table, **outcome, adjust="PC1", recipe="gwas", seed=0).table["p_value"].min() > 1e-4


def test_the_export_has_the_summary_statistics_and_the_figures(tmp_path):
    (cause,) = Genome(n=1500, p=200, chromosomes=2, signals=1, effect=0.3).write(tmp_path / "in", seed=0)
    outcome = {"id": "IID", "time": "years", "event": "event", "recipe": "marginal", "seed": 0}
    result = koxkit.select(
        tmp_path / "in/people.tsv", join=[tmp_path / "in/chr2.bed", tmp_path / "in/chr1.bed"], **outcome
    )
    result.save(tmp_path / "result.json")
    koxkit.Result.load(tmp_path / "result.json").export(tmp_path / "out")
    contents = (tmp_path / "out/summary_statistics.tsv.gz").read_bytes()
    table = pd.read_csv(io.BytesIO(gzip.decompress(contents)), sep="\t")
    assert list(table.columns[:8]) == [
        *("chromosome", "base_pair_location", "effect_allele", "other_allele", "hazard_ratio", "standard_error"),
        *("effect_allele_frequency", "p_value"),
    ]
    assert table["chromosome"].is_monotonic_increasing
    assert table.iloc[:, :8].notna().all(axis=None)
    ours = result.table.set_index("feature").loc[cause]
    row = table.set_index(["chromosome", "base_pair_location"]).loc[int(ours["chromosome"]), ours["position"]]
    assert row[["hazard_ratio", "p_value"]].tolist() == pytest.approx(
        ours[["hazard_ratio", "p_value"]].tolist(), rel=1e-5
    )
    assert hashlib.md5(contents).hexdigest() in (tmp_path / "out/summary_statistics.tsv.gz-meta.yaml").read_text()
    assert {"manhattan.pdf", "qq.pdf", "locus_1.pdf"} <= {file.name for file in (tmp_path / "out/figures").iterdir()}


@pytest.mark.parametrize(("share", "carried"), [(0.08, 0.3), (0.3, 0.3), (0.3, 0.02)])
def test_calls_that_the_events_lack_leave_the_test_of_the_other_people(share, carried):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"v": rng.binomial(2, carried, 6000), "w": rng.binomial(2, 0.3, 6000)})
    time = rng.exponential(np.exp(-0.5 * table["v"]))
    outcome = pd.DataFrame({"time": time.clip(max=0.1), "event": time < 0.1})
    is_lost = outcome["event"] & (rng.random(6000) < share)
    found = koxkit.select(table.mask(is_lost, axis=0).assign(w=table["w"]), outcome, recipe="gwas").table.set_index(
        "feature"
    )
    expected = koxkit.select(table[~is_lost], outcome[~is_lost], recipe="gwas").table.set_index("feature")
    assert z_of(found.loc["v", "p_value"]) == pytest.approx(z_of(expected.loc["v", "p_value"]), abs=0.1)
    columns = ["coefficient", "standard_error"]
    assert found.loc["v", columns].tolist() == pytest.approx(expected.loc["v", columns].tolist(), rel=0.02)


@pytest.mark.parametrize(("given", "added"), [("true", 0), ("unrelated", 1)])
def test_components_that_are_given_are_checked(given, added):
    design = Genome(n=2000, p=1000, chromosomes=10, spacing=50_000, signals=0, populations=2, population_effect=1)
    rng = np.random.default_rng(0)
    simulation = design.simulate(rng)
    table = pd.DataFrame(simulation.covariates.values).add_prefix("v")
    table["PC1"] = np.arange(2000) % 2 if given == "true" else rng.standard_normal(2000)
    outcome = {"time": simulation.outcome.time, "event": simulation.outcome.event}
    result = koxkit.select(table, **outcome, adjust="PC*", recipe="gwas", seed=0)
    assert result.diagnostics["components"] == added
    assert ("the covariates or strata held all that was found" in " ".join(result.notes)) == (not added)
    assert inflation(result.table["p_value"]) < 1.15


def test_large_families_are_not_taken_for_ancestry():
    rng = np.random.default_rng(0)
    families = np.arange(3000) // 60
    parents = rng.random((50, 2, 2, 1000)) < 0.3
    counts = np.where(rng.random((3000, 2, 1000)) < 0.5, parents[families, :, 0], parents[families, :, 1]).sum(axis=1)
    time = rng.exponential(np.exp(-rng.standard_normal(50)[families]))
    result = koxkit.select(counts, time=time, event=np.ones(3000), recipe="gwas", seed=0)
    assert result.diagnostics["components"] == 0
    assert inflation(result.table["p_value"]) == pytest.approx(1, abs=0.12)


def test_rare_variants_alone_show_no_relatives():
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.005, (2000, 300))
    result = koxkit.select(counts, time=rng.exponential(size=2000), event=np.ones(2000), recipe="gwas", seed=0)
    assert result.diagnostics["relatives"] == {"inflation": 1.0, "in_families": 0, "pairs": None}


def test_more_than_ten_populations_are_adjusted_for_and_too_few_components_draw_a_warning():
    rng = np.random.default_rng(0)
    populations = np.arange(2000) % 14
    counts = rng.binomial(2, rng.beta(4, 4, (14, 1200))[populations])
    outcome = {"time": rng.exponential(np.exp(rng.standard_normal(14)[populations])), "event": np.ones(2000), "seed": 0}
    result = koxkit.select(counts, **outcome, recipe="gwas")
    assert result.diagnostics["components"] == 13
    assert inflation(result.table["p_value"]) < 1.15
    assert "that were sought" not in " ".join(result.notes)
    assert "all 5 principal components that were sought" in " ".join(
        koxkit.select(counts, **outcome, recipe=Gwas(components=5)).notes
    )


def test_a_variant_that_is_mapped_twice_is_no_ancestry():
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.3, (4000, 400))
    counts[:, 350] = counts[:, 50]
    result = koxkit.select(counts, time=rng.exponential(size=4000), event=np.ones(4000), recipe="gwas", seed=0)
    assert result.diagnostics["components"] == 0


def test_estimates_beside_an_adjusted_twin_are_those_of_scikit_survival():
    rng = np.random.default_rng(0)
    cause = rng.binomial(2, 0.3, 1500)
    table = pd.DataFrame(np.where(rng.random((1500, 41)) < 0.1, rng.binomial(2, 0.3, (1500, 41)), cause[:, None]))
    time = rng.exponential(np.exp(-1.0 * cause))
    found = koxkit.select(table, time=time, event=np.ones(1500), adjust=40, recipe="gwas", seed=0).table
    weakest = found[found["p_value"] < 0.01].iloc[[0, -1]]
    assert weakest.index[-1] > 32
    assert weakest["fitted"].all()
    y = Surv.from_arrays(np.ones(1500, dtype=bool), time)
    expected = [CoxPHSurvivalAnalysis().fit(table[[name, 40]].to_numpy(), y).coef_[0] for name in weakest["feature"]]
    np.testing.assert_allclose(weakest["coefficient"], expected, rtol=1e-3)


def test_p_values_too_small_for_a_double_keep_their_order(tmp_path):
    design = Genome(n=12_000, p=40, spacing=300, signals=1, effect=1.5, min_frequency=0.2)
    (cause,) = design.write(tmp_path / "in", seed=0)
    outcome = {"id": "IID", "time": "years", "event": "event", "recipe": "marginal", "seed": 0}
    result = koxkit.select(tmp_path / "in/people.tsv", join=tmp_path / "in/chr1.bed", **outcome)
    heights = result.table.set_index("feature")["minus_log10_p"]
    assert heights[cause] == heights.max() > heights[heights > 400].min()
    result.export(tmp_path / "out")
    written = pd.read_csv(tmp_path / "out/summary_statistics.tsv.gz", sep="\t", dtype=str)["p_value"]
    assert min(float(Decimal(each).log10()) for each in written) == pytest.approx(-heights[cause], abs=1e-4)
