"""Reads a model's inputs and strata from a new table, and says where they are unlike the first cohort's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koxkit.core.results.baselines import Baselines
from koxkit.core.results.inputs import Input
from koxkit.core.results.predictor import Predictor
from koxkit.data.arrays import Floats, Ints
from koxkit.data.building.blank_flags import with_blanks_as_no
from koxkit.data.building.known_columns import known_levels, known_numbers, refuse_absent, unnamed_columns
from koxkit.data.building.level_names import places_among
from koxkit.data.options import several
from koxkit.data.reading.cells import levels, spelled, written_unit
from koxkit.data.reading.table import Table, abridged, fold
from koxkit.errors import counted, listing, option
from koxkit.notes import Note, action, warning

_FEWEST_FOR_QUARTILES = 10  # values
_OTHER_SPREAD = 4.0  # a ratio
_MOST_NAMED = 5  # cells of a column
_MOST_NOTES = 10
_MOST_FILLED = 30  # columns that a note names


def _looks_rescaled(own: Input, seen: Floats) -> bool:
    least, lower, _, upper, most = own.quantiles
    if len(seen) < _FEWEST_FOR_QUARTILES:
        median = np.median(seen)
        room = (most - least) / 2
        return bool(not least - room <= median <= most + room or 0 < median < least / 2)
    new_lower, new_upper = np.quantile(seen, [0.25, 0.75])
    spreads = sorted([upper - lower, new_upper - new_lower])
    return bool(new_lower > upper or new_upper < lower or spreads[1] > _OTHER_SPREAD * spreads[0] > 0)


def _wild_values(own: Input, values: Floats, table: Table) -> Iterator[Note]:
    rows = np.flatnonzero(own.wild(values))
    if not len(rows):
        return
    label = table.find(own.label, "the model")
    cells = [f"{values[row]:.6g} in {table.where(row, label)}" for row in rows[:_MOST_NAMED].tolist()]
    if len(rows) > _MOST_NAMED:
        cells.append(f"and as wild in {counted(len(rows) - _MOST_NAMED, 'more row')}")
    low, high = own.fitted_range
    statement = (
        f"'{own.label}' ran from {low:g} to {high:g} when the model was fitted, but is {', '.join(cells)}. Such a "
        "value counted as the nearer end of that range, so its prediction is not to be trusted. Correct a slipped "
        f"decimal point, and declare a code for a missing value with {option('missing_in')}."
    )
    yield warning("odd-values", statement, [own.label])


def _doubts(own: Input, values: Floats) -> Iterator[Note]:
    seen = values[~np.isnan(values)]
    if own.levels or not len(seen):
        return
    if own.typical and (unknown := np.setdiff1d(seen, own.typical).tolist()):
        held = listing(map(spelled, own.typical))
        statement = (
            f"'{own.label}' holds {listing(map(spelled, unknown), 4)}, but held only {held} when the model was "
            "fitted. Check that it is coded alike."
        )
        yield warning("odd-values", statement, [own.label])
    elif own.quantiles and _looks_rescaled(own, seen):
        _, lower, median, upper, _ = own.quantiles
        statement = (
            f"'{own.label}' seems to be in other units. Its median is {np.median(seen):.4g}, and was {median:g} "
            f"(quartiles {lower:g} to {upper:g}) when the model was fitted. If so, convert it: every prediction is "
            "wrong."
        )
        yield warning("odd-values", statement, [own.label])


def _of_the_width(predictor: Predictor, table: Table) -> Iterator[Note]:
    first = predictor.reading.get("width")
    width = unnamed_columns(table)
    if first and width != first:
        statement = (
            f"the model was fitted to an array of {first:,} columns, and this has {width:,}. They are matched by their "
            "places, so unless only the last ones differ, every prediction is wrong."
        )
        yield warning("columns", statement)


def _refuse_another_unit(predictor: Predictor, label: Any, table: Table) -> None:
    first = predictor.reading.get("units", {}).get(str(label))
    column = table.frame[table.find(label, "the model")]
    if first and (unit := written_unit(column, table)) not in ("", first):
        remedy = f"The model's was in '{first}': convert it."
        raise table.fault(column, column.notna().to_numpy(), f"is in '{unit}'", remedy)


def with_first_codes(predictor: Predictor, table: Table) -> Table:
    """Give the table with the first cohort's codes for missing values, and its reading of blank flags."""
    missing_in = dict(table.missing_in)
    for name, codes in predictor.reading["missing_in"]:
        if table.has(name):
            label = table.find(name, "the model")
            missing_in[label] = table.declared_missing(label) | frozenset(map(fold, codes))
    return with_blanks_as_no(replace(table, missing_in=missing_in), predictor.reading.get("flags", []))


def _read(predictor: Predictor, own: Input, table: Table, date_order: str | None) -> Floats:
    if not table.has(own.label):
        return np.full(len(table), np.nan)
    if own.levels:
        return known_levels(table, own.label, own.levels)
    _refuse_another_unit(predictor, own.label, table)
    return known_numbers(table, own.label, date_order)


def _abridged(notes: list[Note]) -> list[Note]:
    """Keep the first few notes on odd columns, and count the rest, of which a signature may have thousands."""
    notes = list(dict.fromkeys(notes))
    rest = list(dict.fromkeys(column for note in notes[_MOST_NOTES:] for column in note.columns))
    if not rest:
        return notes
    statement = f"there are like doubts of {counted(len(rest), 'column')}: {listing(rest)}."
    return [*notes[:_MOST_NOTES], warning("odd-values", statement, rest)]


def values_of(predictor: Predictor, table: Table, date_order: str | None, for_chances: bool = True) -> list[Floats]:
    """Give each input's values. What was filled in or doubted joins the table's notes.

    A column that serves only the competing hazard may be absent, and is read only `for_chances`.
    """
    refuse_absent(table, list({each.label: None for each in predictor.inputs if not predictor.is_only_competing(each)}))
    table.notes.extend(_of_the_width(predictor, table))
    table = with_first_codes(predictor, table)
    values: dict[Any, Floats] = {}
    doubts: list[Note] = []
    filled = []
    for each in predictor.inputs:
        if predictor.is_only_competing(each) and not for_chances:
            continue
        if each.label not in values:
            values[each.label] = _read(predictor, each, table, date_order)
            if count := int(np.isnan(values[each.label]).sum()):
                usual = each.levels[int(each.usual)] if each.levels else f"{each.usual:g}"
                filled.append(f"'{each.label}' ({count:,} of {len(table):,}, with {usual})")
        doubts += [*_doubts(each, values[each.label]), *_wild_values(each, values[each.label], table)]
    table.notes.extend(_abridged(doubts))
    if filled:
        names = abridged(filled, _MOST_FILLED, ", ", ", and {:,} more")
        statement = f"filled missing values with the first cohort's median or commonest level: {names}."
        table.notes.append(action("missing-values", statement, severity="warning"))
    return [values.get(each.label, np.full(len(table), np.nan)) for each in predictor.inputs]


def _spelled_as(column: pd.Series, known: list[str], table: Table) -> list[Any]:
    """Gives each cell as the model spelled that level, or None."""
    codes, texts = levels(column, table)
    spellings = [None if place is None else known[place] for place in places_among(texts, known)]
    return [spellings[code] if code >= 0 else None for code in codes]


def strata_among(predictor: Predictor, baselines: Baselines, table: Table, named: Any = None) -> Ints:
    """Finds the number of each row's baseline hazard, by the model's own columns or by as many that are `named`."""
    names = predictor.reading["strata"]
    others = several(named)
    if len(others) == len(names) and not all(map(table.has, names)):
        names = others
    if len(baselines.strata) == 1:
        return np.zeros(len(table), dtype=np.int64)
    refuse_absent(table, names)
    columns = [table.frame[table.find(name, "the strata")] for name in names]
    as_known = [
        _spelled_as(column, list(dict.fromkeys(known)), table)
        for column, known in zip(columns, zip(*baselines.strata, strict=True), strict=True)
    ]
    numbers = {tuple(values): number for number, values in enumerate(baselines.strata)}
    strata = np.array([numbers.get(values, -1) for values in zip(*as_known, strict=True)])
    if (strata < 0).any():
        known = listing((", ".join(values) for values in baselines.strata), 12)
        raise table.fault(
            columns[0], strata < 0, "is in a stratum that has no baseline hazard", f"The model has {known}."
        )
    return strata
