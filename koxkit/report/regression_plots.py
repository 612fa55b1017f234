"""The figures of a regression and of a scan: curves, effects by period, and a volcano plot."""

import math
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record
from koxkit.core.results.regression import MULTIVARIABLE, as_effects
from koxkit.errors import RecipeError, counted, option
from koxkit.report.naming import shown, time_heading
from koxkit.report.regression_tables import compared, rows_of
from koxkit.report.style import BLUE, DASHED, GREY, INK, LEGEND, SERIES, canvas, label, wrapped

_MOST_PANELS = 9
_PANELS_A_ROW = 3
_PANEL_HEIGHT = 2.3  # inches
_PANEL_WIDTH = 3.6  # of one alone, as a journal's column
_BAND = 0.5  # of a period's width, over which its comparisons are spread
_MOST_NAMED = 10  # features in a volcano plot
_NAMES_APART = (0.16, 0.045)  # shares of the two axes
_MOST_VECTOR_POINTS = 5000
_WIDE_RANGE = 8.0  # a ratio of the ends of an axis, from which its ticks are 1, 2 and 5
_VAST_RANGE = 300.0  # and from which they are powers of ten


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, _PANELS_A_ROW)
    rows = math.ceil(count / columns)
    width = _PANEL_WIDTH * min(columns, 2)
    figure, axes = canvas(rows, columns, _PANEL_HEIGHT * rows + 0.3, width, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def _logarithmic(axis: Axes, which: str) -> None:
    """Put one axis on the log scale, with plain numbers at its ticks."""
    own = axis.xaxis if which == "x" else axis.yaxis
    axis.set(**{f"{which}scale": "log"})
    axis.autoscale_view()
    low, high = own.get_view_interval()
    if high < _WIDE_RANGE * low:
        own.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    else:
        own.set_major_locator(LogLocator(subs=(1.0,) if high > _VAST_RANGE * low else (1.0, 2.0, 5.0)))
    own.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    own.set_minor_formatter(NullFormatter())
    axis.tick_params(which="minor", length=0)


def _effect_axis(result: Record, axis: Axes) -> None:
    model = result.details.model
    axis.axhline(1 if model.ratios else 0, **DASHED)
    if model.ratios:
        _logarithmic(axis, "y")
    axis.set_ylabel(wrapped(model.effect.capitalize(), 24), fontsize=9)


def _regression_of(result: Record) -> dict[str, Any]:
    if result.details.regression is None:
        raise RecipeError(f"This result has no regression. Run it again with {option('effects')}.")
    return result.details.regression


def plot_curves(result: Record) -> Figure:
    """Each logarithm or spline of the multivariable model, up to nine, with its band, its reference value and a rug.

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
    >>> X, y = koxkit.datasets.load("GBSG2")
    >>> result = koxkit.select(X, y, recipe="guided", effects=True, seed=0)
    >>> plot_curves(result).savefig("curves.svg")
    """
    regression = _regression_of(result)
    curves = regression["curves"][:_MOST_PANELS]
    if not curves:
        raise RecipeError("The multivariable model has only straight lines, so there are no curves to plot.")
    variables = {each["label"]: each for each in regression["variables"]}
    figure, axes = _panels(len(curves))
    for axis, curve in zip(axes, curves, strict=True):
        values = curve["values"]
        axis.fill_between(values, curve["lower"], curve["upper"], color=BLUE, alpha=0.18, linewidth=0)
        axis.plot(values, curve["estimate"], color=BLUE, linewidth=1.6)
        axis.plot(curve["reference"], float(result.details.model.ratios), "o", color=INK, markersize=4)
        on_the_floor = axis.get_xaxis_transform()
        axis.vlines(curve["rug"], 0, 0.04, INK, linewidth=0.4, alpha=0.6, transform=on_the_floor)
        axis.margins(y=0.1)
        _effect_axis(result, axis)
        if variables[curve["variable"]]["is_logged"] and variables[curve["variable"]]["knots"] and values[0] > 0:
            _logarithmic(axis, "x")
        axis.set_xlabel(wrapped(shown(result, curve["variable"]), 30), fontsize=9)
        axis.set_title(f"Against {curve['reference']:.12g}", fontsize=9)
    return figure


def _by_variable(result: Record) -> Iterator[tuple[Any, list[dict[str, Any]]]]:
    rows = [row for row in rows_of(result, MULTIVARIABLE) if row["period"] is not None]
    return ((variable, list(own)) for variable, own in groupby(rows, key=lambda row: row["variable"]))


def has_periods(result: Record) -> bool:
    return any(_by_variable(result))


def plot_periods(result: Record) -> Figure:
    """Each effect of the multivariable model that changes with time, up to nine, by period and with its intervals.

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
    >>> plot_periods(result).savefig("periods.svg")
    """
    cuts = _regression_of(result)["cuts"]
    changing = list(_by_variable(result))[:_MOST_PANELS]
    if not changing:
        raise RecipeError("No effect of the multivariable model changes with time, so there are no periods to plot.")
    names = [f"\u2264 {cuts[0]:g}", *(f"{start:g}\u2013\n{end:g}" for start, end in pairwise(cuts)), f"> {cuts[-1]:g}"]
    figure, axes = _panels(len(changing))
    for axis, (variable, rows) in zip(axes, changing, strict=True):
        series = [(words, list(own)) for words, own in groupby(rows, key=compared)][: len(SERIES)]
        offsets = _BAND * (np.arange(len(series)) - (len(series) - 1) / 2) / len(series)
        for (words, own), offset, (colour, marker) in zip(series, offsets, SERIES, strict=False):
            estimate, lower, upper = np.array(
                [[row[name] for row in own] for name in ("estimate", "lower", "upper")], float
            )
            places = np.arange(len(own)) + offset
            axis.vlines(places, lower, upper, colour, linewidth=1.2)
            axis.plot(places, estimate, marker, color=colour, markersize=4, label=" " + label(words, 26))
        axis.set_xticks(range(len(names)), names, fontsize=8)
        axis.set_xlim(-0.5, len(names) - 0.5)
        axis.set_xlabel(label(time_heading(result), 30), fontsize=9)
        _effect_axis(result, axis)
        only = f",\n{wrapped(series[0][0], 30)}" if len(series) == 1 else ""
        axis.set_title(wrapped(shown(result, variable), 30) + only, fontsize=9)
        if not only:
            axis.legend(frameon=False, fontsize=7, handletextpad=0)
    return figure


def _name_the_strongest(result: Record, axis: Axes, points: np.ndarray) -> None:
    """Name the strongest selected features, but none so near another's name as to overlap it."""
    shares = (axis.transData + axis.transAxes.inverted()).transform(points)
    named: list[int] = []
    for number in ranking(result)[: len(result.selected)].tolist():
        if len(named) == _MOST_NAMED:
            return
        if np.isnan(shares[number]).any() or (np.abs(shares[named] - shares[number]) < _NAMES_APART).all(axis=1).any():
            continue
        named.append(number)
        side, offset = ("right", -4) if shares[number, 0] > 0.5 else ("left", 4)
        name = label(shown(result, result.features[number]), 18)
        axis.annotate(name, points[number], (offset, 0), textcoords="offset points", ha=side, va="center", fontsize=7)


def _place_the_unbounded(result: Record, axis: Axes, points: np.ndarray) -> None:
    """Put each effect that the data do not bound at the edge of the others, with a mark that points beyond."""
    signs = np.array(result.details.signs) * np.isnan(points[:, 0])
    for sign, edge, marker in zip((-1, 1), axis.get_xlim(), "<>", strict=True):
        if (own := signs == sign).any():
            points[own, 0] = edge
            axis.plot(*points[own].T, marker, color=INK, markersize=5, label="no bound")


def plot_volcano(result: Record) -> Figure:
    """Each feature's own effect against its p-value. Those of several columns have no one effect, and are counted.

    Parameters
    ----------
    result
        Of the method `marginal`, on features or on sets.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> result = koxkit.select(*koxkit.datasets.load("nki70"), recipe="marginal")
    >>> plot_volcano(result).savefig("volcano.svg")
    """
    scan = result.details.scan
    if scan is None:
        raise RecipeError("This plot is of a scan. Run the recipe 'marginal'.")
    model = result.details.model
    effects = as_effects(np.array(scan["coefficients"], dtype=float), model.ratios)
    points = np.column_stack([effects, result.details.evidence["minus_log10_p"]])
    selected = np.array(result.details.verdict.selected)
    figure, axis = canvas(height=4.2)
    kinds = [
        (selected, BLUE, "o", f"q-value \u2264 {result.details.verdict.level:g}"),
        (~selected, GREY, "s", "others"),
    ]
    for chosen, colour, marker, name in kinds:
        is_dense = len(points) > _MOST_VECTOR_POINTS
        axis.plot(*points[chosen].T, marker, color=colour, markersize=3, alpha=0.7, label=name, rasterized=is_dense)
    axis.axvline(1 if model.ratios else 0, **DASHED)
    if model.ratios:
        _logarithmic(axis, "x")
    units = {unit for unit in scan["units"] if unit}
    per = "per SD" if units == {"per SD"} else "per SD, contrast or given unit"
    axis.set(xlabel=f"{label(model.effect.capitalize(), 40)}, {per}", ylabel="\u2212log10(p-value)")
    _place_the_unbounded(result, axis, points)
    if absent := int(np.isnan(points[:, 0]).sum()):
        among = np.isnan(points[selected, 0]).sum()
        axis.set_title(f"Not shown: {counted(absent, 'feature')} with no one effect, {among} selected", fontsize=9)
    axis.autoscale_view()
    _name_the_strongest(result, axis, points)
    figure.legend(**LEGEND, ncols=4)
    return figure
