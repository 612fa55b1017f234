"""Each feature's regression on the others among those at risk together, for a tall table of intervals or a trial.

Over all rows, covariates that drift with time would seem to predict each other. The information has no such part.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from koxkit.core import Loss
from koxkit.covariates.columns import Columns
from koxkit.data.arrays import Floats, Ints, Reals, in_parts
from koxkit.methods.conditional.conditionals.least_squares import Distilled, Distiller
from koxkit.runtime.setting import Mapper

_RIDGE = 1e-10  # times the information of one column, so that collinear columns have an inverse; it moves nothing else

# These move only the time and the memory.
_BLOCK_CELLS = 2**20  # taken to double precision at a time
_COLUMNS_AT_ONCE = 12


class WithinRiskSets(Distiller):
    """Regresses each feature on all the others in the metric of the loss's Hessian at `eta`.

    With J the inverse information, the residuals of the columns g are inv(J_gg) J_g X. Theirs is the efficient score.
    """

    description = "Each feature was regressed on all the others, among those at risk together."

    def __init__(self, columns: Columns, loss: Loss, eta: Floats, each: Mapper) -> None:
        count, rows = columns.tested.shape
        self.shared: list[Reals] = [columns.tested, columns.span.T * np.sqrt(rows)]
        self._loss = loss
        self._eta = eta
        self._blocks = in_parts(rows, count, _BLOCK_CELLS)

        def information(chosen: Reals) -> Floats:
            curved = loss.hessian_times(eta, chosen.astype(float))
            return np.sum([curved[:, block] @ self._regressors(block).T for block in self._blocks], axis=0)

        strips = [
            part[start : start + _COLUMNS_AT_ONCE]
            for part in self.shared
            for start in range(0, len(part), _COLUMNS_AT_ONCE)
        ]
        variances, axes = linalg.eigh(np.vstack(list(each(information, strips))) / loss.information)
        self._inverse = axes / (variances.clip(0) + _RIDGE) @ axes.T

    def _regressors(self, block: slice) -> Floats:
        return np.vstack([part[:, block] for part in self.shared])

    def weighed(self, rows: Floats) -> Floats:
        """Multiply (any, rows) values by the Hessian, which is scaled so that a row counts for about 1."""
        return self._loss.hessian_times(self._eta, rows) * (rows.shape[1] / self._loss.information)

    def beyond_shared(self, rows: Floats) -> Floats:
        """Take from (any, rows) values their regression on all the columns."""
        curved = (self.weighed(rows) / rows.shape[1]).astype(np.float32)
        coef = np.hstack([curved @ part.T for part in self.shared]) @ self._inverse
        tested, span = self.shared
        left = rows - coef[:, : len(tested)].astype(np.float32) @ tested - coef[:, len(tested) :] @ span
        return left - left.mean(axis=1, keepdims=True)

    def distil(self, features: list[Ints]) -> Iterator[Distilled]:
        weights = np.vstack([np.linalg.solve(self._inverse[np.ix_(own, own)], self._inverse[own]) for own in features])
        residuals = np.hstack([weights @ self._regressors(block) for block in self._blocks])
        residuals -= residuals.mean(axis=1, keepdims=True)
        ends = np.cumsum([len(own) for own in features])
        for own_residuals in np.split(residuals, ends[:-1]):
            yield Distilled(own_residuals, residuals[:0], residuals.shape[1] - len(self._inverse))
