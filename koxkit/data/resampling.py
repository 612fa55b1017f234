"""Folds and permutations of a cohort's rows. `Outcome.take` gives the outcome of any subset."""

import numpy as np

from koxkit.data.arrays import Bools, Floats, in_parts, members
from koxkit.data.outcome import Outcome, first_rows_of_units, strata_of, units_of
from koxkit.errors import DataError


def balanced_folds(outcome: Outcome, count: int, rng: np.random.Generator) -> Bools:
    """(folds, rows) masks of training rows, with events and strata dealt evenly. No patient or cluster is divided.

    There are fewer folds than asked where one would hold no event.
    """
    units = units_of(outcome)
    has_event = np.bincount(units, outcome.event) > 0
    events = int(has_event.sum())
    if events < 2:
        raise DataError(f"Cross-validation needs at least 2 events, and there is {events}. Fix the penalty instead.")
    first_rows = first_rows_of_units(outcome)
    order = np.lexsort((rng.permutation(len(first_rows)), strata_of(outcome)[first_rows], ~has_event))
    count = min(count, events)
    fold = np.empty(len(order), dtype=np.int64)
    fold[order] = np.arange(len(order)) % count
    return fold[units] != np.arange(count)[:, None]


def permuted_within_strata(values: Floats, outcome: Outcome, count: int, rng: np.random.Generator) -> Floats:
    """(1 + count, rows), with the real order first. The rows must be independent."""
    shuffled = np.tile(values, (1 + count, 1))
    for rows in members(strata_of(outcome)):
        for part in in_parts(count, len(rows)):
            permutations = shuffled[1:][part]
            permutations[:, rows] = rng.permuted(permutations[:, rows], axis=1)
    return shuffled
