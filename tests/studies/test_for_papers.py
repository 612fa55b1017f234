"""Levels, grids, measures, truths, figures and tables: what a methods paper needs of a study."""

import shutil
import subprocess
from dataclasses import replace
from functools import cache
from tempfile import mkdtemp

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit import Recipe
from koxkit.core import Covariates, Findings, Method, Sampler
from koxkit.errors import ComponentError, RecipeError
from koxkit.statistics import LCD
from koxkit.studies import CoxDesign, Study, StudyResults
from koxkit.studies.designs import AR1, Planted
from koxkit.studies.measures import quantile_and_error
from koxkit.testing import ContractError, check

DESIGN = {"name": "ar1", "n": 100, "p": 12, "signals": 5}
LEVELS = [0.05, 0.1, 0.3]
QUICK = Recipe(statistic=LCD(alpha=0.05), filter="knockoff")
fits = []


class Uniform(Method):
    gives_levels: bool = True

    def select(self, cohort, level, rng):
        fits.append(level)
        p_values = rng.random(len(cohort.features))
        evidence = {"strength": -p_values, "p_value": p_values}
        return Findings(p_values <= level, evidence, smallest_levels=p_values if self.gives_levels else None)


def run(folder, methods, designs=(DESIGN,), **options):
    fits.clear()
    return Study(list(designs), methods, **{"replications": 4, "seed": 1, "agreement": False} | options).run(folder)


def found_first(table):
    return table.loc[table["statistic"].idxmax(), "signal"]


@cache
def compared():
    methods = {"scan & <ρ>": "marginal", "knockoffs_é": QUICK}  # noqa: RUF001
    designs = [DESIGN | {"grid": {"rho": [0.2, 0.6]}}]
    return run(mkdtemp(), methods, designs, levels=LEVELS, replications=12, measures=[found_first, "fdp_75"])


@pytest.mark.parametrize(("gives_levels", "count"), [(True, 4), (False, 12)])
def test_levels_share_a_fit_only_if_it_gives_least_levels(tmp_path, gives_levels, count):
    results = run(tmp_path, {"u": Uniform(gives_levels=gives_levels)}, levels=LEVELS)
    assert len(fits) == count
    assert results.summary["level"].tolist() == LEVELS


@pytest.mark.parametrize("method", ["guided", QUICK, {"name": "default", "draws": 2}], ids=str)
def test_each_level_has_the_results_of_a_study_of_it_alone(tmp_path, method):
    together = run(tmp_path / "all", {"m": method}, levels=[0.1, 0.3], replications=2).selections
    alone = run(tmp_path / "one", {"m": {"recipe": method, "fdr": 0.3}}, replications=2).selections
    assert together.query("level == 0.3")["selected"].tolist() == alone["selected"].tolist()


def test_a_method_takes_a_grid_and_its_own_levels(tmp_path):
    (tmp_path / "mine.py").write_text("def size_again(table): return table['selected'].sum()")
    (tmp_path / "study.toml").write_text("""
        replications = 2
        levels = [0.1, 0.2]
        measures = ["mine.py:size_again", "fdp_75"]
        designs = [{name = "ar1", n = 80, p = 8, signals = 3}]
        methods.paper = {recipe = "paper", fdr = 0.3, grid = {statistic.alpha = [0.05, 0.1]}}
        methods.scan = {recipe = "marginal", grid = {fdr = [0.01, 0.02]}}
        methods.usual = "marginal"
    """)
    results = Study.load(tmp_path / "study.toml").run(tmp_path / "out")
    summary = StudyResults(tmp_path / "out").summary
    assert summary["method"][:3].tolist() == ["paper, statistic.alpha = 0.05", "paper, statistic.alpha = 0.1", "scan"]
    assert summary["level"].tolist() == [0.3, 0.3, 0.01, 0.02, 0.1, 0.2]
    assert [each["method"]["statistic"] for each in results.plan["methods"][:2]] == [{"alpha": 0.05}, {"alpha": 0.1}]
    assert summary["size_again"].tolist() == summary["size"].tolist()
    assert "fdp_75" in summary
    assert [text.get_text() for text in results.plot("statistic.alpha").legends[0].texts] == [
        " paper",
        " scan",
        " usual",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"levels": [0.1, 5]}, "between 0 and 1"),
        ({"levels": 0.1}, "must be a list"),
        ({"measures": [lambda table: 0]}, "cannot be called '<lambda>'"),
        ({"measures": {"power": found_first}}, "cannot be called 'power'"),
        ({"measures": ["sensitivity"]}, "is no measure"),
        ({"methods": {"m": {"recipe": "paper", "grid": {"copy": [1, 2]}}}}, "Did you mean 'copies'"),
    ],
)
def test_mistakes_are_caught_up_front(options, words):
    with pytest.raises(RecipeError, match=words):
        Study([DESIGN], **{"methods": {"m": "marginal"}} | options)


def test_the_measures_are_those_of_the_replications():
    results = compared()
    cells = ["setting", "method", "level"]
    by_cell = results.replications.assign(over=lambda table: table["fdr"] > table["level"]).groupby(cells, sort=False)
    summary = results.summary
    for centile in (50, 75, 90):
        expected = by_cell["fdr"].apply(np.quantile, centile / 100, method="inverted_cdf")
        np.testing.assert_allclose(summary[f"fdp_{centile}"], expected)
    np.testing.assert_allclose(summary["fdp_over_level"], by_cell["over"].mean())
    assert summary["fdp_over_level"].any()
    later = results.measure({"again": found_first})
    np.testing.assert_allclose(summary[["found_first", "found_first_se"]], later[["again", "again_se"]])
    np.testing.assert_allclose(summary[["fdr", "power_se"]], results.at_levels(LEVELS)[["fdr", "power_se"]], atol=1e-12)
    assert results.differences["level"].tolist() == LEVELS * 2
    powers = summary["power"].to_numpy().reshape(2, 2, 3)
    np.testing.assert_allclose(results.differences["power"], (powers[:, 1] - powers[:, 0]).ravel(), atol=1e-12)


def test_a_quantiles_error_is_that_of_the_bootstrap():
    rng = np.random.default_rng(0)
    values = rng.integers(12, size=60) / 20
    resampled = np.quantile(rng.choice(values, (40_000, 60)), 0.9, axis=1, method="inverted_cdf")
    assert quantile_and_error(*np.unique(values, return_counts=True), 0.9)[1] == pytest.approx(
        resampled.std(), rel=0.03
    )


def test_evidence_is_computed_only_where_it_is_lacking_and_a_measure_needs_no_rerun(tmp_path):
    with pytest.raises(RecipeError, match="evidence of 0 of its 4 results"):
        run(tmp_path, {"u": Uniform()}).plot_qq()
    assert len(run(tmp_path, {"u": Uniform()}, keep_evidence=True).evidence) == 4 * 12
    with pytest.raises(ComponentError, match="'broken' failed on replication 0 of 'u' in setting 0 with KeyError"):
        run(tmp_path, {"u": Uniform()}, measures={"broken": lambda table: table["z"]})
    results = run(tmp_path, {"u": Uniform()}, measures={"least": lambda table: table["p_value"].min()})
    assert not fits
    assert results.replications["least"].tolist() == results.evidence.groupby("replication")["p_value"].min().tolist()


def test_one_replication_can_be_had_again(tmp_path):
    run(tmp_path, {"m": QUICK})
    results = StudyResults(tmp_path)
    made = results.cohort(0, 3)
    again = koxkit.select(**results.arguments(0, 3), recipe=QUICK)
    assert (again.selected, np.flatnonzero(made.truth).tolist()) == tuple(results.selections.iloc[3, -2:])
    with pytest.raises(RecipeError, match="from 0 to 3"):
        results.cohort(0, 4)

    class Own(AR1):
        p: int = 12

    own = run(tmp_path, {"m": "marginal"}, [Own(n=50)])
    assert np.flatnonzero(own.cohort(0, 1).truth).tolist() == own.selections["truth"][1]
    with pytest.raises(RecipeError, match="'Own' of setting 0 is not installed"):
        StudyResults(tmp_path, designs=[Own(n=51)]).cohort(0, 1)


@pytest.mark.parametrize(("true_model", "counts"), [(None, [3, 5]), ("fine-gray", [5, 3])])
def test_each_model_is_scored_against_its_own_truth(tmp_path, true_model, counts):
    design = DESIGN | {"signals": 3, "competing": 0.4, "competing_signals": 2, "true_model": true_model}
    methods = {model: {"recipe": "marginal", "model": model} for model in ("cox", "fine-gray")}
    results = run(tmp_path, methods, [design], replications=1)
    assert results.selections["truth"].map(len).tolist() == counts
    assert "shares of different signals" in results.notes[0]


def test_a_study_warns_of_wrong_copies_as_select_does(tmp_path):
    class Independent(Sampler):
        def fit(self, covariates, copies):
            return lambda rng: rng.standard_normal(covariates.values.shape)

    results = run(tmp_path, {"wrong": QUICK.replace(sampler=Independent())}, [DESIGN | {"n": 300, "rho": 0.8}])
    assert results.summary["warned"].tolist() == [4]
    assert "do not reproduce the correlations" in results.warnings[0]


def test_a_method_that_every_setting_refuses_stops_the_study_at_once(tmp_path):
    trial = DESIGN | {"treated": 0.5}
    for _ in range(2):
        with pytest.raises(RecipeError, match=r"'paper' can run in none .* recipe 'guided'"):
            run(tmp_path, {"paper": "paper"}, [trial], replications=50)
    assert StudyResults(tmp_path).summary["failed"].tolist() == [1]
    assert run(tmp_path, {"paper": QUICK}, [trial, DESIGN]).summary["failed"].tolist() == [4, 0]


def test_a_design_can_replace_the_linear_predictor_alone():
    class Either(CoxDesign):
        def covariates(self, rng):
            return rng.standard_normal((4000, 5))

        def linear_predictor(self, signals, coefficients, rng):
            return 1.0 * (signals > 0).any(axis=1)

    made = Either(signals=2, censoring=0.4).simulate(np.random.default_rng(0))
    either = (made.covariates.values[:, made.truth] > 0).any(axis=1)
    rates = [made.outcome.event[rows].sum() / made.outcome.time[rows].sum() for rows in (~either, either)]
    assert rates == pytest.approx([0.5, 0.5 * np.e], rel=0.12)
    assert made.outcome.event.mean() == pytest.approx(0.6, abs=0.03)


def test_planted_can_keep_a_tables_own_units(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.4, (80, 5))).add_prefix("snp")
    table.to_csv(tmp_path / "snps.csv", index=False)
    own, usual = (
        Planted(data=str(tmp_path / "snps.csv"), signals=2, own_units=units).simulate(np.random.default_rng(0))
        for units in (True, None)
    )
    np.testing.assert_array_equal(own.covariates.values, table)
    np.testing.assert_array_equal(own.outcome.time, usual.outcome.time)


def test_the_figures_have_a_panel_a_setting_and_a_colour_a_method():
    results = compared()
    fdr, _, power, _ = (figure := results.plot()).axes
    assert [axis.get_title("left") for axis in figure.axes] == ["\u03c1 = 0.2", "\u03c1 = 0.6", "", ""]
    np.testing.assert_allclose(power.containers[1].lines[0].get_ydata().astype(float), results.summary["power"][3:6])
    colours = [each.lines[0].get_color() for each in fdr.containers]
    assert [line.get_color() for line in results.plot_tradeoff().axes[1].lines] == colours
    nulls = results.evidence.query("setting == 0 and not signal")["p_value"]
    assert results.plot_qq().axes[0].lines[0].get_ydata().max() == pytest.approx(-np.log10(nulls.min()))


def test_the_table_has_the_chosen_measures_and_the_differences_from_a_reference(tmp_path):
    results = compared()
    text = results.to_latex(["fdr", "power"], reference="knockoffs_é")
    rows = [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if "(0." in line]
    assert [len(row) for row in rows] == [7] * 12
    assert rows[0][:3] == ["0.2", "0.05", r"scan \& \textless{}$\rho$\textgreater{}"]
    assert float(rows[0][6].split()[0].replace("$-$", "-")) == pytest.approx(-results.differences["power"][0], abs=5e-4)
    assert rows[1][:3] + rows[1][5:] == ["", "", r"knockoffs\_\'{e}", "--", "--"]
    assert text.isascii()
    if shutil.which("pdflatex"):
        document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}\end{{document}}"
        (tmp_path / "table.tex").write_text(document)
        subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, check=True, capture_output=True)
        assert (tmp_path / "table.pdf").exists()


class InCentres(AR1):
    part: str = ""

    def simulate(self, rng):
        made = super().simulate(rng)
        centres = rng.integers(3, size=self.n)
        covariates = Covariates.plain(made.covariates.values + rng.normal(size=(3, self.p))[centres])
        parts = {"strata": centres, "entry": made.outcome.time * rng.random(self.n) / 2, "weights": 1.0 + centres}
        outcome = replace(made.outcome, **{name: parts[name] for name in parts if name == self.part})
        adjust = rng.normal(centres)[:, None] if self.part == "adjust" else None
        return replace(made, covariates=covariates, outcome=outcome, adjust=adjust)


@pytest.mark.parametrize(
    "options",
    [
        *({"part": part} for part in ("strata", "entry", "weights", "adjust")),
        {"missing": 0.1},
        {"competing": 0.3},
        {"treated": 0.5},
    ],
    ids=str,
)
def test_select_repeats_a_replication_whatever_its_design(tmp_path, options):
    method = "guided" if "treated" in options else "dcrt"
    results = run(tmp_path, {"m": method}, [InCentres(n=200, p=6, signals=2, **options)], keep_evidence=True)
    again = koxkit.select(**results.arguments(0, 1), recipe=method).table.sort_values("feature")
    kept = results.evidence.query("replication == 1")
    np.testing.assert_allclose(kept["p_value"], again["p_value"], rtol=1e-4)


def test_at_its_own_levels_a_study_gives_its_summary_whatever_the_method(tmp_path):
    methods = {"adapts": {"name": "default", "draws": 2}, "none": Uniform(gives_levels=False), "bh": "cox-bh"}
    results = run(tmp_path, methods, levels=[0.05, 0.3], keep_evidence=True)
    columns = ["method", "level", "fdr", "power"]
    pd.testing.assert_frame_equal(results.at_levels([0.05, 0.3])[columns], results.summary[columns], check_dtype=False)
    assert results.at_levels([0.2])["method"].tolist() == ["adapts", "bh"]


def test_a_grid_of_filters_runs_at_the_levels_that_it_shows(tmp_path):
    of_levels = {"recipe": QUICK, "grid": {"filter.fdr": [0.1, 0.4]}}
    of_filters = {"recipe": QUICK, "fdr": 0.4, "grid": {"filter": ["knockoff", "knockoff+"]}}
    summary = run(tmp_path, {"a": of_levels, "b": of_filters}, levels=[0.3], replications=1).summary
    assert summary["level"].tolist() == [0.1, 0.4, 0.4, 0.4]
    of_both = {"recipe": QUICK, "grid": {"filter": [{"name": "knockoff", "fdr": 0.1}]}}
    with pytest.raises(RecipeError, match="which the levels would replace"):
        Study([DESIGN], {"m": of_both}, levels=[0.3])


def test_a_replaced_truth_is_used_with_competing_events(tmp_path):
    class FirstFour(AR1):
        def simulate(self, rng):
            return replace(super().simulate(rng), truth=np.arange(self.p) < 4)

    results = run(tmp_path, {"m": Uniform()}, [FirstFour(n=60, p=10, signals=2, competing=0.3)])
    assert results.selections["truth"].tolist() == [[0, 1, 2, 3]] * 4


@pytest.mark.parametrize("builds_on_it", [False, True])
def test_a_predictor_that_ignores_the_shape_draws_a_warning(tmp_path, builds_on_it):
    class Doubled(AR1):
        def linear_predictor(self, signals, coefficients, rng):
            return 2 * (super().linear_predictor(signals, coefficients, rng) if builds_on_it else signals[:, 0])

    results = run(tmp_path, {"m": Uniform()}, [Doubled(n=60, p=10, signals=2, shape="hinge")], levels=LEVELS)
    assert sum("ignores its 'shape'" in each for each in results.warnings) == (not builds_on_it)


def test_settings_of_several_designs_are_named_in_a_few_words(tmp_path):
    designs = [DESIGN | {"grid": {"rho": [0.2, 0.6]}}, {"name": "planted", "data": "veteran", "signals": 5}]
    results = run(tmp_path, {"m": "marginal"}, designs, levels=LEVELS)
    titles = ["ar1, ρ = 0.2", "ar1, ρ = 0.6", "planted, veteran"]  # noqa: RUF001
    assert [panel.get_title("left") for panel in results.plot().axes[:3]] == titles
    assert r"\multicolumn{3}{@{}l}{planted, veteran} \\" in results.to_latex(["fdr"])
    assert titles[2] in repr(results)


def test_check_fails_least_levels_that_depend_on_the_level():
    class Adaptive(Method):
        def select(self, cohort, level, rng):
            least = rng.random(len(cohort.features)) * (1 - level)
            return Findings(least <= level, -least, smallest_levels=least)

    with pytest.raises(ContractError, match="must not depend on its level"):
        check(Adaptive())
