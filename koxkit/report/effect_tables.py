"""A result's effects as text, and what a reader must be told of them."""

from typing import Any

import pandas as pd

from koxkit.core.results.caveats import beyond_the_effects, selected_effects, undescribed_shape
from koxkit.core.results.details import stand_ins
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups
from koxkit.errors import listing
from koxkit.report.naming import shown, shown_term
from koxkit.report.tables import cell, limits_text

_EVEN_ODDS = 0.5


def interval_text(result: Record, row: dict[str, Any], units: float = 1.0) -> str:
    """Write the effect of a change of so many of the row's units, with its limits."""
    model = result.details.model
    numbers = [row[name] for name in (model.effect_column, "lower", "upper")]
    return limits_text([number**units if model.ratios else number * units for number in numbers], model.ratios)


def effects_title(result: Record) -> str:
    details = result.details
    effects = f"{details.model.effect.capitalize()}s"
    if details.question == "marginal":
        return f"{effects} of each feature alone, beside any adjusted covariates."
    title = f"{effects}: model-based, and outside the FDR guarantee."
    if details.question == "fixed":
        return f"{effects} of the multivariable model."
    if details.model.refitted:
        return f"{title} The intervals do not allow for the selection."
    return f"{title} The first allow for the selection." if has_refits(result) else title


def has_refits(result: Record) -> bool:
    """Tell whether the posterior's effects have those of the multivariable model beside them."""
    return any("refit" in row for row in selected_effects(result))


def term_text(result: Record, row: dict[str, Any]) -> str:
    """Name a row's term, with its group if it is in one."""
    feature = result.features[row["feature"]]
    members = result.members[row["feature"]]
    if has_groups(result) and (node := stand_ins(result.details)[row["feature"]]) != row["feature"]:
        return cell(f"{shown_term(result, row['term'], members)} (for {shown(result, result.features[node])})")
    is_a_module = bool(result.details.loadings and result.details.loadings[row["feature"]])
    if is_a_module or members == [feature]:
        return cell(shown_term(result, row["term"], [feature]))
    return cell(f"{shown(result, feature)}: {shown_term(result, row['term'], members)}")


def brief_unit(row: dict[str, Any]) -> str:
    return row["unit"] if isinstance(row["unit"], str) else f"per {row.get('per', 'SD')}"


def _unit_text(result: Record, row: dict[str, Any]) -> str:
    if isinstance(row["unit"], str) or "per" in row:
        return cell(brief_unit(row))
    text = f"per SD of {row['unit']:.3g}"
    if "values" in row:
        low, high = row["values"]
        text += f"; for {high:g} against {low:g} it is {interval_text(result, row, (high - low) / row['unit'])}"
    return text


def marked_interval(result: Record, row: dict[str, Any]) -> str:
    """Write a row's effect and its limits, with an asterisk if they do not describe its shape."""
    return interval_text(result, row) + ("*" if undescribed_shape(result, row) else "")


def effects_footnote(result: Record) -> str:
    """Explain the asterisks among the effects, if there are any."""
    statement = beyond_the_effects(result)
    return f"* {statement}" if statement else ""


def _chance_text(result: Record, row: dict[str, Any]) -> str:
    """The posterior's chance of an effect says nothing of a shape that its terms lack."""
    return "-" if undescribed_shape(result, row) and "averaged" not in row else f"{row['probability']:.2f}"


def effects_text(result: Record) -> pd.DataFrame:
    effects = selected_effects(result)
    model = result.details.model
    rows = [[term_text(result, row), marked_interval(result, row), _unit_text(result, row)] for row in effects]
    text = pd.DataFrame(rows, columns=["feature", f"{model.effect} (95% interval)", "unit"])
    if not model.refitted:
        text["chance of an effect"] = [_chance_text(result, row) for row in effects]
    if has_refits(result):
        text["refitted"] = [limits_text(row["refit"], model.ratios) if "refit" in row else "-" for row in effects]
    return text


def why_one(result: Record) -> str:
    """Explain the limits and the medians of exactly 1, if there are any."""
    if result.details.model.refitted:
        return ""
    rows = [row for row in selected_effects(result) if not undescribed_shape(result, row)]
    at_one = {row["feature"]: row["probability"] for row in rows if 1 in (row["lower"], row["upper"])}
    if not at_one:
        return ""
    names = listing(shown(result, result.features[number]) for number in at_one)
    words = (
        f"A limit of exactly 1 ({names}) is no second verdict: to allow for the selection, the estimate keeps a chance "
        "of no effect at all, and that is over 2.5%."
    )
    if doubted := [shown(result, result.features[number]) for number, chance in at_one.items() if chance < _EVEN_ODDS]:
        words += f" For {listing(doubted)} it is over a half, so the median is 1 too."
    return words
