"""Curves of survival or of cumulative incidence by a variable. Groups are formed without the outcome."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from koxkit.core.results.cohort_schema import POINTS_A_TICK
from koxkit.data.arrays import Bools, Floats
from koxkit.data.observed import Variable
from koxkit.data.outcome import (
    Outcome,
    count_follow_ups,
    end_rows,
    has_competing,
    has_intervals,
    patients_of,
    until_first_event,
)
from koxkit.survival.case_cohort import is_in_prentice_form
from koxkit.survival.kaplan_meier import at_risk, cumulative_incidence, kaplan_meier

_MOST_GROUPS = 4
_FEWEST_PATIENTS = 5  # in a curve; that of fewer would show their own times
_MOST_TICKS = 5  # beyond the first
_ROUND_STEPS = (1, 2, 2.5, 5, 10)


def time_grid(outcome: Outcome) -> Floats:
    """Give evenly spaced times over all follow-up. Every `POINTS_A_TICK`-th is a round number."""
    first = 0.0 if outcome.entry is None else float(outcome.entry.min())
    last = float(outcome.time.max())
    least = (last - first) / _MOST_TICKS or 1.0
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in _ROUND_STEPS if power * factor >= least)
    points = range(math.floor(first / step) * POINTS_A_TICK, math.ceil(last / step * POINTS_A_TICK) + 1)
    return np.array([float(f"{step * point / POINTS_A_TICK:.12g}") for point in points])


def _by_level(values: Floats, names: dict[float, str]) -> dict[str, Bools]:
    if len(names) <= _MOST_GROUPS:
        return {name: values == value for value, name in names.items()}
    commonest = sorted(sorted(names, key=lambda value: -np.sum(values == value))[: _MOST_GROUPS - 1])
    groups = {names[value]: values == value for value in commonest}
    return groups | {f"{len(names) - len(commonest)} others": ~np.isin(values, commonest)}


def groups_by(values: Floats, levels: tuple[str, ...]) -> dict[str, Bools]:
    """Divide patients by a variable's levels or few values, or else into thirds."""
    distinct = np.unique(values).tolist()
    if levels:
        return _by_level(values, {code: levels[int(code)] for code in distinct})
    if len(distinct) <= _MOST_GROUPS:
        return _by_level(values, {value: f"{value:g}" for value in distinct})
    # Thirds, cut at as few digits as tell the values apart.
    spread = np.subtract(*np.quantile(values, [0.9, 0.1])) or values.std()
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3]).round(1 - math.floor(math.log10(spread)))) + 0.0
    if np.all(values <= cuts[0]):
        return {f"< {cuts[0]:g}": values < cuts[0], f"{cuts[0]:g}": values >= cuts[0]}
    middle = {f"{low:g} to {high:g}": (values > low) & (values <= high) for low, high in pairwise(cuts)}
    return {f"\u2264 {cuts[0]:g}": values <= cuts[0], **middle, f"> {cuts[-1]:g}": values > cuts[-1]}


def _curve(name: str, outcome: Outcome, grid: Floats, competing: bool) -> dict[str, Any]:
    """Estimate one group's survival by Kaplan-Meier, or with competing events its incidence by Aalen-Johansen."""
    followed = grid[: np.searchsorted(grid, outcome.time.max()) + 1]
    ticks = grid[::POINTS_A_TICK].copy()
    if outcome.entry is not None:  # those who enter at the very start count there
        ticks[0] = np.nextafter(ticks[0], np.inf)
    if competing:
        heights = {"incidence": cumulative_incidence(outcome).extended(followed).round(4).tolist()}
    else:
        heights = {"survival": kaplan_meier(outcome).extended(followed).round(4).tolist()}
    return {
        "name": name,
        "patients": count_follow_ups(outcome),
        "events": outcome.n_events,
        **heights,
        "at_risk": at_risk(replace(outcome, weights=None), ticks).astype(int).tolist(),
    }


def curves_of_groups(groups: dict[str, Bools], outcome: Outcome, grid: Floats) -> list[dict[str, Any]]:
    """Estimate a curve up to the first event for each group that is large enough. Prentice's form has none."""
    if is_in_prentice_form(outcome):
        return []
    patients = patients_of(outcome)
    counting = until_first_event(outcome)
    shown = {name: counting & inside[patients] for name, inside in groups.items() if inside.sum() >= _FEWEST_PATIENTS}
    return [_curve(name, outcome.take(rows), grid, has_competing(outcome)) for name, rows in shown.items()]


def curves_by(variable: Variable, outcome: Outcome, grid: Floats) -> dict[str, Any]:
    """Estimate curves by each patient's first value of a variable, up to their first event."""
    at_first = variable.take(end_rows(outcome)[0])
    seen = np.flatnonzero(at_first.seen)
    groups = groups_by(at_first.values[seen], variable.levels) if len(seen) else {}
    if has_intervals(outcome) and len(groups) == 1:  # everyone starts alike, as before a transplant
        groups = {}
    everyone = np.arange(len(at_first.seen))
    curves = curves_of_groups({name: np.isin(everyone, seen[inside]) for name, inside in groups.items()}, outcome, grid)
    not_shown = len(at_first.seen) - sum(curve["patients"] for curve in curves)
    return {"variable": str(variable.label), "groups": curves, "not_shown": not_shown}
