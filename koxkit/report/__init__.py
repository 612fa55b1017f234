"""Figures of a result. Each function takes a `Result` and returns a matplotlib figure."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from koxkit.report.clinical_plots import plot_effects, plot_survival
    from koxkit.report.plots import plot_diagnostics, plot_levels, plot_stability, plot_statistics, plot_tuning

__all__ = [
    "plot_diagnostics",
    "plot_effects",
    "plot_levels",
    "plot_stability",
    "plot_statistics",
    "plot_survival",
    "plot_tuning",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'koxkit.report' has no attribute '{name}'")
    home = "clinical_plots" if name in ("plot_effects", "plot_survival") else "plots"
    return getattr(import_module(f"koxkit.report.{home}"), name)  # on first use, as matplotlib is slow to import
