"""The curves and products in the imputation's models. Each is a function of one or two terms, its parents."""

from typing import NamedTuple

import numpy as np

from koxkit.covariates.curves import Curves
from koxkit.data.arrays import Bools, Floats, Ints, Reals, Singles

Parents = tuple[int, ...]  # one term for a curve, and two for a product

_GRID = np.linspace(-5, 5, 401)  # standard deviations, at which a curve is looked up
_LEAST_SPREAD = 1e-6
_RIDGE = 1e-6


class Curve:
    """The first few of `Curves`' terms for one column."""

    def __init__(self, column: Reals, terms: int) -> None:
        curves = Curves(np.ascontiguousarray(column[None]), terms)
        self._values = curves.at(0, _GRID)[curves.exists[0]].T.astype(np.float32)

    def at(self, parents: Reals) -> Singles:
        """Give the (rows, any) terms at (rows, 1) values."""
        places = np.rint((parents[:, 0] - _GRID[0]) / (_GRID[1] - _GRID[0])).clip(0, len(_GRID) - 1)
        return self._values[places.astype(np.int64)]


class Product:
    """The product of two columns, standardised."""

    def __init__(self, columns: Reals) -> None:
        products = columns.prod(axis=1)
        self._mean = products.mean()
        self._spread = max(products.std(), _LEAST_SPREAD)

    def at(self, parents: Reals) -> Singles:
        """Give the (rows, 1) term at (rows, 2) values."""
        return np.asarray((parents[:, :1] * parents[:, 1:] - self._mean) / self._spread, dtype=np.float32)


def bend_of(table: Reals, parents: Parents, terms: int) -> Curve | Product:
    """Make the curve, of so many terms, or the product of some of a table's columns."""
    return Curve(table[:, parents[0]], terms) if len(parents) == 1 else Product(table[:, parents])


def unit_rows(rows: Reals) -> Reals:
    """Scale rows to length 1 in place, or to 0 where next to nothing is left of them."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows /= np.where(lengths > 1e-3 * np.sqrt(rows.shape[1]), lengths, np.inf)[:, None]
    return rows


def products_beyond_parents(columns: Reals, first: Ints, second: Ints) -> Reals:
    """Give the products of pairs of (columns, patients), less their regressions on each pair."""
    unit = unit_rows(columns - columns.mean(axis=1, keepdims=True))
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


class Bends:
    """Some bends, whose terms are put in the table from its column `start`.

    Attributes
    ----------
    places
        Where each bend's terms are in the table.
    """

    def __init__(self, table: Reals, every: list[Parents], terms: int, start: int) -> None:
        self._bends = {parents: bend_of(table, parents, terms) for parents in every}
        self.places: dict[Parents, Ints] = {}
        for parents, bend in self._bends.items():
            width = bend.at(table[:1, parents]).shape[1]
            self.places[parents] = np.arange(start, start + width)
            start += width
        self.parents = {parent for parents in every for parent in parents}

    def values(self, table: Reals) -> list[Singles]:
        """Give each bend's (patients, any) terms."""
        return [bend.at(table[:, parents]) for parents, bend in self._bends.items()]

    def with_bends(self, table: Reals, rows: Ints, own: slice, proposed: Reals) -> tuple[Ints, Reals]:
        """Extend a proposal for some rows' terms `own` with the bends that they enter. It gives places and values."""
        places = [np.arange(own.start, own.stop)]
        values = [proposed]
        for parents, bend in self._bends.items():
            if any(own.start <= parent < own.stop for parent in parents):
                columns = [proposed[:, k - own.start] if own.start <= k < own.stop else table[rows, k] for k in parents]
                places.append(self.places[parents])
                values.append(bend.at(np.column_stack(columns)))
        return np.concatenate(places), np.hstack(values)


class Dependence(NamedTuple):
    """How some columns of the model of the covariates, the children, follow bends of others.

    It is the columns less their bends that are Gaussian. No column is its own ancestor, so that map has Jacobian 1.

    Attributes
    ----------
    children
        Among the model's columns.
    coef
        (terms, children): the coefficient of each term of the table.
    """

    children: Ints
    coef: Floats

    def shift(self, terms: Ints, change: Reals) -> tuple[Ints, Floats]:
        """Give the children that a change in some terms moves, and the (rows, those) change in their Gaussian parts."""
        coef = self.coef[terms]
        is_moved = coef.any(axis=0)
        return self.children[is_moved], -(change @ coef[:, is_moved])


def take_bends_from(
    columns: Reals, table: Reals, span: Floats, bends: Bends, followers: dict[Parents, Ints], rng: np.random.Generator
) -> Dependence:
    """Regress each child on its bends, their parents and the span, and take the bends' part from `columns` in place.

    `followers` gives each bend's children. The fit is to a Bayesian bootstrap, so that it carries its uncertainty.
    """
    children = np.unique(np.concatenate(list(followers.values())))
    regressors = np.unique(np.concatenate([np.r_[parents, bends.places[parents]] for parents in followers]))
    is_used: Bools = np.zeros((len(children), len(regressors)), dtype=bool)
    for parents, own in followers.items():
        is_used[np.ix_(np.isin(children, own), np.isin(regressors, np.r_[parents, bends.places[parents]]))] = True
    design = table[:, regressors].astype(float)
    design -= span @ (span.T @ design)
    weighted = design.T * (rng.exponential(size=len(design)) / len(design))
    gram = weighted @ design + _RIDGE * np.eye(len(regressors))
    targets = columns[:, children]
    cross = weighted @ (targets - span @ (span.T @ targets))
    coef = np.zeros((table.shape[1], len(children)))
    alike: dict[bytes, list[int]] = {}
    for child, used in enumerate(is_used):
        alike.setdefault(used.tobytes(), []).append(child)
    for some in alike.values():
        used = is_used[some[0]]
        coef[np.ix_(regressors[used], some)] = np.linalg.solve(gram[np.ix_(used, used)], cross[np.ix_(used, some)])
    coef[list(bends.parents)] = 0.0  # the Gaussian model has the straight parts
    columns[:, children] -= table[:, regressors] @ coef[regressors]
    return Dependence(children, coef)
