"""From the tests of every block to the innermost variants and groups that pass, by Focused BH."""

from typing import NamedTuple

import numpy as np

from koxkit.core import Evidence, blockwise
from koxkit.corrections import WeightedBH
from koxkit_genetics.arrays import Bools, Floats, Ints
from koxkit_genetics.conditional import NO_PARENT, Tester
from koxkit_genetics.guide import Guide
from koxkit_genetics.study import Study

LARGEST_P = 0.3  # that `WeightedBH` selects. Beyond it, a node's weight counts as null.

# These trade the loosest levels for time. Only these nodes are put to the correction, and the rest never pass:
_LOOSEST_LEVEL = 0.5  # those that would pass at this level if all were counted,
_FEWEST_CONTENDERS = 200  # and at least so many


class Nodes(NamedTuple):
    """All the variants in the panel's order, and then groups, each after all that it holds. See `Tester`."""

    p_values: Floats
    weights: Floats
    parents: Ints
    likeliest: Ints
    z: Floats
    correlations: Floats

    def only(self, is_kept: Bools) -> "Nodes":
        """Keep some nodes, each within the smallest kept group that holds it."""
        parents = self.parents.copy()
        while len(orphans := np.flatnonzero((parents != NO_PARENT) & ~is_kept[parents])):
            parents[orphans] = self.parents[parents[orphans]]
        numbers = np.r_[np.cumsum(is_kept) - 1, NO_PARENT]
        return Nodes._make(each[is_kept] for each in self._replace(parents=numbers[parents]))


def tested_nodes(study: Study, guide: Guide) -> Nodes:
    """Test every block, and number their nodes together."""
    tester = Tester(study, guide)
    blocks = blockwise("Mapping loci", tester, len(tester))
    count = len(study.panel)
    numbers = []
    parents = []
    for block in blocks:
        groups = len(block["parents"]) - len(block["variants"])
        numbers.append(np.r_[block["variants"], count + np.arange(groups)])
        parents.append(np.r_[numbers[-1], NO_PARENT][block["parents"]])
        count += groups
    order = np.argsort(np.concatenate(numbers))
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in Nodes._fields}
    joined["parents"] = np.concatenate(parents)
    return Nodes(**{name: values[order] for name, values in joined.items()})


def smallest_levels(nodes: Nodes, untested: float) -> Floats:
    """Give the least level at which each node passes, beside `untested` hypotheses of so much weight."""
    weights = nodes.weights
    is_eligible = (nodes.p_values <= LARGEST_P) & (weights > 0)
    null_weight = weights[~is_eligible].sum() + untested
    eligible = np.flatnonzero(is_eligible)
    charged = nodes.p_values[eligible] * null_weight / weights[eligible]
    rising = np.argsort(charged, kind="stable")
    passing = np.flatnonzero(charged[rising] <= _LOOSEST_LEVEL * np.arange(1, len(rising) + 1))
    contends = np.zeros(len(weights), dtype=bool)
    contends[eligible[rising[: max(passing.max(initial=0) + 1, _FEWEST_CONTENDERS)]]] = True

    contenders = nodes.only(contends)
    # One more node stands for all those that count as null.
    evidence = Evidence(
        np.r_[contenders.p_values, 1.0], np.r_[contenders.weights, null_weight], np.zeros(contends.sum() + 1)
    )
    levels = np.ones(len(weights))
    levels[contends] = WeightedBH().on_tree(evidence, np.r_[contenders.parents, NO_PARENT])[:-1].clip(max=1.0)
    return levels


def innermost(parents: Ints, passes: Bools) -> Bools:
    """Mark the nodes that pass, and hold none that does."""
    selected = passes.copy()
    above = parents[passes]
    while len(above := np.unique(above[above != NO_PARENT])):
        selected[above] = False
        above = parents[above]
    return selected


def held_by(parents: Ints, is_chosen: Bools, variants: int) -> Ints:
    """List the variants that some nodes hold."""
    is_held = is_chosen[:variants].copy()
    inner = np.arange(variants)
    holders = inner
    while (has_parent := parents[holders] != NO_PARENT).any():
        inner = inner[has_parent]
        holders = parents[holders[has_parent]]
        is_held[inner] |= is_chosen[holders]
    return np.flatnonzero(is_held)


def sizes_of(parents: Ints, variants: int) -> Ints:
    """Count each node's variants."""
    sizes = np.zeros(len(parents), dtype=np.int64)
    holders = np.arange(variants)
    while len(holders := holders[holders != NO_PARENT]):
        sizes += np.bincount(holders, minlength=len(parents))
        holders = parents[holders]
    return sizes
