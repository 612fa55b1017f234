"""What reports need of a study."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd


class Comparison(Protocol):
    """The plan and the tables that `StudyResults` describes."""

    @property
    def plan(self) -> dict[str, Any]: ...

    @property
    def summary(self) -> pd.DataFrame: ...

    @property
    def differences(self) -> pd.DataFrame: ...

    @property
    def notes(self) -> list[str]: ...

    @property
    def warnings(self) -> list[str]: ...


def is_league(plan: Mapping[str, Any]) -> bool:
    """Tell whether a study's settings have labels."""
    return "label" in plan["settings"][0]


def has_level_axis(summary: pd.DataFrame) -> bool:
    """Tell whether some method has rows at several levels."""
    return bool((summary.groupby("method")["level"].nunique() > 1).any())
