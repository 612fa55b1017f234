"""Commands on one cohort."""

from json import dumps, loads
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import koxkit
from koxkit.cli.delivery import deliver, reserve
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
    Verbose,
    reads_a_cohort,
    split,
)
from koxkit.errors import RecipeError

if TYPE_CHECKING:
    from koxkit.analysis.choosing import MethodLike

_UNUSED = typer.Option(hidden=True)


def method_from(recipe: str, sets: Path | None, tree: Path | None) -> "MethodLike":
    if sets is None and tree is None:
        return recipe
    from koxkit.analysis.choosing import chosen_method
    from koxkit.methods import Hierarchical, Marginal, Modules

    method = chosen_method(recipe)
    if isinstance(method, Hierarchical):
        if sets is not None:
            raise RecipeError("--sets is for the method 'modules'. Give 'hierarchical' its groups with --tree.")
        return method.replace(tree=tree)
    if tree is not None:
        raise RecipeError("--tree is for the method 'hierarchical'. Add --recipe hierarchical.")
    if isinstance(method, Marginal):
        return Modules(sets=sets, method=method)
    if not isinstance(method, Modules):
        raise RecipeError("--sets is for the method 'modules'. Add --recipe modules, or --recipe marginal for a scan.")
    return method.replace(sets=sets)


@reads_a_cohort
def select(
    cohort: dict[str, Any],
    recipe: RecipeFlag = "default",
    model: ModelFlag = None,
    sets: Sets = None,
    tree: TreeFlag = None,
    fdr: Fdr = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a genotype file's finished blocks here, to resume.")
    ] = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    classifier_test: Annotated[
        bool, typer.Option("--classifier-test", help="Also test the copies with a classifier.")
    ] = False,
    effects: Annotated[
        bool | None, typer.Option(help="Estimate hazard ratios. By default only with --out.", show_default=False)
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Select the features that bear on the outcome.

    Lists of columns or values are separated by commas.
    """
    reserve(out, overwrite)
    result = koxkit.select(
        **cohort,
        recipe=method_from(recipe, sets, tree),
        model=model,
        fdr=fdr,
        seed=seed,
        n_jobs=jobs,
        scheduler=scheduler,
        store=store,
        classifier_test=classifier_test,
        effects=out is not None if effects is None else effects,
    )
    deliver(result, json, out, overwrite, verbose)


@reads_a_cohort
def inspect(
    cohort: dict[str, Any],
    json: Json = False,
    recipe: Annotated[str | None, _UNUSED] = None,
    model: Annotated[str | None, _UNUSED] = None,
    sets: Annotated[Path | None, _UNUSED] = None,
    tree: Annotated[Path | None, _UNUSED] = None,
    fdr: Annotated[float | None, _UNUSED] = None,
    seed: Annotated[int | None, _UNUSED] = None,
    jobs: Annotated[int | None, _UNUSED] = None,
    scheduler: Annotated[str | None, _UNUSED] = None,
    store: Annotated[Path | None, _UNUSED] = None,
    out: Annotated[Path | None, _UNUSED] = None,
    overwrite: Annotated[bool, _UNUSED] = False,
    classifier_test: Annotated[bool, _UNUSED] = False,
    effects: Annotated[bool | None, _UNUSED] = None,
    verbose: Annotated[bool, _UNUSED] = False,
) -> None:
    """Show how each column would be read and why, and stop there.

    It takes the flags of select, and ignores those that concern the analysis. If --recipe names a method that
    streams, a large table is read as it would be for that.
    """
    from koxkit.analysis.choosing import chosen_method
    from koxkit.core.specialist import uses_of
    from koxkit.data.preparation import prepare
    from koxkit.report import terminal
    from koxkit.report.progress import READING, announce
    from koxkit.runtime.registry import registry

    fates: dict[Any, tuple[str, str]] = {}
    notes: list[str] = []
    try:
        with announce(READING):
            uses = uses_of(chosen_method(recipe)) if recipe and recipe in registry().names("method") else None
            notes = prepare(cohort.pop("X"), cohort.pop("y", None), cohort, fates, uses).notes
    finally:  # what was settled before a refusal helps to mend it
        columns = [{"column": label, "read_as": role, "why": why} for label, (role, why) in fates.items()]
        if columns and json:
            print(dumps({"columns": columns, "notes": notes}))
        elif columns:
            terminal.show(terminal.inspection_view(columns, notes))


def refilter(
    result: Annotated[Path, typer.Argument(help="A result.json or many.json, or the folder that holds it.")],
    filter: Annotated[str | None, typer.Option(metavar="NAME_OR_FILE", help="A filter, or a recipe file's.")] = None,
    fdr: Fdr = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
) -> None:
    """Apply another level to a saved knockoff or guided result, or another filter to a knockoff result."""
    from koxkit.report.many_exports import INDEX

    reserve(out, overwrite)
    if result.name == INDEX or (result / INDEX).is_file():
        if filter:
            raise RecipeError("A run on many outcomes takes another level, and no filter. Give only --fdr.")
        many = koxkit.ManyResults.load(result)
        deliver(many if fdr is None else many.refilter(fdr=fdr), json, out, overwrite)
        return
    rule: Any = filter
    if filter and filter.endswith(".toml"):
        from koxkit.data.documents import read_toml

        rule = read_toml(filter, "recipe").get("filter")
        if rule is None:
            raise RecipeError(f"'{filter}' has no [filter] table.")
    saved = koxkit.Result.load(result)
    if rule is not None or fdr is not None:
        saved = saved.refilter(rule, fdr=fdr)
    deliver(saved, json, out, overwrite, verbose)


@reads_a_cohort
def calibrate(
    cohort: dict[str, Any],
    recipe: RecipeFlag = "default",
    model: ModelFlag = None,
    sets: Sets = None,
    tree: TreeFlag = None,
    fdr: Fdr = None,
    signals: Annotated[
        list[str] | None, typer.Option(metavar="COUNTS", help="How many to plant. By default 4,12.")
    ] = None,
    effect: Annotated[
        float | None, typer.Option(metavar="SIZE", help="Log hazard ratio. By default 8/sqrt(n).")
    ] = None,
    replications: Annotated[int, typer.Option(metavar="N", help="Simulated outcomes for each row.")] = 50,
    seed: Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Measure a recipe's FDR and power on your own covariates.

    Known signals are planted on them, at your event rate.
    """
    from koxkit.report import terminal

    counts = split(signals or [])
    if not all(count.strip().isdecimal() for count in counts):
        raise RecipeError(f"--signals takes whole numbers, such as 4,12, not '{','.join(counts)}'.")
    table = koxkit.calibrate(
        **cohort,
        recipe=method_from(recipe, sets, tree),
        model=model,
        fdr=fdr,
        signals=list(map(int, counts)),
        effect=effect,
        replications=replications,
        seed=seed,
        n_jobs=jobs,
        scheduler=scheduler,
    )
    if json:
        print(dumps({"table": loads(table.to_json(orient="records")), **table.attrs}))
    else:
        terminal.show(terminal.calibration_view(table))
