"""The command line. It parses, calls the library and prints; the library is imported only once a command runs."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from koxkit.cli.cohort_commands import calibrate, inspect, refilter, select
from koxkit.cli.flags import Command
from koxkit.cli.many_commands import select_many
from koxkit.cli.plugin_commands import check, components, new_plugin
from koxkit.cli.study_commands import app as study
from koxkit.cli.validation_commands import predict, replicate, validate
from koxkit.errors import KoxkitError
from koxkit.report.progress import showing_progress

_NEW_OBJECTS = 200_000  # between two searches

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    select,
    select_many,
    inspect,
    refilter,
    predict,
    validate,
    replicate,
    calibrate,
    components,
    check,
    new_plugin,
):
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


def _collect_seldom() -> None:
    """The libraries make a million lasting objects. Searching them for cycles would take a quarter of a short run."""
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)


def main() -> None:
    _collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with showing_progress():
            app(prog_name="koxkit")
    except (KoxkitError, MemoryError) as error:
        from koxkit.report.tables import printable

        if isinstance(error, MemoryError):
            advice = " Out of memory: use fewer columns, copies or jobs."
        else:
            advice = ""
        items = "\n- ".join(map(printable, str(error).split("\n- ")))
        print(f"Error: {items}{advice}", file=sys.stderr)
        sys.exit(2)
