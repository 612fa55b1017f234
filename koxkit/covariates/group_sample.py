"""Chooses and arranges the patients and columns in which hidden groups are sought.

The search is greedy, so a small change in what it sees can change what it finds. Nothing here follows the order of a
table's rows, or the order or the signs of its columns. Tables are standardised (columns, patients).
"""

from typing import NamedTuple

import numpy as np

from koxkit.covariates.scales import FEW_VALUES
from koxkit.data.arrays import Floats, Ints, Reals, in_parts

# This moves which groups are found.
_PILED = 0.2  # the share of a measurement's values that are one value, as at a detection limit or a filled median

# This moves the time.
_SAMPLE = 1200  # patients in the search


class Sample(NamedTuple):
    """What the search sees. The patients and the columns are listed in an order that their values set.

    Attributes
    ----------
    rows, values
        The patients, and the (columns, patients) table of them.
    signs
        For each column, 1 or -1. Times its sign, a column is the same as its negative would be.
    measured, flags
        The columns of many values with no pile of one, and those of few values.
    """

    rows: Ints
    values: Reals
    signs: Reals
    measured: Ints
    flags: Ints


def _leanings(columns: Reals, rows: Ints) -> tuple[Floats, Floats]:
    """Give each column's product with the patients' distances from the centre, and the mix with those weights.

    A column's own skew would not serve as its weight, as all normal scores have none.
    """
    parts = in_parts(len(columns), len(rows))
    squares = np.zeros(len(rows))
    for part in parts:
        squares += np.square(columns[part].take(rows, axis=1), dtype=float).sum(axis=0)
    distances = np.sqrt(squares)
    leanings = np.empty(len(columns))
    mix = np.zeros(len(rows))
    for part in parts:
        values = columns[part].take(rows, axis=1).astype(float)
        leanings[part] = values @ distances
        mix += leanings[part] @ values
    return leanings, mix


def sample_of(columns: Reals, span: Floats, rows: Ints) -> Sample:
    """Choose patients among the `rows`, evenly along a mix of the columns, and sort the columns into their kinds."""
    leanings, mix = _leanings(columns, rows)
    leverages = np.einsum("ij,ij->i", span, span)[rows]  # which part those who differ only in what is conditioned on
    rows = rows[np.argsort(mix + leverages)]
    if len(rows) > _SAMPLE:
        rows = rows[np.linspace(0, len(rows) - 1, _SAMPLE + 2).astype(int)[1:-1]]
    values = columns[:, rows].astype(np.float32)
    rising = np.sort(values, axis=1)
    distinct = 1 + np.count_nonzero(rising[:, 1:] != rising[:, :-1], axis=1)
    run = int(_PILED * len(rows))
    is_piled = (rising[:, run:] == rising[:, : len(rows) - run]).any(axis=1)
    is_measured = (distinct > FEW_VALUES) & ~is_piled
    is_flag = (distinct > 1) & (distinct <= FEW_VALUES)
    order = np.argsort(-np.abs(leanings))
    signs = np.where(leanings < 0, -1, 1).astype(np.float32)
    return Sample(rows, values, signs, order[is_measured[order]], order[is_flag[order]])


def with_levels(table: Reals, chosen: Ints) -> tuple[Reals, Ints]:
    """Give some columns, then indicators of the values of those that take three to ten, and the column of each."""
    terms = [table[chosen]]
    owners = [chosen]
    rising = np.sort(table[chosen], axis=1)
    distinct = 1 + np.count_nonzero(rising[:, 1:] != rising[:, :-1], axis=1)
    for column in chosen[(distinct > 2) & (distinct <= FEW_VALUES)]:
        levels = np.unique(table[column])
        terms.append((table[column] == levels[:, None]).astype(table.dtype))
        owners.append(np.full(len(levels), column))
    return np.vstack(terms), np.concatenate(owners)
