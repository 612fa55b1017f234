"""Results for a terminal. Everything goes through `Text`, which takes no markup from its content."""

import io
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from koxkit.errors import counted
from koxkit.report import tables, wording
from koxkit.report.tables import printable

if TYPE_CHECKING:
    from koxkit.core.result import Result
    from koxkit.studies.summary import StudyResults

_PLAIN_SHOWN = 40
_RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)  # plain hyphens survive any pipe's encoding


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
        table.add_row("-", Text(printable(note), style="yellow" if note.startswith("Warning") else ""))
    return table


def result_view(result: "Result") -> RenderableType:
    shown = tables.evidence(result, 10)
    hidden = len(result.features) - len(shown)
    warnings = wording.warnings(result.notes)
    reminder = [Text(f"Read the {counted(len(warnings), 'warning')} above.", style="bold yellow")] if warnings else []
    return Group(
        Text(wording.headline(result), style="bold"),
        Text(printable(", ".join(map(str, result.selected)) or result.notes[-1])),
        bullets(warnings),
        grid(shown, len(result.selected)),
        Text(f"{hidden:,} weaker features are not shown. " * bool(hidden) + wording.DESCRIPTIVE + "\n", style="dim"),
        Text.assemble(("Guarantee: ", "bold"), printable(result.guarantee)),
        Text.assemble(("Recipe: ", "bold"), printable(wording.recipe_line(result.recipe))),
        Text.assemble(("Data: ", "bold"), wording.facts(result)),
        Text("Notes:", style="bold"),
        bullets(note for note in result._remarks if note not in warnings),
        *reminder,
    )


def inspection_view(columns: list[dict[str, Any]], notes: list[str]) -> RenderableType:
    """Every column, except that only the first few of a wide table's plain numbers are listed."""
    table = pd.DataFrame(columns).rename(columns={"read_as": "read as"})
    plain = table["read as"].str.startswith("numeric") & table["why"].str.fullmatch(r"numbers(; [\d,]+ missing)?")
    hidden = plain & (plain.cumsum() > _PLAIN_SHOWN)
    parts: list[RenderableType] = [grid(table[~hidden].map(printable))]
    if hidden.any():
        parts.append(Text(f"{hidden.sum():,} more numeric columns are not shown; --json lists them."))
    warnings = wording.warnings(notes)
    return Group(*parts, bullets([*(note for note in notes if note not in warnings), *warnings]))


def study_view(study: "StudyResults") -> RenderableType:
    text = tables.with_errors(study.summary)
    text = text.drop(columns=["modified FDR", "censored", "seconds", "level", "replications"], errors="ignore")
    idle = [
        name for name in ("design", "failed") if text[name].nunique() == 1 and (name == "design" or not study.notes)
    ]
    title = (
        f"{counted(study.plan['replications'], 'replication')}, seed {study.plan['seed']}; standard errors in brackets"
    )
    return Group(Text(title, style="bold"), grid(text.drop(columns=idle)), bullets(study.notes))


def as_text(view: RenderableType) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=100, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines()).rstrip()


def calibration_view(table: pd.DataFrame) -> RenderableType:
    first = table.iloc[0]
    title = f"Planted signals of size {first['effect']:.2g}, at level {first['level']:g}; standard errors in brackets"
    text = tables.with_errors(table).drop(
        columns=["effect", "level", "censored", *["failed"] * (not table["failed"].any())]
    )
    recipe = f"{wording.recipe_line(table.attrs['recipe'])}; seed {table.attrs['seed']}"
    return Group(
        Text(title, style="bold"), grid(text), Text(f"Recipe: {printable(recipe)}"), bullets(table.attrs["notes"])
    )


def catalogue_view(found: Mapping[str, Any], detailed: bool) -> RenderableType:
    parts: list[RenderableType] = []
    if not detailed:
        rows = [[c["kind"], c["name"], c["provider"], c["help"][0]] for c in found["components"]]
        parts.append(grid(pd.DataFrame(rows, columns=["kind", "name", "from", "what it is"]).map(printable)))
    for c in found["components"] if detailed else ():
        lines = [*c["help"], f"Supports: {', '.join(c['supports'])}" * bool(c["supports"]), c["citation"]]
        parts.append(Text(printable(f"{c['kind']} '{c['name']}', from {c['provider']}"), style="bold"))
        parts += [Text(printable(line)) for line in lines if line]
        parts += [grid(pd.DataFrame(c["parameters"]).map(printable))] if c["parameters"] else []
    return Group(*parts, bullets(found["problems"]))


def show(view: RenderableType) -> None:
    """Print with colour on a terminal, and as plain text into a pipe."""
    console = Console()
    if console.is_terminal:
        console.print(view)
    else:
        print(as_text(view))
