"""The figures of a validation and of a replication."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from koxkit.core.results.record import Record
from koxkit.core.results.validation import Conjunction, Scores, unsigned_in
from koxkit.report.clinical_plots import curves_figure, on_log_scale
from koxkit.report.naming import time_text
from koxkit.report.style import BLUE, DASHED, LEGEND, SERIES, canvas, label

_MOST_TIMES = 3
_MOST_FEATURES = 15
_BAND = 0.6  # of a feature's row, that its cohorts are spread over
_MOST_STRENGTH = 12.0  # the logarithm of a p-value, beyond which a point lies at the edge


def _calibration_figure(result: Record, scores: Scores) -> Figure:
    times = list(dict.fromkeys(row["time"] for row in scores.calibration))[:_MOST_TIMES]
    figure, axes = canvas(1, len(times), 2.8, squeeze=False)
    for axis, time in zip(axes[0], times, strict=True):
        rows = [row for row in scores.calibration if row["time"] == time]
        predicted, observed, lower, upper = (
            [row[name] for row in rows] for name in ("predicted", "observed", "lower", "upper")
        )
        top = min(1.02, 1.1 * np.nanmax([*predicted, *upper, 0.01]))
        axis.plot([0, top], [0, top], **DASHED)
        axis.vlines(predicted, lower, upper, BLUE, linewidth=1.2)
        axis.plot(predicted, observed, "o", color=BLUE, markersize=4)
        axis.set(xlim=(0, top), ylim=(0, top), aspect="equal", xlabel="Predicted chance")
        axis.set_title(label(f"By {time_text(result, time)}"), fontsize=10)
    axes[0, 0].set_ylabel("Share with the event")
    return figure


def validation_figures(result: Record, scores: Scores) -> dict[str, Figure]:
    """Draw the curves of the risk groups and the calibration, as far as the scores have them."""
    figures = {}
    if len(scores.groups) > 1:
        figures["validated_groups"] = curves_figure(result, scores.groups, scores.times, "Risk")
    if scores.calibration:
        figures["calibration"] = _calibration_figure(result, scores)
    return figures


def _strengths(found: Conjunction, shown: list[int]) -> np.ndarray:
    """(features, cohorts): the evidence on a logarithmic scale."""
    evidence = np.array(found.evidence, dtype=float)[shown]
    if found.measure == "p_value":
        return -np.log10(evidence.clip(10**-_MOST_STRENGTH))
    return np.log10(evidence.clip(1.0))


def _evidence_panel(axis: Axes, strengths: np.ndarray, places: np.ndarray, title: str) -> list[Line2D]:
    handles = []
    for cohort, own in enumerate(places.T):
        colour, marker = SERIES[cohort % len(SERIES)]
        handles += axis.plot(strengths[:, cohort], own, marker, color=colour, markersize=4)
    axis.axvline(0, **DASHED)
    axis.set_xlabel(title)
    return handles


def _effects_panel(axis: Axes, found: Conjunction, shown: list[int], places: np.ndarray) -> None:
    effects = np.array([[each or [np.nan] * 3 for each in found.effects[k]] for k in shown])
    for cohort, own in enumerate(places.T):
        colour, marker = SERIES[cohort % len(SERIES)]
        estimate, lower, upper = effects[:, cohort].T
        axis.hlines(own, lower, upper, colour, linewidth=1.1)
        axis.plot(estimate, own, marker, color=colour, markersize=4)
    axis.axvline(1 if found.are_ratios else 0, **DASHED)
    if found.are_ratios:
        on_log_scale(axis, np.nanmin(effects), np.nanmax(effects))
    axis.set_xlabel(f"{label(found.effect_name.capitalize(), 30)}\nper SD or contrast")


def _row_name(found: Conjunction, feature: int) -> str:
    name = label(found.features[feature])
    if found.contrasts and found.contrasts[feature]:
        return f"{name}\n{label(found.contrasts[feature])}"
    return name


def cohorts_figure(found: Conjunction) -> Figure:
    """Each cohort's evidence for the strongest features, and its effects where the results hold any."""
    shown = found.ranking[:_MOST_FEATURES]
    count = len(found.cohorts)
    has_effects = any(any(found.effects[k]) for k in shown)
    unsigned = unsigned_in(found)[shown]
    panels = 1 + int(unsigned.any()) + has_effects
    figure, axes = canvas(1, panels, 1.3 + len(shown) * (0.16 + 0.06 * count), sharey=True, squeeze=False)
    axis = axes[0, 0]
    places = np.arange(len(shown))[:, None] + np.linspace(-_BAND / 2, _BAND / 2, count)
    scale = "\u2212log10(p)" if found.measure == "p_value" else "log10(e)"
    strengths = _strengths(found, shown)
    signed = np.where(unsigned, np.nan, strengths * np.array(found.signs)[shown])
    handles = _evidence_panel(axis, signed, places, f"{scale},\nwith the effect's sign")
    if unsigned.any():
        _evidence_panel(axes[0, 1], np.where(unsigned, strengths, np.nan), places, f"{scale},\nof a shape with no sign")
    axis.set_ylim(len(shown) - 0.5, -0.5)
    axis.set_yticks(range(len(shown)), [_row_name(found, k) for k in shown])
    for text, k in zip(axis.get_yticklabels(), shown, strict=True):
        text.set_fontweight("bold" if found.smallest_levels[k] <= found.level else "normal")
    if has_effects:
        _effects_panel(axes[0, -1], found, shown, places)
    for panel in axes[0]:
        for row in range(0, len(shown), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0)
    figure.legend(handles, [" " + label(name, 20) for name in found.cohorts], ncols=min(count, 4), **LEGEND)
    return figure
