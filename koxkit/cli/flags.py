"""The flags that several commands share."""

import csv
import inspect
from collections.abc import Callable
from functools import wraps
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from koxkit.errors import DataError, listing

RecipeFlag = Annotated[
    str, typer.Option(metavar="NAME_OR_FILE", help="A method (see koxkit components method), or a TOML file.")
]
ModelFlag = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The survival model: cox (default), fine-gray, additive or a plugin's."),
]
Sets = Annotated[Path | None, typer.Option(metavar="FILE", help="With --recipe modules or marginal: a GMT file.")]
TreeFlag = Annotated[
    Path | None, typer.Option("--tree", metavar="FILE", help="With --recipe hierarchical: a table of nested groups.")
]
Fdr = Annotated[float | None, typer.Option(metavar="Q", help="The level. By default the recipe's own, or 0.2.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Without one, a seed is drawn and reported.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Cores to use; -1 for all. Results do not depend on it.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result, report, tables and figures here.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also print the weaker features, every table and note.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results already in --out.")]

# For each of DataOptions: its placeholder (plural if it takes a list, empty for a switch) and its help.
_COLUMN_FLAGS = {
    "time": ("COL", "The follow-up time, or the date on which it ended."),
    "event": ("COL", "Whether follow-up ended in the event."),
    "event_value": ("VALUES", "What means the event; all else is censored."),
    "competing": ("VALUES", "What means a competing event: values of --event, or columns of flags."),
    "start": ("COL", "The date on which follow-up began: time zero."),
    "end": ("COL", "The date on which it ended."),
    "censor_time": ("COL", "The time of the censored, if it is in another column."),
    "censor_end": ("COL", "The end date of the censored, if it is in another column."),
    "blank_censored": ("", "A blank event means censored."),
    "entry": ("COL", "The time or date of delayed entry, or an interval's start."),
    "treatment": ("COL", "A trial's arms. Select what modifies the treatment's effect."),
    "control": ("VALUES", "The control arm, or several to pool."),
    "treated": ("VALUES", "The treated arm, or several to pool."),
    "strata": ("COLS", "Stratify the baseline hazard by these."),
    "weights": ("COL", "Case weights."),
    "adjust": ("COLS", "Adjust for these; they are never selected."),
    "id": ("COL", "The patient ID. With --entry, a patient may have several intervals."),
    "visits": ("FILE", "Values that change, with a row for each visit."),
    "visit_time": ("COL", "When each visit was: in --visits, or else in FILE."),
    "cluster_by": ("COL", "Rows that share this may be dependent, as relatives are."),
    "landmark": ("TIME", "Start at this time, with those then at risk and their latest values."),
    "join": ("FILE", "More features, with patients in rows or columns. Repeat, or give a wildcard."),
    "samples": ("PATTERNS", "The samples to use in a joined file, such as '*-01'."),
    "where": ("COL=VALUE", "Keep only such rows. Also !=, <, <=, >, >= and first(COL). Repeat for each condition."),
    "independent_rows": ("", "Rows that look like repeats are different patients."),
    "include": ("COLS", "Use only these as features, such as 'olink_*'; '*' alone stands for all the usual ones."),
    "exclude": ("COLS", "Leave these out. It takes wildcards."),
    "categorical": ("COLS", "Read these as categories."),
    "groups": ("NAME=COLS", "Count these as one feature. Repeat for each group."),
    "missing": ("RULE", "For missing covariates: impute (default), median, drop or refuse."),
    "missing_values": ("VALUES", "Further values that mean missing."),
    "missing_in": ("COL=VALUES", "Values that mean missing in one column. Repeat for each column."),
    "units": ("COL=STEPS", "The change that an effect is for, as in age=10,bili=doubling."),
    "labels": ("COL=TEXT", "What tables and figures call a column. Repeat for each."),
    "time_unit": ("NAME", "What the follow-up counts in, such as days."),
    "date_order": ("ORDER", "dmy or mdy, where the dates leave it in doubt."),
    "decimal": ("MARK", "'.' or ',', where the file leaves it in doubt."),
    "encoding": ("NAME", "The file's encoding, such as cp1251."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "reader": ("[FILE=]NAME", "The reader of the first file, or of those that match. Repeat for each."),
}
_LEADING = 4  # the file, --dataset, --time and --event come before a command's own flags in its help
_REPEATED_WHOLE = ("join", "where", "reader", "labels")  # lists that are not split at commas


class Command(TyperCommand):
    """Refuses a flag that is given twice with different values, where the last would silently win."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parser = self.make_parser(ctx)
        last, _, order = parser.parse_args(args=list(args))
        for parameter in dict.fromkeys(order):
            if order.count(parameter) == 1 or parameter.multiple or getattr(parameter, "is_flag", False):
                continue
            flag = parameter.opts[0]
            values = [value for word, value in pairwise(args) if word == flag]
            values += [word.removeprefix(f"{flag}=") for word in args if word.startswith(f"{flag}=")]
            if set(values) != {last[parameter.name]}:
                raise DataError(f"{flag} takes one value, but was given {listing(values)}. Keep one.")
        return super().parse_args(ctx, args)


def split(values: list[str]) -> list[str]:
    """Lists may be repeated or comma-separated; double quotes protect a comma."""
    return [item for row in csv.reader(values) for item in row if item.strip()]


def _missing_in(entries: list[str]) -> dict[str, list[str]]:
    declared: dict[str, list[str]] = {}
    for entry in entries:
        column, _, values = entry.partition("=")
        if not column or not values:
            raise DataError(f"Write --missing-in as COL=VALUE,VALUE, not '{entry}'.")
        declared.setdefault(column, []).extend(split([values]))
    return declared


def _groups(entries: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for entry in entries:
        name, _, columns = entry.partition("=")
        if not name or not columns or name in groups:
            raise DataError("Write each group once, as --groups NAME=COL,COL.")
        groups[name] = split([columns])
    return groups


def _pairs(entries: list[str], flag: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for entry in entries:
        column, _, value = entry.partition("=")
        if not column or not value or column in pairs:
            raise DataError(f"Write each column once, as in --{flag} {example}, and not '{entry}'.")
        pairs[column] = value
    return pairs


def _cohort(file: Path | None, dataset: str | None, given: dict[str, Any]) -> dict[str, Any]:
    if (file is None) == (dataset is None):
        raise DataError("Give either a FILE, with --time and --event, or --dataset NAME.")
    options: dict[str, Any] = {
        "groups": _groups(given.pop("groups") or []),
        "missing_in": _missing_in(given.pop("missing_in") or []),
        "units": _pairs(split(given.pop("units") or []), "units", "age=10"),
        "labels": _pairs(given.pop("labels") or [], "labels", "'age=Age at entry'"),
    }
    for name, value in given.items():
        if value:
            if isinstance(value, list) and name not in _REPEATED_WHOLE:
                options[name] = split(value)
            else:
                options[name] = value
    if dataset is None:
        return {"X": file, **options}
    from koxkit import datasets

    X, y = datasets.load(dataset)
    return {"X": X, "y": y, **options}


def reads_a_cohort(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter with the flags that describe a cohort, and pass it their keywords."""

    @wraps(command)
    def reading(file: Path | None, dataset: str | None, **flags: Any) -> None:
        given = {name: flags.pop(name) for name in _COLUMN_FLAGS}
        command(_cohort(file, dataset, given), **flags)

    added: dict[str, Any] = {
        "file": Annotated[
            Path | None, typer.Argument(help="CSV, TSV, Excel, Parquet, Stata, SAS, SPSS, R, AnnData, GEO or zip.")
        ],
        "dataset": Annotated[str | None, typer.Option(metavar="NAME", help="A SurvSet cohort, instead of FILE.")],
    }
    for name, (metavar, text) in _COLUMN_FLAGS.items():
        flag = typer.Option("--" + name.replace("_", "-"), metavar=metavar or None, help=text)
        if not metavar:
            added[name] = Annotated[bool | None, flag]
        elif metavar.endswith("S") or name in _REPEATED_WHOLE:
            added[name] = Annotated[list[str] | None, flag]
        else:
            added[name] = Annotated[str | None, flag]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    shared = [inspect.Parameter(name, kind, default=None, annotation=hint) for name, hint in added.items()]
    _, *own = inspect.signature(command).parameters.values()
    parameters = [*shared[:_LEADING], *own, *shared[_LEADING:]]
    reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    reading.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return reading
