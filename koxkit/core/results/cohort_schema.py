"""The type and range of each part of a cohort's description, in a saved result; and its baseline table."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, StrictStr, model_validator

from koxkit.core.results.schema_types import (
    Chance,
    Count,
    Label,
    Number,
    Part,
    Positive,
    PositiveCount,
    optional,
    require,
)

POINTS_A_TICK = 40  # of the times at which survival curves are kept; the numbers at risk are for every so many


class _Described(Part):
    variable: StrictStr
    missing: Count
    counts: list[tuple[StrictStr, PositiveCount]] = optional()
    quartiles: tuple[Number, Number, Number] = optional()

    @model_validator(mode="after")
    def _summarised(self) -> Self:
        require((self.counts is None) != (self.quartiles is None), "it needs either counts or quartiles")
        require(sorted(self.quartiles or ()) == list(self.quartiles or ()), "its quartiles are out of order")
        return self


class _Baseline(Part):
    rows: list[_Described]
    not_shown: Count


class Curve(Part):
    """One group's survival or incidence."""

    name: StrictStr
    patients: PositiveCount
    events: Count
    at_risk: list[Count]
    survival: list[Chance] = optional()
    incidence: list[Chance] = optional()

    def check_against(self, times: list[float], competing: bool) -> None:
        heights = self.incidence if competing else self.survival
        require(heights and len(heights) <= len(times), "a curve does not follow its times")
        require(heights == sorted(heights, reverse=not competing), "a curve turns back")
        require(len(self.at_risk) == len(times[::POINTS_A_TICK]), "a curve's numbers at risk do not follow its times")


class _Curves(Part):
    variable: StrictStr
    groups: Annotated[list[Curve], Field(min_length=1)]
    not_shown: Count


class _Proportionality(Part):
    patients: Count
    left_out: Count
    tests: list[tuple[StrictStr, Number, Count, Chance]]
    forms: dict[str, StrictStr] = optional()  # of the variables that are no straight lines


class _Competing(Part):
    events: Count
    final_incidence: Chance | None


class _Subgroup(Part):
    variable: StrictStr
    subgroup: StrictStr
    patients: Count
    events: Count
    hazard_ratio: Positive | None
    lower: Positive | None
    upper: Positive | None

    @model_validator(mode="after")
    def _within_its_limits(self) -> Self:
        numbers = [number for number in (self.lower, self.hazard_ratio, self.upper) if number is not None]
        require(len(numbers) in (0, 3) and numbers == sorted(numbers), "its ratio is not within its limits")
        return self


class _Trial(Part):
    treatment: Label
    arms: tuple[StrictStr, StrictStr]
    sizes: tuple[PositiveCount, PositiveCount]
    subgroups: Annotated[list[_Subgroup], Field(min_length=1)]


class Description(Part):
    """A cohort's description, as `analysis.clinical.description` gives it."""

    left_out: list[tuple[StrictStr, Count]]
    median_follow_up: Number | None
    median_survival: Number | None
    model: list[StrictStr]
    baseline: _Baseline
    times: Annotated[list[Number], Field(min_length=1)]
    curves: list[_Curves]
    proportionality: _Proportionality | None
    preparation: list[StrictStr]
    span: tuple[Number, Number] = optional()
    competing: _Competing = optional()
    trial: _Trial = optional()
    intervals: PositiveCount = optional()
    rows: PositiveCount = optional()
    withheld: StrictStr = optional()
    with_event: Count = optional()
    clusters: PositiveCount = optional()

    @model_validator(mode="after")
    def _on_one_clock(self) -> Self:
        require(self.times == sorted(self.times), "its times are out of order")
        lacks_incidence = self.competing and self.competing.final_incidence is None
        require(self.withheld or not lacks_incidence, "it lacks its final incidence")
        for curves in self.curves:
            for curve in curves.groups:
                curve.check_against(self.times, self.competing is not None)
        return self


def baseline_table(cohort: Mapping[str, Any], described: int) -> pd.DataFrame:
    """Give a description's counts and quartiles, a row for each level or number, among so many patients."""
    rows = []
    for row in cohort["baseline"]["rows"]:
        seen = described - row["missing"]
        both = {"variable": row["variable"], "missing": row["missing"]}
        if "quartiles" in row:
            quartiles = dict(zip(("lower_quartile", "median", "upper_quartile"), row["quartiles"], strict=True))
            rows.append(both | {"patients": seen} | quartiles)
        for level, count in row.get("counts", []):
            rows.append(both | {"level": level, "patients": count, "percent": round(100 * count / seen, 1)})
    columns = ["variable", "level", "patients", "percent", "median", "lower_quartile", "upper_quartile", "missing"]
    return pd.DataFrame(rows, columns=columns)
