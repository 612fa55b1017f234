"""The findings of methods that say more than most: of nested groups, of a scan, or in words of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

from koxkit.core.records import Findings
from koxkit.core.results.tree import Tree, features_in
from koxkit.data.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class RewordedFindings(Findings):
    """The findings of a method whose test depends on the kind of study.

    Any `description` and `premise` take the place of its ``describe()`` and ``assumption()`` in the result.
    """

    description: str = ""
    premise: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedFindings(RewordedFindings):
    """`Findings` in which all that is given for each feature is given for each node of a tree.

    They need `smallest_levels`. A node is selected if it passes, and nothing within it does.

    Parameters
    ----------
    tree
        The features, and then the groups.
    group_names, group_directions
        Of the groups. A direction is that of the likeliest member, such as "higher hazard", or "".

    Examples
    --------
    >>> import numpy as np
    >>> tree = Tree(parents=[2, 2, -1], correlations=[None, None, 0.9], likeliest=[0, 1, 1])
    >>> levels = np.array([1.0, 0.6, 0.01])
    >>> found = GroupedFindings(
    ...     levels < 0.1, smallest_levels=levels, tree=tree, group_names=["pair"], group_directions=[""]
    ... )
    >>> found.selected.tolist()
    [False, False, True]
    """

    tree: Tree
    group_names: Sequence[str]
    group_directions: Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFindings(Findings):
    """The `Findings` of a scan, which tests each feature alone. Each must have one column.

    Its `smallest_levels` are shown as q-values, and its evidence must have "minus_log10_p" and "p_value".

    Parameters
    ----------
    estimates, errors
        Each feature's coefficient, and its standard error.
    unit
        What the coefficients are for, such as "per allele".

    Examples
    --------
    >>> import numpy as np
    >>> ScanFindings(np.array([True]), estimates=np.array([0.4]), errors=np.array([0.1]), unit="per SD").unit
    'per SD'
    """

    estimates: Floats
    errors: Floats
    unit: str


def tree_in(findings: Findings) -> Tree | None:
    """Give the tree of some findings, if they are of groups."""
    return findings.tree if isinstance(findings, GroupedFindings) else None


def features_behind(findings: Findings) -> list[list[int]]:
    """List the features that each entry of some findings stands for."""
    if tree := tree_in(findings):
        return features_in(tree.parents)
    return [[feature] for feature in range(len(findings.selected))]
