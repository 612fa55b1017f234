"""The p-value and weight of every feature and group, on one complete table or over several imputations."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from koxkit.core import Advice, Cohort, Conditional, Guide, Model, note
from koxkit.core.component import label_of
from koxkit.core.results.shapes import SHAPES
from koxkit.covariates.completion import CompletedTables
from koxkit.covariates.groundwork import share_of
from koxkit.covariates.hidden_groups import HiddenGroups, groups_note, hidden_groups, one_row_of_each
from koxkit.covariates.imputation import is_large_and_nearly_complete
from koxkit.data.arrays import Ints, in_parts
from koxkit.errors import RecipeError
from koxkit.inference.kinds.ordinary import StudyKind
from koxkit.methods.conditional.adapters import aimer_for, for_groups, tester_for
from koxkit.methods.conditional.blocks import IN_BLOCKS, Blocks, blocks_of, in_doubt, may_settle
from koxkit.methods.conditional.corrections import by_weighted_bh
from koxkit.methods.conditional.found import Found, pooled
from koxkit.methods.conditional.nodes import Nodes
from koxkit.methods.conditional.shares import claims_of
from koxkit.methods.conditional.table import Aimer, Scope, Table, Tested, Tester
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import Mapper, current_setting, mapping_in

# These trade power for time: which features of a nearly complete table are tested on its further imputations.
_RETESTED_LEVEL = 0.5
_SURE_P = 1e-9

# These move only the time.
_BATCHES = 32  # of features, each of which takes one pass over a tall table
_FEWEST_BATCHES = 2
_LEAST_BATCH = 8


class Plan(NamedTuple):
    """The parts of a run's tests, the most draws for each, the seed of their randomness, and what they ask."""

    conditional: Conditional
    guide: Guide
    model: Model
    resamples: int
    seed: int
    scope: Scope
    nodes: Nodes


_OfBlock = Callable[[list[int]], list[tuple[Tested, Advice]]]


class _Row(NamedTuple):
    tested: Tested
    weight: float
    others: float
    is_resampled: bool
    strays: bool


class _Reusable(NamedTuple):
    """What the first imputation of a table hands to the others. Unless it is nearly complete, only the last."""

    skewed: Ints | None = None
    of_guide: Any = None
    of_conditional: Any = None
    hidden_groups: HiddenGroups | None = None


def _hidden_groups(table: Table, is_first: bool, of_first: HiddenGroups | None) -> HiddenGroups | None:
    """Search the first table for hidden groups. A later one takes its fit, unless what is conditioned on differs."""
    share = share_of(table.cohort)
    if (not is_first and of_first is None) or (share and not share.groundwork.has_hidden_groups):
        return None
    columns = table.columns
    gaps = table.cohort.gaps
    if of_first and (gaps is None or not gaps[:, len(columns.tested) :].any()):
        return of_first.on(columns.tested, columns.span)
    return hidden_groups(columns.tested, columns.span, one_row_of_each(table.outcome))


class _Tests:
    """The tests of the features on one completed table, whose `number` keys their randomness."""

    def __init__(self, plan: Plan, kind: StudyKind, cohort: Cohort, number: int, each: Mapper, like: _Reusable) -> None:
        self._plan = plan
        self._number = number
        self._table = Table(cohort, kind.working_model(plan.model), kind, each, like.skewed, plan.scope)
        hidden = _hidden_groups(self._table, not number, like.hidden_groups) if plan.scope.clears else None
        self._table.hidden_groups = hidden
        self._aimer = aimer_for(plan.guide, self._table, like.of_guide)
        self._tester = tester_for(
            plan.conditional, self._table, self._aimer.shared, like.of_conditional, plan.resamples
        )
        self.reusable = _Reusable(self._table.columns.skewed, self._aimer.reusable, self._tester.reusable, hidden)
        self._blocks = blocks_of(self._table, plan.nodes, self._tester, self._aimer)

    def _row(self, node: int, found: Tested, advice: Advice, is_resampled: bool = False, strays: bool = False) -> _Row:
        claim = self._plan.nodes.claim(node, found.variance)
        weight = sum(claims_of(advice, self._table.scope.sought).values()) * claim
        return _Row(found, weight, advice.others, is_resampled, strays)

    def _of_blocks(self, test: _OfBlock, blocks: list[list[int]], found: Found) -> Iterator[int]:
        """Enter what the tests of some blocks find, and give each node as it is done."""

        def rows_of(block: list[int]) -> list[_Row]:
            return [self._row(node, *each) for node, each in zip(block, test(block), strict=True)]

        return self._entered(rows_of, blocks, found)

    def _entered(
        self, test: Callable[[list[int]], list[_Row]], batches: list[list[int]], found: Found
    ) -> Iterator[int]:
        for batch, rows in zip(batches, self._table.each(test, batches), strict=True):
            for node, row in zip(batch, rows, strict=True):
                self._enter(found, node, row)
                yield node

    def _after_glance(self, blocks: Blocks, found: Found, advance: Callable[[], None]) -> Found:
        """Glance at every node, and then test with care those that this leaves in doubt."""
        every = np.arange(len(self._plan.nodes))
        for node in self._of_blocks(blocks.glance(), blocks.to_glance_at(every), found):
            if may_settle(found.p_values[node]):
                advance()
        doubted = in_doubt(found.p_values, found.weights)
        for _ in range(np.count_nonzero(~may_settle(found.p_values)) - len(doubted)):
            advance()
        return self.of_some(doubted, found, advance) if len(doubted) else found

    def _test_batch(self, aimer: Aimer, tester: Tester, batch: list[int]) -> list[_Row]:
        nodes = self._plan.nodes
        columns = [nodes.columns[node] for node in batch]
        generators = [stream(self._plan.seed, self._number, node) for node in batch]
        rows = []
        for node, rng, given in zip(batch, generators, tester.prepare(columns, generators), strict=True):
            advice = aimer.advise(nodes.columns[node], given.fitted, given.law, rng)
            if advice.statistic is not None and not given.is_resampled:
                self._refuse_statistic()
            found = given.test(advice, nodes.members(node))
            rows.append(self._row(node, found, advice, given.is_resampled, given.strays))
        return rows

    def _refuse_statistic(self) -> None:
        if self._table.kind.by_unit:
            why = "the rows of this study cannot be redrawn apart. Use a guide that gives only residuals."
        else:
            why = (
                f"the {label_of(self._plan.conditional)} gives none. Use a conditional that draws, such as 'gaussian' "
                "or 'oracle'."
            )
        raise RecipeError(f"The {label_of(self._plan.guide)} has a statistic of its own, which needs draws; but {why}")

    def of_all(self, advance: Callable[[], None]) -> Found:
        """Test every node, and call `advance` after each."""
        count = len(self._plan.nodes)
        sentences = self._tester.description, self._aimer.description, IN_BLOCKS if self._blocks else ""
        description = " ".join(filter(None, sentences))
        trends, leads = np.zeros((2, self._plan.nodes.width))
        weights, others, resampled, strays, determined = np.zeros((5, count))
        shapes = np.zeros((count, len(SHAPES)))
        sought = self._table.scope.sought
        blank = Found(
            np.ones(count), weights, others, resampled, strays, determined, shapes, trends, leads, description, sought
        )
        if self._blocks:
            found = self._after_glance(self._blocks, blank, advance)
        else:
            found = self.of_some(np.arange(count), blank, advance)
        if self._table.hidden_groups and not self._number:  # a test that draws rests on its conditional's law alone
            note(groups_note(self._table.hidden_groups, self._table.cohort.columns, not found.resampled.any()))
        return found

    def _batches(self, nodes: Ints) -> list[list[int]]:
        """Divide some nodes into batches with about as many features."""
        features = len(self._table.cohort.features)
        size = max(_LEAST_BATCH, min(features // _BATCHES, len(nodes) // _FEWEST_BATCHES + 1))
        largest = max(len(self._plan.nodes.features[node]) for node in nodes)
        return [nodes[part].tolist() for part in in_parts(len(nodes), largest, size)]

    def of_some(self, nodes: Ints, otherwise: Found, advance: Callable[[], None]) -> Found:
        """Test some nodes. The rest keep what was found `otherwise`."""
        found = deepcopy(otherwise)
        for _ in self._tested(nodes, found):
            advance()
        return found

    def _tested(self, nodes: Ints, found: Found) -> Iterator[int]:
        if self._blocks:
            yield from self._of_blocks(self._blocks.tested, self._blocks.to_test(nodes), found)
            return
        for layer in self._plan.nodes.layers(nodes):
            parts = self._aimer, self._tester
            if layer.labels is not None:
                parts = for_groups(*parts, layer.labels)
            yield from self._entered(partial(self._test_batch, *parts), self._batches(layer.nodes), found)

    def _enter(self, found: Found, node: int, row: _Row) -> None:
        found.p_values[node] = row.tested.p_value
        found.weights[node] = row.weight
        found.others[node] = row.others
        found.resampled[node] = row.is_resampled
        found.strays[node] = row.strays
        found.determined[node] = row.tested.is_determined
        found.shapes[node] = [shape == row.tested.shape for shape in SHAPES]
        nodes = self._plan.nodes
        found.trends[nodes.places[node]] = row.tested.trends
        leader = nodes.features[node][row.tested.leader]
        found.leads[nodes.places[node]] = self._table.columns.features[nodes.columns[node]] == leader


def _with_retests(plan: Plan, kind: StudyKind, cohorts: Iterator[Cohort], count: int, each: Mapper) -> list[Found]:
    """Test on the further imputations only those features whose fate, at any usual level, they could change.

    A null p-value is then small only if it is so in the first table and on average, which is no likelier.
    """
    watch = current_setting().watch
    with watch("Testing features", len(plan.nodes)) as advance:
        tests = _Tests(plan, kind, next(cohorts), 0, each, _Reusable())
        first = tests.of_all(advance)
    like = tests.reusable
    del tests
    within_reach = by_weighted_bh(first.p_values, first.weights) <= _RETESTED_LEVEL
    doubted = np.flatnonzero(within_reach & (first.p_values > _SURE_P))
    if not len(doubted):
        return [first]
    with watch("Testing on further imputations", (count - 1) * len(doubted)) as advance:
        further = [
            _Tests(plan, kind, next(cohorts), number, each, like).of_some(doubted, first, advance)
            for number in range(1, count)
        ]
    return [first, *further]


def spares_retests(tables: CompletedTables) -> bool:
    """Tell whether the features that a first imputation leaves in no doubt are not tested on the others."""
    return len(tables) > 1 and is_large_and_nearly_complete(tables.cohort)


def tested(plan: Plan, kind: StudyKind, tables: CompletedTables) -> Found:
    """Test every feature of a study on its completed tables, and pool what they show."""
    setting = current_setting()
    cohorts = kind.recast(tables)
    with mapping_in(setting.threads) as each:
        if spares_retests(tables):
            return pooled(_with_retests(plan, kind, cohorts, len(tables), each))
        with setting.watch("Testing features", len(tables) * len(plan.nodes)) as advance:
            found = []
            like = _Reusable()
            for number, cohort in enumerate(cohorts):
                tests = _Tests(plan, kind, cohort, number, each, like)
                found.append(tests.of_all(advance))
                if not number:
                    like = _Reusable(hidden_groups=tests.reusable.hidden_groups)
                del tests  # before the next table is made
            return pooled(found)
