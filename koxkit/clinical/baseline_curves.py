"""A fitted model's baseline hazards, on a grid of round times."""

import math

import numpy as np

from koxkit.core import Cohort, Model, Outcome
from koxkit.data.arrays import Floats
from koxkit.data.outcome import by_cause, has_competing, has_intervals, strata_of
from koxkit.errors import option
from koxkit.fitting.problem import Problem
from koxkit.results.predictor import Baselines

_MOST_POINTS = 2500
_MOST_CELLS = 50_000  # over all the strata
_FEWEST_POINTS = 100
_ROUND_STEPS = (1, 2, 5, 10)
_LEAST_STRATUM = 20  # patients, on average
_DIGITS = 9


def causes_under(model: Model, outcome: Outcome) -> list[Outcome]:
    """Those whose hazards the incidence depends on. A model of the incidence itself needs only one."""
    return [outcome] if model.risk == "incidence" else by_cause(outcome)


def _step(last: float, strata: int) -> float:
    least = last / max(_FEWEST_POINTS, min(_MOST_POINTS, _MOST_CELLS // strata)) or 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in _ROUND_STEPS if power * factor >= least)


def baselines_of(cohort: Cohort, model: Model, risks: Floats) -> Baselines | str:
    """From (causes, rows) risks; or a sentence on why there are none."""
    outcome = cohort.outcome
    codes = np.unique(strata_of(outcome)).tolist()
    if has_intervals(outcome):
        return f"With several rows a patient it depends on values yet to come. For curves, set a {option('landmark')}."
    if len(codes) > 1 and len(outcome) < _LEAST_STRATUM * len(codes):
        return "Its strata are too small to have a baseline hazard each."
    last = float(outcome.time.max())
    step = _step(last, len(codes))
    grid = np.array([float(f"{step * point:.12g}") for point in range(math.floor(last / step) + 2)])
    hazards = []
    for cause, risk in zip(causes_under(model, outcome), risks, strict=True):
        problem = Problem(np.empty((len(outcome), 0)), cause, ties="efron", model=model)
        found = problem.objective.baseline_hazards(risk[problem.order], grid)
        if found is None:
            return f"{model.describe().capitalize()} gives no baseline hazard."
        hazards.append([[float(f"{value:.{_DIGITS}g}") for value in row] for row in found.tolist()])
    known = cohort.reading.strata if cohort.reading else {}
    strata = [known.get(code, []) for code in codes]
    gives = "incidence" if has_competing(outcome) else "survival"
    return Baselines(
        step, float(grid[np.searchsorted(grid, last)]), hazards, strata, problem.objective.is_additive, gives
    )
