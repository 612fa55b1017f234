"""Every feature's p-value and weight, on one complete table or over several imputations."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from koxkit.core import Advice, Cohort, Conditional, Guide, Model, note
from koxkit.core.component import label_of
from koxkit.core.results.shapes import SHAPES, Shape
from koxkit.covariates.completion import CompletedTables
from koxkit.covariates.hidden_groups import HiddenGroups, groups_note, hidden_groups, one_row_of_each
from koxkit.covariates.imputation import is_large_and_nearly_complete
from koxkit.data.arrays import Floats, Ints, in_parts, members
from koxkit.errors import RecipeError
from koxkit.inference.kinds.ordinary import StudyKind
from koxkit.methods.conditional.adapters import aimer_for, tester_for
from koxkit.methods.conditional.association import SMALLEST_P
from koxkit.methods.conditional.corrections import by_weighted_bh
from koxkit.methods.conditional.shares import claims_of
from koxkit.methods.conditional.table import Scope, Table, Tested
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import Mapper, current_setting, mapping_in

# These move only the power.
_HALF_DETECTABLE = 0.25  # the residual variance of a standardised feature, at which its weight falls by a root of 2
_LARGEST_P = 0.999  # whose normal score is pooled

# These trade power for time: which features of a nearly complete table are tested on its further imputations.
_RETESTED_LEVEL = 0.5
_SURE_P = 1e-9

# These move only the time.
_BATCHES = 32  # of features, each of which takes one pass over a tall table
_FEWEST_BATCHES = 2
_LEAST_BATCH = 8


class Plan(NamedTuple):
    """The parts of a run's tests, the most draws for each, the seed of all their randomness, and their scope."""

    conditional: Conditional
    guide: Guide
    model: Model
    resamples: int
    seed: int
    scope: Scope


class Found(NamedTuple):
    """What the tests found for each feature, except `trends`, which are for each column.

    Attributes
    ----------
    p_values, weights, others
        As in `Evidence`.
    resampled
        The share of the tables in which its p-value came from draws, and not from a formula.
    strays
        The share of the tables in which it plainly did not follow its law.
    determined
        The share of the tables in which curves or products of the other features left little of it.
    shapes
        (features, `SHAPES`): the share of the tables in which each shape gave its p-value.
    trends
        Positive where the hazard rises with the column.
    description
        Sentences on what the conditional and the guide did.
    sought
        The shapes that the tests looked for.
    """

    p_values: Floats
    weights: Floats
    others: Floats
    resampled: Floats
    strays: Floats
    determined: Floats
    shapes: Floats
    trends: Floats
    description: str
    sought: tuple[Shape, ...]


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


def _weight(found: Tested, advice: Advice, sought: tuple[str, ...]) -> float:
    """Give the guide's weight on the shapes sought. It falls where the other features leave little to test."""
    claim = sum(claims_of(advice, sought).values())
    return claim * float(np.sqrt(found.variance / (found.variance + _HALF_DETECTABLE)))


def _hidden_groups(table: Table, is_first: bool, of_first: HiddenGroups | None) -> HiddenGroups | None:
    """Search the first table for hidden groups. A later one takes its fit, unless what is conditioned on differs."""
    if not is_first and of_first is None:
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
        self._features = list(members(cohort.covariates.groups))
        self._aimer = aimer_for(plan.guide, self._table, like.of_guide)
        self._tester = tester_for(
            plan.conditional, self._table, self._aimer.shared, like.of_conditional, plan.resamples
        )
        self.reusable = _Reusable(self._table.columns.skewed, self._aimer.reusable, self._tester.reusable, hidden)

    def _test_batch(self, features: list[int]) -> list[_Row]:
        columns = [self._features[feature] for feature in features]
        generators = [stream(self._plan.seed, self._number, feature) for feature in features]
        rows = []
        for own, rng, given in zip(columns, generators, self._tester.prepare(columns, generators), strict=True):
            advice = self._aimer.advise(own, given.fitted, given.law, rng)
            if advice.statistic is not None and not given.is_resampled:
                self._refuse_statistic()
            found = given.test(advice)
            weight = _weight(found, advice, self._table.scope.sought)
            rows.append(_Row(found, weight, advice.others, given.is_resampled, given.strays))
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
        """Test every feature, and call `advance` after each."""
        count = len(self._features)
        description = f"{self._tester.description} {self._aimer.description}".strip()
        trends = np.zeros(len(self._table.columns.tested))
        weights, others, resampled, strays, determined = np.zeros((5, count))
        shapes = np.zeros((count, len(SHAPES)))
        sought = self._table.scope.sought
        blank = Found(
            np.ones(count), weights, others, resampled, strays, determined, shapes, trends, description, sought
        )
        found = self.of_some(np.arange(count), blank, advance)
        if self._table.hidden_groups and not self._number:  # a test that draws rests on its conditional's law alone
            note(groups_note(self._table.hidden_groups, self._table.cohort.columns, not found.resampled.any()))
        return found

    def of_some(self, features: Ints, otherwise: Found, advance: Callable[[], None]) -> Found:
        """Test some features. The rest keep what was found `otherwise`."""
        found = deepcopy(otherwise)
        size = max(_LEAST_BATCH, min(len(self._features) // _BATCHES, len(features) // _FEWEST_BATCHES + 1))
        batches = [features[part].tolist() for part in in_parts(len(features), 1, size)]
        for batch, rows in zip(batches, self._table.each(self._test_batch, batches), strict=True):
            for feature, row in zip(batch, rows, strict=True):
                found.p_values[feature] = row.tested.p_value
                found.weights[feature] = row.weight
                found.others[feature] = row.others
                found.resampled[feature] = row.is_resampled
                found.strays[feature] = row.strays
                found.determined[feature] = row.tested.is_determined
                found.shapes[feature] = [shape == row.tested.shape for shape in SHAPES]
                found.trends[self._features[feature]] = row.tested.trends
                advance()
        return found


def pooled_p_values(p_values: Sequence[Floats]) -> Floats:
    """Pool p-values over imputations by the mean of their normal scores.

    A null p-value's normal score has variance 1 in each imputation, so their mean has no more.
    """
    return special.ndtr(special.ndtri(np.clip(p_values, SMALLEST_P, _LARGEST_P)).mean(axis=0))


def _pooled(found: list[Found]) -> Found:
    if len(found) == 1:
        return found[0]
    p_values, *to_average, descriptions, sought = zip(*found, strict=True)
    weights, others, resampled, strays, determined, shapes, trends = (np.mean(each, axis=0) for each in to_average)
    pooled_p = np.where(weights > 0, pooled_p_values(p_values), 1.0)
    return Found(pooled_p, weights, others, resampled, strays, determined, shapes, trends, descriptions[0], sought[0])


def _with_retests(plan: Plan, kind: StudyKind, cohorts: Iterator[Cohort], count: int, each: Mapper) -> list[Found]:
    """Test on the further imputations only those features whose fate, at any usual level, they could change.

    A null p-value is then small only if it is so in the first table and on average, which is no likelier.
    """
    watch = current_setting().watch
    with watch("Testing features", len(kind.cohort.features)) as advance:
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
            return _pooled(_with_retests(plan, kind, cohorts, len(tables), each))
        with setting.watch("Testing features", len(tables) * len(kind.cohort.features)) as advance:
            found = []
            like = _Reusable()
            for number, cohort in enumerate(cohorts):
                tests = _Tests(plan, kind, cohort, number, each, like)
                found.append(tests.of_all(advance))
                if not number:
                    like = _Reusable(hidden_groups=tests.reusable.hidden_groups)
                del tests  # before the next table is made
            return _pooled(found)


def with_second_pass(first: Found, second: Found, features: Ints, groups: Ints, sentence: str) -> Found:
    """Take some features' results from a second pass. `groups` gives the feature of each column."""
    is_taken = np.isin(np.arange(len(first.p_values)), features)
    return Found(
        np.where(is_taken, second.p_values, first.p_values),
        np.where(is_taken, second.weights, first.weights),
        np.where(is_taken, second.others, first.others),
        first.resampled,
        first.strays,
        np.where(is_taken, second.determined, first.determined),
        np.where(is_taken[:, None], second.shapes, first.shapes),
        np.where(is_taken[groups], second.trends, first.trends),
        f"{first.description} {sentence}",
        first.sought,
    )
