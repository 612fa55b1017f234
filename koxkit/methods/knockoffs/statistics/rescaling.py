"""Gives a statistic each skewed feature on its own scale or on normal scores, whichever says more of the outcome.

The choice is made for all the versions of a column together, and treats them alike.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from koxkit.covariates.scales import shape_moments
from koxkit.data.arrays import Bools, Floats, Ints, Reals, in_parts
from koxkit.runtime.compiling.jit import kernel
from koxkit.survival.fitting.problem import Problem

_SKEWNESS = 1.0  # from which a column counts as skewed,
_KURTOSIS = 5.0  # or as heavy-tailed
_KNOTS = np.linspace(-2.5, 2.5, 11)  # normal scores, between which the map is straight, and beyond which it is flat
_SORTED_ROWS = 1000  # that the knots are read from
_NARROWEST = 1e-20  # a stretch between tied knots becomes a step


def _uneven(columns: Reals) -> Bools:
    """Mark the standardised (columns, patients) whose third or fourth moment shows skew or heavy tails."""
    skewness, kurtosis = shape_moments(columns)
    return (np.abs(skewness) > _SKEWNESS) | (kurtosis > _KURTOSIS)


def in_every_version(marks: Callable[[Reals], Bools], Z: Reals) -> Ints:
    """List the columns of (versions, columns, patients) that a rule marks in the original and in every copy.

    A skewed column with Gaussian copies is left alone, as its normal scores would tell it from them.
    """
    _, count, patients = Z.shape
    chosen = np.flatnonzero(np.concatenate([marks(Z[0, part]) for part in in_parts(count, patients)]))
    for version in Z[1:]:
        kept = [chosen[part][marks(version[chosen[part]])] for part in in_parts(len(chosen), patients)]
        chosen = np.concatenate([chosen[:0], *kept])
    return chosen


@kernel()
def _through_knots(columns: Reals, middles: Reals, slopes: Reals, shares: Floats, out: Floats) -> None:
    """Count the stretches between knots that lie below each value, and standardise that with the given shares."""
    for j in range(len(columns)):
        x = columns[j]
        z = out[j]
        for i in range(len(x)):
            z[i] = 0.0
        for k in range(middles.shape[1]):
            middle = middles[j, k]
            slope = slopes[j, k]
            for i in range(len(x)):
                z[i] += min(max((x[i] - middle) * slope, -0.5), 0.5)
        mean = 0.0
        square = 0.0
        for i in range(len(x)):
            mean += shares[i] * z[i]
            square += shares[i] * z[i] ** 2
        inverse = 1 / max(square - mean**2, _NARROWEST) ** 0.5
        for i in range(len(x)):
            z[i] = (z[i] - mean) * inverse


def on_scores(columns: Reals, shares: Floats) -> Floats:
    """Approximate the standardised normal scores of (columns, patients), without sorting a tall table."""
    rising = np.sort(columns[:, :: 1 + columns.shape[1] // _SORTED_ROWS], axis=1)
    knots = rising[:, (special.ndtr(_KNOTS) * rising.shape[1]).astype(np.int64)]
    middles = (knots[:, 1:] + knots[:, :-1]) / 2
    slopes = 1 / np.diff(knots).clip(_NARROWEST)
    scores = np.empty(columns.shape)
    _through_knots(columns, np.ascontiguousarray(middles), np.ascontiguousarray(slopes), shares, scores)
    return scores


def rescale(problem: Problem, versions: int, count: int) -> None:
    """Put uneven columns on their normal scores, in place, where that raises their versions' largest absolute score.

    The scores are those of the model with no features. Only the first ``versions * count`` columns can change.
    """
    patients = len(problem.X)
    Z = problem.X.T[: versions * count].reshape(versions, count, patients)
    candidates = in_every_version(_uneven, Z)
    residuals = problem.objective.residuals(np.zeros(patients))
    for part in in_parts(len(candidates), versions * patients):
        chosen = candidates[part]
        measured = np.take(Z, chosen, axis=1)
        scores = on_scores(measured.reshape(-1, patients), problem.weights / patients).reshape(measured.shape)
        better = np.abs(scores @ residuals).max(axis=0) > np.abs(measured @ residuals).max(axis=0)
        Z[:, chosen[better]] = scores[:, better]
