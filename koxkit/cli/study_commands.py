"""Commands for comparison studies."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import koxkit
from koxkit.cli.flags import Command, Fdr, Jobs, Scheduler, split
from koxkit.errors import KoxkitError

if TYPE_CHECKING:
    from koxkit.studies import Study, StudyResults

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Compare methods on simulated cohorts.")

Folder = Annotated[Path, typer.Option(metavar="DIR", help="For the store and the report. Run again to resume.")]
Retry = Annotated[bool, typer.Option("--retry-failed", help="Rerun the replications stored as failures.")]


def _report(results: "StudyResults", folder: Path, **layout: Any) -> None:
    from koxkit.report import pages, terminal

    # These files only restate the store, which keeps every result ever computed.
    verb = "Updated" if (folder / "report.html").exists() else "Wrote"
    results.export(folder, overwrite=True, **layout)
    terminal.show(terminal.study_view(results))
    print(f"{verb} {', '.join(pages.STUDY_FILES)} in {folder}", file=sys.stderr)


def _run(study: "Study", out: Path, jobs: int, scheduler: str | None, retry_failed: bool) -> None:
    from koxkit.report.pages import STUDY_FILES
    from koxkit.studies.store import FILE

    others = [name for name in STUDY_FILES if (out / name).exists()]
    if others and not (out / FILE).exists():
        raise KoxkitError(f"'{out / others[0]}' already exists, and is not a study's. Choose another folder.")
    try:
        results = study.run(out, n_jobs=jobs, scheduler=scheduler, retry_failed=retry_failed)
    except KeyboardInterrupt:
        print("Interrupted. Finished replications are stored; run the same command to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    _report(results, out)
    if not results.summary["replications"].any():
        print("Error: every replication failed. Mend the cause, and run again with --retry-failed.", file=sys.stderr)
        raise typer.Exit(1)


@app.command(cls=Command)
def run(
    file: Annotated[Path, typer.Argument(help="The study's TOML file.")],
    out: Folder,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    retry_failed: Retry = False,
) -> None:
    """Run a study, or what is left of it."""
    _run(koxkit.studies.Study.load(file), out, jobs, scheduler, retry_failed)


@app.command(cls=Command)
def paper(
    out: Folder,
    quick: Annotated[bool, typer.Option("--quick", help="Only 6 of the 72 settings, at 10 replications.")] = False,
    replications: Annotated[int | None, typer.Option(metavar="N", help="By default 100.")] = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    retry_failed: Retry = False,
) -> None:
    """Reproduce the simulations of Li, Yu and Zhao (2023)."""
    study = koxkit.studies.paper_study(quick=quick, replications=replications, seed=seed)
    _run(study, out, jobs, scheduler, retry_failed)


@app.command(cls=Command)
def league(
    out: Folder,
    methods: Annotated[
        list[str] | None, typer.Argument(help="Names or recipe files. By default, every installed method.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Only 10 replications: about five minutes.")] = False,
    replications: Annotated[int | None, typer.Option(metavar="N", help="By default 50.")] = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    fdr: Fdr = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    retry_failed: Retry = False,
) -> None:
    """Compare methods on a fixed suite of real and simulated covariates."""
    names = split(methods or [])
    study = koxkit.studies.league_study(names, quick=quick, replications=replications, seed=seed, fdr=fdr)
    _run(study, out, jobs, scheduler, retry_failed)


@app.command(cls=Command)
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A study's folder; it may still be running.")],
    along: Annotated[str | None, typer.Option(metavar="PARAMETER", help="The axis of the figure.")] = None,
    measures: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Those of the figure, and of a LaTeX table for print.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="METHOD", help="The LaTeX table gives the others' differences from it.")
    ] = None,
) -> None:
    """Summarise a study, and rewrite its tables, figure and report."""
    results = koxkit.studies.StudyResults(folder)
    _report(results, folder, along=along, measures=split(measures) if measures else None, reference=reference)
