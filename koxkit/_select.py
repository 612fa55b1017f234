"""The main job, and the named recipes."""

import math
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from koxkit.core import Covariates, runner
from koxkit.core.recipe import Recipe
from koxkit.core.result import Result, at_fdr
from koxkit.data.options import DataOptions
from koxkit.data.preparation import prepare
from koxkit.errors import RecipeError, suggestion
from koxkit.filters import EValues, KnockoffPlus
from koxkit.samplers import Adaptive, Auto, Equi, Gaussian, MaxEnt
from koxkit.statistics import LCD, BayesFactor

RecipeLike = str | PathLike[str] | Mapping[str, Any] | Recipe
_NARROW = 100  # columns


def _paper(rows: int, columns: int, fdr: float) -> Recipe:
    sampler = Gaussian(covariance=Auto(), construction=Equi())
    return Recipe(sampler=sampler, statistic=LCD(cv=10), filter=KnockoffPlus(fdr=fdr))


def _default(rows: int, columns: int, fdr: float) -> Recipe:
    """Chosen by the study in benchmarks/default.py; docs/default.md gives the reasons."""
    cells = rows * columns
    # With 1 / fdr copies a lone signal can be reported, but only if every draw agrees; hence some more. On
    # a narrow table signals are often alone, and copies are cheap.
    spare = 1.6 if columns <= _NARROW else 1.2
    copies = max(3, min(math.ceil(spare / fdr - 1e-9), 24, 60_000_000 // cells))
    # Larger where the noise columns far outnumber the patients, or the lasso would fill up with them.
    constant = max(1.0, 0.55 * math.sqrt(2 * math.log(max(1.0, (copies + 1) * columns / rows))))
    return Recipe(
        sampler=Gaussian(covariance=Adaptive(), construction=MaxEnt(), copula=True),
        statistic=BayesFactor(alpha="noise", constant=round(constant, 2), ties="efron"),
        filter=EValues(fdr=fdr, inner=0.3),
        copies=copies,
        draws=max(10, min(30, 100_000_000 // cells)),
    )


# A named recipe is shown the shape of the covariates and the level, and so cannot adapt to the outcome.
NAMED: dict[str, Callable[[int, int, float], Recipe]] = {"default": _default, "paper": _paper}


def settled(recipe: RecipeLike) -> str | Recipe:
    """A recipe's name, or else the recipe itself, read and checked."""
    if isinstance(recipe, Recipe) or (isinstance(recipe, str) and recipe in NAMED):
        return recipe
    if isinstance(recipe, Mapping):
        return Recipe.from_dict(recipe)
    if not isinstance(recipe, str | PathLike) or not (Path(recipe).suffix or Path(recipe).exists()):
        raise RecipeError(f"'{recipe}' is neither a named recipe nor a TOML file. {suggestion(recipe, NAMED)}")
    return Recipe.load(recipe)


def resolve(recipe: str | Recipe, covariates: Covariates, fdr: float | None) -> Recipe:
    if isinstance(recipe, str):
        rows, columns = covariates.values.shape
        return NAMED[recipe](rows, columns, at_fdr(KnockoffPlus(), fdr).level)
    return recipe.replace(filter=at_fdr(recipe.filter, fdr))


def select(
    X: Any,
    y: Any = None,
    *,
    recipe: RecipeLike = "default",
    fdr: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = 1,
    classifier_test: bool = False,
    **columns: Unpack[DataOptions],
) -> Result:
    """Select the features that bear on a survival outcome.

    Parameters
    ----------
    X
        An array, a pandas or polars frame, or the path of a file. One row a patient.
    y
        The outcome: a scikit-survival structured array, or two columns. Or name it with ``time=`` and ``event=``.
    recipe
        "default", "paper", the path of a TOML file, a dict or a `Recipe`.
    fdr
        The level. By default the recipe's own, which is 0.2 for the named ones.
    seed
        The source of all randomness. Without one, a seed is drawn and recorded.
    n_jobs
        Threads; -1 uses every core. The result does not depend on it.
    classifier_test
        Also test the copies with a classifier, which takes a second or so.
    **columns
        What the columns are: see `DataOptions`.
    """
    chosen = settled(recipe)
    at_fdr(KnockoffPlus() if isinstance(chosen, str) else chosen.filter, fdr)  # fail before reading any file
    cohort = prepare(X, y, columns)
    return runner.run(resolve(chosen, cohort.covariates, fdr), cohort, seed, n_jobs, classifier_test)
