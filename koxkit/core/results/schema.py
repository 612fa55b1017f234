"""The shapes of the parts of a saved result that a record keeps as dicts."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, StrictStr, model_validator

from koxkit.core.results.schema_types import (
    Chance,
    Correlation,
    Count,
    Label,
    Number,
    Part,
    Positive,
    PositiveCount,
    Size,
    optional,
    require,
)
from koxkit.core.results.shapes import Shape
from koxkit.notes import Kind, Role, Severity


class _Note(Part):
    kind: Kind
    severity: Severity
    columns: list[StrictStr]
    role: Role
    statement: StrictStr
    advice: StrictStr


class _Doubt(Part):
    feature: Count
    note: StrictStr
    record: _Note = optional()


class _Signal(Part):
    p_value: Chance | None
    why_not: StrictStr = optional()
    permutations: PositiveCount = optional()
    shape: Shape = optional()
    sought: list[Shape] = optional()
    treated: Annotated[float, Field(strict=True, gt=0, lt=1)] = optional()

    @model_validator(mode="after")
    def _explained(self) -> Self:
        require(self.p_value is not None or self.why_not, "it has neither a p-value nor a reason")
        require(self.shape in self.sought if self.sought else not self.shape, "its shape is not one that it sought")
        return self


class _Diagnostics(Part):
    signal: _Signal = optional()
    doubts: list[_Doubt] = optional()


class _Moments(Part):
    p_value: Chance
    mismatch: Size
    neighbours: tuple[list[Correlation], list[Correlation]]
    flagged: StrictBool

    @model_validator(mode="after")
    def _paired(self) -> Self:
        require(len(self.neighbours[0]) == len(self.neighbours[1]), "its neighbours are not in pairs")
        return self


class _Marginals(Part):
    features: list[Count]


class _Classifier(Part):
    p_value: Chance
    accuracy: Chance
    flagged: StrictBool


class _KnockoffDiagnostics(Part):
    level: Chance
    too_close: Chance
    copy_correlation: list[Correlation]
    second_moments: _Moments
    marginals: _Marginals = optional()
    classifier: _Classifier = optional()


class _Component(Part):
    name: StrictStr


class _KnockoffRecipe(Part):
    sampler: _Component
    statistic: _Component
    filter: _Component
    copies: PositiveCount
    draws: PositiveCount
    runners_up: Count = optional()
    cluster: Chance = optional()
    model: _Component = optional()
    name: StrictStr = optional()


class _KnockoffDescriptions(Part):
    sampler: StrictStr
    statistic: StrictStr


class OfKnockoffs(Part):
    """What only a result with contrasts holds."""

    recipe: _KnockoffRecipe
    diagnostics: _KnockoffDiagnostics
    descriptions: _KnockoffDescriptions


class _Method(_Component):
    fdr: Positive


class _Evidence(Part):
    p_value: list[Chance] = optional()
    inclusion_probability: list[Chance] = optional()


class OfOtherMethods(Part):
    """What only a result without contrasts holds."""

    recipe: _Method
    evidence: _Evidence


class Chains(Part):
    """The posterior's diagnostics."""

    count: PositiveCount
    sweeps: PositiveCount
    largest_error: Chance


class _Path(Part):
    feature: Count
    is_copy: StrictBool = Field(alias="copy")
    coef: list[Number]


class Tuning(Part):
    """The curve of a cross-validated penalty, and the paths of the largest coefficients."""

    alphas: list[Positive]
    deviance: list[Number]
    best: Count
    paths: list[_Path]

    @model_validator(mode="after")
    def _along_the_penalties(self) -> Self:
        require(self.best < len(self.alphas) == len(self.deviance), "its curve does not follow its penalties")
        require(all(len(path.coef) == len(self.alphas) for path in self.paths), "a path does not follow the penalties")
        return self


class CredibleSet(Part):
    """The numbers of some features, and the probability that one of them has an effect."""

    features: Annotated[list[Count], Field(min_length=1)]
    probability: Chance


class Effect(Part):
    """The effect of one term. The estimate itself has the name that the model gives it."""

    feature: Count
    term: StrictStr
    unit: StrictStr | Positive
    lower: Number
    upper: Number
    values: tuple[Number, Number] = optional()
    probability: Chance = optional()
    per: StrictStr = optional()  # the unit that the user asked for, in words
    spread: Positive = optional()  # one standard deviation, if the unit is another
    is_logged: StrictBool = optional()
    averaged: Shape = optional()  # the shape in the model, if the row is only its average
    refit: tuple[Number, Number, Number] = optional()  # the same effect and its limits, in the multivariable model


class Coding(Part):
    """A categorical has an effect for each level. A number has one, and lists its values if they are few."""

    effects: list[Number]
    levels: Annotated[list[StrictStr], Field(min_length=2)] = optional()
    values: list[Number] = optional()

    @model_validator(mode="after")
    def _has_its_effects(self) -> Self:
        require((self.levels is None) != (self.values is None), "it needs either levels or values")
        require(len(self.effects) == (len(set(self.levels)) if self.levels else 1), "its effects do not fit its levels")
        require(not self.levels or len(self.levels) == len(self.effects), "it repeats a level")
        return self


class _Options(Part):
    landmark: Size = optional()
    missing_values: list[StrictStr] = optional()


class Reading(Part):
    """How the cohort of a predictor was read."""

    options: _Options
    missing_in: list[tuple[Label, list[StrictStr]]]
    strata: list[StrictStr]
    flags: list[StrictStr] = optional()
    statuses: list[StrictStr] = optional()
    units: dict[str, StrictStr] = optional()
    width: Count = optional()


class Saved(Part):
    """What every result holds beside its `Details`, in the present format."""

    selected: list[Label]
    guarantee: StrictStr
    table: list[dict[str, Any]]
    features: Annotated[list[Label], Field(min_length=1)]
    members: list[Annotated[list[Label], Field(min_length=1)]]
    contrasts: list[list[Number]]
    n_samples: PositiveCount
    n_events: PositiveCount
    seed: Annotated[int, Field(strict=True, ge=0)]
    recipe: dict[str, Any]
    data_hash: StrictStr
    versions: dict[str, StrictStr]
    diagnostics: _Diagnostics
    remarks: list[StrictStr]
    remark_records: list[_Note]
