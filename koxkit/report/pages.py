"""Results and studies as HTML. A page is one file that loads nothing and runs nothing."""

import base64
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import tomli_w

from koxkit.core import Exhibit
from koxkit.core.results.comparison import Comparison, is_league
from koxkit.core.results.many import Many
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups, has_knockoffs
from koxkit.core.results.validation import Assessment, Conjunction
from koxkit.report import (
    clinical,
    effect_tables,
    exhibits,
    group_tables,
    league_tables,
    naming,
    regression_tables,
    tables,
    validation_tables,
    wording,
)
from koxkit.report.tables import as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LONGEST_RECIPE = 5000  # characters; a known covariance can fill pages
_LONGEST = 60  # rows of a table, or names in a list, of which a file has the rest
STUDY_FILES = ("summary.csv", "summary.md", "summary.tex", "differences.csv", "figure.pdf", "report.html")


def _page(template: str, **values: Any) -> str:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("koxkit.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.globals.update(
        wording=wording, tables=tables, clinical=clinical, league=league_tables, checks=validation_tables
    )
    templates.globals.update(effects=effect_tables, regressions=regression_tables, naming=naming, longest=_LONGEST)
    templates.globals.update(group_tables=group_tables)
    return templates.get_template(template).render(**values)


def _embedded(figure: "Figure") -> str:
    from koxkit.report.style import render

    return "data:image/png;base64," + base64.b64encode(render(figure, "png")).decode()


def _without_none(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    return {name: _without_none(value) for name, value in plain.items() if value is not None}


def recipe_file(result: Record) -> str:
    return tomli_w.dumps(_without_none(result.recipe))


def _shown(exhibit: Exhibit, made: Any) -> dict[str, Any]:
    parts = {"name": exhibit.name, "caption": exhibit.caption}
    if exhibit.name.endswith(exhibits.FIGURE):
        return parts | {"figure": _embedded(made)}
    if exhibit.name.endswith(exhibits.TABLE):
        return parts | {"table": tables.headed(made.head(_LONGEST).astype(object).map(tables.cell)), "rows": len(made)}
    return parts


def result_page(
    result: Record,
    figures: Mapping[str, "Figure"],
    assessment: Assessment | None,
    own_parts: Sequence[tuple[Exhibit, Any]] = (),
) -> str:
    return _page(
        "knockoffs.html" if has_knockoffs(result) else "result.html",
        result=result,
        has_groups=has_groups(result),
        assessment=assessment,
        exhibits=[_shown(*each) for each in own_parts],
        cohort=result.details.cohort,
        evidence=tables.evidence(result, 25),
        figures={name: _embedded(figure) for name, figure in figures.items()},
        recipe=recipe_file(result) if len(str(result.recipe)) < _LONGEST_RECIPE else "See recipe.toml.",
    )


def replication_page(found: Conjunction, figure: "Figure") -> str:
    return _page("replication.html", found=found, figure=_embedded(figure))


def many_page(many: Many, figure: "Figure | None", **parts: Any) -> str:
    """Make the page of a run on many outcomes, from its heat map and its other `parts`."""
    return _page("many.html", many=many, figure=figure and _embedded(figure), **parts)


def notebook_view(result: Record) -> str:
    return _page("notebook.html", result=result, text=tables.evidence(result, 10), notes=result.notes)


def notebook_study(study: Comparison) -> str:
    notes = [*study.notes, *study.warnings]
    return _page("notebook.html", result=None, text=tables.with_errors(study.summary), notes=notes)


def study_files(study: Comparison, figure: "Figure", latex: str) -> dict[str, str | bytes]:
    from koxkit.report.style import render

    summary = tables.with_errors(study.summary)
    return {
        "summary.csv": as_csv(study.summary),
        "summary.md": tables.markdown(summary),
        "summary.tex": latex,
        "differences.csv": as_csv(study.differences),
        "report.html": _page(
            "study.html",
            study=study,
            is_league=is_league,
            figure=_embedded(figure),
            summary=tables.without_constants(tables.with_errors(study.summary, numbered=True)),
            differences=tables.without_constants(tables.with_errors(study.differences, numbered=True)),
        ),
        "figure.pdf": render(figure, "pdf"),
    }
