"""The cohort and its checks as tables: numbers for CSV, and text for people."""

from typing import Any

import pandas as pd

from koxkit.core.results.caveats import unsigned_selection
from koxkit.core.results.cohort_schema import POINTS_A_TICK, baseline_table
from koxkit.core.results.record import Record
from koxkit.core.results.shapes import TIME
from koxkit.errors import counted
from koxkit.report.naming import shown
from koxkit.report.tables import cell, limits_text, p_text

_IN_THE_CURVES = {
    "curve": "Its evidence is a curve, so the groups need not lie in order.",
    "time": "Its effect changes with time, so the curves may draw together or cross.",
    "interaction": "Its evidence is an interaction, which curves by one feature may not show.",
}


def subgroup_ratio(row: dict[str, Any]) -> str:
    if row["hazard_ratio"] is None:
        return "too few events"
    return limits_text([row[name] for name in ("hazard_ratio", "lower", "upper")], True)


def subgroups_text(result: Record, trial: dict[str, Any]) -> pd.DataFrame:
    rows = []
    previous = None
    for row in trial["subgroups"]:
        variable = cell(shown(result, row["variable"])) if row["variable"] != previous else ""
        previous = row["variable"]
        rows.append([variable, cell(row["subgroup"]), f"{row['events']:,} of {row['patients']:,}", subgroup_ratio(row)])
    return pd.DataFrame(rows, columns=["variable", "subgroup", "events", "hazard ratio (95% interval)"])


def _unit(cohort: dict[str, Any]) -> str:
    """What the tables count. Gap times and two eyes are several rows a patient."""
    return "row" if "rows" in cohort else "patient"


def comparison(cohort: dict[str, Any]) -> str:
    trial = cohort["trial"]
    control, treated = (
        f"'{name}' ({counted(size, _unit(cohort))})" for name, size in zip(trial["arms"], trial["sizes"], strict=True)
    )
    return f"Hazard ratios are of {treated} against {control}. Below 1, the first does better."


def flow(result: Record, cohort: dict[str, Any]) -> pd.DataFrame:
    left = result.n_samples + sum(count for _, count in cohort["left_out"])
    rows = [["Read", 0, left]]
    for why, count in cohort["left_out"]:
        left -= count
        rows.append([f"Less those {why}", count, left])
    return pd.DataFrame(rows, columns=["step", "left out", "patients"])


def has_recurrences(result: Record, cohort: dict[str, Any]) -> bool:
    return bool(cohort.get("with_event", result.n_events) < result.n_events)


def _events(result: Record, cohort: dict[str, Any]) -> str:
    patients = counted(result.n_samples, "patient")
    if "clusters" in cohort:
        patients += f" in {counted(cohort['clusters'], 'cluster')}"
    if "intervals" in cohort:
        patients += f", followed in {counted(cohort['intervals'], 'interval')},"
    if "rows" in cohort:
        patients += f", in {counted(cohort['rows'], 'row')},"
    events = f"{patients} had {counted(result.n_events, 'event')}"
    with_event = cohort.get("with_event", result.n_events)
    share = f"{with_event / result.n_samples:.0%}"
    if has_recurrences(result, cohort):
        return f"{events}; {with_event:,} ({share}) had at least one"
    return f"{events} ({share})"


def _with_unit(result: Record, time: float) -> str:
    return f"{time:g} {result.details.time_unit}".strip()


def median_text(result: Record, cohort: dict[str, Any], name: str) -> str:
    return "not reached" if cohort[name] is None else _with_unit(result, cohort[name])


def has_time_observed(cohort: dict[str, Any]) -> bool:
    """Whether the median follow-up is a length of time. Before format 4, with entry, it was a point on the clock."""
    return "entry" not in cohort["model"] or "span" in cohort


def _follow_up(result: Record, cohort: dict[str, Any]) -> str:
    median = median_text(result, cohort, "median_follow_up")
    if not has_time_observed(cohort):
        return f"The median time of censoring, on the time scale of entry, was {median}."
    since_entry = ", counted from each patient's entry" if "entry" in cohort["model"] else ""
    of_a_row = " of a row" if "rows" in cohort else ""
    unit = "" if result.details.time_unit else ", in the data's unit of time"
    return f"Median follow-up{of_a_row} by reverse Kaplan-Meier was {median}{since_entry}{unit}."


def _waiting(result: Record, cohort: dict[str, Any]) -> str:
    if "rows" in cohort:
        return "time to the event in a row"
    return "time to the first event" if has_recurrences(result, cohort) else "survival"


def _course(result: Record, cohort: dict[str, Any]) -> str:
    """When events happened. With delayed entry these are points on the clock, such as ages, and not lengths."""
    median = cohort["median_survival"]
    if "ignores_competing" in cohort:
        return "No median survival is given, as competing events may be among the censored."
    if "span" in cohort:
        whose = f"On the time scale of entry, for a patient who was event-free at {cohort['span'][0]:g}, the"
        end = _with_unit(result, cohort["span"][1])
    else:
        whose = "On the time scale of entry, the" if "entry" in cohort["model"] else "The"
        end = "the end"
    if "competing" in cohort:
        half = "" if median is None else f" It passed one half at {_with_unit(result, median)}."
        return f"{whose} cumulative incidence reached {cohort['competing']['final_incidence']:.0%} by {end}.{half}"
    if "entry" not in cohort["model"]:
        return f"The median {_waiting(result, cohort)} was {median_text(result, cohort, 'median_survival')}."
    if median is None:
        return f"{whose} chance of staying event-free was still above one half at {end}."
    return f"{whose} chance of staying event-free fell to one half at {_with_unit(result, median)}."


def overview(result: Record, cohort: dict[str, Any]) -> str:
    events = _events(result, cohort)
    if "competing" in cohort:
        events += f", and {counted(cohort['competing']['events'], 'competing event')}"
    sentences = [f"{events}."]
    if "withheld" in cohort:
        sentences.append(f"No median follow-up or survival is given. {cohort['withheld']}")
    else:
        sentences += [_follow_up(result, cohort), _course(result, cohort)]
    if "weights" in cohort["model"] and "withheld" not in cohort:
        sentences.append("These estimates use the case weights.")
    if not cohort["left_out"]:
        sentences.append("No patient was left out.")
    return " ".join(sentences)


def baseline(result: Record, cohort: dict[str, Any]) -> pd.DataFrame:
    table = baseline_table(cohort, cohort.get("rows", result.n_samples))
    return table.rename(columns={"patients": f"{_unit(cohort)}s"})


def _summaries(table: pd.DataFrame) -> dict[tuple[str, str], tuple[str, str]]:
    """Give by variable and level the text of each row of a baseline table, and of its missing values."""
    summaries = {}
    for row in table.itertuples():
        if pd.isna(row.level):
            level = ""
            summary = f"{cell(row.median)} ({cell(row.lower_quartile)} to {cell(row.upper_quartile)})"
        else:
            level = cell(row.level)
            summary = f"{row.patients:,} ({row.percent:.1f}%)"
        summaries[row.variable, level] = summary, f"{row.missing:,}"
    return summaries


def baseline_text(result: Record, cohort: dict[str, Any], outside: pd.DataFrame | None = None) -> pd.DataFrame:
    """Write Table 1, with any `outside` cohort's beside the model's own."""
    cohorts = [_summaries(baseline_table(cohort, cohort.get("rows", result.n_samples)))]
    headings = ["median (quartiles) or n (%)", "missing"]
    if outside is not None:
        cohorts.append(_summaries(outside))
        headings = ["the model's cohort", "missing", "the outside cohort", "missing"]
    rows = []
    for variable in dict.fromkeys(variable for variable, _ in cohorts[-1]):
        levels = dict.fromkeys(level for summaries in cohorts for own, level in summaries if own == variable)
        missing = [next(each[1] for key, each in summaries.items() if key[0] == variable) for summaries in cohorts]
        for place, level in enumerate(levels):
            row = [cell(shown(result, variable)) if not place else "", level]
            for summaries, count in zip(cohorts, missing, strict=True):
                row += [summaries.get((variable, level), ("0",))[0], "" if place else count]
            rows.append(row)
    return pd.DataFrame(rows, columns=["variable", "level", *headings])


def curve_name(cohort: dict[str, Any]) -> str:
    return "incidence" if "competing" in cohort else "survival"


def shape_in_curves(result: Record, variable: str) -> str:
    """Say how to read the curves by a selected variable whose evidence is no trend."""
    shapes = {str(name): shape for name, shape in unsigned_selection(result).items()}
    return _IN_THE_CURVES.get(shapes.get(variable, ""), "")


def survival(cohort: dict[str, Any]) -> pd.DataFrame:
    """The curves at their round times."""
    name = curve_name(cohort)
    rows = [
        [curves["variable"], group["name"], *values]
        for curves in cohort["curves"]
        for group in curves["groups"]
        for values in zip(
            cohort["times"][::POINTS_A_TICK], group["at_risk"], group[name][::POINTS_A_TICK], strict=False
        )
    ]
    return pd.DataFrame(rows, columns=["variable", "group", "time", "at_risk", name])


def proportionality(cohort: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(cohort["proportionality"]["tests"], columns=["variable", "chi_square", "df", "p_value"])


def proportionality_text(result: Record, cohort: dict[str, Any]) -> pd.DataFrame:
    check = cohort["proportionality"]
    variables = (result.details.regression or {}).get("variables", [])
    changing = {str(each["label"]) for each in variables if TIME in each["shapes"]}
    rows = []
    for name, chi_square, freedom, p_value in check["tests"]:
        form = check.get("forms", {}).get(name)
        words = shown(result, name) + (f", as {form}" if form else "")
        fitted = "by period" if name in changing else ""
        rows.append([cell(words), f"{chi_square:.2f}", str(freedom), p_text(p_value), fitted])
    text = pd.DataFrame(rows, columns=["variable", "chi-square", "df", "p-value", "in the model"])
    return text if changing else text.drop(columns="in the model")
