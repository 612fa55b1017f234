"""Every public function and class says what it takes and returns, and has an example that runs."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import koxkit
from koxkit.core import Findings
from tests.helpers import PACKAGE, PUBLIC_MODULES

PLUGINS = ["koxkit_exact", "koxkit_genetics", "koxkit_sdp", "koxkit_sksurv", "koxkit_torch"]
MADE_BY_KOXKIT = (
    koxkit.Result,
    koxkit.ManyResults,
    koxkit.Validation,
    koxkit.Replication,
)  # nobody calls their constructors


def public():
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                yield pytest.param(value, id=f"{module.__name__}.{name}")


def sections(value):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(value.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def parameters(value):
    if isinstance(value, type) and issubclass(value, Findings):  # whose own are described with it
        return set(value.__annotations__) - {"_"}
    if value in MADE_BY_KOXKIT or (inspect.isclass(value) and issubclass(value, Exception)):
        return set()
    if value is koxkit.DataOptions:
        return set(value.__annotations__)
    if hasattr(value, "model_fields"):
        return set(value.model_fields)
    return set(inspect.signature(value).parameters)


@pytest.mark.parametrize("value", list(public()))
def test_a_public_name_has_its_sections(value):
    found = sections(value)
    entries = re.findall(r"^(\S.*)\n    \S", found.get("Parameters", ""), re.MULTILINE)
    assert parameters(value) <= {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    assert ">>> " in found["Examples"]
    if inspect.isfunction(value):
        assert ("Returns" in found) == (inspect.signature(value).return_annotation is not None)


def modules_with_examples():
    files = [path for path in PACKAGE.rglob("*.py") if ">>> " in path.read_text()]
    names = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in files]
    for plugin in PLUGINS:
        files = [
            path for path in Path(import_module(plugin).__file__).parent.glob("*.py") if ">>> " in path.read_text()
        ]
        names += [f"{plugin}.{path.stem}" for path in files]
    return sorted(name.removesuffix(".__init__") for name in names)


@pytest.mark.parametrize("name", modules_with_examples())
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted > failed == 0


def test_the_help_of_a_component_leaves_out_its_example(cli):
    said = cli("components", "guided").out
    assert "conditional randomisation test" in said
    assert ">>>" not in said
