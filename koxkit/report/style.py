"""What all figures share. They are made without pyplot, so they need no display and touch no global state."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from koxkit.errors import catching_warnings
from koxkit.report.tables import printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8C8C8C"
INK = "#222222"
DASHED: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.8}
DOTS_PER_INCH = 170
_HEIGHT = 3.6  # inches
_WIDTH = 7.2
_PDF_FONT_TYPE = 42  # TrueType, as journals refuse matplotlib's usual Type 3
LEGEND: dict[str, Any] = {"loc": "outside upper center", "frameon": False, "fontsize": 9}
SERIES = list(zip((BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK), "os^DvPX", strict=True))


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        return render(self, "png")


def blank_figure(height: float = _HEIGHT, width: float = _WIDTH) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def canvas(
    rows: int = 1, columns: int = 1, height: float = _HEIGHT, width: float = _WIDTH, **options: Any
) -> tuple[Figure, Any]:
    figure = blank_figure(height, width)
    axes = figure.subplots(rows, columns, **options)
    for axis in np.ravel(axes):
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=9)
    return figure, axes


def label(text: object, most: int = 28) -> str:
    """A user's name for something, shortened, and safe from matplotlib's mathematics."""
    words = printable(text)
    if len(words) > most:
        words = words[: most - 1] + "\u2026"
    return words.replace("$", r"\$")


def wrapped(text: object, width: int) -> str:
    """Give a `label` on up to two lines."""
    lines = textwrap.wrap(printable(text), width, max_lines=2, placeholder="\u2026")
    return "\n".join(label(line, width) for line in lines)


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with catching_warnings(), rc_context({"pdf.fonttype": _PDF_FONT_TYPE}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such names in full
        figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH)
    return buffer.getvalue()
