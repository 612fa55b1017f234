"""One run's record, with the tables and the sentences that are made from it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from koxkit.core.results.caveats import (
    beyond_the_effects,
    caveats,
    selected_effects,
    undescribed_shape,
)
from koxkit.core.results.details import NO_GUARANTEE
from koxkit.core.results.empty_list import FIRST_IN_SENTENCES
from koxkit.core.results.evidence import evidence_columns, ranking, tree_columns
from koxkit.core.results.recorded import (
    Recorded,
    doubted,
    has_groups,
    has_modules,
    trial_of,
)
from koxkit.core.results.regression import curves_table, regression_table
from koxkit.core.results.result_notes import notes_of
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Ints
from koxkit.data.cohort import DOUBLING

_MANY = 20  # features for each row that is wanted, from which only those rows are made
DOUBT = "may be from after baseline"
_CONDITIONS = "It also assumes that {units} are independent, and that censoring does not depend on the null features."
_EARLIER_CONDITIONS = "{units} are independent, and censoring does not depend on the null features"
_ABOUT_SUMMARIES = (
    "This is about summaries: a selected module's summary bears on the outcome given the other summaries, "
    "which says nothing of any one member."
)
_ABOUT_PAIRS = (
    "That rate is over the discoveries of {outcomes:,} outcomes together, and the smallest levels are for that too. It "
    "does not bound the rate in this outcome's list alone."
)
_ABOUT_GROUPS = (
    "The rate is over the single features and groups that are reported, each counted once. A group is a true "
    "discovery if some member bears on the outcome given all the features outside it, which does not say which member."
)


def _some(values: Any, rows: Ints) -> Any:
    return [values[row] for row in rows.tolist()] if isinstance(values, list) else values[rows]


def leading_rows(record: Recorded, count: int) -> pd.DataFrame:
    """Make the first rows of a result's table."""
    columns, _ = evidence_columns(record)
    if record.details.shapes:
        columns["shape"] = record.details.shapes
    if has_modules(record):
        columns = {"members": [len(labels) for labels in record.members], **columns}
    if has_groups(record):
        columns |= tree_columns(record)
    if suspects := doubted(record):
        columns["warning"] = [DOUBT if k in suspects else "" for k in range(len(record.features))]
    columns = {"feature": record.features, "selected": record.details.verdict.selected, **columns}
    columns |= {name: values for name, values in record.details.about.items() if name not in columns}
    rows = ranking(record)[:count]
    if len(record.features) < _MANY * count:
        return pd.DataFrame(columns).iloc[rows].reset_index(drop=True)
    return pd.DataFrame({name: _some(values, rows) for name, values in columns.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Record(Recorded):
    @property
    def table(self) -> pd.DataFrame:
        """The evidence, one row a feature, strongest first.

        If the method names it, ``shape`` says what the evidence is for: a trend, a curve, an effect that changes with
        time, or an interaction. The last three have no ``direction``.

        With `hierarchical` each group has a row too, with the number of its ``members``, their mean absolute
        ``correlation``, the ``likeliest`` of them, and the group that it lies ``within``.

        Any facts from the features' source come last, such as a variant's position. A group has its likeliest member's.
        """
        return leading_rows(self, len(self.features))

    @property
    def effects(self) -> pd.DataFrame | None:
        """With ``effects=True``: the selected features' hazard ratios and 95% intervals. Otherwise None.

        They come from the posterior, so they allow for the selection, but are model-based and outside the FDR
        guarantee. The terms are those of `regression`. A number's ratio is for its ``unit``: one standard deviation of
        the term, or what ``units=`` asked for. A level's is against the level that ``unit`` names.

        Under the model 'fine-gray' the column is ``subdistribution_hazard_ratio``. Under 'additive' it is
        ``hazard_difference``, from the multivariable model, whose intervals do not allow for the selection. So are the
        effects with intervals or clusters, and of the recipe 'all'. Those of 'marginal' are of each feature alone. With
        a treatment the column is ``interaction_hazard_ratio``: what the treatment's hazard ratio is multiplied by.

        Each number and level has one row. For a spline, an effect that changes with time or an interaction, that is
        only an average, and a further column gives each row's ``shape``. `regression` describes the first two.
        """
        if self.details.effects is None:
            return None
        rows = [row | {"feature": self.features[row["feature"]]} for row in selected_effects(self)]
        rows = [row | {"unit": f"per {DOUBLING}"} if row.get("per") == DOUBLING else row for row in rows]
        numbers = [self.details.model.effect_column, "lower", "upper"]
        table = pd.DataFrame(rows, columns=["feature", "term", "unit", *numbers]).astype(dict.fromkeys(numbers, float))
        if beyond_the_effects(self):
            table["shape"] = [undescribed_shape(self, row) or TREND for row in selected_effects(self)]
        return table

    @property
    def regression(self) -> pd.DataFrame | None:
        """With ``effects=True``: the univariable and multivariable hazard ratios, as a journal prints them.

        It has the selected features and the adjusted covariates, with Wald's 95% intervals and p-values, pooled over
        any imputations. They do not allow for the selection, as ``attrs["notes"]`` says. A slope's ratio is for one of
        the column's own units, or a doubling if the term is a logarithm, or what ``units=`` asked for. Under the model
        'additive' the column is ``hazard_difference``. It is None for a trial's modifiers and for a signature.
        """
        if self.details.regression is None:
            return None
        table = regression_table(self.details.regression, self.features, self.details.model.regression_column)
        table.attrs["notes"] = caveats(self)
        return table

    @property
    def curves(self) -> pd.DataFrame | None:
        """The logarithms and splines of the multivariable `regression`: each value against a reference, with a band."""
        if self.details.regression is None:
            return None
        return curves_table(self.details.regression, self.details.model.regression_column)

    @property
    def subgroups(self) -> pd.DataFrame | None:
        """With ``treatment=``: its hazard ratio in all patients, and over the leading features' levels or thirds.

        Each is that of a plain Cox model of the arm, with a 95% interval that does not allow for the selection.
        """
        trial = trial_of(self)
        if trial is None:
            return None
        return pd.DataFrame(trial["subgroups"]).astype(dict.fromkeys(("hazard_ratio", "lower", "upper"), float))

    @property
    def credible_sets(self) -> list[list[Any]]:
        """From `posterior`: sets of correlated features that each hold an effect with probability 0.95 or more."""
        return [[self.features[k] for k in found["features"]] for found in self.details.credible_sets]

    @property
    def loadings(self) -> pd.DataFrame:
        """From `modules`: each member's correlation with its module's summary, the closest first."""
        rows = [
            (self.features[k], member, loading)
            for k, loadings in enumerate(self.details.loadings)
            if loadings
            for member, loading in zip(self.members[k], loadings, strict=True)
        ]
        return pd.DataFrame(rows, columns=["module", "member", "loading"])

    @property
    def notes(self) -> list[str]:
        """All that was assumed, left out or worth a warning."""
        return list(map(str, notes_of(self)))

    @property
    def guarantee(self) -> str:
        """What is guaranteed, and on what assumptions."""
        verdict = self.details.verdict
        if verdict.error_rate == NO_GUARANTEE:
            return f"{verdict.claim}."
        units = self.details.descriptions.get("units", "patients")
        if "clusters" in (self.details.cohort or {}):
            units = "clusters"
        assumption = self.details.assumption
        if self.details.first_format < FIRST_IN_SENTENCES:
            claim = f"{verdict.claim}, provided that {assumption}; and that {_EARLIER_CONDITIONS.format(units=units)}."
        else:
            claim = f"{verdict.claim}. {assumption} {_CONDITIONS.format(units=units)}"
        if pooled := self.diagnostics.get("pooled"):
            claim += " " + _ABOUT_PAIRS.format(**pooled)
        if has_groups(self):
            return f"{claim} {_ABOUT_GROUPS}"
        return f"{claim} {_ABOUT_SUMMARIES}" if has_modules(self) else claim
