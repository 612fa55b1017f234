"""Selecting features for many outcomes of one table."""

import json
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, Unpack

from koxkit.analysis.choosing import MethodLike, chosen_method
from koxkit.analysis.many.running import analyse_many, refuse_unless_poolable
from koxkit.api.result import Result
from koxkit.core.method_kind import model_of, with_model
from koxkit.core.results.many import Many, many_to_plain, read_many
from koxkit.data.endpoints import Endpoints
from koxkit.data.options import DataOptions
from koxkit.errors import option, suggestion
from koxkit.methods.needs import refuse_unless_supported
from koxkit.report import many_views, terminal
from koxkit.report.many_exports import INDEX, write_many
from koxkit.report.progress import READING, announce, progress
from koxkit.runtime.cluster import connected
from koxkit.runtime.resources import workers
from koxkit.runtime.seeds import settle_seed
from koxkit.runtime.setting import Setting, running_in
from koxkit.runtime.writing import write_atomically


def _fields(many: Many) -> dict[str, Any]:
    return vars(many) | {"results": {name: Result(**vars(each)) for name, each in many.results.items()}}


@dataclass(frozen=True, eq=False, repr=False)
class ManyResults(Many):
    """What a run on many outcomes found. Index it by an outcome's name for that one's `Result`.

    Attributes
    ----------
    names
        Of all the outcomes, in their order.
    results, failures
        By name: each outcome's `Result`, or why it has none.
    fdr_over
        "pairs" if the FDR is over all pairs of an outcome and a feature, or "outcome" if it is within each.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> outcomes = {"death": {"time": y["time"], "event": y["event"]}}
    >>> koxkit.select_many(X, outcomes, fdr=0.05, seed=0).save("many.json")
    >>> "age" in koxkit.ManyResults.load("many.json")["death"].selected
    True
    """

    results: dict[str, Result]

    def __getitem__(self, name: Any) -> Result:
        if str(name) in self.failures:
            raise KeyError(f"'{name}' has no result. {self.failures[str(name)]}")
        if str(name) not in self.results:
            raise KeyError(f"There is no outcome '{name}'. {suggestion(name, self.results)}")
        return self.results[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def refilter(self, *, fdr: float) -> Self:
        """The same run at another level, with no refit, as in `Result.refilter`.

        Parameters
        ----------
        fdr
            The new level. What it is over stays the same.

        Returns
        -------
        ManyResults
        """
        return replace(self, results={name: each.refilter(fdr=fdr) for name, each in self.results.items()})

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON holds it."""
        return many_to_plain(self, with_results=True)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything as one JSON file.

        Parameters
        ----------
        path
            The file.
        overwrite
            Whether to replace what is there. Otherwise that is an error.
        """
        write_atomically({Path(path): json.dumps(self.to_dict(), allow_nan=False) + "\n"}, overwrite)

    def export(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write report.html, many.json, the tables and the heat map into a folder, and each outcome's own within it.

        Parameters
        ----------
        folder
            It is made if it does not exist.
        overwrite
            Whether to replace what is there. Otherwise that is an error.
        """
        write_many(self, Path(folder), overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote, or a folder that `export` wrote.

        Parameters
        ----------
        path
            The file or the folder.

        Returns
        -------
        ManyResults
        """
        return cls(**_fields(read_many(Path(path, INDEX) if Path(path).is_dir() else Path(path))))

    def __repr__(self) -> str:
        return terminal.as_text(many_views.many_view(self))


def select_many(
    X: Any,
    outcomes: Any,
    *,
    recipe: MethodLike = "guided",
    fdr: float | None = None,
    fdr_over: Literal["pairs", "outcome"] = "pairs",
    closing: Any = None,
    death: Any = None,
    birth: Any = None,
    seed: int | None = None,
    n_jobs: int | None = 1,
    effects: bool = False,
    store: str | PathLike[str] | None = None,
    scheduler: Any = None,
    model: Any = None,
    **columns: Unpack[DataOptions],
) -> ManyResults:
    """Select the features that bear on each of many outcomes. The features are read and modelled once.

    Parameters
    ----------
    X
        A frame, or the path of a file.
    outcomes
        A dict from each outcome's name to its own options, such as ``{"time": "years", "event": "stroke"}``. Or the
        names of columns of first-occurrence dates, which may have wildcards, such as ``"first_*"``. Those need
        ``start=``, the column of baseline dates, and `closing`. Each disease's prevalent cases are then left out.
        To give some of them a condition, make a dict: ``{"first_*": {}, "first_c61": {"where": "sex=M"}}``.
    recipe
        As for `select`, but by default 'guided'.
    fdr
        The level. By default the recipe's own, or 0.2.
    fdr_over
        "pairs" for one rate over all pairs of an outcome and a feature, which needs a conditional test. "outcome"
        for a rate within each outcome.
    closing
        With dates: that up to which the records are complete, or a column of such dates; or a list, of which each
        patient's earliest counts.
    death
        With dates: the column of deaths, which are competing events.
    birth
        With dates: the column of births, to make age the clock.
    store
        A folder in which each outcome is kept as it is finished. The same call then resumes from there.
    scheduler
        A Dask scheduler's address, or a client, to run the outcomes there. The results are the same.
    seed, n_jobs, effects, model, **columns
        As for `select`. They hold for every outcome.

    Returns
    -------
    ManyResults
        An outcome that fails, or has under five events, is listed with the reason, and the others go on.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> table = X.assign(days=y["time"], died=y["event"])
    >>> outcomes = {"younger": {"where": "age<70"}, "older": {"where": "age>=70"}}
    >>> many = koxkit.select_many(table, outcomes, time="days", event="died", fdr=0.05, seed=0)
    >>> ("older", "age") in many.selected
    True
    """
    # Before any file is read, so that a mistake costs no time.
    method = with_model(chosen_method(recipe, fdr), model)
    refuse_unless_poolable(method, fdr_over)
    if birth is not None:
        refuse_unless_supported(model_of(method), {"entry": f"{option('birth')}, which makes age the clock"})
    settle_seed(seed)
    threads = workers(n_jobs)
    with nullcontext() if scheduler is None else connected(scheduler, "run again") as cluster:
        with announce(READING):
            endpoints = Endpoints(X, outcomes, columns, {"closing": closing, "death": death, "birth": birth})
        with running_in(Setting(threads, progress, cluster, announce)):
            folder = None if store is None else Path(store).expanduser()
            return ManyResults(**_fields(analyse_many(endpoints, recipe, method, fdr_over, seed, effects, folder)))
