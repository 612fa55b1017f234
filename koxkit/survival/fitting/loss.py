"""What a model minimises, as a function of the linear predictor."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from koxkit.data.arrays import Bools, Floats
from koxkit.data.outcome import Outcome, weights_of

_STEP = 1e-5  # of the linear predictor, for differences of the gradient


class Expansion(NamedTuple):
    """The derivatives of a loss that a robust score test of some (any, rows) columns needs."""

    residuals: Floats
    curved: Floats  # the Hessian times each column
    scores: Floats  # (rows, any): the score residuals


class AgainstTime(Protocol):
    """A loss's derivatives in effects that change with time: in theta, where ``beta(t) = beta + theta * g(t)``.

    The clock g is the standardised rank of time among the events, so the score is nearly independent of that of beta.
    """

    def residuals(self, eta: Floats) -> Floats:
        """Give each row's ``integral g(t) dM(t)``, for its martingale M. It is positive for a late excess of events."""

    def expansion(self, eta: Floats, columns: Floats) -> Expansion:
        """Give the same as `Loss.expansion`, for theta."""


def event_clock(outcome: Outcome, times: Floats) -> Floats:
    """Give the mean rank of some times among the events', scaled to mean 0 and variance 1 over the weighted events.

    It is zero throughout if all events share one time.
    """
    event_times = outcome.time[outcome.event]
    if not len(event_times) or np.ptp(event_times) == 0:
        return np.zeros(len(times))
    order = np.argsort(event_times)
    rising = event_times[order]
    weights = weights_of(outcome)[outcome.event][order]
    before = np.r_[0.0, np.cumsum(weights)]

    def ranks(at: Floats) -> Floats:
        return before[np.searchsorted(rising, at)] + before[np.searchsorted(rising, at, side="right")] - before[-1]

    return ranks(times) / np.sqrt(np.average(ranks(rising) ** 2, weights=weights))


class Loss(ABC):
    """A convex loss on one outcome, such as a negative log-likelihood. Only `evaluate` must be defined.

    A larger linear predictor means a higher risk. There is no intercept, so a shift of it must change nothing.

    Parameters
    ----------
    outcome
        Its rows are by stratum and falling time, as are those of every array here.

    Attributes
    ----------
    weights
        The case weights, with a mean of 1; all ones if there are none.
    is_likelihood
        Whether it is minus a log-likelihood, whose own variances and ratio tests hold. If not, tests use the sandwich.
    is_quadratic
        Whether the Hessian is the same everywhere, so that a solver can keep it.
    is_additive
        Whether the linear predictor is added to the hazard. Otherwise its exponential multiplies it.

    Examples
    --------
    >>> class Squares(Loss):
    ...     def evaluate(self, eta, rows=None):
    ...         weights = self.weights if rows is None else self.weights * rows
    ...         errors = eta - self.outcome.event
    ...         errors -= np.average(errors, weights=weights)
    ...         return weights @ errors**2 / 2, weights * errors
    >>> loss = Squares(Outcome(time=np.array([7.0, 2.0]), event=np.array([False, True])))
    >>> loss.residuals(np.zeros(2)).tolist()
    [-0.5, 0.5]
    """

    is_likelihood: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    is_additive: ClassVar[bool] = False

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.weights = weights_of(outcome)

    @abstractmethod
    def evaluate(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        """Compute the loss and its gradient.

        Parameters
        ----------
        eta
            The linear predictor of each row.
        rows
            Those to sum over. By default all.

        Returns
        -------
        float
            The loss.
        numpy.ndarray
            Its gradient in `eta`, which is zero for the other rows.
        """

    def hessian_times(self, eta: Floats, vectors: Floats, rows: Bools | None = None) -> Floats:
        """Multiply each of (any, rows) vectors by the Hessian in `eta`, by default by differences of the gradient."""
        gradient = self.evaluate(eta, rows)[1]
        products = np.empty(vectors.shape)
        for vector, product in zip(vectors, products, strict=True):
            step = _STEP / max(float(np.abs(vector).max()), _STEP)
            product[:] = (self.evaluate(eta + step * vector, rows)[1] - gradient) / step
        return products

    def residuals(self, eta: Floats) -> Floats:
        """Give minus the gradient in `eta`. In a Cox model these are the weighted martingale residuals."""
        return -self.evaluate(eta)[1]

    def score_residuals(self, eta: Floats, columns: Floats) -> Floats:
        """Give each row's part in the scores of (rows, any) centred columns, for the sandwich variance."""
        return self.residuals(eta)[:, None] * columns

    def expansion(self, eta: Floats, columns: Floats) -> Expansion:
        """Compute `residuals`, `hessian_times` and `score_residuals` together, so that a loss can share their work."""
        return Expansion(self.residuals(eta), self.hessian_times(eta, columns), self.score_residuals(eta, columns.T))

    def baseline_hazards(self, eta: Floats, times: Floats) -> Floats | None:
        """Estimate the (strata, times) cumulative hazard at a linear predictor of zero, or give None for no curves."""
        return None

    def guiding_residuals(self, eta: Floats) -> Floats:
        """Give the residuals that the guided test correlates with a feature. The choice affects only its power."""
        return self.residuals(eta)

    @cached_property
    def against_time(self) -> AgainstTime | None:
        """The derivatives in effects that change with time. With None, the default, no test looks for those."""
        return None

    @cached_property
    def score_spread(self) -> float:
        """The standard deviation of the score of a standardised column that is mere noise."""
        return float(np.linalg.norm(self.residuals(np.zeros(len(self.outcome)))))

    @cached_property
    def information(self) -> float:
        """The second derivative of the loss in the coefficient of a standardised column that is mere noise."""
        alternating = np.resize([1.0, -1.0], (1, len(self.outcome)))
        return float(self.hessian_times(np.zeros(len(self.outcome)), alternating)[0] @ alternating[0])

    def row_information(self, residuals: Floats) -> Floats:
        """Give each row's positive share of the information, near a fit with these residuals."""
        return self.weights * self.information / len(self.weights)

    def dispersion(self, residuals: Floats) -> float:
        """Estimate a score's variance over its information, near a fit with these residuals.

        It is ``sum(residuals ** 2) / information``, or 1 for an unweighted likelihood.
        """
        return float(residuals @ residuals) / self.information


def predictor_unit(loss: Loss) -> float:
    """Give the natural size of a linear predictor: 1 for a log hazard, or the rate of events for an added hazard."""
    if not loss.is_additive or loss.information <= 0:
        return 1.0
    return float(loss.weights @ loss.outcome.event) / loss.information
