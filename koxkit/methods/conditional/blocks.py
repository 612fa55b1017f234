"""The tests of a large table, in blocks of features that share their passes over it.

All get a `glance`. Those that could be selected, and those that it cannot judge, then get the careful test. So a small
p-value is always the careful test's, and is no likelier than if every feature had that.
"""

import math
from collections.abc import Callable

import numpy as np

from koxkit.core import Advice
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.resampling import joins_strata
from koxkit.methods.conditional.clearing import Regressors
from koxkit.methods.conditional.conditionals.regression import Regressions
from koxkit.methods.conditional.corrections import by_weighted_bh
from koxkit.methods.conditional.glance import Glance, Glimpse
from koxkit.methods.conditional.guides.updating import Updated
from koxkit.methods.conditional.members import by_simes, leader_of, of_leader
from koxkit.methods.conditional.nodes import Nodes
from koxkit.methods.conditional.search import Case
from koxkit.methods.conditional.shares import claims_of
from koxkit.methods.conditional.table import Aimer, Table, Tested, Tester

# These move the level and the time. A glance's p-value is worked out again with care:
_ALWAYS = 0.01  # if it is under this,
_IF_WITHIN_REACH = 0.05  # or under this,
_REACH = 0.5  # and selected at this level

UNSETTLED = 0.0  # in place of the p-value of a node that a glance cannot judge
IN_BLOCKS = (
    f"Features with p-values over {_IF_WITHIN_REACH}, or over {_ALWAYS} and far from selection, had normal tails, and "
    "only the outcome was cleared for them."
)

# These move only the time and the memory.
_GLANCED = 96  # columns in a block, or more to make
_BLOCKS = 10  # so many blocks,
_GLANCED_CELLS = 2**24  # but no more than have so many cells
_TESTED = 32  # columns, or more to make as many blocks, or fewer to make two
_TESTED_CELLS = 2**21


def may_settle(p_values: Floats) -> Bools:
    """Mark the p-values of a glance that stand, whatever the others are."""
    return p_values > _IF_WITHIN_REACH


def in_doubt(p_values: Floats, weights: Floats) -> Ints:
    """List the nodes that need the careful test, after a glance at all."""
    is_within_reach = by_weighted_bh(p_values, weights.clip(np.finfo(float).eps)) <= _REACH
    return np.flatnonzero((p_values <= _ALWAYS) | (is_within_reach & ~may_settle(p_values)))


class Blocks:
    """The usual conditional and guide on a large table. Its methods may be called from several threads."""

    def __init__(self, table: Table, nodes: Nodes, regressions: Regressions, guide: Updated) -> None:
        self._table = table
        self._nodes = nodes
        self._regressions = regressions
        self._guide = guide

    def _divided(self, nodes: Ints, columns: int) -> list[list[int]]:
        ends = np.cumsum([len(self._nodes.columns[node]) for node in nodes])
        return [part.tolist() for part in np.split(nodes, np.flatnonzero(np.diff((ends - 1) // max(columns, 1))) + 1)]

    def to_glance_at(self, nodes: Ints) -> list[list[int]]:
        """Divide some nodes into the blocks of a `glance`."""
        columns = max(_GLANCED, -(-self._nodes.width // _BLOCKS))
        return self._divided(nodes, min(columns, _GLANCED_CELLS // len(self._table.order)))

    def to_test(self, nodes: Ints) -> list[list[int]]:
        """Divide some nodes into the blocks of `tested`."""
        width = sum(len(self._nodes.columns[node]) for node in nodes)
        columns = max(min(_TESTED, -(-width // 2)), width // _BLOCKS)
        return self._divided(nodes, min(columns, _TESTED_CELLS // len(self._table.order)))

    def _missing(self, columns: list[Ints], rows: Ints | slice) -> Bools | None:
        table = self._table
        if table.cohort.gaps is None:
            return None
        order = table.order[rows]
        return ~np.array([table.tested_rows(column, own)[order] for own in columns for column in own[:, None]])

    def _of_node(self, node: int, glimpses: list[Glimpse], advice: Advice) -> Tested:
        own = self._nodes.columns[node]
        members = self._nodes.members(node)
        variance = max(each.variance for each in glimpses)
        is_plain = len(own) == len(self._nodes.features[node]) and all(each.is_reliable for each in glimpses)
        if not is_plain or self._guide.has_seen(own):
            return Tested(UNSETTLED, "", variance, np.zeros(len(own)))
        claims = claims_of(advice, self._table.scope.sought)
        if not members:
            return glimpses[0].tested(claims, advice.rising)
        found = [glimpses[member.places[0]].tested(claims, rising=0.5) for member in members]
        p_value = by_simes(np.array([each.p_value / member.share for each, member in zip(found, members, strict=True)]))
        leader = leader_of(self._table, own, members, [-math.log(each.p_value) for each in found])
        trends = of_leader(members, leader, found[leader].trends)
        return Tested(p_value, found[leader].shape, variance, trends, leader=leader)

    def glance(self) -> Callable[[list[int]], list[tuple[Tested, Advice]]]:
        """Give a function that gives a block of nodes their first tests."""
        distiller = self._regressions.distiller
        freedom = len(self._table.order) - sum(map(len, distiller.shared))
        regressors = Regressors(distiller.beyond_shared)
        glance = Glance(self._table, self._guide.shared, regressors, freedom, self._guide.vectors())
        advise = self._guide.on_sample(glance.sample)

        def glanced(block: list[int]) -> list[tuple[Tested, Advice]]:
            columns = [self._nodes.columns[node] for node in block]
            rough = distiller.roughly(columns, glance.sample)
            advice = advise(columns, rough)
            glimpses = iter(glance(np.concatenate(columns), rough, self._missing(columns, glance.sample.rows)))
            by_node = [[next(glimpses) for _ in own] for own in columns]
            return list(zip(map(self._of_node, block, by_node, advice), advice, strict=True))

        return glanced

    def tested(self, block: list[int]) -> list[tuple[Tested, Advice]]:
        """Test some nodes with care."""
        columns = [self._nodes.columns[node] for node in block]
        distilled = list(self._regressions.distiller.distil(columns))
        fitted = [
            self._table.columns.tested[own] - each.residuals for own, each in zip(columns, distilled, strict=True)
        ]
        advice = self._guide.advise_all(columns, np.vstack(fitted))
        cases = list(map(Case, columns, distilled, fitted, advice, map(self._nodes.members, block)))
        return list(zip(self._regressions.search.of_block(cases), advice, strict=True))


def blocks_of(table: Table, nodes: Nodes, tester: Tester, aimer: Aimer) -> Blocks | None:
    """Give the tests in blocks, if the parts are the usual ones and no small stratum makes one unit of several rows."""
    if isinstance(tester, Regressions) and isinstance(aimer, Updated) and not joins_strata(table.outcome):
        return Blocks(table, nodes, tester, aimer)
    return None
