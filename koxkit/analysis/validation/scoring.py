"""Scores predictions against an outcome. Intervals are from a bootstrap of its independent units."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from koxkit.analysis.clinical.survival_curves import curves_of_groups
from koxkit.analysis.validation.observation import Window
from koxkit.analysis.validation.scorer import Predicted, Scorer, within_folds
from koxkit.core import Model, Outcome
from koxkit.core.results.predictor import RISK_GROUPS, Predictor
from koxkit.core.results.validation import GAIN, OBSERVED_OVER_EXPECTED, Measure, Scores
from koxkit.data.arrays import Floats, Ints, codes_of
from koxkit.data.outcome import count_patients, end_rows, has_dependent_rows, strata_of, weights_of
from koxkit.data.resampling import independent_units
from koxkit.errors import catching_warnings
from koxkit.inference.regression.fitter import Fitter
from koxkit.notes import Note, remark, warning
from koxkit.survival.case_cohort import NO_ABSOLUTE_RISK, is_in_prentice_form
from koxkit.survival.periods import Course, stacked
from koxkit.survival.unpenalised import corrected_covariance, estimate_of, ordinary_fit

_RESAMPLES = 200
_IF_LARGE = 100
_LARGE = 20_000  # rows
_UPPER = 0.975  # the quantile of a limit
_LEAST_UNITS = 3.0  # effective ones
_NO_SPREAD = 1e-12
_BY_PERIOD = (
    "Some effects change with time, so the concordances and the slope use each period's own risk. The risk groups are "
    "by its mean, and their curves may cross."
)


def _slope(course: Course, outcome: Outcome, model: Model) -> Measure:
    """Estimate the calibration slope, the coefficient of the risk in a model of it alone, with Wald's limits."""
    name = "calibration slope"
    risk = course.risks[0]
    if len(course.cuts):
        rows, periods, outcome = stacked(Fitter(outcome, model).periods(list(course.cuts)))
        risk = course.risks[periods, rows]
    strata = codes_of(strata_of(outcome))
    within = risk - (np.bincount(strata, risk) / np.bincount(strata))[strata]
    if np.abs(within).max() <= _NO_SPREAD:
        return Measure(name, None, np.nan, np.nan, np.nan)
    problem, coef = ordinary_fit(within[:, None], outcome, model)
    (slope,), covariance = estimate_of(problem, coef)
    freedom = np.inf
    if has_dependent_rows(outcome):
        covariance, (freedom,) = corrected_covariance(problem, coef)
        covariance = covariance / problem.scale**2
    margin = float(special.stdtrit(freedom, _UPPER) * np.sqrt(covariance[0, 0]))
    return Measure(name, None, float(slope), float(slope - margin), float(slope + margin))


def _multiplier(outcome: Outcome, units: Ints) -> float:
    """Gives the standard errors between an estimate and its limit: t with k - 1 degrees, times sqrt(k / (k - 1)).

    The second factor is what a bootstrap of k units lacks. Units count by their events, as in Kish's effective size.
    """
    events = np.bincount(units, weights_of(outcome) * outcome.event)
    count = max(events.sum() ** 2 / (events @ events), _LEAST_UNITS)
    return float(special.stdtrit(count - 1, _UPPER) * np.sqrt(count / (count - 1)))


def _spreads(resampled: list[Any]) -> Floats:
    with catching_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a measure may have no value at all
        return np.nanstd(resampled, axis=0, ddof=1)


def _limits(name: str, estimate: float, margin: float) -> list[float]:
    """Give an estimate plus and minus a margin: on the logit scale for a share, and on the log scale for a ratio."""
    if name == OBSERVED_OVER_EXPECTED and estimate > 0:
        return (estimate * np.exp(np.array([-margin, margin]) / estimate)).tolist()
    if name == GAIN or not 0 < estimate < 1:
        return [estimate - margin, estimate + margin]
    margin /= estimate * (1 - estimate)
    return special.expit(special.logit(estimate) + np.array([-margin, margin])).tolist()


def _wilson(shares: Floats, sizes: Floats, multiplier: float) -> tuple[Floats, Floats]:
    """Gives Wilson's score limits of shares among so many, which keep their width when a share is 0 or 1."""
    pull = multiplier**2 / sizes
    centres = (shares + pull / 2) / (1 + pull)
    margins = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4) / (1 + pull)
    return (centres - margins).clip(0, shares), (centres + margins).clip(shares, 1)


def _calibration(
    scorer: Scorer, observed: list[Floats], resampled: list[list[Floats]], multiplier: float
) -> list[dict[str, float]]:
    """Gives a row for each group that was followed. Its size is that which would vary as its resamples do."""
    rows = []
    for place, shares in enumerate(observed):
        shares = shares.clip(0, 1)
        chances, sizes = scorer.groups_by(place)
        variances = _spreads([each[place] for each in resampled]) ** 2
        varies = variances > _NO_SPREAD
        sizes[varies] = (shares * (1 - shares))[varies] / variances[varies]
        columns = np.column_stack([chances, shares, *_wilson(shares, sizes.clip(1.0), multiplier)])
        for row in columns[np.isfinite(columns).all(axis=1)].tolist():
            named = zip(("predicted", "observed", "lower", "upper"), row, strict=True)
            rows.append({"time": scorer.by_time[place].time, **dict(named)})
    return rows


def _risk_groups(predicted: Predicted, outcome: Outcome, window: Window, grid: Floats) -> list[dict[str, Any]]:
    counting = window.counting(outcome)
    outcome = outcome.take(counting)
    groups = predicted.groups[counting]
    at_first = groups[end_rows(outcome)[0]]
    curves = curves_of_groups({name: at_first == number for number, name in enumerate(RISK_GROUPS)}, outcome, grid)
    if predicted.curves is not None:
        for curve in curves:
            number = RISK_GROUPS.index(curve["name"])
            mean = predicted.curves[number] / weights_of(outcome)[groups == number].sum()
            mean = mean[~np.isnan(np.cumsum(mean))]  # as far as each of its patients has a chance
            curve["predicted"] = (1 - mean if "survival" in curve else mean).round(4).tolist()
    return curves


def scores_of(
    predicted: Predicted, outcome: Outcome, window: Window, grid: Floats, model: Model, rng: np.random.Generator
) -> tuple[Scores, list[Note]]:
    """Gives the measures with their 95% limits, and notes on how they were taken."""
    scorer = Scorer(predicted, outcome, window, model.risk == "incidence")
    units = independent_units(outcome)
    count = int(units.max()) + 1
    resampled = []
    resampled_shares = []
    for _ in range(_RESAMPLES if len(outcome) <= _LARGE else _IF_LARGE):
        repeats = np.bincount(rng.integers(count, size=count), minlength=count)[units]
        values, shares = scorer.measures(repeats.astype(float))
        resampled.append(list(values.values()))
        resampled_shares.append(shares)
    estimates, observed = scorer.measures(np.ones(len(outcome)))
    multiplier = _multiplier(outcome, units)
    measures = [
        Measure(name, time, estimate, *_limits(name, estimate, multiplier * spread))
        for ((name, time), estimate), spread in zip(estimates.items(), _spreads(resampled).tolist(), strict=True)
    ]
    scores = Scores(
        patients=count_patients(outcome),
        events=outcome.n_events,
        measures=[*measures, _slope(predicted.course, within_folds(outcome, predicted.folds), model)],
        times=grid.tolist(),
        groups=_risk_groups(predicted, outcome, window, grid),
        calibration=_calibration(scorer, observed, resampled_shares, multiplier),
    )
    notes = scorer.notes()
    if len(predicted.course.cuts):
        notes.append(remark("survival-model", _BY_PERIOD))
    if is_in_prentice_form(outcome):
        notes.append(warning("design", f"only the concordance and the slope are given. {NO_ABSOLUTE_RISK}"))
    return scores, notes


def predicted_by(
    predictor: Predictor, risks: Floats, strata: Ints | None, outcome: Outcome, window: Window, grid: Floats
) -> Predicted:
    """`strata` number the baseline hazards of the `outcome`'s rows. Without them there are only risks."""
    groups = predictor.groups_of(risks[0])
    count = len(window.times)
    if predictor.baselines is None or strata is None or not count:
        return Predicted(risks[0], groups, None, None, predictor.course(risks))
    given = None if window.start is None else np.full(len(outcome), window.start)
    chances = predictor.chances(risks, strata, np.r_[window.times, grid], given)
    counting = window.counting(outcome)
    weights = weights_of(outcome)
    members = [counting & (groups == number) for number in range(len(RISK_GROUPS))]
    curves = np.array([weights[rows] @ chances[rows, count:] for rows in members])
    return Predicted(risks[0], groups, chances[:, :count], curves, predictor.course(risks))
