"""A tree from the features alone.

Average linkage on one less the absolute correlation gives the sets of twins, and the looser families that hold them.
Between the two, `regrouping` makes the branches.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from koxkit.covariates.links import STRIP
from koxkit.data.arrays import Ints, codes_of, in_parts, members
from koxkit.methods.conditional.hierarchy.likeness import Likeness
from koxkit.methods.conditional.hierarchy.regrouping import unions_of

# These move only the power.
_LARGEST = 100  # features in a cluster. A larger one is kept only if it is tight, and lies in no other such.
_TIGHT = 0.7  # the mean correlation between its two parts
_PATIENTS_PER_MEMBER = 2  # of a tight one
_TWINS = 0.8  # the mean correlation between two sets of twins that are joined
_LOOSEST = 0.1  # and between two families

# These trade power for time and memory: a wider table is first cut into blocks, along its weakest links.
_LARGEST_BLOCK = 2500
_LINKS = 3  # to each feature's closest others


def _blocks(likeness: Likeness) -> list[Ints]:
    """Join each feature to its closest others, the closest pairs first, unless that makes a block too large."""
    every = np.arange(likeness.count)
    if len(every) <= _LARGEST_BLOCK:
        return [every]
    closest = np.empty((len(every), _LINKS), dtype=np.int64)
    strengths = np.empty(closest.shape)
    for part in in_parts(len(every), 1, STRIP):
        strip = likeness.between(every[part], every)
        rows = np.arange(len(strip))
        strip[rows, every[part]] = -1.0
        for rank in range(_LINKS):
            closest[part, rank] = strip.argmax(axis=1)
            strengths[part, rank] = strip[rows, closest[part, rank]]
            strip[rows, closest[part, rank]] = -1.0
    blocks = scipy.cluster.hierarchy.DisjointSet(every.tolist())
    for link in np.argsort(-strengths, axis=None, kind="stable").tolist():
        ends = link // _LINKS, int(closest.flat[link])
        if sum(map(blocks.subset_size, ends)) <= _LARGEST_BLOCK:
            blocks.merge(*ends)
    return list(members(np.array([blocks[feature] for feature in every.tolist()])))


def _within_family(likeness: Likeness, features: Ints, twins: Ints) -> Iterator[Ints]:
    """Give the unions of a family's sets of twins. `twins` labels the set of each of its features."""
    sets = list(members(codes_of(twins)))
    if len(sets) > 1:
        for union in unions_of(likeness.family(features), sets):
            yield np.sort(features[union])


def _of_block(likeness: Likeness, block: Ints) -> Iterator[Ints]:
    """Give a block's sets of twins, then their unions within each family, and then any large tight clusters."""
    distances = scipy.spatial.distance.squareform(1 - likeness.between(block, block), checks=False)
    merges = scipy.cluster.hierarchy.average(distances)
    within_tight = set(merges[merges[:, 2] <= 1 - _TIGHT, :2].ravel().tolist())
    clusters = dict(enumerate(np.arange(len(block))[:, None]))
    twins = np.arange(len(block))
    families = np.arange(len(block))
    large = []
    for number, (first, second, distance, size) in enumerate(merges, len(block)):
        places = np.r_[clusters.pop(int(first)), clusters.pop(int(second))]
        clusters[number] = places
        if size > _LARGEST:
            is_whole = distance <= 1 - _TIGHT and number not in within_tight
            if is_whole and size * _PATIENTS_PER_MEMBER <= likeness.patients:
                large.append(np.sort(block[places]))
        elif distance <= 1 - _LOOSEST:
            families[places] = number
            if distance <= 1 - _TWINS:
                twins[places] = number
                yield np.sort(block[places])
    for places in members(codes_of(families)):
        yield from _within_family(likeness, block[places], twins[places])
    yield from large


def clusters_of(likeness: Likeness) -> Iterator[Ints]:
    """Give the features of each cluster in rising order, and each cluster after those that it holds."""
    for block in _blocks(likeness):
        if len(block) > 1:
            yield from _of_block(likeness, block)
