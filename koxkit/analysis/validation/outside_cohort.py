"""An outside cohort's own description, of the variables that the first cohort's has."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.analysis.clinical.description import described, medians
from koxkit.core import Outcome
from koxkit.data.building.known_columns import known_numbers
from koxkit.data.building.level_names import places_among
from koxkit.data.building.variables import natural_order
from koxkit.data.observed import Variable
from koxkit.data.outcome import end_rows
from koxkit.data.reading.cells import levels
from koxkit.data.reading.table import Table
from koxkit.errors import DataError


def _variable(row: Mapping[str, Any], table: Table, date_order: str | None) -> Variable:
    """Read a column as numbers or as levels, as the first cohort's was described. A level keeps its name there."""
    label = row["variable"]
    names: list[str] = []
    if "quartiles" in row:
        values = known_numbers(table, label, date_order)
    else:
        codes, texts = levels(table.column(label, "the description"), table)
        known = [level for level, _ in row["counts"]]
        places = places_among(texts, known)
        spelled = [text if place is None else known[place] for text, place in zip(texts, places, strict=True)]
        names = [*known, *sorted(set(spelled) - set(known), key=natural_order)]
        values = np.array([*map(names.index, spelled), np.nan])[codes]
    return Variable(label, values[:, None], ~np.isnan(values), tuple(names), values)


def _rows(first: Mapping[str, Any], table: Table, outcome: Outcome, date_order: str | None) -> Iterator[dict[str, Any]]:
    aside = replace(table, notes=[])  # the model's own columns have had their notes
    for row in first["baseline"]["rows"]:
        with suppress(DataError):  # a column that is absent, or is no longer of numbers, is not described
            variable = _variable(row, aside, date_order).take(end_rows(outcome)[0])
            if variable.seen.any():
                yield described(variable)


def outside_description(
    first: Mapping[str, Any], table: Table, outcome: Outcome, date_order: str | None
) -> dict[str, Any]:
    """Give the rows of its baseline table, and its median follow-up. `first` is the model's own description."""
    rows = list(_rows(first, table, outcome, date_order))
    follow_up = medians(outcome, table.notes)["median_follow_up"]
    return {"baseline": {"rows": rows}, "described": len(end_rows(outcome)[0]), "median_follow_up": follow_up}
