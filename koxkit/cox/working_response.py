"""Weighted least squares as a loss, for the quadratic approximation to another one."""

import numpy as np

from koxkit.data.arrays import Bools, Floats
from koxkit.data.outcome import Outcome
from koxkit.fitting.loss import Loss


def working_outcome(outcome: Outcome, fitted: Floats, scores: Floats, information: Floats) -> Outcome:
    """An outcome whose times are the working response, and whose weights are its information."""
    return Outcome(fitted + scores / information, outcome.event, weights=information, clusters=outcome.clusters)


class WorkingSquares(Loss):
    """For a `working_outcome`, with the intercept profiled out."""

    is_quadratic = True

    def _weights(self, rows: Bools | None) -> Floats:
        return self.weights if rows is None else self.weights * rows

    def evaluate(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        weights = self._weights(rows)
        fitted = eta - np.average(eta, weights=weights)
        response = self.outcome.time - np.average(self.outcome.time, weights=weights)
        return float((weights * fitted) @ (fitted / 2 - response)), weights * (fitted - response)

    def hessian_times(self, eta: Floats, vectors: Floats, rows: Bools | None = None) -> Floats:
        weights = self._weights(rows)
        return weights * (vectors - (vectors @ weights)[:, None] / weights.sum())

    def score_residuals(self, eta: Floats, columns: Floats) -> Floats:
        return self.residuals(eta)[:, None] * (columns - self.weights @ columns / self.weights.sum())
