"""All that the report says of the cohort itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.analysis.clinical.hazard_checks import proportionality
from koxkit.analysis.clinical.subgroups import curves_by_arm, trial_summary
from koxkit.analysis.clinical.survival_curves import curves_by, time_grid
from koxkit.analysis.selected_model import SelectedModel
from koxkit.data.cohort import Cohort, Treatment, columns_by_label
from koxkit.data.observed import Variable, adjusted_labels, rounded, variables_of
from koxkit.data.outcome import (
    Outcome,
    by_patient,
    censoring_of,
    competing_of,
    count_patients,
    count_units,
    end_rows,
    has_competing,
    has_intervals,
    optional_parts,
    patients_of,
    until_first_event,
)
from koxkit.errors import counted
from koxkit.inference.refit import labels_of
from koxkit.notes import as_note
from koxkit.survival.case_cohort import NO_ABSOLUTE_RISK, is_in_prentice_form
from koxkit.survival.kaplan_meier import cumulative_incidence, kaplan_meier, median_of

_MOST_DESCRIBED = 40  # variables in the baseline table
_CLOSEST = 3  # members that stand for a module there
_LEADING = 4  # features that get curves
_ENOUGH_ENTRANTS = 10  # for a curve to start
_FEWEST_TO_TRIM = 50  # patients, below which those first entrants are too large a share to pass over
_DIGITS_OF_A_LENGTH = 9  # beyond which two differences of times differ only by rounding
_MOST_COUNTED = 6  # values of a number, such as a stage or a grade


def _median(outcome: Outcome) -> float | None:
    median = median_of(kaplan_meier(outcome))
    return None if median is None else rounded(median)


def _from_enough_entrants(outcome: Outcome) -> Outcome:
    """Start follow-up when enough have entered, if an event came sooner, as ``start.time`` does in R's survfit.

    One death among the first two entrants would otherwise halve the whole curve.
    """
    entries = by_patient(outcome).entry
    if outcome.entry is None or entries is None or len(entries) < _FEWEST_TO_TRIM:
        return outcome
    start = np.sort(entries)[_ENOUGH_ENTRANTS - 1]
    later = outcome.time > start
    if later[outcome.event | competing_of(outcome)].all():
        return outcome
    return replace(outcome, entry=np.maximum(outcome.entry, start)).take(later)


def _course(followed: Outcome, notes: Sequence[str]) -> dict[str, Any]:
    """Describe when events happen: by Kaplan and Meier's median, or by Aalen and Johansen's if others compete."""
    whole = followed.take(until_first_event(followed))
    outcome = _from_enough_entrants(whole)
    span: dict[str, Any] = {}
    if outcome.entry is not None and by_patient(followed).entry is not None:
        span = {"span": [rounded(float(outcome.entry.min())), rounded(float(outcome.time.max()))]}
    if has_competing(whole):
        incidence = cumulative_incidence(outcome)
        median = median_of(replace(incidence, y=1 - incidence.y))
        competing = {"events": int(competing_of(whole).sum()), "final_incidence": rounded(float(incidence.y[-1]))}
        return span | {"median_survival": None if median is None else rounded(median), "competing": competing}
    if any(as_note(note).kind == "competing-events" for note in notes):
        return span | {"median_survival": None, "ignores_competing": True}
    return span | {"median_survival": _median(outcome)}


def _time_observed(outcome: Outcome) -> Outcome:
    """Give each patient one row, as long as all of theirs together, which ends as their last does."""
    last = outcome.take(end_rows(outcome)[1])
    if outcome.entry is None:
        return last
    lengths = np.bincount(patients_of(outcome), outcome.time - outcome.entry)
    longest = lengths.max()
    tied_again = (lengths / longest).round(_DIGITS_OF_A_LENGTH) * longest
    return replace(last, time=tied_again, entry=None, patients=None)


def medians(outcome: Outcome, notes: Sequence[str]) -> dict[str, Any]:
    """Give the median survival, and the median follow-up by reverse Kaplan-Meier (Schemper and Smith, 1996).

    An unweighted case-cohort sample tells neither.
    """
    course = _course(outcome, notes)
    if is_in_prentice_form(outcome):
        competing = {"competing": course["competing"] | {"final_incidence": None}} if "competing" in course else {}
        return {"median_follow_up": None, "median_survival": None, "withheld": NO_ABSOLUTE_RISK, **competing}
    return {"median_follow_up": _median(censoring_of(_time_observed(outcome))), **course}


def _structure(outcome: Outcome) -> dict[str, Any]:
    """Count the intervals, rows and clusters, where they differ from the patients."""
    counts: dict[str, Any] = {}
    if has_intervals(outcome):
        patients = by_patient(outcome)
        counts |= {"intervals": len(outcome), "with_event": patients.n_events}
    if outcome.owners is not None:  # the clusters are the patients
        counts |= {"rows": len(outcome), "with_event": count_patients(outcome.take(outcome.event))}
    elif outcome.clusters is not None:
        counts["clusters"] = count_units(outcome)
    return counts


def _arm(treatment: Treatment) -> Variable:
    values = treatment.treated.astype(float)
    return Variable(treatment.label, values[:, None], np.ones(len(values), dtype=bool), (), values)


def described(variable: Variable) -> dict[str, Any]:
    """Describe a categorical or a number with few values by its counts, and any other by its quartiles."""
    seen = variable.values[variable.seen]
    row: dict[str, Any] = {"variable": str(variable.label), "missing": int(np.sum(~variable.seen))}
    values, counts = np.unique(seen, return_counts=True)
    if variable.levels:
        return row | {"counts": [[variable.levels[int(k)], int(n)] for k, n in zip(values, counts, strict=True)]}
    if len(values) <= _MOST_COUNTED:
        return row | {"counts": [[f"{value:g}", int(n)] for value, n in zip(values, counts, strict=True)]}
    return row | {"quartiles": [rounded(value) for value in np.quantile(seen, [0.25, 0.5, 0.75])]}


def _baseline(cohort: Cohort, leading: list[Any]) -> dict[str, Any]:
    """Describe every variable of a narrow table; or the adjusted, leading and categorical ones of a wide table."""
    columns = columns_by_label(cohort)
    labels = list(columns)
    if len(labels) > _MOST_DESCRIBED:
        wanted = [*adjusted_labels(cohort), *leading, *(term.label for term in cohort.terms if term.levels)]
        chosen = set(list(dict.fromkeys(wanted))[:_MOST_DESCRIBED])
        labels = [label for label in labels if label in chosen]
    first = end_rows(cohort.outcome)[0]
    rows = [described(variable.take(first)) for variable in variables_of(cohort, labels)]
    return {"rows": rows, "not_shown": len(columns) - len(labels)}


def _preparation(cohort: Cohort) -> list[str]:
    """Write the sentences on who was left out and how the table was read, from the reader's notes."""
    sentences = []
    if cohort.left_out:
        start = count_patients(cohort.outcome) + sum(count for _, count in cohort.left_out)
        steps = ", then ".join(f"{count:,} {why}" for why, count in cohort.left_out)
        sentences.append(f"Of {counted(start, 'patient')}, we left out {steps}.")
    for note in map(as_note, cohort.notes):
        if note.role == "action":
            sentences.append(f"We {note.statement}")
        elif note.role == "fact":
            sentences.append(note.statement)
    if any(term.level is not None for term in cohort.terms):
        sentences.append("Each level of a categorical was compared with its commonest.")
    return sentences


def description(cohort: Cohort, chosen: SelectedModel, checks_hazards: bool = True) -> dict[str, Any]:
    """Describe a cohort, and the leading features of a selection from it, with any check of proportional hazards."""
    outcome = cohort.outcome
    grid = time_grid(cohort.outcome)
    tested = chosen.tested
    features = chosen.leading
    under_cox = checks_hazards and chosen.record.details.model.is_cox
    leading = list(variables_of(tested, labels_of(tested, features)))
    adjusted = list(variables_of(tested, adjusted_labels(tested))) if under_cox else []
    treatment = cohort.treatment
    if treatment is None:
        curves = [curves_by(variable, outcome, grid) for variable in leading[:_LEADING]]
        checked = leading
        trial = {}
    else:
        curves = curves_by_arm(treatment, leading if len(chosen.selected) else [], outcome, grid)
        checked = [_arm(treatment), *leading]
        trial = {"trial": trial_summary(treatment, leading, outcome)}
    return {
        "left_out": [list(step) for step in cohort.left_out],
        **medians(outcome, cohort.notes),
        **_structure(outcome),
        **trial,
        "model": optional_parts(by_patient(outcome)),
        "baseline": _baseline(cohort, [label for k in features for label in tested.members[k][:_CLOSEST]]),
        "times": grid.tolist(),
        "curves": [each for each in curves if each["groups"]],
        "proportionality": proportionality(adjusted, checked, chosen.checked_terms, outcome) if under_cox else None,
        "preparation": _preparation(cohort),
    }
