"""A MkDocs hook that writes the component and command references from the code."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd
import typer

from koxkit.cli import app
from koxkit.core.catalogue import catalogue
from koxkit.report.tables import markdown


def _components() -> Iterator[str]:
    for kind, components in groupby(catalogue()["components"], lambda component: component["kind"]):
        yield f"## {kind.title()}"
        for c in components:
            yield f"### {c['name']}"
            supports = f" Supports: {', '.join(c['supports'])}." if c["supports"] else ""
            source = f" Source: {c['citation']}." if c["citation"] else ""
            yield from (paragraph.replace("*", r"\*") for paragraph in c["help"])
            yield f"Class `{c['class']}`, from {c['provider']}.{supports}{source}"
            if c["parameters"]:
                yield markdown(pd.DataFrame(c["parameters"]))


def _commands(command: Any, path: str = "koxkit") -> Iterator[str]:
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")
    if not hasattr(command, "commands"):
        usage = command.get_help(typer.Context(command, info_name=path, terminal_width=92))
        yield f"## {path}\n\n```text\n{usage}\n```"


def on_page_markdown(text: str, **_: Any) -> str:
    parts = {"<!-- components -->": _components(), "<!-- commands -->": _commands(typer.main.get_command(app))}
    for marker, paragraphs in parts.items():
        if marker in text:
            text = text.replace(marker, "\n\n".join(paragraphs))
    return text
