"""The upper branches of a tree, which join the clusters that hide the most of each other's variance.

Correlation tells which features are twins, but not which several together determine another, as a radius and a
perimeter do a compactness. A feature with the variance v left, given all outside its cluster, has the worth
v / (v + c). The two clusters are joined whose union adds the most worth, over the square of its size.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from koxkit.data.arrays import Ints
from koxkit.methods.conditional.hierarchy.likeness import Family

_HALF_WORTH = 0.15  # the c above, which moves only the power
_CANDIDATES = 8  # partners of each cluster, by their partial correlations. This trades power for time.


class _Forest:
    """The clusters that are not yet joined, and a heap of their likely unions. A union takes a new number."""

    def __init__(self, family: Family, clusters: list[Ints]) -> None:
        self._family = family
        self._couplings = family.couplings()
        self._count = len(clusters)
        self._unions: list[tuple[float, int, int]] = []
        self.clusters = dict(enumerate(clusters))
        self._worths = {number: self._worth(features) for number, features in self.clusters.items()}
        self._labels = np.empty(len(self._couplings), dtype=np.int64)
        for number, features in self.clusters.items():
            self._labels[features] = number
        pairs = {(min(number, other), max(number, other)) for number in self.clusters for other in self._near(number)}
        for pair in pairs:
            self._offer(*pair)

    def _worth(self, features: Ints) -> float:
        variances = self._family.variances_left(features)
        return float(np.sum(variances / (variances + _HALF_WORTH)))

    def _near(self, number: int) -> list[int]:
        """List the other clusters whose partial correlations with this one are the largest, for their joint size."""
        features = self.clusters[number]
        others = np.array([other for other in self.clusters if other != number], dtype=np.int64)
        couplings = np.bincount(self._labels, self._couplings[features].sum(axis=0))[others]
        sizes = np.bincount(self._labels)[others] + len(features)
        return others[np.argsort(-couplings / sizes**2, kind="stable")[:_CANDIDATES]].tolist()

    def _offer(self, first: int, second: int) -> None:
        union = np.concatenate([self.clusters[first], self.clusters[second]])
        gain = self._worth(union) - self._worths[first] - self._worths[second]
        heapq.heappush(self._unions, (-gain / len(union) ** 2, first, second))

    def join_best(self) -> Ints:
        """Join the two clusters that gain the most, and give their features."""
        _, first, second = heapq.heappop(self._unions)
        while first not in self.clusters or second not in self.clusters:
            _, first, second = heapq.heappop(self._unions)
        union = np.concatenate([self.clusters.pop(first), self.clusters.pop(second)])
        number = self._count
        self._count += 1
        self.clusters[number] = union
        self._worths[number] = self._worth(union)
        self._labels[union] = number
        for other in self._near(number):
            self._offer(other, number)
        return union


def unions_of(family: Family, clusters: list[Ints]) -> Iterator[Ints]:
    """Join in turn some clusters that divide a family among them, until one is left, and give each union."""
    forest = _Forest(family, clusters)
    while len(forest.clusters) > 1:
        yield forest.join_best()
