"""Replication over several cohorts."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from koxkit.analysis.replication.across_cohorts import conjunction_of
from koxkit.api.result import Result
from koxkit.core.results.validation import Conjunction
from koxkit.errors import RecipeError
from koxkit.report import terminal
from koxkit.report.exports import replication_files
from koxkit.report.progress import announce
from koxkit.runtime.writing import write_atomically

Saved = Result | str | PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Conjunction):
    """The features that matter in at least so many cohorts. `koxkit.replicate` makes one.

    Attributes
    ----------
    cohorts, features
        The names of all that took part.
    guarantee
        What is guaranteed, and on what assumptions.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> halves = [koxkit.select(X[k::2], y[k::2], recipe="guided", seed=0) for k in (0, 1)]
    >>> koxkit.replicate(halves).cohorts
    ['cohort 1', 'cohort 2']
    """

    def to_dict(self) -> dict[str, Any]:
        """The selection, the table and the notes, as JSON holds them."""
        rows = json.loads(self.table.to_json(orient="records", double_precision=15))
        said = {"selected": self.selected, "guarantee": self.guarantee, "notes": self.notes}
        return {"format": "koxkit-replication", "version": 1, **said, "table": rows}

    def export(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write report.html, replication.csv and the figure into a folder.

        Parameters
        ----------
        folder
            It is made if it does not exist.
        overwrite
            Whether to replace what is there. Otherwise that is an error.
        """
        write_atomically({Path(folder, name): content for name, content in replication_files(self).items()}, overwrite)

    def __repr__(self) -> str:
        return terminal.as_text(terminal.replication_view(self))


def _name(given: Saved, number: int) -> str:
    if not isinstance(given, str | PathLike):
        return f"cohort {number}"
    path = Path(given).absolute()
    return path.parent.name if path.name == "result.json" else path.name.removesuffix(".json")


def _named(results: Iterable[Saved] | Mapping[str, Saved]) -> dict[str, Saved]:
    if isinstance(results, Mapping):
        return {str(name): given for name, given in results.items()}
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise RecipeError("Give a list of results, or of their files, with one for each cohort.")
    listed = list(results)
    names = [_name(given, number) for number, given in enumerate(listed, 1)]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def _opened(name: str, given: Saved) -> Result:
    if isinstance(given, str | PathLike):
        return Result.load(given)
    if not isinstance(given, Result):
        raise RecipeError(f"'{name}' is a {type(given).__name__}. Give a result of koxkit.select, or its file.")
    return given


def replicate(
    results: Iterable[Saved] | Mapping[str, Saved], at_least: int = 2, *, fdr: float | None = None
) -> Replication:
    """Select the features that matter in at least so many cohorts.

    Trends count together only if they have the same direction. A curve, a change with time or an interaction has no
    direction, and counts beside any other evidence.

    Parameters
    ----------
    results
        One for each cohort, or its saved file or folder; in a list, or in a dict by the cohort's name. Those of the
        recipe 'guided' serve best.
    at_least
        How many cohorts a feature must matter in.
    fdr
        The level. By default the strictest of the results' own.

    Returns
    -------
    Replication

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> halves = [koxkit.select(X[k::2], y[k::2], recipe="guided", seed=0) for k in (0, 1)]
    >>> "age" in koxkit.replicate(halves, at_least=2).selected
    True
    """
    with announce("Reading the results"):
        opened = {name: _opened(name, given) for name, given in _named(results).items()}
    return Replication(**vars(conjunction_of(opened, at_least, fdr)))
