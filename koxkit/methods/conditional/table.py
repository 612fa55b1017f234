"""The table that a conditional test works on, and the parts that work on it directly.

A plain part sees the cohort as the user gave it, through `adapters`. A compact part shares one standardised table in
single precision and in risk order, which spares a large run a copy of it, and a reordering for every feature.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from koxkit.core import Advice, Cohort, Conditional, Covariates, FeatureLaw, Guide, Model, Outcome
from koxkit.core.conditional_kinds import Adviser, Laws
from koxkit.core.model_kind import Cox
from koxkit.core.results.shapes import TIME, TREND, Shape
from koxkit.covariates.curved_terms import CurvedTerms, Screened
from koxkit.covariates.groundwork import columns_for
from koxkit.covariates.hidden_groups import HiddenGroups
from koxkit.covariates.overlaps import twins_seen_apart
from koxkit.covariates.splines import adjusted_for_entry, with_splines
from koxkit.data.arrays import Bools, Floats, Ints, Reals
from koxkit.data.cohort import complete_rows, observed_rows
from koxkit.data.outcome import strata_of
from koxkit.inference.kinds import kind_of
from koxkit.inference.kinds.ordinary import StudyKind
from koxkit.runtime.setting import Mapper
from koxkit.survival.fitting.problem import Placed, in_risk_order

# These trade power for time: the size from which a table of independent rows is tested in blocks.
LARGE_CELLS = 1_000_000
LARGE_ROWS = 2000


def reordered(advice: Advice, arrange: Callable[[Floats], Floats]) -> Advice:
    """Put the patients of some advice in another order. Its statistic always takes them in the cohort's."""
    risk = None if advice.risk is None else arrange(advice.risk)
    terms = None if advice.terms is None else arrange(advice.terms.T).T
    return replace(advice, residuals=arrange(advice.residuals), risk=risk, terms=terms)


class Scope(NamedTuple):
    """The shapes that the tests look for, and whether they clear features of curved terms and of hidden groups."""

    sought: tuple[Shape, ...] = (TREND,)
    clears: bool = False


_PLAIN = Scope()


class Table:
    """A cohort whose missing values are filled, with its rows in risk order and its columns standardised.

    `kind` is that of the study from which it was recast. `skewed` are the columns to take on normal scores, if another
    imputation has settled them.
    """

    def __init__(
        self,
        cohort: Cohort,
        model: Model,
        kind: StudyKind,
        each: Mapper = map,
        skewed: Ints | None = None,
        scope: Scope = _PLAIN,
    ) -> None:
        adjusted = adjusted_for_entry(cohort)
        splined = with_splines(adjusted)
        self._adjusted_count = adjusted.adjust.shape[1]
        self.cohort = cohort
        self.covariates = replace(splined.covariates, names=tuple(cohort.columns))
        self.model = model
        self.kind = kind
        self.each = each
        self.order, self.outcome, _ = in_risk_order(cohort.outcome)
        self.columns = columns_for(splined, self.order, skewed)
        self.problem = Placed(np.empty((len(self.order), 0)), self.outcome, ties="efron", model=model)
        self.loss = self.problem.objective
        self.scope = scope
        if TIME in scope.sought and self.loss.against_time is None:
            self.scope = scope._replace(sought=tuple(shape for shape in scope.sought if shape != TIME))
        self.hidden_groups: HiddenGroups | None = None  # which a run sets, if its scope clears the features

    @property
    def is_large(self) -> bool:
        """Whether the rows are independent, and so many that quadratic and normal approximations may save time.

        With hidden groups they may not: the updated guide takes up less of the groups' effects, and the FDR rises.
        """
        is_plain = not self.kind.by_unit and self.hidden_groups is None
        return is_plain and self.columns.tested.size >= LARGE_CELLS and len(self.order) >= LARGE_ROWS

    @cached_property
    def terms(self) -> CurvedTerms:
        """The columns, with their curves and products."""
        return CurvedTerms(self.columns, self._adjusted_count, self.null_residuals, strata_of(self.outcome))

    @cached_property
    def null_residuals(self) -> Floats:
        """The outcome's residuals in the model without covariates."""
        return self.loss.residuals(np.zeros(len(self.order)))

    @cached_property
    def _twins_seen_apart(self) -> dict[int, set[int]]:
        twins: dict[int, set[int]] = {}
        for first, second, _ in twins_seen_apart(self.cohort):
            twins.setdefault(first, set()).add(second)
            twins.setdefault(second, set()).add(first)
        return twins

    def tested_rows(self, own: Ints, tested: Ints) -> Bools:
        """Mark in the cohort's order the patients on whom a feature is tested, as one of the columns `tested`.

        They have the feature, and any twin that it is seldom seen with: imputed from the feature, that would be the
        poorer stand-in for their common cause.
        """
        seen = observed_rows(self.cohort, own)
        twins = {twin for column in own.tolist() for twin in self._twins_seen_apart.get(column, ())}
        if outside := sorted(twins.difference(tested.tolist())):
            seen &= complete_rows(self.cohort, np.array(outside))
        return seen

    def features_of(self, own: Ints) -> Ints:
        """Give the numbers of the features that some columns belong to."""
        owners = self.columns.features[own]
        return owners if len(own) == 1 else np.unique(owners)

    def in_input_order(self, rows: Reals) -> Floats:
        """Put the patients of an (any, patients) array back in the order of the cohort."""
        restored = np.empty(rows.shape)
        restored[..., self.order] = rows
        return restored

    def standardised(self, values: Floats, spreads: Floats) -> Floats:
        """Turn (patients, columns) in the user's units into centred (columns, patients), in risk order."""
        return ((values - values.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0))[self.order].T

    def in_own_units(self, own: Ints, fitted: Floats) -> Floats:
        """Undo the standardising of a feature's fitted values. Normal scores go back through the column's quantiles."""
        measured = self.covariates.values[:, own]
        restored = self.in_input_order(fitted).T
        for k, column in enumerate(own):
            if column in self.columns.skewed:
                scores = np.sort(self.columns.tested[column])
                restored[:, k] = np.interp(restored[:, k], scores, np.sort(measured[:, k]))
            else:
                restored[:, k] = restored[:, k] * measured[:, k].std() + measured[:, k].mean()
        return restored


class Member(NamedTuple):
    """One feature of a group that is tested: its places among the group's columns, and its share of the level."""

    places: Ints
    share: float


class Tested(NamedTuple):
    """What a feature's test found.

    Attributes
    ----------
    p_value
        Over all the shapes and signs, each with its share of the level.
    shape
        That which gave it, or "" for a guide's own statistic.
    variance, trends
        As in `Association`.
    is_determined
        Whether curves or products of the other features left little of it.
    leader
        For a group, the place among its members of the one with the most evidence. Only that one has `trends`.
    """

    p_value: float
    shape: str
    variance: float
    trends: Floats
    is_determined: bool = False
    leader: int = 0


class Shared(NamedTuple):
    """What a guide has for all features: the advice that most of them share, and its screen of the curved terms."""

    usual: Advice | None = None
    screened: Screened | None = None


class GivenOthers(NamedTuple):
    """One feature or group given the others, ready to be tested.

    Attributes
    ----------
    fitted
        (its columns, patients), on the table's scale and in its order.
    law
        Gives the same in the user's units and order, for a plain guide.
    test
        Runs the test, under advice that is in the table's order. It takes a group's members, or none for a feature.
    is_resampled
        Whether that test draws, and so can take any statistic.
    strays
        Whether the feature plainly does not follow its law.
    """

    fitted: Floats
    law: Callable[[], FeatureLaw]
    test: Callable[[Advice, Sequence[Member]], Tested]
    is_resampled: bool = False
    strays: bool = False


class Tester(Protocol):
    """A conditional that has been fitted to a table. `reusable` is what it hands to the next imputation's."""

    description: str
    reusable: Any

    def prepare(self, features: list[Ints], generators: Sequence[np.random.Generator]) -> Iterator[GivenOthers]:
        """Make ready some features, each of which is given by its columns and has a generator of its own."""


class Aimer(Protocol):
    """A guide that has been fitted to a table."""

    description: str
    shared: Shared
    reusable: Any

    def advise(self, own: Ints, fitted: Floats, law: Callable[[], FeatureLaw], rng: np.random.Generator) -> Advice:
        """Advise, in the table's order, on the feature with the columns `own`. See `GivenOthers` for the rest."""


class CompactConditional(Conditional):
    """A conditional that works on the table, and has a formula for the tail of its score.

    It takes the columns of several features as it does those of one. A subclass that replaces `fit` is taken for a
    plain conditional.
    """

    @abstractmethod
    def on_table(self, table: Table, shared: Shared, like: Any) -> Tester:
        """Fit the table. `shared` is the guide's, and `like` is None or what an earlier imputation left to reuse."""

    def fit(self, covariates: Covariates) -> Laws:
        patients = len(covariates.values)
        without_outcome = Cohort.of(covariates, Outcome(np.ones(patients), np.ones(patients, dtype=bool)))
        tester = self.on_table(Table(without_outcome, Cox(), kind_of(without_outcome)), Shared(), None)
        return lambda columns: next(tester.prepare([columns], [])).law()


class CompactGuide(Guide):
    """A guide that works on the table, and takes the columns of several features as it does those of one.

    A subclass that replaces `fit` is taken for a plain guide.
    """

    @abstractmethod
    def on_table(self, table: Table, like: Any) -> Aimer:
        """Fit the table. `like` is None, or what an earlier imputation left to reuse."""

    def fit(self, cohort: Cohort, model: Model) -> Adviser:
        table = Table(cohort, model, kind_of(cohort))
        aimer = self.on_table(table, None)

        def advise(columns: Ints, fitted: Floats, rng: np.random.Generator) -> Advice:
            spreads = cohort.covariates.values[:, columns].std(axis=0)
            advice = aimer.advise(columns, table.standardised(fitted, spreads), lambda: FeatureLaw(fitted), rng)
            return reordered(advice, table.in_input_order)

        return advise
