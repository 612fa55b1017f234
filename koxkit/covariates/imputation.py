"""Draws a cohort's missing values from their law given the rest of the row and the outcome.

One Markov chain visits each incomplete variable in turn. A model of the covariates proposes new values, and a
sparse Cox model accepts or rejects them, as in Bartlett, Seaman, White and Carpenter (2015). Both models are
refitted to the filled table as it goes, with the noise that their uncertainty calls for. Both start as straight lines,
and take on the curves, products and hidden groups that the filled table then shows.

The outcome matters: without it, a signal's neighbours still tell something of its true value, and so beat
their copies.
"""

from dataclasses import replace

import numpy as np

from koxkit.covariates.chain import Chain
from koxkit.covariates.covariate_model import is_tall
from koxkit.covariates.overlaps import sweeps_to_learn
from koxkit.data.arrays import Bools, Floats, Ints, in_parts
from koxkit.data.cohort import Cohort
from koxkit.runtime.setting import current_setting

IMPUTATION_SOURCE = "Bartlett, Seaman, White and Carpenter (2015), Statistical Methods in Medical Research 24, 462-487"
# Sweeps before the first imputation, in stages that each choose the factors and links anew.
_BURN_IN = (5, 12)
_SEARCHES = (3, 8)  # sweeps before each search for shapes. A second is made only if the first finds any.
_LEAST_SWEEPS = 12  # spread over the imputations
_MOST_BETWEEN = 3  # sweeps between any two
LARGE = 250_000  # cells, from which a table with few missing values makes several sweeps under one draw of the models
_FEW_MISSING = 0.1
_SWEEPS_IF_FEW = 4
_SOME_MISSING = 0.25
_SWEEPS_IF_SOME = 2
# Shares of the whole table. A wide table with more missing loses power to shared models and to rarer draws of them.
_NEARLY_COMPLETE = 0.001
_NEARLY_COMPLETE_IF_TALL = 0.05


def _side_by_side(blocks: list[Floats]) -> Floats:
    """Join blocks as ``hstack`` does, but with each column in one piece of memory."""
    table = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=table)


def _is_nearly_complete(is_missing: Bools) -> bool:
    if is_tall(*is_missing.shape):
        most = _NEARLY_COMPLETE_IF_TALL
    else:
        most = _NEARLY_COMPLETE
    return bool(np.count_nonzero(is_missing) <= most * is_missing.size)


def is_large_and_nearly_complete(cohort: Cohort) -> bool:
    """Tell whether a model of the covariates that is fitted to one imputation should serve for the others."""
    if cohort.gaps is None or cohort.gaps.size < LARGE:
        return False
    return _is_nearly_complete(cohort.gaps)


def _burn_in(is_missing: Bools) -> tuple[tuple[int, ...], int]:
    """Choose the sweeps of each stage of the burn-in, and how many are made under one draw of the models.

    With each draw, the models' distance from where they belong shrinks to about the share that is missing.
    """
    worst = np.count_nonzero(is_missing, axis=0).max() / len(is_missing)
    if is_missing.size < LARGE or worst > _SOME_MISSING:
        return _BURN_IN, 1
    if not (is_tall(*is_missing.shape) or _is_nearly_complete(is_missing)):
        return _BURN_IN, 1
    if worst > _FEW_MISSING:
        return _BURN_IN, _SWEEPS_IF_SOME
    return (sum(_BURN_IN),), _SWEEPS_IF_FEW


def imputations(
    cohort: Cohort,
    count: int,
    rng: np.random.Generator,
    *,
    blind: bool = False,
    estimated: Ints | None = None,
    auxiliary: Floats | None = None,
) -> list[Floats]:
    """Draw `count` sets of values for ``cohort.gaps`` from one chain, to pass to `filled`.

    This is the substantive-model-compatible imputation of Bartlett, Seaman, White and Carpenter (2015): a value x is
    drawn in proportion to p(x | the other covariates) p(outcome | all covariates). Call it through
    `completion.completed_tables`, which sets the count and describes the other parameters; or through
    `groundwork.Groundwork`, which has `auxiliary` columns in place of an outcome.
    """
    assert cohort.gaps is not None
    if estimated is None:
        estimated = np.empty(0, dtype=np.int64)
    between = max(1, min(_MOST_BETWEEN, _LEAST_SWEEPS // count))
    stages, under_one_draw = _burn_in(cohort.gaps)
    further = max(sweeps_to_learn(cohort) - sum(stages), 0)
    stages = (further + stages[0], *stages[1:])
    searches = [further + sweeps for sweeps in _SEARCHES]
    drawn = []
    with current_setting().watch("Imputing", sum(stages) + count * between) as advance:
        chain = Chain(cohort, None if blind else cohort.outcome, estimated, rng, auxiliary)

        made = 0

        def run(sweeps: int) -> None:
            nonlocal made
            for part in in_parts(sweeps, 1, under_one_draw):
                if searches and made >= searches[0]:
                    chain.search()
                    del searches[: len(searches) if chain.is_straight else 1]
                chain.run(part.stop - part.start)
                for _ in range(part.start, part.stop):
                    made += 1
                    advance()

        for sweeps in stages:
            chain.choose_anew()
            run(sweeps)
        for _ in range(count):
            run(between)
            drawn.append(chain.values())
    return drawn


def filled(cohort: Cohort, imputation: Floats) -> Cohort:
    """Give the cohort with one set of imputed values in its empty cells."""
    assert cohort.gaps is not None
    table = _side_by_side([cohort.covariates.values, cohort.adjust])
    p = len(cohort.columns)
    table.T.reshape(-1)[np.flatnonzero(cohort.gaps.T)] = imputation
    values = table[:, :p]
    adjust = table[:, p:].copy()
    values.flags.writeable = False
    given = np.hstack([adjust, cohort.covariates.given[:, adjust.shape[1] :]])
    return replace(cohort, covariates=replace(cohort.covariates, values=values, given=given), adjust=adjust)


def with_medians(cohort: Cohort) -> Cohort:
    """Give the cohort with each empty cell holding the median of its column's other values."""
    assert cohort.gaps is not None
    table = np.where(cohort.gaps, np.nan, np.hstack([cohort.covariates.values, cohort.adjust]))
    medians = np.nanquantile(table, 0.5, axis=0, method="lower")
    return filled(cohort, medians[np.nonzero(cohort.gaps.T)[0]])
