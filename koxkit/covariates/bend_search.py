"""Finds the curves and products that the imputation's models need: in the hazard, and between the columns.

Each must pass a bar that chance seldom reaches among all those tried, so most tables with none keep straight lines.
The scores take only the cells that were observed, as those that were filled by straight lines would add only noise.
"""

from collections.abc import Iterator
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
_STUDENTISED = 0.6  # of the bar, so that no few wild patients make a column follow a bend
_SCREENED_TERMS = 2  # of a curve in the hazard
_LEAST_SHARE = 0.02  # of a column's variance that a bend of others explains

# These trade that for time.
_LEADERS = 40  # terms whose products are tried
_MOST_FITTED = 24
_MOST_FOLLOWED = 16
_ROWS = 3000
_PRODUCTS_OF_CELLS = 2**29  # in the search for curves between columns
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


def _bar(tests: int) -> float:
    return max(_LEAST_BAR, float(np.sqrt(2 * np.log(max(tests, 1)))) + _MARGIN)


def _z_scores(table: Reals, values: Reals) -> Floats:
    """Give the (any, terms) studentised sums of (any, patients) values times each column of the table."""
    values = values.astype(table.dtype)
    sums = sum(in_threads(lambda rows: values[:, rows] @ table[rows], in_parts(*table.shape)))
    squares = sum(in_threads(lambda rows: values[:, rows] ** 2 @ table[rows] ** 2, in_parts(*table.shape)))
    return np.abs(sums) / np.sqrt(np.asarray(squares, dtype=float) + _TINY)


def _seen_curves(table: Reals, is_seen: Bools, columns: Ints, count: int) -> Reals:
    """Give (count, columns, patients) the first terms of some columns' curves, or 0 where a value is missing."""
    curves = Curves(np.ascontiguousarray(table[:, columns].T), count)
    numbers = np.arange(len(columns))
    terms = [curves.values(numbers, np.full_like(numbers, term)) for term in range(count)]
    return np.array(terms, dtype=table.dtype) * is_seen[:, columns].T


def _curve_scores(table: Reals, is_seen: Bools, terms: Ints, residuals: Floats) -> Floats:
    """Give the greatest z score of each term's first curves."""

    def of_part(part: slice) -> Floats:
        parts = _seen_curves(table, is_seen, terms[part], _SCREENED_TERMS) * residuals.astype(table.dtype)
        return np.asarray(np.max(np.abs(parts.sum(axis=2)) / np.sqrt(np.sum(parts**2, axis=2) + _TINY), axis=0))

    return np.concatenate([np.zeros(0), *in_threads(of_part, in_parts(len(terms), len(table)))])


def _leading(terms: Ints, claims: Floats, most: int) -> Ints:
    return terms[np.argsort(-claims[terms], kind="stable")[:most]]


def in_hazard(table: Reals, is_seen: Bools, candidates: Candidates, outcome: Outcome, hazard: Hazard) -> InHazard:
    """Screen bends by their scores against a hazard's martingale residuals, and keep those that pass Wald's test."""
    factors, curved, variables = candidates
    residuals = hazard.event - hazard.expected
    is_acting = hazard.coef != 0
    claims, by_time = _z_scores(table, np.array([residuals, early_less_late(table, outcome, hazard)]))
    of_curves = _curve_scores(table, is_seen, curved, residuals)
    claims[curved] = np.maximum(claims[curved], of_curves)
    claims[is_acting] += _bar(len(claims))
    single_bar = _bar(_SCREENED_TERMS * len(factors))

    leaders = _leading(factors, claims, _LEADERS)
    seen = table[:, : is_seen.shape[1]] * is_seen
    of_products = _z_scores(seen, seen[:, leaders].T * residuals)[:, factors]
    of_products[variables[leaders, None] == variables[factors]] = 0.0
    bars = np.where(is_acting[leaders, None] & is_acting[factors], single_bar, _bar(of_products.size // 2))
    tried: dict[Parents, tuple[float, float]] = {}
    for k in np.flatnonzero(of_curves > single_bar):
        tried[int(curved[k]),] = of_curves[k] / single_bar, single_bar
    for j, k in np.argwhere(of_products > bars):
        tried[tuple(sorted((int(leaders[j]), int(factors[k]))))] = of_products[j, k] / bars[j, k], bars[j, k]
    best = sorted(tried, key=lambda parents: -tried[parents][0])[:_MOST_FITTED]
    bends = _confirmed(
        table, outcome, np.flatnonzero(is_acting), {parents: _CONFIRMED * tried[parents][1] for parents in best}
    )
    return InHazard(bends, _changing(table, factors, by_time, single_bar), claims)


def _changing(table: Reals, factors: Ints, z_scores: Floats, bar: float) -> Ints:
    """Choose the terms whose scores differ between early and late. Each period's fit tells causes from neighbours."""
    return _leading(factors[z_scores[factors] > bar], z_scores, _MOST_FITTED)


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


def _unit(rows: Reals) -> Reals:
    """Scale rows to length 1 in place, or to 0 where next to nothing is left of them."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows /= np.where(lengths > 1e-3 * np.sqrt(rows.shape[1]), lengths, np.inf)[:, None]
    return rows


def _products(columns: Reals, first: Ints, second: Ints) -> Reals:
    """Give the products of pairs of (columns, patients), less their regressions on each pair."""
    unit = _unit(columns - columns.mean(axis=1, keepdims=True))
    products = columns[first] * columns[second]
    products -= products.mean(axis=1, keepdims=True)
    scores = products @ unit.T
    pairs = np.arange(len(first))
    correlations = (unit @ unit.T)[first, second].clip(-0.999, 0.999)
    coef = np.zeros_like(scores)
    coef[pairs, first] = (scores[pairs, first] - correlations * scores[pairs, second]) / (1 - correlations**2)
    coef[pairs, second] = (scores[pairs, second] - correlations * scores[pairs, first]) / (1 - correlations**2)
    products -= coef @ unit
    return products


def _spreading(table: Reals, is_seen: Bools, terms: Ints) -> Ints:
    """Order some terms by how far their sizes go with another's, beyond what their correlation explains.

    A column that follows a product spreads more where either parent is far from its mean.
    """
    seen = is_seen[:, terms].T
    columns = _unit(table[:, terms].T * seen)
    sizes = _unit((np.abs(table[:, terms].T) - np.abs(table[:, terms]).mean(axis=0)[:, None]) * seen)
    excess = sizes @ sizes.T - (columns @ columns.T) ** 2
    return terms[np.argsort(-excess.max(axis=1, initial=0), kind="stable")]


def _tried_between(
    table: Reals, is_seen: Bools, candidates: Candidates, claims: Floats, columns: int
) -> tuple[list[Parents], Reals]:
    """Give the bends that columns may follow, with a (bends, patients) term of length 1 for each."""
    affordable = max(_LEADERS, _PRODUCTS_OF_CELLS // (len(table) * columns))
    curved = _leading(candidates.curved, claims, affordable)
    first_terms = _seen_curves(table, is_seen, curved, 1)[0]
    ranked = _leading(candidates.factors, claims, affordable)
    leaders = np.sort(ranked)
    if len(ranked) > _LEADERS:
        leaders = np.union1d(ranked[: _LEADERS // 2], _spreading(table, is_seen, ranked)[: _LEADERS // 2])
    variables = candidates.variables[leaders]
    first, second = np.nonzero(np.triu(variables[:, None] != variables))
    products = _products(np.ascontiguousarray(table[:, leaders].T), first, second)
    products *= is_seen.T[leaders[first]] & is_seen.T[leaders[second]]
    tried: list[Parents] = [(term,) for term in curved.tolist()]
    tried += zip(leaders[first].tolist(), leaders[second].tolist(), strict=True)
    return tried, _unit(np.vstack([first_terms, products]))


def between_columns(
    table: Reals, is_seen: Bools, modelled: Ints, span: Floats, candidates: Candidates, claims: Floats
) -> Iterator[tuple[Parents, Ints]]:
    """Give the bends that some of the `modelled` terms follow, each with those children, by forward selection.

    A product of three columns that is not zero on average does not say which is the child. The one whose variance is
    best explained is taken, and no variable may then become its own ancestor.
    """
    rows = slice(None, None, -(-len(table) // _ROWS))
    table = table[rows]
    is_seen = is_seen[rows]
    span = span[rows]
    if rows.step > 1:
        span = np.linalg.qr(span)[0]
    span = span.astype(table.dtype)
    residuals = table[:, modelled].T
    residuals = _unit((residuals - residuals @ span @ span.T) * is_seen[:, modelled].T)
    tried, terms = _tried_between(table, is_seen, candidates, claims, len(modelled))
    bar = _bar(len(tried) * len(modelled))
    least = max(_LEAST_SHARE, bar**2 / len(table))
    variables = candidates.variables
    own = variables[modelled]
    ends = variables[np.array([(parents[0], parents[-1]) for parents in tried], dtype=np.int64).reshape(-1, 2)]
    is_open = (ends[:, :1] != own) & (ends[:, 1:] != own)
    shares = (terms @ residuals.T) ** 2 * is_open
    ancestors: dict[int, set[int]] = {}
    followed = 0
    for _ in range(4 * _MOST_FOLLOWED):
        if followed == _MOST_FOLLOWED or shares.max(initial=0) < least:
            return
        best = int(shares.max(axis=1).argmax())
        line = set(ends[best].tolist()).union(*(ancestors.get(end, ()) for end in ends[best].tolist()))
        children = np.flatnonzero((shares[best] >= least) & ~np.isin(own, list(line)))
        if len(children):
            children = children[_z_scores(residuals[children].T, terms[[best]])[0] > _STUDENTISED * bar]
        is_open[best] = False
        shares[best] = 0.0
        if not len(children):
            continue
        followed += 1
        yield tried[best], children
        born = set(own[children].tolist())
        for variable in born | {variable for variable, older in ancestors.items() if older & born}:
            ancestors[variable] = ancestors.get(variable, set()) | line
        parents = tried[best]
        block = np.hstack([bend_of(table, parents, _SCREENED_TERMS + 1).at(table[:, parents]), table[:, parents]])
        block -= span @ (span.T @ block)
        block *= is_seen[:, parents].all(axis=1, keepdims=True)
        has_child = is_seen[:, modelled[children]].T
        fitted = np.linalg.lstsq(block, residuals[children].T, rcond=None)[0].T @ block.T
        residuals[children] -= fitted * has_child / has_child.mean(axis=1, keepdims=True).clip(_TINY)
        shares[:, children] = (terms @ residuals[children].T) ** 2 * is_open[:, children]
