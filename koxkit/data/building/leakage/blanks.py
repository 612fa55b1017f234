"""The rule for a measurement from a later visit, which those whose follow-up ended before it mostly lack."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from koxkit.data.arrays import Bools, Floats, Ints, codes_of
from koxkit.data.building.leakage.measures import FEWEST, SLIPS, determines, expected, has_few_values
from koxkit.data.building.variables import Variable
from koxkit.data.outcome import Outcome, competing_of, entries_of

_MOSTLY = 0.5  # the share that is blank before the visit
_STEP = 0.2  # by which that share falls at the visit
_MARGIN = 3.0  # of log-likelihood, which a step gains merely by the choice of its time
_MORE_EVENTS = 0.01  # the p-value of the early events among the blank
_NEWTON_STEPS = 12
_RIDGE = 1e-3  # keeps a logistic fit finite where the blanks are separated


class Endings:
    """How and when each patient's follow-up ended, to tell quickly whether any rule could use a column's blanks."""

    def __init__(self, outcome: Outcome) -> None:
        self._ranks = np.argsort(np.argsort(outcome.time - entries_of(outcome))) + 1
        self._kinds = outcome.event + 2 * competing_of(outcome)
        self._sizes = np.bincount(self._kinds)

    def mostly_in(self, blank: Ints) -> bool:
        """Tell whether some rows are most of those that ended in one way, or most of those that ended first."""
        of_kinds = np.bincount(self._kinds[blank], minlength=len(self._sizes))
        earliest = np.sort(self._ranks[blank]).clip(FEWEST)
        is_most_of_earliest = np.arange(1, len(blank) + 1) > _MOSTLY * earliest
        return bool((of_kinds > _MOSTLY * self._sizes).any() or is_most_of_earliest.any())


def _log_likelihood(blanks: Floats, patients: Floats) -> Floats:
    """Give the binomial log-likelihood of so many blanks, at their own share."""
    share = blanks / patients
    return np.asarray(-patients * (special.entr(share) + special.entr(1 - share)))


def _visit(blank: Bools, length: Floats, chance: float) -> float | None:
    """Find the follow-up up to which most are blank, by the maximally selected likelihood ratio of two shares.

    The patients are in the order of their lengths. The ratio must be over one in `chance`.
    """
    before = np.flatnonzero(np.diff(length) > 0) + 1.0
    before = before[(before >= FEWEST) & (before <= len(blank) - FEWEST)]
    after = len(blank) - before
    early = np.cumsum(blank)[before.astype(int) - 1]
    late = blank.sum() - early
    steep = (early > _MOSTLY * before) & (early / before - late / after >= _STEP)
    if not steep.any():
        return None
    fit = _log_likelihood(early[steep], before[steep]) + _log_likelihood(late[steep], after[steep])
    gain = fit.max() - _log_likelihood(blank.sum(), np.asarray(len(blank), dtype=float))
    if gain < -np.log(chance):
        return None
    return float(length[int(before[steep][fit.argmax()]) - 1])


def _logistic_fit(blank: Bools, *columns: Floats | Bools) -> float:
    """Give the greatest log-likelihood of a logistic regression, by Newton's method."""
    design = np.column_stack([np.ones(len(blank)), *columns]).astype(float)
    ridge = _RIDGE * np.eye(design.shape[1])
    slopes = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        share = special.expit(design @ slopes)
        information = design.T * (share * (1 - share)) @ design + ridge
        slopes += np.linalg.solve(information, design.T @ (blank - share) - ridge @ slopes)
    return float(special.log_expit(np.where(blank, 1, -1) * (design @ slopes)).sum())


def _is_from_the_visit(blank: Bools, length: Floats, event: Bools, visit: float) -> bool:
    """Tell whether the blanks are best explained by a visit at that time.

    Two things at baseline also leave the early ones blank, and are ruled out.

    Late recruits are censored early, but have no more of the early events than their share of those at risk. The
    gravely ill have more events throughout: under proportional hazards, the log odds of a blank fall in a straight
    line with the cumulative hazard, and not in a step.
    """
    early = length <= visit
    events = event & early
    due = expected(length, events)[blank].sum()
    share = min(due / max(events.sum(), 1), 1)
    if special.bdtrc(np.sum(events & blank) - 1, events.sum(), share) > _MORE_EVENTS:
        return False
    if np.mean(~blank[early]) <= SLIPS and np.mean(blank[~early]) <= SLIPS:
        return True
    return _logistic_fit(blank, early, event) > _logistic_fit(blank, expected(length, event), event) + _MARGIN


def later_measurements(examined: list[Variable], outcome: Outcome, chance: float) -> Iterator[tuple[Variable, str]]:
    """Give the columns that seem to be from a later visit, and the flags of who has a value, each with its reason."""
    gappy = [each for each in examined if FEWEST <= np.isnan(each.values).sum() <= len(outcome) - FEWEST]
    if not gappy:
        return
    length = outcome.time - entries_of(outcome)
    order = np.argsort(length)
    length = length[order]
    event = outcome.event[order]
    flags = list(filter(has_few_values, examined))
    for variable in gappy:
        blank = np.isnan(variable.values)
        visit = _visit(blank[order], length, chance)
        if visit is None or not _is_from_the_visit(blank[order], length, event, visit):
            continue
        yield variable, f"is mostly blank for those who were followed no longer than {visit:g}"
        for flag in flags:
            if not np.isnan(flag.values[blank]).all() and determines(codes_of(flag.values), blank, chance):
                yield flag, "says who has a value from a later visit"
