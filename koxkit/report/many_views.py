"""A run on many outcomes, as sentences and tables of text."""

import pandas as pd
from rich.console import Group, RenderableType
from rich.text import Text

from koxkit.core.results.many import Many, notes_of_many
from koxkit.core.results.record import Record
from koxkit.errors import counted
from koxkit.notes import warnings_among
from koxkit.report.naming import shown
from koxkit.report.tables import cell, printable
from koxkit.report.terminal import bullets, grid

_NAMED = 5  # features of an outcome, or outcomes of a feature
_MOST_ROWS = 40  # of outcomes in the terminal
_MOST_SHARED = 15
_MOST_WARNINGS = 12


def headline(many: Many) -> str:
    """Count the discoveries, and say at what level."""
    scope = "over all pairs" if many.fdr_over == "pairs" else "within each outcome"
    with_some = sum(bool(result.selected) for result in many.results.values())
    return (
        f"Selected {counted(len(many.selected), 'pair')} of an outcome and a feature, in {with_some:,} of "
        f"{counted(len(many.results), 'outcome')}, at level {many.level:g} {scope}"
    )


def outcome_label(many: Many, name: str) -> str:
    """Give the label of an outcome's column of dates, or else its name."""
    return next((each.details.labels[name] for each in many.results.values() if name in each.details.labels), name)


def _some(names: list[str], most: int) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return printable(", ".join(names[:most]) + rest)


def _strongest(result: Record) -> str:
    table = result.table
    return _some([shown(result, feature) for feature in table["feature"][table["selected"]]], _NAMED)


def outcomes_text(many: Many) -> pd.DataFrame:
    """List the outcomes that have results, with their counts and their strongest discoveries."""
    table = many.outcomes
    table = table[table["failure"] == ""].drop(columns="failure")
    if not table["prevalent"].any():
        table = table.drop(columns="prevalent")
    text = table.astype(object).map(lambda value: f"{value:,}" if isinstance(value, int) else cell(value))
    labels = [printable(outcome_label(many, name)) for name in many.results]
    return text.assign(outcome=labels, strongest=list(map(_strongest, many.results.values())))


def shared_text(many: Many, most_outcomes: int) -> pd.DataFrame:
    """List the features that several outcomes share, with some of those outcomes."""
    rows = [
        (
            printable(shown(many.results[names[0]], feature)),
            f"{count:,}",
            _some([outcome_label(many, name) for name in names], most_outcomes),
        )
        for feature, count, names in many.shared.itertuples(index=False, name=None)
    ]
    return pd.DataFrame(rows, columns=["feature", "count", "outcomes"])


def many_view(many: Many) -> RenderableType:
    """Show the discoveries by outcome, the shared features, the warnings and the guarantee."""
    outcomes = outcomes_text(many)
    warnings = warnings_among(notes_of_many(many))
    parts: list[RenderableType] = [
        Text(f"{headline(many)}; seed {many.seed}", style="bold"),
        grid(outcomes[:_MOST_ROWS]),
    ]
    if len(outcomes) > _MOST_ROWS:
        parts.append(Text(f"And {len(outcomes) - _MOST_ROWS:,} more outcomes, which the report lists.", style="dim"))
    if len(shared := shared_text(many, _NAMED)):
        parts += [Text(f"Shared between outcomes: {counted(len(shared), 'feature')}"), grid(shared[:_MOST_SHARED])]
    parts.append(bullets(warnings[:_MOST_WARNINGS]))
    if len(warnings) > _MOST_WARNINGS:
        parts.append(Text(f"And {len(warnings) - _MOST_WARNINGS:,} more warnings, in the notes.", style="yellow"))
    return Group(*parts, Text.assemble(("Guarantee: ", "bold"), many.guarantee))
