"""Lin and Ying's (1994) loss for additive hazards, in which the linear predictor is added to the baseline hazard.

It is half the integral over time of the spread of the linear predictor among those at risk, less the sum of the events'
excess over the mean of those at risk (Martinussen and Scheike, 2009). Running sums give both in linear time.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from koxkit.data.arrays import Bools, Floats, in_parts, members
from koxkit.data.outcome import Outcome, strata_of
from koxkit.survival.fitting.loss import AgainstTime, Expansion, Loss, event_clock

_BEFORE_ALL = -1.0  # where follow-up starts, so that an event at time 0 has its risk set
_LEAST_SHARE = 1e-6  # of the mean time at risk


class _Intervals:
    """The stretches of time, by stratum, between one entry or exit and the next.

    Arrays have time or the rows along their first axis, and any columns along the second.
    """

    def __init__(self, outcome: Outcome) -> None:
        n = len(outcome)
        entry = np.full(n, _BEFORE_ALL) if outcome.entry is None else outcome.entry
        moments = np.column_stack([np.tile(strata_of(outcome), 2), np.r_[entry, outcome.time]])
        points, places = np.unique(moments, axis=0, return_inverse=True)
        self.strata = points[:, 0].astype(np.int64)
        self.starts = points[:, 1]
        self.first, self.stop = places.reshape(2, n)
        self.widths = np.diff(points[:, 1].clip(0), append=0.0).clip(0)[:, None]
        signs = np.repeat([1.0, -1.0], n)
        self._steps = sparse.csr_array((signs, (places.ravel(), np.tile(np.arange(n), 2))), shape=(len(points), n))

    def at_risk(self, values: Floats) -> Floats:
        """Sum, in each interval, the values of the rows at risk."""
        return np.cumsum(self._steps @ values, axis=0)

    def over_follow_up(self, values: Floats) -> Floats:
        """Sum, for each row, the values of the intervals in which it is at risk."""
        before = np.cumsum(values, axis=0) - values
        return before[self.stop] - before[self.first]

    def ending(self, values: Floats) -> Floats:
        """Sum, in each interval, one value for each row that leaves at its end."""
        return np.bincount(self.stop - 1, values, minlength=len(self.widths)).astype(float)[:, None]


class _Subset:
    """The risk sets and null residuals of some of the rows. The other rows have a weight of zero.

    With a `clock`, every integral over time is taken against that. It has each interval's mean, and its value at the
    end.
    """

    def __init__(self, intervals: _Intervals, weights: Floats, event: Bools, clock: Floats | None = None) -> None:
        throughout, at_the_end = np.ones((2, len(intervals.widths))) if clock is None else clock
        self._intervals = intervals
        self._events = event * at_the_end[intervals.stop - 1]
        self.weights = weights[:, None]
        occupied = intervals.at_risk((self.weights > 0).astype(float)) > 0
        self.inverse_sizes = occupied / np.where(occupied, intervals.at_risk(self.weights), 1.0)
        self.widths = intervals.widths * occupied * throughout[:, None]
        self.time_at_risk = intervals.over_follow_up(self.widths)
        self.jumps = intervals.ending(weights * self._events) * self.inverse_sizes  # of Nelson and Aalen's estimate
        self.null_residuals = weights * (self._events - intervals.over_follow_up(self.jumps)[:, 0])

    def means(self, values: Floats) -> Floats:
        """Average the values, in each interval, over the rows at risk."""
        return self._intervals.at_risk(self.weights * values) * self.inverse_sizes

    def hessian_times(self, values: Floats) -> Floats:
        """Integrate each row's weighted excess over the mean of those at risk, which multiplies by the Hessian."""
        integral = self._intervals.over_follow_up(self.means(values) * self.widths)
        return self.weights * (values * self.time_at_risk - integral)

    def residuals(self, eta: Floats) -> Floats:
        """Give each row's weighted martingale residual."""
        return self.null_residuals - self.hessian_times(eta[:, None])[:, 0]

    def score_residuals(self, eta: Floats, columns: Floats) -> Floats:
        """Compute each row's ``integral (x_i - mean x(t)) dM_i(t)``, with the mean over those at risk."""
        total = self._intervals.over_follow_up
        means = self.means(columns)
        baseline = self.jumps - self.means(eta[:, None]) * self.widths
        compensator = total(means * baseline) + eta[:, None] * total(means * self.widths)
        at_event = self._events[:, None] * means[self._intervals.stop - 1]
        return self.residuals(eta)[:, None] * columns - self.weights * (at_event - compensator)


def _mean_clock(outcome: Outcome, starts: Floats, ends: Floats) -> Floats:
    """Average the clock over some stretches of time. In a small stratum, one stretch spans many of its steps."""
    steps = np.unique(np.r_[0.0, outcome.time])
    integral = np.r_[0.0, np.cumsum(np.diff(steps) * event_clock(outcome, (steps[:-1] + steps[1:]) / 2))]
    gained = np.interp(ends, steps, integral) - np.interp(starts, steps, integral)
    return np.divide(gained, ends - starts, out=np.zeros(len(ends)), where=ends > starts)


class _AgainstTime:
    """Lin and Ying's residuals against the clock.

    As the clock has variance 1, the loss's own Hessian serves for theirs.
    """

    def __init__(self, loss: Loss, intervals: _Intervals) -> None:
        ends = np.roll(intervals.starts, -1).astype(float)  # a stratum's last point begins no interval
        clock = np.array([_mean_clock(loss.outcome, intervals.starts.clip(0), ends), event_clock(loss.outcome, ends)])
        self._loss = loss
        self._timed = _Subset(intervals, loss.weights, loss.outcome.event, clock)

    def residuals(self, eta: Floats) -> Floats:
        return self._timed.residuals(eta)

    def expansion(self, eta: Floats, columns: Floats) -> Expansion:
        scores = self._timed.score_residuals(eta, columns.T)
        return Expansion(self.residuals(eta), self._loss.hessian_times(eta, columns), scores)


class LinYing(Loss):
    """Lin and Ying's (1994) least-squares loss for the additive hazard ``baseline(t) + eta``.

        sum_i w_i * (integral Y_i(t) (eta_i - mean(t)) ** 2 dt / 2 - integral (eta_i - mean(t)) dN_i(t))

    Here Y marks who is at risk, N counts events, and mean(t) is the weighted mean of eta among those at risk.
    """

    is_quadratic = True
    is_additive = True

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self._intervals = _Intervals(outcome)
        self._subsets: dict[bytes, _Subset] = {}

    def _of(self, rows: Bools | None) -> _Subset:
        if rows is None:
            rows = np.ones(len(self.outcome), dtype=bool)
        key = rows.tobytes()
        if key not in self._subsets:
            self._subsets[key] = _Subset(self._intervals, self.weights * rows, self.outcome.event)
        return self._subsets[key]

    def evaluate(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        subset = self._of(rows)
        curved = subset.hessian_times(eta[:, None])[:, 0]
        return float(eta @ (curved / 2 - subset.null_residuals)), curved - subset.null_residuals

    def hessian_times(self, eta: Floats, vectors: Floats, rows: Bools | None = None) -> Floats:
        subset = self._of(rows)
        products = np.empty(vectors.shape)
        for part in in_parts(*vectors.shape):
            products[part] = subset.hessian_times(vectors[part].T).T
        return products

    def score_residuals(self, eta: Floats, columns: Floats) -> Floats:
        """Compute each row's term of Lin and Ying's sandwich, ``integral (x_i - mean x(t)) dM_i(t)``.

        The mean is over those at risk, and M is the row's martingale under the additive model.
        """
        return self._of(None).score_residuals(eta, columns)

    @cached_property
    def against_time(self) -> AgainstTime | None:
        return _AgainstTime(self, self._intervals)

    def baseline_hazards(self, eta: Floats, times: Floats) -> Floats:
        """Estimate the cumulative baseline hazard, as Lin and Ying (1994) do.

        It is Nelson and Aalen's estimate, less the integral of the mean linear predictor among those at risk.
        """
        everyone = self._of(None)
        explained = (everyone.means(eta[:, None]) * everyone.widths)[:, 0]
        hazards = []
        for own in members(self._intervals.strata):
            starts = self._intervals.starts[own]
            events = np.r_[0.0, everyone.jumps[own[:-1], 0].cumsum()]
            reached = (np.searchsorted(starts, times, side="right") - 1).clip(0)
            hazards.append(events[reached] - np.interp(times, starts.clip(0), np.r_[0.0, explained[own[:-1]].cumsum()]))
        return np.array(hazards)

    @cached_property
    def information(self) -> float:
        """The information of a standardised noise column is the trace of the Hessian."""
        everyone = self._of(None)
        own_shares = self._intervals.at_risk(everyone.weights**2) * everyone.inverse_sizes
        return float(np.sum(everyone.weights * everyone.time_at_risk) - np.sum(own_shares * everyone.widths))

    def row_information(self, residuals: Floats) -> Floats:
        """Share the information among the rows by their weighted time at risk."""
        exposure = self.weights * self._of(None).time_at_risk[:, 0]
        exposure = exposure.clip(_LEAST_SHARE * exposure.mean())
        return exposure * self.information / exposure.sum()
