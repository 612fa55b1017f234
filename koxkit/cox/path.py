"""Several fits on one design, taken down a path of penalties together."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from koxkit.cox import likelihood, newton
from koxkit.cox.problem import Problem
from koxkit.cox.products import project, project_many
from koxkit.data.arrays import Bools, Floats

PATH_TOL = 9e-4  # KKT violation along a path, as a share of the penalty
FINAL_TOL = 1e-8  # and for a fit that is reported
_STRIDE = 0.6  # a longer fall in the penalty is taken in stages


class Walker:
    """The solutions, on each of some subsets of the rows, at the penalty last moved to.

    Attributes
    ----------
    coef
        (subsets, columns). Overwritten by each move.
    held_out
        For each subset, the ``-loglik`` of all rows less that of its own.
    converged
        Whether every fit so far has met its tolerance.
    """

    def __init__(
        self,
        problem: Problem,
        subsets: Bools | None = None,
        *,
        max_iter: int = 200,
        pool: Executor | None = None,
        lanes: int = 1,
    ) -> None:
        n, p = problem.X.shape
        subsets = np.ones((1, n), dtype=bool) if subsets is None else subsets
        count = len(subsets)
        self._problem, self._Z, self._max_iter, self._columns = problem, problem.X.T, max_iter, np.arange(p)
        self._each: Callable[..., Iterable[None]] = map if pool is None else pool.map
        self._whole, self._tapes = problem.tapes.of(), [problem.tapes.of(rows) for rows in subsets]
        self._sizes: list[float] = (subsets @ problem.weights).tolist()

        spreads = problem.spreads(subsets)
        self._unit = float(spreads[0].min())
        vectors = np.zeros((count, 4, p))
        vectors[:, newton.LASSO] = problem.penalty_factor * spreads
        vectors[:, newton.RIDGE] = problem.penalty_factor * spreads**2
        padded = 1 if count == 1 else -(-count // 4) * 4
        self._gradients, self._residuals = np.zeros((padded, p)), np.zeros((padded, n))
        capacity = min(p, 64)
        self._fits = [
            newton.Fit(
                vectors[k],
                self._gradients[k],
                self._residuals[k],
                np.zeros(p, dtype=bool),
                np.zeros(capacity, dtype=np.int64),
                np.empty((capacity, capacity)),
                np.empty((3, max(n, len(tape.source)))),
                np.zeros(5),
            )
            for k, tape in enumerate(self._tapes)
        ]
        steps = max(len(tape.source) for tape in [self._whole, *self._tapes])
        self._scratch = [
            newton.Scratch(
                likelihood.workspace(n, steps),
                np.empty((2, 4 * (n + steps))),
                np.empty((4, n)),
                np.zeros((8, p + 4)),
                np.zeros((3, p + 4), dtype=np.int64),
            )
            for _ in range(min(lanes, count))
        ]
        self.coef: Floats = vectors[:, newton.COEF]
        self.held_out = np.zeros(count)
        self.converged = True

        # With a positive screen and no gradient yet, only the unpenalised columns are looked at.
        self._solve(list(range(count)), 1.0, 0.0, -1.0, 1.0, 1e-10)
        penalised = problem.penalty_factor > 0
        ratios = np.abs(self._gradients[:count, penalised]) / vectors[:, newton.LASSO, penalised]
        ratios[np.abs(self._gradients[:count, penalised]) < 1e-12 * n] = 0.0  # rounding error
        tops = ratios.max(axis=1, initial=0.0) / self._sizes / max(problem.l1_ratio, 1e-3)
        self.alpha_max = float(tops[0]) or 1e-10
        """The smallest penalty at which the first subset's penalised coefficients are all zero."""
        self._alpha, self._fall = max(float(tops.max()), self.alpha_max), 0.0

    def move(self, alpha: float, tol: float = PATH_TOL) -> None:
        """Solve every fit at `alpha`, to a KKT violation of `tol` times it on all columns."""
        while alpha > 0 and (stage := _STRIDE * self._alpha) > max(alpha, 1e-6 * self.alpha_max):
            self._step(stage, 0.02)
        self._step(alpha, tol)

    def restart(self, coef: Floats, alpha: float) -> None:
        """Take `coef` as a rough solution at `alpha`."""
        self.coef[:] = coef
        self._gradients[:] = 0.0
        self._alpha, self._fall = alpha, 0.0

    def _step(self, alpha: float, tol: float) -> None:
        ratio = self._problem.l1_ratio
        fall = math.log(self._alpha / alpha) if 0 < alpha < self._alpha else 0.0
        ahead = min(fall / self._fall, 1.5) if self._fall else 0.0
        l1, l2 = alpha * ratio, alpha * (1 - ratio)
        # The sequential strong rule of Tibshirani and others (2012), tightened for long falls.
        screen = l1 * max(2 - math.exp(fall), 0.85)
        bound = max(tol * (l1 or alpha) * self._unit, 1e-11)
        pending = list(range(len(self._fits)))
        while pending:
            solved = self._solve(pending, l1, l2, ahead, screen, bound)
            pending = [
                k
                for k in solved
                if newton.overlooked(self._fits[k], l1 * self._sizes[k], 1.01 * bound * self._sizes[k])
            ]
            ahead = -1.0
        self._alpha, self._fall = alpha, fall

    def _solve(self, which: list[int], l1: float, l2: float, ahead: float, screen: float, tol: float) -> list[int]:
        """Solve some fits on their working sets and update their full gradients. Returns those that converged."""
        solved: list[int] = []

        def run(lane: int) -> None:
            scratch = self._scratch[lane]
            for k in which[lane :: len(self._scratch)]:
                size, tape = self._sizes[k], self._tapes[k]
                solve = partial(newton.minimise, self._Z, tape)
                rest = screen * size, tol * size, self._max_iter
                status = solve(self._fits[k], scratch, l1 * size, l2 * size, ahead, *rest)
                while status == newton.FULL:
                    self._fits[k] = _grown(self._fits[k])
                    status = solve(self._fits[k], scratch, l1 * size, l2 * size, -1.0, *rest)
                if status == newton.CONVERGED:
                    solved.append(k)
                else:
                    self.converged = False
                if tape is not self._whole:
                    everyone = likelihood.loss(self._whole, scratch.work)
                    self.held_out[k] = everyone - self._fits[k].state[newton.LOSS]

        list(self._each(run, range(len(self._scratch))))
        if 4 * len(which) <= len(self._fits) or len(self._fits) == 1:
            for k in which:
                project(self._Z, self._columns, self._residuals[k], self._gradients[k])
        else:
            project_many(self._Z, self._columns, self._residuals, self._gradients)
        return sorted(solved)


def _grown(fit: newton.Fit) -> newton.Fit:
    size = len(fit.order)
    capacity = min(len(fit.gradient), size + size // 2 + 8)
    factor = np.empty((capacity, capacity))
    factor[:size, :size] = fit.factor
    return fit._replace(order=np.resize(fit.order, capacity), factor=factor)


def default_alphas(problem: Problem, count: int = 100, min_ratio: float | None = None) -> Floats:
    """glmnet's grid: log-spaced from the first entry down to 1e-4 of it, or 1e-2 with more columns than rows."""
    n, p = problem.X.shape
    top = Walker(problem).alpha_max
    return np.geomspace(top, top * (min_ratio or (1e-2 if n < p else 1e-4)), count)


def fit_one(
    problem: Problem, alpha: float, start: Floats | None = None, tol: float = FINAL_TOL, max_iter: int = 200
) -> tuple[Floats, bool]:
    """The coefficients at one penalty, and whether they converged."""
    walker = Walker(problem, max_iter=max_iter)
    if start is not None:
        walker.restart(start, alpha)
    walker.move(alpha, tol)
    return walker.coef[0].copy(), walker.converged
