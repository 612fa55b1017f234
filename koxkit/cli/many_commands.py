"""The command on many outcomes."""

from pathlib import Path
from typing import Annotated, Any

import typer

import koxkit
from koxkit.cli.cohort_commands import method_from
from koxkit.cli.delivery import deliver
from koxkit.cli.flags import (
    Fdr,
    Jobs,
    Json,
    ModelFlag,
    Out,
    Overwrite,
    RecipeFlag,
    Scheduler,
    Seed,
    Sets,
    TreeFlag,
    reads_a_cohort,
    split,
)
from koxkit.errors import DataError

_STORE = "store"  # within --out


def _outcomes(given: list[str]) -> Any:
    """Read a TOML file with a table for each outcome, or else take the names as those of columns."""
    if len(given) != 1 or not given[0].lower().endswith(".toml"):
        return split(given)
    from koxkit.data.documents import read_outcomes

    return read_outcomes(given[0])


@reads_a_cohort
def select_many(
    cohort: dict[str, Any],
    outcomes: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLS_OR_FILE", help="Columns of first-occurrence dates, such as 'first_*'; or a TOML file."
        ),
    ] = None,
    closing: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE_OR_COL", help="When the records end. The earliest of several counts."),
    ] = None,
    death: Annotated[str | None, typer.Option(metavar="COL", help="The date of death, a competing event.")] = None,
    birth: Annotated[str | None, typer.Option(metavar="COL", help="The date of birth, to make age the clock.")] = None,
    recipe: RecipeFlag = "guided",
    model: ModelFlag = None,
    sets: Sets = None,
    tree: TreeFlag = None,
    fdr: Fdr = None,
    fdr_over: Annotated[
        str, typer.Option(metavar="SCOPE", help="pairs (default), or outcome for a rate within each.")
    ] = "pairs",
    seed: Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep finished outcomes here, to resume. By default within --out."),
    ] = None,
    effects: Annotated[bool, typer.Option("--effects", help="Estimate hazard ratios for every outcome.")] = False,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Select the features that bear on each of many outcomes.

    For a biobank's dates, give --outcomes, --start, --closing and --death. Run the same command again to resume.
    """
    from koxkit.report import many_exports
    from koxkit.runtime.writing import check_free

    if not outcomes or "y" in cohort:
        raise DataError("Give a FILE, and --outcomes: its columns of first-occurrence dates, or a TOML file.")
    check_free([out / name for name in many_exports.ALWAYS_WRITTEN] if out else [], overwrite)
    scope: Any = fdr_over
    many = koxkit.select_many(
        **cohort,
        outcomes=_outcomes(outcomes),
        recipe=method_from(recipe, sets, tree),
        model=model,
        fdr=fdr,
        fdr_over=scope,
        closing=split(closing or []) or None,
        death=death,
        birth=birth,
        seed=seed,
        n_jobs=jobs,
        effects=effects,
        store=store or (out and out / _STORE),
        scheduler=scheduler,
    )
    deliver(many, json, out, overwrite)
