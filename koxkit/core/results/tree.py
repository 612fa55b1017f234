"""Nested groups of features. The features and the groups are the tree's *nodes*.

The features come first, and each group after all that it holds. A tree is given by each node's parent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from koxkit.core.results.schema_types import Correlation, Count
from koxkit.data.arrays import Bools, Floats, Ints

NO_PARENT = -1
Parents = Sequence[int] | Ints
Pairs = tuple[Ints, Ints]


@dataclass(frozen=True)
class Tree:
    """Nested groups of features, with an entry for each node: the features, and then each group after all it holds.

    Parameters
    ----------
    parents
        The smallest group that holds it, or -1.
    correlations
        The mean absolute correlation between its members. A single feature has None.
    likeliest
        Its member with the most evidence, given all that is outside it.

    Examples
    --------
    >>> Tree(parents=[2, 2, -1], correlations=[None, None, 0.9], likeliest=[0, 1, 1]).parents
    [2, 2, -1]
    """

    parents: list[Annotated[int, Field(strict=True, ge=NO_PARENT)]]
    correlations: list[Correlation | None]
    likeliest: list[Count]


def feature_count(parents: Parents) -> int:
    """Count the single features of a tree."""
    return len(parents) - len(set(parents) - {NO_PARENT})


def features_in(parents: Parents) -> list[list[int]]:
    """List each node's features, in rising order."""
    count = feature_count(parents)
    held: list[list[int]] = [[node] if node < count else [] for node in range(len(parents))]
    for node, parent in enumerate(parents):
        held[node].sort()
        if parent != NO_PARENT:
            held[parent] += held[node]
    return held


def nested_pairs(parents: Parents) -> Pairs:
    """Pair each node with every group that holds it. It gives the inner nodes, and the outer."""
    above = np.asarray(parents, dtype=np.int64)
    inner = np.flatnonzero(above != NO_PARENT)
    pairs = [np.array([inner, above[inner]])]
    while pairs[-1].size:
        inner, outer = pairs[-1]
        pairs.append(np.array([inner, above[outer]])[:, above[outer] != NO_PARENT])
    inner, outer = np.hstack(pairs)
    return inner, outer


def least_within(pairs: Pairs, levels: Floats) -> Floats:
    """Give for each node the least level of those that it holds, which for a feature is infinite."""
    inner, outer = pairs
    least = np.full(len(levels), np.inf)
    np.minimum.at(least, outer, levels[inner])
    return least


def counts_at(levels: Floats, smallest_levels: Floats, tree: Tree) -> Ints:
    """Count what `selected_at` reports at each of some levels."""
    within = least_within(nested_pairs(tree.parents), smallest_levels)
    passed = np.searchsorted(np.sort(smallest_levels), levels, side="right")
    return passed - np.searchsorted(np.sort(np.maximum(smallest_levels, within)), levels, side="right")


def stand_in_marks(selected: Bools, tree: Tree | None) -> Bools:
    """Mark the single features that are selected, or that stand for a selected group."""
    if tree is None:
        return selected
    return np.isin(np.arange(feature_count(tree.parents)), np.array(tree.likeliest)[selected])


def selected_at(level: float, smallest_levels: Floats, tree: Tree | None) -> Bools:
    """Mark what is reported at a level: all that passes there, but for any group that holds something that passes."""
    passes = smallest_levels <= level
    if tree is None:
        return passes
    return passes & (least_within(nested_pairs(tree.parents), smallest_levels) > level)
