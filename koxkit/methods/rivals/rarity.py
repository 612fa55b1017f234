"""Which features have too few events behind them for a normal or a chi-square tail."""

import numpy as np

from koxkit.core import Cohort
from koxkit.data.arrays import Bools, Floats, members
from koxkit.data.cohort import complete_rows
from koxkit.survival.design_effects import effective_events

WORTH_RESAMPLING = 0.5  # a p-value beyond which the shape of the tail does not matter
_FEWEST_EVENTS = 20  # that the patients at a rare value must be expected to have


def _least_share(columns: Floats) -> float:
    """Give the least share of patients who differ from a column's median, or are at a categorical's reference level."""
    differing = columns != np.median(columns, axis=0)
    share = float(differing.mean(axis=0).min())
    if columns.shape[1] > 1 and np.isin(columns, (0, 1)).all() and columns.sum(axis=1).max() == 1:
        share = min(share, float(np.mean(~columns.any(axis=1))))
    return share


def is_rare(columns: Floats, seen: Bools, events: float) -> bool:
    """Tell whether a feature's rarest value is expected to have few of a cohort's effective `events`.

    This looks at the outcome alone and the covariates alone, and never at how the two relate.
    """
    return not seen.any() or bool(events * seen.mean() * _least_share(columns[seen]) < _FEWEST_EVENTS)


def rare_features(cohort: Cohort) -> Bools:
    """Mark the features that `is_rare` holds of."""
    events = effective_events(cohort.outcome)
    values = cohort.covariates.values
    features = members(cohort.covariates.groups)
    return np.array([is_rare(values[:, own], complete_rows(cohort, own), events) for own in features])
