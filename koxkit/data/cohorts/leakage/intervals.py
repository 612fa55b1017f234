"""The screen for a table of intervals. A covariate may change during follow-up, but may not foretell it."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np

from koxkit.data.arrays import Floats
from koxkit.data.cohorts.leakage.measures import BEYOND_CHANCE, FEWEST, correlation, has_few_values
from koxkit.data.cohorts.leakage.screening import Leaks, screen
from koxkit.data.cohorts.leakage.statuses import determines_the_event
from koxkit.data.cohorts.time_varying import is_fixed
from koxkit.data.cohorts.variables import Variable
from koxkit.data.outcome import Outcome, by_patient, end_rows, patients_of

_EXAMINED = 50_000  # intervals
_EXACT = 0.9999  # a correlation
_ALL_BUT = 0.9


def _beyond(values: Floats, known: Floats) -> Floats:
    """What a straight line in a known column leaves, or nothing if that is only rounding."""
    design = np.column_stack([np.ones(len(known)), known])
    rest = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    return rest * (rest.std() > (1 - _EXACT) * values.std())


def _tells_the_stop(variable: Variable, outcome: Outcome) -> bool:
    """Whether it is the interval's stop or length in some unit."""
    assert outcome.entry is not None
    seen = ~np.isnan(variable.values)
    if seen.sum() < 2 * FEWEST or has_few_values(variable):
        return False
    entry = outcome.entry[seen]
    return abs(correlation(_beyond(variable.values[seen], entry), _beyond(outcome.time[seen], entry))) > _EXACT


def screen_intervals(variables: list[Variable], outcome: Outcome, labels: Collection[Hashable]) -> Leaks:
    """A fixed variable is judged as in any table, and one that changes only by how its own interval ends."""
    first = end_rows(outcome)[0]
    baseline = first[patients_of(outcome)]
    changing = dict.fromkeys(variable for variable in variables if not is_fixed(variable, baseline))
    fixed = [replace(variable, values=variable.values[first]) for variable in variables if variable not in changing]
    leaks = screen(fixed, by_patient(outcome), labels)

    rows = np.arange(len(outcome))[:: 1 + len(outcome) // _EXAMINED]
    examined = outcome.take(rows)
    for whole in changing:
        variable = replace(whole, values=whole.values[rows])
        seen = ~np.isnan(variable.values)
        if not seen.any():
            continue
        if reason := determines_the_event(variable, examined, BEYOND_CHANCE / len(variables)):
            leaks.proved[variable.label] = reason
        elif _tells_the_stop(variable, examined):
            leaks.proved[variable.label] = "tells when its interval stops"
        elif abs(correlation(variable.values[seen], examined.event[seen])) > _ALL_BUT:
            leaks.suspected[variable.label] = "all but repeats the event"
    return leaks
