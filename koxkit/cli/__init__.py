"""The command line. It parses, calls the library and prints; the library is imported only once a command runs."""

import io
import sys
from typing import Annotated

import typer

from koxkit.cli.analysis import calibrate, inspect, refilter, select
from koxkit.cli.options import Command
from koxkit.cli.plugins import check, components, new_plugin
from koxkit.cli.studies import app as study
from koxkit.errors import KoxkitError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (select, inspect, refilter, calibrate, components, check, new_plugin):
    app.command(cls=Command)(command)
app.add_typer(study, name="study")


def _version(asked: bool) -> None:
    if asked:
        import koxkit

        print(f"koxkit {koxkit.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which features bear on a censored survival outcome, with the false discovery rate under control."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="koxkit")
    except (KoxkitError, MemoryError) as error:
        from koxkit.report.tables import printable

        advice = " Out of memory: use fewer columns, copies or jobs." if isinstance(error, MemoryError) else ""
        items = "\n- ".join(map(printable, str(error).split("\n- ")))
        print(f"Error: {items}{advice}", file=sys.stderr)
        sys.exit(2)
