"""Groups for strong signals whose twins lie beyond any one block, as in an inversion or among very dense variants.

Each variant has a further hypothesis: that there is no cause among all the variants near it that are closely linked to
it. Only those of the guide's unclaimed variants are tested, and all the others count as null in the correction. The
test is that of the variant given the linked ones that are left outside its group.
"""

from typing import NamedTuple

import numpy as np

from koxkit_genetics.arrays import Bools, Floats, Ints, runs, spaced
from koxkit_genetics.conditional import NO_PARENT, least_weight, mean_correlation, p_value_given
from koxkit_genetics.guide import Guide
from koxkit_genetics.linkage import sampled, squared_correlations
from koxkit_genetics.mapping import Nodes, smallest_levels
from koxkit_genetics.panel import Panel
from koxkit_genetics.study import Study
from koxkit_genetics.windows import LINKED, block_size

# These move the level, through the linkage that is missed, and the time.
_REACH = 10_000  # variants on either side

# These move only the power, and the size of the groups.
_STRONG_Z = 5.0  # in the guide
_CLAIMED = 0.01  # a level
_LINKAGES = (0.8, 0.5, 0.2)  # squared correlations. The first serves whose outsiders leave
_ENOUGH_LEFT = 0.4  # this share of the variant's variance.

# These move only the time and the memory.
_AT_ONCE = 2000  # variants
_MOST_COMPARED = 300  # members, for their mean correlation


class _Group(NamedTuple):
    lead: int
    z: float
    members: Ints
    p_value: float


def _linkage(panel: Panel, lead: int) -> tuple[Ints, Floats]:
    """List the variants within reach of one, and their squared correlations with it."""
    near = panel.around(lead, _REACH)
    own = sampled(panel, np.array([lead]))
    parts = [squared_correlations(own, sampled(panel, near[run]))[0] for run in runs(len(near), _AT_ONCE)]
    return near, np.where(near == lead, 1.0, np.concatenate(parts))


def _group_of(study: Study, guide: Guide, lead: int, z: float) -> _Group:
    near, linkage = _linkage(study.panel, lead)
    falling = np.argsort(-linkage, kind="stable")
    falling = falling[linkage[falling] > LINKED]
    for least in _LINKAGES:
        outside = falling[linkage[falling] < least][: block_size(study.panel)]
        p_value, left = p_value_given(study, guide, lead, np.sort(near[outside]))
        if left >= _ENOUGH_LEFT:
            break
    return _Group(lead, z, near[linkage >= least], p_value)


def _with_holders(parents: Ints, numbers: Ints) -> Bools:
    """Mark some nodes, and all that hold any of them."""
    is_marked = np.zeros(len(parents), dtype=bool)
    while len(numbers):
        is_marked[numbers] = True
        numbers = np.setdiff1d(parents[numbers], [NO_PARENT])
    return is_marked


def _with_group(nodes: Nodes, group: _Group, panel: Panel, weight: float) -> Nodes:
    """Put a group in the tree. The nodes that it cuts across, or lies within, give way to it."""
    outsiders = np.setdiff1d(np.arange(len(panel)), group.members)
    is_cut = _with_holders(nodes.parents, group.members) & _with_holders(nodes.parents, outsiders)
    nodes = nodes.only(~is_cut)
    is_child = _with_holders(nodes.parents, group.members) & (nodes.parents == NO_PARENT)
    nodes = nodes._replace(parents=np.where(is_child, len(is_child), nodes.parents))
    counts = sampled(panel, group.members[spaced(len(group.members), _MOST_COMPARED)])
    correlations = np.sqrt(squared_correlations(counts, counts))
    np.fill_diagonal(correlations, 1.0)
    correlation = mean_correlation(correlations, np.arange(len(counts)))
    own = Nodes(*map(np.atleast_1d, (group.p_value, weight, NO_PARENT, group.lead, group.z, correlation)))
    return Nodes._make(map(np.append, nodes, own))


def with_distant_twins(study: Study, guide: Guide, nodes: Nodes) -> tuple[Nodes, Floats]:
    """Add a group for each strong variant of the guide that no discovery holds. Give the nodes and their levels."""
    panel = study.panel
    weight = least_weight(study, guide)
    untested = weight * len(panel)
    levels = smallest_levels(nodes, untested)
    total = nodes.weights.sum() + untested

    def least_level(variants: Ints) -> float:
        return float(levels[_with_holders(nodes.parents, variants)].min())

    groups: list[_Group] = []
    for place in np.argsort(-np.abs(guide.z), kind="stable")[: np.sum(np.abs(guide.z) > _STRONG_Z)]:
        if least_level(guide.variants[[place]]) <= _CLAIMED:
            continue
        group = _group_of(study, guide, int(guide.variants[place]), guide.z[place])
        passes_sooner = least_level(group.members) > max(group.p_value * total / weight, _CLAIMED)
        is_apart = not any(np.isin(each.members, group.members).any() for each in groups)
        if passes_sooner and is_apart and len(group.members) > 1:
            groups.append(group)
    if not groups:
        return nodes, levels
    for group in groups:
        nodes = _with_group(nodes, group, panel, weight)
    return nodes, smallest_levels(nodes, total - nodes.weights.sum())  # as those that gave way count as null too
