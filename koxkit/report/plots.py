"""Figures of one result. Colour is always backed by shape or position."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from koxkit.core.results.caveats import unsigned_shape
from koxkit.core.results.details import RATES
from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups, has_knockoffs, has_levels
from koxkit.core.results.tree import counts_at
from koxkit.data.arrays import Floats, Ints
from koxkit.errors import RecipeError
from koxkit.report.naming import shown
from koxkit.report.style import BLUE, DASHED, GREY, INK, LEGEND, ORANGE, SKY, VERMILION, canvas, label

_NAMED = 25  # the most features that get a row of their own
_FEWEST_NAMED = 5
_FEW = 200  # features
_AXIS_NAMES = {"minus_log10_p": "-log10(p-value)"}


def _height(rows: Ints) -> float:
    """Inches for so many named rows."""
    return 1.2 + 0.19 * len(rows)


def _row_name(result: Record, feature: int) -> str:
    name = label(shown(result, result.features[feature]))
    shape = unsigned_shape(result, feature)
    return f"{name} ({shape})" if shape and result.details.verdict.selected[feature] else name


def _name_rows(axis: Any, result: Record, rows: Ints) -> None:
    axis.set_yticks(range(len(rows)), [_row_name(result, k) for k in rows])
    for tick, k in zip(axis.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if result.details.verdict.selected[k] else "normal")
    axis.set_ylim(len(rows) - 0.5, -0.5)


def _need_knockoffs(result: Record) -> None:
    if not has_knockoffs(result):
        raise RecipeError(f"This plot is of knockoffs, which the method '{result.recipe['name']}' does not draw.")


def _statistic(result: Record) -> tuple[str, Floats]:
    """The leading measure of the evidence, and its name."""
    if has_knockoffs(result):
        if len(result.contrasts) == 1:
            name = "Statistic"
        else:
            name = "Mean statistic"
        return name, result.contrasts.mean(axis=0)
    for name, values in result.details.evidence.items():
        return _AXIS_NAMES.get(name) or label(name.replace("_", " ").capitalize()), np.array(values)
    raise RecipeError(f"The method '{result.recipe['name']}' gave no evidence to plot, only its selection.")


def plot_statistics(result: Record) -> Figure:
    """The strongest features by name and all of them by position, with the threshold if there is one.

    Parameters
    ----------
    result
        Of any method.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe="guided")
    >>> plot_statistics(result).savefig("statistics.svg")
    """
    name, statistic = _statistic(result)
    selected = np.array(result.details.verdict.selected)
    kinds = [(selected, BLUE, "o", "selected")]
    if has_knockoffs(result):
        kinds.append((~selected & (statistic >= 0), GREY, "s", "not selected"))
        kinds.append((~selected & (statistic < 0), VERMILION, "x", "a copy did better"))
    elif has_groups(result):
        passes = np.array(result.details.verdict.smallest_levels) <= result.details.verdict.level
        kinds.append((~passes, GREY, "s", "not selected"))
        kinds.append((passes & ~selected, SKY, "^", "holds a discovery"))
    else:
        kinds.append((~selected, GREY, "s", "not selected"))
    count = np.clip(np.sum(statistic > 0), _FEWEST_NAMED, _NAMED)
    rows = ranking(result)[:count]

    figure, (named, every) = canvas(1, 2, max(3.0, _height(rows)), width_ratios=[1.1, 1])
    worth_a_mark = (statistic != 0) | (len(statistic) <= _FEW)  # among thousands, zeros only thicken the axis
    for chosen, colour, marker, kind in kinds:
        at = np.flatnonzero(chosen[rows])
        named.hlines(at, 0, statistic[rows[at]], colour, linewidth=1)
        named.plot(statistic[rows[at]], at, marker, color=colour, markersize=5, label=kind)
        marked = np.flatnonzero(chosen & worth_a_mark)
        every.plot(marked + 1, statistic[marked], marker, color=colour, markersize=4 if len(marked) < 100 else 2)
    threshold = result.details.verdict.threshold
    if threshold is not None:
        named.axvline(threshold, **DASHED, label="threshold")
        named.axvline(-threshold, **DASHED)
        every.axhline(threshold, **DASHED)
        every.axhline(-threshold, **DASHED)
    named.axvline(0, color=INK, linewidth=0.6)
    every.axhline(0, color=INK, linewidth=0.6)
    _name_rows(named, result, rows)
    named.set_xlabel(name)
    every.set(
        xlabel=f"Position among {len(statistic):,} {'tests' if has_groups(result) else 'features'}",
        ylabel=name,
        xlim=(0, 1.02 * len(statistic) + 1),
    )
    every.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.legend(**LEGEND, ncols=4)
    return figure


def plot_levels(result: Record) -> Figure:
    """How many features would have been selected by each level.

    Parameters
    ----------
    result
        Of a knockoff recipe, or of `guided`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe="guided")
    >>> plot_levels(result).savefig("levels.svg")
    """
    if not has_levels(result):
        _need_knockoffs(result)
    verdict = result.details.verdict
    levels = np.sort([level for level in verdict.smallest_levels if level is not None])
    end = max(2.5 * verdict.level, 0.5)
    if verdict.error_rate != "pfer":
        end = min(end, 1.0)
    levels = levels[levels <= end]
    counts = list(range(1, len(levels) + 1))
    if tree := result.details.tree:
        smallest = np.array(verdict.smallest_levels)
        levels = np.unique(levels)
        counts = counts_at(levels, smallest, tree).tolist()
    most = max(counts, default=0)
    figure, axis = canvas(height=3.0)
    axis.step([0, *levels, end], [0, *counts, most], where="post", color=BLUE)
    axis.axvline(verdict.level, **DASHED)
    axis.plot(verdict.level, len(result.selected), "o", color=BLUE, label=f"this run: {len(result.selected)} selected")
    top = max(most, 1)
    axis.set(
        xlabel=f"Level ({RATES[verdict.error_rate]})",
        ylabel="Discoveries" if tree else "Features selected",
        xlim=(0, end),
    )
    axis.set_ylim(-0.04 * top, 1.08 * top)
    axis.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(**LEGEND)
    return figure


def plot_stability(result: Record) -> Figure:
    """For the strongest features, who won each draw.

    Parameters
    ----------
    result
        Of a knockoff recipe.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe={"name": "default", "draws": 5}, seed=0)
    >>> plot_stability(result).savefig("stability.svg")
    """
    _need_knockoffs(result)
    rows = ranking(result)[:_NAMED]
    signs = np.sign(result.contrasts[:, rows].T)
    figure, (each, rate) = canvas(1, 2, max(2.6, _height(rows)), width_ratios=[2.5, 1], sharey=True)
    colours = {"a copy won": ORANGE, "no winner": "#F2F2F2", "the feature won": BLUE}
    edges = np.arange(signs.shape[1] + 1) + 0.5, np.arange(len(rows) + 1) - 0.5
    each.pcolormesh(*edges, signs, cmap=ListedColormap(list(colours.values())), vmin=-1, vmax=1, ec="white", lw=0.4)
    each.set_xlabel("Draw")
    each.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    rate.barh(range(len(rows)), (signs > 0).mean(axis=1), color=BLUE, height=0.6)
    rate.set(xlabel="Share of draws won", xlim=(0, 1))
    _name_rows(each, result, rows)
    handles = [Patch(facecolor=colour, edgecolor=GREY, label=name) for name, colour in reversed(colours.items())]
    figure.legend(handles=handles, **LEGEND, ncols=3)
    return figure


def plot_tuning(result: Record) -> Figure:
    """The first draw's cross-validation curve, and the paths of its largest coefficients.

    Parameters
    ----------
    result
        Of a recipe whose penalty is cross-validated, such as `paper`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe="paper", seed=0)
    >>> plot_tuning(result).savefig("tuning.svg")
    """
    tuning = result.details.tuning
    if tuning is None:
        raise RecipeError("This result has no tuning curve: its statistic did not cross-validate a penalty.")
    figure, (curve, path) = canvas(1, 2, 3.2, sharex=True)
    alphas = tuning["alphas"]
    curve.plot(alphas, tuning["deviance"], ".-", color=INK, markersize=3, linewidth=0.8)
    styles = {
        "copy": {"color": VERMILION, "linestyle": ":", "linewidth": 0.9},
        "not selected": {"color": GREY, "linewidth": 0.7},
        "selected": {"color": BLUE, "linewidth": 1.5},
    }
    for line in reversed(tuning["paths"]):
        if line["copy"]:
            kind = "copy"
        elif result.details.verdict.selected[line["feature"]]:
            kind = "selected"
        else:
            kind = "not selected"
        path.plot(alphas, line["coef"], **styles[kind])
    for name, style in reversed(styles.items()):
        path.plot([], [], label=name, **style)
    curve.axvline(alphas[tuning["best"]], **DASHED)
    path.axvline(alphas[tuning["best"]], **DASHED, label="chosen penalty")
    curve.set(xscale="log", xlabel="Penalty", ylabel="Held-out deviance per event")
    path.set(xscale="log", xlabel="Penalty", ylabel="Standardised coefficient")
    ticks = np.geomspace(alphas[0], alphas[-1], 4)
    curve.set_xticks(ticks, [f"{tick:.2g}" for tick in ticks])
    curve.set_xticks([], minor=True)
    curve.invert_xaxis()
    figure.legend(**LEGEND, ncols=4)
    return figure


def plot_diagnostics(result: Record) -> Figure:
    """How close the copies are to the features, and whether they reproduce the features' correlations.

    Parameters
    ----------
    result
        Of a knockoff recipe.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> result = koxkit.select(X, y, recipe={"name": "default", "draws": 5}, seed=0)
    >>> plot_diagnostics(result).savefig("diagnostics.svg")
    """
    _need_knockoffs(result)
    found = result.diagnostics
    figure, (closeness, moments) = canvas(1, 2, 3.2)
    correlation = np.clip(found["copy_correlation"], -1, 1)
    closeness.hist(correlation, bins=np.linspace(min(0.0, correlation.min()), 1, 41), color=SKY, edgecolor="white")
    closeness.axvline(found["too_close"], **DASHED)
    closeness.set(xlabel="Correlation with own copy", ylabel="Features")
    closeness.set_title("Beyond the line, hard to find", fontsize=9)
    closeness.yaxis.set_major_locator(MaxNLocator(integer=True))
    moments.plot([0, 1], [0, 1], color=INK, linewidth=0.8)
    moments.plot(*found["second_moments"]["neighbours"], "o", color=BLUE, markersize=3, alpha=0.6)
    moments.set(xlabel="Correlation with nearest neighbour", ylabel="With the neighbour's copy")
    moments.set_title("Valid copies scatter about the line", fontsize=9)
    return figure
