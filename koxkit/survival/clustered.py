"""Score tests and variances when the independent units are patients with several rows, clusters or small strata.

Score residuals are summed within a unit before they are squared (Lin and Wei, 1989). That alone is too bold with few
units, as a fit partly follows each unit's own mean. So that part of a unit's score is restored by its leverage, after
Bell and McCaffrey (2002). docs/intervals.md has the arguments.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from koxkit.data.arrays import Floats, Ints, Reals, codes_of, in_parts, sums_by
from koxkit.data.outcome import Outcome, has_intervals, strata_of
from koxkit.data.resampling import in_undivided_stratum, independent_units
from koxkit.survival.fitting.loss import Expansion, Loss

_FLAT = 1e-9  # the share of the largest variance below which a direction has none
_MOST_LEVERAGE = 0.95
_MOST_BY_EVENTS = 0.1  # as with more regressors than that the fit is penalised, and takes up less
_BLOCK_CELLS = 2**22


class Leverage(NamedTuple):
    """The leverage that each independent unit has in a least-squares regression over the rows of an outcome.

    Attributes
    ----------
    units
        Each row's.
    of_means
        For each unit, the share of a shift in all its rows that the regression takes up.
    regressors
        How many there are, beside any that stand for strata which lie within a unit.
    """

    units: Ints
    of_means: Floats
    regressors: int

    def beside(self, basis: Floats) -> "Leverage":
        """Add the leverage of (any, rows) further regressors, which are orthonormal and orthogonal to the rest."""
        further = np.sum(sums_by(self.units, basis.T) ** 2, axis=1) / np.bincount(self.units)
        return Leverage(self.units, self.of_means + further, self.regressors + len(basis))


def leverage_of(regressors: Sequence[Reals], outcome: Outcome) -> Leverage:
    """Find the leverage of least squares on an intercept and (any, rows) arrays with mean squares near 1.

    With H the hat matrix, a unit's leverage is the sum of H over all pairs of its rows, divided by its rows.
    """
    units = independent_units(outcome)
    parts = [np.ones((1, len(units))), *regressors]
    count = sum(map(len, parts))
    gram = np.zeros((count, count))
    for rows in in_parts(len(units), count, _BLOCK_CELLS):
        block = np.vstack([part[:, rows] for part in parts])
        gram += block @ block.T
    squares, axes = linalg.eigh(gram)
    real = squares > _FLAT * squares[-1]
    whitening = axes[:, real] / np.sqrt(squares[real])
    sums = np.hstack([sums_by(units, part.T) for part in parts]) @ whitening
    of_means = np.einsum("ij,ij->i", sums, sums) / np.bincount(units)
    return Leverage(units, of_means, round(real.sum() - _spent_on_whole_strata(parts, whitening, outcome, units)))


def _spent_on_whole_strata(parts: list[Reals], whitening: Floats, outcome: Outcome, units: Ints) -> float:
    """Count the regressors that fit the means of undivided strata. A unit's summed score loses nothing to those."""
    undivided = in_undivided_stratum(outcome, units)
    if not undivided.any():
        return 0.0
    strata = codes_of(strata_of(outcome)[undivided])
    sums = np.hstack([sums_by(strata, part.T[undivided]) for part in parts]) @ whitening
    return float(np.sum(sums**2 / np.bincount(strata)[:, None]))


def unit_scores(loss: Loss, expansion: Expansion, columns: Floats, leverage: Leverage) -> Floats:
    """Give each unit's part in the scores of (any, rows) centred columns, as it was before the fit.

    The result is (units, any). After Bell and McCaffrey (2002), it is

        within / sqrt(1 - regressors / rows) + between / sqrt(1 - the unit's leverage)

    where `between` is the part of its summed score residuals that its mean residual explains, and `within` the rest.
    """
    units = leverage.units
    sizes = np.bincount(units)
    scores = sums_by(units, expansion.scores)
    between = sums_by(units, columns.T) * (np.bincount(units, expansion.residuals) / sizes.clip(1))[:, None]
    of_rows = min(leverage.regressors / len(units), _MOST_LEVERAGE)
    if has_intervals(loss.outcome):  # most say little, so their number understates what a fit takes up
        of_rows = max(of_rows, min(leverage.regressors / loss.outcome.n_events, _MOST_BY_EVENTS))
    left_within = 1 - of_rows
    left_between = 1 - leverage.of_means[: len(sizes)].clip(of_rows, _MOST_LEVERAGE)
    return (scores - between) / np.sqrt(left_within) + between / np.sqrt(left_between)[:, None]


class ScoreTest(NamedTuple):
    """The result of a score test: a two-sided p-value, and each column's score in standard errors."""

    p_value: float
    z: Floats


def _score_test(score: Floats, by_unit: Floats, modelled: Floats, least: float, units: int) -> ScoreTest:
    """Test a score U by ``U' inv(V) U``, where V is in each direction the larger of two variances.

    They are the units' empirical variance and the model's. The statistic over the number of units is referred to
    ``Beta(k / 2, (units - k) / 2)``, for k directions.

    For a rare value each fails on one side: the units' if its holders had no events, and the model's if they had many.
    """
    variances, axes = np.linalg.eigh(modelled)
    real = variances > max(least, _FLAT * variances[-1])
    count = int(real.sum())
    if not 0 < count < units:
        return ScoreTest(1.0, np.zeros(len(score)))
    whitening = axes[:, real] / np.sqrt(variances[real])
    whitened = by_unit @ whitening
    ratios, turns = np.linalg.eigh(whitened.T @ whitened)
    chi_square = np.sum((score @ whitening @ turns) ** 2 / ratios.clip(1.0))
    # With the units' own variance, the statistic cannot pass their number. Its share of that has about a beta law.
    p_value = special.betainc((units - count) / 2, count / 2, max(1 - chi_square / units, 0.0))
    spreads = np.sqrt(np.maximum(modelled.diagonal(), np.sum(by_unit**2, axis=0)).clip(least))
    return ScoreTest(float(p_value), score / spreads)


def score_tests_by_unit(
    loss: Loss, eta: Floats, columns: Floats, terms: Iterable[Ints], leverage: Leverage, timed: bool = False
) -> list[ScoreTest]:
    """Make a cluster-robust score test (Lin and Wei, 1989) of each term, at the linear predictor `eta`.

    A term is some of the (any, rows) `columns`. Those are standardised columns, less their regression on the others.
    If `timed`, the test is of a change in its effect with time, and the loss must have `against_time`.
    """
    columns = columns - columns.mean(axis=1, keepdims=True)
    derivatives = loss.against_time if timed else loss
    assert derivatives is not None
    expansion = derivatives.expansion(eta, columns)
    scores = columns @ expansion.residuals
    by_unit = unit_scores(loss, expansion, columns, leverage)
    curved = expansion.curved * loss.dispersion(expansion.residuals)
    units = int(np.count_nonzero(np.bincount(leverage.units)))
    least = _FLAT * loss.information
    return [_score_test(scores[term], by_unit[:, term], curved[term] @ columns[term].T, least, units) for term in terms]
