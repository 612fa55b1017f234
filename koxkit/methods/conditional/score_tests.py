"""The test of a feature's score by a formula, for a conditional that gives no draws."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koxkit.core import Advice
from koxkit.data.arrays import Bools, Floats, Ints, Reals
from koxkit.data.resampling import independent_units, joins_strata
from koxkit.methods.conditional.association import Association, OutcomeResiduals, associate, unexplained_by
from koxkit.methods.conditional.clearing import Regressors
from koxkit.methods.conditional.conditionals.least_squares import Distilled
from koxkit.methods.conditional.dependent_rows import associate_by_unit
from koxkit.methods.conditional.table import Table
from koxkit.survival.clustered import leverage_of
from koxkit.survival.fitting.loss import predictor_unit


class Against(NamedTuple):
    """The outcome's side of a feature's tests.

    Attributes
    ----------
    residuals
        (1 or 2, rows): the outcome's, and then their integrals against time, if those are wanted.
    beyond_shared
        The same, less their regression on the regressors that all features share.
    risk
        The linear predictor that they come from.
    """

    residuals: Floats
    beyond_shared: Floats
    risk: Floats


class Subject(NamedTuple):
    """The feature's side of a test: its residuals, its fitted values, and the rows in which it was observed.

    `withheld` are the features that its regression may not use: itself, and the rest of any group that is tested.
    `of_curves` are the residuals' scores against every curve, if a block of features had those worked out together.
    """

    distilled: Distilled
    fitted: Floats
    seen: Bools
    withheld: Ints
    of_curves: Floats | None = None


def risk_of(advice: Advice) -> Floats:
    """Give the guide's linear predictor, which is zero if it has none."""
    return np.zeros(len(advice.residuals)) if advice.risk is None else advice.risk


class ScoreTests(ABC):
    """The score tests that suit a table's rows."""

    def __init__(self, table: Table, regressors: Regressors) -> None:
        self.table = table
        self.regressors = regressors

    @abstractmethod
    def against(self, advice: Sequence[Advice], timed: bool) -> list[Against]:
        """Make the outcome's side from each of some pieces of advice."""

    @abstractmethod
    def unexplained(self, distilled: Distilled, against: Against) -> Floats:
        """Give the (1 or 2, rows) residuals of the outcome with which a feature's are multiplied."""

    @abstractmethod
    def test(self, subject: Subject, against: Against, timed: bool = False) -> Association:
        """Test the feature's trend, or its change with time."""

    def _residuals(self, plain: Floats, risk: Floats, timed: bool) -> Floats:
        against_time = self.table.loss.against_time
        if timed and against_time is not None:
            return np.array([plain, against_time.residuals(risk)])
        return plain[None]


class ByUnit(ScoreTests):
    """The robust score tests of dependent rows. `shared` are the (any, rows) regressors of every feature."""

    def __init__(self, table: Table, regressors: Regressors, shared: list[Reals]) -> None:
        super().__init__(table, regressors)
        self._leverage = leverage_of(shared, table.outcome)

    def against(self, advice: Sequence[Advice], timed: bool) -> list[Against]:
        risks = list(map(risk_of, advice))
        residuals = [self._residuals(self.table.loss.residuals(risk), risk, timed) for risk in risks]
        return list(map(Against, residuals, residuals, risks))

    def unexplained(self, distilled: Distilled, against: Against) -> Floats:
        return against.residuals

    def test(self, subject: Subject, against: Against, timed: bool = False) -> Association:
        leverage = self._leverage.beside(subject.distilled.local)
        residuals = subject.distilled.residuals
        table = self.table
        return associate_by_unit(residuals, against.risk, subject.seen, table.loss, table.model, leverage, timed)


class ByRow(ScoreTests):
    """The tests of independent rows."""

    def __init__(self, table: Table, regressors: Regressors) -> None:
        super().__init__(table, regressors)
        self._units = independent_units(table.outcome) if joins_strata(table.outcome) else None
        self._risk_unit = predictor_unit(table.loss)

    def against(self, advice: Sequence[Advice], timed: bool) -> list[Against]:
        risks = list(map(risk_of, advice))
        residuals = [self._residuals(each.residuals, risk, timed) for each, risk in zip(advice, risks, strict=True)]
        return list(map(Against, residuals, self.regressors.each_beyond_shared(residuals), risks))

    def unexplained(self, distilled: Distilled, against: Against) -> Floats:
        return unexplained_by(distilled, against.residuals, against.beyond_shared)

    def test(self, subject: Subject, against: Against, timed: bool = False) -> Association:
        row = int(timed)
        of_outcome = OutcomeResiduals(against.residuals[row], against.beyond_shared[row], against.risk, self._risk_unit)
        return associate(subject.distilled, subject.fitted, of_outcome, subject.seen, self._units)
