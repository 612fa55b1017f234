"""The heat map of many outcomes' discoveries."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import scipy
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from koxkit.core.results.many import Many
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.errors import RecipeError
from koxkit.report.many_views import outcome_label
from koxkit.report.naming import shown
from koxkit.report.style import BLUE, GREY, INK, LEGEND, VERMILION, canvas, label

MOST_FEATURES = 60
MOST_OUTCOMES = 40
_STRONGEST = 10.0  # minus the log10 of the p-value that has the deepest colour
_CELL = 0.17  # inches
_MARGINS = 2.6  # inches, for the names and the scale
_LEAST_WIDTH = 5.5
_COLOURS = LinearSegmentedColormap.from_list("evidence", [BLUE, "white", VERMILION])


class _Cells(NamedTuple):
    """(features, outcomes): the signed evidence, or NaN where there was no test; and the marks."""

    evidence: Floats
    selected: Bools
    is_signed: Bools


def _cells(many: Many, features: list[Any], outcomes: list[str]) -> _Cells:
    evidence = np.full((len(features), len(outcomes)), np.nan)
    selected, is_signed = np.zeros((2, *evidence.shape), dtype=bool)
    for column, name in enumerate(outcomes):
        details = many.results[name].details
        numbers = {feature: number for number, feature in enumerate(many.results[name].features)}
        for row, feature in enumerate(features):
            if (number := numbers.get(feature)) is not None:
                selected[row, column] = details.verdict.selected[number]
                is_signed[row, column] = details.signs[number] != 0
                size = _STRONGEST * selected[row, column]
                if "p_value" in details.evidence:
                    size = -np.log10(max(details.evidence["p_value"][number], 10**-_STRONGEST))
                evidence[row, column] = size * details.signs[number]
    return _Cells(evidence, selected, is_signed)


def _clustered(profiles: Floats) -> Ints:
    """Order some rows by average linkage on the angles between them."""
    if len(profiles) < 3:
        return np.arange(len(profiles))
    unit = profiles / np.linalg.norm(profiles, axis=1, keepdims=True)
    return np.asarray(
        scipy.cluster.hierarchy.leaves_list(scipy.cluster.hierarchy.average(scipy.spatial.distance.pdist(unit)))
    )


def _most_selected(many: Many) -> tuple[list[Any], list[str]]:
    """Choose the outcomes with the most discoveries, and the features with the most among those."""
    outcomes = [name for name, _ in Counter(name for name, _ in many.selected).most_common(MOST_OUTCOMES)]
    counts: Counter[Any] = Counter()
    for name in outcomes:
        table = many.results[name].table
        for rank, feature in enumerate(table["feature"][table["selected"]]):
            counts[feature] += 2 * len(table) - rank
    features = [feature for feature, _ in counts.most_common(MOST_FEATURES)]
    return features, [name for name in outcomes if not set(features).isdisjoint(many.results[name].selected)]


def plot_many(many: Many) -> Figure:
    """Draw the evidence of the selected features against the outcomes, with both in the order of a clustering.

    It has up to 60 features and 40 outcomes: those with the most discoveries.

    Parameters
    ----------
    many
        What `koxkit.select_many` returned. It must have some discovery.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> many = koxkit.select_many(X, {"death": {"time": y["time"], "event": y["event"]}}, seed=0)
    >>> plot_many(many).savefig("heat_map.pdf")
    """
    if not many.selected:
        raise RecipeError("Nothing was selected for any outcome, so there is no heat map.")
    features, outcomes = _most_selected(many)
    cells = _cells(many, features, outcomes)
    profiles = np.nan_to_num(cells.evidence) + _STRONGEST * (cells.selected & ~cells.is_signed)
    features = [features[k] for k in _clustered(np.hstack([profiles, cells.selected]))]
    outcomes = [outcomes[k] for k in _clustered(np.vstack([profiles, cells.selected]).T)]
    evidence, selected, is_signed = _cells(many, features, outcomes)

    width = max(_CELL * len(outcomes) + _MARGINS, _LEAST_WIDTH)
    figure, axis = canvas(height=_CELL * len(features) + _MARGINS, width=width)
    image = axis.imshow(
        evidence, cmap=_COLOURS.with_extremes(bad=GREY), vmin=-_STRONGEST, vmax=_STRONGEST, aspect="auto"
    )
    marks = {"selected": ("o", selected & is_signed), "selected, with no one direction": ("x", selected & ~is_signed)}
    handles = []
    for words, (marker, where) in marks.items():
        if where.any():
            axis.scatter(*np.nonzero(where)[::-1], marker=marker, s=12, color=INK, linewidths=0.9)
            handles.append(Line2D([], [], marker=marker, markersize=4, color=INK, linestyle="", label=words))
    figure.legend(handles=handles, ncols=len(handles), **LEGEND)
    first = next(iter(many.results.values()))
    axis.set_yticks(range(len(features)), [label(shown(first, feature)) for feature in features], fontsize=8)
    axis.set_xticks(
        range(len(outcomes)), [label(outcome_label(many, name)) for name in outcomes], rotation=90, fontsize=8
    )
    axis.spines[["top", "right"]].set_visible(True)
    scale = figure.colorbar(image, shrink=min(1.0, 14 / len(features)), aspect=14, extend="both")
    scale.set_label(
        "-log10(p), signed: higher risk is up" if "p_value" in first.details.evidence else "Direction", fontsize=9
    )
    scale.ax.tick_params(labelsize=8)
    return figure
