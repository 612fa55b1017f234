"""The rows on which a glance estimates its variances, while its scores stay exact.

With few events, most of a score's variance comes from a few rows. All those are kept, and the rest are sampled
systematically, with chances in proportion to their squared residuals. Each kept row is weighted by one over its chance
(Horvitz and Thompson, 1952), much as in a case-cohort design.
"""

from typing import NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Ints, Reals, Singles, in_parts
from koxkit.runtime.setting import in_threads

# These move the power, through the noise in a variance, and the time.
_FEWEST_ROWS = 2000
_MOST_KEPT = 0.6  # the share of the rows beyond which all are kept

# These move the level, as the imputed values of the rows that are left out stay in a score.
_MOST_MISSING = 0.1  # of a column that may be judged on some rows,
_MOST_UNJUDGED = 0.1  # and the share of the columns that may have more

_PART_CELLS = 2**24  # it moves only the time


class Sample(NamedTuple):
    """Some rows of a table's columns, and the products of the whole columns with some vectors.

    Attributes
    ----------
    rows, weights
        Those that are kept, and how many rows each stands for.
    values
        (columns, those rows).
    vectors, products
        (any, all rows), and (columns, any).
    can_judge
        The columns with few enough missing values.
    """

    rows: Ints | slice
    weights: Singles
    values: Singles
    vectors: Singles
    products: Singles
    can_judge: Bools


def chances_of(outcome: Reals) -> Reals:
    """Give each row's chance of being kept, from (any, rows) residuals with mean squares of 1."""
    return np.max(outcome**2, axis=0).clip(min(_FEWEST_ROWS / outcome.shape[1], 1.0), 1.0).astype(float)


def sample_of(columns: Singles, chances: Reals, vectors: Singles, missing: Reals) -> Sample:
    """Thin the rows of some (columns, rows) values, of which so large shares are `missing`, if that is worthwhile."""
    parts = in_parts(len(columns), columns.shape[1], _PART_CELLS)
    products = np.vstack(list(in_threads(lambda part: columns[part] @ vectors.T, parts)))
    can_judge = missing <= _MOST_MISSING
    if chances.mean() > _MOST_KEPT or np.mean(~can_judge) > _MOST_UNJUDGED:
        weights = np.ones(len(chances), dtype=np.float32)
        return Sample(slice(None), weights, columns, vectors, products, np.ones_like(can_judge))
    is_certain = chances == 1
    passed = np.floor(np.cumsum(chances * ~is_certain) + 0.5)
    rows = np.flatnonzero(is_certain | (np.diff(passed, prepend=0) > 0))
    weights = (1 / chances[rows]).astype(np.float32)
    return Sample(rows, weights, columns.take(rows, axis=1), vectors, products, can_judge)


class Rough(NamedTuple):
    """Some columns' residuals on a sample's rows; and over all rows, their products with its vectors, and squares."""

    residuals: Singles
    products: Reals
    squares: Reals


def on_sample(residuals: Singles, sample: Sample) -> Rough:
    """Reduce the (columns, rows) residuals of all rows to what a glance needs."""
    squares = np.sum(residuals * residuals, axis=1)
    return Rough(residuals[:, sample.rows], residuals @ sample.vectors.T, squares)
