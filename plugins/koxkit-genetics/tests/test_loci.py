"""The fine-mapping: its regressions, its level, and its blocks."""

import numpy as np
import pandas as pd
import pytest
from koxkit_genetics import Genome, Loci, conditional
from koxkit_genetics.panel import panel_of
from koxkit_genetics.windows import Window, blocks_of, extent_of

import koxkit
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.errors import DataError

OUTCOME = {"id": "IID", "time": "years", "event": "event", "recipe": "hierarchical", "fdr": 0.1}


def panel_for(counts, gaps=None):
    cohort = Cohort.of(Covariates.plain(counts), Outcome(np.ones(len(counts)), np.ones(len(counts), dtype=bool)))
    return panel_of(Cohort(**vars(cohort) | {"gaps": gaps}))


def counts_of(**design):
    return Genome(signals=0, **design).simulate(np.random.default_rng(0)).covariates.values


def select(simulation, **options):
    table = pd.DataFrame(simulation.covariates.values)
    outcome = {"time": simulation.outcome.time, "event": simulation.outcome.event}
    table = table if simulation.gaps is None else table.mask(simulation.gaps)
    return koxkit.select(table, **outcome, recipe=Loci(), fdr=0.1, seed=0, **options)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("genome") / "cohort"
    signals = Genome(n=2000, p=900, chromosomes=2, spacing=2000, signals=4, effect=0.3).write(folder, seed=0)
    return OUTCOME | {"X": folder / "people.tsv", "join": folder / "chr*.bed"}, signals


def test_a_groups_residuals_are_those_of_least_squares():
    counts = counts_of(n=1000, p=40)
    given = np.c_[np.ones(1000), np.random.default_rng(0).standard_normal(1000) + counts[:, 3]]
    window = Window(panel_for(counts), np.arange(40), np.linalg.qr(given)[0])
    group = np.array([3, 4, 9])
    left = np.linalg.inv(window.precision[np.ix_(group, group)])
    found = window.combined(left @ window.precision[group]).T * window.lengths[group]
    others = np.c_[given, np.delete(counts, group, axis=1)]
    expected = counts[:, group] - others @ np.linalg.lstsq(others, counts[:, group], rcond=None)[0]
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_a_missing_call_is_predicted_from_its_twin():
    counts = counts_of(n=2000, p=10, spacing=100_000)
    counts[:, 1] = counts[:, 0]
    gaps = np.zeros(counts.shape, dtype=bool)
    gaps[:200, 0] = True
    window = Window(panel_for(counts, gaps), np.arange(10), np.full((2000, 1), 2000**-0.5))
    assert window.correlations[0, 1] > 0.999


def test_the_blocks_hold_every_variant_once_and_part_few_twins():
    counts = counts_of(n=1500, p=1200, spacing=2000)
    panel = panel_for(counts)
    blocks = blocks_of(panel)
    extents = [extent_of(panel, block) for block in blocks]
    assert np.concatenate([own for own, _ in extents]).tolist() == list(range(1200))
    first, second = np.nonzero(np.corrcoef(counts.T) ** 2 > 0.8)

    def parted(stops):
        return np.sum(np.searchsorted(stops, first, "right") != np.searchsorted(stops, second, "right"))

    assert parted([own[-1] + 1 for own, _ in extents]) < parted([block.stop for block in blocks]) / 3


def test_exact_twins_are_reported_together_and_a_lone_variant_alone():
    rng = np.random.default_rng(0)
    counts = counts_of(n=3000, p=60, spacing=200_000, min_frequency=0.2)
    counts[:, 11] = counts[:, 10]
    counts[:, 13] = 2 - counts[:, 10]
    time = rng.exponential(np.exp(-0.4 * counts[:, 10] + 0.4 * counts[:, 40]))
    result = koxkit.select(counts, time=time, event=np.ones(3000), recipe="loci", fdr=0.01, seed=0)
    assert result.selected_members == [[40], [10, 11, 13]]
    assert result.table.set_index("feature").loc[40, "direction"] == "lower hazard"


def test_causes_that_lie_close_together_are_all_found():
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.3, (4000, 200))
    causes = 50 + 3 * np.arange(8)
    time = rng.exponential(np.exp(-0.3 * counts[:, causes].sum(axis=1)))
    result = koxkit.select(counts, time=time, event=np.ones(4000), recipe="loci", fdr=0.001, seed=0)
    assert sorted(result.selected) == causes.tolist()


def test_twins_beyond_any_one_block_are_one_group(tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.3, (1500, 900))
    twins = np.arange(100, 800, 25)
    counts[:, twins] = np.where(rng.random((1500, len(twins))) < 0.004, counts[:, twins], counts[:, [400]])
    time = rng.exponential(np.exp(-0.5 * counts[:, 400] + 0.4 * counts[:, 410]))
    result = koxkit.select(counts, time=time, event=np.ones(1500), recipe="loci", fdr=0.01, seed=0)
    assert sorted(result.selected_members) == [twins.tolist(), [410]]
    assert "no discovery claims" not in " ".join(result.notes)
    result.save(tmp_path / "result.json")
    assert koxkit.Result.load(tmp_path / "result.json").refilter(fdr=0.005).selected == result.selected


def test_files_give_the_signals_with_their_places(files, tmp_path):
    options, signals = files
    result = koxkit.select(**options, seed=0)
    assert set(signals) <= {name for members in result.selected_members for name in members}
    assert "It also assumes that families are independent" in result.guarantee
    result.export(tmp_path)
    loci = pd.read_csv(tmp_path / "loci.csv")
    assert sorted(loci["variants"]) == sorted(map(len, result.selected_members))
    assert set(loci["counted_allele"]) == {"G"}
    stricter = koxkit.Result.load(tmp_path / "result.json").refilter(fdr=0.001)
    assert stricter.selected == koxkit.select(**options | {"fdr": 0.001}, seed=0).selected


def test_threads_and_a_cluster_give_the_same_result(files):
    distributed = pytest.importorskip("distributed")
    expected = koxkit.select(**files[0], seed=0).to_dict()
    assert koxkit.select(**files[0], seed=0, n_jobs=2).to_dict() == expected
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert koxkit.select(**files[0], seed=0, scheduler=client).to_dict() == expected


def test_a_run_resumes_with_its_seed_and_its_finished_blocks(files, tmp_path, monkeypatch):
    done = []
    usual = conditional.Tester.__call__

    def stopping(tester, number):
        done.append(number)
        if done == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return usual(tester, number)

    monkeypatch.setattr(conditional.Tester, "__call__", stopping)
    with pytest.raises(KeyboardInterrupt):
        koxkit.select(**files[0], store=tmp_path)
    resumed = koxkit.select(**files[0], store=tmp_path)
    assert done == [0, 1, 2, 3, 3, 4, 5]
    assert resumed.to_dict() == koxkit.select(**files[0], seed=resumed.seed).to_dict()


def test_what_is_no_genotype_is_refused():
    X, y = koxkit.datasets.load("whas500")
    with pytest.raises(DataError, match=r"'age' has the value .*, and a genotype is 0, 1 or 2"):
        koxkit.select(X[["age", "hr"]], y, recipe="loci")


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"spacing": 1000},
        {"missing": 0.08, "missing_by": "outcome"},
        {"chromosomes": 4, "spacing": 20_000, "populations": 2, "population_effect": 0.7, "frailty": 0.7},
    ],
)
def test_the_level_holds(design):
    false, covered = [], []
    for seed in range(25):
        simulation = Genome(n=2500, p=400, signals=5, effect=0.25, **design).simulate(np.random.default_rng(seed))
        groups = select(simulation).selected_members
        false.append(np.mean([not simulation.truth[group].any() for group in groups] or 0))
        covered.append(simulation.truth[[k for group in groups for k in group]].sum() / 5)
    assert np.mean(false) < 0.1 + 2 * np.std(false) / 5
    assert np.mean(covered) > 0.7
