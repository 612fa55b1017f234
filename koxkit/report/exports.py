"""The files that a result is exported as. Matplotlib is imported only once they are asked for."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from koxkit.core.results.caveats import selected_effects
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups, has_knockoffs, has_levels, has_modules, trial_of
from koxkit.core.results.stored import as_json, read_record
from koxkit.core.results.validation import Assessment, Conjunction
from koxkit.errors import StoreError
from koxkit.report import clinical, exhibits, group_tables, pages, regression_tables, validation_tables
from koxkit.report.naming import with_labels
from koxkit.report.progress import announce
from koxkit.report.tables import as_csv, credible_sets
from koxkit.runtime.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALWAYS_WRITTEN = ("result.json", "recipe.toml", "report.html", "table.csv")
_OF_VALIDATION = (
    "validation.csv",
    "calibration.csv",
    "frequencies.csv",
    "baseline_risk.csv",
    "outside_baseline.csv",
    "outside_table_1.csv",
    "figures/validated_groups.pdf",
    "figures/calibration.pdf",
)
_AS_TEXT = ("table_1", "table_2", "outside_table_1")  # which show the labels already
_Plots = dict[str, Callable[[], "Figure"]]  # by name, and not yet drawn


def _tables(result: Record) -> dict[str, pd.DataFrame]:
    tables = {"table": result.table}
    if result.effects is not None:
        tables["effects"] = result.effects
    if result.regression is not None and result.curves is not None:
        tables |= {"regression": result.regression, "table_2": regression_tables.table_2(result)}
        tables |= {"curves": result.curves} if len(result.curves) else {}
    if result.subgroups is not None:
        tables["subgroups"] = result.subgroups
    if has_modules(result):
        tables["modules"] = result.loadings
    if group_tables.selected_groups(result):
        tables["groups"] = group_tables.group_members(result)
    if result.details.credible_sets:
        tables["credible_sets"] = credible_sets(result)
    if predictor := result.details.predictor:
        tables["model"] = predictor.table
        of_chances = {
            "model_further": predictor.further_terms,
            "baseline_risk": validation_tables.baseline_risk(result),
        }
        tables |= {name: table for name, table in of_chances.items() if len(table)}
    cohort = result.details.cohort
    if cohort:
        tables["patients"] = clinical.flow(result, cohort)
        tables["baseline"] = clinical.baseline(result, cohort)
        tables["table_1"] = clinical.baseline_text(result, cohort)
        if cohort["curves"]:
            tables["survival"] = clinical.survival(cohort)
        if cohort["proportionality"]:
            tables["proportional_hazards"] = clinical.proportionality(cohort)
    return tables


def _plots(result: Record) -> _Plots:
    from koxkit.report import clinical_plots, plots, regression_plots, tree_plot

    has_own_figures = any(each.name.endswith(exhibits.FIGURE) for each in exhibits.exhibits_of(result))
    has_statistics = has_knockoffs(result) or result.details.evidence
    shown = {
        "effects": (clinical_plots.plot_effects, selected_effects(result)),
        "curves": (regression_plots.plot_curves, (result.details.regression or {}).get("curves")),
        "periods": (regression_plots.plot_periods, regression_plots.has_periods(result)),
        "volcano": (regression_plots.plot_volcano, result.details.scan and not has_own_figures),
        "subgroups": (clinical_plots.plot_subgroups, trial_of(result)),
        "tree": (tree_plot.plot_tree, has_groups(result) and result.selected),
        "statistics": (plots.plot_statistics, has_statistics and not has_own_figures),
        "levels": (plots.plot_levels, has_levels(result)),
        "diagnostics": (plots.plot_diagnostics, has_knockoffs(result)),
        "stability": (plots.plot_stability, len(result.contrasts) > 1),
        "tuning": (plots.plot_tuning, result.details.tuning),
    }
    found: _Plots = {name: partial(plot, result) for name, (plot, is_wanted) in shown.items() if is_wanted}
    cohort = result.details.cohort
    for number, curves in enumerate(cohort["curves"] if cohort else [], 1):
        found[f"survival_{number}"] = partial(clinical_plots.plot_survival, result, curves["variable"])
    predictor = result.details.predictor
    if predictor and predictor.groups and cohort:
        found["risk_groups"] = partial(clinical_plots.curves_figure, result, predictor.groups, cohort["times"], "Risk")
    return found


def _files(page: str, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, "Figure"]) -> dict[str, str | bytes]:
    from koxkit.report.style import render

    return {
        "report.html": page,
        **{f"{name}.csv": as_csv(table) for name, table in tables.items()},
        **{f"figures/{name}.pdf": render(figure, "pdf") for name, figure in figures.items()},
    }


def file_names(result: Record) -> list[str]:
    names = [*ALWAYS_WRITTEN, *(f"{name}.csv" for name in _tables(result))]
    names += map(exhibits.path_of, exhibits.exhibits_of(result))
    return [*dict.fromkeys(names), *(f"figures/{name}.pdf" for name in _plots(result))]


def _contents(name: str, made: Any) -> bytes:
    from koxkit.report.style import render

    if name.endswith(exhibits.FIGURE):
        return render(made, "pdf")
    return as_csv(made) if name.endswith(exhibits.TABLE) else bytes(made)


@announce("Drawing the report")
def files_of(result: Record, found: Assessment | None = None) -> dict[str, str | bytes]:
    """Make the files of a result, with those of any validation of it."""
    from koxkit.report.validation_plots import validation_figures

    figures = {name: plot() for name, plot in _plots(result).items()}
    tables = _tables(result)
    if found is not None:
        own = {"validation": found.table, "calibration": found.calibration, "frequencies": found.frequencies}
        own["baseline_risk"] = validation_tables.baseline_risk(result, found)
        if found.cohort is not None and result.details.cohort:
            own["outside_baseline"] = found.cohort
            own["outside_table_1"] = clinical.baseline_text(result, result.details.cohort, found.cohort)
        tables |= {name: table for name, table in own.items() if len(table)}
        figures |= validation_figures(result, found.scores)
    tables = {name: table if name in _AS_TEXT else with_labels(result, table) for name, table in tables.items()}
    own_parts = [(each, exhibits.made(result, each)) for each in exhibits.exhibits_of(result)]
    files: dict[str, str | bytes] = {exhibits.path_of(each): _contents(each.name, made) for each, made in own_parts}
    files |= _files(pages.result_page(result, figures, found, own_parts), tables, figures)
    return {"result.json": as_json(result), "recipe.toml": pages.recipe_file(result), **files}


def replication_files(found: Conjunction) -> dict[str, str | bytes]:
    from koxkit.report.validation_plots import cohorts_figure

    figure = cohorts_figure(found)
    return _files(pages.replication_page(found, figure), {"replication": found.table}, {"cohorts": figure})


def _exported_to(folder: Path) -> list[str]:
    """The files of the result that a folder holds, if it holds one."""
    try:
        return [*file_names(read_record(folder / "result.json")), *_OF_VALIDATION]
    except StoreError:
        return []


def write_folder(folder: Path, files: Mapping[str, str | bytes], overwrite: bool) -> None:
    """Write a result's files into a folder, and clear away those of the one that it replaces."""
    earlier = _exported_to(folder) if overwrite else []
    write_atomically({folder / name: content for name, content in files.items()}, overwrite)
    # Or the tables of two analyses would lie side by side.
    for stale in set(earlier) - set(files):
        (folder / stale).unlink(missing_ok=True)
