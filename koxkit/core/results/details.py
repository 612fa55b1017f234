"""The plain data from which a result's table, notes and reports are made."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, InstanceOf, StrictBool, StrictFloat, StrictInt, StrictStr

from koxkit.core.results.cohort_schema import Description
from koxkit.core.results.predictor import Predictor
from koxkit.core.results.regression import Question, Regression, Scan
from koxkit.core.results.schema import Coding, CredibleSet, Effect, Tuning
from koxkit.core.results.schema_types import Correlation, Number, Plain, Positive, Size, like
from koxkit.core.results.shapes import Shape
from koxkit.core.results.tree import Tree
from koxkit.notes import Note

FORMAT_VERSION = 4
NO_GUARANTEE = "none"
RATES = {
    "fdr": "FDR",
    "bayesian-fdr": "Bayesian FDR",
    "modified-fdr": "modified FDR",
    "pfer": "PFER",
    "k-fwer": "k-FWER",
    NO_GUARANTEE: "none",
}


@dataclass(frozen=True)
class Verdict:
    """The selection and its claim: all that another filter would change. Lists follow the order of the features."""

    error_rate: StrictStr
    level: Positive
    claim: Annotated[StrictStr, Field(min_length=1)]
    description: StrictStr
    citation: StrictStr
    threshold: Number | None
    why_empty: StrictStr
    selected: list[StrictBool]
    e_values: list[Size | None]
    smallest_levels: list[Size | None]


def column_for(effect: str) -> str:
    """Give the name under which a table or a stored row holds such an effect."""
    return effect.replace(" ", "_")


@dataclass(frozen=True)
class SurvivalModel:
    """What a result says of its model."""

    description: StrictStr
    effect: StrictStr
    ratios: StrictBool  # whether effects are the exponentials of coefficients
    refitted: StrictBool  # whether they are from a refit of the selection, and not from the posterior

    @property
    def is_cox(self) -> bool:
        return self.description == COX.description

    @property
    def effect_column(self) -> str:
        return column_for(self.effect)

    @property
    def regression_column(self) -> str:
        """The name of the estimates in a table of regression, which is one for every kind of hazard ratio."""
        return COX.effect_column if self.ratios else self.effect_column


COX = SurvivalModel("the Cox model", "hazard ratio", ratios=True, refitted=False)
_Sign = Annotated[int, Field(strict=True, ge=-1, le=1)]
_Sketch = Annotated[StrictStr, Field(pattern="^[0-9a-f]{16,}$")]
_Format = Annotated[int, Field(strict=True, ge=1, le=FORMAT_VERSION)]


@dataclass(frozen=True)
class Details:
    """What the table, the notes and the reports are made from. A saved result is checked against these types."""

    __pydantic_config__ = ConfigDict(extra="forbid")  # for the dataclasses within it too

    verdict: Verdict
    evidence: dict[str, list[StrictFloat]]  # the columns of a method that draws no knockoffs
    directions: list[StrictStr]
    marginal: list[Size]  # each feature's own association with the outcome, to break ties in the table
    descriptions: dict[str, StrictStr]  # phrases for the methods paragraph
    citations: list[StrictStr]
    tuning: Annotated[Plain, like(Tuning)] | None
    remarks: list[InstanceOf[Note]]
    assumption: StrictStr = ""  # the sentences that follow the claim; before format 4, clauses after "provided that"
    credible_sets: list[Annotated[Plain, like(CredibleSet)]] = field(default_factory=list)
    loadings: list[list[Correlation]] = field(default_factory=list)  # of each module's members; none for other features
    cohort: Annotated[Plain, like(Description)] | None = None  # a result in format 1 has none
    effects: list[Annotated[Plain, like(Effect)]] | None = None  # of the strongest features' columns, if asked for
    model: SurvivalModel = COX
    signs: list[_Sign] = field(default_factory=list)  # of the directions, or 0 where there is no single one
    predictor: Predictor | None = None  # of the selection, if effects were asked for
    codings: list[dict[str, Annotated[Plain, like(Coding)]]] = field(default_factory=list)  # what the signs refer to
    sketches: dict[str, _Sketch] = field(default_factory=dict)  # by which two results of the same patients are known
    first_format: _Format = FORMAT_VERSION  # in which it was first saved, and whose wording it keeps
    shapes: list[Literal[Shape, ""]] = field(default_factory=list)  # of each feature's evidence, if the method says
    sought: list[Shape] = field(default_factory=list)  # the shapes that the method looked for, if it says
    question: Question = "conditional"
    regression: Annotated[Plain, like(Regression)] | None = None  # of the selection, if effects were asked for
    scan: Annotated[Plain, like(Scan)] | None = None  # if the question is "marginal"
    labels: dict[str, StrictStr] = field(default_factory=dict)  # that are shown for some columns and features
    time_unit: StrictStr = ""
    tree: Tree | None = None  # if groups were tested. They then follow the features in every list.
    about: dict[str, list[StrictStr | StrictInt | Number | None]] = field(default_factory=dict)  # from their sources


def stand_ins(details: Details) -> dict[int, int]:
    """Map each feature of the model to the selected entry that it stands for: itself, or the group that it leads."""
    selected = np.flatnonzero(details.verdict.selected).tolist()
    return {details.tree.likeliest[number] if details.tree else number: number for number in selected}
