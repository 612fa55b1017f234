"""The warning that a selection leaves a strong signal unclaimed, as happens where near twins share one."""

import math

import numpy as np
from scipy import special

from koxkit.analysis.selected_model import SelectedModel
from koxkit.core import Cohort, Model
from koxkit.covariates.curves import bends
from koxkit.data.arrays import Bools, Floats, Ints, Singles, sums_by
from koxkit.data.cohort import complete_rows
from koxkit.data.resampling import independent_units
from koxkit.errors import listing
from koxkit.inference.kinds.ordinary import StudyKind
from koxkit.inference.null_model import NullModel
from koxkit.notes import Note, warning
from koxkit.runtime.collecting import collecting
from koxkit.runtime.setting import in_threads

_FALSE_ALARM = 0.001  # over all the columns
_SHAPES = 3
_EVENTS_PER_COLUMN = 10  # of the selection, for its model to be fitted
_MOST_COLUMNS = 40  # of the selection, beyond which that fit would take long
_NAMED = 5
_TINY = 1e-30
_TO_HIERARCHICAL = (
    "They may be too like other features to be found one by one. The method 'hierarchical' reports the smallest "
    "group that holds a signal. If you go on to it, report both answers."
)
_BESIDE_GROUPS = (
    "No group could claim it: its twins may lie in no one group, or in one that holds another discovery. A tree of "
    "your own can join them."
)


def _sizes(columns: Singles, residuals: Floats, units: Ints) -> Floats:
    """Score unit columns, with the larger of the pooled variance and the robust one by independent unit."""
    single = residuals.astype(np.float32)
    if units.max() + 1 == len(units):
        robust = np.einsum("ij,ij,i->j", columns, columns, single**2)
    else:
        robust = np.sum(sums_by(units, columns * single[:, None]) ** 2, axis=0)
    return np.abs(single @ columns) / np.sqrt(np.maximum(robust, np.mean(residuals**2)).clip(_TINY))


def _scores_beside(cohort: Cohort, model: Model, is_selected: Bools, rows: Bools) -> Floats:
    """Give each column's largest score on some rows, given splines of the selected ones: as a trend, a U or in time."""
    null = NullModel(cohort, model, rows, beside=cohort.covariates.values[:, is_selected])
    units = independent_units(null.outcome)

    def of_strip(strip: slice) -> Floats:
        lines = null.strip(strip).astype(np.float32)
        curves = null.unexplained(bends(lines * math.sqrt(len(lines)))[0], null.missing(strip))
        pairs = [(lines, null.residuals), (curves, null.residuals), (lines, null.timed_residuals)]
        return np.max([_sizes(own, outcome, units) for own, outcome in pairs if outcome is not None], axis=0)

    return np.concatenate(list(in_threads(of_strip, null.strips)))


def unclaimed_signal(chosen: SelectedModel, kind: StudyKind) -> list[Note]:
    """Warn if some features that no discovery holds plainly add to the model of the selection."""
    cohort = chosen.tested
    owners = cohort.covariates.groups
    is_selected = np.isin(owners, chosen.selected)
    rows = complete_rows(cohort, np.flatnonzero(np.r_[is_selected, np.ones(cohort.adjust.shape[1], dtype=bool)]))
    if not 0 < is_selected.sum() <= min(_MOST_COLUMNS, cohort.outcome.event[rows].sum() / _EVENTS_PER_COLUMN):
        return []
    with collecting():  # the selection has made any notes of the recasting
        (working,) = kind.recast([cohort])
    scores = _scores_beside(working, kind.working_model(chosen.model), is_selected, rows)

    claimed = {label for labels in chosen.record.selected_members for label in labels}
    strong = np.flatnonzero(scores > -special.ndtri(_FALSE_ALARM / (_SHAPES * len(scores)) / 2))
    features = dict.fromkeys(owners[strong[np.argsort(-scores[strong], kind="stable")]].tolist())
    names = [cohort.features[k] for k in features if claimed.isdisjoint(cohort.members[k])]
    if not names:
        return []
    statement = (
        f"at level {chosen.record.details.verdict.level:g}, a strong signal is left unclaimed. It shows in "
        f"{listing(names, _NAMED)}, given the selection alone. "
    )
    remedy = _TO_HIERARCHICAL if chosen.record.details.tree is None else _BESIDE_GROUPS
    return [warning("power", statement + remedy, names[:_NAMED])]
