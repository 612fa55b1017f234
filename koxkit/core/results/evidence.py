"""The columns of a result's table, and the order of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from koxkit.core.results.recorded import (
    Recorded,
    has_knockoffs,
    has_levels,
)
from koxkit.core.results.regression import scan_columns
from koxkit.core.results.tree import least_within, nested_pairs
from koxkit.data.arrays import Floats, Ints


def evidence_columns(record: Recorded) -> tuple[dict[str, Any], list[Floats]]:
    """Give the columns of the evidence, and the keys that order its rows, most important first."""
    if has_knockoffs(record):
        return _knockoff_columns(record)
    return _own_columns(record)


def tree_columns(record: Recorded) -> dict[str, Any]:
    """Give the columns that place each row in the tree."""
    tree = record.details.tree
    assert tree is not None
    names = pd.Series([*record.features, None], dtype=object)  # the last for a node without a parent
    return {
        "members": list(map(len, record.members)),
        "correlation": np.array(tree.correlations, dtype=float),
        "likeliest": names.iloc[tree.likeliest].to_numpy(),
        "within": names.iloc[tree.parents].to_numpy(),
    }


def ranking(record: Recorded) -> Ints:
    """Give the numbers of the features, strongest first. A group that holds a discovery comes last, as it adds none."""
    verdict = record.details.verdict
    keys: list[Any] = [verdict.selected, *evidence_columns(record)[1], record.details.marginal]
    if tree := record.details.tree:
        keys.insert(1, least_within(nested_pairs(tree.parents), np.array(verdict.smallest_levels)) > verdict.level)
    return np.lexsort(keys[::-1])[::-1]


def _knockoff_columns(record: Recorded) -> tuple[dict[str, Any], list[Floats]]:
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


def _own_columns(record: Recorded) -> tuple[dict[str, Any], list[Floats]]:
    details = record.details
    columns: dict[str, Any] = dict(details.evidence)
    strength = [np.array(values) for values in columns.values()][:1]
    if has_levels(record):
        columns["q_value" if details.scan else "smallest_level"] = details.verdict.smallest_levels
        strength.insert(0, -np.array(details.verdict.smallest_levels, dtype=float))
    if details.scan:
        columns |= scan_columns(details.scan, details.model.effect_column, details.model.ratios)
    if any(details.directions) or details.shapes:
        columns["direction"] = details.directions
    if details.credible_sets:
        numbers = {k: number for number, found in enumerate(details.credible_sets, 1) for k in found["features"]}
        columns["credible_set"] = pd.array([numbers.get(k) for k in range(len(details.marginal))], dtype="Int64")
    return columns, strength
