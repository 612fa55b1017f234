"""A selection for a terminal: on one screen, or in full."""

from collections.abc import Iterator

import pandas as pd
from rich.console import Group, RenderableType
from rich.text import Text

from koxkit.core.results.caveats import caveats
from koxkit.core.results.empty_list import why_empty
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups, trial_of
from koxkit.core.results.signal_wording import shows_signal
from koxkit.errors import counted
from koxkit.report import clinical, effect_tables, group_tables, regression_tables, tables, wording
from koxkit.report.tables import printable
from koxkit.report.terminal import bullets, grid

_MOST_NAMES = 30
_MOST_ROWS = 7
_MOST_SETS = 3
_MOST_MEMBERS = 6
_CANDIDATES = 3  # rows shown when nothing is selected
_LEAST_ROWS_IN_FULL = 10
_SECONDARY = ["selected", "-log10(p)", "win rate", "Monte Carlo error", "warning"]
_CREDIBLE_SETS = "Credible sets: at least one member has an effect, but the data cannot say which."


def _answer(result: Record, most: int | None) -> Iterator[RenderableType]:
    """The selection, its warnings and its guarantee. Only the list of names is ever cut."""
    names = [] if result.details.question == "signature" else wording.selection(result)
    selection = ", ".join(names[:most]) or why_empty(result)
    if most is not None and len(names) > most:
        selection += f" and {len(names) - most:,} more"
    yield Text(wording.headline(result), style="bold")
    if selection:
        yield Text(printable(selection))
    yield bullets(wording.warnings(result))
    yield Text.assemble(("\nGuarantee: ", "bold"), printable(result.guarantee))


def _titled(title: str, table: pd.DataFrame) -> Iterator[RenderableType]:
    if len(table):
        tight = grid(table)
        tight.show_edge = False
        yield Text(f"\n{printable(title)}", style="bold")
        yield tight


def _footnote(result: Record) -> Iterator[RenderableType]:
    for footnote in filter(None, [effect_tables.effects_footnote(result), effect_tables.why_one(result)]):
        yield Text(printable(footnote))


def _leading_evidence(result: Record, rows: int) -> pd.DataFrame:
    return tables.evidence(result, 0).drop(columns=_SECONDARY, errors="ignore").head(rows)


def _leading_table(result: Record) -> tuple[str, pd.DataFrame]:
    """Choose the table that says most of this result, with its title."""
    if not result.selected:
        return "The strongest candidates, none of them selected", _leading_evidence(result, _CANDIDATES)
    if result.details.question == "fixed" and result.details.regression:
        return regression_tables.title(result), regression_tables.table_2(result)
    if not result.details.scan and len(modules := tables.modules(result, 0)):
        return "Selected modules", modules
    if len(effects := effect_tables.effects_text(result)):
        return effect_tables.effects_title(result), effects
    return wording.descriptive(result), _leading_evidence(result, len(result.selected))


def _not_shown(result: Record, rows: int) -> str:
    """Say what the brief view leaves out, naming the notes' subjects so that no guess or imputation is hidden."""
    remarks = wording.remarks(result)
    subjects = dict.fromkeys(remark.kind.replace("-", " ") for remark in remarks if remark.kind != "other")
    evidence = counted(rows, "more row") if rows else "the full evidence"
    about = f" ({', '.join(subjects)})" if subjects else ""
    return f"Not shown: {evidence}, and {counted(len(remarks), 'note')}{about}."


def brief_view(result: Record, where_the_rest_is: str) -> RenderableType:
    parts = list(_answer(result, _MOST_NAMES))
    signal = wording.signal(result)
    is_no_news = signal and result.selected and shows_signal(result.diagnostics["signal"])
    if signal and (wording.unsought_signal(result) or not is_no_news):
        parts.append(Text(signal))
    title, table = _leading_table(result)
    sets = tables.credible_sets(result)
    most = _MOST_NAMES if result.details.question == "fixed" else _MOST_ROWS
    parts += _titled(title, table.head(most))
    if title == effect_tables.effects_title(result):
        parts += _footnote(result)
    parts += _titled(_CREDIBLE_SETS, sets.head(_MOST_SETS))
    groups = group_tables.groups_text(result, _MOST_MEMBERS)
    parts += _titled(group_tables.TITLE, groups.head(_MOST_ROWS))

    rows = len(table[most:]) + len(sets[_MOST_SETS:]) + len(groups[_MOST_ROWS:])
    footer = f"\n{wording.facts(result)}. {_not_shown(result, rows)} {where_the_rest_is}"
    return Group(*parts, Text(footer, style="dim"))


def full_view(result: Record) -> RenderableType:
    shown = tables.evidence(result, _LEAST_ROWS_IN_FULL)
    caption = wording.descriptive(result)
    if hidden := len(result.features) - len(shown):
        kinds = "features and groups" if has_groups(result) else "features"
        caption = f"{hidden:,} weaker {kinds} are not shown. {caption}"
    parts = list(_answer(result, None))
    if signal := wording.signal(result):
        parts.append(Text(signal))
    parts += [grid(shown, len(result.selected)), Text(caption, style="dim")]

    trial = trial_of(result)
    if trial and result.details.cohort and result.selected:
        title = f"{clinical.comparison(result.details.cohort)} They do not allow for the selection."
        parts += _titled(title, clinical.subgroups_text(result, trial))
    if result.details.regression:
        words = [f"{regression_tables.title(result)}.", regression_tables.terms_in_words(result), *caveats(result)]
        parts += _titled(" ".join(filter(None, words)), regression_tables.table_2(result))
    if not (result.details.regression and result.details.model.refitted):
        parts += _titled(effect_tables.effects_title(result), effect_tables.effects_text(result))
    parts += _footnote(result)
    parts += _titled(_CREDIBLE_SETS, tables.credible_sets(result))
    parts += _titled(group_tables.TITLE, group_tables.groups_text(result))
    parts += _titled("Selected modules", tables.modules(result, 0))
    parts += [
        Text.assemble(("\nRecipe: ", "bold"), printable(wording.recipe_line(result.recipe))),
        Text.assemble(("Data: ", "bold"), wording.facts(result)),
        Text("Notes:", style="bold"),
        bullets(wording.remarks(result)),
    ]
    if warnings := wording.warnings(result):
        parts.append(Text(f"Read the {counted(len(warnings), 'warning')} above.", style="bold yellow"))
    return Group(*parts)
