"""Rules of the house that neither ruff nor import-linter can state."""

import ast
from graphlib import TopologicalSorter

import grimp
import pytest

from tests.helpers import PACKAGE, ROOT

SOURCES = [
    *PACKAGE.glob("**/*.py"),
    *ROOT.glob("plugins/*/src/**/*.py"),
    *ROOT.glob("benchmarks/*.py"),
    *ROOT.glob("docs/*.py"),
]


def nodes(kind):
    for path in SOURCES:
        name = path.relative_to(PACKAGE.parent if path.is_relative_to(PACKAGE) else ROOT)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, kind):
                yield f"{name}:{node.lineno}", node


@pytest.mark.parametrize(
    "package", ["koxkit", "koxkit_exact", "koxkit_genetics", "koxkit_sdp", "koxkit_sksurv", "koxkit_torch"]
)
def test_no_module_imports_itself_by_any_route(package):
    graph = grimp.build_graph(package, exclude_type_checking_imports=False, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert package in TopologicalSorter(imports).static_order()  # a circle raises CycleError, which names it


def test_no_private_name_is_imported():
    private = [
        place
        for place, node in nodes(ast.ImportFrom)
        if any(alias.name.startswith("_") and not alias.name.endswith("__") for alias in node.names)
    ]
    assert not private


def test_no_text_is_switched_by_multiplying_it():
    def is_text(node):
        if isinstance(node, ast.List):
            return bool(node.elts) and all(map(is_text, node.elts))
        return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))

    def is_condition(node):
        is_bool = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "bool"
        return is_bool or isinstance(node, ast.Compare | ast.BoolOp | ast.UnaryOp)

    def is_switch(text, factor):
        return is_text(text) and (is_condition(factor) or not isinstance(text, ast.List))

    products = [(place, node) for place, node in nodes(ast.BinOp) if isinstance(node.op, ast.Mult)]
    assert not [
        place for place, node in products if is_switch(node.left, node.right) or is_switch(node.right, node.left)
    ]


def test_components_reach_times_and_events_only_through_the_model_or_the_outcome():
    floors = ("koxkit/methods/", "koxkit/inference/trial/")
    raw = {"time", "event", "entry", "causes", "structured"}
    assert not [place for place, node in nodes(ast.Attribute) if place.startswith(floors) and node.attr in raw]


def test_no_conditional_expression_is_nested():
    outer = list(nodes(ast.IfExp))
    assert not [place for place, node in outer if sum(isinstance(each, ast.IfExp) for each in ast.walk(node)) > 1]


def test_only_the_door_for_plain_text_knows_how_a_warning_begins():
    texts = [(place, node.value) for place, node in nodes(ast.Constant) if isinstance(node.value, str)]
    places = [place for place, text in texts if text.startswith("Warning") and place.startswith("koxkit/")]
    assert {place.partition(":")[0] for place in places} == {"koxkit/notes.py"}
