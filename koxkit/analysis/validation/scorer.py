"""The measures of some predictions, in the cohort or in a resample of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koxkit.analysis.validation.observation import Window, followed_from_start, like_groups, observation_of
from koxkit.core import Outcome
from koxkit.core.results.validation import GAIN, HARRELL, OBSERVED_OVER_EXPECTED
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.outcome import strata_of, weights_of
from koxkit.data.resampling import in_undivided_stratum, independent_units
from koxkit.notes import Note, warning
from koxkit.survival.accuracy import AtOneTime, Concordance
from koxkit.survival.censoring_weights import Blocks, Seen
from koxkit.survival.periods import Course

_EVENTS_A_GROUP = 25  # of the calibration plot
_GROUPS = (2, 10)  # the fewest and the most


class Predicted(NamedTuple):
    """What was predicted for each row. Those of different `folds` come from different fits, and are not compared."""

    risk: Floats
    groups: Ints
    chances: Floats | None  # (rows, times), with NaN where the model gives none
    curves: Floats | None  # (groups, grid): the sums of the rows' weighted chances
    course: Course  # of the risk, where effects change with time
    folds: Ints | None = None
    without_features: Course | None = None  # the risk by the adjusted covariates alone


def within_folds(outcome: Outcome, folds: Ints | None) -> Outcome:
    """Makes each fold a stratum, or each part of a stratum that it holds."""
    if folds is None:
        return outcome
    return replace(outcome, strata=strata_of(outcome) * (folds.max() + 1) + folds)


class _ByOneTime(NamedTuple):
    """All that is scored by one time."""

    time: float
    rows: Bools  # those that can be
    scores: AtOneTime
    cases: Bools
    alike: Ints | None  # groups of like chances, if there are any
    alike_blocks: Blocks | None  # the same, if each group's own censoring is to be used


class Scorer:
    """Gives every measure but the slope. What is sorted is sorted once."""

    def __init__(self, predicted: Predicted, outcome: Outcome, window: Window, on_incidence: bool) -> None:
        self._outcome = outcome
        self._window = window
        self._counting = window.counting(outcome)
        self._predicted = predicted
        self._drawn_whole = in_undivided_stratum(outcome, independent_units(outcome))
        self._compared = within_folds(outcome, predicted.folds)
        self._concordance = Concordance(predicted.course, self._compared, on_incidence)
        self._adjusted = None
        if predicted.without_features is not None:
            self._adjusted = Concordance(predicted.without_features, self._compared, on_incidence)
        self.by_time: list[_ByOneTime] = []
        if len(window.times):
            self._observation = observation_of(outcome, predicted.risk)
            self._blocks = Blocks(outcome, *self._observation)
            self.by_time = [self._by(place, time) for place, time in enumerate(window.times.tolist())]

    def _observed_by(self, time: float, blocks: Blocks) -> Bools:
        """Marks the rows whose block was followed from the start to a time."""
        known = Seen(self._outcome, weights_of(self._outcome) * self._counting, blocks).known_by(time)
        reaching = np.bincount(blocks.of_rows, known)[blocks.of_rows] > 0
        return reaching & followed_from_start(self._outcome, blocks, self._window.start)

    def _by(self, place: int, time: float) -> _ByOneTime:
        outcome = self._outcome
        predicted = self._predicted
        # A stratum is left out whole, since the rest of its classes would not be a fair sample of it.
        strata = self._blocks.of_rows // (self._blocks.classes.max() + 1)
        lacking = np.bincount(strata, ~self._observed_by(time, self._blocks)) > 0
        rows = self._counting & ~lacking[strata]
        cases = outcome.event & (outcome.time <= time)
        if predicted.chances is None:
            scores = AtOneTime(predicted.risk, outcome, time, self._compared.strata)
            return _ByOneTime(time, rows, scores, cases, None, None)
        rows &= ~np.isnan(predicted.chances[:, place])
        chances = np.nan_to_num(predicted.chances[:, place])
        alike = np.zeros(len(outcome), dtype=np.int64)
        if rows.any():
            alike[rows] = like_groups(chances[rows], int(np.clip(outcome.n_events // _EVENTS_A_GROUP, *_GROUPS)))
        own_blocks = Blocks(outcome, classes=alike) if self._observation.strata is None else None
        return _ByOneTime(time, rows, AtOneTime(chances, outcome, time, predicted.folds), cases, alike, own_blocks)

    def notes(self) -> list[Note]:
        """Says how censoring was allowed for, and who could not be scored."""
        if not self.by_time:
            return []
        notes = [*self._window.notes(), *self._observation.notes()]
        for each in self.by_time:
            lost = int(np.sum(self._counting & ~each.rows))
            why = "was not followed all the way there, in this cohort or in the model's"
            if not each.rows.any():
                statement = f"nothing is scored by time {each.time:g}, as some stratum or class of risk {why}."
                notes.append(warning("survival-model", statement))
            elif lost:
                statement = (
                    f"the scores by time {each.time:g} leave out {lost:,} patients, whose stratum or fold {why}."
                )
                notes.append(warning("survival-model", statement))
        return notes

    def _observed(self, each: _ByOneTime, weights: Floats, known: Floats) -> Floats:
        """Gives each group's share with the event. On its own censoring, that is Aalen and Johansen's estimate."""
        assert each.alike is not None
        if each.alike_blocks is not None:
            known = Seen(self._outcome, weights * each.rows, each.alike_blocks).known_by(each.time)
        totals = np.bincount(each.alike, known)
        return np.bincount(each.alike, known * each.cases) / np.where(totals > 0, totals, np.nan)

    def _observed_over_expected(self, place: int, weights: Floats, known: Floats) -> float:
        """Give the share with the event by one of the times, over the mean of the chances that were predicted."""
        assert self._predicted.chances is not None
        each = self.by_time[place]
        counting = weights * each.rows
        expected = counting @ np.nan_to_num(self._predicted.chances[:, place]) * known.sum()
        return float(known @ each.cases * counting.sum() / expected) if expected else np.nan

    def measures(self, repeats: Floats) -> tuple[dict[tuple[str, float | None], float], list[Floats]]:
        """Gives the measures by name and time, and for each time the observed share in each group of like chances.

        Each row counts `repeats` times. The copies of a stratum that is drawn whole are not compared with each other.
        """
        weights = weights_of(self._outcome) * repeats
        in_pairs = np.where(self._drawn_whole, repeats.clip(1) ** -0.5, 1.0)
        harrell = self._concordance.harrell(weights * in_pairs)
        found: dict[tuple[str, float | None], float] = {(HARRELL, None): harrell}
        if self._adjusted is not None:
            alone = self._adjusted.harrell(weights * in_pairs)
            found["concordance without the features", None] = alone
            found[GAIN, None] = harrell - alone
        if not self.by_time:
            return found, []
        seen = Seen(self._outcome, weights * self._counting, self._blocks)
        last = self.by_time[-1]
        found["Uno's concordance", last.time] = self._concordance.uno(weights * in_pairs * last.rows, seen, last.time)
        pairs = [(each, seen.known_by(each.time) * each.rows) for each in self.by_time]
        if self._predicted.chances is None:  # so that only patients of one stratum are compared
            return found | {("AUC", each.time): each.scores.auc(known * in_pairs) for each, known in pairs}, []
        found |= {("AUC", each.time): each.scores.auc(known) for each, known in pairs}
        found |= {("Brier score", each.time): each.scores.brier(known) for each, known in pairs}
        for each, known in pairs:
            found["Brier score of one chance for all", each.time] = each.scores.brier_without_features(known)
        for place, (each, known) in enumerate(pairs):
            found[OBSERVED_OVER_EXPECTED, each.time] = self._observed_over_expected(place, weights, known)
        return found, [self._observed(each, weights, known) for each, known in pairs]

    def groups_by(self, place: int) -> tuple[Floats, Floats]:
        """Gives each group's mean chance by one of the times, and its effective size after Kish.

        The chance is NaN for a group that was not followed from the start.
        """
        each = self.by_time[place]
        assert each.alike is not None
        assert self._predicted.chances is not None
        weights = weights_of(self._outcome) * each.rows
        if each.alike_blocks is not None:
            weights = weights * followed_from_start(self._outcome, each.alike_blocks, self._window.start)
        totals = np.bincount(each.alike, weights)
        totals[totals == 0] = np.nan
        means = np.bincount(each.alike, weights * np.nan_to_num(self._predicted.chances[:, place])) / totals
        known = Seen(self._outcome, weights, each.alike_blocks or self._blocks).known_by(each.time)
        squares = np.bincount(each.alike, known**2)
        return means, np.bincount(each.alike, known) ** 2 / np.where(squares > 0, squares, np.nan)
