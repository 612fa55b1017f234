"""The figures of a survival paper: a forest plot, and Kaplan-Meier curves."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from koxkit.core.results.caveats import selected_effects, undescribed_shape
from koxkit.core.results.cohort_schema import POINTS_A_TICK
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import trial_of
from koxkit.core.results.shapes import BRIEFLY, TIME
from koxkit.errors import RecipeError, option, suggestion
from koxkit.report.clinical import subgroup_ratio
from koxkit.report.effect_tables import brief_unit, has_refits, interval_text, term_text
from koxkit.report.naming import shown, time_heading
from koxkit.report.style import BLUE, DASHED, GREY, LEGEND, SERIES, canvas, label

_MOST_TERMS = 50
_MEAN: dict[Any, str] = {TIME: ",\nmean over time"}
_LONGEST_TERM = 42  # characters
_REFIT_BELOW = 0.3  # of a row
_BETWEEN_VARIABLES = 0.5  # of a row
_WIDEST_RATIO = 50.0  # beyond which an interval runs off the axis
_TICKS = (
    (0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5),
    (0.2, 0.33, 0.5, 0.7, 1, 1.5, 2, 3, 5),
    (0.02, 0.05, 0.2, 0.5, 1, 2, 5, 20, 50),
)
_COLUMN_WIDTH = 3.6  # inches, as in a journal
_HEIGHTS = {"survival": "Share without the event", "incidence": "Cumulative incidence"}
_LINES = ("-", "--", "-.", ":")


def on_log_scale(axis: Axes, least: float, most: float) -> None:
    low, high = np.clip([min(least, 1) / 1.1, max(most, 1) * 1.1], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    ticks = next((each for each in _TICKS if each[0] / 1.2 <= low and high <= each[-1] * 1.2), _TICKS[-1])
    axis.set_xscale("log")
    axis.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.xaxis.set_minor_locator(NullLocator())
    axis.set(xlim=(low, high))


def _forest(axis: Axes, places: np.ndarray, estimates: np.ndarray, names: list[str], texts: list[str]) -> None:
    """Draw (3, rows) estimates and their limits, with the rows' names on the left and their texts on the right."""
    estimate, lower, upper = estimates
    axis.hlines(places, lower, upper, BLUE, linewidth=1.4)
    axis.plot(estimate, places, "s", color=BLUE, markersize=5)
    axis.set_ylim(places[-1] + 0.6, -0.6)
    axis.set_yticks(places, names)
    numbers = axis.secondary_yaxis("right")
    numbers.set_yticks(places, texts, fontsize=9)
    for side, spine in ((axis, "left"), (numbers, "right")):
        side.spines[spine].set_visible(False)
        side.tick_params(axis="y", length=0)


def plot_effects(result: Record) -> Figure:
    """A forest plot of the selected features' effects, up to the first 50 terms.

    A spline or an interaction is named and not drawn, as no one number describes it.

    Parameters
    ----------
    result
        Made with ``effects=True``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe="guided", effects=True, seed=0)
    >>> plot_effects(result).savefig("effects.svg")
    """
    model = result.details.model
    if result.details.effects is None:
        raise RecipeError(f"This result has no {model.effect}s. Run it again with {option('effects')}.")
    rows = selected_effects(result)[:_MOST_TERMS]
    if not rows:
        raise RecipeError(f"Nothing was selected, so there are no {model.effect}s to plot.")
    estimates = np.array([[row[name] for row in rows] for name in (model.effect_column, "lower", "upper")])
    shapes = ["" if row.get("averaged") == TIME else undescribed_shape(result, row) for row in rows]
    names = [
        label(term_text(result, row), _LONGEST_TERM)
        + ("" if shape else f", {label(brief_unit(row), 20)}{_MEAN.get(row.get('averaged'), '')}")
        for row, shape in zip(rows, shapes, strict=True)
    ]
    is_blank = list(map(bool, shapes))
    refits = np.where(is_blank, np.nan, np.array([row.get("refit", [np.nan] * 3) for row in rows]).T)
    figure, axis = canvas(height=0.9 + 0.24 * len(rows))
    axis.axvline(1 if model.ratios else 0, **DASHED)
    if has_refits(result):
        figure.set_figheight(1.2 + 0.28 * len(rows))
        below = np.arange(len(rows)) + _REFIT_BELOW
        axis.hlines(below, *refits[1:], GREY, linewidth=1)
        axis.plot(refits[0], below, "o", color=GREY, markerfacecolor="white", markersize=4, label="multivariable model")
    texts = [BRIEFLY[shape] if shape else interval_text(result, row) for row, shape in zip(rows, shapes, strict=True)]
    _forest(axis, np.arange(len(rows)), np.where(is_blank, np.nan, estimates), names, texts)
    if has_refits(result):
        axis.lines[-1].set_label("allowing for the selection")
        figure.legend(**LEGEND, ncols=2, reverse=True)
    if model.ratios:
        on_log_scale(axis, np.nanmin([estimates, refits]), np.nanmax([estimates, refits]))
    else:
        axis.locator_params(axis="x", nbins=4)
    axis.set_xlabel(f"{label(model.effect.capitalize(), 40)} (95% interval)")
    return figure


def plot_subgroups(result: Record) -> Figure:
    """A forest plot of a treatment's hazard ratio, over the levels or thirds of the leading features.

    Parameters
    ----------
    result
        Made with a ``treatment``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> result = koxkit.select(*koxkit.datasets.load("GBSG2"), treatment="horTh", seed=0)
    >>> len(plot_subgroups(result).axes)
    1
    """
    trial = trial_of(result)
    if trial is None:
        raise RecipeError(f"This result has no subgroups. Run it with {option('treatment')}.")
    rows = trial["subgroups"]
    estimates = np.array([[row[name] for row in rows] for name in ("hazard_ratio", "lower", "upper")], dtype=float)
    variables = [row["variable"] for row in rows]
    places = np.arange(len(rows)) + np.cumsum([0, *(a != b for a, b in pairwise(variables))]) * _BETWEEN_VARIABLES
    figure, axis = canvas(height=1.1 + 0.22 * places[-1])
    axis.axvline(1, **DASHED)
    axis.axvline(estimates[0, 0], color=GREY, linewidth=0.8)
    names = [
        f"{label(shown(result, row['variable']), 20)}: {label(row['subgroup'], 22)}".removesuffix(": ") for row in rows
    ]
    _forest(axis, places, estimates, names, list(map(subgroup_ratio, rows)))
    on_log_scale(axis, np.nanmin(estimates, initial=1), np.nanmax(estimates, initial=1))
    control, treated = (label(name, 24) for name in trial["arms"])
    axis.set_xlabel(f"Hazard ratio, {treated} against {control}")
    return figure


def plot_survival(result: Record, variable: str | None = None) -> Figure:
    """Kaplan-Meier curves with numbers at risk; or with competing events, Aalen-Johansen curves of the incidence.

    Parameters
    ----------
    result
        Of any method.
    variable
        One of the leading variables, to divide the patients by. By default the strongest.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe="guided")
    >>> plot_survival(result, "karno").savefig("survival.svg")
    """
    cohort = result.details.cohort
    if not cohort or not cohort["curves"]:
        raise RecipeError("This result holds no survival curves: it is in format 1, or has too few patients.")
    stored = {curves["variable"]: curves["groups"] for curves in cohort["curves"]}
    name = next(iter(stored)) if variable is None else str(variable)
    if name not in stored:
        raise RecipeError(f"Curves are kept only for the leading variables, not '{name}'. {suggestion(name, stored)}")
    return curves_figure(result, stored[name], cohort["times"], shown(result, name))


def curves_figure(result: Record, groups: list[dict[str, Any]], times: list[float], name: str) -> Figure:
    """Draw some groups' curves with their numbers at risk, and a pale band for any curve that was predicted."""
    kind = "incidence" if "incidence" in groups[0] else "survival"
    ticks = times[::POINTS_A_TICK]

    rows_height = 0.17 * len(groups)
    figure, (axis, counts) = canvas(2, 1, 3.3 + rows_height, _COLUMN_WIDTH, height_ratios=[2, rows_height])
    handles = []
    for row, (group, (colour, _), line) in enumerate(zip(groups, SERIES, _LINES, strict=False)):
        values = group[kind]
        predicted = group.get("predicted", [])[: len(values)]
        axis.plot(times[: len(predicted)], predicted, color=colour, linewidth=2.5, alpha=0.3)
        handles += axis.step(times[: len(values)], values, where="post", color=colour, linestyle=line, linewidth=1.3)
        for tick, count in zip(ticks, group["at_risk"], strict=True):
            counts.text(tick, row, str(count), ha="center", va="center", fontsize=8)
    margin = 0.07 * (times[-1] - times[0])
    limits = times[0] - margin, times[-1] + margin / 2
    axis.set(xlim=limits, ylim=(-0.02, 1.02), xlabel=label(time_heading(result)), ylabel=_HEIGHTS[kind])
    axis.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    names = [" " + label(group["name"], 14) for group in groups]  # matplotlib hides a label that begins with "_"
    options = {"frameon": False, "fontsize": 8, "title_fontproperties": {"size": 9, "weight": "bold"}}
    figure.legend(handles, names, title=label(name, 36), loc="outside upper center", ncols=2, **options)

    counts.set(xlim=limits, ylim=(len(groups) - 0.5, -0.5), xticks=[])
    counts.set_yticks(range(len(groups)), names, fontsize=8)
    counts.set_title("Number at risk", fontsize=8, loc="left", pad=3)
    counts.spines[:].set_visible(False)
    counts.tick_params(length=0, pad=8)
    return figure
