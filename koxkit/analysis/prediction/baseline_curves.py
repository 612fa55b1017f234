"""A fitted model's baseline hazards, on a grid of round times, and the stretches of time that they speak for."""

import math
from dataclasses import replace

import numpy as np

from koxkit.core import Cohort, Model
from koxkit.core.results.baselines import Baselines, FollowUp
from koxkit.data.arrays import Floats, codes_of, members
from koxkit.data.outcome import Outcome, by_cause, competing_of, has_competing, has_intervals, strata_of, weights_of
from koxkit.errors import option
from koxkit.inference.regression.fitter import Fitter
from koxkit.survival.case_cohort import NO_ABSOLUTE_RISK, is_in_prentice_form
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.kaplan_meier import at_risk

LEAST_STRATUM = 20  # patients, on average
_HAZARD_DIGITS = 9
FEWEST_AT_RISK = 5  # for a steady estimate
ROUNDING = 1e-11  # relative to a time: more than that of its saved digits, and less than `_JUST_BEFORE`
_JUST_BEFORE = 1e-9
_SAVED_DIGITS = 12
_MOST_POINTS = 2500
_MOST_CELLS = 50_000  # over all the strata
_FEWEST_POINTS = 100
_ROUND_STEPS = (1, 2, 5, 10)
_CROWDED = 0.005  # the share of the events that a step of the grid may hold
_FEWEST_TIED = 5  # events, whose shared time is no one patient's
_FINER_DIGITS = 2
_NEGLIGIBLE_HAZARD = 0.02  # that may go unseen while nobody is at risk
_LONGEST_HOLE = 0.1  # as a share of all follow-up


def _saved(times: Floats) -> Floats:
    return np.array([float(f"{time:.{_SAVED_DIGITS}g}") for time in times])


def _entries(outcome: Outcome) -> Floats:
    return np.zeros(len(outcome)) if outcome.entry is None else outcome.entry


def round_step(outcome: Outcome) -> float:
    """Chooses a round step that covers the follow-up with as many points as the number of strata allows."""
    strata = len(np.unique(strata_of(outcome)))
    points = max(_FEWEST_POINTS, min(_MOST_POINTS, _MOST_CELLS // strata))
    least = float(outcome.time.max() - _entries(outcome).min()) / points or 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in _ROUND_STEPS if power * factor >= least)


def _where_crowded(ends: Floats, even: Floats) -> Floats:
    """Gives finer round times within the steps that hold many events, as the first do if times are very skewed."""
    most = max(_CROWDED * len(ends), _FEWEST_TIED)
    steps = np.searchsorted(even, ends)
    crowded = np.sort(ends[np.bincount(steps)[steps] > most])[:: math.ceil(most)]
    opening = even[(np.searchsorted(even, crowded, side="right") - 1).clip(0)]
    return opening + np.array([float(f"{past:.{_FINER_DIGITS}g}") for past in crowded - opening])


def _where_tied(ends: Floats) -> Floats:
    """Gives each time that many events share, and the moment before it, so that its step stays a step."""
    times, counts = np.unique(ends, return_counts=True)
    shared = times[counts >= max(_CROWDED * len(ends), _FEWEST_TIED)]
    return np.r_[shared, shared * (1 - _JUST_BEFORE)]


def _grid_of(outcome: Outcome, step: float) -> Floats:
    """Gives the multiples of a step over all follow-up, with more points where events are crowded or tied."""
    first = math.floor(_entries(outcome).min() / step * (1 + ROUNDING))
    even = _saved(step * np.arange(first, math.floor(outcome.time.max() / step) + 2))
    ends = outcome.time[outcome.event | competing_of(outcome)]
    return np.unique(np.r_[even, _saved(np.r_[_where_crowded(ends, even), _where_tied(ends)])])


def negligible_time(outcome: Outcome) -> float:
    """Gives the length of time in which, at the cohort's mean hazard, too little happens to move a chance."""
    weights = weights_of(outcome)
    entries = _entries(outcome)
    longest = _LONGEST_HOLE * float(outcome.time.max() - entries.min())
    ended = float(weights @ (outcome.event | competing_of(outcome)))
    if not ended:
        return longest
    return min(longest, _NEGLIGIBLE_HAZARD * float(weights @ (outcome.time - entries)) / ended)


def stretches_at_risk(outcome: Outcome, fewest: int) -> Floats:
    """Gives (stretches, 2) the first and last times at which so many are at risk. A negligible hole breaks none."""
    moments = np.unique(np.r_[_entries(outcome), outcome.time])
    enough = at_risk(replace(outcome, weights=None), moments[1:]) >= fewest
    firsts = moments[:-1][enough]
    lasts = moments[1:][enough]
    if not enough.any():
        return np.empty((0, 2))
    apart = firsts[1:] - lasts[:-1] > negligible_time(outcome)
    return np.column_stack([firsts[np.r_[True, apart]], lasts[np.r_[apart, True]]])


def _spans(outcome: Outcome, fewest: int, grid: Floats, step: float) -> list[list[float]]:
    """Rounds the stretches outwards, and opens each a negligible time early."""
    firsts, lasts = stretches_at_risk(outcome, fewest).T
    firsts = _saved(step * np.floor((firsts - negligible_time(outcome)).clip(0) / step))
    lasts = grid[np.searchsorted(grid, lasts * (1 - ROUNDING))]
    return np.column_stack([firsts, lasts]).tolist()


def _follow_up_of(outcome: Outcome, grid: Floats, step: float) -> FollowUp:
    strata = [outcome.take(rows) for rows in members(strata_of(outcome))]
    entries = _entries(outcome)
    at_start = np.average(entries <= entries.min() + negligible_time(outcome), weights=weights_of(outcome))
    return FollowUp(
        spans=[_spans(stratum, 1, grid, step) for stratum in strata],
        ample_spans=[_spans(stratum, FEWEST_AT_RISK, grid, step) for stratum in strata],
        share_at_start=round(float(at_start), 2),
    )


def causes_under(model: Model, outcome: Outcome) -> list[Outcome]:
    """List the causes whose hazards the incidence depends on. A model of the incidence itself needs only one."""
    return [outcome] if model.risk == "incidence" else by_cause(outcome)


def _cumulative(fitter: Fitter, risks: Floats, periods: tuple[float, ...], times: Floats) -> Floats | None:
    """Estimate (strata, times) one cause's baseline hazard, from (periods, rows) risks, or give None if it has none."""
    strata = codes_of(strata_of(fitter.outcome))
    hazards = np.zeros((strata.max() + 1, len(times)))
    for (rows, outcome), risk in zip(fitter.periods(periods), risks, strict=True):
        problem = Problem(np.empty((len(outcome), 0)), outcome, ties=fitter.ties, model=fitter.model)
        found = problem.objective.baseline_hazards(risk[rows][problem.order], times)
        if found is None:
            return None
        hazards[np.unique(strata[rows])] += found
    return hazards


def baselines_of(cohort: Cohort, fitters: list[Fitter], risks: Floats, periods: tuple[float, ...]) -> Baselines | str:
    """Estimate each cause's baseline hazards, from what `risks_by` gives, or give a sentence on why there are none."""
    outcome = cohort.outcome
    codes = np.unique(strata_of(outcome)).tolist()
    if has_intervals(outcome):
        return f"With several rows a patient it depends on values yet to come. For curves, set a {option('landmark')}."
    if len(codes) > 1 and len(outcome) < LEAST_STRATUM * len(codes):
        return "Its strata are too small to have a baseline hazard each."
    if is_in_prentice_form(outcome):
        return NO_ABSOLUTE_RISK
    step = round_step(outcome)
    grid = np.union1d(_grid_of(outcome, step), periods)
    hazards = []
    means, *changes = risks.reshape(-1, len(fitters), len(outcome))
    for fitter, own in zip(fitters, np.swapaxes(means + (changes or np.zeros((1, 1, 1))), 0, 1), strict=True):
        found = _cumulative(fitter, own, periods, grid * (1 + ROUNDING))
        if found is None:
            return f"{fitter.model.describe().capitalize()} gives no baseline hazard."
        hazards.append([[float(f"{value:.{_HAZARD_DIGITS}g}") for value in row] for row in found.tolist()])
    known = cohort.reading.strata if cohort.reading else {}
    return Baselines(
        step=step,
        last_time=float(grid[np.searchsorted(grid, outcome.time.max() * (1 - ROUNDING))]),
        hazards=hazards,
        strata=[known.get(code, []) for code in codes],
        is_additive=fitters[0].is_additive,
        gives="incidence" if has_competing(outcome) else "survival",
        times=grid.tolist(),
        follow_up=_follow_up_of(outcome, grid, step),
    )
