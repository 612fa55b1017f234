"""The regression of the selected features, and a scan's estimates, as plain data and as tables."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool, StrictStr, model_validator

from koxkit.core.results.schema_types import Chance, Count, Label, Number, Part, PositiveCount, Size, is_rising, require
from koxkit.core.results.shapes import Shape
from koxkit.data.arrays import Floats

UNIVARIABLE = "univariable"
MULTIVARIABLE = "multivariable"
Question = Literal["conditional", "marginal", "fixed", "signature"]
"""What a method answers: which features matter given the rest, or each alone; or it keeps them all, or weighs them."""

_ERRORS = NormalDist().inv_cdf(0.975)
_LARGEST_LOG = 700.0  # whose exponential is a finite double


def as_effects(coef: Floats, ratios: bool) -> Floats:
    """Give coefficients as they are reported: as their exponentials, if the model's effects are `ratios`."""
    return np.exp(coef.clip(-_LARGEST_LOG, _LARGEST_LOG)) if ratios else coef


def curve_in_words(is_logged: bool, knots: int) -> str:
    """Name the form of a variable that is no straight line."""
    if not knots:
        return "a logarithm"
    return f"a spline of {knots} knots" + (", on the log scale" if is_logged else "")


def period_names(cuts: Sequence[float], time_unit: str) -> list[str]:
    spans = [f"up to {cuts[0]:g}", *(f"{start:g} to {end:g}" for start, end in pairwise(cuts)), f"after {cuts[-1]:g}"]
    return [f"{span} {time_unit}" if time_unit else f"time {span}" for span in spans]


class _Variable(Part):
    label: Label
    feature: Count | None  # None if it is adjusted for
    is_logged: StrictBool
    knots: Count
    shapes: list[Shape]


class _Row(Part):
    variable: Label
    term: StrictStr
    at: StrictStr  # the level or the value that is compared, if it is no slope
    unit: StrictStr
    model: Literal["univariable", "multivariable"]
    period: Count | None
    estimate: Number | None
    lower: Number | None
    upper: Number | None
    p_value: Chance | None

    @model_validator(mode="after")
    def _within_its_limits(self) -> Self:
        numbers = [number for number in (self.lower, self.estimate, self.upper) if number is not None]
        is_whole = len(numbers) == (0 if self.p_value is None else 3)
        require(is_whole and is_rising(numbers), "its estimate is not within its limits")
        return self


class _Curve(Part):
    variable: Label
    reference: Number
    values: Annotated[list[Number], Field(min_length=2)]
    estimate: list[Number]
    lower: list[Number]
    upper: list[Number]
    rug: list[Number]

    @model_validator(mode="after")
    def _within_its_band(self) -> Self:
        lengths = {len(each) for each in (self.values, self.estimate, self.lower, self.upper)}
        require(len(lengths) == 1 and is_rising(self.values), "a curve does not follow its values")
        points = zip(self.lower, self.estimate, self.upper, strict=True)
        require(all(is_rising(list(point)) for point in points), "a curve is not within its band")
        return self


class Regression(Part):
    """The shape of what `inference.regression.table` gives."""

    variables: list[_Variable]
    rows: list[_Row]
    curves: list[_Curve]
    cuts: list[Number]
    imputations: PositiveCount
    ties: Literal["breslow", "efron"]
    is_robust: StrictBool

    @model_validator(mode="after")
    def _of_its_variables(self) -> Self:
        labels = {variable.label for variable in self.variables}
        named = {row.variable for row in self.rows} | {curve.variable for curve in self.curves}
        require(named <= labels, "it speaks of a variable that it lacks")
        periods = {row.period for row in self.rows} - {None}
        require(periods == set(range(len(self.cuts) + 1) if self.cuts else ()), "its periods are not those of its cuts")
        return self


class Scan(Part):
    """Each feature's coefficient alone, for the change that `units` name. One of several columns has none."""

    coefficients: list[Number | None]
    errors: list[Size | None]
    units: list[StrictStr]


def _owners(regression: Mapping[str, Any], features: list[Any]) -> dict[Any, Any]:
    """Name each variable's feature. An adjusted covariate stands for itself."""
    return {
        each["label"]: each["label"] if each["feature"] is None else features[each["feature"]]
        for each in regression["variables"]
    }


def regression_table(regression: Mapping[str, Any], features: list[Any], effect: str) -> pd.DataFrame:
    owners = _owners(regression, features)
    rows = [row | {"feature": owners[row["variable"]], effect: row["estimate"]} for row in regression["rows"]]
    numbers = [effect, "lower", "upper", "p_value"]
    table = pd.DataFrame(rows, columns=["feature", "term", "model", *numbers, "unit"])
    return table.astype(dict.fromkeys(numbers, float))


def curves_table(regression: Mapping[str, Any], effect: str) -> pd.DataFrame:
    rows = [
        (curve["variable"], value, curve["reference"], *numbers)
        for curve in regression["curves"]
        for value, *numbers in zip(*(curve[name] for name in ("values", "estimate", "lower", "upper")), strict=True)
    ]
    return pd.DataFrame(rows, columns=["column", "value", "reference", effect, "lower", "upper"])


def scan_columns(scan: Mapping[str, Any], effect: str, ratios: bool) -> dict[str, Any]:
    """Give a scan's columns of a result's table, with Wald's 95% limits."""
    coef, errors = np.array([scan["coefficients"], scan["errors"]], dtype=float)
    estimate, lower, upper = as_effects(np.array([coef, coef - _ERRORS * errors, coef + _ERRORS * errors]), ratios)
    own = {"coefficient": coef, "standard_error": errors, "unit": scan["units"]}
    return {effect: estimate, "lower": lower, "upper": upper} | own
