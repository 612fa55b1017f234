"""The main job, selecting features from a table; and its cross-validation."""

from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from koxkit.analysis.checkpoints import Checkpoints, identity_of
from koxkit.analysis.choosing import MethodLike, chosen_method, handed_over
from koxkit.analysis.run import analyse
from koxkit.analysis.streamed import analyse_streamed
from koxkit.analysis.validation.folds import assessed_within
from koxkit.api.result import Result
from koxkit.api.validation import Validation
from koxkit.core import Method, Specialist
from koxkit.core.component import label_of
from koxkit.core.method_kind import with_model
from koxkit.core.specialist import method_on, specialists_for, uses_of
from koxkit.data.cohort import is_streamed
from koxkit.data.observed import adjusted_labels
from koxkit.data.options import DataOptions
from koxkit.data.preparation import prepare
from koxkit.errors import RecipeError, option
from koxkit.methods.knockoffs.knockoffs import is_pipeline
from koxkit.report.progress import READING, announce, progress
from koxkit.runtime.cluster import Cluster, connected
from koxkit.runtime.resources import workers
from koxkit.runtime.seeds import settle_seed
from koxkit.runtime.setting import Setting, running_in


def _refuse_unless_divisible(method: Method, scheduler: Any, store: Any, has_blocks: bool) -> None:
    if scheduler is not None and not (is_pipeline(method) or has_blocks):
        raise RecipeError(
            f"{option('scheduler')} spreads the draws of a knockoff recipe, and the {label_of(method)} has none. "
            "Leave it out."
        )
    if store is not None and not has_blocks:
        raise RecipeError(f"The {label_of(method)} does not work in blocks here. Leave out {option('store')}.")


def _cluster_for(scheduler: Any) -> AbstractContextManager[Cluster | None]:
    return nullcontext() if scheduler is None else connected(scheduler, "run again")


def select(
    X: Any,
    y: Any = None,
    *,
    recipe: MethodLike = "default",
    fdr: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = 1,
    classifier_test: bool = False,
    effects: bool = False,
    scheduler: Any = None,
    model: Any = None,
    store: str | PathLike[str] | None = None,
    **columns: Unpack[DataOptions],
) -> Result:
    """Select the features that bear on a survival outcome.

    Parameters
    ----------
    X
        An array, a pandas or polars frame, a `koxkit.core.Source`, or the path of a file.
    y
        The outcome: a scikit-survival structured array, or two columns. Or name it with ``time=`` and ``event=``.
    recipe
        The method: a name that ``koxkit components method`` lists, an instance of one, a `Recipe`, or a dict or
        TOML file that describes either. The default is knockoffs, or 'guided' for intervals, clusters or a treatment.
    fdr
        The level. By default the recipe's own, or 0.2.
    seed
        The source of all randomness. Without one, a seed is drawn and recorded.
    n_jobs
        Threads; -1 uses every core. The result does not depend on it.
    classifier_test
        Also test the copies with a classifier, which takes a second or so.
    effects
        Also estimate the selected features' hazard ratios, as `Result.effects` and `Result.regression`, and fit
        the model of `Result.predict`. The selection stays the same.
    scheduler
        A Dask scheduler's address, or a client, to run there a knockoff recipe's draws, or the blocks of a file of
        genotypes. The result is the same.
    model
        The survival model: a name that ``koxkit components model`` lists, or an instance. By default the recipe's
        own, or Cox's.
    store
        A folder in which to keep each finished block of a file of genotypes. The same call then resumes.
    **columns
        What the columns are: see `DataOptions`.

    Returns
    -------
    Result
        The selection, with its guarantee, the evidence for every feature, and notes on all that was assumed.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> result = koxkit.select(X, y, recipe="guided", fdr=0.05, seed=0)
    >>> "age" in result.selected
    True
    """
    # Before any file is read, so that a mistake costs no time.
    method = with_model(chosen_method(recipe, fdr), model)
    settle_seed(seed)
    threads = workers(n_jobs)
    _refuse_unless_divisible(method, scheduler, store, isinstance(method, Specialist) or bool(specialists_for(method)))
    with _cluster_for(scheduler) as cluster:
        with announce(READING), running_in(Setting(threads, progress, announce=announce)):
            cohort = prepare(X, y, columns, uses=uses_of(method))
        if cohort.streams:
            method = method_on(cohort.streams[0].source, method)
        _refuse_unless_divisible(method, scheduler, store, isinstance(method, Specialist))
        method, cohort = handed_over(recipe, method, cohort)
        folder = None if store is None else Path(store).expanduser()
        identity = folder and [cohort.digest(), adjusted_labels(cohort), identity_of(method)]
        kept = Checkpoints(folder, identity, seed)
        with running_in(Setting(threads, progress, cluster, announce, kept.folder)):
            run = analyse_streamed if is_streamed(cohort) else analyse
            record = run(method, cohort, kept.seed, classifier_test, effects)
    return Result(**vars(record))


def validate(
    X: Any,
    y: Any = None,
    *,
    recipe: MethodLike = "default",
    fdr: float | None = None,
    folds: int = 5,
    times: Any = None,
    seed: int | None = None,
    n_jobs: int | None = 1,
    model: Any = None,
    **columns: Unpack[DataOptions],
) -> Validation:
    """Cross-validate a whole analysis. Imputation, selection and the fit are redone in each fold.

    Parameters
    ----------
    X, y, recipe, fdr, seed, n_jobs, model, **columns
        As for `koxkit.select`.
    folds
        How many. They share the events evenly, and divide no patient or cluster.
    times
        For the AUC, the Brier score and the calibration. By default about the quartiles of the events' times.

    Returns
    -------
    Validation
        With the gain over the adjusted covariates alone, and how often each feature was selected.

    Examples
    --------
    >>> import koxkit
    >>> found = koxkit.validate(*koxkit.datasets.load("whas500"), recipe="guided", seed=0)
    >>> found.concordance > 0.7
    True
    """
    method = with_model(chosen_method(recipe, fdr), model)
    seed = settle_seed(seed)
    threads = workers(n_jobs)
    with announce(READING):
        cohort = prepare(X, y, columns)
    method, cohort = handed_over(recipe, method, cohort)
    with running_in(Setting(threads, progress, announce=announce)):
        found = assessed_within(method, cohort, folds, times, seed)
    parts: dict[str, Any] = vars(found) | {"result": Result(**vars(found.result))}
    return Validation(**parts)
