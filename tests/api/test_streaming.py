"""Features that stream give what the same features give in memory."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Reader, Source, register
from koxkit.data.preparation import prepare
from koxkit.errors import ComponentError, DataError
from koxkit.methods import Marginal
from tests.helpers import in_full, python

N = 240
NAMES = {"time": "time", "event": "event", "id": "IID"}
STREAMED = "streamed from disk"


def _tables():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.3, (N, 30)).astype(float)).add_prefix("rs")
    age = rng.normal(60, 8, N) + 2 * counts["rs1"]
    time = 0.01 + rng.exponential(np.exp(-0.9 * counts["rs0"] - (age - 60) / 15))
    status = rng.choice(3, N, p=[0.2, 0.65, 0.15])
    people = pd.DataFrame({"IID": [f"P{k}" for k in range(N)], "time": time, "event": (status == 1).astype(int)})
    people = people.assign(age=age, site=rng.choice(list("abc"), N))
    design = {"w": rng.uniform(0.5, 2, N), "entry": time * rng.random(N) / 2, "family": np.arange(N) // 3}
    counts.iloc[:, 5:8] = counts.iloc[:, 5:8].mask(rng.random((N, 3)) < 0.04)
    counts["rs10"] = 1.0
    counts.loc[40:, "rs11"] = np.nan
    counts.insert(0, "IID", people["IID"])
    strangers = counts[:9].assign(IID=[f"Q{k}" for k in range(9)])
    genotypes = pd.concat([counts[7:], strangers]).sample(frac=1, random_state=0).reset_index(drop=True)
    return people, genotypes, design | {"status": status}


PEOPLE, GENOTYPES, DESIGN = _tables()


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr("koxkit.data.source.BLOCK_CELLS", 7 * N)
    monkeypatch.setattr("koxkit.methods.rivals.marginal.BLOCK_CELLS", 7 * N)


def source_of(table, held=("IID",)):
    rest = table.drop(columns=list(held))
    return Source(table[list(held)], list(rest), lambda columns: rest.to_numpy(float)[:, columns])


def run(table, **options):
    return koxkit.select(table, **{"recipe": "marginal", "seed": 0} | NAMES | options)


def assert_alike(streamed, held):
    assert STREAMED in str(streamed.notes)
    assert STREAMED not in str(held.notes)
    assert (streamed.n_samples, set(streamed.selected)) == (held.n_samples, set(held.selected))
    p_values = [each.table.set_index("feature")["p_value"].sort_index() for each in (streamed, held)]
    pd.testing.assert_series_equal(*p_values, rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"adjust": ["age", "site", "rs3"], "exclude": "rs4"},
        {"strata": "site", "adjust": "age", "entry": DESIGN["entry"]},
        {"weights": DESIGN["w"] * (np.arange(N) % 11 > 0), "adjust": "age"},
        {"cluster_by": DESIGN["family"], "adjust": "age"},
        {"model": "additive", "adjust": "age"},
        {"model": "fine-gray", "event": DESIGN["status"], "event_value": 1, "competing": 2},
        {"where": ["age>=55", "rs2!=2"], "landmark": 0.1},
        {"missing": "drop", "adjust": "rs5"},
        {"missing_values": 2, "groups": {"pair": ["rs8", "rs20"]}, "categorical": "rs9"},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_joined_source_gives_the_p_values_of_its_array(options):
    options = {"missing": "median"} | options
    assert_alike(run(PEOPLE, join=source_of(GENOTYPES), **options), run(PEOPLE, join=GENOTYPES, **options))


def test_several_sources_are_joined_each_in_its_own_order():
    halves = [GENOTYPES.iloc[:, :15], GENOTYPES.iloc[::-1, [0, *range(15, 31)]][5:]]
    streamed = run(PEOPLE, join=list(map(source_of, halves)))
    held = run(PEOPLE, join=halves, missing="median")
    assert_alike(streamed, held)
    assert streamed.data_hash == held.data_hash
    assert streamed.details.marginal == held.details.marginal
    assert streamed.details.cohort["baseline"] == held.details.cohort["baseline"]


def test_a_source_is_joined_to_intervals():
    first = PEOPLE.assign(start=0.0, time=PEOPLE["time"] / 2, event=0)
    intervals = pd.concat([first, PEOPLE.assign(start=first["time"], age=PEOPLE["age"] + 1)], ignore_index=True)
    options = {"entry": "start", "missing": "median"}
    assert_alike(run(intervals, join=source_of(GENOTYPES), **options), run(intervals, join=GENOTYPES, **options))
    with pytest.raises(DataError, match="intervals or visits cannot stream"):
        run(source_of(intervals, ["IID", "site"]), **options)


@pytest.mark.parametrize("held", [["IID"], []], ids=["texts", "numbers alone"])
def test_a_parquet_file_streams_with_its_outcome(tmp_path, held):
    table = PEOPLE.drop(columns="site").merge(GENOTYPES).sample(frac=1, random_state=0)
    table = table if held else table.assign(IID=table["IID"].str[1:].astype(int))
    table.assign(time=table["time"].mask(table.index % 20 == 0)).to_parquet(tmp_path / "a.parquet", row_group_size=99)
    streamed = run(tmp_path / "a.parquet", reader="parquet-stream", adjust="age")
    assert_alike(streamed, run(tmp_path / "a.parquet", adjust="age", missing="median"))


def test_a_plugin_streams_packed_genotypes(tmp_path, cli, without_plink_readers):
    @register
    class Packed(Reader):
        """Four calls a byte, variant by variant, with the IDs and the names in files beside it."""

        supports = frozenset({"streaming"})
        suffixes = (".bed",)
        signatures = (b"\x6c\x1b\x01",)

        def read(self, file):
            ids, names = (file.given.with_suffix(ending).read_text().split() for ending in (".fam", ".bim"))
            packed = np.fromfile(file.path, np.uint8, offset=3).reshape(len(names), -1)

            def read(columns):
                codes = (packed[columns, :, None] >> np.arange(0, 8, 2)) & 3
                return np.array([0, 1, 2, np.nan])[codes.reshape(len(columns), -1)[:, : len(ids)]].T

            return Source(pd.DataFrame({"IID": ids}), names, read)

        def write(self, table, path):
            path.with_suffix(".fam").write_text("\n".join(table.iloc[:, 0]))
            path.with_suffix(".bim").write_text("\n".join(table.columns[1:]))
            codes = np.pad(table.iloc[:, 1:].fillna(3).to_numpy(np.uint8).T, [(0, 0), (0, -len(table) % 4)])
            packed = codes.reshape(len(codes), -1, 4) @ np.array([1, 4, 16, 64], np.uint8)
            path.write_bytes(self.signatures[0] + packed.tobytes())

    assert koxkit.testing.check(Packed)
    people, bed = tmp_path / "people.tsv", tmp_path / "genotypes.bed"
    PEOPLE.to_csv(people, sep="\t", index=False)
    Packed().write(GENOTYPES, bed)
    assert_alike(run(people, join=bed, adjust="age"), run(PEOPLE, join=GENOTYPES, adjust="age", missing="median"))
    flags = ["--time", "time", "--event", "event", "--id", "IID", "--join", bed, "--recipe", "marginal"]
    assert "numbers, which stream" in cli("inspect", people, *flags, "--json").out
    assert cli("select", people, *flags, "--out", tmp_path / "out").code == 0


def test_the_result_says_what_was_left_out_and_is_whole(tmp_path):
    result = run(PEOPLE, join=source_of(GENOTYPES), effects=True)
    for words in ("not screened", "imputed none", "no test of whether any", "no effects were", "'rs10'", "'rs11'"):
        assert words in str(result.notes)
    assert result.effects is None
    assert "rs0" in str(result)
    assert STREAMED in " ".join(in_full(result).split())
    result.export(tmp_path)
    assert STREAMED in (tmp_path / "report.html").read_text()
    assert koxkit.Result.load(tmp_path / "result.json").to_dict() == result.to_dict()
    assert "Nothing was selected" in str(run(PEOPLE, join=source_of(GENOTYPES), fdr=1e-99).notes)


def test_another_method_gets_an_array_or_a_refusal_with_the_size(monkeypatch):
    source = source_of(GENOTYPES)
    assert (
        prepare(PEOPLE, None, NAMES | {"join": source}).digest()
        == prepare(PEOPLE, None, NAMES | {"join": GENOTYPES}).digest()
    )
    names = [*source.names, *(f"more{k}" for k in range(30_000))]
    monkeypatch.setattr("koxkit.runtime.memory.memory_ceiling", lambda: 10**8)
    large = Source(source.rows, names, source.read)
    with pytest.raises(DataError, match=r"242 rows and 30,030 columns, needs about 0\.1 GB.*'marginal' can stream"):
        run(PEOPLE, join=large, recipe="lasso")
    assert run(PEOPLE, join=large, recipe="lasso", include=["age", "rs0"]).selected == ["age", "rs0"]


@pytest.mark.parametrize(
    ("genotypes", "options", "words"),
    [
        (GENOTYPES, {"missing": "impute"}, "cannot be imputed"),
        (GENOTYPES, {"adjust": "rs5"}, "Values of 'rs5' are missing"),
        (GENOTYPES, {"missing": "refuse"}, "Column 'rs5', .* the value is missing"),
        (GENOTYPES, {"treatment": np.arange(N) % 2}, "cannot be tested against a treatment"),
        (GENOTYPES.assign(rs3=np.inf), {}, "Column 'rs3', ID 'P7' in the joined table: 'inf' is infinite"),
        (GENOTYPES.assign(age=1.0), {}, "Both tables have 'age'"),
        (GENOTYPES.assign(IID=GENOTYPES["IID"].replace("P9", "P8")), {}, "duplicate of the ID"),
        (GENOTYPES.assign(IID=GENOTYPES["IID"].radd("x")), {}, "No patient ID is found"),
    ],
)
def test_what_cannot_be_done_rightly_is_refused(genotypes, options, words):
    with pytest.raises(DataError, match=words):
        run(PEOPLE, join=source_of(genotypes), **options)


def test_the_advice_on_incomplete_covariates_works():
    assert run(PEOPLE, join=source_of(GENOTYPES), adjust="rs5", where="rs5!=").n_samples < N - 7


def test_a_method_that_takes_all_the_columns_at_once_is_told_how_to_stream():
    class Hasty(Marginal):
        def select(self, cohort, level, rng):
            return np.std(cohort.covariates.values, axis=0) > 0

    with pytest.raises(ComponentError, match=r"'Hasty' failed .* values\[:, columns\]"):
        run(PEOPLE, join=source_of(GENOTYPES), recipe=Hasty())


LIMITED = """
import json, resource, sys
import koxkit, psutil

def run(name, recipe):
    return koxkit.select(f"{sys.argv[1]}/{name}.parquet", time="time", event="event", adjust="age", recipe=recipe)

run("small", "marginal")  # so that every library is loaded
limit = psutil.Process().memory_info().vms + int(sys.argv[2])
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
found = {"strongest": run("large", "marginal").table["feature"][0]}
try:
    run("large", "guided")
except koxkit.KoxkitError as error:
    found["refusal"] = str(error)
print(json.dumps(found))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_table_larger_than_the_memory_allowed_streams_through_marginal(tmp_path, monkeypatch):
    rows, columns, allowed = 20_000, 4_000, 250_000_000
    assert 8 * rows * columns > 2.5 * allowed
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(3, size=(rows, columns), dtype=np.int8)).add_prefix("rs")
    time = rng.exponential(np.exp(-0.2 * table["rs3210"].astype(float)))
    table = table.assign(time=time, event=rng.integers(2, size=rows), age=rng.standard_normal(rows))
    table.to_parquet(tmp_path / "large.parquet")
    table.iloc[:500, -10:].to_parquet(tmp_path / "small.parquet")
    monkeypatch.setenv("ARROW_DEFAULT_MEMORY_POOL", "system")  # the usual one reserves a gigabyte of addresses
    ran = python("-c", LIMITED, tmp_path, allowed)
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    assert found["strongest"] == "rs3210"
    assert "20,000 rows and 4,003 columns, needs about 1.3 GB" in found["refusal"]
    assert "'marginal' can stream" in found["refusal"]


def test_the_masked_cells_of_a_block_are_missing():
    counts = GENOTYPES.drop(columns="IID")
    masked = np.ma.masked_equal(counts.fillna(-127).to_numpy("int8"), -127)
    source = Source(GENOTYPES[["IID"]], list(counts), lambda columns: masked[:, columns])
    assert_alike(run(PEOPLE, join=source), run(PEOPLE, join=GENOTYPES, missing="median"))


@pytest.mark.parametrize("missing", ["median", "drop"])
def test_a_flag_of_ones_and_blanks_streams_and_a_constant_costs_no_rows(missing):
    common = np.where(GENOTYPES["rs0"] > 0, 1, np.nan)
    rare = np.where(GENOTYPES["rs1"] == 2, 1, np.nan)
    table = GENOTYPES.assign(common=common, rare=rare, constant=np.resize([2, 2, np.nan], len(GENOTYPES)))
    streamed = run(PEOPLE, join=source_of(table), missing=missing)
    assert_alike(streamed, run(PEOPLE, join=table, missing=missing))
    assert "in 'common', 'rare', whose only value" in "".join(streamed.notes)
    assert streamed.n_samples == run(PEOPLE, join=GENOTYPES, missing=missing).n_samples
