"""Holds each chance, score and interval against the truth, for docs/validity.md: ``python -m benchmarks.truth``.

It runs every design of benchmarks/truth_designs.py under every law, and resumes. With the names of laws after it, it
only prints theirs.
"""

import re
import sys
import warnings
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

import koxkit
from benchmarks.common import publish, replicated, table
from benchmarks.truth_designs import ACTING, DESIGNS, HORIZON, LAWS, Sample
from koxkit.analysis.choosing import chosen_method
from koxkit.analysis.prediction.prediction_model import fitted_predictor
from koxkit.analysis.run import selection_on
from koxkit.core import Model
from koxkit.core.component import coerce
from koxkit.core.method_kind import with_model
from koxkit.covariates.completion import TO_PREDICT
from koxkit.data.arrays import Floats
from koxkit.data.outcome import simplified, weights_of
from koxkit.data.preparation import prepare, rows_with_outcome
from koxkit.errors import KoxkitError, RecipeError
from koxkit.survival.accuracy import Concordance
from koxkit.survival.unpenalised import ordinary_fit

SEED = 35
LARGE = 100_000  # patients, for the chances
_OUTSIDE = 40_000  # for the true scores
_MOST_STRATA = 1500
_LEAST_COVERAGE = 0.92
_UNSELECTED_RUNS = 200
_LAX = 0.999  # a level
_OF_EACH_MODEL = ("Cox", "Fine-Gray", "additive")  # the laws whose intervals are judged
_STRICT = 0.001  # a level
USUAL = 600  # for the intervals
_JUDGED = 2000  # new patients
_BATCH = 50  # replications
_MOST_BATCHES = 4
_IN_DOUBT = 0.925  # a share of intervals that cover
_INTERVALS = ("effects", "scores", "calibration")


def _sample(design: str, law: str, count: int, *stream: int) -> Sample:
    keys = [SEED, *design.encode(), *law.encode(), *stream]
    return DESIGNS[design](np.random.default_rng(keys), count, LAWS[law])


def _selected(sample: Sample, law: str, fdr: float) -> koxkit.Result:
    return koxkit.select(
        sample.table, **sample.options, model=LAWS[law].model, recipe="guided", fdr=fdr, effects=True, seed=SEED
    )


@cache
def _model(design: str, law: str, count: int = LARGE) -> koxkit.Result:
    """Gives a result whose predictor is from a large cohort, whose effects and checks are spared."""
    result = _selected(_sample(design, law, USUAL, 0), law, _STRICT)
    sample = _sample(design, law, count, 0)
    rows = sample.table
    if "strata" in rows and rows["strata"].nunique() > _MOST_STRATA:  # each of which takes a column
        rows = rows[rows["strata"] < _MOST_STRATA]
    cohort = prepare(rows, None, sample.options)
    method = with_model(chosen_method("guided", _STRICT), LAWS[law].model)
    rng = np.random.default_rng(SEED)
    chosen = selection_on(method, cohort, rng)
    predictor = fitted_predictor(cohort, chosen, chosen.refit(rng, TO_PREDICT))
    return replace(result, details=replace(result.details, predictor=predictor))


def _quietly(result: koxkit.Result, *arguments: Any, **options: Any) -> pd.DataFrame:
    """Predicts without the warnings of blanks and missing values, which the designs are meant to have."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return result.predict(*arguments, **options)


def _chances(result: koxkit.Result, sample: Sample, people: pd.DataFrame, start: float, time: float) -> Floats:
    """Gives the predicted chances of the event between two of the law's times."""
    given = {"given": start + sample.origin} if start + sample.origin else {}
    column = _quietly(result, people, time + sample.origin, **given).iloc[:, -1]
    return np.asarray(1 - column if column.name.startswith("survival") else column)


def chance_errors(design: str, law: str, count: int = LARGE) -> Floats:
    """Gives the errors of new patients' chances by two times, from the start and from later, or NaN where withheld."""
    result = _model(design, law, count)
    sample = _sample(design, law, _JUDGED, 1)
    errors = []
    for start, time in [(sample.start, HORIZON / 2), (sample.start, HORIZON), (HORIZON / 2, HORIZON)]:
        truth = LAWS[law].chance(sample.people, start, time)
        try:
            errors.append(_chances(result, sample, sample.people, start, time) - truth)
        except RecipeError:
            errors.append(truth * np.nan)
    return np.array(errors)


def _true_scores(predicted: Floats, truth: Floats) -> dict[str, float]:
    """Gives the expected AUC and Brier score, with each patient a case by their true chance and else a control."""
    order = np.argsort(predicted)
    cases = truth[order]
    controls = 1 - cases
    auc = cases @ (controls.cumsum() - controls / 2) / (cases.sum() * controls.sum())
    return {"AUC": float(auc), "Brier score": float(np.mean(truth * (1 - predicted) ** 2 + (1 - truth) * predicted**2))}


@cache
def _in_a_large_cohort(design: str, law: str) -> tuple[Sample, dict[str, float]]:
    """Gives a large outside cohort, and the measures that depend on how it was observed."""
    sample = _sample(design, law, _OUTSIDE, 2)
    followed = rows_with_outcome(sample.table, None, sample.options)
    outcome = simplified(replace(followed.outcome, time=followed.outcome.time - followed.landmark))
    risk = _quietly(_model(design, law), followed.table.frame)["risk"].to_numpy()
    model = coerce(Model, LAWS[law].model)
    harrell = Concordance(risk, outcome, model.risk == "incidence").harrell(weights_of(outcome))
    problem, (slope,) = ordinary_fit(risk[:, None], outcome, model)
    return sample, {"Harrell's concordance": harrell, "calibration slope": float(slope / problem.scale[0])}


@cache
def _by_formula(design: str, law: str, start: float) -> tuple[dict[str, float], Polynomial]:
    """Gives the true scores from a start, and the mean true chance as a function of the predicted one."""
    large = _in_a_large_cohort(design, law)[0]
    people = large.people[: _OUTSIDE // 4]
    predicted = _chances(_model(design, law), large, people, start, HORIZON)
    given = ~np.isnan(predicted)
    truth = LAWS[law].chance(people, start, HORIZON)[given]
    return _true_scores(predicted[given], truth), Polynomial.fit(predicted[given], truth, 3)


def _scored_from(found: Any, sample: Sample) -> float:
    """Reads from the notes the law's time from which chances were scored."""
    said = re.search(r"free of any event at time ([\d.]+),", " ".join(found.notes))
    return (float(said[1]) if said else 0.0) - sample.origin


def _covered(rows: pd.DataFrame, truth: Any) -> list[int]:
    """Counts the intervals that were given, and those that hold the truth."""
    return [int(rows["lower"].notna().sum()), int(np.sum((rows["lower"] <= truth) & (truth <= rows["upper"])))]


def _of_effects(sample: Sample, law: str, level: float = 0.1) -> list[int]:
    result = _selected(sample, law, level)
    assert result.effects is not None
    rows = result.effects[result.effects["feature"].isin(ACTING)]
    truth = LAWS[law].effects[[ACTING.index(name) for name in rows["feature"]]] * rows["unit"].astype(float)
    return _covered(rows, truth if LAWS[law].model == "additive" else np.exp(truth))


def _of_validation(design: str, law: str, sample: Sample, seed: int) -> list[int]:
    result = _model(design, law)
    if not len(result.coefficients):  # so that every score is trivial
        return [0, 0, 0, 0]
    truths = _in_a_large_cohort(design, law)[1]
    if sample.table[ACTING].isna().any(axis=None):  # whose scores are of the filled values, and have no formula
        return [0, 0, 0, 0]
    has_intervals = "id" in sample.options and "landmark" not in sample.options
    found = result.validate(sample.table, times=None if has_intervals else HORIZON + sample.origin, seed=seed)
    calibration = [0, 0]
    if len(found.calibration):
        scores, line = _by_formula(design, law, round(_scored_from(found, sample), 2))
        truths = truths | scores
        calibration = _covered(found.calibration, line(found.calibration["predicted"]))
    rows = found.table[found.table["measure"].isin(truths)]
    return [*_covered(rows, rows["measure"].map(truths)), *calibration]


def one(replication: int, design: str, law: str) -> list[int]:
    """Counts the intervals and those that cover: of effects, of the scores, and of the calibration's groups."""
    sample = _sample(design, law, USUAL, 3, replication)
    return [*_of_effects(sample, law), *_of_validation(design, law, sample, replication)]


def _without_selection(replication: int, design: str, law: str) -> list[int]:
    """Counts the effects' intervals at a level so lax that the acting features are nearly always kept."""
    sample = _sample(design, law, USUAL, 3, replication)
    return _of_effects(sample._replace(options=sample.options | {"include": ACTING}), law, _LAX)


def _misses(counts: dict[tuple[str, str], Floats]) -> str:
    """Lists the cells whose effects cover too seldom, with how much of that is due to the selection."""
    rows = []
    for (design, law), found in counts.items():
        if (share := _shares(found)[0]) < _LEAST_COVERAGE:
            kept = _shares(replicated(_without_selection, _UNSELECTED_RUNS, design, law))[0]
            power = found[:, 0].mean() / len(ACTING)
            figures = {
                "power": f"{power:.2f}",
                "covered if selected": _shown(share),
                "covered if all are kept": _shown(kept),
            }
            rows.append({"design": design, "law": law, **figures})
    return table(rows) if rows else "There are none."


def _largest_error(_: int, design: str, law: str) -> list[float]:
    """Gives whether the law takes the design, and the largest error of a chance, or NaN if none is given."""
    try:
        errors = np.abs(chance_errors(design, law))
    except KoxkitError:
        return [False, np.nan]
    return [True, np.nan if np.isnan(errors).all() else np.nanmax(errors)]


def _shares(counts: Floats) -> Floats:
    given = counts[:, ::2].sum(axis=0)
    return counts[:, 1::2].sum(axis=0) / np.where(given > 0, given, np.nan)


def _counts(design: str, law: str) -> Floats:
    """Adds replications for as long as some share is in doubt, so that a low one is no accident."""
    for batches in range(1, _MOST_BATCHES + 1):
        counts = replicated(one, batches * _BATCH, design, law)
        if not np.any(_shares(counts) < _IN_DOUBT):
            break
    return counts


def _shown(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"


def _tables(errors: pd.DataFrame, counts: dict[tuple[str, str], Floats]) -> tuple[str, str]:
    """Gives the errors by design and law, and each design's coverage over all laws with that of its worst."""
    rows = []
    for design in errors.index:
        own = [found for (label, _), found in counts.items() if label == design]
        pooled = _shares(np.vstack(own))
        least = np.fmin.reduce([_shares(found) for found in own])
        cells = ["-" if np.isnan(low) else f"{mean:.3f} ({low:.3f})" for mean, low in zip(pooled, least, strict=True)]
        rows.append({"design": design, **dict(zip(_INTERVALS, cells, strict=True)), "runs": sum(map(len, own))})
    return table(errors.reset_index(names="design")), table(rows)


def main(laws: list[str]) -> None:
    errors = pd.DataFrame("refused", index=list(DESIGNS), columns=list(LAWS))
    counts = {}
    for law in laws or LAWS:
        for design in DESIGNS:
            is_taken, error = replicated(_largest_error, 1, design, law)[0]
            if is_taken:
                errors.loc[design, law] = "withheld" if np.isnan(error) else _shown(error)
            if is_taken and law in _OF_EACH_MODEL:
                found = counts[design, law] = _counts(design, law)
                print(design, law, _shown(error), *map(_shown, _shares(found)), len(found), sep=" | ", flush=True)
    if not laws:
        for name, text in zip(("chances", "covering"), _tables(errors, counts), strict=True):
            publish("validity.md", name, text)
        publish("validity.md", "misses", _misses(counts))


if __name__ == "__main__":
    from benchmarks import truth  # by its real name, so that workers and the cache can find its functions

    truth.main(sys.argv[1:])
