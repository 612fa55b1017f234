"""The picture of a result's discoveries on its tree of features."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record
from koxkit.core.results.tree import NO_PARENT, Tree, features_in
from koxkit.errors import RecipeError
from koxkit.report.naming import shown
from koxkit.report.style import BLUE, GREY, INK, LEGEND, SKY, canvas, label

_MOST_DISCOVERIES = 15
_MOST_MEMBERS = 6  # of a selected group, that each get a row
_MOST_BYSTANDERS = 2  # features beside a discovery in some group, that each get a row
_LEAST_STEP = 0.015  # between a group and one that holds it, as a mean correlation need not fall
_LOOSEST_END = 0.7  # the correlation to which the axis always reaches
_ROW_INCHES = 0.18
_BAND = 0.42  # of a row, on either side
_SHADE = 0.25
_MARKS: dict[str, dict[str, Any]] = {
    "selected feature": {"marker": "o", "color": BLUE, "markersize": 6},
    "likeliest in its group": {"marker": "D", "color": INK, "markerfacecolor": "white", "markersize": 5},
}
_Point = tuple[float, float]


class _Drawing:
    """Draws the branches that lead to some discoveries, with a row for each feature or for several together."""

    def __init__(self, result: Record, tree: Tree, discoveries: list[int], axis: Any) -> None:
        self._result = result
        self._tree = tree
        self._axis = axis
        self._discoveries = set(discoveries)
        self._features = features_in(tree.parents)
        self._children: dict[int, list[int]] = {}
        for node, parent in enumerate(tree.parents):
            self._children.setdefault(parent, []).append(node)
        self._on_the_way: dict[int, None] = {}
        for node in discoveries:
            while node != NO_PARENT:
                self._on_the_way[node] = None
                node = tree.parents[node]
        self._likeliest = {tree.likeliest[node] for node in discoveries}
        self.rows: list[tuple[str, bool]] = []  # each one's name, and whether it is within a discovery

    def draw(self) -> None:
        """Draw every branch, the strongest first."""
        for root in self._on_the_way:
            if self._tree.parents[root] == NO_PARENT:
                self._branch(root, False)

    def _row(self, name: str, is_within: bool) -> _Point:
        self.rows.append((name, is_within))
        return 1.0, len(self.rows) - 1

    def _feature(self, feature: int, is_within: bool) -> _Point:
        point = self._row(label(shown(self._result, self._result.features[feature])), is_within)
        if feature in self._likeliest:
            mark = "selected feature" if feature in self._discoveries else "likeliest in its group"
            self._axis.plot(*point, **_MARKS[mark], zorder=3)
        return point

    def _ends(self, node: int, is_within: bool) -> list[_Point]:
        """Draw what a group holds, and give the point at which each part ends."""
        children = self._children[node]
        size = len(self._features[node])
        if is_within and size <= _MOST_MEMBERS:
            return [self._branch(child, True) for child in children]
        if is_within:
            return [self._feature(self._tree.likeliest[node], True), self._row(f"and {size - 1:,} more", True)]
        ends = [self._branch(child, False) for child in children if child in self._on_the_way]
        rest = [feature for child in children if child not in self._on_the_way for feature in self._features[child]]
        if len(rest) > _MOST_BYSTANDERS:
            return [*ends, self._row(f"{len(rest):,} others", False)]
        return [*ends, *(self._feature(feature, False) for feature in rest)]

    def _branch(self, node: int, is_within: bool) -> _Point:
        is_within |= node in self._discoveries
        correlation = self._tree.correlations[node]
        if correlation is None:
            return self._feature(node, is_within)
        first = len(self.rows)
        xs, ys = zip(*self._ends(node, is_within), strict=True)
        x = min(correlation, min(xs) - _LEAST_STEP)
        style = {"color": BLUE if is_within else GREY, "linewidth": 1.6 if is_within else 0.9}
        self._axis.hlines(ys, xs, x, **style)
        self._axis.vlines(x, min(ys), max(ys), **style)
        if node in self._discoveries:
            self._axis.axhspan(first - _BAND, len(self.rows) - 1 + _BAND, color=SKY, alpha=_SHADE, linewidth=0)
        return x, (min(ys) + max(ys)) / 2


def plot_tree(result: Record) -> Figure:
    """The strongest discoveries on the tree of features, with the branches that hold them.

    Parameters
    ----------
    result
        Of `hierarchical`, with something selected.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> result = koxkit.select(X, y, recipe="hierarchical")
    >>> plot_tree(result).savefig("tree.svg")
    """
    tree = result.details.tree
    if tree is None:
        raise RecipeError("This result has no tree. Use the recipe 'hierarchical'.")
    if not result.selected:
        raise RecipeError("Nothing was selected, so the tree has nothing to show.")
    discoveries = ranking(result)[: min(len(result.selected), _MOST_DISCOVERIES)].tolist()
    figure, axis = canvas()
    drawing = _Drawing(result, tree, discoveries, axis)
    drawing.draw()
    names, are_within = zip(*drawing.rows, strict=True)
    axis.set_yticks(range(len(names)), names)
    for tick, is_within in zip(axis.get_yticklabels(), are_within, strict=True):
        tick.set_fontweight("bold" if is_within else "normal")
    axis.set(xlim=(1.01, min(axis.get_xlim()[0], _LOOSEST_END)), ylim=(len(names) - 0.4, -0.6))
    axis.set_xlabel("Mean absolute correlation within a group")
    if len(discoveries) < len(result.selected):
        axis.set_title(f"The strongest {len(discoveries)} of {len(result.selected):,} discoveries", fontsize=9)
    marks = [Line2D([], [], linestyle="", label=name, **style) for name, style in _MARKS.items()]
    figure.legend(handles=[Patch(color=SKY, alpha=_SHADE, label="selected group"), *marks], **LEGEND, ncols=3)
    figure.set_figheight(1.3 + _ROW_INCHES * len(names))
    return figure
