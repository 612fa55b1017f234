"""A penalised regression, set up once and shared by every fold and every solver."""

from copy import copy
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.outcome import Outcome, weights_of
from koxkit.survival.fitting.loss import Loss
from koxkit.survival.fitting.partial_likelihood import PartialLikelihood
from koxkit.survival.fitting.products import standardise
from koxkit.survival.fitting.tape import Tapes, Ties, risk_order

_CACHED_CELLS = 2**16  # a block of the design that stays in the cache


def in_risk_order(outcome: Outcome) -> tuple[Ints, Outcome, Floats]:
    """Sort an outcome as a `Problem` does, and return the order, the sorted outcome and its weights of mean 1."""
    order = risk_order(outcome)
    given = outcome.take(order)
    if given.weights is not None:
        given = replace(given, weights=given.weights / given.weights.mean())
    return order, given, weights_of(given)


class LossMaker(Protocol):
    """What a problem needs of a `koxkit.core.Model`."""

    def loss(self, outcome: Outcome, ties: Ties) -> Loss: ...


class Problem:
    """Minimise ``loss / n + alpha * sum(penalty_factor * (r |b| + (1 - r) b**2 / 2))``, ``r = l1_ratio``.

    The loss is that of `model`, or else Cox's ``-loglik``. With case weights, ``n`` is their sum. Rows are held by
    stratum and falling time, and masks and linear predictors follow that order.
    Coefficients are those of the columns of `X` below.

    Parameters
    ----------
    X
        (rows, columns), in any units.
    outcome
        Of the same rows.
    ties, l1_ratio, penalty_factor, standardize
        As for `CoxLasso`.
    model
        A `koxkit.core.Model`.

    Attributes
    ----------
    X
        (rows, columns), column-major, centred and of unit variance.
    outcome
        The outcome of those rows. Weights are scaled to a mean of 1.
    order
        Where each row stood in the input.
    scale
        What each column was divided by.
    objective
        The `Loss`, with its residuals and second derivatives.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Outcome
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 5))
    >>> outcome = Outcome(time=rng.exponential(np.exp(-X[:, 0])), event=np.ones(200, dtype=bool))
    >>> problem = Problem(X, outcome)
    >>> value, gradient = problem.loss(np.zeros(200))
    >>> int(np.abs(gradient @ problem.X).argmax())
    0
    """

    def __init__(
        self,
        X: Floats,
        outcome: Outcome,
        *,
        ties: Ties = "breslow",
        l1_ratio: float = 1.0,
        penalty_factor: Floats | None = None,
        standardize: bool = True,
        model: LossMaker | None = None,
    ) -> None:
        self.ties = ties
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        if penalty_factor is None:
            self.penalty_factor = np.ones(X.shape[1])
        else:
            self.penalty_factor = penalty_factor
        self.order, self.outcome, self.weights = in_risk_order(outcome)
        self.X, self.scale = self._standardised(X)
        self.model = model
        self.objective: Loss
        if model is None:
            self.objective = PartialLikelihood(self.outcome, ties)
        else:
            self.objective = model.loss(self.outcome, ties)

    def _standardised(self, X: Floats) -> tuple[Floats, Floats]:
        n, p = X.shape
        columns = np.ascontiguousarray(X.T, dtype=np.float64)
        if np.may_share_memory(columns, X) or not columns.flags.writeable:
            Z = np.empty((p, n))
        else:
            Z = columns
        shares = np.empty(n)
        scale = np.empty(p)
        shares[self.order] = self.weights / n
        # One read-only signature, so that the kernel is compiled once.
        source = columns.view()
        source.flags.writeable = False
        standardise(source, self.order.astype(np.uint32), shares, Z, scale)
        return Z.T, scale

    def loss(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        """Compute the loss of some rows at a linear predictor, not divided by n, and its gradient in that."""
        return self.objective.evaluate(eta, rows)

    def spreads(self, subsets: Bools) -> Floats:
        """Give the (subsets, columns) factors by which the coefficients are multiplied in the penalty.

        Each is the column's standard deviation in that subset, as each fold is standardised anew in glmnet.
        """
        if not self.standardize:
            return np.tile(1 / self.scale, (len(subsets), 1))
        spreads = np.ones((len(subsets), self.X.shape[1]))
        if not subsets.all():
            weights = subsets * self.weights
            weights /= weights.sum(axis=1, keepdims=True)
            width = max(8, _CACHED_CELLS // len(self.X))
            for start in range(0, self.X.shape[1], width):
                block = self.X[:, start : start + width].astype(np.float64, copy=False)
                variance = weights @ block**2 - (weights @ block) ** 2
                spreads[:, start : start + width] = np.sqrt(np.where(variance > 1e-12, variance, 1.0))
        return spreads


class Placed(Problem):
    """A problem whose columns and rows are already standardised and in risk order, and so are not copied."""

    def _standardised(self, X: Floats) -> tuple[Floats, Floats]:
        return X, np.ones(X.shape[1])

    def with_columns(self, X: Floats, penalty_factor: Floats) -> Self:
        """Make a problem with other columns, which shares this one's outcome and risk sets."""
        other = copy(self)
        other.X, other.scale = self._standardised(X)
        other.penalty_factor = penalty_factor
        return other


def tapes_of(problem: Problem) -> Tapes:
    """Give the tapes of a problem whose loss is known to be a partial likelihood."""
    assert isinstance(problem.objective, PartialLikelihood)
    return problem.objective.tapes


def noise_penalty(problem: Problem) -> float:
    """Give the penalty that equals one standard deviation of a noise column's score: ``sqrt(events) / n`` for Cox."""
    return problem.objective.score_spread / len(problem.X)


def in_input_order(problem: Problem, values: Floats) -> Floats:
    """Put values that follow the problem's rows back in the order of the input."""
    restored = np.empty(len(values))
    restored[problem.order] = values
    return restored


def residuals_at(problem: Problem, coef: Floats) -> Floats:
    """Give the residuals of the fit with these coefficients, in the order of the input."""
    return in_input_order(problem, problem.objective.residuals(problem.X @ coef))
