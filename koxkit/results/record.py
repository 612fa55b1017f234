"""All that is kept of one run. It holds no component and no patient's row."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.arrays import Floats

NO_GUARANTEE = "none"
RATES = {"fdr": "FDR", "modified-fdr": "modified FDR", "pfer": "PFER", "k-fwer": "k-FWER", NO_GUARANTEE: "none"}
_CONDITIONS = "patients are independent, and censoring does not depend on the null features"


@dataclass(frozen=True)
class Verdict:
    """The selection and its claim: all that another filter would change. Lists follow the order of the features."""

    error_rate: str
    level: float
    claim: str
    description: str
    citation: str
    threshold: float | None
    why_empty: str
    selected: list[bool]
    e_values: list[float | None]
    smallest_levels: list[float | None]


@dataclass(frozen=True)
class Details:
    """What the table, the notes and the reports are made from."""

    verdict: Verdict
    evidence: dict[str, list[float]]  # the columns of a method that draws no knockoffs
    directions: list[str]
    marginal: list[float]  # each feature's own association with the outcome, to break ties in the table
    assumption: str
    descriptions: dict[str, str]  # phrases for the methods paragraph
    citations: list[str]
    tuning: dict[str, Any] | None
    remarks: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    features: list[Any]
    members: list[list[Any]]
    contrasts: Floats
    n_samples: int
    n_events: int
    seed: int
    recipe: dict[str, Any]
    data_hash: str
    versions: dict[str, str]
    diagnostics: dict[str, Any]
    details: Details

    @property
    def selected(self) -> list[Any]:
        """The selected features, in the order of the input: names, or column numbers for an array."""
        return list(compress(self.features, self.details.verdict.selected))

    @property
    def table(self) -> pd.DataFrame:
        """The evidence, one row a feature, strongest first."""
        columns, strength = _knockoff_columns(self) if has_knockoffs(self) else _own_columns(self.details)
        selected = self.details.verdict.selected
        table = pd.DataFrame({"feature": self.features, "selected": selected, **columns})
        keys: list[Any] = [selected, *strength, self.details.marginal]
        weakest_first = np.lexsort(keys[::-1])
        return table.iloc[weakest_first[::-1]].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """All that was assumed, left out or worth a warning."""
        verdict = self.details.verdict
        notes = list(self.details.remarks)
        notes += [doubt["note"] for doubt in self.diagnostics.get("doubts", []) if verdict.selected[doubt["feature"]]]
        if verdict.why_empty:
            notes.append(verdict.why_empty)
        return notes

    @property
    def guarantee(self) -> str:
        """What is guaranteed, and on what assumptions."""
        verdict = self.details.verdict
        if verdict.error_rate == NO_GUARANTEE:
            return f"{verdict.claim}."
        return f"{verdict.claim}, provided that {self.details.assumption}; and that {_CONDITIONS}."


def has_knockoffs(record: Record) -> bool:
    return len(record.contrasts) > 0


def _knockoff_columns(record: Record) -> tuple[dict[str, Any], list[Floats]]:
    """The columns, and the keys that order them, most important first."""
    verdict = record.details.verdict
    statistic = record.contrasts.mean(axis=0)
    e_values = np.array(verdict.e_values, dtype=float)
    smallest = np.array(verdict.smallest_levels, dtype=float)
    wins = (record.contrasts > 0).mean(axis=0)
    columns = {
        "statistic": statistic,
        "direction": record.details.directions,
        "e_value": e_values,
        "smallest_level": smallest,
        "win_rate": wins,
    }
    return columns, [-np.nan_to_num(smallest, nan=np.inf), np.nan_to_num(e_values), wins, statistic]


def _own_columns(details: Details) -> tuple[dict[str, Any], list[Floats]]:
    columns: dict[str, Any] = dict(details.evidence)
    strength = [np.array(values) for values in columns.values()]
    if any(details.directions):
        columns["direction"] = details.directions
    return columns, strength[:1]
