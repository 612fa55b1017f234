"""Commands for listing, checking and starting components."""

import sys
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

import koxkit
from koxkit.cli.flags import Json


def components(
    name: Annotated[str | None, typer.Argument(help="A kind to list, or a component to describe.")] = None,
    json: Json = False,
) -> None:
    """List the installed components, or describe one."""
    from koxkit.core.catalogue import catalogue
    from koxkit.report import terminal

    found = catalogue(name)
    if json:
        print(dumps(found, default=str))
    else:
        terminal.show(terminal.catalogue_view(found, detailed=any(c["name"] == name for c in found["components"])))


def check(
    name: Annotated[str, typer.Argument(help="The component's name.")],
    kind: Annotated[str | None, typer.Option("--kind", metavar="KIND", help="If several kinds share the name.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the simulated data.")] = 0,
    design: Annotated[
        str | None, typer.Option("--design", metavar="NAME", help="A design that makes the data which it serves.")
    ] = None,
) -> None:
    """Check a component against its contract. Exits 1 if it fails."""
    from koxkit.report.tables import printable

    try:
        passed = koxkit.testing.check(name, kind=kind, seed=seed, design=design)
    except koxkit.testing.ContractError as error:
        print(f"FAILED: {printable(error)}")
        raise typer.Exit(1) from None
    print(f"'{name}' passed. It:", *(f"  - {line}" for line in passed), sep="\n")


def new_plugin(
    name: Annotated[str, typer.Argument(help="What recipes will call the component.")],
    kind: Annotated[
        str,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="method, model, sampler, covariance, construction, statistic, solver, filter, conditional, guide, "
            "correction, reader or design.",
        ),
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The new package's folder. By default NAME.")] = None,
) -> None:
    """Write a small working plugin package, with its test."""
    from koxkit.cli.scaffold import scaffold

    folder, name = scaffold(name, kind, out)
    print(folder)
    print(f"Next: pip install -e '{folder.absolute()}' && koxkit check {name}", file=sys.stderr)
