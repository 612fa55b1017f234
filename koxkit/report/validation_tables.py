"""A predictor, a validation and a replication as words and tables of text."""

import numpy as np
import pandas as pd

from koxkit.core.results.cohort_schema import POINTS_A_TICK
from koxkit.core.results.predictor import Predictor
from koxkit.core.results.record import Record
from koxkit.core.results.validation import Assessment, Conjunction, unsigned_in
from koxkit.errors import counted
from koxkit.report.naming import shown, time_heading
from koxkit.report.tables import cell, headed

_MOST_TERMS = 40
_DIGITS = 5
_MOST_FREQUENT = 20
_RUNNERS_UP = 5


def _digits(predictor: Predictor) -> int:
    """Count the digits that the formula needs: one more for each power of ten that its largest product reaches.

    Large products nearly cancel, as a spline's do, or a calendar year's and the constant.
    """
    largest = 1.0
    for each in predictor.inputs:
        ends = np.array(range(len(each.levels)) if each.levels else each.fitted_range, dtype=float)
        largest = max(largest, np.abs(each.columns(ends) * each.coef[0]).max())
    return _DIGITS + int(np.log10(largest))


def terms(predictor: Predictor) -> pd.DataFrame:
    """Write the formula of a risk."""
    table = predictor.table.head(_MOST_TERMS)
    written = f"{{:.{_digits(predictor)}g}}".format
    return pd.DataFrame({"term": table["term"].map(cell), "coefficient": table["coefficient"].map(written)})


def constant(predictor: Predictor) -> str:
    """Write what is taken from the sum of a risk's terms."""
    return f"{predictor.centres[0]:.{_digits(predictor) + 1}g}"


def _shown_times(result: Record, found: Assessment | None) -> list[float]:
    """Give the times of any validation, or else the ticks of the cohort's curves."""
    assert result.details.cohort is not None
    scored = [each.time for each in found.scores.measures if each.time is not None] if found else []
    return scored or result.details.cohort["times"][::POINTS_A_TICK]


def baseline_risk(result: Record, found: Assessment | None = None) -> pd.DataFrame:
    """Give the baseline risk at every time that the model keeps, and at those that the report shows."""
    predictor = result.details.predictor
    assert predictor is not None
    kept = predictor.baselines.grid.tolist() if predictor.baselines else []
    return predictor.baseline_table([*kept, *_shown_times(result, found)])


def baseline_risk_text(result: Record, found: Assessment | None) -> pd.DataFrame:
    assert result.details.predictor is not None
    table = result.details.predictor.baseline_table(_shown_times(result, found)).head(_MOST_TERMS)
    if not table["stratum"].any():
        table = table.drop(columns="stratum")
    text = table.map(lambda value: f"{value:.{_DIGITS}g}" if isinstance(value, float) else cell(value))
    return headed(text).rename(columns={"time": cell(time_heading(result, "time"))})


def headline(found: Assessment) -> str:
    sample = f"{counted(found.scores.patients, 'patient')} with {counted(found.scores.events, 'event')}"
    if found.sizes:
        return f"Concordance {found.concordance:.3f} in {len(found.sizes)} held-out folds of {sample}"
    if (found.scores.patients, found.scores.events) == (found.result.n_samples, found.result.n_events):
        return f"Concordance {found.concordance:.3f} in {sample}, which may be the model's own"
    return f"Concordance {found.concordance:.3f} in an outside cohort of {sample}"


def how(found: Assessment) -> str:
    if not found.sizes:
        return f"The model was not refitted. Intervals are from a bootstrap, or the slope's fit. Seed {found.seed}."
    return (
        f"Imputation, selection and fit were redone in each fold, which selected {np.mean(found.sizes):.1f} features "
        "on average. Intervals are from a bootstrap of the held-out patients, or the slope's own fit. They leave out "
        f"how the model varies, and so are somewhat narrow. Seed {found.seed}."
    )


def measures(found: Assessment) -> pd.DataFrame:
    rows = []
    for name, time, estimate, lower, upper in found.scores.measures:
        numbers = "-" if np.isnan(estimate) else f"{estimate:.3f} ({lower:.3f} to {upper:.3f})"
        rows.append([name, "" if time is None else f"{time:g}", numbers])
    return pd.DataFrame(rows, columns=["measure", cell(time_heading(found.result, "time")), "estimate (95% interval)"])


def frequencies(found: Assessment) -> pd.DataFrame:
    folds = len(found.sizes)
    rows = [
        [cell(shown(found.result, name)), f"{round(share * folds)} of {folds}"]
        for name, share in found.shares[:_MOST_FREQUENT]
        if share
    ]
    return pd.DataFrame(rows, columns=["feature", "folds that selected it"])


def replicated(found: Conjunction) -> str:
    verb = "are associated with the outcome" if found.of_association else "matter"
    return (
        f"{len(found.selected)} of {counted(len(found.features), 'feature')} {verb} in at least {found.at_least} of "
        f"{len(found.cohorts)} cohorts, at FDR {found.level:g}"
    )


def by_cohort(found: Conjunction) -> pd.DataFrame:
    top = found.table.head(len(found.selected) + _RUNNERS_UP).map(cell)
    count = len(found.cohorts)
    return pd.concat([headed(top.iloc[:, :-count]), top.iloc[:, -count:].rename(columns=cell)], axis=1)


def signs(found: Conjunction) -> str:
    """Explains the signs, which in trials are about the treatment's effect."""
    raised = "the treatment's hazard ratio" if found.effect_name.startswith("interaction") else "the risk"
    unsigned = " ~ is a shape with no sign," if unsigned_in(found).any() else ""
    return (
        f"Signs follow the cohorts in order: + raises {raised}, - lowers it,{unsigned} ? is unclear or coded "
        "otherwise, and a dot is absent."
    )
