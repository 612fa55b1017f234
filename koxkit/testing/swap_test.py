"""A test of whether features are exchangeable with their copies, which suits any law, discrete or heavy-tailed.

Swapping a feature with its copy negates d = f(feature) - f(copy), and changes no function g of the other features,
their copies and the unordered pair. So for exact copies each patient's d g has a fair sign, and by Hoeffding's (1963)
bound P(|sum(d g)| > z sqrt(sum((d g)^2))) <= 2 exp(-z^2 / 2), however f and g were chosen from such unchanged things.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from koxkit.core import Covariates
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Floats, Ints, members, unit_columns

# These move the power and the time.
_FEATURES_TRIED = 10
_COLUMNS_TRIED = 3  # of one feature
_NEIGHBOURS = 4  # other columns, the most correlated first
_CLOSEST = 2  # of those, whose products are tried too
_CUTS = (0.03, 0.25, 0.5, 0.75, 0.97)
_MOST_GIVEN = 3


class Breach(NamedTuple):
    """The plainest departure from exchangeability: its feature, its z-score, and how far that is beyond chance."""

    feature: int
    z: float
    excess: float


def _steps(versions: Floats) -> Floats:
    """Make (versions, patients, any) centred indicators of a column's being beyond each of some pooled quantiles.

    A discrete column is cut between all its lowest values, however rare they are.
    """
    levels = np.unique(versions)
    if len(levels) <= len(_CUTS) + 1:
        cuts = np.r_[levels[:-1], np.full(len(_CUTS) + 1 - len(levels), np.inf)]
    else:
        cuts = np.quantile(versions, _CUTS)
    beyond = versions[..., None] > cuts
    return beyond - beyond.mean(axis=(0, 1))


def _bounded(values: Floats) -> Floats:
    """Centre values and squash them, so that no far one decides a sum."""
    centred = values - values.mean()
    return np.tanh(centred / (2 * np.abs(centred).mean() or 1.0))


def _nearest(pooled: Floats, groups: Ints, column: int) -> tuple[Ints, Floats]:
    """Give the other features' columns that correlate most with one, and the signs."""
    correlations = pooled[:, column] @ pooled
    others = np.flatnonzero(groups != groups[column])
    nearest = others[np.argsort(-np.abs(correlations[others]), kind="stable")[:_NEIGHBOURS]]
    nearest[:_CLOSEST].sort()  # so that they keep their places from one table to the next
    nearest[_CLOSEST:].sort()
    return nearest, np.where(correlations[nearest] < 0, -1.0, 1.0)


def _probes(own: Floats, neighbours: Floats, given: Floats) -> Iterator[Floats]:
    """Yield (patients, any) functions that the swap leaves alone. Arrays are (versions, patients, any)."""
    pair = _bounded(own[:2]).sum(axis=0)
    smooth = [_bounded(version) for column in np.moveaxis(neighbours, 2, 0) for version in column[:2]]
    closest = [pair, *smooth[: 2 * _CLOSEST]]
    yield np.column_stack([np.ones(len(pair)), pair, *smooth, *map(_bounded, given.T), *map(_bounded, own[2:])])
    yield np.column_stack([pair**2, *(first * second for first, second in combinations(closest, 2))])
    for column in np.moveaxis(neighbours, 2, 0)[:_CLOSEST]:
        moved = _bounded(column[0] - column[1])
        is_same = column[0] == column[1]
        yield np.hstack(list(_steps(column[:2])))
        yield np.column_stack([moved, np.abs(moved), moved * pair, is_same - is_same.mean()])
        yield np.column_stack([rows * each for rows in (is_same, ~is_same) for each in [*closest, moved]])


class SwapTest:
    """The sums of the test, over any number of tables. If `is_linear`, it asks only for the second moments."""

    def __init__(self, is_linear: bool) -> None:
        self._is_linear = is_linear
        self._sums: dict[tuple[int, int, tuple[int, ...]], Floats] = {}
        self.patients = 0

    def _terms(self, own: Floats, neighbours: Floats, given: Floats) -> tuple[Floats, Floats]:
        """Give (patients, any) the differences d, and the probes g."""
        if self._is_linear:
            others = np.hstack([own[:2].sum(axis=0)[:, None], *neighbours[:2], given])
            return (own[0] - own[1])[:, None], np.column_stack([np.ones(len(others)), others - others.mean(axis=0)])
        steps = _steps(own[:2])
        smooth = _bounded(own[:2])
        gaps = [smooth[0] - smooth[1], np.abs(smooth[0]) - np.abs(smooth[1]), np.sign(own[0] - own[1])]
        return np.column_stack([steps[0] - steps[1], *gaps]), np.hstack(list(_probes(own, neighbours, given)))

    def add(self, covariates: Covariates, drawn: Floats) -> None:
        """Take in one table and its (copies, patients, columns) copies, of which the first is swapped."""
        versions = np.array([covariates.values, *drawn])
        pooled = unit_columns(versions[:2].sum(axis=0))
        features = list(members(covariates.groups))
        self.patients += len(pooled)
        for feature in np.unique(np.linspace(0, len(features) - 1, _FEATURES_TRIED).astype(int)).tolist():
            for place, column in enumerate(features[feature][:_COLUMNS_TRIED]):
                nearest, signs = _nearest(pooled, covariates.groups, column)
                neighbours = versions[:, :, nearest] * signs
                gaps, probes = self._terms(versions[:, :, column], neighbours, covariates.given[:, :_MOST_GIVEN])
                moments = np.array([gaps.T @ probes, gaps.T**2 @ probes**2])
                key = feature, place, moments.shape
                self._sums[key] = self._sums.get(key, 0.0) + moments

    def plainest(self, false_alarm: float, slack: float) -> Breach:
        """Find the largest z-score, by Bonferroni's rule. A correlation of `slack` is put down to estimation."""
        by_feature = [(key[0], sums) for key, sums in self._sums.items()]
        count = sum(np.count_nonzero(squares) for _, (_, squares) in by_feature)
        limit = np.sqrt(2 * np.log(2 * max(count, 1) / false_alarm)) + slack * np.sqrt(self.patients)
        z = [
            np.max(np.abs(totals) / np.sqrt(np.where(squares > 0, squares, 1.0))) for _, (totals, squares) in by_feature
        ]
        worst = int(np.argmax(z))
        return Breach(by_feature[worst][0], float(z[worst]), float(z[worst] - limit))


def has_discrete(covariates: Covariates) -> bool:
    return bool(discrete(covariates.values.T).any())
