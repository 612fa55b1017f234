"""The figures of a study. A method has one colour and one mark in all of them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koxkit.report.settings import telling, titles
from koxkit.report.style import DASHED, LEGEND, SERIES, canvas, label, wrapped
from koxkit.report.tables import cell, heading_of, symbol_of

_MOST_ROWS = 12
_MOST_ABREAST = 4  # panels
_WHOLE = 1.03  # the top of an axis of shares
_QQ_POINTS = 200
_MOST_TICKS = 16
_CHARACTERS_AN_INCH = 15  # in a legend
_HANDLE = 9  # characters that a legend's mark and its spaces take
_CROWDED = 30  # characters in all the tick labels
# The share of the gap between settings over which the methods are spread, if lines join them and if not.
_DODGE = 0.2
_WIDE_DODGE = 0.6


def _best_axis(summary: pd.DataFrame, varied: list[str]) -> str | None:
    """The parameter with the most values, and of equals a number, and then the last."""

    def merit(name: str) -> tuple[bool, int, bool]:
        column = summary[name]
        return column.notna().all(), column.nunique(), column.dtype.kind in "if"

    return max(reversed(varied), key=merit, default=None)


def _panels(summary: pd.DataFrame, along: str | None, others: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """Give the title and the results of each combination of the parameters that are not on the axis."""
    if not along or not others:
        return [("", summary)]
    ordered = summary.sort_values("level", kind="stable") if "level" in others else summary
    parts = ordered.groupby(others, dropna=False, sort=False)
    panels = [(titles(part.head(1), others).item(), part) for _, part in parts]
    return panels if len(panels) <= _MOST_ROWS else [("", summary)]


def _style(number: int) -> dict[str, Any]:
    colour, marker = SERIES[number % len(SERIES)]
    return {"color": colour, "marker": marker, "markerfacecolor": colour if number < len(SERIES) else "white"}


def _legend(figure: Figure, handles: dict[str, Any]) -> None:
    # A leading space, as matplotlib hides labels that begin with an underscore.
    names = [" " + label(method, 40) for method in handles]
    room = figure.get_figwidth() * _CHARACTERS_AN_INCH // (max(map(len, names)) + _HANDLE)
    columns = int(np.clip(room, 1, min(_MOST_ABREAST, len(names))))
    figure.legend(list(handles.values()), names, **LEGEND, ncols=columns)


class _Axis:
    """Where some settings stand: at their values if those are numbers, and otherwise in turn."""

    def __init__(self, part: pd.DataFrame, along: str | None) -> None:
        self._along = along
        values = part[along or "setting"]
        self._names = values.map(cell).where(values.notna(), part["design"])
        self._ticks = list(dict.fromkeys(self._names))
        self.numeric = bool(along) and part[along].dtype.kind in "if" and part[along].notna().all()
        self.x = (part[along] if self.numeric else self._names.map(self._ticks.index)).astype(float)
        if len(self._ticks) > 1:
            self.gap = np.diff(np.unique(self.x)).min(initial=np.inf)
        else:
            self.gap = 1.0

    def mark(self, panel: Any) -> None:
        if not self._along:
            panel.locator_params(axis="x", integer=True, min_n_ticks=1)
        elif len(self._ticks) <= _MOST_TICKS:
            spots = [self.x[self._names == tick].iloc[0] for tick in self._ticks]
            crowded = not self.numeric and sum(map(len, self._ticks)) > _CROWDED
            if crowded:
                slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
            else:
                slant = {}
            panel.set_xticks(spots, [label(tick, 16) for tick in self._ticks], **slant)
        panel.set_xlabel(
            label({None: "Setting", "level": "Nominal level"}.get(self._along) or symbol_of(str(self._along)))
        )
        panel.set_xlim(self.x.min() - self.gap / 2, self.x.max() + self.gap / 2)


def _series(panel: Any, part: pd.DataFrame, axis: _Axis, measure: str, methods: list[str]) -> list[Any]:
    """Each method's means, a little to the side of the others'."""
    handles = []
    dodge = _DODGE if axis.numeric else _WIDE_DODGE
    for number, method in enumerate(methods):
        own = part.assign(x=axis.x)[part["method"] == method].sort_values("x")
        from_middle = (number - (len(methods) - 1) / 2) / len(methods)
        handle = panel.errorbar(
            own["x"] + axis.gap * dodge * from_middle,
            own[measure],
            2 * own[f"{measure}_se"].fillna(0),
            **_style(number),
            markersize=4 if len(own) < 30 else 2.5,
            linewidth=1,
            linestyle="-" if axis.numeric and own["x"].is_unique else "none",
        )
        handles.append(handle)
    return handles


def _mark_levels(panel: Any, part: pd.DataFrame, along: str | None) -> None:
    """Draw the level: as the diagonal if it is the axis, and otherwise as a line for each."""
    if along == "level":
        panel.axline((0, 0), slope=1, **DASHED)
        return
    for level in part["level"][part["level"] < 1].unique():
        panel.axhline(level, **DASHED)


def measures_figure(summary: pd.DataFrame, parameters: Sequence[str], along: str | None, measures: list[str]) -> Figure:
    """Draw each measure for each combination of the other parameters, with bars of two standard errors.

    The combinations are rows; or columns, if they are few and the study has several levels. Settings are never
    averaged. Where there are too many rows to read, one row has a point for every setting.
    """
    varied = telling(summary, parameters)
    along = along or _best_axis(summary, varied)
    # A parameter that only follows the axis needs no panels of its own.
    others = [name for name in varied if summary.groupby(along, dropna=False)[name].nunique(dropna=False).max() > 1]
    panels = _panels(summary, along, others)
    methods = list(dict.fromkeys(summary["method"]))
    is_abreast = "level" in parameters and 1 < len(panels) <= _MOST_ABREAST
    if is_abreast:
        figure, axes = canvas(len(measures), len(panels), 0.9 + 2 * len(measures), squeeze=False, sharey="row")
        axes = axes.T
    else:
        figure, axes = canvas(len(panels), len(measures), 0.9 + 2.3 * len(panels), squeeze=False, sharey="col")

    for number, ((title, part), own) in enumerate(zip(panels, axes, strict=True)):
        axis = _Axis(part, along)
        for panel, measure in zip(own, measures, strict=True):
            handles = _series(panel, part, axis, measure, methods)
            if measure == "modified_fdr" or re.fullmatch(r"fdr|fdp_\d+", measure):
                _mark_levels(panel, part, along)
            axis.mark(panel)
            if not (is_abreast and number):
                panel.set_ylabel(label(heading_of(measure)[:1].upper() + heading_of(measure)[1:]))
            if is_abreast and panel is not own[-1]:
                panel.set_xlabel("")
        own[0].set_title(wrapped(title, 100 // len(panels) if is_abreast else 60), fontsize=9, loc="left")
    for panel, measure in zip(axes[0], measures, strict=True):
        if measure == "power":
            panel.set_ylim(0, _WHOLE)
        elif not (summary[measure] < 0).any():
            highest_level = summary["level"].max() if along == "level" and measure == "fdr" else 0
            top = 1.1 * max(panel.get_ylim()[1], highest_level)
            panel.set_ylim(0, min(top, _WHOLE) if measure.startswith("fdp_") else top)
    _legend(figure, dict(zip(methods, handles, strict=True)))
    return figure


def _by_setting(table: pd.DataFrame, settings: pd.DataFrame) -> tuple[Figure, list[tuple[Any, pd.DataFrame]]]:
    """Make a titled panel for each of the first settings, and give each with its rows of a table."""
    in_words = titles(settings, telling(settings, list(settings.columns[1:])))
    parts = list(table.groupby("setting"))[:_MOST_ROWS]
    columns = min(len(parts), _MOST_ABREAST - 1)
    rows = math.ceil(len(parts) / columns)
    figure, axes = canvas(
        rows, columns, 0.8 + 2.5 * rows, 3.6 * min(columns, 2), squeeze=False, sharex=True, sharey=True
    )
    for spare in axes.flat[len(parts) :]:
        spare.remove()
    for panel, (number, _) in zip(axes.flat, parts, strict=False):
        panel.tick_params(labelbottom=True)
        panel.set_title(wrapped(in_words[number], 32), fontsize=9, loc="left")
    if len(settings) > _MOST_ROWS:
        figure.supxlabel(f"The first {_MOST_ROWS} of {len(settings)} settings", fontsize=9)
    return figure, [(panel, part) for panel, (_, part) in zip(axes.flat, parts, strict=False)]


def tradeoff_figure(curves: pd.DataFrame, settings: pd.DataFrame, methods: list[str]) -> Figure:
    """Draw each method's power against its FDR over a rising series of levels, with a mark at every tenth."""
    figure, panels = _by_setting(curves, settings)
    handles = {}
    for panel, part in panels:
        for method, own in part.groupby("method", sort=False):
            style = _style(methods.index(method))
            (handles[method],) = panel.plot(own["fdr"], own["power"], markevery=(9, 10), markersize=4, **style)
        panel.set(xlabel="FDR", ylim=(0, _WHOLE))
        panel.set_ylabel("Power" if panel.get_subplotspec().is_first_col() else "")
    _legend(figure, handles)
    return figure


def qq_figure(nulls: pd.DataFrame, settings: pd.DataFrame, methods: list[str]) -> Figure:
    """Draw the null p-values of all replications against their uniform quantiles, both as minus their log10."""
    figure, panels = _by_setting(nulls, settings)
    handles = {}
    for panel, part in panels:
        for method, own in part.groupby("method", sort=False):
            ranks = np.unique(np.geomspace(1, len(own), _QQ_POINTS).round().astype(int))
            seen = np.sort(own["p_value"].to_numpy())[ranks - 1].clip(np.finfo(float).tiny)
            points = -np.log10([ranks / (len(own) + 1), seen])
            (handles[method],) = panel.plot(*points, linestyle="none", markersize=2.5, **_style(methods.index(method)))
        panel.axline((0, 0), slope=1, **DASHED)
        panel.set_xlabel("Expected \u2212log10(p)")
        panel.set_ylabel("Observed \u2212log10(p)" if panel.get_subplotspec().is_first_col() else "")
    _legend(figure, handles)
    return figure
