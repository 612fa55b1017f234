"""The regression of the selected features, as a journal's table and in words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from koxkit.core.results.caveats import unpredicted
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_fixed_terms
from koxkit.core.results.regression import MULTIVARIABLE, UNIVARIABLE, curve_in_words, period_names
from koxkit.core.results.shapes import TIME, evidence_in_words
from koxkit.errors import listing
from koxkit.report.naming import shown
from koxkit.report.tables import cell, limits_text, p_text

_SOURCE = "Harrell (2015), Regression Modeling Strategies, second edition, doi:10.1007/978-3-319-19425-7"


def rows_of(result: Record, model: str) -> list[dict[str, Any]]:
    return [row for row in (result.details.regression or {}).get("rows", []) if row["model"] == model]


def compared(row: dict[str, Any]) -> str:
    """Say what a row compares, such as "III against I" or "per 10"."""
    return f"{row['at']} {row['unit']}".strip()


def _numbers(result: Record, row: dict[str, Any] | None) -> list[str]:
    if row is None:
        return ["", ""]
    if row["estimate"] is None:
        return ["not estimable", ""]
    numbers = [row[name] for name in ("estimate", "lower", "upper")]
    return [limits_text(numbers, result.details.model.ratios), p_text(row["p_value"])]


def table_2(result: Record) -> pd.DataFrame:
    """Set the univariable and the multivariable estimates side by side, as text."""
    regression = result.details.regression
    assert regression is not None
    periods = period_names(regression["cuts"], result.details.time_unit) if regression["cuts"] else []
    models = {model: {row["term"]: row for row in rows_of(result, model)} for model in (UNIVARIABLE, MULTIVARIABLE)}
    models = {model: rows for model, rows in models.items() if rows}
    text = []
    previous = None
    for term, row in max(models.values(), key=len).items():
        variable = cell(shown(result, row["variable"])) if row["variable"] != previous else ""
        previous = row["variable"]
        words = compared(row) + ("" if row["period"] is None else f", {periods[row['period']]}")
        text.append(
            [variable, cell(words), *(each for rows in models.values() for each in _numbers(result, rows.get(term)))]
        )
    headings = [heading for model in models for heading in (f"{model} (95% CI)", "p")]
    return pd.DataFrame(text, columns=["variable", "comparison", *headings])


def title(result: Record) -> str:
    model = result.details.model
    unit = result.details.time_unit
    return f"{model.effect.capitalize()}s" + ("" if model.ratios or not unit else f", with time in {unit}")


def _forms(result: Record, variables: list[dict[str, Any]]) -> Iterator[str]:
    curves: dict[str, list[str]] = {}
    for each in variables:
        if each["is_logged"] or each["knots"]:
            curves.setdefault(curve_in_words(each["is_logged"], each["knots"]), []).append(shown(result, each["label"]))
    yield from (f"{words} for {listing(names)}" for words, names in curves.items())
    if changing := [shown(result, each["label"]) for each in variables if TIME in each["shapes"]]:
        yield f"an effect for each period for {listing(changing)}"


def terms_in_words(result: Record) -> str:
    """Say which variables are more than a straight line that holds at all times, if any are."""
    clauses = list(_forms(result, (result.details.regression or {}).get("variables", [])))
    return f"The model has {'; '.join(clauses)}." if clauses else ""


def lacking(result: Record) -> str:
    """Say which features' evidence has a shape that the model lacks, if any has."""
    shapes = {shown(result, name): shape for name, shape in unpredicted(result).items()}
    return f"{evidence_in_words(shapes)} The model lacks that, and gives only an average." if shapes else ""


def how(result: Record) -> str:
    """Say how the estimates and their intervals were made."""
    regression = result.details.regression
    assert regression is not None
    model = result.details.model
    sentence = f"The univariable and multivariable {model.effect}s are from {model.description}"
    if model.ratios:
        sentence += f", with {regression['ties'].capitalize()}'s handling of ties"
    sentence += ", and have Wald's 95% intervals and p-values"
    if regression["is_robust"]:
        sentence += ", by the sandwich"
    if regression["imputations"] > 1:
        sentence += f", pooled over {regression['imputations']} imputations by Rubin's rules"
    return f"{sentence}."


def for_methods(result: Record) -> tuple[str, list[str]]:
    """Give sentences on the regression for the methods paragraph, and their references."""
    regression = result.details.regression
    if regression is None:
        return "", []
    sentences = [how(result)]
    if not has_fixed_terms(result):
        sentences.append(
            "A skewed number was taken on the log scale if that fitted better. Restricted cubic splines, and effects "
            "for each period, were added where robust score tests called for them."
        )
    sentences.append(terms_in_words(result))
    if result.details.question != "fixed":
        sentences.append("Those estimates do not allow for the selection, nor for the choice of terms.")
    has_splines = any(each["knots"] for each in regression["variables"])
    return " ".join(filter(None, sentences)), [_SOURCE] if has_splines else []
