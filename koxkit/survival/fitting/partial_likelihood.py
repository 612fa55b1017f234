"""Cox's partial likelihood as a loss."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints, codes_of, sums_by
from koxkit.data.outcome import Outcome, strata_of
from koxkit.survival.fitting.loss import AgainstTime, Expansion, Loss, event_clock
from koxkit.survival.fitting.tape import Tape, Tapes, Ties, counted_rows, event_times
from koxkit.survival.fitting.tape_kernels import SHIFT, TOTAL, curvatures, evaluate, hessian_times, running_means

_FRAILTY = 0.5  # the variance of a gamma frailty, which stands for all that a fit has missed
_LEAST_INFORMATION = 1e-12


class PartialLikelihood(Loss):
    """The negative log partial likelihood. The compiled solver minimises it, and any subclass, through its `tapes`.

    It is Cox's (1972), with weights as in Binder (1992):

        sum over events i of w_i * (log(sum over j at risk of w_j * exp(eta_j)) - eta_i)

    With Breslow's (1974) ties, all the d events of one time share the whole risk set. With Efron's (1977), the k-th of
    them, counted from zero, has ``k / d`` of their total taken out of it.

    Parameters
    ----------
    outcome
        As for `Loss`.
    ties
        "breslow" or "efron".

    Examples
    --------
    >>> loss = PartialLikelihood(Outcome(time=np.array([7.0, 2.0]), event=np.array([False, True])))
    >>> loss.residuals(np.zeros(2)).tolist()
    [-0.5, 0.5]
    """

    is_likelihood = True

    def __init__(self, outcome: Outcome, ties: Ties = "breslow") -> None:
        super().__init__(outcome)
        self.ties = ties
        self.tapes = Tapes(outcome, ties)

    def evaluate(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        value, gradient, _ = evaluate(self.tapes.of(rows), eta)
        return value, gradient

    def hessian_times(self, eta: Floats, vectors: Floats, rows: Bools | None = None) -> Floats:
        return hessian_times(self.tapes.of(rows), eta, vectors)

    def score_residuals(self, eta: Floats, columns: Floats) -> Floats:
        return self.expansion(eta, columns.T).scores

    def expansion(self, eta: Floats, columns: Floats) -> Expansion:
        """Compute the martingale residuals, the Hessian's products and the score residuals in one pass.

        A row's score residual is ``integral (x_i - mean x(t)) dM_i(t)``, with the mean weighted by the hazards of those
        at risk (Therneau, Grambsch and Fleming, 1990). A subclass that has others changes them here.
        """
        return _expansion(self, self.tapes.of(), eta, columns)

    def baseline_hazards(self, eta: Floats, times: Floats) -> Floats:
        """Estimate the cumulative baseline hazard by Breslow's method, or by Efron's under his ties.

        Each term of the likelihood adds its events' weight over its risk set's ``sum(w * exp(eta))``.
        """
        sets = risk_sets(self, eta, np.empty((len(eta), 0)))
        strata = codes_of(strata_of(self.outcome))
        jumps = np.zeros((strata.max() + 1, len(times) + 1))
        np.add.at(
            jumps, (strata[sets.rows], np.searchsorted(times, self.outcome.time[sets.rows])), np.exp(sets.log_jumps)
        )
        return jumps[:, :-1].cumsum(axis=1)

    def guiding_residuals(self, eta: Floats) -> Floats:
        """Give martingale residuals that count for less as a patient outlives their prognosis.

        They are ``event / (1 + v * H) - log(1 + v * H) / v``, for the cumulative hazard H, as under a gamma frailty of
        variance v. That tames their long tail, and keeps their mean at zero for every patient.
        """
        expected = _FRAILTY * expected_events(self, eta)
        return self.weights * (self.outcome.event / (1 + expected) - np.log1p(expected) / _FRAILTY)

    @cached_property
    def against_time(self) -> AgainstTime | None:
        return _AgainstTime(self)

    @cached_property
    def score_spread(self) -> float:
        return float(np.linalg.norm(self.weights[self.outcome.event]))

    @cached_property
    def information(self) -> float:
        return float(self.weights[self.outcome.event].sum())

    def row_information(self, residuals: Floats) -> Floats:
        """Give each row two parts of its expected events to one of its observed events, as its information.

        That matches the Poisson deviance to third order.

        On the expected alone, a rare level whose few patients die early would far outdo its Gaussian copies.
        """
        return (self.weights * self.outcome.event - 2 * residuals / 3).clip(_LEAST_INFORMATION)

    def dispersion(self, residuals: Floats) -> float:
        """Estimate the design effect of the case weights, ``sum(residuals ** 2) / sum(residuals ** 2 / weights)``."""
        unweighted = np.sum(residuals**2 / self.weights)
        if unweighted == 0:
            return 1.0
        return float(np.sum(residuals**2) / unweighted)


def multiplied_tape(loss: PartialLikelihood, multipliers: Floats) -> Tape:
    """Give the tape in which each event's term is multiplied by its row's multiplier. Tied events must share one."""
    tape = loss.tapes.of()
    deaths = tape.deaths.copy()
    deaths[deaths != 0] *= multipliers[counted_rows(loss.outcome, loss.ties)]
    return tape._replace(deaths=deaths, observed=tape.observed * multipliers)


def _expansion(loss: PartialLikelihood, tape: Tape, eta: Floats, columns: Floats) -> Expansion:
    """Expand the loss's own tape, or a multiplied one."""
    event = loss.outcome.event
    _, gradient, work = evaluate(tape, eta)
    sets = _risk_sets(loss, work, columns.T)
    # With Efron's ties a time has several risk sets, and its events share their mean.
    moment = event_times(loss.outcome)
    of_sets = moment[np.searchsorted(np.flatnonzero(event), sets.rows)]
    means = (sums_by(of_sets, sets.means) / np.bincount(of_sets)[:, None])[moment]
    curved = curvatures(tape, work, columns)
    scores = -curved.T
    scores[event] += tape.observed[event, None] * (columns.T[event] - means)
    return Expansion(-gradient, curved, scores)


class _AgainstTime:
    """The score of Grambsch and Therneau's (1994) test, in which each event's term is multiplied by the clock g.

    Its information has g squared.
    """

    def __init__(self, loss: PartialLikelihood) -> None:
        clock = event_clock(loss.outcome, loss.outcome.time)
        self._loss = loss
        self._tape = multiplied_tape(loss, clock)
        self._squared = multiplied_tape(loss, clock**2)

    def residuals(self, eta: Floats) -> Floats:
        return -evaluate(self._tape, eta)[1]

    def expansion(self, eta: Floats, columns: Floats) -> Expansion:
        found = _expansion(self._loss, self._tape, eta, columns)
        return found._replace(curved=hessian_times(self._squared, eta, columns))


class RiskSets(NamedTuple):
    """The risk sets of a partial likelihood, one for each of its terms."""

    rows: Ints  # a row that has the event there
    log_jumps: Floats  # of the cumulative baseline hazard
    means: Floats  # (sets, any): of some columns, weighted by the hazards


def risk_sets(loss: PartialLikelihood, eta: Floats, columns: Floats) -> RiskSets:
    """Find each risk set's jump in the baseline hazard at `eta`, and its means of some (rows, any) columns."""
    return _risk_sets(loss, evaluate(loss.tapes.of(), eta)[2], columns)


def _risk_sets(loss: PartialLikelihood, work: Floats, columns: Floats) -> RiskSets:
    tape = loss.tapes.of()
    n = len(columns)
    steps = np.flatnonzero(tape.deaths)
    means = np.empty((columns.shape[1], len(steps)))
    slots = np.empty(work.shape[1])
    for column, of_sets in zip(columns.T, means, strict=True):
        slots[:n] = column
        running_means(tape, work, slots)
        of_sets[:] = slots[n + steps]
    log_jumps = np.log(tape.deaths[steps] / work[TOTAL, n + steps]) - work[SHIFT, n + steps]
    return RiskSets(counted_rows(loss.outcome, loss.ties), log_jumps, means.T)


def expected_events(loss: Loss, eta: Floats) -> Floats:
    """Give each row's cumulative hazard over its follow-up, which is its event less its martingale residual.

    The loss must be a partial likelihood.
    """
    return (loss.outcome.event - loss.residuals(eta) / loss.weights).clip(0)
