import json

import pytest

import koxkit
from koxkit.cli.flags import _COLUMN_FLAGS
from koxkit.data.options import DataOptions
from tests.helpers import clinic, python

NAMES = ("--time", "time", "--event", "event")


@pytest.fixture
def file(tmp_path):
    clinic().to_csv(tmp_path / "cohort.csv", index=False)
    return tmp_path / "cohort.csv"


def test_json_is_one_object_and_equals_the_library(cli, file):
    run = cli(
        "select",
        file,
        *NAMES,
        "--seed",
        4,
        "--fdr",
        0.25,
        "--json",
        "--adjust",
        "age",
        "--groups",
        "pair=gene0,gene1",
        "--exclude",
        "gene4, gene5",
    )
    options = {"adjust": "age", "groups": {"pair": ["gene0", "gene1"]}, "exclude": ["gene4", "gene5"]}
    assert json.loads(run.out) == koxkit.select(file, time="time", event="event", seed=4, fdr=0.25, **options).to_dict()
    assert {"selected", "n_samples", "n_events", "seed", "recipe", "table", "notes"} <= set(json.loads(run.out))


def test_every_data_option_has_a_flag():
    assert list(_COLUMN_FLAGS) == list(DataOptions.__annotations__)


def test_an_empty_selection_exits_zero_and_explains(cli):
    run = cli("select", "--dataset", "nki70", "--recipe", "paper", "--fdr", 0.01, "--seed", 0, "--verbose")
    assert run.code == 0
    assert "cannot report fewer than 1/q = 100" in run.out
    assert "65 weaker features are not shown" in run.out


def test_a_recipe_of_plugins_runs_on_nki70(cli, tmp_path):
    (tmp_path / "r.toml").write_text("""
        [sampler]
        name = "gaussian"
        construction = "sdp"
        [statistic]
        name = "lcd"
        solver = "torch"
        [filter]
        name = "knockoff+"
        fdr = 0.2
    """)
    result = json.loads(cli("select", "--dataset", "nki70", "--recipe", tmp_path / "r.toml", "--seed", 0, "--json").out)
    assert len(result["table"]) == 75
    assert {"koxkit-sdp", "koxkit-torch"} <= set(result["versions"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["select"], "Give either a FILE"),
        (["select", "FILE"], "--time"),
        (["select", "absent.csv", *NAMES], "no file"),
        (["select", "FILE", *NAMES, "--fdr", 5], "less than 1"),
        (["select", "FILE", *NAMES, "--seed", -1], "--seed"),
        (["select", "FILE", *NAMES, "--jobs", 0], "--jobs"),
        (["select", "FILE", *NAMES, "--groups", "age"], "NAME=COL"),
        (["select", "FILE", *NAMES, "--missing", "dorp"], "Did you mean 'drop'"),
        (["select", "FILE", *NAMES, "--recipe", "FILE"], "not valid TOML"),
        (["select", "FILE", *NAMES, "--out", "FILE"], "not a folder"),
        (["calibrate", "FILE", *NAMES, "--signals", "many"], "whole numbers"),
        (["calibrate", "FILE", *NAMES, "--signals", 50], "too few"),
        (["refilter", "FILE"], "not a koxkit result"),
        (["components", "lcdd"], "Did you mean 'lcd'"),
        (["check", "gauss"], "Did you mean 'gaussian'"),
        (["new-plugin", "a b", "--kind", "sampler"], "cannot name"),
        (["study", "report", "nowhere"], "no study"),
    ],
)
def test_bad_input_exits_two_with_a_message(cli, file, arguments, message):
    run = cli(*(file if argument == "FILE" else argument for argument in arguments))
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_out_never_silently_replaces_and_can_be_refiltered(cli, file, tmp_path):
    out = tmp_path / "out"
    assert cli("select", file, *NAMES, "--seed", 1, "--out", out).code == 0
    assert {path.name for path in out.iterdir()} > {"result.json", "table.csv", "recipe.toml", "report.html"}
    again = cli("select", file, *NAMES, "--seed", 2, "--out", out)
    assert (again.code, koxkit.Result.load(out).seed) == (2, 1)
    repeated = cli("select", file, *NAMES, "--seed", 1, "--recipe", out / "recipe.toml", "--json", "--effects")
    assert repeated.out == (out / "result.json").read_text()
    assert "at PFER 1" in cli("refilter", out, "--filter", "pfer").out
    cli("select", file, *NAMES, "--seed", 2, "--out", out, "--overwrite")
    assert koxkit.Result.load(out).seed == 2


def test_calibrate(cli, file):
    arguments = "calibrate", file, *NAMES, "--replications", 3, "--signals", "0,2", "--seed", 0, "--recipe", "paper"
    assert [row["signals"] for row in json.loads(cli(*arguments, "--json").out)["table"]] == [0, 0, 2, 2]
    assert "aligned" in cli(*arguments).out


def test_components_and_check(cli):
    assert "koxkit-sdp" in cli("components").out
    assert "Folds for cross-validation" in cli("components", "lcd").out
    assert "swap exchangeable" in cli("check", "gaussian").out


def test_the_papers_quick_study_and_its_report(cli, tmp_path):
    run = cli("study", "paper", "--quick", "--replications", 2, "--jobs", 1, "--out", tmp_path)
    assert run.out.count("knockoff+") == 6
    assert (tmp_path / "summary.tex").read_text().count(r"\\") == 19
    assert cli("study", "report", tmp_path, "--along", "effect").out == run.out
    assert "does not vary 'rho'" in cli("study", "report", tmp_path, "--along", "rho").err


def test_help_imports_nothing_heavy():
    imported = python("-X", "importtime", "-m", "koxkit", "select", "--help").stderr
    assert "typer" in imported
    assert not [name for name in ("numpy", "pandas", "numba", "scipy") if name in imported]


def test_inspect_gives_every_columns_fate_and_runs_nothing(cli, tmp_path):
    table = clinic().assign(patient=range(80), same=1, status=lambda rows: rows["event"].map({0: "ok", 1: "gone"}))
    table.rename(columns={"stage": "Stage (I, II, III)"}).to_csv(file := tmp_path / "a.csv", index=False)
    arguments = "inspect", file, *NAMES, "--adjust", "Stage (I, II, III),age", "--seed", 0, "--out", tmp_path / "out"
    columns = json.loads(cli(*arguments, "--json").out)["columns"]
    assert [column["read_as"] for column in columns] == [
        *["outcome"] * 2,
        "numeric, adjusted for",
        "categorical, adjusted for",
        "categorical feature",
        *["numeric feature"] * 6,
        *["left out"] * 3,
    ]
    assert columns[-1]["why"] == "after baseline: it determines the event"
    assert "a constant column" in cli(*arguments).out
    assert not (tmp_path / "out").exists()


def test_inspect_shows_what_it_can_of_a_file_that_is_refused(cli, file):
    clinic().astype(str).assign(age=["<40", *range(79)]).to_csv(file, index=False)
    run = cli("inspect", file, *NAMES)
    assert (run.code, "refused" in run.out, "'<40' is not a number" in run.err) == (2, True, True)


def test_a_repeated_flag_never_silently_replaces_the_first(cli, file):
    for arguments in (["select", file, *NAMES, "--time=age"], ["study", "report", "x", "--along", "n", "--along", "p"]):
        run = cli(*arguments)
        assert (run.code, "takes one value" in run.err) == (2, True)
    assert cli("inspect", file, *NAMES, "--time", "time").code == 0
