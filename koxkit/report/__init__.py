"""Figures of a result. Each function takes what a selection returned, and gives a matplotlib figure."""

from typing import TYPE_CHECKING

from koxkit.lazy import on_first_use

if TYPE_CHECKING:
    from koxkit.report.clinical_plots import plot_effects, plot_subgroups, plot_survival
    from koxkit.report.many_plot import plot_many
    from koxkit.report.plots import plot_diagnostics, plot_levels, plot_stability, plot_statistics, plot_tuning
    from koxkit.report.regression_plots import plot_curves, plot_periods, plot_volcano
    from koxkit.report.tree_plot import plot_tree

__all__ = [
    "plot_curves",
    "plot_diagnostics",
    "plot_effects",
    "plot_levels",
    "plot_many",
    "plot_periods",
    "plot_stability",
    "plot_statistics",
    "plot_subgroups",
    "plot_survival",
    "plot_tree",
    "plot_tuning",
    "plot_volcano",
]
_HOMES = dict.fromkeys(__all__, ".plots")
_HOMES |= dict.fromkeys(("plot_effects", "plot_subgroups", "plot_survival"), ".clinical_plots")
_HOMES |= dict.fromkeys(("plot_curves", "plot_periods", "plot_volcano"), ".regression_plots")
_HOMES["plot_many"] = ".many_plot"
_HOMES["plot_tree"] = ".tree_plot"
__getattr__ = on_first_use(__name__, _HOMES)
