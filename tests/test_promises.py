"""What was released must keep working. To pin additions: python -m tests.test_promises"""

import inspect
import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import typer

import koxkit
from koxkit.cli import app
from koxkit.core.catalogue import catalogue
from koxkit.data.options import DataOptions
from koxkit.studies import Study, StudyResults
from tests.helpers import PACKAGE, PUBLIC_MODULES, ROOT

FIXTURES = ROOT / "tests/fixtures"


def parameters(name, function):
    """A line for each parameter, so that adding one changes no other line."""
    yield f"{name}()"
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(listed):
        place = position if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.description
        yield f"{name}({place}: {p.name}{'' if p.default is p.empty else f' = {p.default!r}'})"


def members(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("koxkit")]
    is_component = hasattr(cls, "model_fields")
    if is_component and getattr(cls, "name", None) and not inspect.isabstract(cls):
        return  # its parameters are pinned from the catalogue, and its methods with its kind
    if is_component:
        yield from (f"{name}.{field} = {info.default!r}" for field, info in cls.model_fields.items())
    elif cls is koxkit.Result:
        yield from (f"{name}.{field.name}" for field in fields(cls) if not field.name.startswith("_"))
    elif is_dataclass(cls) or not issubclass(cls, Exception):
        yield from parameters(name, cls)
    owners = ours[:1] if is_component and inspect.isabstract(cls) else ours
    for member in {key for base in owners for key in vars(base) if not key.startswith(("_", "model_"))}:
        value = inspect.getattr_static(cls, member)
        if inspect.isfunction(value) or isinstance(value, classmethod):
            yield from parameters(f"{name}.{member}", getattr(cls, member))
        elif not member.endswith("_request"):  # scikit-learn adds those
            yield f"{name}.{member}"


def flags(command, path):
    for parameter in command.params:
        default = None if parameter.required else parameter.default
        yield f"$ {path} {parameter.opts[0]}" + (" (required)" if parameter.required else f" = {default!r}")
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def interface():
    for module in map(import_module, PUBLIC_MODULES):
        for export in module.__all__:
            name, value = f"{module.__name__}.{export}", getattr(module, export)
            yield name
            if inspect.isfunction(value):
                yield from parameters(name, value)
            elif inspect.isclass(value) and value is not DataOptions:
                yield from members(name, value)
    yield from (f"data option {option}" for option in DataOptions.__annotations__)
    for c in catalogue()["components"]:
        if c["provider"] in (
            "koxkit",
            "koxkit-exact",
            "koxkit-genetics",
            "koxkit-sdp",
            "koxkit-torch",
            "koxkit-sksurv",
        ):
            title = f"{c['kind']} {c['name']}"
            yield f"{title}: {c['class']} from {c['provider']}"
            yield from (f"{title}: supports {claim}" for claim in c["supports"])
            yield from (f"{title}: {p['name']} = {p['default']}" for p in c["parameters"])
    yield from flags(typer.main.get_command(app), "koxkit")


def test_the_public_interface_is_as_pinned():
    pinned, found = set((FIXTURES / "interface.txt").read_text().splitlines()), set(interface())
    assert not pinned - found, "released names must keep working"
    assert not found - pinned, "additions must be pinned"


def test_a_version_1_result_opens_whole(tmp_path):
    stored = json.loads((FIXTURES / "v1/result.json").read_text())
    result = koxkit.Result.load(FIXTURES / "v1/result.json")
    assert stored.items() <= (result.to_dict() | {"version": 1}).items()
    assert result.refilter(fdr=0.2).selected == stored["selected"] != []
    result.export(tmp_path)


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("v2/*.json")), ids=lambda file: file.stem)
def test_a_version_2_result_opens_whole(file, tmp_path):
    result = koxkit.Result.load(file)
    assert json.loads(file.read_text()).items() <= (result.to_dict() | {"version": 2}).items()
    result.export(tmp_path)


def test_a_version_3_result_opens_whole(tmp_path):
    file = FIXTURES / "v3/result.json"
    result = koxkit.Result.load(file)
    assert json.loads(file.read_text()).items() <= (result.to_dict() | {"version": 3}).items()
    result.export(tmp_path)


def test_a_version_4_result_opens_whole_and_predicts_as_it_did(tmp_path):
    file = FIXTURES / "v4/result.json"
    result = koxkit.Result.load(file)
    assert json.loads(file.read_text()).items() <= (result.to_dict() | {"version": 4}).items()
    patient = dict.fromkeys(result.features, 0.0) | {"a": 1.0, "flag": "yes", "site": "north"}
    assert result.predict(patient, 53, given=51)["incidence_53"].item() == pytest.approx(0.72849089)
    result.export(tmp_path)


def test_a_packed_version_4_result_opens_whole(tmp_path):
    plain = json.loads((FIXTURES / "v4/packed.json").read_text())
    result = koxkit.Result.load(FIXTURES / "v4/packed.json")
    assert plain["features"] is None
    assert result.to_dict()["table"] == plain["table"]
    assert set(result.table["counted_allele"]) == {"G"}
    result.export(tmp_path)


def test_a_version_1_run_on_many_outcomes_opens_whole(tmp_path):
    file = FIXTURES / "v4/many.json"
    many = koxkit.ManyResults.load(file)
    assert json.loads(file.read_text()) == many.to_dict()
    assert many.outcomes["selected"].tolist() == [2, 2, pd.NA]
    many.export(tmp_path)


def test_earlier_import_paths_still_work():
    assert import_module("koxkit.core.recipe").Recipe is koxkit.Recipe
    assert import_module("koxkit.core.result").Result is koxkit.Result
    for earlier in (FIXTURES / "modules.txt").read_text().split():
        module = import_module(earlier)
        path = Path(module.__file__).relative_to(PACKAGE.parent).with_suffix("")
        assert module.__spec__.name == ".".join(path.parts).removesuffix(".__init__"), "it was loaded twice"
    with pytest.raises(ModuleNotFoundError, match=r"koxkit\.fitting\.nothing"):
        import_module("koxkit.fitting.nothing")


def test_a_version_1_recipe_opens_and_means_the_same():
    stored = json.loads((FIXTURES / "v1/result.json").read_text())
    assert koxkit.Recipe.load(FIXTURES / "v1/recipe.toml") == koxkit.Recipe.from_dict(stored["recipe"])


def stored_rows(folder):
    with closing(sqlite3.connect(folder / "study.sqlite")) as connection:
        return set(connection.execute("SELECT * FROM results"))


def test_a_version_1_store_opens_and_resumes_with_only_the_changed_default_to_do(tmp_path):
    shutil.copy(FIXTURES / "v1/study.sqlite", tmp_path)
    expected = pd.read_csv(FIXTURES / "v1/summary.csv")
    pd.testing.assert_frame_equal(StudyResults(tmp_path).summary[expected.columns], expected, check_dtype=False)
    assert list(StudyResults(tmp_path).summary["guarantee"][:3]) == ["FDR", "none", "FDR"]
    stored = stored_rows(tmp_path)

    study, kept = Study.load(FIXTURES / "v1/study.toml"), expected["method"] != "default"
    resumed, afresh = (study.run(folder).summary[expected.columns] for folder in (tmp_path, tmp_path / "new"))
    pd.testing.assert_frame_equal(resumed[kept], expected[kept], check_dtype=False)
    timeless = expected.columns.drop(["seconds", "seconds_se"])
    pd.testing.assert_frame_equal(resumed[timeless], afresh[timeless])
    assert stored < stored_rows(tmp_path)


def test_reading_a_version_1_store_leaves_it_as_it_is_and_resuming_says_what_was_mixed(tmp_path):
    shutil.copy(FIXTURES / "v1/study.sqlite", tmp_path)
    results = StudyResults(tmp_path)
    results.export(tmp_path)
    assert (results.notes, results.warnings, len(results.selections)) == ([], [], 0)
    assert (tmp_path / "study.sqlite").read_bytes() == (FIXTURES / "v1/study.sqlite").read_bytes()
    (note,) = Study.load(FIXTURES / "v1/study.toml").run(tmp_path).notes
    assert "other versions of koxkit: 12 from 0.1.0, 6 from " in note


def test_a_version_2_store_opens_whole(tmp_path):
    shutil.copy(FIXTURES / "v2/study.sqlite", tmp_path)
    results, expected = StudyResults(tmp_path), pd.read_csv(FIXTURES / "v2/summary.csv")
    pd.testing.assert_frame_equal(results.summary[expected.columns], expected, check_dtype=False)
    assert list(results.selections["selected"].map(len)) == list(results.replications["size"])
    assert "not Gaussian" in results.warnings[0]


def test_a_version_2_store_resumes_and_keeps_its_rows(tmp_path):
    shutil.copy(FIXTURES / "v2/study.sqlite", tmp_path)
    plan, stored = StudyResults(tmp_path).plan, stored_rows(tmp_path)
    designs = [setting["design"] for setting in plan["settings"]]
    methods = {method["label"]: method["method"] for method in plan["methods"]}
    counts = {"replications": plan["replications"] + 1, "seed": plan["seed"], "agreement": plan["agreement"]}
    resumed, afresh = (Study(designs, methods, **counts).run(folder) for folder in (tmp_path, tmp_path / "new"))
    pd.testing.assert_frame_equal(resumed.selections, afresh.selections)
    assert stored < stored_rows(tmp_path)
    assert resumed.cohort(0, 0).truth.nonzero()[0].tolist() == resumed.selections["truth"][0]


def test_a_version_3_store_opens_whole(tmp_path):
    shutil.copy(FIXTURES / "v4/study.sqlite", tmp_path)
    results, expected = StudyResults(tmp_path), pd.read_csv(FIXTURES / "v4/summary.csv")
    pd.testing.assert_frame_equal(results.summary[expected.columns], expected, check_dtype=False)
    again = results.measure({"again": lambda table: table["statistic"].max()})
    assert again["again"].tolist() == pytest.approx(expected["largest"].tolist())


def test_results_of_an_earlier_revision_are_not_credited_where_a_recipe_changed(tmp_path, monkeypatch):
    designs = [{"name": name, "n": 60, "p": 9, "signals": 3} for name in ("ar1", "mixed")]
    study = Study(designs, {"paper": "paper"}, replications=1, seed=0, agreement=False)
    with monkeypatch.context() as earlier:
        earlier.setattr("koxkit.studies.study.filed_under", lambda method: {"recipe": "paper", "fdr": 0.2})
        before = study.run(tmp_path).summary["seconds"]
    assert (study.run(tmp_path).summary["seconds"] == before).tolist() == [True, False]


if __name__ == "__main__":
    file = FIXTURES / "interface.txt"
    file.write_text("\n".join(sorted({*file.read_text().splitlines(), *interface()})) + "\n")
