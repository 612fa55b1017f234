"""What a plugin for one kind of source is given: the hand-over, blocks, facts of columns, exhibits, large results."""

import json

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Exhibit, ScanFindings, Source, Specialist, Survey, blockwise, note
from koxkit.data.reading.wildcards import files_of
from koxkit.errors import ComponentError, RecipeError, StoreError
from koxkit.runtime.registry import registry
from koxkit.runtime.setting import Setting, running_in

Y = koxkit.datasets.load("veteran")[1]


class Probes(Source):
    pass


def probes(count, kind=Probes):
    about = pd.DataFrame({"place": np.arange(count), "gene": "<b>A</b>", "label": [f"probe {k}" for k in range(count)]})
    names = [f"p{k}" for k in range(count)]
    return kind(pd.DataFrame(index=range(137)), names, lambda k: np.sin(np.outer(np.arange(137), k + 1)), about=about)


class OfProbes(Specialist):
    name = "of-probes"
    source = Probes
    stands_for = "marginal"
    supports = frozenset({"adjust"})

    def survey(self, parts, outcome):
        count = len(parts[0].columns)
        note("The first probe is a control.")
        return Survey(
            np.arange(count) > 0, np.full(count, np.nan), "hash", pd.DataFrame({"half": np.arange(count) / 2})
        )

    def select(self, cohort, level, rng):
        p_values = cohort.streams[0].columns / (len(cohort.features) + 1)
        evidence = {"minus_log10_p": -np.log10(p_values), "p_value": p_values}
        levels = (p_values * 2).clip(max=1)
        estimates = {"estimates": p_values - 0.5, "errors": p_values, "unit": "per copy"}
        return ScanFindings(levels <= level, evidence, smallest_levels=levels, **estimates)

    @classmethod
    def exhibits(cls, result):
        yield Exhibit("line.pdf", "A <line>.", lambda figure: figure.subplots().plot([0, 1]))
        yield Exhibit("own.csv", "A table.", lambda: pd.DataFrame({"text": ["=1+1", "<i>"]}))
        yield Exhibit("own.bin", "A file.", lambda: b"bytes")


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    monkeypatch.setitem(registry().claims, ("method", "of-probes"), {"register()": OfProbes})


def test_a_specialist_stands_in_on_its_own_source_alone():
    result = koxkit.select(probes(30), Y, recipe="marginal", fdr=0.15)
    assert (result.recipe["name"], result.selected) == ("of-probes", ["p1", "p2"])
    assert "The first probe is a control." in result.notes
    assert result.table.loc[1, ["place", "gene", "half", "unit"]].tolist() == [2, "<b>A</b>", 1.0, "per copy"]
    general = koxkit.select(probes(30, Source), Y, recipe="marginal")
    assert (general.recipe["name"], len(general.features)) == ("marginal", 30)
    assert general.details.labels["p7"] == "probe 7"


def test_a_subclass_of_the_general_method_is_not_replaced():
    class Mine(koxkit.methods.Marginal):
        pass

    assert len(koxkit.select(probes(30), Y, recipe=Mine()).features) == 30


def test_a_store_is_refused_where_nothing_would_be_kept(tmp_path):
    with pytest.raises(RecipeError, match="does not work in blocks"):
        koxkit.select(probes(30, Source), Y, recipe="marginal", store=tmp_path)


def test_exhibits_are_in_the_report_as_text_and_in_the_folder(tmp_path, monkeypatch):
    result = koxkit.select(probes(30), Y, recipe="marginal")
    result.export(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "A &lt;line&gt;." in page
    assert "&lt;i&gt;" in page
    assert "'=1+1" in (tmp_path / "own.csv").read_text()
    assert (tmp_path / "own.bin").read_bytes() == b"bytes"
    assert (tmp_path / "figures/line.pdf").exists()
    monkeypatch.setattr(OfProbes, "exhibits", lambda result: [Exhibit("../up.bin", "", bytes)])
    with pytest.raises(ComponentError, match="not the plain name of a file"):
        result.export(tmp_path / "other")
    monkeypatch.delitem(registry().claims, ("method", "of-probes"))
    koxkit.Result.load(tmp_path / "result.json").export(tmp_path / "without")
    assert not (tmp_path / "without/own.csv").exists()


def test_a_large_result_is_packed_and_comes_back_whole(tmp_path):
    result = koxkit.select(probes(50_001), Y, recipe="marginal", fdr=0.001)
    result.save(file := tmp_path / "result.json")
    plain = json.loads(file.read_text())
    assert (plain["features"], len(plain["table"])) == (None, 1000)
    loaded = koxkit.Result.load(file)
    assert loaded.details == result.details
    pd.testing.assert_frame_equal(loaded.table, result.table)
    plain["packed"]["parquet"] = plain["packed"]["parquet"].replace("A", "B", 1)
    file.write_text(json.dumps(plain))
    with pytest.raises(StoreError, match="not as they were written"):
        koxkit.Result.load(file)


def test_only_absent_and_damaged_blocks_are_done_again(tmp_path):
    done = []

    def work(number):
        done.append(number)
        return {"square": np.array(number**2)}

    with running_in(Setting(store=tmp_path)):
        blockwise("Squaring", work, 3)
        next(tmp_path.glob("*-1.npz")).write_bytes(b"PK cut")
        assert [block["square"] for block in blockwise("Squaring", work, 4)] == [0, 1, 4, 9]
    assert done == [0, 1, 2, 1, 3]


def test_a_wildcard_joins_files_in_natural_order(tmp_path):
    for name in ("chr10.csv", "chr2.csv", "other.csv"):
        (tmp_path / name).touch()
    assert [file.name for file in files_of(tmp_path / "chr*.csv")] == ["chr2.csv", "chr10.csv"]
    assert files_of(str(tmp_path / "none*.csv")) == [str(tmp_path / "none*.csv")]
