"""The files that results are exported as. The HTML is one file that loads nothing and runs nothing."""

import base64
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from koxkit.report import tables, wording
from koxkit.report.tables import as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from koxkit.core.result import Result
    from koxkit.studies.summary import StudyResults

_TEMPLATES = Environment(
    loader=PackageLoader("koxkit.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
STUDY_FILES = ("summary.csv", "summary.md", "summary.tex", "differences.csv", "figure.pdf", "report.html")


def _page(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(wording=wording, **values)


def _embedded(figure: "Figure") -> str:
    from koxkit.report.style import render

    return "data:image/png;base64," + base64.b64encode(render(figure, "png")).decode()


def as_json(result: "Result") -> str:
    return json.dumps(result.to_dict(), allow_nan=False) + "\n"


def _recipe(result: "Result") -> str:
    def without_none(plain: Any) -> Any:
        return {k: without_none(v) for k, v in plain.items() if v is not None} if isinstance(plain, dict) else plain

    return tomli_w.dumps(without_none(result.recipe))


def _report(result: "Result") -> str:
    from koxkit.report import plots

    wanted = {
        "statistics": plots.plot_statistics,
        "levels": plots.plot_levels,
        "stability": plots.plot_stability if len(result.contrasts) > 1 else None,
        "tuning": plots.plot_tuning if result._tuning else None,
        "diagnostics": plots.plot_diagnostics,
    }
    figures = {name: _embedded(plot(result)) for name, plot in wanted.items() if plot}
    recipe = _recipe(result) if len(str(result.recipe)) < 5000 else "See recipe.toml."
    return _page("result.html", result=result, evidence=tables.evidence(result, 25), figures=figures, recipe=recipe)


RESULT_FILES: "dict[str, Callable[[Result], str | bytes]]" = {
    "result.json": as_json,
    "table.csv": lambda result: as_csv(result.table),
    "recipe.toml": _recipe,
    "report.html": _report,
}


def notebook_view(result: "Result") -> str:
    return _page("notebook.html", result=result, text=tables.evidence(result, 10), notes=result.notes)


def notebook_study(study: "StudyResults") -> str:
    return _page("notebook.html", result=None, text=tables.with_errors(study.summary), notes=study.notes)


def study_files(study: "StudyResults", along: str | None) -> dict[str, str | bytes]:
    from koxkit.report.style import render

    figure = study.plot(along)
    report = _page(
        "study.html",
        study=study,
        figure=_embedded(figure),
        summary=tables.with_errors(study.summary, numbered=True),
        differences=tables.with_errors(study.differences, numbered=True),
    )
    contents: list[str | bytes] = [as_csv(study.summary), study.to_markdown(), study.to_latex()]
    contents += [as_csv(study.differences), render(figure, "pdf"), report]
    return dict(zip(STUDY_FILES, contents, strict=True))
