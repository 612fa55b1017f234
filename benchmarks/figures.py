"""Writing pictures into the docs. It stands apart from `common`, so that the probes of memory load no matplotlib."""

from matplotlib.figure import Figure

from benchmarks.common import ROOT
from koxkit.report.style import render


def publish_figure(figure: Figure, name: str) -> None:
    (ROOT / f"docs/figures/{name}.png").write_bytes(render(figure, "png"))
