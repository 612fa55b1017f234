"""Finds the curves and products that the imputation's hazard needs, and the effects that change with time.

Each must pass a bar that chance seldom reaches among all those tried, so most tables with none keep straight lines.
The scores take only the cells that were observed, as those that were filled by straight lines would add only noise.
"""

from typing import NamedTuple

import numpy as np

from koxkit.covariates.bends import Parents, bend_of
from koxkit.covariates.curves import Curves
from koxkit.covariates.hazard import Hazard, early_less_late, significant
from koxkit.data.arrays import Bools, Floats, Ints, Reals, in_parts
from koxkit.data.outcome import Outcome
from koxkit.runtime.setting import in_threads
from koxkit.survival.fitting.problem import Problem

# These move the level, through which bends are kept.
_MARGIN = 0.5  # standard errors, beyond the greatest z score that is expected of noise
_LEAST_BAR = 3.0
_CONFIRMED = 0.7  # of the bar, for Wald's test on the filled table, where a bend is still flattened
_SCREENED_TERMS = 2  # of a curve in the hazard

# These trade that for time.
_LEADERS = 40  # terms whose products are tried
_MOST_FITTED = 24
_TINY = 1e-12


class Candidates(NamedTuple):
    """The terms of a table that may be parents: `factors` of a product, and among them those that may have a curve.

    `variables` numbers each term's variable, as the terms of one variable have no product.
    """

    factors: Ints
    curved: Ints
    variables: Ints


class InHazard(NamedTuple):
    """The bends that one hazard calls for, the terms whose effects change with time, and each term's claim to lead."""

    bends: list[Parents]
    changing: Ints
    claims: Floats


def bar_for(tests: int) -> float:
    """Give a z score that the greatest of so many seldom reaches by chance."""
    return max(_LEAST_BAR, float(np.sqrt(2 * np.log(max(tests, 1)))) + _MARGIN)


def z_scores(table: Reals, values: Reals) -> Floats:
    """Give the (any, terms) studentised sums of (any, patients) values times each column of the table."""
    values = values.astype(table.dtype)
    sums = sum(in_threads(lambda rows: values[:, rows] @ table[rows], in_parts(*table.shape)))
    squares = sum(in_threads(lambda rows: values[:, rows] ** 2 @ table[rows] ** 2, in_parts(*table.shape)))
    return np.abs(sums) / np.sqrt(np.asarray(squares, dtype=float) + _TINY)


def seen_curves(table: Reals, is_seen: Bools, columns: Ints, count: int) -> Reals:
    """Give (count, columns, patients) the first terms of some columns' curves, or 0 where a value is missing."""
    curves = Curves(np.ascontiguousarray(table[:, columns].T), count)
    numbers = np.arange(len(columns))
    terms = [curves.values(numbers, np.full_like(numbers, term)) for term in range(count)]
    return np.array(terms, dtype=table.dtype) * is_seen[:, columns].T


def _curve_scores(table: Reals, is_seen: Bools, terms: Ints, residuals: Floats) -> Floats:
    """Give the greatest z score of each term's first curves."""

    def of_part(part: slice) -> Floats:
        parts = seen_curves(table, is_seen, terms[part], _SCREENED_TERMS) * residuals.astype(table.dtype)
        return np.asarray(np.max(np.abs(parts.sum(axis=2)) / np.sqrt(np.sum(parts**2, axis=2) + _TINY), axis=0))

    return np.concatenate([np.zeros(0), *in_threads(of_part, in_parts(len(terms), len(table)))])


def leading(terms: Ints, claims: Floats, most: int) -> Ints:
    """Give the terms with the greatest claims, the greatest first."""
    return terms[np.argsort(-claims[terms], kind="stable")[:most]]


def in_hazard(table: Reals, is_seen: Bools, candidates: Candidates, outcome: Outcome, hazard: Hazard) -> InHazard:
    """Screen bends by their scores against a hazard's martingale residuals, and keep those that pass Wald's test."""
    factors, curved, variables = candidates
    residuals = hazard.event - hazard.expected
    is_acting = hazard.coef != 0
    claims, by_time = z_scores(table, np.array([residuals, early_less_late(table, outcome, hazard)]))
    of_curves = _curve_scores(table, is_seen, curved, residuals)
    claims[curved] = np.maximum(claims[curved], of_curves)
    claims[is_acting] += bar_for(len(claims))
    single_bar = bar_for(_SCREENED_TERMS * len(factors))

    leaders = leading(factors, claims, _LEADERS)
    seen = table[:, : is_seen.shape[1]] * is_seen
    of_products = z_scores(seen, seen[:, leaders].T * residuals)[:, factors]
    of_products[variables[leaders, None] == variables[factors]] = 0.0
    bars = np.where(is_acting[leaders, None] & is_acting[factors], single_bar, bar_for(of_products.size // 2))
    tried: dict[Parents, tuple[float, float]] = {}
    for k in np.flatnonzero(of_curves > single_bar):
        tried[int(curved[k]),] = of_curves[k] / single_bar, single_bar
    for j, k in np.argwhere(of_products > bars):
        tried[tuple(sorted((int(leaders[j]), int(factors[k]))))] = of_products[j, k] / bars[j, k], bars[j, k]
    best = sorted(tried, key=lambda parents: -tried[parents][0])[:_MOST_FITTED]
    bends = _confirmed(
        table, outcome, np.flatnonzero(is_acting), {parents: _CONFIRMED * tried[parents][1] for parents in best}
    )
    changing = leading(factors[by_time[factors] > single_bar], by_time, _MOST_FITTED)
    return InHazard(bends, changing, claims)


def _confirmed(table: Reals, outcome: Outcome, acting: Ints, bars: dict[Parents, float]) -> list[Parents]:
    """Fit some bends beside their parents and the acting terms, and give those that stay beyond their bars."""
    if not bars:
        return []
    straight = np.union1d(acting, [parent for parents in bars for parent in parents]).astype(np.int64)
    blocks = [bend_of(table, parents, _SCREENED_TERMS).at(table[:, parents]) for parents in bars]
    owners = np.repeat(np.arange(-1, len(bars)), [len(straight), *(block.shape[1] for block in blocks)])
    problem = Problem(np.hstack([table[:, straight], *blocks]), outcome)
    stays = significant(problem, owners < 0, np.array(list(bars.values()))[owners])
    return [parents for number, parents in enumerate(bars) if stays[owners == number].any()]
