"""The Manhattan plot, the QQ plot and the picture of a locus. Each draws on a blank figure, from a result's table."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from koxkit_genetics.arrays import Floats, Ints
from koxkit_genetics.peaks import GENOME_WIDE

# Okabe and Ito's colours, as in koxkit's own figures.
_BLUE = "#0072B2"
_SKY = "#56B4E9"
_VERMILION = "#D55E00"
_INK = "#222222"
_DASHED: dict[str, Any] = {"color": _INK, "linestyle": "--", "linewidth": 0.8}
_LEGEND: dict[str, Any] = {"loc": "outside upper center", "frameon": False, "fontsize": 9, "ncols": 3}
_HEIGHT = "\u2212log10(p-value), each variant alone"
_GRID = (1500, 400)  # cells across and up, in each of which one point stands for all
_BETWEEN = 0.01  # of the genome, between two chromosomes
_NAMED_FROM = 0.018  # the share of the genome from which a chromosome has room for its name
_LONGEST_NAME = 30
_MEGABASE = 1e6
_UNNUMBERED = ("X", "Y", "XY", "M", "MT")


def _axis(figure: Any) -> Any:
    axis = figure.subplots()
    axis.spines[["top", "right"]].set_visible(False)
    axis.tick_params(labelsize=9)
    return axis


def _thinned(x: Floats, y: Floats) -> Ints:
    """Number one point of each cell that has any."""
    across, up = (
        (each - each.min()) / max(np.ptp(each), 1e-9) * cells for each, cells in zip((x, y), _GRID, strict=True)
    )
    return np.unique(across.astype(int) * (_GRID[1] + 1) + up.astype(int), return_index=True)[1]


def _in_order(names: Any) -> list[str]:
    """Sort chromosomes as PLINK does: the numbered, X and Y, the mitochondria, and then any others."""
    places = {name: place for place, name in enumerate(_UNNUMBERED)}
    numbered = sorted(filter(str.isdecimal, names), key=int)
    others = sorted(set(names).difference(numbered), key=lambda name: (places.get(name, len(places)), name))
    return numbered + others


def manhattan(figure: Any, variants: pd.DataFrame, leads: pd.Index) -> None:
    """Draw each variant's `height` along the genome, and mark some."""
    spans = variants.groupby("chromosome")["position"].agg(["min", "max"])
    spans = spans.loc[_in_order(spans.index)]
    lengths = spans["max"] - spans["min"] + 1
    steps = lengths + _BETWEEN * lengths.sum()
    starts = steps.cumsum() - steps
    x = variants["position"] + variants["chromosome"].map(starts - spans["min"])
    is_odd = variants["chromosome"].isin(spans.index[::2]).to_numpy()
    shown = _thinned(x.to_numpy(), variants["height"].to_numpy())
    axis = _axis(figure)
    for own, colour in ((shown[is_odd[shown]], _BLUE), (shown[~is_odd[shown]], _SKY)):
        axis.plot(x.iloc[own], variants["height"].iloc[own], ".", color=colour, markersize=3, rasterized=True)
    if len(leads):
        name = "a discovery, or its likeliest variant"
        axis.plot(x[leads], variants["height"][leads], "D", color=_VERMILION, markersize=4, label=name)
    axis.axhline(-np.log10(GENOME_WIDE), **_DASHED, label=f"p = {GENOME_WIDE:g}")
    has_room = (steps > _NAMED_FROM * steps.sum()) | (np.arange(len(steps)) % 2 == 0)
    axis.set_xticks((starts + lengths / 2)[has_room], spans.index[has_room], parse_math=False)
    axis.set(xlabel="Chromosome", ylabel=_HEIGHT, ylim=(0, None))
    axis.margins(x=0.01)
    figure.legend(**_LEGEND)


def quantiles(figure: Any, heights: Floats) -> None:
    """Draw the heights against those of null variants, with the genomic control factor of Devlin and Roeder (1999)."""
    falling = np.sort(heights)[::-1]
    expected = -np.log10((np.arange(len(falling)) + 0.5) / len(falling))
    factor = scipy.special.chdtri(1, 10 ** -np.median(falling)) / scipy.special.chdtri(1, 0.5)
    shown = _thinned(expected, falling)
    axis = _axis(figure)
    axis.plot(expected[shown], falling[shown], ".", color=_BLUE, markersize=4, rasterized=True)
    axis.plot([0, expected[0]], [0, expected[0]], **_DASHED)
    axis.set(xlabel="\u2212log10(p-value), if none had an effect", ylabel=_HEIGHT, xlim=(0, None), ylim=(0, None))
    axis.set_title(f"Genomic control: \u03bb = {factor:.2f}", fontsize=9)


def locus(figure: Any, variants: pd.DataFrame, lead: Any) -> None:
    """Draw the variants around a lead, by their `r2` with it, and ring those that are `discovered`."""
    variants = variants.sort_values("r2", kind="stable").assign(x=lambda table: table["position"] / _MEGABASE)
    axis = _axis(figure)
    points = axis.scatter(variants["x"], variants["height"], 14, variants["r2"], cmap="viridis_r", vmin=0, vmax=1)
    figure.colorbar(points, label="r\u00b2 with the lead", pad=0.01).ax.tick_params(labelsize=9)
    if len(found := variants[variants["discovered"]]):
        ring = {"markerfacecolor": "none", "markersize": 7, "markeredgewidth": 0.7}
        axis.plot(found["x"], found["height"], "o", color=_VERMILION, **ring, label="in a discovery")
    own = variants.loc[lead]
    axis.plot(own["x"], own["height"], "D", color=_INK, markersize=6, label="the lead")
    name = "".join(filter(str.isprintable, f"{lead}"[:_LONGEST_NAME]))
    alleles = f"{own['counted_allele'][:_LONGEST_NAME]} against {own['other_allele'][:_LONGEST_NAME]}"
    axis.set_title(f"{name}, counting {alleles}", fontsize=9, parse_math=False)
    axis.set_xlabel(f"Chromosome {own['chromosome']} (Mb)", parse_math=False)
    axis.set(ylabel=_HEIGHT, ylim=(0, None))
    axis.ticklabel_format(useOffset=False)
    figure.legend(**_LEGEND)
