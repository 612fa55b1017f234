"""Puts the cohorts of a replication on one footing: the same arms, the same contrasts, and comparable effects."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from koxkit.analysis.replication.named_contrasts import Direction, agreement, direction_of, matched_levels, named
from koxkit.core.results.caveats import unsigned_shape
from koxkit.core.results.details import SurvivalModel
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_modules, trial_of
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.errors import listing, option
from koxkit.notes import Note, remark, warning

_OTHER_UNIT = 1.6  # a ratio of standard deviations
_MOST_NAMED = 5  # features in one note


class Aligned(NamedTuple):
    """The directions of the features. Arrays are (features, cohorts)."""

    contrasts: list[str]
    signs: Ints  # of each feature's contrast, or 0 where a cohort shows none or cannot be compared
    counted: Bools  # whether a cohort's evidence may count
    unmatched: Bools  # whether its levels could not be compared


def arm_orders(results: Mapping[str, Record]) -> tuple[list[int], list[Note]]:
    """Gives -1 for each trial whose control arm is the first trial's treated one, and otherwise 1."""
    trials = {name: trial["arms"] for name, result in results.items() if (trial := trial_of(result))}
    if not trials:
        return [1] * len(results), []
    first, (control, treated) = next(iter(trials.items()))
    orders = []
    notes = []
    for name, arms in trials.items():
        pairs = matched_levels(arms, [control, treated])
        is_reversed = len(pairs) == 2 and all(own != other for own, other in pairs)
        orders.append(-1 if is_reversed else 1)
        if is_reversed:
            statement = f"The arms of '{name}' were turned round, so that every sign is of {treated} against {control}."
            notes.append(remark("design", statement))
        elif not pairs or any(own != other for own, other in pairs):
            statement = (
                f"'{name}' compares {arms[1]} with {arms[0]}, and '{first}' {treated} with {control}. They were taken "
                f"to be the same comparison. If the arms are the other way round, name them with {option('control')}."
            )
            notes.append(warning("design", statement))
    return orders, notes


def _turned(direction: Direction, order: int) -> Direction:
    return {label: own._replace(effects=[order * each for each in own.effects]) for label, own in direction.items()}


def _best_anchor(directions: list[Direction], weakness: Floats, at_least: int) -> tuple[Direction, list[int | None]]:
    """Picks the cohort whose direction has the strongest backing, and gives each cohort's agreement with it.

    Any choice keeps the bound, as a cohort that is set aside can only weaken a feature's evidence.
    """
    candidates = []
    for cohort, anchor in enumerate(directions):
        if anchor:
            agreements = [agreement(anchor, other) for other in directions]
            backing = np.sort(np.where([each in (0, 1) for each in agreements], weakness, np.inf))
            candidates.append(((backing[at_least - 1], weakness[cohort], cohort), anchor, agreements))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def aligned_directions(
    results: list[Record], orders: list[int], places: Ints, weakness: Floats, at_least: int
) -> Aligned:
    """`places` number the features in each result, or are -1. `weakness` is lower where the evidence is stronger."""
    signs = np.zeros(places.shape, dtype=np.int64)
    counted = np.ones(places.shape, dtype=bool)
    unmatched = np.zeros(places.shape, dtype=bool)
    contrasts = [""] * len(places)
    weakness = np.nan_to_num(weakness, nan=np.inf)
    for feature, numbers in enumerate(places.tolist()):
        directions = [
            _turned(direction_of(result, number), order) if number >= 0 else {}
            for result, order, number in zip(results, orders, numbers, strict=True)
        ]
        if any(directions):
            anchor, agreements = _best_anchor(directions, weakness[feature], at_least)
            contrasts[feature], sign = named(anchor)
            signs[feature] = [sign * (each or 0) for each in agreements]
            counted[feature] = [each in (0, 1) for each in agreements]
            unmatched[feature] = [each is None for each in agreements]
    return Aligned(contrasts, signs, counted, unmatched)


def on_unmatched(results: Mapping[str, Record], features: list[Any], places: Ints, doubtful: Bools) -> Iterator[Note]:
    """Warns of the `doubtful` features, with their levels in each cohort."""
    clauses = []
    for feature in np.flatnonzero(doubtful)[:_MOST_NAMED]:
        codings = []
        for (name, result), number in zip(results.items(), places[feature], strict=True):
            if number >= 0 and (direction := direction_of(result, number)):
                levels = [level for pattern in direction.values() for level in pattern.names]
                codings.append(f"{listing(levels, 4) if levels else 'a number'} in '{name}'")
        clauses.append(f"'{features[feature]}' is {', and '.join(codings)}")
    if clauses:
        names = [features[feature] for feature in np.flatnonzero(doubtful)]
        statement = (
            f"the levels of {listing(names)} differ between the cohorts, so their directions cannot be compared: "
            f"{'; '.join(clauses)}. Only cohorts that code a feature alike counted together. Give its levels the same "
            "names everywhere, and run those cohorts again."
        )
        yield warning("columns", statement, names)


def _single_rows(result: Record) -> dict[int, dict[str, Any]]:
    """Gives the row of effects of each feature that has just one."""
    rows = result.details.effects or []
    counts = Counter(row["feature"] for row in rows)
    return {row["feature"]: row for row in rows if counts[row["feature"]] == 1}


def _is_quantity(row: dict[str, Any]) -> bool:
    """Tells whether a row of effects is for a standard deviation of a number with more than two values."""
    return "values" not in row and not isinstance(row["unit"], str)


def _own_sign(result: Record, row: dict[str, Any]) -> int:
    """Gives the sign that the selection saw for what a row of effects compares, or 0."""
    direction = direction_of(result, row["feature"])
    if not direction or not isinstance(row["unit"], str):
        return result.details.signs[row["feature"]]
    (pattern,) = direction.values()
    effects = dict(zip(pattern.levels, pattern.effects, strict=False))
    reference = effects.pop(row["unit"].removeprefix("against "), None)
    return 0 if reference is None else int(np.sign(sum(effects.values()) - reference))


def _oriented(row: dict[str, Any], orientation: int, model: SurvivalModel) -> list[float]:
    """Gives an effect and its limits, for the step between a number's two values if it has no more."""
    factor = float(orientation)
    if "spread" in row:
        factor *= row["spread"] / row["unit"]
    if "values" in row:
        factor *= (row["values"][1] - row["values"][0]) / row["unit"]
    numbers = np.array([row[name] for name in (model.effect_column, "lower", "upper")])
    estimate, *limits = (numbers**factor if model.ratios else numbers * factor).tolist()
    return [estimate, *sorted(limits)]


def effects_by_cohort(
    results: list[Record], orders: list[int], places: Ints, signs: Ints
) -> list[list[list[float] | None]]:
    """Gives each cohort's effect for the named contrast, or for its own standard deviation, which no unit changes."""
    effects: list[list[list[float] | None]] = [[None] * len(results) for _ in places]
    for cohort, result in enumerate(results):
        rows = _single_rows(result)
        for feature, number in enumerate(places[:, cohort].tolist()):
            if number not in rows or unsigned_shape(result, number):
                continue
            row = rows[number]
            is_quantity = _is_quantity(row) and not has_modules(result)
            orientation = orders[cohort] if is_quantity else signs[feature, cohort] * _own_sign(result, row)
            if orientation:
                effects[feature][cohort] = _oriented(row, orientation, result.details.model)
    return effects


def on_units(results: list[Record], features: list[Any], places: Ints) -> Iterator[Note]:
    rows = [_single_rows(result) for result in results]
    unlike = []
    for feature, numbers in zip(features, places.tolist(), strict=True):
        found = [own[number] for own, number in zip(rows, numbers, strict=True) if number in own]
        spreads = [row.get("spread", row["unit"]) for row in found if _is_quantity(row) and "is_logged" not in row]
        if spreads and max(spreads) > _OTHER_UNIT * min(spreads):
            unlike.append(feature)
    if unlike:
        statement = (
            f"the spread of {listing(unlike)} differs between the cohorts, as if in other units. That changes no test, "
            "and each effect is for the cohort's own standard deviation."
        )
        yield warning("odd-values", statement, unlike)
