"""Saving and showing a run on many outcomes, and its command."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import koxkit
from benchmarks.biobank_cohort import OPTIONS, biobank
from koxkit.errors import RecipeError, StoreError
from koxkit.report import plot_many
from tests.analysis.many.cohorts import plain
from tests.helpers import HOSTILE


@pytest.fixture(scope="module")
def many():
    table, outcomes = plain()
    names = [HOSTILE[0], "../../up", HOSTILE[3]]
    named = dict(zip(names, outcomes.values(), strict=True)) | {HOSTILE[1]: {"time": "t9", "event": "e0"}}
    return koxkit.select_many(table.rename(columns={"x0": HOSTILE[2]}), named, fdr=0.01, seed=0)


def test_a_saved_run_opens_whole(many, tmp_path):
    many.save(tmp_path / "many.json")
    loaded = koxkit.ManyResults.load(tmp_path / "many.json")
    assert loaded.to_dict() == many.to_dict()
    assert loaded.refilter(fdr=0.5).selected == many.refilter(fdr=0.5).selected != many.selected


@pytest.mark.parametrize(
    "change", [{"fdr_over": "outcome"}, {"selected": []}, {"names": ["a"]}, {"version": 2}, {"failures": 3}]
)
def test_a_damaged_run_is_refused(many, change, tmp_path):
    (tmp_path / "many.json").write_text(json.dumps(many.to_dict() | change))
    with pytest.raises(StoreError):
        koxkit.ManyResults.load(tmp_path)


def test_the_report_links_to_each_outcome_and_keeps_names_as_text(many, tmp_path):
    folder = tmp_path / "within" / "report"
    many.export(folder)
    page = (folder / "report.html").read_text()
    links = re.findall(r'href="(outcomes/[^"]+)"', page)
    assert len(links) == 3
    assert all((folder / link).is_file() for link in links)
    assert [path.name for path in tmp_path.glob("*/*")] == ["report"]
    assert "<script>" not in page
    assert HOSTILE[1] in repr(many)
    assert "\n=1+1" not in (folder / "table.csv").read_text()
    assert koxkit.ManyResults.load(folder).to_dict() == many.to_dict()
    with pytest.raises(StoreError, match="already exists"):
        many.export(folder)

    table, outcomes = plain()
    koxkit.select_many(table, {"c": outcomes["c"]}, include="x*", fdr=0.001, seed=0).export(folder, overwrite=True)
    assert [path.name for path in (folder / "outcomes").iterdir()] == ["1_c"]
    assert not list(folder.glob("figures/*"))


def test_the_heat_map_has_each_pairs_sign(many):
    axis = plot_many(many).axes[0]
    shown = pd.DataFrame(
        axis.images[0].get_array(),
        index=[each.get_text() for each in axis.get_yticklabels()],
        columns=[each.get_text() for each in axis.get_xticklabels()],
    )
    assert np.sign(shown.loc[r"\$a_b^\$", [HOSTILE[0], "../../up"]]).tolist() == [1, -1]
    assert abs(shown.loc["x1", "../../up"]) < 2
    with pytest.raises(RecipeError, match="Nothing was selected"):
        plot_many(many.refilter(fdr=1e-200))


def test_the_command_reads_dates_as_the_function_does_and_keeps_a_store(cli, tmp_path):
    table = biobank(np.random.default_rng(0), 1500, 16, 2).table
    table.to_csv(tmp_path / "biobank.csv", index=False)
    flags = ["--outcomes", "first_*", "--start", "baseline", "--death", "died", "--closing", "2022-12-31"]
    done = cli(
        "select-many", tmp_path / "biobank.csv", *flags, "--adjust", "age,sex", "--seed", 0, "--out", tmp_path / "out"
    )
    assert done.code == 0, done.err
    expected = koxkit.select_many(table, "first_*", **OPTIONS, seed=0)
    pd.testing.assert_frame_equal(koxkit.ManyResults.load(tmp_path / "out").table, expected.table)
    assert (
        expected.outcomes["prevalent"].tolist()
        == table.filter(like="first").le(table["baseline"], axis=0).sum().tolist()
    )
    assert list((tmp_path / "out").glob("store/*/run.json"))
    looser = json.loads(cli("refilter", tmp_path / "out", "--fdr", 0.5, "--json").out)
    assert list(map(tuple, looser["selected"])) == expected.refilter(fdr=0.5).selected


def test_the_command_takes_outcomes_from_a_file(cli, tmp_path):
    plain()[0].to_csv(tmp_path / "table.csv", index=False)
    file = tmp_path / "outcomes.toml"
    file.write_text('[outcomes.a]\ntime = "t0"\nevent = "e0"\n')
    done = cli("select-many", tmp_path / "table.csv", "--outcomes", file, "--include", "x*", "--fdr", 0.01, "--json")
    assert json.loads(done.out)["selected"] == [["a", "x0"], ["a", "x1"]]
    file.write_text('[a]\ntime = "t0"\n')
    assert "[outcomes.stroke]" in cli("select-many", tmp_path / "table.csv", "--outcomes", file).err
