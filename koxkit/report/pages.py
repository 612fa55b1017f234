"""The files that results are exported as. The HTML is one file that loads nothing and runs nothing."""

import base64
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from koxkit.report import tables, wording
from koxkit.report.tables import as_csv
from koxkit.results.comparison import Comparison
from koxkit.results.record import Record, has_knockoffs, has_modules
from koxkit.results.stored import as_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_TEMPLATES = Environment(
    loader=PackageLoader("koxkit.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_LONGEST_RECIPE = 5000  # characters; a known covariance can fill pages
STUDY_FILES = ("summary.csv", "summary.md", "summary.tex", "differences.csv", "figure.pdf", "report.html")


def _page(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(wording=wording, tables=tables, **values)


def _embedded(figure: "Figure") -> str:
    from koxkit.report.style import render

    return "data:image/png;base64," + base64.b64encode(render(figure, "png")).decode()


def _without_none(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    return {name: _without_none(value) for name, value in plain.items() if value is not None}


def _recipe(result: Record) -> str:
    return tomli_w.dumps(_without_none(result.recipe))


def _figures(result: Record) -> dict[str, str]:
    from koxkit.report import plots

    wanted = {}
    if has_knockoffs(result):
        wanted["statistics"] = plots.plot_statistics
        wanted["levels"] = plots.plot_levels
        wanted["diagnostics"] = plots.plot_diagnostics
    elif result.details.evidence:
        wanted["statistics"] = plots.plot_statistics
    if len(result.contrasts) > 1:
        wanted["stability"] = plots.plot_stability
    if result.details.tuning:
        wanted["tuning"] = plots.plot_tuning
    return {name: _embedded(plot(result)) for name, plot in wanted.items()}


def _report(result: Record) -> str:
    recipe = _recipe(result) if len(str(result.recipe)) < _LONGEST_RECIPE else "See recipe.toml."
    return _page(
        "knockoffs.html" if has_knockoffs(result) else "result.html",
        result=result,
        evidence=tables.evidence(result, 25),
        figures=_figures(result),
        recipe=recipe,
        selected_modules=tables.modules(result, 0).index.tolist(),
    )


ALWAYS_WRITTEN: dict[str, Callable[[Record], str | bytes]] = {
    "result.json": as_json,
    "table.csv": lambda result: as_csv(result.table),
    "recipe.toml": _recipe,
    "report.html": _report,
}


def result_files(result: Record) -> dict[str, Callable[[Record], str | bytes]]:
    """The name of each file that this result is exported as, and what makes it."""
    files = dict(ALWAYS_WRITTEN)
    if has_modules(result):
        files["modules.csv"] = lambda result: as_csv(result.loadings)
    return files


def notebook_view(result: Record) -> str:
    return _page("notebook.html", result=result, text=tables.evidence(result, 10), notes=result.notes)


def notebook_study(study: Comparison) -> str:
    return _page("notebook.html", result=None, text=tables.with_errors(study.summary), notes=study.notes)


def study_files(study: Comparison, figure: "Figure") -> dict[str, str | bytes]:
    from koxkit.report.style import render

    summary = tables.with_errors(study.summary)
    return {
        "summary.csv": as_csv(study.summary),
        "summary.md": tables.markdown(summary),
        "summary.tex": tables.latex(summary),
        "differences.csv": as_csv(study.differences),
        "report.html": _page(
            "study.html",
            study=study,
            figure=_embedded(figure),
            summary=tables.with_errors(study.summary, numbered=True),
            differences=tables.with_errors(study.differences, numbered=True),
        ),
        "figure.pdf": render(figure, "pdf"),
    }
