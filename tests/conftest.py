import gc
import sys
from copy import deepcopy
from types import SimpleNamespace

import pytest

from koxkit.cli import main
from koxkit.runtime.registry import registry

# With every library loaded, frequent collections are a large share of the simulations' time.
gc.set_threshold(50_000)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["koxkit", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run


@pytest.fixture(autouse=True)
def _forget_registered(monkeypatch):
    monkeypatch.setattr(registry(), "claims", deepcopy(registry().claims))


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    """What a test sees printed must not depend on the machine's speed."""
    monkeypatch.setattr("koxkit.report.progress.PATIENCE", 3600)


@pytest.fixture(autouse=True)
def _quick_figures(request, monkeypatch):
    """An export draws each figure finely for its page, and again as a PDF. Only marked tests pay for all that."""
    if request.node.get_closest_marker("pdf"):
        return
    from koxkit.report import style

    render = style.render
    monkeypatch.setattr(style, "DOTS_PER_INCH", 40)
    monkeypatch.setattr(style, "render", lambda figure, kind: b"%PDF" if kind == "pdf" else render(figure, kind))


@pytest.fixture
def without_plink_readers(_forget_registered):
    """As if koxkit-genetics were not installed."""
    for name in ("bed", "pgen"):
        registry().claims.pop(("reader", name), None)
