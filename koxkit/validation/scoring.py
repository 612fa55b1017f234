"""Scores predictions against an outcome. Intervals are from a bootstrap of its independent units."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from koxkit.clinical.survival_curves import curves_of_groups
from koxkit.core import Model, Outcome
from koxkit.cox.accuracy import AtOneTime, Concordance, Seen
from koxkit.cox.inference import estimate_of, ordinary_fit
from koxkit.cox.kaplan_meier import cumulative_incidence
from koxkit.data.arrays import Floats, Ints, mean_ranks
from koxkit.data.outcome import count_patients, end_rows, has_intervals, strata_of, units_of, weights_of
from koxkit.errors import catching_warnings
from koxkit.results.predictor import RISK_GROUPS, Predictor
from koxkit.results.validation import HARRELL, Measure, Scores

_RESAMPLES = 400
_IF_LARGE = 100
_LARGE = 20_000  # rows
_LIMITS = (0.025, 0.975)
_NORMAL_LIMIT = 1.959964
_EVENTS_A_GROUP = 25  # of the calibration plot
_GROUPS = (2, 10)  # the fewest and the most
_EVENT_SHARES = (0.25, 0.5, 0.75)  # that have happened by the usual times
_NO_SPREAD = 1e-12


class Predicted(NamedTuple):
    """For each row. Those of different `folds` come from different fits, and are not compared."""

    risk: Floats
    groups: Ints
    chances: Floats | None  # (rows, times)
    curves: Floats | None  # (groups, grid): the sums of the rows' weighted chances
    folds: Ints | None = None
    without_features: Floats | None = None  # the risk by the adjusted covariates alone


def usual_times(outcome: Outcome, last: float) -> Floats:
    """Round times by which about a quarter, a half and three quarters of the events have happened."""
    last = min(last, float(outcome.time.max()))
    exact = np.quantile(outcome.time[outcome.event], _EVENT_SHARES)
    times = np.unique([float(f"{time:.2g}") for time in exact])
    return times[(times < last) & (times >= outcome.time[outcome.event].min())]


def _within_folds(outcome: Outcome, folds: Ints | None) -> Outcome:
    if folds is None:
        return outcome
    return replace(outcome, strata=strata_of(outcome) * (folds.max() + 1) + folds)


def _slope(risk: Floats, outcome: Outcome, model: Model) -> Measure:
    name = "calibration slope"
    strata = np.unique(strata_of(outcome), return_inverse=True)[1]
    within = risk - (np.bincount(strata, risk) / np.bincount(strata))[strata]
    if np.abs(within).max() <= _NO_SPREAD:
        return Measure(name, None, np.nan, np.nan, np.nan)
    (slope,), covariance = estimate_of(*ordinary_fit(within[:, None], outcome, model))
    margin = _NORMAL_LIMIT * float(np.sqrt(covariance[0, 0]))
    return Measure(name, None, float(slope), float(slope - margin), float(slope + margin))


class _Scorer:
    """Every measure but the slope, under any case weights. What is sorted is sorted once."""

    def __init__(self, predicted: Predicted, outcome: Outcome, times: Floats, on_incidence: bool) -> None:
        self._outcome = outcome
        self._times = times.tolist()
        self._chances = predicted.chances
        compared = _within_folds(outcome, predicted.folds)
        self._concordance = Concordance(predicted.risk, compared, on_incidence)
        self._adjusted = None
        if predicted.without_features is not None:
            self._adjusted = Concordance(predicted.without_features, compared, on_incidence)
        if predicted.chances is None:
            self._at = [AtOneTime(predicted.risk, outcome, time, compared.strata) for time in self._times]
        else:
            pairs = zip(predicted.chances.T, self._times, strict=True)
            self._at = [AtOneTime(chance, outcome, time, predicted.folds) for chance, time in pairs]
            count = int(np.clip(outcome.n_events // _EVENTS_A_GROUP, *_GROUPS))
            shares = (mean_ranks(predicted.chances.sum(axis=1)) - 0.5) / len(outcome)
            self._alike = np.unique((shares * count).astype(np.int64), return_inverse=True)[1]

    def measures(self, weights: Floats) -> dict[tuple[str, float | None], float]:
        harrell = self._concordance.harrell(weights)
        found: dict[tuple[str, float | None], float] = {(HARRELL, None): harrell}
        if self._adjusted is not None:
            alone = self._adjusted.harrell(weights)
            found["concordance without the features", None] = alone
            found["gain in concordance", None] = harrell - alone
        if not self._times:
            return found
        seen = Seen(self._outcome, weights)
        found["Uno's concordance", max(self._times)] = self._concordance.uno(weights, seen, max(self._times))
        known = [seen.known_by(time) for time in self._times]
        scores = {"AUC": AtOneTime.auc}
        if self._chances is not None:
            scores |= {
                "Brier score": AtOneTime.brier,
                "Brier score of one chance for all": AtOneTime.brier_without_features,
            }
        for name, score in scores.items():
            found |= {(name, time): score(at, own) for time, at, own in zip(self._times, self._at, known, strict=True)}
        return found

    def observed(self, weights: Floats) -> Floats:
        """(groups of like chances, times): the share who had the event by then."""
        if self._chances is None:
            return np.empty((0, 0))
        shares = np.full((self._alike.max() + 1, len(self._times)), np.nan)
        weighted = replace(self._outcome, weights=weights)
        for group, own in enumerate(shares):
            present = weighted.take((self._alike == group) & (weights > 0))
            if len(present):
                own[:] = cumulative_incidence(present).extended(np.array(self._times))
        return shares

    def calibration(self, observed: Floats, limits: Floats) -> list[dict[str, float]]:
        if self._chances is None:
            return []
        weights = weights_of(self._outcome)
        rows = []
        for place, time in enumerate(self._times):
            means = np.bincount(self._alike, weights * self._chances[:, place]) / np.bincount(self._alike, weights)
            columns = np.column_stack([means, observed[:, place], *limits[:, :, place]]).tolist()
            rows += [
                {"time": time, **dict(zip(("predicted", "observed", "lower", "upper"), row, strict=True))}
                for row in columns
            ]
        return rows


def _limits(resampled: list[Any]) -> Floats:
    with catching_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a measure may have no value at all
        return np.nanquantile(resampled, _LIMITS, axis=0)


def _risk_groups(predicted: Predicted, outcome: Outcome, grid: Floats) -> list[dict[str, Any]]:
    at_first = predicted.groups[end_rows(outcome)[0]]
    curves = curves_of_groups({name: at_first == number for number, name in enumerate(RISK_GROUPS)}, outcome, grid)
    if predicted.curves is not None:
        for curve in curves:
            number = RISK_GROUPS.index(curve["name"])
            mean = predicted.curves[number] / weights_of(outcome)[predicted.groups == number].sum()
            curve["predicted"] = (1 - mean if "survival" in curve else mean).round(4).tolist()
    return curves


def scores_of(
    predicted: Predicted, outcome: Outcome, times: Floats, grid: Floats, model: Model, rng: np.random.Generator
) -> Scores:
    """With intervals there are no `times`."""
    assert not (has_intervals(outcome) and len(times))
    scorer = _Scorer(predicted, outcome, times, model.risk == "incidence")
    weights = weights_of(outcome)
    units = units_of(outcome)
    count = int(units.max()) + 1
    resampled = []
    observed = []
    for _ in range(_RESAMPLES if len(outcome) <= _LARGE else _IF_LARGE):
        drawn = weights * np.bincount(rng.integers(count, size=count), minlength=count)[units]
        resampled.append(list(scorer.measures(drawn).values()))
        observed.append(scorer.observed(drawn))
    estimates = scorer.measures(weights).items()
    measures = [
        Measure(*key, value, *own) for (key, value), own in zip(estimates, _limits(resampled).T.tolist(), strict=True)
    ]
    return Scores(
        patients=count_patients(outcome),
        events=outcome.n_events,
        measures=[*measures, _slope(predicted.risk, _within_folds(outcome, predicted.folds), model)],
        times=grid.tolist(),
        groups=_risk_groups(predicted, outcome, grid),
        calibration=scorer.calibration(scorer.observed(weights), _limits(observed)),
    )


def predicted_by(
    predictor: Predictor, risks: Floats, strata: Ints | None, weights: Floats, times: Floats, grid: Floats
) -> Predicted:
    """`strata` number the rows' baseline hazards. Without them there are only risks."""
    groups = predictor.groups_of(risks[0])
    baselines = predictor.baselines
    if baselines is None or strata is None or not len(times):
        return Predicted(risks[0], groups, None, None)
    chances = baselines.chances(risks, strata, np.r_[times, grid])
    members = (groups == np.arange(len(RISK_GROUPS))[:, None]) * weights
    return Predicted(risks[0], groups, chances[:, : len(times)], members @ chances[:, len(times) :])
