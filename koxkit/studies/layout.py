"""How the plan of a study lays out its tables: the settings, the methods, and the cells that cross them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd

from koxkit.core.results.comparison import is_league
from koxkit.errors import RecipeError
from koxkit.studies.grids import label_with
from koxkit.studies.measures import USUAL_CENTILES, Measure, evidence_table, measured
from koxkit.studies.store import MEASURES, Cell, Store

TAKEN = frozenset(
    {"setting", "design", "method", "other", "level", "guarantee", "replication", "replications"}
    | {"failed", "warned", "selected", "truth", "error"}
)
Labels = dict[str, Any]  # a cell's setting by its number, its method by its label, and its level


class Layout:
    """A plan of any format. Before the third, it has no grids of methods and no measures of the user's."""

    def __init__(self, plan: dict[str, Any]) -> None:
        self.plan = plan
        self.measures: list[str] = plan.get("measures", [])
        self.centiles: list[int] = plan.get("centiles", list(USUAL_CENTILES))
        if shared := sorted({*self.settings, *self.methods} & set(self.measures)):
            raise RecipeError(f"The measure '{shared[0]}' has the name of a parameter that varies. Name it otherwise.")

    @cached_property
    def settings(self) -> pd.DataFrame:
        """One row a setting: its design, and the parameters that differ between settings; or its label."""
        if is_league(self.plan):
            labels = [setting["label"] for setting in self.plan["settings"]]
            return pd.DataFrame(enumerate(labels), columns=["setting", "design"])
        designs = [setting["design"] for setting in self.plan["settings"]]
        columns = {"setting": list(range(len(designs))), "design": [design["name"] for design in designs]}
        for name in dict.fromkeys(name for design in designs for name in design if name != "name"):
            values = [design.get(name) for design in designs]
            if len(set(map(repr, values))) > 1:
                heading = f"design_{name}" if name in TAKEN or name in MEASURES else name
                columns[heading] = [str(value) if isinstance(value, list | dict) else value for value in values]
        return pd.DataFrame(columns)

    @cached_property
    def methods(self) -> pd.DataFrame:
        """One row for each method's label, with its values in any grid."""
        rows = {each["label"]: {"method": each["label"]} for each in self.plan["methods"]}
        for each in self.plan["methods"]:
            for name, value in each.get("varied", {}).items():
                rows[each["label"]][self.heading(name)] = value
        return pd.DataFrame(rows.values())

    def heading(self, parameter: str) -> str:
        """Give the column under which a method's parameter stands."""
        return f"method_{parameter}" if parameter in {*TAKEN, *MEASURES, *self.settings} else parameter

    def labels_without(self, heading: str) -> dict[str, str]:
        """Give for each method's label the one that it shares with the others along one axis of its grid."""
        labels = {}
        for each in self.plan["methods"]:
            rest = [(name, value) for name, value in each.get("varied", {}).items() if self.heading(name) != heading]
            labels[each["label"]] = label_with(each.get("family", each["label"]), dict(rest))
        return labels

    @property
    def has_levels(self) -> bool:
        """Whether some method runs at several levels."""
        return len(self.methods) < len(self.plan["methods"])

    def are_comparable(self, first: Labels, second: Labels) -> bool:
        """Tell whether two methods' cells make a pair: they share a level, or the second method has no other."""
        is_alone = sum(each["label"] == second["method"] for each in self.plan["methods"]) == 1
        return first["method"] != second["method"] and (first["level"] == second["level"] or is_alone)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the settings' parameters before a table of cells, and the methods' own after its ``method``."""
        table = self.settings.merge(table.merge(self.methods, how="left", on="method"), on="setting")
        return table[list(dict.fromkeys([*self.settings, *self.methods, *table]))]

    def cells(self) -> Iterator[tuple[Labels, Cell]]:
        for (number, setting), method in product(enumerate(self.plan["settings"]), self.plan["methods"]):
            labels = {"setting": number, "method": method["label"], "level": method["level"]}
            yield labels, Cell(setting["key"], method["key"], self.plan["replications"], method["level"])

    def measured(
        self, kept: Store, functions: Mapping[str, Measure]
    ) -> Iterator[tuple[Labels, Cell, int, dict[str, float | None]]]:
        """Apply the user's measures to all the evidence that is kept, and yield each replication's values."""
        for labels, cell in self.cells() if functions else ():
            for replication, stored in kept.evidence(cell):
                table = evidence_table(stored, cell.level)
                where = f"replication {replication} of '{labels['method']}' in setting {labels['setting']}"
                values = {name: measured(name, function, table, where) for name, function in functions.items()}
                yield labels, cell, replication, values
