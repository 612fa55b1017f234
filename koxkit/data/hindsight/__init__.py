"""Finds columns that were measured after baseline, and so would be "discovered" for repeating the outcome.

A column is convicted only by a pattern that no baseline predictor shows, however strong. Other signs, and
names, raise a doubt, which is voiced if the column is selected.
"""

from koxkit.data.hindsight import statuses, times
from koxkit.data.hindsight.suspects import ENOUGH, Findings, Suspects
from koxkit.data.outcome import Outcome
from koxkit.data.variables import Variable


def screen(variables: list[Variable], outcome: Outcome) -> Findings:
    """Judge variables that still have their gaps."""
    if not variables or len(outcome) < ENOUGH:
        return Findings()
    suspects = Suspects(variables, outcome)
    statuses.screen_levels(suspects)
    statuses.screen_gaps(suspects)
    statuses.screen_numbers(suspects)
    times.screen_durations(suspects)
    times.screen_ends(suspects)
    for k in range(len(variables)):
        if suspects.hinted(k):
            suspects.doubt(k, "is named like an outcome")
    return suspects.found
