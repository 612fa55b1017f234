"""What each group adds to the tests of those within it, which sets its claim on the level.

A member's score grows as the root of its variance given all outside the group. If that is v, and was u in the largest
group within, a share 1 - sqrt(u / v) of the score is new. The member's gain is that share, times its detectability.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.data.arrays import Floats, Ints
from koxkit.methods.conditional.hierarchy.likeness import Likeness
from koxkit.methods.conditional.nodes import Group, detectability

# These move only the power.
_WORTH_TESTING = 0.2  # times the root of a cluster's size: the sum of its members' gains, below which it is dropped
_LEAST_GAIN = 0.05  # of a member of the user's own group

_NAMED_MEMBERS = 3  # beyond which a cluster's name counts the rest


class _Gains:
    """Follows each feature's variance up a tree, from the innermost groups to the outermost."""

    def __init__(self, likeness: Likeness) -> None:
        self._likeness = likeness
        self._variances: dict[int, float] = {}

    def _within(self, feature: int) -> float:
        if feature not in self._variances:
            self._variances[feature] = self._likeness.variances_left(np.array([feature]))[0]
        return self._variances[feature]

    def of(self, features: Ints) -> tuple[Floats, Floats]:
        """Give the gains of a group's members, and their variances."""
        variances = self._likeness.variances_left(features).clip(LEAST_VARIANCE)
        within = np.array(list(map(self._within, features.tolist())))
        return (1 - np.sqrt(within / variances)).clip(0) * detectability(variances), variances

    def kept(self, features: Ints, gains: Floats, variances: Floats, name: str) -> Group:
        """Enter a group, against which those that hold it are then measured."""
        self._variances |= zip(features.tolist(), variances.tolist(), strict=True)
        return Group(features, gains, self._likeness.mean_correlation(features), name)


def _name(members: list[Any]) -> str:
    if len(members) > _NAMED_MEMBERS:
        members = [*members[: _NAMED_MEMBERS - 1], f"{len(members) - _NAMED_MEMBERS + 1} more"]
    return " + ".join(map(str, members))


def worth_testing(clusters: Iterable[Ints], likeness: Likeness, names: list[Any]) -> list[Group]:
    """Keep the clusters that add enough to those within them, and name each after its first members."""
    tree = _Gains(likeness)
    groups = []
    for features in clusters:
        gains, variances = tree.of(features)
        if gains.sum() >= _WORTH_TESTING * np.sqrt(len(features)):
            groups.append(tree.kept(features, gains, variances, _name([names[k] for k in features])))
    return groups


def all_weighed(given: Mapping[str, Ints], likeness: Likeness) -> list[Group]:
    """Keep all of the user's groups, which are in order of size."""
    tree = _Gains(likeness)
    groups = []
    for name, features in given.items():
        gains, variances = tree.of(features)
        groups.append(tree.kept(features, gains.clip(_LEAST_GAIN), variances, name))
    return groups
