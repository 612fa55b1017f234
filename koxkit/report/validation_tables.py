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
_SPLINE_DIGITS = 9
_MOST_FREQUENT = 20
_RUNNERS_UP = 5


def terms(predictor: Predictor) -> pd.DataFrame:
    """Write the formula of a risk, with the digits that a spline's terms need, as they nearly cancel."""
    table = predictor.table.head(_MOST_TERMS)
    digits = _SPLINE_DIGITS if any(each.knots for each in predictor.inputs) else _DIGITS
    return pd.DataFrame(
        {"term": table["term"].map(cell), "coefficient": table["coefficient"].map(f"{{:.{digits}g}}".format)}
    )


def baseline_risk(result: Record, found: Assessment | None = None) -> pd.DataFrame:
    """Give the baseline risk by the times of any validation, or else at the ticks of the cohort's curves."""
    assert result.details.predictor is not None
    assert result.details.cohort is not None
    scored = [each.time for each in found.scores.measures if each.time is not None] if found else []
    return result.details.predictor.baseline_table(scored or result.details.cohort["times"][::POINTS_A_TICK])


def baseline_risk_text(result: Record, found: Assessment | None) -> pd.DataFrame:
    table = baseline_risk(result, found).head(_MOST_TERMS)
    if not table["stratum"].any():
        table = table.drop(columns="stratum")
    text = table.map(lambda value: f"{value:.{_DIGITS}g}" if isinstance(value, float) else cell(value))
    return headed(text).rename(columns={"time": cell(time_heading(result, "time"))})


def headline(found: Assessment) -> str:
    sample = f"{counted(found.scores.patients, 'patient')} with {counted(found.scores.events, 'event')}"
    if found.sizes:
        return f"Concordance {found.concordance:.3f} in {len(found.sizes)} held-out folds of {sample}"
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
