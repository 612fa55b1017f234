"""The groups of a block's variants that are worth testing. They come from the genotypes alone.

Variants are joined by average linkage on their absolute correlations. A variant that its twins hide has little variance
left given all the others, and more given only those outside its group. Its *reach* is v / (v + 0.3) times 1.3, for a
share v that is left: roughly, the chance of seeing an effect of it. A group is kept if it adds to some member's reach.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from koxkit_genetics.arrays import Floats, Ints

# These move only the power.
_HALF_SEEN = 0.3
_WORTH_A_GROUP = 0.1  # of one member's reach
_WORTH_A_TEST = 0.02
_GROWTH = 1.25  # of a cluster, short of which it is not looked at again


class Node(NamedTuple):
    """A variant or a group.

    Attributes
    ----------
    members
        Their places in the window.
    left
        The cross-products of their residuals, given all outside it.
    gains
        What it adds to each one's reach. One with zero is not tested here.
    children
        The numbers of the largest nodes within it.
    """

    members: Ints
    left: Floats
    gains: Floats
    children: list[int]


class _Cluster(NamedTuple):
    members: Ints
    nodes: list[int]
    looked_at: int  # its size, when it last was


def _reach(variances: Floats) -> Floats:
    return variances * (1 + _HALF_SEEN) / (variances + _HALF_SEEN)


def _merges(correlations: Floats) -> Iterator[tuple[int, int, int]]:
    """Give the two clusters of each merge, and the size that the new one has after its next; or 0 for the last."""
    count = len(correlations)
    if count < 2:
        return
    distances = (1 - np.abs(correlations[np.triu_indices(count, 1)])).clip(0)
    merges = scipy.cluster.hierarchy.linkage(distances, "average").astype(int)
    next_sizes = np.zeros(2 * count - 1, dtype=int)
    next_sizes[merges[:, :2]] = merges[:, 3:]
    yield from zip(merges[:, 0].tolist(), merges[:, 1].tolist(), next_sizes[count:].tolist(), strict=True)


def nodes_of(correlations: Floats, precision: Floats, count: int) -> list[Node]:
    """List the first `count` variants of a window, and then their groups, each after all that it holds."""
    variances = 1 / precision.diagonal()[:count]
    reached = _reach(variances)
    reached[reached < _WORTH_A_TEST] = 0.0
    nodes = [Node(np.array([k]), variances[[[k]]], reached[[k]], []) for k in range(count)]
    clusters = [_Cluster(node.members, [k], 1) for k, node in enumerate(nodes)]
    for one, other, next_size in _merges(correlations[:count, :count]):
        first, second = clusters[one], clusters[other]
        members = np.sort(np.concatenate([first.members, second.members]))
        cluster = _Cluster(members, first.nodes + second.nodes, max(first.looked_at, second.looked_at))
        if len(members) >= _GROWTH * cluster.looked_at or not 0 < next_size < _GROWTH * len(members):
            left = np.linalg.inv(precision[members[:, None], members]).astype(float, copy=False)
            gains = _reach(left.diagonal()) - reached[members]
            gains[gains < _WORTH_A_TEST] = 0.0
            cluster = cluster._replace(looked_at=len(members))
            if gains.max() >= _WORTH_A_GROUP:
                reached[members] += gains
                nodes.append(Node(members, left, gains, cluster.nodes))
                cluster = cluster._replace(nodes=[len(nodes) - 1])
        clusters.append(cluster)
    return nodes
