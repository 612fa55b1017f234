"""The ordinary Cox fit, and score tests of terms that could be added to it."""

from collections.abc import Iterable

import numpy as np
from scipy import stats

from koxkit.cox.likelihood import hessian_times
from koxkit.cox.path import fit_one
from koxkit.cox.problem import Problem
from koxkit.data.arrays import Floats, Ints
from koxkit.data.outcome import Outcome

_FLAT = 1e-9  # the share of the largest information below which a direction has none


def ordinary_fit(X: Floats, outcome: Outcome) -> tuple[Problem, Floats]:
    """With Efron's ties and no penalty. The coefficients are those of ``problem.X``."""
    problem = Problem(X, outcome, ties="efron", penalty_factor=np.zeros(X.shape[1]))
    return problem, fit_one(problem, 1.0)[0]


def information(problem: Problem, eta: Floats, columns: Floats) -> Floats:
    """Of some (patients, any) columns in the problem's order."""
    return hessian_times(problem.tapes.of(), eta, np.ascontiguousarray(columns.T)) @ columns


def score_tests(score: Floats, info: Floats, fitted: int, terms: Iterable[Ints]) -> list[tuple[float, int, float]]:
    """Chi-square, degrees of freedom and p-value for each term, beside the first `fitted` columns.

    A term is some positions among the other columns.
    """
    lean = np.linalg.pinv(info[:fitted, :fitted], rcond=_FLAT, hermitian=True) @ info[:fitted, fitted:]
    left = info[fitted:, fitted:] - info[fitted:, :fitted] @ lean
    pull = score[fitted:] - score[:fitted] @ lean
    tests = []
    for term in terms:
        values, axes = np.linalg.eigh(left[np.ix_(term, term)])
        informative = values > _FLAT * info.diagonal().max()
        chi_square = float(np.sum((pull[term] @ axes[:, informative]) ** 2 / values[informative]))
        freedom = int(informative.sum())
        tests.append((chi_square, freedom, float(stats.chi2.sf(chi_square, max(freedom, 1)))))
    return tests
