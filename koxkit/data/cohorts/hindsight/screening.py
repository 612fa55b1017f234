"""Puts every column through every screen."""

from koxkit.data.cohorts.hindsight import statuses, times
from koxkit.data.cohorts.hindsight.suspects import ENOUGH, Findings, Suspects
from koxkit.data.cohorts.variables import Variable
from koxkit.data.outcome import Outcome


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
