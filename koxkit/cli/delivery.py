"""Hands an answer over: to the screen or a pipe, and to a folder."""

import sys
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING

import koxkit

if TYPE_CHECKING:
    from rich.console import RenderableType

    Found = koxkit.Result | koxkit.Validation | koxkit.Replication | koxkit.ManyResults


def reserve(out: Path | None, overwrite: bool) -> None:
    """Refuse a folder that is taken, before any work is done."""
    from koxkit.report.exports import ALWAYS_WRITTEN
    from koxkit.runtime.writing import check_free

    check_free([out / name for name in ALWAYS_WRITTEN] if out else [], overwrite)


def _view(found: "Found", verbose: bool, out: Path | None) -> "RenderableType":
    from koxkit.core.results.many import Many
    from koxkit.report import many_views, result_views, terminal

    if isinstance(found, Many):
        return many_views.many_view(found)
    if isinstance(found, koxkit.Validation):
        return terminal.validation_view(found)
    if isinstance(found, koxkit.Replication):
        return terminal.replication_view(found)
    if verbose:
        return result_views.full_view(found)
    return result_views.brief_view(found, "Add --verbose, or open the report." if out else "Add --verbose.")


def deliver(found: "Found", json: bool, out: Path | None, overwrite: bool, verbose: bool = False) -> None:
    """Print what was found, as a view or as JSON, and export it to any folder."""
    from koxkit.core.results.many import Many
    from koxkit.report import exports, tables, terminal, wording

    try:
        if json:
            print(dumps(found.to_dict(), allow_nan=False))
        else:
            terminal.show(_view(found, verbose, out))
        # Whoever sends the answer to a file or a program would otherwise not see them.
        if json or not sys.stdout.isatty():
            for warning in wording.warnings(found):
                print(tables.printable(warning), file=sys.stderr)
    finally:  # a closed pipe must not cost the files
        if out:
            found.export(out, overwrite=overwrite)
            written = "report.html, with its tables and figures,"
            if isinstance(found, Many):
                written = "report.html, with its tables and each outcome's own report,"
            elif isinstance(found, koxkit.Result):
                written = ", ".join(dict.fromkeys(name.partition("/")[0] for name in exports.file_names(found)))
            print(f"Wrote {written} to {out}", file=sys.stderr)
