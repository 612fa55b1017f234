"""Results for a terminal. Everything goes through `Text`, which takes no markup from its content."""

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from koxkit.core.results.comparison import Comparison, has_level_axis, is_league
from koxkit.core.results.validation import Assessment, Conjunction
from koxkit.errors import counted, listing
from koxkit.notes import as_note, warnings_among
from koxkit.report import league_tables, tables, validation_tables, wording
from koxkit.report.settings import telling, titles
from koxkit.report.tables import printable

_PLAIN_SHOWN = 40
# One rule under the heading, of plain hyphens, which survive any pipe's encoding.
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def grid(text: pd.DataFrame, bold: int = 0) -> Table:
    """A table of text cells, with the first `bold` rows in bold."""
    table = Table(box=_RULED, pad_edge=False, collapse_padding=True)
    for name in text.columns:
        table.add_column(Text(name), overflow="fold")
    for position, row in enumerate(text.to_numpy()):
        table.add_row(*map(Text, row), style="bold" if position < bold else "")
    return table


def bullets(notes: Iterable[str]) -> Table:
    table = Table.grid(padding=(0, 1))
    table.add_column()
    table.add_column(overflow="fold")
    for note in notes:
        table.add_row("-", Text(printable(note), style="yellow" if as_note(note).is_warning else ""))
    return table


def validation_view(found: Assessment) -> RenderableType:
    parts: list[RenderableType] = [
        Text(validation_tables.headline(found), style="bold"),
        bullets(warnings_among(found.remarks)),
        grid(validation_tables.measures(found)),
    ]
    if len(frequencies := validation_tables.frequencies(found)):
        parts.append(grid(frequencies))
    return Group(
        *parts, Text(validation_tables.how(found)), bullets(note for note in found.remarks if not note.is_warning)
    )


def replication_view(found: Conjunction) -> RenderableType:
    return Group(
        Text(validation_tables.replicated(found), style="bold"),
        Text(printable(", ".join(map(str, found.selected)))),
        bullets(warnings_among(found.remarks)),
        grid(validation_tables.by_cohort(found).iloc[:, : -len(found.cohorts)], len(found.selected)),
        Text(
            printable(
                f"{validation_tables.signs(found)} The cohorts are {listing(found.cohorts, len(found.cohorts))}."
            ),
            style="dim",
        ),
        Text.assemble(("Guarantee: ", "bold"), found.guarantee),
        bullets(note for note in found.remarks if not note.is_warning),
    )


def inspection_view(columns: list[dict[str, Any]], notes: list[str]) -> RenderableType:
    """Every column, except that only the first few of a wide table's plain numbers are listed."""
    table = pd.DataFrame(columns).rename(columns={"read_as": "read as"})
    plain = table["read as"].str.startswith("numeric") & table["why"].str.fullmatch(r"numbers(; [\d,]+ missing)?")
    hidden = plain & (plain.cumsum() > _PLAIN_SHOWN)
    parts: list[RenderableType] = [grid(table[~hidden].map(printable))]
    if hidden.any():
        parts.append(Text(f"{hidden.sum():,} more numeric columns are not shown; --json lists them."))
    warnings = warnings_among(notes)
    return Group(*parts, bullets([*(note for note in notes if note not in warnings), *warnings]))


def _league_view(study: Comparison) -> RenderableType:
    replications = counted(study.plan["replications"], "replication")
    shown: list[RenderableType] = [Text(f"{replications}, seed {study.plan['seed']}", style="bold")]
    for title, text in league_tables.league_tables(study.summary).items():
        shown += [Text.assemble((f"{title}. ", "bold"), league_tables.CAPTIONS[title]), grid(text)]
    return Group(*shown, bullets([*study.notes, *study.warnings]))


def _by_setting(summary: pd.DataFrame, text: pd.DataFrame) -> Iterator[RenderableType]:
    """Give each setting a titled table, as several designs would each bring columns of their own."""
    parameters = list(summary.loc[:, "design":"method"].columns[:-1])
    in_words = titles(summary, telling(summary, parameters))
    for _, rows in text.loc[:, "method":].groupby(summary["setting"]):
        yield Text(in_words[rows.index[0]], style="bold")
        yield grid(rows)


def study_view(study: Comparison) -> RenderableType:
    if is_league(study.plan):
        return _league_view(study)
    in_labels = study.summary.loc[:, "method":"level"].columns[1:-1]  # the values in the methods' grids
    text = tables.with_errors(study.summary.drop(columns=in_labels))
    left_out = ["modified FDR", "censored", "seconds", "replications", "FDP at 50%", "FDP over level"]
    if not has_level_axis(study.summary):
        left_out.append("level")
    left_out += [count for count in ("failed", "warned") if not study.summary[count].any()]
    replications = counted(study.plan["replications"], "replication")
    title = f"{replications}, seed {study.plan['seed']}; standard errors in brackets"
    text = text.drop(columns=[*left_out, "design"], errors="ignore")
    shown = _by_setting(study.summary, text) if study.summary["design"].nunique() > 1 else [grid(text)]
    return Group(Text(title, style="bold"), *shown, bullets([*study.notes, *study.warnings]))


def as_text(view: RenderableType) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=100, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines()).rstrip()


def calibration_view(table: pd.DataFrame) -> RenderableType:
    first = table.iloc[0]
    title = f"Planted signals of size {first['effect']:.2g}, at level {first['level']:g}; standard errors in brackets"
    left_out = ["effect", "level", "censored"]
    if not table["failed"].any():
        left_out.append("failed")
    recipe = f"{wording.recipe_line(table.attrs['recipe'])}; seed {table.attrs['seed']}"
    return Group(
        Text(title, style="bold"),
        grid(tables.with_errors(table).drop(columns=left_out)),
        Text(f"Recipe: {printable(recipe)}"),
        bullets(table.attrs["notes"]),
    )


def _component_view(component: Mapping[str, Any]) -> Iterator[RenderableType]:
    yield Text(printable(f"{component['kind']} '{component['name']}', from {component['provider']}"), style="bold")
    lines = list(component["help"])
    if component["supports"]:
        lines.append(f"Supports: {', '.join(component['supports'])}")
    lines.append(component["citation"])
    yield from (Text(printable(line)) for line in lines if line)
    if component["parameters"]:
        yield grid(pd.DataFrame(component["parameters"]).map(printable))


def catalogue_view(found: Mapping[str, Any], detailed: bool) -> RenderableType:
    components = found["components"]
    if detailed:
        parts = [part for component in components for part in _component_view(component)]
    else:
        rows = [[each["kind"], each["name"], each["provider"], each["help"][0]] for each in components]
        parts = [grid(pd.DataFrame(rows, columns=["kind", "name", "from", "what it is"]).map(printable))]
    return Group(*parts, bullets(found["problems"]))


def show(view: RenderableType) -> None:
    """Print with colour on a terminal, and as plain text into a pipe."""
    console = Console()
    if console.is_terminal:
        console.print(view)
    else:
        print(as_text(view))
