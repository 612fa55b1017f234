"""A knockoff recipe that can be run."""

from typing import Any, Unpack

from koxkit.api.result import Result
from koxkit.api.selection import select
from koxkit.data.options import DataOptions
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe


class Recipe(KnockoffRecipe):
    """A sampler, a statistic and a filter, each given as an instance, a name, or a dict with a name.

    Everything is checked on construction. With no arguments it is the recipe ``paper``.

    Examples
    --------
    >>> recipe = Recipe(statistic={"name": "lcd", "cv": 5}, filter="e-values", copies=5, draws=10)
    >>> recipe.replace(draws=20).to_dict()["draws"]
    20
    """

    def run(
        self,
        X: Any,
        y: Any = None,
        *,
        seed: int | None = None,
        n_jobs: int | None = 1,
        classifier_test: bool = False,
        effects: bool = False,
        **columns: Unpack[DataOptions],
    ) -> Result:
        """Select features.

        Parameters
        ----------
        X, y, seed, n_jobs, classifier_test, effects, **columns
            As for `koxkit.select`.

        Returns
        -------
        Result
        """
        return select(
            X, y, recipe=self, seed=seed, n_jobs=n_jobs, classifier_test=classifier_test, effects=effects, **columns
        )
