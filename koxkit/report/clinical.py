"""The cohort, the effects and their checks as tables: numbers for CSV, and text for people."""

from typing import Any

import pandas as pd

from koxkit.core.results.cohort_schema import POINTS_A_TICK
from koxkit.core.results.record import Record, beyond_the_effects, selected_effects, unsigned_selection, unsigned_shape
from koxkit.errors import counted, listing
from koxkit.report.tables import cell

_WITHIN_REASON = 1e-3, 1e3  # hazard ratios that are written out in full
_IN_THE_CURVES = {
    "curve": "Its evidence is a curve, so the groups need not lie in order.",
    "time": "Its effect changes with time, so the curves may draw together or cross.",
    "interaction": "Its evidence is an interaction, which curves by one feature may not show.",
}


def ratio_text(value: float) -> str:
    low, high = _WITHIN_REASON
    if not low <= value < high:
        return f"{value:.0e}"
    return f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def interval_text(result: Record, row: dict[str, Any], units: float = 1.0) -> str:
    """Write the effect of a change of so many of the row's units, with its limits."""
    model = result.details.model
    numbers = [row[name] for name in (model.effect_column, "lower", "upper")]
    if not model.ratios:
        return "{:.3g} ({:.3g} to {:.3g})".format(*(number * units for number in numbers))
    ratio, lower, upper = (ratio_text(number**units) for number in numbers)
    return f"{ratio} ({lower}\N{EN DASH}{upper})"


def effects_title(result: Record) -> str:
    model = result.details.model
    title = f"{model.effect.capitalize()}s: model-based, and outside the FDR guarantee."
    if not model.refitted:
        return title
    return f"{title} The intervals do not allow for the selection."


def term_text(result: Record, row: dict[str, Any]) -> str:
    """Name a row's term, with its group if it is in one."""
    feature = str(result.features[row["feature"]])
    term = row["term"]
    return cell(term if term == feature or term.startswith(f"{feature}=") else f"{feature}: {term}")


def _unit_text(result: Record, row: dict[str, Any]) -> str:
    if isinstance(row["unit"], str):
        return cell(row["unit"])
    text = f"per SD of {row['unit']:.3g}"
    if "values" in row:
        low, high = row["values"]
        text += f"; for {high:g} against {low:g} it is {interval_text(result, row, (high - low) / row['unit'])}"
    return text


def marked_interval(result: Record, row: dict[str, Any]) -> str:
    """Write a row's effect and its limits, with an asterisk if they do not describe its shape."""
    return interval_text(result, row) + ("*" if unsigned_shape(result, row["feature"]) else "")


def effects_footnote(result: Record) -> str:
    """Explain the asterisks among the effects, if there are any."""
    statement = beyond_the_effects(result)
    return f"* {statement}" if statement else ""


def _chance_text(result: Record, row: dict[str, Any]) -> str:
    """The posterior knows only trends, so its chance of an effect says nothing of another shape."""
    return "-" if unsigned_shape(result, row["feature"]) else f"{row['probability']:.2f}"


def effects_text(result: Record) -> pd.DataFrame:
    effects = selected_effects(result)
    rows = [[term_text(result, row), marked_interval(result, row), _unit_text(result, row)] for row in effects]
    text = pd.DataFrame(rows, columns=["feature", f"{result.details.model.effect} (95% interval)", "unit"])
    if not result.details.model.refitted:
        text["chance of an effect"] = [_chance_text(result, row) for row in effects]
    return text


def doubted(result: Record) -> str:
    """A sentence on selected features that the posterior would not have selected."""
    if result.details.model.refitted:
        return ""
    trends = [row for row in selected_effects(result) if not unsigned_shape(result, row["feature"])]
    names = dict.fromkeys(result.features[row["feature"]] for row in trends if row["probability"] < 0.5)
    if not names:
        return ""
    return (
        f"This model puts the probability of an effect below a half for {listing(names)}, so the median ratio is 1. "
        "The evidence may be weak, shared with correlated features, or not linear in the log hazard."
    )


def subgroup_ratio(row: dict[str, Any]) -> str:
    if row["hazard_ratio"] is None:
        return "too few events"
    ratio, lower, upper = (ratio_text(row[name]) for name in ("hazard_ratio", "lower", "upper"))
    return f"{ratio} ({lower}\N{EN DASH}{upper})"


def subgroups_text(trial: dict[str, Any]) -> pd.DataFrame:
    rows = []
    previous = None
    for row in trial["subgroups"]:
        variable = cell(row["variable"]) if row["variable"] != previous else ""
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


def _median(cohort: dict[str, Any], name: str) -> str:
    return "not reached" if cohort[name] is None else f"{cohort[name]:g}"


def has_time_observed(cohort: dict[str, Any]) -> bool:
    """Whether the median follow-up is a length of time. Before format 4, with entry, it was a point on the clock."""
    return "entry" not in cohort["model"] or "span" in cohort


def _follow_up(cohort: dict[str, Any]) -> str:
    median = _median(cohort, "median_follow_up")
    if not has_time_observed(cohort):
        return f"The median time of censoring, on the time scale of entry, was {median}."
    since_entry = ", counted from each patient's entry" if "entry" in cohort["model"] else ""
    of_a_row = " of a row" if "rows" in cohort else ""
    return f"Median follow-up{of_a_row} by reverse Kaplan-Meier was {median}{since_entry}, in the data's unit of time."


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
        end = f"{cohort['span'][1]:g}"
    else:
        whose = "On the time scale of entry, the" if "entry" in cohort["model"] else "The"
        end = "the end"
    if "competing" in cohort:
        half = "" if median is None else f" It passed one half at {median:g}."
        return f"{whose} cumulative incidence reached {cohort['competing']['final_incidence']:.0%} by {end}.{half}"
    if "entry" not in cohort["model"]:
        return f"The median {_waiting(result, cohort)} was {_median(cohort, 'median_survival')}."
    if median is None:
        return f"{whose} chance of staying event-free was still above one half at {end}."
    return f"{whose} chance of staying event-free fell to one half at {median:g}."


def overview(result: Record, cohort: dict[str, Any]) -> str:
    events = _events(result, cohort)
    if "competing" in cohort:
        events += f", and {counted(cohort['competing']['events'], 'competing event')}"
    sentences = [f"{events}."]
    if "withheld" in cohort:
        sentences.append(f"No median follow-up or survival is given. {cohort['withheld']}")
    else:
        sentences += [_follow_up(cohort), _course(result, cohort)]
    if "weights" in cohort["model"] and "withheld" not in cohort:
        sentences.append("These estimates use the case weights.")
    if not cohort["left_out"]:
        sentences.append("No patient was left out.")
    return " ".join(sentences)


def baseline(result: Record, cohort: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for row in cohort["baseline"]["rows"]:
        seen = cohort.get("rows", result.n_samples) - row["missing"]
        both = {"variable": row["variable"], "missing": row["missing"]}
        if "quartiles" in row:
            quartiles = dict(zip(("lower_quartile", "median", "upper_quartile"), row["quartiles"], strict=True))
            rows.append(both | {"patients": seen} | quartiles)
        for level, count in row.get("counts", []):
            rows.append(both | {"level": level, "patients": count, "percent": round(100 * count / seen, 1)})
    columns = ["variable", "level", "patients", "percent", "median", "lower_quartile", "upper_quartile", "missing"]
    return pd.DataFrame(rows, columns=columns).rename(columns={"patients": f"{_unit(cohort)}s"})


def baseline_text(result: Record, cohort: dict[str, Any]) -> pd.DataFrame:
    rows = []
    previous = None
    for row in baseline(result, cohort).rename(columns={"rows": "patients"}).itertuples():
        first = row.variable != previous
        previous = row.variable
        if pd.isna(row.level):
            level = ""
            summary = f"{cell(row.median)} ({cell(row.lower_quartile)} to {cell(row.upper_quartile)})"
        else:
            level = cell(row.level)
            summary = f"{row.patients:,} ({row.percent:.1f}%)"
        rows.append([cell(row.variable) if first else "", level, summary, f"{row.missing:,}" if first else ""])
    return pd.DataFrame(rows, columns=["variable", "level", "median (quartiles) or n (%)", "missing"])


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


def proportionality_text(cohort: dict[str, Any]) -> pd.DataFrame:
    rows = [
        [cell(name), f"{chi_square:.2f}", str(freedom), "< 0.001" if p < 0.001 else f"{p:.3f}"]
        for name, chi_square, freedom, p in cohort["proportionality"]["tests"]
    ]
    return pd.DataFrame(rows, columns=["variable", "chi-square", "df", "p-value"])
