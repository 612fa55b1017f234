"""Figures of a result. Each function takes a `Result` and returns a matplotlib figure."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from koxkit.report.plots import plot_diagnostics, plot_levels, plot_stability, plot_statistics, plot_tuning

__all__ = ["plot_diagnostics", "plot_levels", "plot_stability", "plot_statistics", "plot_tuning"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'koxkit.report' has no attribute '{name}'")
    return getattr(import_module("koxkit.report.plots"), name)  # on first use, as matplotlib is slow to import
