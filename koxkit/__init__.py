"""Which features bear on a censored survival outcome, with the false discovery rate under control."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from koxkit.lazy import on_first_use
from koxkit.moved import Forwarder

if TYPE_CHECKING:
    from koxkit import datasets
    from koxkit.api.many import ManyResults, select_many
    from koxkit.api.recipe import Recipe
    from koxkit.api.replication import Replication, replicate
    from koxkit.api.result import Result
    from koxkit.api.selection import select, validate
    from koxkit.api.selector import KnockoffSelector
    from koxkit.api.validation import Validation
    from koxkit.data.options import DataOptions
    from koxkit.errors import KoxkitError
    from koxkit.studies.calibration import calibrate

__all__ = [
    "DataOptions",
    "KnockoffSelector",
    "KoxkitError",
    "ManyResults",
    "Recipe",
    "Replication",
    "Result",
    "Validation",
    "calibrate",
    "datasets",
    "replicate",
    "select",
    "select_many",
    "validate",
]

sys.meta_path.insert(0, Forwarder())

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "DataOptions": ".data.options",
    "KnockoffSelector": ".api.selector",
    "KoxkitError": ".errors",
    "ManyResults": ".api.many",
    "Recipe": ".api.recipe",
    "Replication": ".api.replication",
    "Result": ".api.result",
    "Validation": ".api.validation",
    "calibrate": ".studies.calibration",
    "replicate": ".api.replication",
    "select": ".api.selection",
    "select_many": ".api.many",
    "validate": ".api.selection",
}
_MODULES = (
    "conditionals",
    "core",
    "corrections",
    "cox",
    "datasets",
    "errors",
    "filters",
    "guides",
    "methods",
    "models",
    "report",
    "samplers",
    "statistics",
    "studies",
    "testing",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("koxkit")
    return on_first_use(__name__, _HOMES)(name)


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES, "__version__"})
