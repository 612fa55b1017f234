"""A predictor, a validation and a replication as words and tables of text."""

import numpy as np
import pandas as pd

from koxkit.core.results.predictor import Predictor
from koxkit.core.results.validation import Assessment, Conjunction, unsigned_in
from koxkit.errors import counted
from koxkit.report.tables import cell, headed

_MOST_TERMS = 40
_MOST_FREQUENT = 20
_RUNNERS_UP = 5


def terms(predictor: Predictor) -> pd.DataFrame:
    return predictor.table[["term", "coefficient"]].head(_MOST_TERMS).map(cell)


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
    return pd.DataFrame(rows, columns=["measure", "time", "estimate (95% interval)"])


def frequencies(found: Assessment) -> pd.DataFrame:
    folds = len(found.sizes)
    rows = [
        [cell(name), f"{round(share * folds)} of {folds}"] for name, share in found.shares[:_MOST_FREQUENT] if share
    ]
    return pd.DataFrame(rows, columns=["feature", "folds that selected it"])


def replicated(found: Conjunction) -> str:
    return (
        f"{len(found.selected)} of {counted(len(found.features), 'feature')} matter in at least {found.at_least} of "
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
