"""The conditional `regression`, which chooses the regressors that suit a table's shape."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from koxkit.core import FeatureLaw
from koxkit.core.interfaces import DEPENDENT_ROWS
from koxkit.covariates.covariate_model import CovariateModel
from koxkit.data.arrays import Ints
from koxkit.data.outcome import count_patients
from koxkit.methods.conditional.clearing import Regressors
from koxkit.methods.conditional.conditionals.least_squares import Distilled, Distiller, Gram, distiller_for
from koxkit.methods.conditional.conditionals.within_risk_sets import WithinRiskSets
from koxkit.methods.conditional.score_tests import ByRow, ByUnit, ScoreTests, risk_of
from koxkit.methods.conditional.search import Search
from koxkit.methods.conditional.table import CompactConditional, GivenOthers, Shared, Table, Tester


class Regressions:
    """Every feature's regression on the others, on one table."""

    def __init__(self, table: Table, shared: Shared, like: Gram | None) -> None:
        self._table = table
        self.distiller: Distiller
        self.reusable: Gram | None = None
        columns = table.columns
        tests: ScoreTests
        if table.kind.within_risk_sets and CovariateModel(columns.tested.T, count_patients(table.outcome)).is_tall:
            risk = np.zeros(len(table.order)) if shared.usual is None else risk_of(shared.usual)
            self.distiller = WithinRiskSets(columns, table.loss, risk, table.each)
            regressors = Regressors(self.distiller.beyond_shared, self.distiller.weighed)
            tests = ByUnit(table, regressors, self.distiller.shared)
        elif table.kind.by_unit:
            self.distiller = distiller_for(columns, table.each)
            tests = ByUnit(table, Regressors(self.distiller.beyond_shared), self.distiller.shared)
        else:
            self.distiller = distiller_for(columns, table.each, like, table.is_large)
            tests = ByRow(table, Regressors(self.distiller.beyond_shared))
            self.reusable = self.distiller.gram
        self.search = Search(tests, shared)
        self.description = self.distiller.description

    def prepare(self, features: list[Ints], generators: Sequence[np.random.Generator]) -> Iterator[GivenOthers]:
        return map(self._prepare_one, features, self.distiller.distil(features))

    def _prepare_one(self, own: Ints, distilled: Distilled) -> GivenOthers:
        table = self._table
        fitted = table.columns.tested[own] - distilled.residuals

        def law() -> FeatureLaw:
            regressors = len(table.order) - distilled.freedom - len(own)
            return FeatureLaw(table.in_own_units(own, fitted), regressors=regressors)

        return GivenOthers(fitted, law, partial(self.search, own, distilled, fitted))


class Regression(CompactConditional):
    """Each feature's least-squares regression on the others, with tails by formula. It is the usual conditional.

    A skewed column is taken on its normal scores. On a wide table the regressors are common factors and the feature's
    neighbours. It gives no draws.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Covariates
    >>> covariates = Covariates.plain(np.random.default_rng(0).standard_normal((100, 4)))
    >>> law = Regression().fit(covariates)(np.array([2]))
    >>> law.fitted.shape, law.regressors
    ((100, 1), 4)
    """

    name = "regression"
    supports = DEPENDENT_ROWS | {"groups", "adjust", "treatment"}

    def assumption(self) -> str:
        return "each feature (on normal scores, where skewed) is its regression on the others plus independent noise"

    def on_table(self, table: Table, shared: Shared, like: Any) -> Tester:
        return Regressions(table, shared, like)
